//! HTTP: the admin API behind a bearer token, the console, and the public listener.

mod body;
mod consents;
mod console;
mod constraints;
mod failure;
mod key;
mod level;
mod mask_conditions;
mod metrics;
mod pages;
mod preferences;
mod public;
mod receipts;
mod row_masks;
mod status;
mod throttle;
mod wall;
mod webhooks;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use futures_util::future::BoxFuture;
use prometheus::proto::MetricFamily;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::net::TcpListener;

use self::failure::Failure;
use self::metrics::Requests;
use self::wall::WallWatch;
use crate::consent::{Consent, ConsentError};
use crate::sql::catalog::Catalog;

const MAX_BODY_BYTES: usize = 16 << 20;

/// What the wire proxy tells of its clients, and of the database as they meet it.
pub trait Traffic: Send + Sync {
    fn metrics(&self) -> Vec<MetricFamily>;

    /// The latest records of the access log, newest first.
    fn recent_access(&self) -> Vec<Box<RawValue>>;

    /// The catalog as it is now. `None` if the database cannot say.
    fn catalog(&self) -> BoxFuture<'_, Option<Arc<Catalog>>>;
}

/// Serves until the future is dropped.
pub async fn serve(
    listener: TcpListener,
    public_listener: Option<TcpListener>,
    consent: Arc<Consent>,
    traffic: Arc<dyn Traffic>,
) -> anyhow::Result<()> {
    let requests = Arc::new(Requests::new()?);
    let finish = |listener: &'static str, routes: Router<Arc<Consent>>| {
        routes
            .layer(middleware::map_response(pages::harden))
            .layer(middleware::from_fn_with_state((requests.clone(), listener), metrics::observe))
            .with_state(consent.clone())
    };
    let admin = finish("admin", routes(&consent, &traffic, &requests));
    let public = async {
        let Some(listener) = public_listener else { return std::future::pending().await };
        public::serve(listener, finish("public", public::routes(&consent)), &consent).await
    };
    tokio::select! {
        served = axum::serve(listener, admin.into_make_service_with_connect_info::<SocketAddr>()) => Ok(served?),
        never = public => match never {},
    }
}

fn routes(consent: &Arc<Consent>, traffic: &Arc<dyn Traffic>, requests: &Arc<Requests>) -> Router<Arc<Consent>> {
    let wall = WallWatch::new(traffic.clone());
    let with_token = Router::new()
        .route("/openapi.json", get(pages::description))
        .route("/filters", get(status::filters))
        .route("/reload", post(status::reload))
        .route("/preferences", get(preferences::read).post(preferences::set))
        .route("/export", get(preferences::export))
        .route("/refresh", post(consents::refresh))
        .route("/consents", get(consents::read).post(consents::record).delete(consents::erase))
        .route("/links", post(public::issue_link))
        .merge(console::routes(traffic.clone()))
        .merge(constraints::routes())
        .merge(mask_conditions::routes())
        .merge(metrics::routes(traffic.clone(), requests.clone(), wall.clone()))
        .merge(receipts::routes())
        .merge(row_masks::routes())
        .merge(wall::routes(wall));
    with_fallbacks(with_token)
        .layer(middleware::from_fn_with_state(consent.clone(), authorize))
        .merge(webhooks::routes(consent))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(Extension(requests.clone()))
        .route("/healthz", get(async || Json(json!({ "alive": true }))))
        .route("/readyz", get(status::ready))
        .merge(pages::console())
        .merge(receipts::public_routes())
}

fn with_fallbacks(routes: Router<Arc<Consent>>) -> Router<Arc<Consent>> {
    routes.fallback(async || Failure::no_route()).method_not_allowed_fallback(async |method: axum::http::Method| {
        let problem = format!("this route takes no {method}; the header `Allow` lists what it takes, such as POST");
        Failure::new(StatusCode::METHOD_NOT_ALLOWED, problem)
    })
}

async fn authorize(State(consent): State<Arc<Consent>>, request: Request, next: Next) -> Response {
    if bearer(request.headers()).is_some_and(|token| consent.current().policy.admin.token.matches(token)) {
        return next.run(request).await;
    }
    Failure::new(StatusCode::UNAUTHORIZED, "send admin.token as `Authorization: Bearer <token>`").into_response()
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
