//! `/data-receipts`.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::Deserialize;

use super::signing_registry;
use crate::admin::Failure;
use crate::admin::body::{Body, parse};
use crate::admin::deed::Concerned;
use crate::admin::key::GivenKey;
use crate::consent::Consent;
use crate::consent::receipts::{self, DataRequest};
use crate::policy::QualifiedName;
use crate::receipt::Receipt;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with subject, key, purpose, processor and optionally tables")]
struct Posted {
    subject: String,
    key: GivenKey,
    purpose: String,
    processor: String,
    tables: Option<Vec<QualifiedName>>,
}

pub async fn sign(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> Result<Json<Receipt>, Failure> {
    let registry = signing_registry(&consent)?;
    let Posted { subject, key, purpose, processor, tables } = &parse(&body?)?;
    concerned.add(subject, &key.text);
    key.check(&consent.current(), subject).map_err(Failure::invalid)?;
    // While a session would be refused, so is this.
    let ready = consent.fresh().await.and_then(|_| consent.readiness());
    ready.map_err(|cause| Failure::new(StatusCode::SERVICE_UNAVAILABLE, cause))?;
    let request = DataRequest { subject, key: &key.text, purpose, processor, tables: tables.as_deref() };
    let nothing = || Failure::new(StatusCode::NOT_FOUND, "this processor is shown nothing of this person by a grant");
    Ok(Json(receipts::sign_data(&registry, &request).await?.ok_or_else(nothing)?))
}
