//! `/mask-conditions`.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::routing::{get, post};
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::json;

use super::act::Act;
use super::body::{Body, parse};
use super::consents::{JsonResponse, Person};
use super::deed::Concerned;
use super::guard::Routes;
use super::key::GivenKey;
use super::{Failure, to_the_end};
use crate::consent::change::Actor;
use crate::consent::{Consent, choices};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with subject, key, name and active")]
struct Posted {
    subject: String,
    key: GivenKey,
    name: String,
    /// It must be given, so that a forgotten field never shows more.
    active: bool,
}

pub fn routes() -> Routes {
    Routes::default().route("/mask-conditions", Act::Look, get(read)).route(
        "/mask-conditions",
        Act::ChangePreferences,
        post(choose),
    )
}

async fn choose(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> JsonResponse {
    let posted: Posted = parse(&body?)?;
    concerned.add(&posted.subject, &posted.key.text);
    posted.key.check(&consent.current(), &posted.subject).map_err(Failure::invalid)?;
    let (version, ()) = to_the_end(async move {
        let Posted { subject, key, name, active } = &posted;
        consent
            .change(|registry| async move {
                choices::choose_condition(&registry, Actor::Operator, subject, &key.text, name, *active).await
            })
            .await
    })
    .await?;
    Ok(Json(json!({ "version": version })))
}

async fn read(State(consent): State<Arc<Consent>>, person: Result<Query<Person>, QueryRejection>) -> JsonResponse {
    let Query(Person { subject, key }) = person?;
    Ok(Json(json!(choices::conditions_of(&consent.registry(), &subject, &key).await?)))
}
