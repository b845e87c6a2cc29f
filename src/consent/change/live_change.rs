//! Decides anew for a few keys, and lays the decisions over the filters.

use std::collections::HashMap;

use jiff::Timestamp;

use super::verdict::Verdict;
use crate::consent::hierarchy::{Answer, History};
use crate::consent::registry::blame;
use crate::consent::standing::{Standing, blame_bases, erased};
use crate::consent::{ConsentError, Registry, form};
use crate::filter::{Key, KeyKind, Mechanism};
use crate::policy::{Purpose, Subject, SubjectId};
use crate::sql::{KeyType, Published};
use crate::store::{Change, Entries, Scope, Session, SubjectHead, WriteLock, key_text, parse_key, respell};

/// A change in the making, within the transaction that holds `lock`.
pub struct LiveChange<'a> {
    pub registry: &'a Registry,
    pub session: &'a Session,
    pub lock: &'a WriteLock,
    pub id: SubjectId,
    pub stored: &'a SubjectHead,
}

impl<'a> LiveChange<'a> {
    /// The time at which grants are judged. Expiries are applied a little ahead of the clock.
    pub fn now(&self) -> Timestamp {
        self.lock.now.max(self.stored.expired_through)
    }

    pub fn subject(&self) -> &'a Subject {
        &self.registry.policy.subjects[self.id.0]
    }

    /// For each of `keys`, a history without answers, which knows whether the key was erased.
    pub async fn blank_histories(&self, keys: &[&str]) -> Result<Vec<History>, ConsentError> {
        Ok(erased(self.session, self.subject(), keys).await?.into_iter().map(History::blank).collect())
    }

    /// The ledger's answers for each of `keys`.
    pub async fn ledger_histories(&self, keys: &[Key<'_>]) -> Result<Vec<History>, ConsentError> {
        let texts: Vec<_> = keys.iter().map(|&key| key_text(key)).collect();
        let texts: Vec<&str> = texts.iter().map(AsRef::as_ref).collect();
        let places = places(&texts);
        let mut histories = self.blank_histories(&texts).await?;
        let entries = self.session.read_ledger(&self.stored.name, Entries::Of(&texts), |entry, _| {
            if let Some(&place) = places.get(&entry.key) {
                histories[place].add(entry.purpose, Answer::of(&entry));
            }
        });
        entries.await?;
        Ok(histories)
    }

    /// The answers and the bases of each of `keys` as they are now. The operator's SQL runs on `reader`, where it cannot
    /// write.
    pub async fn standings(&self, reader: &Session, keys: &[Key<'_>]) -> Result<Vec<Standing>, ConsentError> {
        let policy = &self.registry.policy;
        let key_type = &self.stored.key_type;
        let subject = self.subject();
        let mut standings = match subject.consent_query {
            Some(_) => vec![Standing::default(); keys.len()],
            None => {
                let histories = self.ledger_histories(keys).await?.into_iter();
                histories.map(|history| Standing { history, bases: Vec::new() }).collect()
            }
        };
        if subject.consent_query.is_none() && !subject.has_wide_basis() {
            return Ok(standings);
        }
        let places = places(keys);
        reader.begin_snapshot().await?;
        let rows = reader.read_bases(subject, key_type, Scope::Keys(keys), |key, bases| {
            places.get(&key).into_iter().for_each(|&place| standings[place].bases = bases.to_vec());
        });
        rows.await.map_err(blame_bases(policy, self.id))?;
        if let Some(query) = &subject.consent_query {
            let answers = reader.read_answers(subject, query, key_type, Scope::Keys(keys), |key, purpose, granted| {
                if let Some(&place) = places.get(&key).filter(|&&place| !standings[place].bases.is_empty()) {
                    standings[place].history.add(purpose, Answer::undated(granted));
                }
            });
            answers.await.map_err(blame(policy, self.id, "consent_query"))?;
        }
        reader.rollback().await?;
        Ok(standings)
    }

    /// For keys that may be admitted next. [`Self::apply`] then admits none that several rows have.
    pub async fn look_for_repeats(&self, keys: &[Key<'_>]) -> Result<(), ConsentError> {
        let subject = &self.registry.policy.subjects[self.id.0];
        Ok(self.session.update_repeated_keys(self.lock, subject, &self.stored.key_type, keys).await?)
    }

    /// Publishes the decisions for distinct `keys`. `verdict` gets a key's index, and a topic with its index.
    pub async fn apply(
        &self,
        keys: &[Key<'_>],
        verdict: impl Fn(usize, usize, &'a Purpose) -> Verdict<'a>,
    ) -> Result<(), ConsentError> {
        let change = |&key| Change { key: key_text(key).into_owned(), admitted: Vec::new() };
        let mut changes: Vec<_> = keys.iter().map(change).collect();
        let texts: Vec<_> = changes.iter().map(|change| change.key.as_str()).collect();
        let repeated = self.session.recorded_repeats(&self.stored.name, &texts).await?;
        let deciders = &self.registry.recipes[self.id.0].deciders;
        for (number, (purpose, decider)) in
            self.registry.policy.subjects[self.id.0].topics.iter().zip(deciders).enumerate()
        {
            let filter = self.stored.filter(&purpose.name);
            let published = filter.ok_or_else(|| ConsentError::Outdated(self.stored.name.clone()))?.published;
            let decisions = self.session.probe(published, keys).await?;
            let mut edits = Vec::new();
            for (index, (&key, admitted)) in keys.iter().zip(&decisions).enumerate() {
                let decided = match verdict(index, number, purpose) {
                    _ if repeated.contains(&changes[index].key) => false,
                    Verdict::Is(decided) => decided,
                    Verdict::Unchanged => *admitted || purpose.mechanism == Mechanism::None,
                    Verdict::AsRead => *admitted,
                    Verdict::Granted(ground) => decider.decide_late(ground, key),
                    Verdict::MaybeGranted(ground) => *admitted || decider.decide_late(ground, key),
                };
                if decided != *admitted {
                    edits.push((key, decided));
                }
                if decided {
                    changes[index].admitted.push(purpose.name.clone());
                }
            }
            let published = self.make_room(published, &edits).await?;
            self.session.edit_layout(published, edits.into_iter()).await?;
        }
        Ok(self.session.record_changes(self.lock, &self.stored.name, &changes).await?)
    }

    /// Lays a bitmap out anew if an edit falls just outside it, or is its first outlier.
    async fn make_room(&self, published: Published, edits: &[(Key<'_>, bool)]) -> Result<Published, ConsentError> {
        let granted = edits.iter().filter(|(_, admitted)| *admitted).map(|&(key, _)| key);
        let form = form::widen(published.form, granted, self.stored.key_count as usize + edits.len());
        if form == published.form {
            return Ok(published);
        }
        let mut admitted = Vec::new();
        self.session.read_layout(published, |key| admitted.extend(key.as_int())).await?;
        let wider = self.session.create_layout(form, admitted.into_iter().map(Key::Int)).await?;
        self.session.switch_layout(self.lock, published, wider).await?;
        Ok(wider)
    }
}

/// The distinct keys among stored `texts`.
pub fn distinct_keys<'t>(kind: KeyKind, texts: impl Iterator<Item = &'t String>) -> Vec<Key<'t>> {
    let mut keys: Vec<_> = texts.filter_map(|text| parse_key(kind, text).ok()).collect();
    keys.sort_unstable();
    keys.dedup();
    keys
}

/// The one spelling of a key that a request names.
pub fn requested_key(key_type: &KeyType, text: &str) -> Result<String, ConsentError> {
    Ok(respell(key_type, text)?.into_owned())
}

fn places<T: Copy + Eq + std::hash::Hash>(items: &[T]) -> HashMap<T, usize> {
    items.iter().copied().zip(0..).collect()
}
