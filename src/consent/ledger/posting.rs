//! Records events as other systems send them: naming people by another column, and with coarse times.

use std::collections::HashMap;

use jiff::Timestamp;
use serde::Serialize;

use super::directory::{Directory, Owner, is_caseless};
use super::ends::{BlurredGrant, exact_times};
use super::near_keys::KeyLookup;
use super::record::{Event, Recorded, record};
use super::required::why_required;
use crate::consent::change::Actor;
use crate::consent::registry::blame;
use crate::consent::{ConsentError, Registry};
use crate::policy::{CASE_HINT, ColumnName, SubjectId};
use crate::store::{Session, StoreError};

pub struct Posting<'a> {
    pub event: Event<'a>,
    /// The column of the subject's table that the event's key is a value of, or all of the key's own columns.
    pub columns: Option<&'a [ColumnName]>,
    /// The last moment that the event's time may mean, if that is coarse or missing.
    pub latest: Option<Timestamp>,
}

#[derive(Serialize)]
pub struct Posted {
    #[serde(flatten)]
    pub recorded: Recorded,
    /// The positions of the events that match nobody, or several people. The others are recorded.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unmatched: Vec<usize>,
    /// Likewise those of the objections to a required purpose.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub required: Vec<usize>,
    /// Why the first of those was turned down.
    #[serde(skip)]
    pub reason: Option<String>,
    /// The kinds and the keys of those whom the events are about, also if an objection was turned down.
    #[serde(skip)]
    pub people: Vec<(String, String)>,
}

/// How the values of one column lead to keys.
enum Lookup {
    /// It is the key's own column, so a refusal is kept even if the row is not there yet.
    Key(KeyLookup),
    Column(Directory),
}

pub async fn post(registry: &Registry, postings: &[Posting<'_>]) -> Result<Posted, ConsentError> {
    let mut sought = HashMap::<_, Vec<_>>::new();
    for (index, Posting { event, columns, .. }) in postings.iter().enumerate() {
        let id = registry.ledger_subject(event.subject).map_err(|error| error.within("event", index))?;
        registry.check_purpose(id, event.entry.purpose).map_err(|error| error.within("event", index))?;
        if let Some(columns) = *columns {
            sought.entry((event.subject, columns)).or_default().push(event.entry.key);
        }
    }
    let mut lookups = HashMap::new();
    let mut now = Timestamp::MAX;
    if !sought.is_empty() || postings.iter().any(|posting| posting.latest.is_some()) {
        let session = registry.store().session().await?;
        session.begin_snapshot().await?;
        for (&(subject, columns), values) in &sought {
            lookups.insert(
                (subject, columns),
                look_up(registry, &session, registry.ledger_subject(subject)?, columns, values).await?,
            );
        }
        now = session.now().await?;
        session.rollback().await?;
        drop(session);
    }
    let mut events = Vec::new();
    let mut unmatched = Vec::new();
    let mut required = Vec::new();
    let mut reason = None;
    let mut people = Vec::new();
    let mut blurred = HashMap::<_, Vec<_>>::new();
    for (index, posting) in postings.iter().enumerate() {
        let mut event = posting.event;
        if let Some(latest) = posting.latest.filter(|_| !event.entry.granted) {
            // A time that begins in the future stays there, and is refused.
            event.entry.at = event.entry.at.max(Some(latest.min(now)));
        }
        let key = match posting.columns {
            Some(columns) => lookups.get(&(event.subject, columns)).and_then(|lookup| lookup.key(event.entry.key)),
            None => Some(event.entry.key),
        };
        let lookup = posting.columns.and_then(|columns| lookups.get(&(event.subject, columns)));
        let is_near_miss = matches!(lookup, Some(Lookup::Key(keys)) if keys.is_near_miss(event.entry.key));
        match key {
            Some(key) => {
                event.entry.key = key;
                people.push((event.subject.to_owned(), key.to_owned()));
                if let Some(why) = why_required(registry, registry.ledger_subject(event.subject)?, &event.entry).await {
                    required.push(index);
                    reason.get_or_insert(why);
                    continue;
                }
                // It is kept for a row that may yet come, but was more likely meant for someone who is still shown.
                if is_near_miss && !event.entry.granted {
                    unmatched.push(index);
                }
                if let Some(latest) =
                    posting.latest.filter(|_| event.entry.granted && event.entry.expires_at > Some(now))
                {
                    let grant = BlurredGrant { index: events.len(), entry: event.entry, latest };
                    blurred.entry(event.subject).or_default().push(grant);
                }
                events.push(event);
            }
            None => unmatched.push(index),
        }
    }
    if let Some(reason) = reason.take_if(|_| required.len() == postings.len()) {
        return Err(ConsentError::WrongSource(reason));
    }
    for (subject, grants) in blurred {
        let session = registry.store().session().await?;
        for (index, at) in exact_times(&session, subject, &grants).await? {
            events[index].entry.at = Some(at);
        }
    }
    Ok(Posted { recorded: record(registry, Actor::Operator, &events).await?, unmatched, required, reason, people })
}

async fn look_up(
    registry: &Registry,
    session: &Session,
    id: SubjectId,
    columns: &[ColumnName],
    values: &[&str],
) -> Result<Lookup, ConsentError> {
    let subject = &registry.policy.subjects[id.0];
    let key_type = session.key_type(subject).await.map_err(blame(&registry.policy, id, "table"))?;
    if *subject.key == *columns {
        return match KeyLookup::new(session, subject, key_type, values).await {
            Err(StoreError::Source(problem)) => {
                Err(ConsentError::Invalid(format!("match {columns}: {problem}", columns = subject.key)))
            }
            other => Ok(Lookup::Key(other?)),
        };
    }
    let [column] = columns else {
        return Err(ConsentError::Invalid(format!("`match` must be one column, or the key's own: {}", subject.key)));
    };
    let mut directory = Directory::seeking(values.iter().copied());
    let (caseless, exact): (Vec<_>, Vec<_>) =
        values.iter().map(|value| value.trim()).partition(|value| is_caseless(value));
    let found =
        session.find_by_column(subject, &key_type, column, &exact, &caseless, |key, value| directory.add(key, value));
    found.await.map_err(|error| match error {
        StoreError::Source(problem) => ConsentError::Invalid(format!("match {column}: {problem} ({CASE_HINT})")),
        other => other.into(),
    })?;
    Ok(Lookup::Column(directory))
}

impl Lookup {
    fn key<'a>(&'a self, value: &'a str) -> Option<&'a str> {
        match self {
            Self::Key(keys) => keys.key(value),
            Self::Column(directory) => match directory.owner(value) {
                Owner::One(key) => Some(key),
                Owner::Nobody | Owner::Several(_) => None,
            },
        }
    }
}
