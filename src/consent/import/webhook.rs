//! Records a platform's own payload, read as its exports are.

use jiff::Timestamp;
use tokio::task::block_in_place;

use super::error::{Fault, ImportError, Lack, Problem};
use super::json::{Json, is_json};
use super::options::{ImportOptions, Origin};
use super::parse::{Parsed, parse};
use super::platforms::Reading;
use super::table::Source;
use super::text::{Text, trim};
use super::url_encoded::UrlEncoded;
use super::vocabulary::Vocabulary;
use crate::consent::change::MAX_LIVE_KEYS;
use crate::consent::ledger::{Event, Posting, Recorded};
use crate::consent::progress::Unwatched;
use crate::consent::{ConsentError, Registry, ledger};
use crate::store::Entry;

/// What became of a payload.
pub struct Delivery {
    pub recorded: Recorded,
    pub readings: Vec<&'static str>,
    pub unmatched_grants: usize,
    pub unmatched_refusals: usize,
    /// Why a record was not understood. The payload's refusals are then recorded, and none of its grants.
    pub fault: Option<ImportError>,
    /// Why an objection to a required purpose was not recorded.
    pub reason: Option<String>,
    /// The kinds and the keys of those whom the payload is about. None after a fault, since they would all be refusers.
    pub people: Vec<(String, String)>,
}

pub async fn receive(
    registry: &Registry,
    subject: &str,
    body: &[u8],
    options: &ImportOptions,
) -> Result<Delivery, ConsentError> {
    let id = registry.ledger_subject(subject)?;
    let vocabulary = Vocabulary::new(registry, id, options, Origin::Webhook).map_err(ImportError::from)?;
    let session = registry.store().session().await?;
    let now = session.now().await?;
    drop(session);
    let (parsed, fault) = block_in_place(|| read(body, &vocabulary, now))?;
    let entries = parsed.records.entries().zip(parsed.records.latest_times());
    let entries = entries.filter(|(entry, _)| fault.is_none() || !entry.granted);
    let columns = options.match_column.as_ref().map_or(&*registry.policy.subjects[id.0].key, std::slice::from_ref);
    // A key may really have spaces round it, so its lookup tries it as it is first.
    let is_key = *columns == *registry.policy.subjects[id.0].key;
    let postings = entries.map(|(entry, latest)| Posting {
        // A grant without a time may be a late retry, so it overrides no refusal.
        event: Event {
            subject,
            entry: Entry { key: if is_key { entry.key } else { trim(entry.key) }, ..entry },
            is_live: !entry.granted,
        },
        columns: Some(columns),
        latest,
    });
    let postings: Vec<_> = postings.collect();
    let posted = ledger::post(registry, &postings).await?;
    let refusals = posted.unmatched.iter().filter(|&&index| !postings[index].event.entry.granted).count();
    Ok(Delivery {
        recorded: posted.recorded,
        readings: parsed.summary.readings.clone(),
        unmatched_grants: posted.unmatched.len() - refusals + parsed.summary.keyless_grants,
        unmatched_refusals: refusals + parsed.summary.keyless_refusals,
        people: if fault.is_some() { Vec::new() } else { posted.people },
        fault,
        reason: posted.reason,
    })
}

pub(super) fn read(
    body: &[u8],
    vocabulary: &Vocabulary<'_>,
    now: Timestamp,
) -> Result<(Parsed, Option<ImportError>), ImportError> {
    let with_parameters = |error| ImportError { origin: Origin::Webhook, ..error };
    let (parsed, fault) = parse_body(body, vocabulary, now).map_err(with_parameters)?;
    Ok((parsed, fault.map(with_parameters)))
}

fn parse_body(
    body: &[u8],
    vocabulary: &Vocabulary<'_>,
    now: Timestamp,
) -> Result<(Parsed, Option<ImportError>), ImportError> {
    let options = vocabulary.options;
    // One event does not show which categories there are, so it could not show that one is missing.
    let names_no_purpose = options.purpose.is_none()
        && options.renames.iter().all(|(_, purpose)| purpose.is_empty())
        && vocabulary.mapped_purposes().next().is_none();
    if names_no_purpose && Reading::choose(&[], options.platform)?.consent_object().is_some() {
        return Err(Problem::Lacks { lack: Lack::Purpose, header: Vec::new() }.into());
    }
    let text = Text::decode(body.to_vec(), None)?;
    let source: Box<dyn Source> = if is_json(&text.content) {
        Box::new(Json::open(&text, vocabulary).map_err(|fault| fault.problem.located(text.locate(fault.place)))?)
    } else {
        Box::new(UrlEncoded::open(&text.content)?)
    };
    let locate = |fault: Fault| source.explain(fault);
    let mut parsed = parse(source.as_ref(), vocabulary, now, &Unwatched).map_err(locate)?;
    if parsed.records.len() > MAX_LIVE_KEYS {
        return Err(Problem::Limit { limit: MAX_LIVE_KEYS, what: "answers" }.into());
    }
    let fault = parsed.fault.take().map(locate);
    Ok((parsed, fault))
}
