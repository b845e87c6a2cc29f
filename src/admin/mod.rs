//! HTTP: the admin API behind tokens with scopes, the console, and the public listener.
//!
//! Invariant: a route that takes a token is added through `guard` alone. There it names its `act`, which settles the scope
//! that a `caller` needs, and how the request is recorded.

mod act;
mod body;
mod caller;
mod consents;
mod console;
mod constraints;
mod deed;
mod failure;
mod guard;
mod key;
mod level;
mod listener;
mod mask_conditions;
mod metrics;
mod pages;
mod preferences;
mod public;
mod receipts;
mod records;
mod row_masks;
mod sign_in;
mod status;
mod throttle;
mod wall;
mod webhooks;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, FromRequestParts};
use axum::http::{HeaderMap, StatusCode, header};
use axum::routing::{delete, get, post};
use axum::serve::ListenerExt;
use axum::{Extension, Json, Router, middleware};
use futures_util::future::BoxFuture;
use prometheus::proto::MetricFamily;
use serde_json::json;
use serde_json::value::RawValue;

use self::act::Act;
use self::failure::Failure;
use self::guard::Routes;
pub use self::listener::Listener;
use self::metrics::Requests;
use self::wall::WallWatch;
use crate::consent::{Consent, ConsentError};
use crate::identity::oidc::Provider;
use crate::records::Recorder;
use crate::sql::catalog::Catalog;

const MAX_BODY_BYTES: usize = 16 << 20;

/// What the wire proxy tells of its clients, and of the database as they meet it.
pub trait Traffic: Send + Sync {
    fn metrics(&self) -> Vec<MetricFamily>;

    /// The latest records of the access log, newest first.
    fn recent_access(&self) -> Vec<Box<RawValue>>;

    /// The latest causes for which statements were refused, newest first.
    fn recent_refusals(&self) -> serde_json::Value;

    /// The catalog as it is now. `None` if the database cannot say.
    fn catalog(&self) -> BoxFuture<'_, Option<Arc<Catalog>>>;
}

/// Serves until the future is dropped.
pub async fn serve(
    listener: Listener,
    public_listener: Option<Listener>,
    consent: Arc<Consent>,
    traffic: Arc<dyn Traffic>,
    recorder: Arc<Recorder>,
) -> anyhow::Result<()> {
    let requests = Arc::new(Requests::new()?);
    let finish = |listener: &'static str, routes: Router<Arc<Consent>>| {
        routes
            .layer(middleware::map_response(pages::harden))
            .layer(middleware::from_fn_with_state((requests.clone(), listener), metrics::observe))
            .with_state(consent.clone())
    };
    let admin = finish("admin", routes(&consent, &traffic, &requests, &recorder));
    let public = async {
        let Some(listener) = public_listener else { return std::future::pending().await };
        public::serve(listener, finish("public", public::routes(&consent, &recorder)), &consent).await
    };
    // Only through this does axum tell handlers the address of a peer of a listener that is not its own.
    let listener = listener.tap_io(|_| {});
    tokio::select! {
        served = axum::serve(listener, admin.into_make_service_with_connect_info::<SocketAddr>()) => Ok(served?),
        never = public => match never {},
    }
}

fn routes(
    consent: &Arc<Consent>,
    traffic: &Arc<dyn Traffic>,
    requests: &Arc<Requests>,
    recorder: &Arc<Recorder>,
) -> Router<Arc<Consent>> {
    let wall = WallWatch::new(traffic.clone());
    let guarded = Routes::default()
        .route("/caller", Act::Identify, get(caller::describe))
        .route("/openapi.json", Act::Monitor, get(pages::description))
        .route("/filters", Act::Monitor, get(status::filters))
        .route("/reload", Act::Reload, post(status::reload))
        .route("/preferences", Act::Look, get(preferences::read))
        .route("/preferences", Act::ChangePreferences, post(preferences::set))
        .route("/export", Act::Export, get(preferences::export))
        .route("/refresh", Act::Refresh, post(consents::refresh))
        .route("/consents", Act::Look, get(consents::read))
        .route("/consents", Act::RecordConsent, post(consents::record))
        .route("/consents", Act::Erase, delete(consents::erase))
        .route("/links", Act::Link, post(public::issue_link))
        .merge(console::routes())
        .merge(constraints::routes())
        .merge(mask_conditions::routes())
        .merge(metrics::routes(traffic.clone(), requests.clone(), recorder.clone(), wall.clone()))
        .merge(receipts::routes())
        .merge(records::routes(consent.clone(), traffic.clone(), recorder.clone()))
        .merge(row_masks::routes())
        .merge(wall::routes(wall))
        .merge(webhooks::routes());
    guarded
        .into_router(consent.clone(), recorder.clone())
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(Extension(requests.clone()))
        .merge(open_routes())
        .layer(Extension(Arc::new(Provider::default())))
}

/// These need no token.
fn open_routes() -> Router<Arc<Consent>> {
    Router::new()
        .route("/healthz", get(async || Json(json!({ "alive": true }))))
        .route("/readyz", get(status::ready))
        .merge(pages::console())
        .merge(sign_in::routes())
        .merge(receipts::public_routes())
}

/// A request that gives no `Asker` gets that failure instead.
fn with_fallbacks<Asker>(routes: Router<Arc<Consent>>) -> Router<Arc<Consent>>
where
    Asker: FromRequestParts<Arc<Consent>> + Send + 'static,
{
    let wrong_method = |_: Asker, method: axum::http::Method| async move {
        let problem = format!("this route takes no {method}; the header `Allow` lists what it takes, such as POST");
        Failure::new(StatusCode::METHOD_NOT_ALLOWED, problem)
    };
    routes.fallback(|_: Asker| async { Failure::no_route() }).method_not_allowed_fallback(wrong_method)
}

fn bearer(headers: &HeaderMap) -> Option<&[u8]> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.as_bytes().split_at_checked(7)?;
    scheme.eq_ignore_ascii_case(b"Bearer ").then_some(token)
}

/// Runs `work` even if the caller hangs up, so that it never stops between its commit and what follows.
async fn to_the_end<T: Send + 'static>(
    work: impl Future<Output = Result<T, ConsentError>> + Send + 'static,
) -> Result<T, Failure> {
    let ended = tokio::spawn(work).await;
    Ok(ended.map_err(|_| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "the request was cut off"))??)
}
