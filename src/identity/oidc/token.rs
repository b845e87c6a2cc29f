//! A JSON Web Token whose signature has not been checked yet. No I/O.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::claims::Claims;
use super::keys::KeySet;
use crate::identity::Denial;

/// What ID tokens and access tokens call themselves. Others, such as a logout token, have purposes of their own.
const TYPES: [&str; 2] = ["jwt", "at+jwt"];

pub struct Token<'a> {
    header: Header,
    /// The header and the payload, as they were signed.
    signed: &'a str,
    payload: &'a str,
    signature: &'a str,
}

/// A key, or the address of one, in the header is never used.
#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<String>,
    crit: Option<IgnoredAny>,
}

impl<'a> Token<'a> {
    /// `None` unless it has a token's shape, which no password that a person chose has.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (signed, signature) = str::from_utf8(bytes).ok()?.trim_ascii().rsplit_once('.')?;
        let (header, payload) = signed.split_once('.')?;
        Some(Self { header: serde_json::from_slice(&decode(header)?).ok()?, signed, payload, signature })
    }

    pub(super) fn is_signed_by(&self, keys: &KeySet) -> bool {
        let Header { alg, kid, .. } = &self.header;
        decode(self.signature)
            .is_some_and(|signature| keys.verify(alg, kid.as_deref(), self.signed.as_bytes(), &signature))
    }

    pub(super) fn verify(&self, keys: &KeySet) -> Result<Claims, Denial> {
        if !self.is_signed_by(keys) {
            return Err(Denial::wrong("none of the provider's keys has signed the token"));
        }
        let kind = self.header.typ.as_deref().unwrap_or("jwt").to_ascii_lowercase();
        if self.header.crit.is_some() || !TYPES.contains(&kind.strip_prefix("application/").unwrap_or(&kind)) {
            return Err(Denial::wrong("the token is neither a plain ID token nor a plain access token"));
        }
        let claims = decode(self.payload).and_then(|json| serde_json::from_slice(&json).ok());
        claims.map(Claims).ok_or_else(|| Denial::wrong("the token's claims are malformed"))
    }
}

pub(super) fn decode(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}
