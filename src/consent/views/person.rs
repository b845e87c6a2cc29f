//! What one person has chosen, whichever source their consent comes from.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::Serialize;

use super::filter_named;
use super::masks::{MaskedColumn, masked_columns};
use super::review::{Given, Review, review};
use crate::consent::hierarchy::{Answer, History, is_below, lineage};
use crate::consent::live::Snapshot;
use crate::consent::registry::blame;
use crate::consent::standing::{bases_of, erased};
use crate::consent::{ConsentError, Registry, change};
use crate::filter::{Key, OwnedKey};
use crate::policy::{Attribute, Basis, Policy, Purpose, SubjectId, Terms};
use crate::receipt::is_within;
use crate::store::{Entries, Entry, Scope, key_json, key_text, parse_key};

/// It holds nothing that the person should not see: no noise, and none of the operator's notes.
#[derive(Serialize)]
pub struct Choices {
    subject: String,
    key: serde_json::Value,
    /// False if consent is in the operator's own tables.
    pub changeable: bool,
    topics: Vec<Topic>,
    /// Oldest first. A `consent_query` has none.
    history: Vec<Answered>,
    masks: Vec<MaskedColumn>,
    #[serde(skip)]
    given: Vec<Given>,
    #[serde(skip)]
    typed_key: OwnedKey,
    #[serde(skip)]
    answers: History,
    #[serde(skip)]
    now: Timestamp,
}

/// A purpose, or one column under a purpose.
#[derive(Serialize)]
struct Topic {
    #[serde(flatten)]
    name: TopicName,
    description: String,
    /// The nearest configured topic that covers this one.
    parent: Option<String>,
    /// The one that holds for this person.
    basis: Basis,
    /// Why it is required.
    reason: Option<String>,
    /// Whether Global Privacy Control turns it off.
    global_privacy_control: bool,
    /// Whether their data may be used, by a grant or by the basis.
    granted: bool,
    /// When the last grant that covers it ends, if they all do.
    expires_at: Option<Timestamp>,
    /// What all the terms that bind it allow.
    terms: Option<Terms>,
}

#[derive(Serialize)]
struct TopicName {
    topic: String,
    purpose: String,
    attribute: Option<String>,
}

#[derive(Serialize)]
struct Answered {
    #[serde(flatten)]
    name: TopicName,
    granted: bool,
    at: Option<Timestamp>,
    expires_at: Option<Timestamp>,
    terms: Option<Terms>,
}

/// A key in the store's spelling, and the time by the database's clock, on which all proxies agree.
pub struct KeyAndTime {
    pub key: String,
    pub now: Timestamp,
}

pub async fn look_up_key(registry: &Registry, subject: &str, key: &str) -> Result<KeyAndTime, ConsentError> {
    let session = registry.store().session().await?;
    let now = session.now().await?;
    let key = change::stored_key(registry, &session, subject, key).await;
    Ok(KeyAndTime { key: key?, now })
}

pub async fn choices_of(registry: &Registry, subject: &str, key: &str) -> Result<Choices, ConsentError> {
    let id = registry.subject_named(subject)?;
    let policy = &*registry.policy;
    let session = registry.store().session().await?;
    session.begin_snapshot().await?;
    let head = session.head().await?;
    let key = change::stored_key(registry, &session, subject, key).await?;
    let stored = head.subject(subject).ok_or_else(|| ConsentError::Outdated(subject.into()))?;
    let key = parse_key(stored.kind(), &key)?;
    let query = &policy.subjects[id.0].consent_query;
    let mut choices = Choices {
        subject: subject.into(),
        key: key_json(&policy.subjects[id.0], &key_text(key)),
        changeable: query.is_none(),
        topics: Vec::new(),
        history: Vec::new(),
        masks: masked_columns(policy, id),
        given: Vec::new(),
        typed_key: key.into(),
        answers: History::default(),
        now: head.now,
    };
    let Choices { answers, history, given, .. } = &mut choices;
    if let Some(query) = query {
        let add = |_: Key<'_>, topic: &str, granted| answers.add(topic, Answer::undated(granted));
        let read =
            session.read_answers(&policy.subjects[id.0], query, &stored.key_type, Scope::Keys(&[key]), add).await;
        read.map_err(blame(policy, id, "consent_query"))?;
    } else {
        answers.is_erased = erased(&session, &policy.subjects[id.0], &[&key_text(key)]).await?.contains(&true);
        let add = |entry: Entry<'_>, _| {
            answers.add(entry.purpose, Answer::of(&entry));
            let Entry { purpose, granted, at, expires_at, terms, source, notice, .. } = entry;
            let (source, notice) = (source.map(String::from), notice.map(String::from));
            given.push(Given { topic: purpose.into(), answer: Answer::of(&entry), source, notice });
            history.push(Answered {
                name: TopicName::of(purpose),
                granted,
                at,
                expires_at,
                terms: terms.map(Terms::stored),
            });
        };
        session.read_ledger(subject, Entries::Of(&[&key_text(key)]), add).await?;
    }
    let bases = bases_of(registry, &session, id, key).await?;
    session.rollback().await?;
    let topics = policy.subjects[id.0].topics.iter().zip(bases);
    choices.topics = topics.map(|(topic, basis)| choices.topic(policy, id, topic, basis)).collect();
    Ok(choices)
}

