//! `/me`: what the preference page reads and changes. The link alone says who the person is.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;

use super::link::Link;
use crate::admin::act::Act;
use crate::admin::body::{Body, parse};
use crate::admin::consents::JsonResponse;
use crate::admin::deed::{Concerned, Deed};
use crate::admin::level::LevelText;
use crate::admin::preferences::describe_person;
use crate::admin::throttle::Throttle;
use crate::admin::{Failure, bearer, to_the_end};
use crate::consent::change::{self, Actor, SubjectSession};
use crate::consent::choices::{self, ConstraintRequest};
use crate::consent::ledger::{self, Event, MAX_NOTE_BYTES};
use crate::consent::{Consent, ConsentError, Registry, views};
use crate::policy::Attribute;
use crate::receipt::is_within;
use crate::records::Recorder;
use crate::store::Entry;

/// The `source` of the ledger's events.
const SOURCE: &str = "preference page";
const SIGNAL_SOURCE: &str = "Global Privacy Control";

/// Bounds what one person's links can ask of the store.
const REQUESTS_A_MINUTE: u32 = 120;

/// Bounds a person's history, which each of their changes reads while everyone else's withdrawals wait.
const CHANGES_A_DAY: usize = 100;

/// A dead link is counted only as a link, so that it cannot use up the requests of its key's holder.
struct Throttles {
    by_link: Throttle<(String, String, Timestamp)>,
    by_person: Throttle<(String, String)>,
}

/// Whether the request carries the Global Privacy Control signal.
#[derive(Clone, Copy)]
struct Signal(bool);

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
    level: Option<LevelText>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with name and active")]
struct Switch {
    name: String,
    active: bool,
}

pub fn routes(consent: &Arc<Consent>, recorder: &Arc<Recorder>) -> Router<Arc<Consent>> {
    let throttles = Throttles { by_link: Throttle::new(Instant::now()), by_person: Throttle::new(Instant::now()) };
    Router::new()
        .route("/me", get(view))
        .route("/me/consents", post(decide))
        .route("/me/preferences", post(prefer))
        .route("/me/constraints", post(protect))
        .route("/me/mask-conditions", post(share))
        .route_layer(middleware::from_fn_with_state((consent.clone(), recorder.clone(), Arc::new(throttles)), admit))
}

async fn admit(
    State((consent, recorder, throttles)): State<(Arc<Consent>, Arc<Recorder>, Arc<Throttles>)>,
    mut request: Request,
    next: Next,
) -> Result<Response, Failure> {
    let registry = consent.registry();
    let link = bearer(request.headers()).and_then(|token| Link::read(token, &registry.policy));
    let link = link.ok_or(ConsentError::SessionEnded)?;
    if let Err(wait) = throttles.by_link.admit(link.identity(), REQUESTS_A_MINUTE, Instant::now()) {
        return Ok(wait.into_response());
    }
    let subject_session = link.open(&registry).await.map_err(for_outsiders)?;
    let person = (subject_session.subject.clone(), subject_session.key.clone());
    if let Err(wait) = throttles.by_person.admit(person, REQUESTS_A_MINUTE, Instant::now()) {
        return Ok(wait.into_response());
    }
    let signal = Signal::of(request.headers());
    if signal.0 {
        honour_signal(consent, subject_session.clone()).await?;
    }
    let act = match (request.method() == Method::POST, request.uri().path()) {
        (false, _) => Act::Look,
        (true, "/me/consents") => Act::RecordConsent,
        (true, _) => Act::ChangePreferences,
    };
    // The address of a visitor is their personal data.
    let deed = Deed { act, who: None, via: "link", address: None, concerned: Concerned::default() };
    deed.concerned.add(&subject_session.subject, &subject_session.key);
    request.extensions_mut().insert(subject_session);
    request.extensions_mut().insert(signal);
    Ok(deed.run(recorder, request, next).await)
}

impl Signal {
    fn of(headers: &HeaderMap) -> Self {
        Self(headers.get_all("sec-gpc").iter().any(|value| value == "1"))
    }
}

/// Records a refusal of each marked purpose that has none yet.
async fn honour_signal(consent: Arc<Consent>, subject_session: SubjectSession) -> Result<(), Failure> {
    let SubjectSession { subject, key, .. } = &subject_session;
    let choices = views::choices_of(&consent.registry(), subject, key).await.map_err(for_outsiders)?;
    let topics: Vec<_> = choices.signalled().filter(|topic| !choices.is_withdrawn(topic)).map(String::from).collect();
    if topics.is_empty() || !choices.changeable {
        return Ok(());
    }
    save(consent, subject_session, Decision { topics, granted: false }, Signal(true), SIGNAL_SOURCE).await
}

async fn save(
    consent: Arc<Consent>,
    subject_session: SubjectSession,
    decision: Decision,
    signal: Signal,
    source: &'static str,
) -> Result<(), Failure> {
    let recorded = to_the_end(async move {
        let subject_session = &subject_session;
        let decision = &decision;
        let change = consent.change(|registry| async move {
            Ok((record(&registry, subject_session, decision, signal, source).await?, ()))
        });
        change.await
    });
    recorded.await.map(drop).map_err(Failure::for_outsiders)
}

