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
    memory: Arc<Mutex<Memory>>,
    /// Held during a fetch.
    turn: Arc<tokio::sync::Mutex<()>>,
}

/// Where the provider is, and who may have signed its certificate.
#[derive(Clone, PartialEq)]
struct Source {
    issuer: WebUrl,
    authorities: Option<Authorities>,
}

#[derive(Clone, Default)]
struct Memory {
    /// A reload can name another provider, of which nothing is known.
    source: Option<Source>,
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
        let published = within(timeout, fetch(&Source::of(settings))).await?;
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
        let turn = match known {
            Some(known) if known.fetched.elapsed() < settings.refresh_interval => return Ok(known),
            // A slow provider holds up only the login that asks it.
            Some(known) => match self.turn.clone().try_lock_owned() {
                Ok(turn) => turn,
                Err(_) => return Ok(known),
            },
            None => self.turn.clone().lock_owned().await,
        };
        let mut memory = self.recall(settings);
        if memory.asked.is_none_or(|asked| asked.elapsed() >= PAUSE.min(settings.refresh_interval)) {
            let (shared, source) = (self.memory.clone(), Source::of(settings));
            // In a task of its own, or a caller who hangs up could keep the keys from ever being renewed.
            let refresh = tokio::spawn(async move {
                let memory = memory.refreshed(&source, timeout).await;
                *lock(&shared) = memory.clone();
                drop(turn);
                memory
            });
            memory = refresh.await?;
        }
        let failure = memory.failure.take();
        let published = usable(memory).filter(|known| failure.is_none() || suffices(known));
        published.ok_or_else(|| anyhow!("the provider's keys cannot be fetched: {}", failure.unwrap_or_default()))
    }

    fn recall(&self, settings: &Oidc) -> Memory {
        let source = Some(Source::of(settings));
        let memory = lock(&self.memory);
        if memory.source == source { memory.clone() } else { Memory { source, ..Memory::default() } }
    }
}

impl Source {
    fn of(settings: &Oidc) -> Self {
        Self { issuer: settings.issuer.clone(), authorities: settings.root_certificates.clone() }
    }
}

impl Memory {
    async fn refreshed(mut self, source: &Source, timeout: Duration) -> Self {
        let fetched = within(timeout, fetch(source)).await;
        self.asked = Some(Instant::now());
        self.failure = fetched.as_ref().err().map(|error| format!("{error:#}"));
        match fetched {
            Ok(published) => self.published = Some(Arc::new(published)),
            Err(error) => tracing::warn!("cannot fetch the OIDC provider's keys: {error:#}"),
        }
        self
    }
}

fn lock(memory: &Mutex<Memory>) -> MutexGuard<'_, Memory> {
    memory.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Discovery {
    fn endpoints(&self, settings: &Oidc) -> anyhow::Result<Endpoints> {
        let named = self.authorization_endpoint.as_ref().zip(self.token_endpoint.as_ref());
        let (authorization, token) = named.context("the provider offers no sign-in by a browser")?;
        Ok(Endpoints {
            authorization: endpoint(&settings.issuer, authorization)?,
            token: endpoint(&settings.issuer, token)?,
        })
    }
}

async fn fetch(source: &Source) -> anyhow::Result<Published> {
    let issuer = source.issuer.as_str();
    let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
    let discovery: Discovery =
        serde_json::from_slice(&get(source, &url).await?).with_context(|| format!("{url} is malformed"))?;
    ensure!(discovery.issuer == issuer, "the provider calls itself {:?}, and not {issuer:?}", discovery.issuer);
    let keys = KeySet::parse(&get(source, &discovery.jwks_uri).await?);
    let keys = keys.with_context(|| format!("{:?} has no key for RSA, ECDSA or Ed25519", discovery.jwks_uri))?;
    Ok(Published { discovery, keys, fetched: Instant::now() })
}

async fn get(source: &Source, url: &str) -> anyhow::Result<Bytes> {
    let request = Request::get(endpoint(&source.issuer, url)?);
    send(source.authorities.as_ref(), request, String::new()).await.with_context(|| format!("{url:?}"))
}

pub(super) async fn send(authorities: Option<&Authorities>, request: Builder, body: String) -> anyhow::Result<Bytes> {
    let request = request.header(header::ACCEPT, "application/json").body(Full::from(body))?;
    outbound::http(request, authorities, MAX_ANSWER_BYTES).await
}

fn endpoint(issuer: &WebUrl, url: &str) -> anyhow::Result<Uri> {
    let parsed = url.parse().ok().filter(|url| issuer.may_lead_to(url));
    parsed.with_context(|| format!("the provider names {url:?}, which is no https URL"))
}