impl Choices {
    /// The topics for which processors can see the person now, or on the person's terms.
    pub fn admitted(&self, registry: &Registry, snapshot: &Snapshot) -> Vec<&str> {
        let key = self.typed_key.as_key();
        let Some(id) = registry.policy.subject_id(&self.subject) else { return Vec::new() };
        let recipes = registry.policy.subjects[id.0].topics.iter().zip(&registry.recipes[id.0].deciders);
        let admitted =
            self.topics.iter().zip(recipes).filter(|(Topic { name, terms, .. }, (topic, decider))| match terms {
                Some(_) => {
                    self.answers.ground_on_terms(topic, self.now).is_some_and(|ground| decider.decide_late(ground, key))
                }
                None => filter_named(snapshot, &self.subject, &name.topic).is_some_and(|filter| filter.admits(key)),
            });
        admitted.map(|(topic, _)| topic.name.topic.as_str()).collect()
    }

    /// It holds the operator's notes, so it is not for the person.
    pub fn review(&self) -> Review<'_> {
        let topics: Vec<_> = self.topics.iter().map(|topic| (topic.name.topic.as_str(), topic.basis)).collect();
        review(&topics, &self.given, &self.answers, self.now)
    }

    pub fn is_required(&self, topic: &str) -> bool {
        self.topics.iter().any(|known| known.name.topic == topic && known.basis == Basis::Required)
    }

    /// The topics that Global Privacy Control turns off.
    pub fn signalled(&self) -> impl Iterator<Item = &str> {
        self.topics.iter().filter(|topic| topic.global_privacy_control).map(|topic| topic.name.topic.as_str())
    }

    /// What to record so that `topic` is granted or withdrawn: each topic, with its description.
    ///
    /// A refusal of a part outlasts a grant of the whole, so those parts are granted first. A grant that then stands
    /// is not repeated, which would drop its expiry and its terms.
    pub fn answers_to<'c>(&'c self, topic: &str, granted: bool) -> Option<Vec<(&'c str, &'c str)>> {
        let chosen = self.topics.iter().find(|known| known.name.topic == topic)?;
        let mut names = vec![chosen.name.topic.as_str()];
        if granted {
            let is_refused = |name: &&str| self.history.iter().any(|past| !past.granted && past.name.topic == *name);
            let known = self.topics.iter().flat_map(|known| lineage(&known.name.topic));
            names.extend(known.filter(|name| is_below(name, topic)).filter(is_refused));
            names.sort_by_key(|name| Reverse(name.len()));
            let mut answers = self.answers.clone();
            names.retain(|name| {
                let is_needed = answers.grant_for(name, self.now).is_none();
                if is_needed {
                    answers.add(name, Answer::of(&grant_at(&key_text(self.typed_key.as_key()), self.now)));
                }
                is_needed
            });
        }
        let shown = |name| self.topics.iter().find(|known| known.name.topic == name).unwrap_or(chosen);
        Some(names.into_iter().map(|name| (name, shown(name).description.as_str())).collect())
    }

    /// Answers that were given together count as one.
    pub fn changes_in_a_day(&self) -> usize {
        let times = self.history.iter().filter_map(|past| past.at);
        times.filter(|&at| self.now.duration_since(at).as_hours() < 24).collect::<BTreeSet<_>>().len()
    }

    /// Whether `topic` was withdrawn, and neither it nor a part of it has been granted since.
    pub fn is_withdrawn(&self, topic: &str) -> bool {
        let last = |wanted: &dyn Fn(&Answered) -> bool| self.history.iter().rposition(wanted);
        last(&|past| !past.granted && past.name.topic == topic)
            > last(&|past| past.granted && is_within(&past.name.topic, topic))
    }

    fn topic(&self, policy: &Policy, id: SubjectId, topic: &Purpose, basis: Basis) -> Topic {
        let name = topic.name.as_str();
        let is_granted = |time| self.answers.ground(topic, basis, time).is_some();
        let granted = is_granted(self.now);
        let is_required = basis == Basis::Required;
        let ends = self.history.iter().filter_map(|past| past.expires_at);
        let binding = self
            .history
            .iter()
            .filter(|past| granted && !is_required && self.answers.binds(&past.name.topic, past.at, name, self.now));
        let is_configured = |other: &&str| policy.subjects[id.0].topics.iter().any(|known| known.name == *other);
        let description = match Attribute::of_topic(name).0 {
            Some(attribute) => policy.column(&attribute).map(|rule| rule.description.clone()).unwrap_or_default(),
            None => topic.description.clone(),
        };
        Topic {
            name: TopicName::of(name),
            description,
            parent: lineage(name).filter(|&other| other != name).filter(is_configured).last().map(String::from),
            basis,
            reason: topic.reason.clone().filter(|_| is_required),
            global_privacy_control: topic.global_privacy_control && !is_required,
            granted,
            expires_at: ends.filter(|&end| granted && end > self.now && !is_granted(end)).min(),
            terms: binding.filter_map(|past| past.terms.clone()).reduce(Terms::and),
        }
    }
}

impl TopicName {
    fn of(topic: &str) -> Self {
        let (attribute, purpose) = Attribute::of_topic(topic);
        Self { topic: topic.into(), purpose: purpose.into(), attribute: attribute.map(|column| column.to_string()) }
    }
}

fn grant_at(key: &str, time: Timestamp) -> Entry<'_> {
    Entry {
        key,
        purpose: "",
        granted: true,
        at: Some(time),
        expires_at: None,
        notice: None,
        source: None,
        id: None,
        terms: None,
    }
}
