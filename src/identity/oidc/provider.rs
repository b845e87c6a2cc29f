//! Fetches what a provider publishes, and remembers it. However many tokens come, the provider is asked only so often.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use bytes::Bytes;
use http_body_util::Full;
use hyper::http::request::Builder;
use hyper::{Request, Uri, header};
use serde::Deserialize;

use super::claims::Claims;
use super::keys::KeySet;
use super::token::Token;
use crate::identity::{Denial, within};
use crate::outbound;
use crate::policy::logins::{Authorities, Oidc, WebUrl};

const MAX_ANSWER_BYTES: usize = 256 << 10;
/// The least time between two fetches, unless `refresh_interval` is shorter.
const PAUSE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Provider {
    memory: Mutex<Memory>,
    /// Held during a fetch.
    turn: tokio::sync::Mutex<()>,
}

#[derive(Clone, Default)]
struct Memory {
    /// A reload can name another provider, of which nothing is known.
    source: Option<(WebUrl, Option<Authorities>)>,
    published: Option<Arc<Published>>,
    asked: Option<Instant>,
    /// Why the last fetch brought nothing.
    failure: Option<String>,
}

struct Published {
    discovery: Discovery,
    keys: KeySet,
    fetched: Instant,
}

#[derive(Deserialize)]
struct Discovery {
    issuer: String,
    jwks_uri: String,
    authorization_endpoint: Option<String>,
    token_endpoint: Option<String>,
}

/// Where a browser signs in, and where its code is redeemed.
pub(super) struct Endpoints {
    pub authorization: Uri,
    pub token: Uri,
}

impl Provider {
    /// Whether the provider can be reached, and has keys and whatever the console needs.
    pub async fn check(settings: &Oidc, timeout: Duration) -> anyhow::Result<()> {
        let published = within(timeout, fetch(settings)).await?;
        settings.console.iter().try_for_each(|_| published.discovery.endpoints(settings).map(drop))
    }

    pub(super) async fn endpoints(&self, settings: &Oidc, timeout: Duration) -> anyhow::Result<Endpoints> {
        self.published(settings, timeout, |_| true).await?.discovery.endpoints(settings)
    }

    pub(super) async fn verify(&self, settings: &Oidc, token: &Token<'_>, timeout: Duration) -> Result<Claims, Denial> {
        let published = self.published(settings, timeout, |published| token.is_signed_by(&published.keys)).await?;
        token.verify(&published.keys)
    }

    /// Fetches again if what is known is old, or does not `suffice`, as after the provider has made a new key.
    async fn published(
        &self,
        settings: &Oidc,
        timeout: Duration,
        suffices: impl Fn(&Published) -> bool,
    ) -> anyhow::Result<Arc<Published>> {
        let usable = |memory: Memory| memory.published.filter(|known| known.fetched.elapsed() < settings.max_age);
        let known = usable(self.recall(settings)).filter(|known| suffices(known));
        let _turn = match known {
            Some(known) if known.fetched.elapsed() < settings.refresh_interval => return Ok(known),
            // A slow provider holds up only the login that asks it.
            Some(known) => match self.turn.try_lock() {
                Ok(turn) => turn,
                Err(_) => return Ok(known),
            },
            None => self.turn.lock().await,
        };
        let mut memory = self.recall(settings);
        if memory.asked.is_none_or(|asked| asked.elapsed() >= PAUSE.min(settings.refresh_interval)) {
            memory = self.refresh(memory, settings, timeout).await;
        }
        let failure = memory.failure.take();
        let published = usable(memory).filter(|known| failure.is_none() || suffices(known));
        published.ok_or_else(|| anyhow!("the provider's keys cannot be fetched: {}", failure.unwrap_or_default()))
    }

    async fn refresh(&self, mut memory: Memory, settings: &Oidc, timeout: Duration) -> Memory {
        // This stands if the caller gives up meanwhile.
        let failure = Some("the last try was cut off".into());
        *self.lock() = Memory { asked: Some(Instant::now()), failure, ..memory.clone() };
        let fetched = within(timeout, fetch(settings)).await;
        memory.asked = Some(Instant::now());
        memory.failure = fetched.as_ref().err().map(|error| format!("{error:#}"));
        match fetched {
            Ok(published) => memory.published = Some(Arc::new(published)),
            Err(error) => tracing::warn!("cannot fetch the OIDC provider's keys: {error:#}"),
        }
        *self.lock() = memory.clone();
        memory
    }

    fn recall(&self, settings: &Oidc) -> Memory {
        let source = Some((settings.issuer.clone(), settings.root_certificates.clone()));
        let memory = self.lock();
        if memory.source == source { memory.clone() } else { Memory { source, ..Memory::default() } }
    }

    fn lock(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Discovery {
    fn endpoints(&self, settings: &Oidc) -> anyhow::Result<Endpoints> {
        let named = self.authorization_endpoint.as_ref().zip(self.token_endpoint.as_ref());
        let (authorization, token) = named.context("the provider offers no sign-in by a browser")?;
        Ok(Endpoints { authorization: endpoint(settings, authorization)?, token: endpoint(settings, token)? })
    }
}

async fn fetch(settings: &Oidc) -> anyhow::Result<Published> {
    let issuer = settings.issuer.as_str();
    let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
    let discovery: Discovery =
        serde_json::from_slice(&get(settings, &url).await?).with_context(|| format!("{url} is malformed"))?;
    ensure!(discovery.issuer == issuer, "the provider calls itself {:?}, and not {issuer:?}", discovery.issuer);
    let keys = KeySet::parse(&get(settings, &discovery.jwks_uri).await?);
    let keys = keys.with_context(|| format!("{:?} has no key for RSA, ECDSA or Ed25519", discovery.jwks_uri))?;
    Ok(Published { discovery, keys, fetched: Instant::now() })
}

async fn get(settings: &Oidc, url: &str) -> anyhow::Result<Bytes> {
    send(settings, Request::get(endpoint(settings, url)?), String::new()).await.with_context(|| format!("{url:?}"))
}

pub(super) async fn send(settings: &Oidc, request: Builder, body: String) -> anyhow::Result<Bytes> {
    let request = request.header(header::ACCEPT, "application/json").body(Full::from(body))?;
    outbound::http(request, settings.root_certificates.as_ref(), MAX_ANSWER_BYTES).await
}

fn endpoint(settings: &Oidc, url: &str) -> anyhow::Result<Uri> {
    let parsed = url.parse().ok().filter(|url| settings.issuer.may_lead_to(url));
    parsed.with_context(|| format!("the provider names {url:?}, which is no https URL"))
}
