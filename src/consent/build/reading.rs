//! Reads who opted in to what, for a whole subject kind.

use std::collections::HashMap;

use jiff::Timestamp;
use tokio::task::block_in_place;

use super::row_bases::RowBases;
use crate::consent::ConsentError;
use crate::consent::hierarchy::{Answer, History, is_below, lineage};
use crate::consent::progress::Progress;
use crate::consent::registry::blame;
use crate::filter::{BitSet, KeyColumn, OwnedKey, Population};
use crate::policy::{Policy, Purpose, PurposeId, Subject, SubjectId};
use crate::sql::KeyType;
use crate::store::{Entries, Entry, Scope, Session, key_text, stored_key};

/// The raw opt-ins. They stay in the memory of a build, and are never stored.
pub struct Reading {
    pub population: Population,
    /// The keys that have a grant in the ledger and no row.
    pub(super) absent: Vec<String>,
    /// For each purpose and each name in its lineage, those whom a grant of that name opts in. Where a grant is not
    /// always needed, everyone is under the purpose's own name.
    opted_in: Vec<Vec<(String, BitSet)>>,
}

/// Entries that the ledger is about to get.
pub type Incoming<'a> = Box<dyn Iterator<Item = Entry<'a>> + Send + 'a>;

/// Reads one subject kind within the caller's snapshot.
pub struct Reader<'a> {
    pub session: &'a Session,
    pub policy: &'a Policy,
    pub id: SubjectId,
    pub key_type: KeyType,
    pub progress: &'a dyn Progress,
}

impl Reading {
    /// The opt-ins of a purpose by the purpose granted, broadest first.
    pub fn grants(&self, purpose: PurposeId) -> Vec<(&str, &BitSet)> {
        self.opted_in[purpose.0].iter().map(|(name, slots)| (name.as_str(), slots)).collect()
    }

    /// Takes these keys for opted in to nothing.
    pub(super) fn withhold(&mut self, keys: &[String]) {
        let coverage = self.population.coverage();
        for slot in keys.iter().filter_map(|text| coverage.slot(stored_key(coverage.kind(), text)?)) {
            self.opted_in.iter_mut().flatten().for_each(|(_, slots)| slots.remove(slot));
        }
    }

    fn empty(topics: &[Purpose], population: Population) -> Self {
        let sets = |topic: &Purpose| {
            let names = lineage(&topic.name).filter(|&name| !topic.bases.is_wide() || name == topic.name);
            names.map(|name| (name.to_owned(), BitSet::new(population.len()))).collect()
        };
        Self { opted_in: topics.iter().map(sets).collect(), population, absent: Vec::new() }
    }

    /// Adds those whom the topic of this number admits without a grant.
    fn presume(&mut self, number: usize, bases: &RowBases, objectors: &BitSet) {
        self.opted_in[number].iter_mut().for_each(|(_, slots)| bases.add_to(slots, number, objectors));
    }
}

impl<'a> Reader<'a> {
    pub async fn new(
        session: &'a Session,
        policy: &'a Policy,
        id: SubjectId,
        progress: &'a dyn Progress,
    ) -> Result<Self, ConsentError> {
        let key_type = session.key_type(&policy.subjects[id.0]).await.map_err(blame(policy, id, "table"))?;
        Ok(Self { session, policy, id, key_type, progress })
    }

    /// The keys of the subject's table.
    pub async fn keys(&self) -> Result<KeyColumn, ConsentError> {
        let blame = blame(self.policy, self.id, "table");
        self.progress.set_total(self.session.estimate_keys(self.subject()).await.map_err(&blame)?);
        let mut count = self.stage("reading keys");
        let mut keys = KeyColumn::new(self.key_type.kind());
        let mut pushed = Ok(());
        let reading = self.session.read_keys(self.subject(), &self.key_type, Scope::All, |key| {
            pushed = pushed.and(keys.push(key));
            count();
        });
        reading.await.map_err(blame)?;
        Ok(pushed.map(|()| keys)?)
    }

    pub async fn population(&self, salt: [u8; 16]) -> Result<Population, ConsentError> {
        let keys = self.keys().await?;
        Ok(block_in_place(|| Population::new(keys, salt)))
    }

    /// Reads consent as it stands at time `now`.
    pub async fn consent(
        &self,
        population: Population,
        now: Timestamp,
        incoming: Option<Incoming<'_>>,
    ) -> Result<Reading, ConsentError> {
        match &self.subject().consent_query {
            Some(query) => self.query(population, query).await,
            None => self.ledger(population, now, incoming).await,
        }
    }

    /// What an empty ledger would give.
    pub(super) async fn without_answers(&self, population: Population) -> Result<Reading, ConsentError> {
        let nobody = BitSet::new(population.len());
        let bases = self.row_bases(&population, &nobody).await?;
        let mut reading = Reading::empty(&self.subject().topics, population);
        (0..self.subject().topics.len()).for_each(|number| reading.presume(number, &bases, &nobody));
        Ok(reading)
    }

