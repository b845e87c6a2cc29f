//! One request on its way into the records: who asked for what, and about whom.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::{Query, Request};
use axum::http::{StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use super::Failure;
use super::act::Act;
use crate::records::{Outcome, Recorder};
use crate::store::records::Facts;

pub struct Deed {
    pub act: Act,
    pub who: Option<String>,
    pub via: &'static str,
    pub address: Option<IpAddr>,
    pub concerned: Concerned,
}

/// The kinds and the keys of the people whom a request is about. A handler adds those that the body names.
#[derive(Clone, Default)]
pub struct Concerned(Arc<Mutex<Vec<(String, String)>>>);

#[derive(Deserialize)]
struct Named {
    subject: String,
    key: String,
}

impl Deed {
    /// Runs the handler in a task of its own, so that a caller who hangs up is recorded all the same.
    pub async fn run(self, recorder: Arc<Recorder>, mut request: Request, next: Next) -> Response {
        request.extensions_mut().insert(self.concerned.clone());
        let handled = tokio::spawn(async move {
            let _under_way = recorder.begin_act().await;
            let response = next.run(request).await;
            let outcome = self.act.outcome(response.status());
            self.record(&recorder, outcome);
            response
        });
        let cut_off = |_| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "the request was cut off").into_response();
        handled.await.unwrap_or_else(cut_off)
    }

    pub fn record(self, recorder: &Recorder, outcome: Outcome) {
        let facts = Facts {
            act: self.act.name().into(),
            who: self.who,
            via: self.via.into(),
            address: self.address.map(|address| address.to_canonical().to_string()),
            outcome: outcome.name().into(),
            ..Facts::default()
        };
        recorder.act(facts, &self.concerned.0.lock().unwrap_or_else(PoisonError::into_inner));
    }
}

impl Concerned {
    pub fn add(&self, subject: &str, key: &str) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push((subject.into(), key.into()));
    }

    pub fn add_all(&self, people: &[(String, String)]) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).extend_from_slice(people);
    }

    /// The person of the parameters `subject` and `key`, if there are both.
    pub fn add_named_in(&self, uri: &Uri) {
        if let Ok(Query(Named { subject, key })) = Query::try_from_uri(uri) {
            self.add(&subject, &key);
        }
    }
}
