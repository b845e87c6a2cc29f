//! `/webhooks/{platform}`: consent in the payloads of other platforms.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json};
use serde_json::{Value, json};

use super::act::Act;
use super::body::{Body, within_limits};
use super::caller::{Caller, Credential};
use super::consents::for_caller;
use super::deed::Concerned;
use super::guard::Routes;
use super::metrics::{Requests, Shortfall};
use super::{Failure, to_the_end};
use crate::consent::Consent;
use crate::consent::import::{self, ImportOptions, Platform};
use crate::policy::{ColumnName, Policy, Secret};

/// It ends the address, and covers all that comes before it.
const SIGNATURE: &str = "&signature=";

type Parameters = Result<Query<Vec<(String, String)>>, QueryRejection>;

/// What the address says about how to read the payload.
struct Settings {
    subject: String,
    options: ImportOptions,
}

pub fn routes() -> Routes {
    Routes::default().route("/webhooks/{platform}", Act::WebhookAddress, get(address)).route(
        "/webhooks/{platform}",
        Act::Webhook,
        post(receive),
    )
}

/// A platform that cannot send a header gets an address that opens this route with these settings, and nothing else.
/// It acts as the token that signed it, and so ends with that token or its scope.
pub fn signer(policy: &Policy, uri: &Uri) -> Option<Caller> {
    let (address, offered) = split_signature(uri);
    let offered = blake3::Hash::from_hex(offered?).ok()?;
    // Hashes are compared in constant time.
    let token = policy.admin.tokens.iter().find(|known| signature(&known.token, address) == offered)?;
    Some(Caller::holding(token, Credential::SignedAddress))
}

/// Gives the signed address. It also answers a platform that tries the address with a GET before it sends anything.
async fn address(
    State(consent): State<Arc<Consent>>,
    Path(platform): Path<String>,
    parameters: Parameters,
    caller: Caller,
    uri: Uri,
) -> Result<Json<Value>, Failure> {
    let (Credential::Token(token) | Credential::SignedAddress(token)) = &caller.credential else {
        let problem = "an address acts as the token that signs it, so ask with one of [[admin.tokens]]";
        return Err(Failure::new(StatusCode::FORBIDDEN, problem));
    };
    let settings = Settings::read(&consent.current().policy, &caller, &platform, parameters?.0)?;
    import::check_options(&consent.registry(), &settings.subject, &settings.options)?;
    let (address, _) = split_signature(&uri);
    let signature = signature(token, address);
    Ok(Json(json!({ "path": format!("{address}{SIGNATURE}{signature}") })))
}

async fn receive(
    State(consent): State<Arc<Consent>>,
    Extension(requests): Extension<Arc<Requests>>,
    Path(platform): Path<String>,
    caller: Caller,
    Extension(concerned): Extension<Concerned>,
    parameters: Parameters,
    body: Body,
) -> Result<Response, Failure> {
    // Inside the task, so that a shortfall is reported even if the sender has hung up.
    let work = async move {
        let outcome = record(&consent, &requests, &caller, &concerned, &platform, parameters, body).await;
        if outcome.as_ref().is_err_and(Failure::is_senders) {
            requests.report(Shortfall::Unreadable, 1);
        }
        Ok(outcome)
    };
    to_the_end(work).await?
}

async fn record(
    consent: &Consent,
    requests: &Requests,
    caller: &Caller,
    concerned: &Concerned,
    platform: &str,
    parameters: Parameters,
    body: Body,
) -> Result<Response, Failure> {
    let Settings { subject, options } = &Settings::read(&consent.current().policy, caller, platform, parameters?.0)?;
    let body = body?;
    let body = within_limits(&body)?;
    let change = consent.change(|registry| async move {
        import::receive(&registry, subject, body, options).await.map(|delivery| (delivery.recorded.version, delivery))
    });
    let (_, delivery) = change.await?;
    concerned.add_all(&delivery.people);
    let mut reply = for_caller(json!(delivery.recorded), caller);
    reply["readings"] = json!(delivery.readings);
    reply["unmatched_grants"] = delivery.unmatched_grants.into();
    reply["unmatched_refusals"] = delivery.unmatched_refusals.into();
    requests.report(Shortfall::Unmatched, delivery.unmatched_refusals);
    reply["error"] = match delivery.fault {
        Some(fault) => {
            requests.report(Shortfall::Unreadable, 1);
            format!("{fault}. The refusals that were understood are recorded, and no grants").into()
        }
        None if delivery.unmatched_refusals > 0 => {
            "some refusals match nobody, or several people; the rest of the payload is recorded".into()
        }
        None => match delivery.reason {
            Some(reason) => format!("the rest of the payload is recorded, but {reason}").into(),
            None => return Ok(Json(reply).into_response()),
        },
    };
    Ok((StatusCode::UNPROCESSABLE_ENTITY, Json(reply)).into_response())
}

impl Settings {
    fn read(
        policy: &Policy,
        caller: &Caller,
        platform: &str,
        parameters: Vec<(String, String)>,
    ) -> Result<Self, Failure> {
        let Some(known) = Platform::named(platform) else {
            let problem = format!("there is no such platform; write one of {}", Platform::names().join(", "));
            return Err(Failure::new(StatusCode::NOT_FOUND, problem));
        };
        let mut options = ImportOptions { platform: Some(known), source: Some(platform.into()), ..Default::default() };
        let mut subject = None;
        let mut matched = None;
        for (name, value) in parameters {
            let pair = |halves: Option<(&str, &str)>| {
                let halves = halves.ok_or_else(|| Failure::invalid(format!("{name}: the = is missing")))?;
                Ok::<_, Failure>((halves.0.to_owned(), halves.1.to_owned()))
            };
            match name.as_str() {
                "subject" => subject = Some(value),
                "match" => matched = Some(value),
                "purpose" => options.purpose = Some(value),
                "column" => options.columns.push(pair(value.split_once('='))?),
                "rename" => options.renames.push(pair(value.rsplit_once('='))?),
                "ignore" => options.ignored.push(value),
                "yes" => options.yes.push(value),
                "no" => options.no.push(value),
                "signature" => {}
                _ => return Err(Failure::invalid(format!("there is no parameter {name:?}"))),
            }
        }
        // A platform's own ids look like keys, so the operator says which column its people are found by.
        let (subject, matched) =
            subject.zip(matched).ok_or_else(|| Failure::invalid("the address needs `subject` and `match`"))?;
        if !lists_key_columns(policy, &subject, &matched) {
            let column = ColumnName::try_from(matched).map_err(Failure::invalid)?;
            caller.check_match(policy, &subject, &column)?;
            options.match_column = Some(column);
        }
        Ok(Self { subject, options })
    }
}

/// Whether `list` names all the columns of a key of several, as in `tenant_id,id`.
fn lists_key_columns(policy: &Policy, subject: &str, list: &str) -> bool {
    let Some(id) = policy.subject_id(subject) else { return false };
    let listed: Result<Vec<_>, _> = list.split(',').map(|name| ColumnName::try_from(name.trim().to_owned())).collect();
    listed.is_ok_and(|listed| listed.len() > 1 && listed == *policy.subjects[id.0].key)
}

fn split_signature(uri: &Uri) -> (&str, Option<&str>) {
    let whole = uri.path_and_query().map_or("", |target| target.as_str());
    whole.split_once(SIGNATURE).map_or((whole, None), |(address, signature)| (address, Some(signature)))
}

fn signature(token: &Secret, address: &str) -> blake3::Hash {
    blake3::keyed_hash(&blake3::derive_key("pgconsent webhook v1", token.expose().as_bytes()), address.as_bytes())
}
