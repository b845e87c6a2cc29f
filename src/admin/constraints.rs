//! `/constraints`.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::routing::{delete, get, post};
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::json;

use super::act::Act;
use super::body::{Body, parse_list};
use super::consents::JsonResponse;
use super::deed::Concerned;
use super::guard::Routes;
use super::key::GivenKey;
use super::{Failure, to_the_end};
use crate::consent::change::Actor;
use crate::consent::choices::{self, ConstraintRequest};
use crate::consent::{Consent, Snapshot};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with name and key, or with never")]
struct Posted {
    name: Option<String>,
    key: Option<GivenKey>,
    never: Option<String>,
    active: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Whose {
    subject: Option<String>,
    key: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Which {
    shape: i32,
}

pub fn routes() -> Routes {
    Routes::default()
        .route("/constraints", Act::Look, get(read))
        .route("/constraints", Act::ChangePreferences, post(set))
        .route("/constraints", Act::ChangePreferences, delete(drop_shape))
}

async fn set(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> JsonResponse {
    let posted = parse_list::<Posted>(&body?)?;
    if let Some(index) = posted.iter().position(|posted| posted.request().is_none()) {
        return Err(Failure::invalid(format!("constraint {index}: give either `name` and `key`, or `never`")));
    }
    let snapshot = consent.current();
    for (index, posted) in posted.iter().enumerate() {
        if let Some((subject, key)) = posted.person(&snapshot) {
            key.check(&snapshot, subject)
                .map_err(|problem| Failure::invalid(format!("constraint {index}: {problem}")))?;
            concerned.add(subject, &key.text);
        }
    }
    let (version, changed) = to_the_end(async move {
        let requests: &Vec<_> = &posted.iter().filter_map(Posted::request).collect();
        consent
            .change(|registry| async move { choices::set_constraints(&registry, Actor::Operator, requests).await })
            .await
    })
    .await?;
    Ok(Json(json!({ "version": version, "changed": changed })))
}

async fn read(State(consent): State<Arc<Consent>>, whose: Result<Query<Whose>, QueryRejection>) -> JsonResponse {
    match whose?.0 {
        Whose { subject: None, key: None } => Ok(Json(choices::constraints(&consent.registry()).await?)),
        Whose { subject: Some(subject), key: Some(key) } => {
            Ok(Json(json!({ "constraints": choices::constraints_of(&consent.registry(), &subject, &key).await? })))
        }
        Whose { .. } => Err(Failure::invalid("give both `subject` and `key`, or neither")),
    }
}

async fn drop_shape(State(consent): State<Arc<Consent>>, which: Result<Query<Which>, QueryRejection>) -> JsonResponse {
    let Query(Which { shape }) = which?;
    let (version, changed) = to_the_end(async move {
        consent.change(|registry| async move { choices::drop_shape(&registry, shape).await }).await
    })
    .await?;
    Ok(Json(json!({ "version": version, "changed": changed })))
}

impl Posted {
    fn person<'a>(&'a self, snapshot: &'a Snapshot) -> Option<(&'a str, &'a GivenKey)> {
        let named = snapshot.policy.constraints.iter().find(|named| Some(&named.name) == self.name.as_ref());
        named?.subject.as_deref().zip(self.key.as_ref())
    }

    fn request(&self) -> Option<(ConstraintRequest<'_>, bool)> {
        let request = match (&self.name, &self.key, &self.never) {
            (Some(name), Some(key), None) => ConstraintRequest::Named { name, key: &key.text },
            (None, None, Some(never)) => ConstraintRequest::Free(never),
            _ => return None,
        };
        Some((request, self.active.unwrap_or(true)))
    }
}
