//! `/consents` and `/refresh`.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use super::body::{Body, Excess, parse, parse_list};
use super::caller::Caller;
use super::deed::Concerned;
use super::key::GivenKey;
use super::metrics::{Requests, Shortfall};
use super::{Failure, to_the_end};
use crate::consent::change::{self, MAX_LIVE_KEYS};
use crate::consent::import::Span;
use crate::consent::ledger::{self, Event, MAX_NOTE_BYTES, Note, Posting};
use crate::consent::{Consent, Snapshot};
use crate::policy::InvalidValue;
use crate::policy::{Attribute, ColumnName, Terms};
use crate::store::Entry;

pub(super) type JsonResponse = Result<Json<Value>, Failure>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an event with subject, key, purpose and granted")]
struct Posted {
    subject: String,
    key: GivenKey,
    #[serde(rename = "match")]
    column: Option<ColumnName>,
    purpose: String,
    granted: bool,
    at: Option<Time>,
    expires_at: Option<Time>,
    notice: Option<Note>,
    source: Option<Note>,
    id: Option<Note>,
    attribute: Option<Attribute>,
    terms: Option<Terms>,
    #[serde(skip)]
    checked_terms: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Person {
    pub subject: String,
    pub key: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with subject, and key or keys")]
struct Refresh {
    subject: String,
    key: Option<GivenKey>,
    keys: Option<Vec<GivenKey>>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Time(Span);

pub async fn record(
    State(consent): State<Arc<Consent>>,
    Extension(requests): Extension<Arc<Requests>>,
    caller: Caller,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> Result<(StatusCode, Json<Value>), Failure> {
    let mut posted = parse_list::<Posted>(&body?)?;
    let snapshot = consent.current();
    for (index, event) in posted.iter_mut().enumerate() {
        event.check(&snapshot).map_err(|problem| Failure::invalid(format!("event {index}: {problem}")))?;
        event.column.iter().try_for_each(|column| caller.check_match(&snapshot.policy, &event.subject, column))?;
        if let Some(attribute) = &event.attribute {
            event.purpose = attribute.topic(&event.purpose);
        }
    }
    let outcome = to_the_end(async move {
        let postings: &Vec<_> = &posted.iter().map(Posted::posting).collect();
        let change = consent.change(|registry| async move {
            ledger::post(&registry, postings).await.map(|done| (done.recorded.version, done))
        });
        let (_, outcome) = change.await?;
        requests.report(Shortfall::Unmatched, outcome.unmatched.len());
        Ok(outcome)
    })
    .await?;
    concerned.add_all(&outcome.people);
    let mut reply = for_caller(json!(outcome), &caller);
    reply["error"] = match (outcome.unmatched.is_empty(), outcome.reason) {
        (true, None) => return Ok((StatusCode::OK, Json(reply))),
        (false, None) => {
            "the events listed in `unmatched` match nobody, or several people; the others are recorded".into()
        }
        (true, Some(reason)) => format!("all events but those listed in `required` are recorded; {reason}").into(),
        (false, Some(reason)) => {
            format!("all events but those listed in `unmatched` and `required` are recorded; {reason}").into()
        }
    };
    Ok((StatusCode::UNPROCESSABLE_ENTITY, Json(reply)))
}

/// Whether an event was new, repeated or void tells what the ledger held before.
pub fn for_caller(mut reply: Value, caller: &Caller) -> Value {
    if let Some(fields) = reply.as_object_mut().filter(|_| !caller.may_read_choices()) {
        fields.retain(|name, _| ["version", "unmatched", "required"].contains(&name.as_str()));
    }
    reply
}

pub async fn read(State(consent): State<Arc<Consent>>, person: Result<Query<Person>, QueryRejection>) -> JsonResponse {
    let Query(Person { subject, key }) = person?;
    Ok(Json(json!(ledger::account(&consent.registry(), &subject, &key).await?)))
}

pub async fn erase(State(consent): State<Arc<Consent>>, person: Result<Query<Person>, QueryRejection>) -> JsonResponse {
    let Query(person) = person?;
    let (version, removed) = to_the_end(async move {
        let Person { subject, key } = &person;
        consent.change(|registry| async move { ledger::erase(&registry, subject, key).await }).await
    })
    .await?;
    Ok(Json(json!({ "version": version, "removed": removed })))
}

pub async fn refresh(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> JsonResponse {
    let Refresh { subject, key, keys } = parse(&body?)?;
    let is_whole = key.is_none() && keys.is_none();
    let keys: Vec<_> = key.into_iter().chain(keys.into_iter().flatten()).collect();
    let snapshot = consent.current();
    keys.iter().try_for_each(|key| key.check(&snapshot, &subject)).map_err(Failure::invalid)?;
    let keys: Vec<_> = keys.into_iter().map(|key| key.text).collect();
    if keys.len() > MAX_LIVE_KEYS {
        return Err(Excess::Items.into());
    }
    keys.iter().for_each(|key| concerned.add(&subject, key));
    let version = to_the_end(async move {
        if is_whole {
            return consent.refresh(&subject).await;
        }
        let subject = &subject;
        let keys = &keys;
        let reread =
            consent.change(|registry| async move { Ok((change::reread(&registry, subject, keys).await?, ())) });
        Ok(reread.await?.0)
    })
    .await?;
    Ok(Json(json!({ "version": version })))
}

impl Posted {
    fn check(&mut self, snapshot: &Snapshot) -> Result<(), InvalidValue> {
        self.key.check(snapshot, &self.subject)?;
        if let Some(terms) = &self.terms {
            self.checked_terms = terms.checked(&snapshot.policy)?;
        }
        if !self.granted && self.expires_at.is_some() {
            return Err(InvalidValue::new("a refusal does not expire; leave `expires_at` out"));
        }
        if !self.granted && self.checked_terms.is_some() {
            return Err(InvalidValue::new("a refusal has no terms; leave `terms` out"));
        }
        for (name, note) in [("notice", &self.notice), ("source", &self.source), ("id", &self.id)] {
            if self.granted && note.as_ref().is_some_and(Note::is_repaired) {
                return Err(InvalidValue::new(format!(
                    "`{name}` must be text of at most {MAX_NOTE_BYTES} bytes, without NUL"
                )));
            }
        }
        Ok(())
    }

    fn posting(&self) -> Posting<'_> {
        let entry = Entry {
            key: &self.key.text,
            purpose: &self.purpose,
            granted: self.granted,
            at: self.at.as_ref().map(|time| time.0.earliest),
            expires_at: self.expires_at.as_ref().map(|time| time.0.earliest),
            notice: self.notice.as_ref().map(Note::text),
            source: self.source.as_ref().map(Note::text),
            id: self.id.as_ref().and_then(Note::as_id),
            terms: self.checked_terms.as_deref(),
        };
        let coarse = self.at.as_ref().filter(|time| time.0.latest > time.0.earliest);
        Posting {
            event: Event { subject: &self.subject, entry, is_live: true },
            columns: self.column.as_ref().map(std::slice::from_ref),
            latest: coarse.map(|time| time.0.latest),
        }
    }
}

impl TryFrom<String> for Time {
    type Error = InvalidValue;

    fn try_from(text: String) -> Result<Self, InvalidValue> {
        // The usual stand-in for "never" is past the last time that can be represented.
        let never = Span { earliest: Timestamp::MAX, latest: Timestamp::MAX };
        let span = if text.starts_with("9999-12-3") { Some(never) } else { Span::of_iso(&text) };
        let span = span.filter(|span| span.earliest >= Timestamp::UNIX_EPOCH);
        let stored = |time: Timestamp| Timestamp::from_microsecond(time.as_microsecond()).ok();
        let span = span.and_then(|span| Some(Span { earliest: stored(span.earliest)?, latest: stored(span.latest)? }));
        span.map(Self)
            .ok_or_else(|| InvalidValue::new("write a time from 1970 on, with its offset, as in 2026-03-01T09:00:00Z"))
    }
}