    /// The rows have no times, so any refusal in a purpose's line of descent wins, and sets are all that is needed.
    async fn query(&self, population: Population, sql: &str) -> Result<Reading, ConsentError> {
        let topics = &self.subject().topics;
        let mut refused = vec![BitSet::new(population.len()); topics.len()];
        let bases = self.row_bases(&population, &BitSet::new(0)).await?;
        let mut reading = Reading::empty(topics, population);
        let mut count = self.stage("reading consent");
        let answers =
            self.session.read_answers(self.subject(), sql, &self.key_type, Scope::All, |key, name, granted| {
                count();
                let Some(slot) = reading.population.coverage().slot(key) else { return };
                for ((purpose, grants), refused) in topics.iter().zip(&mut reading.opted_in).zip(&mut refused) {
                    let covers = name == purpose.name || is_below(&purpose.name, name);
                    if granted && covers {
                        let own = grants.iter_mut().filter(|(ancestor, _)| ancestor == name || purpose.bases.is_wide());
                        own.for_each(|(_, slots)| slots.insert(slot));
                    } else if !granted && (covers || is_below(name, &purpose.name)) {
                        refused.insert(slot);
                    }
                }
            });
        answers.await.map_err(blame(self.policy, self.id, "consent_query"))?;
        for (number, refused) in refused.iter().enumerate() {
            reading.opted_in[number].iter_mut().for_each(|(_, slots)| slots.subtract(refused));
            reading.presume(number, &bases, refused);
        }
        Ok(reading)
    }

    async fn ledger(
        &self,
        population: Population,
        now: Timestamp,
        incoming: Option<Incoming<'_>>,
    ) -> Result<Reading, ConsentError> {
        let mut answers = Answers { population, numbers: HashMap::new(), known: Vec::new(), strangers: Vec::new() };
        let mut count = self.stage("reading the ledger");
        let entries = self.session.read_ledger(&self.subject().name, Entries::All, |entry, _| {
            answers.add(&entry);
            count();
        });
        entries.await?;
        let (absent, rowless) = block_in_place(|| {
            incoming.into_iter().flatten().for_each(|entry| answers.add(&entry));
            let granted = answers.strangers.iter().filter(|(.., answer)| answer.granted);
            let absent = granted.map(|(key, ..)| key_text(key.as_key()).into_owned()).collect();
            answers.take_in_strangers().map(|rowless| (absent, rowless))
        })?;
        let bases = self.row_bases(&answers.population, &rowless).await?;
        let obscured = self.obscured(&answers.population, &rowless).await?;
        Ok(Reading { absent, ..block_in_place(|| answers.resolve(&self.subject().topics, &bases, &obscured, now)) })
    }

    pub(super) fn subject(&self) -> &Subject {
        &self.policy.subjects[self.id.0]
    }

    /// Names the stage, and returns what counts its rows.
    pub(super) fn stage(&self, name: &str) -> impl FnMut() {
        self.progress.stage(&format!("{}: {name}", self.subject().name));
        self.progress.set_done(0);
        let mut rows = 0;
        move || {
            rows += 1;
            if rows % 0x4000 == 0 {
                self.progress.set_done(rows);
            }
        }
    }
}

/// A whole ledger, with slots for keys and numbers for purposes.
struct Answers {
    population: Population,
    numbers: HashMap<String, u32>,
    known: Vec<(u32, u32, Answer)>,
    /// Answers of people whose row is not in the subject's table, or not yet.
    strangers: Vec<(OwnedKey, u32, Answer)>,
}

impl Answers {
    fn add(&mut self, entry: &Entry<'_>) {
        let Some(key) = stored_key(self.population.coverage().kind(), entry.key) else { return };
        let number = self.numbers.get(entry.purpose).copied().unwrap_or_else(|| {
            let next = self.numbers.len() as u32;
            self.numbers.insert(entry.purpose.to_owned(), next);
            next
        });
        match self.population.coverage().slot(key) {
            Some(slot) => self.known.push((slot as u32, number, Answer::of(entry))),
            None => self.strangers.push((key.into(), number, Answer::of(entry))),
        }
    }

    /// Returns their slots.
    fn take_in_strangers(&mut self) -> Result<BitSet, ConsentError> {
        if self.strangers.is_empty() {
            return Ok(BitSet::new(0));
        }
        let old = &self.population;
        let mut keys = KeyColumn::new(old.coverage().kind());
        old.all_keys().chain(self.strangers.iter().map(|(key, ..)| key.as_key())).try_for_each(|key| keys.push(key))?;
        let new = Population::new(keys, old.coverage().salt());
        self.known.retain_mut(|(slot, ..)| {
            let moved = old.key(*slot as usize).and_then(|key| new.coverage().slot(key));
            moved.map(|moved| *slot = moved as u32).is_some()
        });
        let mut rowless = BitSet::new(new.len());
        for (key, number, answer) in self.strangers.drain(..) {
            let Some(slot) = new.coverage().slot(key.as_key()) else { continue };
            self.known.push((slot as u32, number, answer));
            rowless.insert(slot);
        }
        self.population = new;
        Ok(rowless)
    }

    fn resolve(mut self, topics: &[Purpose], bases: &RowBases, obscured: &BitSet, now: Timestamp) -> Reading {
        let mut names = vec![""; self.numbers.len()];
        self.numbers.iter().for_each(|(name, &number)| names[number as usize] = name);
        let mut reading = Reading::empty(topics, self.population);
        (0..topics.len()).for_each(|number| reading.presume(number, bases, obscured));
        let mut history = History::<&str>::default();
        self.known.sort_unstable_by_key(|&(slot, ..)| slot);
        for answers in self.known.chunk_by(|a, b| a.0 == b.0) {
            let slot = answers[0].0 as usize;
            history.clear();
            history.is_erased = obscured.contains(slot);
            answers.iter().for_each(|&(_, number, answer)| history.add(names[number as usize], answer));
            for (number, (topic, grants)) in topics.iter().zip(&mut reading.opted_in).enumerate() {
                let ground = history.full_ground(topic, bases.basis(number, slot), now);
                for (name, slots) in grants {
                    if ground == Some(name) { slots.insert(slot) } else { slots.remove(slot) }
                }
            }
        }
        reading
    }
}
