//! `/access`, `/records` and `/records/readers`.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json};
use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::Mutex;

use super::act::Act;
use super::guard::Routes;
use super::{Failure, Traffic};
use crate::consent::{Consent, ConsentError};
use crate::records::{Recorder, csv};
use crate::store::records::{Reader, Record, Search};

const PAGE: u32 = 200;
const CSV_PAGE: u32 = 5000;
const MAX_READERS: u32 = 50_000;

type Parameters = Result<Query<Asked>, QueryRejection>;

/// The time and the id of a record.
type Place = (Timestamp, i64);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Asked {
    from: Option<Timestamp>,
    until: Option<Timestamp>,
    table: Option<String>,
    purpose: Option<String>,
    who: Option<String>,
    act: Option<String>,
    subject: Option<String>,
    key: Option<String>,
    before: Option<String>,
    #[serde(default)]
    format: Format,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Json,
    Csv,
}

/// Searches take turns, so that they leave the store's connections to withdrawals.
struct Archive {
    consent: Arc<Consent>,
    recorder: Arc<Recorder>,
    turn: Mutex<()>,
}

pub fn routes(consent: Arc<Consent>, traffic: Arc<dyn Traffic>, recorder: Arc<Recorder>) -> Routes {
    let archive = Arc::new(Archive { consent, recorder: recorder.clone(), turn: Mutex::default() });
    let recent = async move |State(consent): State<Arc<Consent>>| {
        let keep_days = consent.current().policy.records.keep_days;
        Json(json!({
            "records": traffic.recent_access(), "acts": recorder.recent_acts(), "refusals": traffic.recent_refusals(),
            "keep_days": keep_days,
        }))
    };
    Routes::default()
        .route("/access", Act::ReadRecords, get(recent))
        .route("/records", Act::ReadRecords, get(list).route_layer(Extension(archive.clone())))
        .route("/records/readers", Act::ReadRecords, get(readers).route_layer(Extension(archive)))
}

async fn list(Extension(archive): Extension<Arc<Archive>>, asked: Parameters) -> Result<Response, Failure> {
    let Query(asked) = asked?;
    let before = asked.before.as_deref().map(place).transpose()?;
    let format = asked.format;
    let search = archive.search(asked)?;
    match format {
        Format::Json => {
            let (records, next) = archive.page(&search, before, PAGE).await?;
            let next = next.map(|(time, id)| format!("{}_{id}", time.as_microsecond()));
            Ok(Json(json!({ "records": records, "next": next, "reference": search.subject })).into_response())
        }
        Format::Csv => {
            // A failure here still has its status. A later one breaks the connection off.
            let (records, next) = archive.page(&search, before, CSV_PAGE).await?;
            let first = [csv::RECORDS_HEADER.as_bytes(), &csv::records(&records).map_err(unwritable)?].concat();
            let rest = stream::try_unfold((archive, search, next), |(archive, search, before)| async move {
                if before.is_none() {
                    return Ok::<_, Failure>(None);
                }
                let (records, next) = archive.page(&search, before, CSV_PAGE).await?;
                Ok(Some((csv::records(&records).map_err(unwritable)?, (archive, search, next))))
            });
            Ok(csv_file("records.csv", Body::from_stream(stream::iter([Ok(first)]).chain(rest))))
        }
    }
}

async fn readers(Extension(archive): Extension<Arc<Archive>>, asked: Parameters) -> Result<Response, Failure> {
    let Query(asked) = asked?;
    if asked.before.is_some() {
        return Err(Failure::invalid("this route has no pages; leave `before` out"));
    }
    let format = asked.format;
    let readers = archive.readers(&archive.search(asked)?).await?;
    if readers.len() > MAX_READERS as usize {
        return Err(Failure::invalid(format!("there are more than {MAX_READERS} lines; name a table or a period")));
    }
    Ok(match format {
        Format::Json => Json(json!({ "readers": readers })).into_response(),
        Format::Csv => {
            let lines = csv::readers(&readers).map_err(unwritable)?;
            csv_file("readers.csv", [csv::READERS_HEADER.as_bytes(), &lines].concat().into())
        }
    })
}

impl Archive {
    fn search(&self, asked: Asked) -> Result<Search, Failure> {
        let Asked { from, until, table, purpose, who, act, subject, key, .. } = asked;
        if [from, until].into_iter().flatten().any(|time| time < Timestamp::UNIX_EPOCH) {
            return Err(Failure::invalid("`from` and `until` must be times from 1970 on"));
        }
        let subject = match (subject, key) {
            (None, None) => None,
            (Some(kind), Some(key)) => {
                let unknown = || Failure::invalid(format!("subject {kind:?} is not configured"));
                Some(self.recorder.reference(&kind, &key).ok_or_else(unknown)?)
            }
            (Some(_), None) | (None, Some(_)) => {
                return Err(Failure::invalid("give both `subject` and `key`, or neither"));
            }
        };
        Ok(Search { from, until, table, purpose, who, act, subject })
    }

    /// With the place at which the next page begins, if there is one.
    async fn page(
        &self,
        search: &Search,
        before: Option<Place>,
        size: u32,
    ) -> Result<(Vec<Record>, Option<Place>), ConsentError> {
        let _turn = self.turn.lock().await;
        let mut records = self.consent.registry().store().session().await?.records(search, before, size + 1).await?;
        let has_more = records.len() > size as usize;
        records.truncate(size as usize);
        let next = records.last().filter(|_| has_more).map(|last| (last.time, last.id));
        Ok((records, next))
    }

    async fn readers(&self, search: &Search) -> Result<Vec<Reader>, ConsentError> {
        let _turn = self.turn.lock().await;
        Ok(self.consent.registry().store().session().await?.readers(search, MAX_READERS + 1).await?)
    }
}

fn place(text: &str) -> Result<Place, Failure> {
    let read = |(time, id): (&str, &str)| {
        let time = Timestamp::from_microsecond(time.parse().ok().filter(|&time| time >= 0)?).ok()?;
        Some((time, id.parse().ok()?))
    };
    text.split_once('_').and_then(read).ok_or_else(|| Failure::invalid("`before` must be the `next` of an answer"))
}

fn csv_file(name: &str, body: Body) -> Response {
    let disposition = format!("attachment; filename=\"{name}\"");
    ([(header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()), (header::CONTENT_DISPOSITION, disposition)], body)
        .into_response()
}

fn unwritable(error: std::io::Error) -> Failure {
    Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error)
}
