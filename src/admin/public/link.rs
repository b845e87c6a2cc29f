//! Signed, expiring links to the preference page. Nothing is stored, so a link works on every proxy.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;

use crate::admin::Failure;
use crate::admin::body::{Body, parse};
use crate::admin::consents::JsonResponse;
use crate::admin::deed::Concerned;
use crate::admin::key::GivenKey;
use crate::consent::change::{self, SubjectSession};
use crate::consent::views::KeyAndTime;
use crate::consent::{Consent, ConsentError, Registry, views};
use crate::policy::public::Public;
use crate::policy::{Policy, Secret};

const FORMAT: u8 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with subject and key")]
struct Wanted {
    subject: String,
    key: GivenKey,
    /// In seconds.
    lifetime: Option<u64>,
}

/// Only [`issue_link`] and a good signature make one.
pub struct Link {
    subject: String,
    key: String,
    issued_at: Timestamp,
    lifetime: Duration,
}

pub async fn issue_link(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> JsonResponse {
    let Wanted { subject, key, lifetime } = parse(&body?)?;
    concerned.add(&subject, &key.text);
    key.check(&consent.current(), &subject).map_err(Failure::invalid)?;
    let registry = consent.registry();
    let (public, secret) = settings(&registry.policy).ok_or_else(|| {
        Failure::new(StatusCode::CONFLICT, "there is no preference page; set `link_secret` in a [public] section")
    })?;
    let lifetime = lifetime.map_or(public.link_lifetime, Duration::from_secs);
    if lifetime.is_zero() || lifetime > public.link_lifetime {
        let most = public.link_lifetime.as_secs();
        return Err(Failure::invalid(format!("`lifetime` must be from 1 to {most} seconds (public.link_lifetime)")));
    }
    let KeyAndTime { key, now } = views::look_up_key(&registry, &subject, &key.text).await?;
    let link = Link { subject, key, issued_at: now, lifetime };
    // A browser sends the part after `#` to no server, so it reaches no log and no referrer.
    let url = format!("{}/choices#{}", public.url, link.sign(secret));
    Ok(Json(json!({ "url": url, "expires_at": link.expiry(public) })))
}

impl Link {
    /// Checks the signature before it reads anything, and needs no database.
    pub fn read(token: &[u8], policy: &Policy) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(token).ok()?;
        let (claims, tag) = bytes.split_last_chunk::<32>()?;
        // `Hash` compares in constant time.
        if signature(settings(policy)?.1, claims) != *tag {
            return None;
        }
        let (format, subject, key, issued_at, lifetime): (u8, _, _, _, _) = serde_json::from_slice(claims).ok()?;
        let issued_at = Timestamp::from_microsecond(issued_at).ok()?;
        let lifetime = Duration::from_millis(lifetime);
        (format == FORMAT).then_some(Self { subject, key, issued_at, lifetime })
    }

    /// Tells one link from another.
    pub fn identity(&self) -> (String, String, Timestamp) {
        (self.subject.clone(), self.key.clone(), self.issued_at)
    }

    /// Fails once the link has expired, or its key may name someone else.
    pub async fn open(self, registry: &Registry) -> Result<SubjectSession, ConsentError> {
        let (public, _) = settings(&registry.policy).ok_or(ConsentError::SessionEnded)?;
        let subject_session =
            SubjectSession { until: self.expiry(public), subject: self.subject, key: self.key, since: self.issued_at };
        match views::look_up_key(registry, &subject_session.subject, &subject_session.key).await {
            Ok(sighting) if sighting.key == subject_session.key => {
                change::check_session(registry, &subject_session).await.map(|()| subject_session)
            }
            Ok(_) | Err(ConsentError::Invalid(_)) => Err(ConsentError::SessionEnded),
            Err(other) => Err(other),
        }
    }

    /// A shorter `link_lifetime` cuts the links that are out already.
    fn expiry(&self, public: &Public) -> Timestamp {
        self.issued_at.checked_add(self.lifetime.min(public.link_lifetime)).unwrap_or(self.issued_at)
    }

    fn sign(&self, secret: &Secret) -> String {
        let Self { subject, key, issued_at, lifetime } = self;
        let claims = json!([FORMAT, subject, key, issued_at.as_microsecond(), lifetime.as_millis()]);
        let claims = claims.to_string().into_bytes();
        URL_SAFE_NO_PAD.encode([&claims[..], signature(secret, &claims).as_bytes()].concat())
    }
}

fn settings(policy: &Policy) -> Option<(&Public, &Secret)> {
    policy.public.as_ref().and_then(|public| Some((public, public.link_secret.as_ref()?)))
}

fn signature(secret: &Secret, claims: &[u8]) -> blake3::Hash {
    blake3::keyed_hash(&blake3::derive_key("pgconsent 1 link", secret.expose().as_bytes()), claims)
}
