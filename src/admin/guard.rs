//! The routes of the admin listener. Each names its [`Act`], and so is held to a scope and recorded.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{ConnectInfo, Request, State};
use axum::http::{Method, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::MethodRouter;
use axum::{Extension, Router};

use super::act::Act;
use super::caller::Caller;
use super::deed::{Concerned, Deed};
use super::throttle::Throttle;
use super::{Failure, webhooks, with_fallbacks};
use crate::consent::Consent;
use crate::identity::oidc::Provider;
use crate::records::{Outcome, Recorder};

/// Of each caller, and of all strangers together. Refusals cost nothing, and must not crowd other records out.
const REFUSALS_A_MINUTE: u32 = 60;

/// It hides its router, so a route cannot be added without an act.
#[derive(Default)]
pub struct Routes(Router<Arc<Consent>>);

struct Guard {
    consent: Arc<Consent>,
    recorder: Arc<Recorder>,
    refusals: Throttle<Option<String>>,
}

impl Routes {
    pub fn route(self, path: &str, act: Act, handler: MethodRouter<Arc<Consent>>) -> Self {
        Self(Router::route(self.0, path, handler.route_layer(middleware::from_fn_with_state(act, admit))))
    }

    pub fn merge(self, other: Self) -> Self {
        Self(self.0.merge(other.0))
    }

    /// Only a caller learns which routes do not exist.
    pub fn into_router(self, consent: Arc<Consent>, recorder: Arc<Recorder>) -> Router<Arc<Consent>> {
        let guard = Guard { consent, recorder, refusals: Throttle::new(Instant::now()) };
        with_fallbacks::<Caller>(self.0).layer(Extension(Arc::new(guard)))
    }
}

impl Guard {
    fn record_refusal(&self, deed: Deed) {
        if self.refusals.admit(deed.who.clone(), REFUSALS_A_MINUTE, Instant::now()).is_ok() {
            deed.record(&self.recorder, Outcome::Refused);
        }
    }
}

async fn admit(
    State(act): State<Act>,
    Extension(guard): Extension<Arc<Guard>>,
    Extension(provider): Extension<Arc<Provider>>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    mut request: Request,
    next: Next,
) -> Response {
    let policy = guard.consent.current().policy.clone();
    let mut deed = Deed { act, who: None, via: "token", address: Some(peer.ip()), concerned: Concerned::default() };
    let signer = if act.takes_signed_address() { webhooks::signer(&policy, request.uri()) } else { None };
    let headers = request.headers();
    let known = match signer {
        Some(signer) => Ok(signer),
        None => Caller::authenticate(&policy, &provider, headers).await,
    };
    let caller = match known {
        Ok(caller) => caller,
        Err(failure) => {
            guard.record_refusal(deed);
            return failure.into_response();
        }
    };
    deed.who = Some(caller.name.clone());
    deed.via = caller.credential.name();
    // A POST names its people in its body.
    if request.method() != Method::POST {
        deed.concerned.add_named_in(request.uri());
    }
    if !act.is_open_to(&caller.scopes) {
        guard.record_refusal(deed);
        return outside_scopes(act, &caller).into_response();
    }
    request.extensions_mut().insert(caller);
    if act.is_routine() { next.run(request).await } else { deed.run(guard.recorder.clone(), request, next).await }
}

fn outside_scopes(act: Act, Caller { name, .. }: &Caller) -> Failure {
    let needed: Vec<_> = act.scopes().iter().map(|scope| format!("{:?}", scope.name())).collect();
    Failure::new(StatusCode::FORBIDDEN, format!("this needs the scope {}, which {name:?} lacks", needed.join(" or ")))
}
