//! `/readyz`, `/filters` and `/metrics`.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde_json::{Value, json};

use super::Failure;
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

pub fn metrics(consent: &Consent) -> String {
    let snapshot = consent.current();
    let is_queried = |live: &&LiveSubject| {
        snapshot
            .policy
            .subjects
            .iter()
            .any(|subject| subject.name == live.stored.name && subject.consent_query.is_some())
    };
    let mut text = String::new();
    let mut gauge = |name: &str, help: &str, samples: Vec<(String, f64)>| {
        text += &format!("# HELP pgconsent_{name} {help}\n# TYPE pgconsent_{name} gauge\n");
        samples.iter().for_each(|(labels, value)| text += &format!("pgconsent_{name}{labels} {value}\n"));
    };
    let single = |value: f64| vec![(String::new(), value)];
    let each = |value: fn(&LiveSubject) -> f64| loaded(&snapshot).map(|live| (label(live), value(live))).collect();
    gauge("ready", "Whether personal data is served.", single(u8::from(consent.readiness().is_ok()).into()));
    gauge("store_version", "The store's version that is in force here.", single(snapshot.version as f64));
    let ages = loaded(&snapshot).filter(is_queried).map(|live| (label(live), live.reading_age().as_secs_f64()));
    gauge("consent_age_seconds", "Time since the consent_query was last read in full.", ages.collect());
    gauge("subjects", "Keys in the encoded filters.", each(|live| live.stored.key_count as f64));
    gauge("unfolded_changes", "Live changes that lie over the encoded filters.", each(|live| live.changes as f64));
    let bytes = |live: &LiveSubject| {
        live.stored.filters.iter().map(|filter| filter.bytes).chain([live.stored.coverage_bytes]).map(f64::from).sum()
    };
    gauge("filter_bytes", "Size of the encoded filters and their coverage.", each(bytes));
    text
}

fn loaded(snapshot: &Snapshot) -> impl Iterator<Item = &LiveSubject> {
    (0..snapshot.policy.subjects.len()).filter_map(|id| snapshot.subject(SubjectId(id)).ok())
}

fn label(live: &LiveSubject) -> String {
    format!("{{subject=\"{}\"}}", live.stored.name.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))
}
