//! The files that are served from the binary, and the headers that confine them.

use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::http::{HeaderName, HeaderValue, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{MethodRouter, get};

use super::Failure;
use crate::consent::Consent;

/// No inline code, nothing from elsewhere, no frames; and with Trusted Types, no way to turn a string into markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const HEADERS: [(HeaderName, &str); 5] = [
    (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
    (header::CACHE_CONTROL, "no-store"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (HeaderName::from_static("cross-origin-opener-policy"), "same-origin"),
];

type Files = &'static [(&'static str, &'static str)];

macro_rules! files {
    ($($folder:literal / $name:literal),* $(,)?) => { &[$(($name, include_str!(concat!($folder, "/", $name)))),*] };
}

const SHARED: Files = files![
    "shared" / "base.css",
    "shared" / "icon.svg",
    "shared" / "api.js",
    "shared" / "dom.js",
    "shared" / "format.js",
    "shared" / "masks.js",
    "shared" / "receipts.js",
    "shared" / "topics.js",
];
const CONSOLE: Files = files![
    "console" / "console.css",
    "console" / "main.js",
    "console" / "access.js",
    "console" / "caller.js",
    "console" / "chart.js",
    "console" / "controls.js",
    "console" / "derived.js",
    "console" / "people.js",
    "console" / "provider.js",
    "console" / "person-data.js",
    "console" / "purposes.js",
    "console" / "query.js",
    "console" / "records.js",
    "console" / "refusals.js",
    "console" / "sql-layout.js",
    "console" / "standing.js",
    "console" / "trade-off.js",
    "console" / "wall.js",
];
const CHOICES: Files = files![
    "choices" / "choices.css",
    "choices" / "main.js",
    "choices" / "names.js",
    "choices" / "purposes.js",
    "choices" / "sections.js",
    "choices" / "toggle.js"
];

/// The files hold no data, so they need no token.
pub fn console() -> Router<Arc<Consent>> {
    Router::new()
        .route("/console", get(async || Html(include_str!("console/index.html"))))
        .route("/assets/{folder}/{name}", assets("console", CONSOLE))
}

pub fn preference_page() -> Router<Arc<Consent>> {
    Router::new()
        .route("/choices", get(async || Html(include_str!("choices/index.html"))))
        .route("/assets/{folder}/{name}", assets("choices", CHOICES))
}

pub async fn description() -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], include_str!("../openapi.json"))
}

pub async fn harden(mut response: Response) -> Response {
    for (name, value) in HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

fn assets(page: &'static str, own: Files) -> MethodRouter<Arc<Consent>> {
    get(async move |Path((folder, name)): Path<(String, String)>| {
        let (_, files) = [(page, own), ("shared", SHARED)].into_iter().find(|(known, _)| *known == folder).unzip();
        let (_, text) = files.into_iter().flatten().find(|(known, _)| *known == name).ok_or_else(Failure::no_route)?;
        let media_type = match name.rsplit('.').next() {
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        };
        Ok::<_, Failure>(([(header::CONTENT_TYPE, media_type)], *text))
    })
}
