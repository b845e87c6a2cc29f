//! `/readyz`, `/filters` and `/reload`.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde_json::{Value, json};

use super::{Failure, to_the_end};
use crate::consent::{Consent, LiveSubject, Snapshot};
use crate::policy::SubjectId;
use crate::sql::Form;

pub async fn ready(State(consent): State<Arc<Consent>>) -> Result<Json<Value>, Failure> {
    consent.readiness().map_err(|cause| Failure::new(StatusCode::SERVICE_UNAVAILABLE, cause))?;
    Ok(Json(json!({ "ready": true })))
}

pub async fn filters(State(consent): State<Arc<Consent>>) -> Json<Value> {
    let snapshot = consent.current();
    let mut filters = Vec::new();
    for LiveSubject { stored, changes, .. } in loaded(&snapshot) {
        for filter in &stored.filters {
            let mut entry = json!({
                "subject": stored.name,
                "purpose": filter.purpose,
                "version": stored.encoded,
                "subjects": stored.key_count,
                "size": filter.bytes,
                "coverage_size": stored.coverage_bytes,
                "changes": changes,
                "form": match filter.published.form {
                    Form::Bitmap { .. } => "bitmap",
                    Form::Keys(_) => "keys",
                },
                "read_at": stored.read_at,
            });
            for (key, value) in filter.mechanism.as_object().into_iter().flatten() {
                entry[key] = value.clone();
            }
            filters.push(entry);
        }
    }
    Json(json!({ "version": snapshot.version, "filters": filters }))
}

pub async fn reload(State(consent): State<Arc<Consent>>) -> Result<Json<Value>, Failure> {
    let version = to_the_end(async move { consent.reload().await }).await;
    match &version {
        Ok(version) => tracing::info!(version, "reloaded"),
        Err(failure) => tracing::warn!("the reload failed: {failure}"),
    }
    Ok(Json(json!({ "version": version? })))
}

pub fn loaded(snapshot: &Snapshot) -> impl Iterator<Item = &LiveSubject> {
    (0..snapshot.policy.subjects.len()).filter_map(|id| snapshot.subject(SubjectId(id)).ok())
}
