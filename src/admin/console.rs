//! What the console reads beyond the rest of the admin API.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::routing::{get, post};
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::Failure;
use super::act::Act;
use super::body::{Body, parse};
use super::caller::Caller;
use super::consents::{JsonResponse, Person};
use super::deed::Concerned;
use super::guard::Routes;
use super::preferences::describe_person;
use crate::consent::views::{self, Planner, trade_off};
use crate::consent::{Consent, Snapshot};
use crate::policy::{Attribute, Purpose, Subject, SubjectId};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SubjectKind {
    subject: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TradeOff {
    purpose: String,
    opted_in: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with sql, and optionally purpose and processor")]
struct Statement {
    sql: String,
    purpose: Option<String>,
    processor: Option<String>,
}

pub fn routes() -> Routes {
    // A count takes the memory of a build, so they take turns.
    let counting = Arc::new(Mutex::new(()));
    let counts = async move |State(consent): State<Arc<Consent>>, kind: Result<Query<SubjectKind>, QueryRejection>| {
        let Query(kind) = kind?;
        let _turn = counting.lock().await;
        Ok::<_, Failure>(Json(views::counts(&consent, &kind.subject).await?))
    };
    Routes::default()
        .route("/overview", Act::Overview, get(configuration))
        .route("/counts", Act::Count, get(counts))
        .route("/trade-off", Act::Overview, get(curves))
        .route("/person", Act::Look, get(person))
        .route("/derived", Act::Monitor, get(derived))
        .route("/explain", Act::Explain, post(explain))
}

async fn configuration(State(consent): State<Arc<Consent>>) -> Json<Value> {
    let snapshot = consent.current();
    let policy = &snapshot.policy;
    let subjects = policy.subjects.iter().enumerate().map(|(id, kind)| subject(&snapshot, SubjectId(id), kind));
    let processors = policy.processors.iter().map(|one| json!({ "name": one.name, "purposes": one.purposes }));
    Json(json!({
        "version": snapshot.version,
        "unavailable": consent.readiness().err().map(|cause| cause.to_string()),
        "has_preference_page": policy.public.as_ref().is_some_and(|public| public.link_secret.is_some()),
        "purposes": policy.purposes.iter().map(purpose).collect::<Value>(),
        "subjects": subjects.collect::<Value>(),
        "processors": processors.collect::<Value>(),
    }))
}

fn purpose(Purpose { name, description, mechanism, .. }: &Purpose) -> Value {
    json!({
        "name": name,
        "description": description,
        "mechanism": mechanism.name(),
        "epsilon": mechanism.epsilon().map(|epsilon| epsilon.get()),
        "expected_loss": mechanism.expected_loss(),
    })
}

fn subject(snapshot: &Snapshot, id: SubjectId, subject: &Subject) -> Value {
    let live = snapshot.subject(id).ok();
    let topic = |topic: &Purpose| {
        let (attribute, purpose) = Attribute::of_topic(&topic.name);
        let size = live.and_then(|live| live.stored.filter(&topic.name)).map(|filter| filter.bytes);
        let attribute = attribute.map(|attribute| attribute.to_string());
        let bases = BTreeSet::from_iter(topic.bases.possible());
        json!({ "topic": topic.name, "purpose": purpose, "attribute": attribute, "bases": bases, "size": size })
    };
    let stored = live.map(|live| {
        json!({
            "subjects": live.stored.key_count,
            "coverage_size": live.stored.coverage_bytes,
            "changes": live.changes,
            "encoded_at": live.stored.encoded_at,
            "read_at": live.stored.read_at,
        })
    });
    json!({
        "name": subject.name,
        "table": subject.table.to_string(),
        "source": if subject.consent_query.is_some() { "consent_query" } else { "ledger" },
        "stored": stored,
        "topics": subject.topics.iter().map(topic).collect::<Value>(),
    })
}

async fn curves(State(consent): State<Arc<Consent>>, asked: Result<Query<TradeOff>, QueryRejection>) -> JsonResponse {
    let Query(TradeOff { purpose, opted_in }) = asked?;
    let policy = consent.current().policy.clone();
    let id = policy.purpose_id(&purpose).ok_or(Failure::invalid(format!("purpose {purpose:?} is not configured")))?;
    if !(0.0..=1.0).contains(&opted_in) {
        return Err(Failure::invalid("`opted_in` must be a share from 0 to 1, such as 0.55"));
    }
    Ok(Json(json!({ "curves": trade_off::curves(&policy.purposes[id.0].mechanism, opted_in) })))
}

async fn person(State(consent): State<Arc<Consent>>, person: Result<Query<Person>, QueryRejection>) -> JsonResponse {
    let registry = consent.registry();
    let Query(Person { subject, key }) = person?;
    let (choices, mut view) = describe_person(&registry, &subject, &key).await?;
    view["admitted"] = json!(choices.admitted(&registry, &consent.current()));
    view["review"] = json!(choices.review());
    Ok(Json(view))
}

async fn derived(State(consent): State<Arc<Consent>>) -> JsonResponse {
    Ok(Json(views::derived_tables(&consent.registry()).await?))
}

async fn explain(
    State(consent): State<Arc<Consent>>,
    caller: Caller,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> JsonResponse {
    let Statement { sql, purpose, processor } = parse(&body?)?;
    let policy = consent.current().policy.clone();
    let mut planner = Planner::connect(&policy, processor.as_deref()).await?;
    planner.looks_people_up = caller.may_read_choices();
    let explanation = planner.explain(purpose.as_deref(), &sql).await?;
    concerned.add_all(explanation.person.as_slice());
    Ok(Json(json!(explanation)))
}
