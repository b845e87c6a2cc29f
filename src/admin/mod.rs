//! The admin API: JSON over HTTP, behind a bearer token.

mod consents;
mod constraints;
mod failure;
mod preferences;
mod receipts;
mod row_masks;
mod status;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use self::failure::Failure;
use crate::consent::{Consent, ConsentError};

const MAX_BODY_BYTES: usize = 16 << 20;

/// Serves until the future is dropped. `extra_metrics` appends Prometheus text to `/metrics`.
pub async fn serve(
    listener: TcpListener,
    consent: Arc<Consent>,
    extra_metrics: impl Fn(&mut String) + Send + Sync + 'static,
) -> std::io::Result<()> {
    let extra_metrics = Arc::new(extra_metrics);
    let metrics = async move |State(consent): State<Arc<Consent>>| {
        let mut text = status::metrics(&consent);
        extra_metrics(&mut text);
        ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
    };
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/filters", get(status::filters))
        .route("/reload", post(reload))
        .route("/preferences", get(preferences::read).post(preferences::set))
        .route("/export", get(preferences::export))
        .route("/refresh", post(consents::refresh))
        .route("/consents", get(consents::read).post(consents::record).delete(consents::erase))
        .merge(constraints::routes())
        .merge(receipts::routes())
        .merge(row_masks::routes())
        .fallback(async || Failure::new(StatusCode::NOT_FOUND, "there is no such route"))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::from_fn_with_state(consent.clone(), authorize))
        .route("/healthz", get(async || Json(json!({ "alive": true }))))
        .route("/readyz", get(status::ready))
        .merge(receipts::public_routes())
        .with_state(consent);
    axum::serve(listener, routes.into_make_service_with_connect_info::<SocketAddr>()).await
}

/// Serves what needs no token, until the future is dropped.
pub async fn serve_public(listener: TcpListener, consent: Arc<Consent>) -> std::io::Result<()> {
    let routes = receipts::public_routes()
        .fallback(async || Failure::new(StatusCode::NOT_FOUND, "there is no such route"))
        .with_state(consent);
    axum::serve(listener, routes.into_make_service_with_connect_info::<SocketAddr>()).await
}

async fn authorize(State(consent): State<Arc<Consent>>, request: Request, next: Next) -> Response {
    let offered = request.headers().get(header::AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked(7));
    let is_bearer = |scheme: &[u8]| scheme.eq_ignore_ascii_case(b"Bearer ");
    if !offered.is_some_and(|(scheme, token)| is_bearer(scheme) && consent.current().policy.admin.token.matches(token))
    {
        let failure = Failure::new(StatusCode::UNAUTHORIZED, "send admin.token as `Authorization: Bearer <token>`");
        return ([(header::WWW_AUTHENTICATE, "Bearer")], failure).into_response();
    }
    let mut response = next.run(request).await;
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

async fn reload(State(consent): State<Arc<Consent>>) -> Result<Json<Value>, Failure> {
    let version = to_the_end(async move { consent.reload().await }).await;
    match &version {
        Ok(version) => tracing::info!(version, "reloaded"),
        Err(failure) => tracing::warn!("the reload failed: {failure}"),
    }
    Ok(Json(json!({ "version": version? })))
}

/// Runs `work` even if the caller hangs up, so that it never stops between its commit and what follows.
async fn to_the_end<T: Send + 'static>(
    work: impl Future<Output = Result<T, ConsentError>> + Send + 'static,
) -> Result<T, Failure> {
    let ended = tokio::spawn(work).await;
    Ok(ended.map_err(|_| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "the request was cut off"))??)
}
