//! `/preferences` and `/export`.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::{Value, json};

use super::body::{Body, parse};
use super::consents::{JsonResponse, Person};
use super::deed::Concerned;
use super::key::GivenKey;
use super::level::LevelText;
use super::{Failure, to_the_end};
use crate::consent::change::Actor;
use crate::consent::views::Choices;
use crate::consent::{Consent, ConsentError, Registry, choices, receipts, views};
use crate::policy::Attribute;

/// The pages show this many, and all that are in force.
const RECENT_RECEIPTS: i64 = 100;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with subject, key, attribute and level")]
struct Preference {
    subject: String,
    key: GivenKey,
    attribute: Attribute,
    /// It must be given, so that a forgotten field never lowers a level. `null` restores the default.
    #[serde(deserialize_with = "Option::deserialize")]
    level: Option<LevelText>,
}

pub async fn set(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> JsonResponse {
    let Preference { subject, key, attribute, level } = parse(&body?)?;
    concerned.add(&subject, &key.text);
    key.check(&consent.current(), &subject).map_err(Failure::invalid)?;
    let (version, ()) = to_the_end(async move {
        let subject = &subject;
        let key = &key.text;
        let attribute = &attribute;
        let level = level.as_ref().map(|level| level.0.as_str());
        consent
            .change(|registry| async move {
                choices::set_level(&registry, Actor::Operator, subject, key, attribute, level).await
            })
            .await
    })
    .await?;
    Ok(Json(json!({ "version": version })))
}

/// All that a person has chosen, and the JSON of it that both pages show.
pub async fn describe_person(registry: &Registry, subject: &str, key: &str) -> Result<(Choices, Value), ConsentError> {
    let choices = views::choices_of(registry, subject, key).await?;
    let mut view = json!(choices);
    view["preferences"] = choices::levels(registry, subject, key).await?;
    view["constraints"] = json!(choices::constraints_of(registry, subject, key).await?);
    view["mask_conditions"] = json!(choices::conditions_of(registry, subject, key).await?);
    view["receipts"] = json!(receipts::list(registry, subject, key, Some(RECENT_RECEIPTS)).await?);
    Ok((choices, view))
}

pub async fn read(State(consent): State<Arc<Consent>>, person: Result<Query<Person>, QueryRejection>) -> JsonResponse {
    let Query(Person { subject, key }) = person?;
    Ok(Json(choices::levels(&consent.registry(), &subject, &key).await?))
}

pub async fn export(
    State(consent): State<Arc<Consent>>,
    person: Result<Query<Person>, QueryRejection>,
) -> Result<impl IntoResponse, Failure> {
    let Query(Person { subject, key }) = person?;
    Ok((
        [(header::CONTENT_TYPE, "application/json")],
        views::access_request(&consent.registry(), &subject, &key).await?,
    ))
}