async fn view(
    State(consent): State<Arc<Consent>>,
    Extension(subject_session): Extension<SubjectSession>,
    Extension(signal): Extension<Signal>,
) -> JsonResponse {
    let registry = consent.registry();
    let (_, mut view) =
        describe_person(&registry, &subject_session.subject, &subject_session.key).await.map_err(for_outsiders)?;
    change::check_session(&registry, &subject_session).await.map_err(for_outsiders)?;
    let public = registry.policy.public.as_ref();
    let contact = public.and_then(|public| public.contact.as_ref());
    view["organization"] = json!(public.and_then(|public| public.organization.as_ref()));
    view["contact"] = json!(contact.or(registry.policy.receipts.as_ref().map(|receipts| &receipts.contact)));
    view["privacy_notice"] = json!(public.and_then(|public| public.privacy_notice.as_ref()));
    view["global_privacy_control"] = json!(signal.0);
    view["link_expires_at"] = json!(subject_session.until);
    Ok(Json(view))
}

async fn decide(
    state: State<Arc<Consent>>,
    visitor: Extension<SubjectSession>,
    signal: Extension<Signal>,
    body: Body,
) -> JsonResponse {
    save(state.0.clone(), visitor.0.clone(), parse(&body?)?, signal.0, SOURCE).await?;
    view(state, visitor, signal).await
}

async fn prefer(
    state: State<Arc<Consent>>,
    visitor: Extension<SubjectSession>,
    signal: Extension<Signal>,
    body: Body,
) -> JsonResponse {
    let Level { attribute, level } = parse(&body?)?;
    let consent = state.0.clone();
    let subject_session = visitor.0.clone();
    let set = to_the_end(async move {
        let actor = Actor::Person(&subject_session);
        let SubjectSession { subject, key, .. } = &subject_session;
        let attribute = &attribute;
        let level = level.as_ref().map(|level| level.0.as_str());
        consent
            .change(
                |registry| async move { choices::set_level(&registry, actor, subject, key, attribute, level).await },
            )
            .await
    });
    set.await.map_err(Failure::for_outsiders)?;
    view(state, visitor, signal).await
}

async fn protect(
    state: State<Arc<Consent>>,
    visitor: Extension<SubjectSession>,
    signal: Extension<Signal>,
    body: Body,
) -> JsonResponse {
    let protection = parse(&body?)?;
    let consent = state.0.clone();
    let subject_session = visitor.0.clone();
    let chosen = to_the_end(async move {
        let subject_session = &subject_session;
        let protection = &protection;
        consent.change(|registry| async move { choose(&registry, subject_session, protection).await }).await
    });
    chosen.await.map_err(Failure::for_outsiders)?;
    view(state, visitor, signal).await
}

async fn share(
    state: State<Arc<Consent>>,
    visitor: Extension<SubjectSession>,
    signal: Extension<Signal>,
    body: Body,
) -> JsonResponse {
    let Switch { name, active } = parse(&body?)?;
    let consent = state.0.clone();
    let subject_session = visitor.0.clone();
    let chosen = to_the_end(async move {
        let actor = Actor::Person(&subject_session);
        let SubjectSession { subject, key, .. } = &subject_session;
        let name = &name;
        consent
            .change(
                |registry| async move { choices::choose_condition(&registry, actor, subject, key, name, active).await },
            )
            .await
    });
    chosen.await.map_err(Failure::for_outsiders)?;
    view(state, visitor, signal).await
}

async fn choose(
    registry: &Registry,
    subject_session: &SubjectSession,
    Switch { name, active }: &Switch,
) -> Result<(i64, u64), ConsentError> {
    // Under another kind's constraint, this key would name someone else.
    if !registry
        .policy
        .constraints
        .iter()
        .any(|own| own.name == *name && own.subject.as_ref() == Some(&subject_session.subject))
    {
        return Err(ConsentError::Invalid(format!("there is no constraint {name:?} to choose")));
    }
    choices::set_constraints(
        registry,
        Actor::Person(subject_session),
        &[(ConstraintRequest::Named { name, key: &subject_session.key }, *active)],
    )
    .await
}

/// Returns the version to acknowledge.
async fn record(
    registry: &Registry,
    subject_session: &SubjectSession,
    decision: &Decision,
    signal: Signal,
    source: &str,
) -> Result<i64, ConsentError> {
    let SubjectSession { subject, key, .. } = subject_session;
    let choices = views::choices_of(registry, subject, key).await?;
    if !choices.changeable {
        return Err(ConsentError::WrongSource("this consent is kept elsewhere, and cannot be changed here".into()));
    }
    let mut answers = BTreeMap::new();
    let granted = decision.granted;
    for topic in &decision.topics {
        let unknown = || ConsentError::Invalid(format!("there is no topic {topic:?}"));
        answers.extend(choices.answers_to(topic, granted).ok_or_else(unknown)?);
    }
    let topics = &registry.policy.subjects[registry.ledger_subject(subject)?.0].topics;
    let mut answered = topics.iter().filter(|topic| answers.contains_key(topic.name.as_str()));
    if let Some(topic) = answered.find(|topic| !granted && choices.is_required(&topic.name)) {
        return Err(ConsentError::WrongSource(topic.why_required()));
    }
    if signal.0 && granted && choices.signalled().any(|marked| answers.keys().any(|topic| is_within(topic, marked))) {
        let problem = "your browser's Global Privacy Control keeps this use, or a part of it, turned off";
        return Err(ConsentError::WrongSource(problem.into()));
    }
    if choices.changes_in_a_day() >= CHANGES_A_DAY {
        if granted {
            let problem = "too much was changed within a day; until tomorrow, uses can only be turned off";
            return Err(ConsentError::WrongSource(problem.into()));
        }
        answers.retain(|topic, _| !choices.is_withdrawn(topic));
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
            source: Some(source),
            id: None,
            terms: None,
        };
        Event { subject, entry, is_live: true }
    });
    Ok(ledger::record(registry, Actor::Person(subject_session), &events.collect::<Vec<_>>()).await?.version)
}

fn for_outsiders(error: ConsentError) -> Failure {
    Failure::from(error).for_outsiders()
}
