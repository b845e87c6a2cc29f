//! Who calls the admin API, and with which scopes.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use serde_json::{Value, json};

use super::{Failure, bearer};
use crate::consent::Consent;
use crate::policy::{Policy, Scope, Secret, Token};

/// Someone who has proved who they are. A handler gets one by naming it as an argument.
#[derive(Clone)]
pub struct Caller {
    pub name: String,
    pub scopes: BTreeSet<Scope>,
    pub credential: Credential,
}

/// What the caller has shown.
#[derive(Clone)]
pub enum Credential {
    Token(Secret),
    /// The address of a webhook, signed with this token.
    SignedAddress(Secret),
}

impl Caller {
    /// The one place where the header `Authorization` becomes a caller.
    pub fn authenticate(policy: &Policy, headers: &HeaderMap) -> Result<Self, Failure> {
        let known = |offered| policy.admin.tokens.iter().find(|known| known.token.matches(offered));
        bearer(headers).and_then(known).map(|token| Self::holding(token, Credential::Token)).ok_or_else(|| {
            let problem = "send admin.token, or one of [[admin.tokens]], as `Authorization: Bearer <token>`";
            Failure::new(StatusCode::UNAUTHORIZED, problem)
        })
    }

    pub fn holding(Token { name, token, scopes }: &Token, credential: fn(Secret) -> Credential) -> Self {
        Self { name: name.clone(), scopes: scopes.clone(), credential: credential(token.clone()) }
    }

    /// Whether an answer may tell them what a person has chosen.
    pub fn may_read_choices(&self) -> bool {
        self.scopes.contains(&Scope::People)
    }
}

impl Credential {
    /// How records name it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Token(_) => "token",
            Self::SignedAddress(_) => "webhook",
        }
    }
}

impl FromRequestParts<Arc<Consent>> for Caller {
    type Rejection = Failure;

    async fn from_request_parts(request: &mut Parts, consent: &Arc<Consent>) -> Result<Self, Failure> {
        match request.extensions.get::<Self>() {
            Some(admitted) => Ok(admitted.clone()),
            None => Self::authenticate(&consent.current().policy, &request.headers),
        }
    }
}

pub async fn describe(Caller { name, scopes, credential }: Caller) -> Json<Value> {
    let scopes: Vec<_> = scopes.into_iter().map(Scope::name).collect();
    Json(json!({ "name": name, "via": credential.name(), "scopes": scopes }))
}
