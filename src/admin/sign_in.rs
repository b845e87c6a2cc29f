//! The two routes by which the console signs a person in through the OIDC provider. They need no token.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{ConnectInfo, DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Failure;
use super::body::{self, Body};
use super::caller::Caller;
use super::throttle::Throttle;
use crate::consent::Consent;
use crate::identity::oidc::{Provider, SignIn};

const MAX_BODY_BYTES: usize = 16 << 10;
/// For each address, since each makes the proxy ask the provider.
const RETURNS_A_MINUTE: u32 = 60;

/// What the browser came back with, and what its page had kept.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Return {
    code: String,
    verifier: String,
}

pub fn routes() -> Router<Arc<Consent>> {
    Router::new()
        .route("/sign-in", get(begin).post(finish))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(Extension(Arc::new(Throttle::<IpAddr>::new(Instant::now()))))
}

async fn begin(
    State(consent): State<Arc<Consent>>,
    Extension(provider): Extension<Arc<Provider>>,
) -> Result<Json<Value>, Failure> {
    let policy = consent.current().policy.clone();
    let departure = match SignIn::new(&provider, &policy.logins) {
        Some(sign_in) => Some(sign_in.begin().await.map_err(provider_failed)?),
        None => None,
    };
    Ok(Json(json!({ "provider": departure })))
}

async fn finish(
    State(consent): State<Arc<Consent>>,
    Extension(provider): Extension<Arc<Provider>>,
    Extension(throttle): Extension<Arc<Throttle<IpAddr>>>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    request: Body,
) -> Result<Response, Failure> {
    let Return { code, verifier } = body::parse(&request?)?;
    let policy = consent.current().policy.clone();
    let not_offered = || Failure::new(StatusCode::CONFLICT, "the configuration has no [logins.oidc.console]");
    let sign_in = SignIn::new(&provider, &policy.logins).ok_or_else(not_offered)?;
    if let Err(wait) = throttle.admit(peer.ip(), RETURNS_A_MINUTE, Instant::now()) {
        return Ok(wait.into_response());
    }
    let (token, holder) = sign_in.finish(&code, &verifier).await.map_err(|denial| provider_failed(denial.into()))?;
    let Caller { name, scopes, .. } = Caller::signed_in(sign_in.console, holder);
    if scopes.is_empty() {
        return Err(Failure::new(StatusCode::FORBIDDEN, format!("none of the groups of {name:?} has any scope")));
    }
    Ok(Json(json!({ "token": token })).into_response())
}

pub fn provider_failed(cause: anyhow::Error) -> Failure {
    tracing::warn!("a sign-in through the OIDC provider failed: {cause:#}");
    let problem = "the provider cannot be reached, or did not confirm the sign-in; the proxy's log has the cause";
    Failure::new(StatusCode::SERVICE_UNAVAILABLE, problem)
}
