//! The console's sign-in: the authorization code flow, with PKCE.
//!
//! The proxy remembers nothing of it, so any proxy can finish what another began. The page keeps the state and the
//! verifier, the nonce follows from the verifier, and the ID token then serves as the page's bearer token.

use std::time::Duration;

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use hyper::{Request, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use super::claims::{Claims, Holder};
use super::provider::{Provider, send};
use super::token::Token;
use crate::identity::{Denial, within};
use crate::policy::logins::{Console, Logins, Oidc};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

pub struct SignIn<'a> {
    provider: &'a Provider,
    settings: &'a Oidc,
    pub console: &'a Console,
    timeout: Duration,
}

/// Where the browser goes, and what its page keeps until it is back.
#[derive(Serialize)]
pub struct Departure {
    url: String,
    state: String,
    verifier: String,
}

#[derive(Deserialize)]
struct Tokens {
    id_token: String,
}

impl<'a> SignIn<'a> {
    /// `None` unless the configuration offers it.
    pub fn new(provider: &'a Provider, logins: &'a Logins) -> Option<Self> {
        let settings = logins.oidc.as_ref()?;
        Some(Self { provider, settings, console: settings.console.as_ref()?, timeout: logins.timeout })
    }

    pub async fn begin(&self) -> anyhow::Result<Departure> {
        let endpoint = self.provider.endpoints(self.settings, self.timeout).await?.authorization;
        let [state, verifier] = rand::random::<[[u8; 32]; 2]>().map(|bytes| URL_SAFE_NO_PAD.encode(bytes));
        let query = self.form(&[
            ("response_type", "code"),
            ("scope", format!("openid {}", self.console.provider_scopes.join(" ")).trim_end()),
            ("state", &state),
            ("nonce", &nonce(&verifier)),
            ("code_challenge", &URL_SAFE_NO_PAD.encode(digest(&SHA256, verifier.as_bytes()))),
            ("code_challenge_method", "S256"),
        ]);
        let joint = if endpoint.query().is_some() { '&' } else { '?' };
        Ok(Departure { url: format!("{endpoint}{joint}{query}"), state, verifier })
    }

    /// The ID token for the code with which the browser came back, and whom it names.
    pub async fn finish(&self, code: &str, verifier: &str) -> Result<(String, Holder), Denial> {
        let id_token = self.redeem(code, verifier).await?;
        let token = Token::parse(id_token.as_bytes()).ok_or_else(|| Denial::wrong("the ID token is no signed JWT"))?;
        let claims = self.provider.verify(self.settings, &token, self.timeout).await?;
        if claims.text("nonce") != Some(&nonce(verifier)) {
            return Err(Denial::wrong("the ID token was made for another sign-in"));
        }
        let holder = self.holder(&claims)?;
        Ok((id_token, holder))
    }

    pub async fn recognize(&self, token: &Token<'_>) -> Result<Holder, Denial> {
        self.holder(&self.provider.verify(self.settings, token, self.timeout).await?)
    }

    /// Whoever else a token is meant for could use it here.
    fn holder(&self, claims: &Claims) -> Result<Holder, Denial> {
        let client = self.console.client_id.as_str();
        let mut parties = ["azp", "client_id"].into_iter().filter_map(|name| claims.text(name));
        if claims.texts("aud") != [client] || parties.any(|party| party != client) {
            return Err(Denial::wrong("the token is not meant for the console alone"));
        }
        claims.holder(self.settings, client)
    }

    async fn redeem(&self, code: &str, verifier: &str) -> anyhow::Result<String> {
        let endpoint = self.provider.endpoints(self.settings, self.timeout).await?.token;
        let mut request = Request::post(endpoint).header(header::CONTENT_TYPE, "application/x-www-form-urlencoded");
        if let Some(secret) = &self.console.client_secret {
            let pair = format!("{}:{}", escape(&self.console.client_id), escape(secret.expose()));
            request = request.header(header::AUTHORIZATION, format!("Basic {}", STANDARD.encode(pair)));
        }
        let form = self.form(&[("grant_type", "authorization_code"), ("code", code), ("code_verifier", verifier)]);
        let answer = within(self.timeout, send(self.settings.root_certificates.as_ref(), request, form)).await?;
        // The parser's own error could quote a token.
        let tokens: Option<Tokens> = serde_json::from_slice(&answer).ok();
        Ok(tokens.context("the provider's answer has no ID token")?.id_token)
    }

    fn form(&self, fields: &[(&str, &str)]) -> String {
        let client = [("client_id", self.console.client_id.as_str()), ("redirect_uri", self.console.url.as_str())];
        let pairs = client.iter().chain(fields).map(|(name, value)| format!("{name}={}", escape(value)));
        pairs.collect::<Vec<_>>().join("&")
    }
}

fn escape(text: &str) -> PercentEncode<'_> {
    utf8_percent_encode(text, RESERVED)
}

fn nonce(verifier: &str) -> String {
    URL_SAFE_NO_PAD.encode(blake3::derive_key("pgconsent console sign-in nonce 1", verifier.as_bytes()))
}
