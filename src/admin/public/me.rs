//! `/me`: what the preference page reads and changes. The link alone says who the person is.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use serde::Deserialize;
use serde_json::json;

use super::link::{Link, Visitor};
use crate::admin::consents::{Answer, Body, KeyText, Person, parse};
use crate::admin::preferences::{describe_person, set_level};
use crate::admin::throttle::Throttle;
use crate::admin::{Failure, bearer, to_the_end};
use crate::consent::{Consent, ConsentError, Event, MAX_NOTE_BYTES, Wish, Writer};
use crate::policy::Attribute;
use crate::store::Entry;

/// The `source` of the ledger's events.
const SOURCE: &str = "preference page";

/// Bounds what one person's links can ask of the store.
const REQUESTS_A_MINUTE: u32 = 120;

type ByPerson = Throttle<(String, String)>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with topics and granted")]
struct Decision {
    topics: Vec<String>,
    granted: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with attribute and level")]
struct Level {
    attribute: Attribute,
    #[serde(deserialize_with = "Option::deserialize")]
    level: Option<KeyText>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with name and active")]
struct Protection {
    name: String,
    active: bool,
}

pub fn routes(consent: &Arc<Consent>) -> Router<Arc<Consent>> {
    Router::new()
        .route("/me", get(view))
        .route("/me/consents", post(decide))
        .route("/me/preferences", post(prefer))
        .route("/me/constraints", post(protect))
        .route_layer(middleware::from_fn_with_state((consent.clone(), Arc::new(Throttle::new(Instant::now()))), admit))
}

async fn admit(
    State((consent, throttle)): State<(Arc<Consent>, Arc<ByPerson>)>,
    mut request: Request,
    next: Next,
) -> Result<Response, Failure> {
    let dead = || Failure::new(StatusCode::UNAUTHORIZED, "the link has expired or is not valid; ask for a new one");
    let writer = consent.writer();
    let link = bearer(request.headers()).and_then(|token| Link::read(token, &writer.policy)).ok_or_else(dead)?;
    let Person { subject, key } = link.person();
    if let Err(wait) = throttle.admit((subject.clone(), key.clone()), REQUESTS_A_MINUTE, Instant::now()) {
        return Ok(wait.into_response());
    }
    request.extensions_mut().insert(link.open(&writer).await.map_err(for_outsiders)?.ok_or_else(dead)?);
    Ok(next.run(request).await)
}

async fn view(State(consent): State<Arc<Consent>>, Extension(visitor): Extension<Visitor>) -> Answer {
    let writer = consent.writer();
    let (_, mut view) = describe_person(&writer, &visitor.person()).await.map_err(for_outsiders)?;
    view["organization"] = json!(writer.policy.public.as_ref().and_then(|public| public.organization.as_ref()));
    view["link_expires_at"] = json!(visitor.until);
    Ok(Json(view))
}

async fn decide(state: State<Arc<Consent>>, visitor: Extension<Visitor>, body: Body) -> Answer {
    let (decision, consent, person) = (parse(&body?)?, state.0.clone(), visitor.person());
    let recorded = to_the_end(async move {
        let (person, decision) = (&person, &decision);
        consent.change(|writer| async move { Ok((record(&writer, person, decision).await?, ())) }).await
    });
    recorded.await.map_err(Failure::for_outsiders)?;
    view(state, visitor).await
}

async fn prefer(state: State<Arc<Consent>>, visitor: Extension<Visitor>, body: Body) -> Answer {
    let Level { attribute, level } = parse(&body?)?;
    set_level(state.0.clone(), visitor.person(), attribute, level).await.map_err(Failure::for_outsiders)?;
    view(state, visitor).await
}

async fn protect(state: State<Arc<Consent>>, visitor: Extension<Visitor>, body: Body) -> Answer {
    let (protection, consent, person) = (parse(&body?)?, state.0.clone(), visitor.person());
    let chosen = to_the_end(async move {
        let (person, protection) = (&person, &protection);
        consent.change(|writer| async move { choose(&writer, person, protection).await }).await
    });
    chosen.await.map_err(Failure::for_outsiders)?;
    view(state, visitor).await
}

async fn choose(
    writer: &Writer,
    person: &Person,
    Protection { name, active }: &Protection,
) -> Result<(i64, u64), ConsentError> {
    // Under another kind's constraint, this key would name someone else.
    if !writer.policy.constraints.iter().any(|own| own.name == *name && own.subject.as_ref() == Some(&person.subject)) {
        return Err(ConsentError::Invalid(format!("there is no constraint {name:?} to choose")));
    }
    writer.constrain(&[(Wish::Named { name, key: &person.key }, *active)]).await
}

/// Returns the version to acknowledge.
async fn record(writer: &Writer, Person { subject, key }: &Person, decision: &Decision) -> Result<i64, ConsentError> {
    let choices = writer.choices(subject, key).await?;
    if !choices.changeable {
        return Err(ConsentError::WrongSource("this consent is kept elsewhere, and cannot be changed here".into()));
    }
    let (mut answers, granted) = (BTreeMap::new(), decision.granted);
    for topic in &decision.topics {
        let unknown = || ConsentError::Invalid(format!("there is no topic {topic:?}"));
        answers.extend(choices.answers_to(topic, granted).ok_or_else(unknown)?);
    }
    let events = answers.into_iter().map(|(purpose, shown)| {
        let notice = Some(&shown[..shown.floor_char_boundary(MAX_NOTE_BYTES)]).filter(|text| !text.is_empty());
        let entry = Entry {
            key,
            purpose,
            granted,
            at: None,
            expires_at: None,
            notice,
            source: Some(SOURCE),
            id: None,
            terms: None,
        };
        Event { subject, entry, is_live: true }
    });
    Ok(writer.record(&events.collect::<Vec<_>>()).await?.version)
}

fn for_outsiders(error: ConsentError) -> Failure {
    Failure::from(error).for_outsiders()
}
