//! `/preferences` and `/export`.

use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::header;
use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::json;

use super::consents::{Answer, Body, KeyText, Person, parse};
use super::{Failure, to_the_end};
use crate::consent::Consent;
use crate::policy::Attribute;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with subject, key, attribute and level")]
struct Preference {
    subject: String,
    key: KeyText,
    attribute: Attribute,
    /// It must be given, so that a forgotten field never lowers a level. `null` restores the default.
    #[serde(deserialize_with = "Option::deserialize")]
    level: Option<KeyText>,
}

pub async fn set(State(consent): State<Arc<Consent>>, body: Body) -> Answer {
    let preference: Preference = parse(&body?)?;
    let (version, ()) = to_the_end(async move {
        let Preference { subject, key, attribute, level } = &preference;
        let level = level.as_ref().map(|level| level.0.as_str());
        consent.change(|writer| async move { Ok((writer.prefer(subject, &key.0, attribute, level).await?, ())) }).await
    })
    .await?;
    Ok(Json(json!({ "version": version })))
}

pub async fn read(State(consent): State<Arc<Consent>>, person: Result<Query<Person>, QueryRejection>) -> Answer {
    let Query(Person { subject, key }) = person?;
    Ok(Json(consent.writer().preferences(&subject, &key).await?))
}

pub async fn export(
    State(consent): State<Arc<Consent>>,
    person: Result<Query<Person>, QueryRejection>,
) -> Result<impl IntoResponse, Failure> {
    let Query(Person { subject, key }) = person?;
    Ok(([(header::CONTENT_TYPE, "application/json")], consent.writer().access_request(&subject, &key).await?))
}
