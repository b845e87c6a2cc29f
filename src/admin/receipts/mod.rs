//! `/receipts` and `/subject-keys`, and the status provider.

mod address;
mod data;
mod provider;

use std::sync::Arc;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Extension, Json};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;

pub use self::provider::public_routes;
use super::act::Act;
use super::body::{Body, parse, within_limits};
use super::consents::{JsonResponse, Person};
use super::deed::Concerned;
use super::guard::Routes;
use super::key::GivenKey;
use super::{Failure, to_the_end};
use crate::consent::{Consent, Registry, receipts};
use crate::policy::receipts::Receipts;
use crate::receipt::{Bytes32, PublicKey, Receipt, ReceiptError, SigningKey, x509};

type Id = Result<Path<String>, PathRejection>;
type Parameters<T> = Result<Query<T>, QueryRejection>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with subject, key and public_key")]
struct Registration {
    subject: String,
    key: GivenKey,
    public_key: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Page {
    before: Option<Timestamp>,
}

pub fn routes() -> Routes {
    Routes::default()
        .route("/receipts", Act::Look, get(list))
        .route("/receipts", Act::AcceptReceipt, post(accept))
        .route("/receipts/{id}/checks", Act::Look, get(checks))
        .route("/receipts/{id}/certificate", Act::Look, get(certificate))
        .route("/data-receipts", Act::DataReceipt, post(data::sign))
        .route("/subject-keys", Act::SetSubjectKey, put(register).delete(unregister))
}

async fn list(State(consent): State<Arc<Consent>>, person: Parameters<Person>) -> JsonResponse {
    let registry = signing_registry(&consent)?;
    let Query(Person { subject, key }) = person?;
    registry.ledger_subject(&subject)?;
    Ok(Json(json!({ "receipts": receipts::list(&registry, &subject, &key, None).await? })))
}

async fn accept(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> JsonResponse {
    signing_registry(&consent)?;
    let receipt = Receipt::decode(within_limits(&body?)?)?;
    add_person_of(&receipt, &concerned);
    let (_, outcome) = to_the_end(async move {
        let receipt = &receipt;
        let accept = |registry: Arc<Registry>| async move {
            receipts::accept(&registry, receipt).await.map(|done| (done.version, done))
        };
        consent.change(accept).await
    })
    .await?;
    Ok(Json(json!(outcome)))
}

async fn checks(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    id: Id,
    page: Parameters<Page>,
) -> JsonResponse {
    let registry = signing_registry(&consent)?;
    let id = filed(&registry, id, &concerned).await?.id();
    Ok(Json(json!({ "checks": receipts::checks(&registry, id, page?.before).await? })))
}

async fn certificate(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    id: Id,
) -> Result<Response, Failure> {
    let registry = signing_registry(&consent)?;
    let receipt = filed(&registry, id, &concerned).await?;
    let provider = receipt.header().provider.as_ref();
    let provider = provider.ok_or_else(|| Failure::new(StatusCode::CONFLICT, "only its signer can certify it"))?;
    Ok(pem(x509::certificate(&receipt, issuer(registry.receipt_settings()?, Some(provider.key))?)?))
}

async fn register(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> JsonResponse {
    let registry = signing_registry(&consent)?;
    let Registration { subject, key, public_key } = parse(&body?)?;
    concerned.add(&subject, &key.text);
    key.check(&consent.current(), &subject).map_err(Failure::invalid)?;
    let [signer] = PublicKey::from_pem(public_key.as_bytes())?[..] else {
        return Err(Failure::invalid("`public_key` must hold one key"));
    };
    receipts::set_subject_key(&registry, &subject, &key.text, signer).await?;
    Ok(Json(json!({ "signer": signer })))
}

async fn unregister(State(consent): State<Arc<Consent>>, person: Parameters<Person>) -> JsonResponse {
    let registry = signing_registry(&consent)?;
    let Query(Person { subject, key }) = person?;
    Ok(Json(json!({ "removed": receipts::remove_subject_key(&registry, &subject, &key).await? })))
}

/// Without `[receipts]`, none of these routes exists.
fn signing_registry(consent: &Consent) -> Result<Arc<Registry>, Failure> {
    let registry = consent.registry();
    registry.receipt_settings().map_err(|cause| Failure::new(StatusCode::NOT_FOUND, cause))?;
    Ok(registry)
}

fn receipt_id(id: Id) -> Result<Bytes32, Failure> {
    let Path(id) = id.map_err(|rejection| Failure::invalid(rejection.body_text()))?;
    id.parse().map_err(|problem| Failure::invalid(format!("the receipt's id: {problem}")))
}

async fn filed(registry: &Registry, id: Id, concerned: &Concerned) -> Result<Receipt, Failure> {
    let receipt = receipts::stored(registry, receipt_id(id)?).await?;
    let receipt = receipt.ok_or_else(|| Failure::new(StatusCode::NOT_FOUND, "there is no such receipt"))?;
    add_person_of(&receipt, concerned);
    Ok(receipt)
}

fn add_person_of(receipt: &Receipt, concerned: &Concerned) {
    if let Some((subject, key)) = receipts::person_of(receipt) {
        concerned.add(subject, key);
    }
}

/// In X.509 no key can stand in for another.
fn issuer(settings: &Receipts, key: Option<PublicKey>) -> Result<&SigningKey, Failure> {
    let key = key.map_or(Some(&settings.key), |key| settings.private_key(key));
    key.ok_or_else(|| Failure::new(StatusCode::CONFLICT, "this provider does not hold that key"))
}

fn pem(text: String) -> Response {
    ([(header::CONTENT_TYPE, "application/x-pem-file")], text).into_response()
}

impl From<ReceiptError> for Failure {
    fn from(error: ReceiptError) -> Self {
        Self::invalid(error)
    }
}
