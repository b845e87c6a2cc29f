//! Records grants and refusals, and decides anew for the people whom they name.

use std::collections::{BTreeMap, HashSet};

use serde::Serialize;

use super::identity::DatedBy;
use super::identity::{identities, identity};
use crate::consent::change::{Actor, LiveChange, distinct_keys, requested_key};
use crate::consent::hierarchy::Answer;
use crate::consent::{ConsentError, Registry, change};
use crate::store::{Entries, Entry, key_text, parse_key};

/// A grant or a refusal on its way to the ledger.
#[derive(Clone, Copy)]
pub struct Event<'a> {
    pub subject: &'a str,
    pub entry: Entry<'a>,
    /// Whether an entry without a time happens as it is recorded, rather than at some unknown time before.
    pub is_live: bool,
}

/// What became of a batch.
#[derive(Default, Serialize)]
pub struct Recorded {
    pub version: i64,
    pub recorded: usize,
    /// Already in the ledger.
    pub repeated: usize,
    /// From before their subject was erased.
    pub void: usize,
}

/// Records all of `events` or none.
pub async fn record(registry: &Registry, actor: Actor<'_>, events: &[Event<'_>]) -> Result<Recorded, ConsentError> {
    let mut by_subject = BTreeMap::<_, Vec<_>>::new();
    for (index, event) in events.iter().enumerate() {
        let id = registry
            .ledger_subject(event.subject)
            .and_then(|id| registry.check_purpose(id, event.entry.purpose).map(|()| id));
        by_subject.entry(id.map_err(|error| error.within("event", index))?).or_default().push((index, event));
    }
    let record = change::with_write_lock(registry, actor, async |session, lock| {
        let head = session.head().await?;
        let mut outcome = Recorded { version: lock.version, ..Recorded::default() };
        for (id, events) in by_subject {
            let live_change = LiveChange { registry, session, lock, id, stored: registry.stored_subject(&head, id)? };
            live_change.record(&events, &mut outcome).await?;
        }
        Ok(outcome)
    });
    let (_, outcome) = record.await?;
    pick_rows_for(registry, events).await;
    Ok(outcome)
}

impl LiveChange<'_> {
    pub async fn record(&self, events: &[(usize, &Event<'_>)], outcome: &mut Recorded) -> Result<(), ConsentError> {
        let subject = &self.stored.name;
        let kind = self.stored.kind();
        let mut given = Vec::new();
        for &(index, event) in events {
            let key = requested_key(&self.stored.key_type, event.entry.key);
            given.push(key.map_err(|error| error.within("event", index))?);
            if event.entry.at > Some(self.lock.now) {
                let problem =
                    format!("`at` is in the future, as the database's clock says {}; leave it out", self.lock.now);
                return Err(ConsentError::Invalid(problem).within("event", index));
            }
        }
        let given: Vec<&str> = given.iter().map(String::as_str).collect();
        let granted: Vec<_> =
            events.iter().zip(&given).filter(|((_, event), _)| event.entry.granted).map(|(_, &key)| key).collect();
        let equality = self.equality().await?;
        let spellings = self.spell(equality.as_ref(), &given, &granted).await?;
        let texts: Vec<&str> = spellings.iter().map(String::as_str).collect();
        let keys = distinct_keys(kind, spellings.iter());
        let granting = events.iter().zip(&spellings).filter(|((_, event), _)| event.entry.granted);
        self.look_for_repeats(&distinct_keys(kind, granting.map(|(_, key)| key))).await?;
        // An erasure from when keys were compared by their bytes knows just one spelling.
        let ids = events.iter().map(|(_, event)| event.entry.id);
        let traces: Vec<_> = given.iter().chain(&texts).copied().zip(ids.cycle()).collect();
        let tombstones = self.session.tombstones(subject, equality.as_ref(), &traces).await?;
        let distinct: Vec<_> = keys.iter().map(|&key| key_text(key)).collect();
        let mut before = self.blank_histories(&Vec::from_iter(distinct.iter().map(AsRef::as_ref))).await?;
        let place = |text: &str| parse_key(kind, text).ok().and_then(|key| keys.binary_search(&key).ok());
        let mut seen = HashSet::new();
        let mut has_terms = events.iter().any(|(_, event)| event.entry.terms.is_some());
        let known = self.session.read_ledger(subject, Entries::Of(&texts), |entry, _| {
            seen.extend(identities(&entry));
            has_terms |= entry.terms.is_some();
            place(entry.key).into_iter().for_each(|place| before[place].add(entry.purpose, Answer::of(&entry)));
        });
        known.await?;
        let mut after = before.clone();
        let mut fresh = Vec::new();
        for ((&(_, event), &key), &given) in events.iter().zip(&texts).zip(&given) {
            let entry = Entry { key, ..event.entry };
            let dated = Entry { at: entry.at.or(event.is_live.then_some(self.lock.now)), ..entry };
            // Only its id tells a retried grant from one by the key's new owner. A refusal does no harm either way.
            let retried_id = entry.id.filter(|_| entry.granted && entry.at.is_none());
            let is_void = |key| {
                tombstones.void(subject, &Entry { key, ..dated })
                    || (retried_id.is_some() && tombstones.erased_at(subject, (key, retried_id)).is_some())
            };
            if is_void(key) || is_void(given) {
                outcome.void += 1;
            } else if seen.contains(&identity(&dated, entry.at.map_or(DatedBy::Ledger, |_| DatedBy::Sender))) {
                outcome.repeated += 1;
            } else {
                seen.extend(identities(&dated));
                place(key).into_iter().for_each(|place| after[place].add(dated.purpose, Answer::of(&dated)));
                fresh.push(dated);
            }
        }
        outcome.recorded += fresh.len();
        if let Some(equality) = &equality {
            let keys: Vec<_> = fresh.iter().map(|entry| entry.key).collect();
            self.session.add_spellings(subject, equality, &keys).await?;
        }
        self.session.append(subject, fresh.into_iter(), self.lock.now).await?;
        let now = self.now();
        if has_terms {
            self.settle_terms(&texts, now).await?;
        }
        self.apply(&keys, |key, _, topic| self.verdict(topic, (&before[key], now), (&after[key], now))).await
    }
}

pub async fn pick_rows_for(registry: &Registry, events: &[Event<'_>]) {
    for id in registry.subject_ids() {
        let own = events.iter().filter(|event| event.subject == registry.policy.subjects[id.0].name);
        let keys: Vec<_> = own.filter(|event| event.entry.terms.is_some()).map(|event| event.entry.key).collect();
        if !keys.is_empty() {
            change::pick_or_log(registry, id, Some(&keys)).await;
        }
    }
}
