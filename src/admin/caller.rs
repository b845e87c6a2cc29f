//! Who calls the admin API, and with which scopes.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use serde_json::{Value, json};

use super::sign_in::provider_failed;
use super::{Failure, bearer};
use crate::consent::Consent;
use crate::identity::Denial;
use crate::identity::oidc::{self, Holder, Provider, SignIn};
use crate::policy::logins::Console;
use crate::policy::{ColumnName, Policy, Scope, Secret, Token};

/// Someone who has proved who they are. A handler gets one by naming it as an argument.
#[derive(Clone)]
pub struct Caller {
    pub name: String,
    pub scopes: BTreeSet<Scope>,
    pub credential: Credential,
    match_columns: Vec<ColumnName>,
}

/// What the caller has shown.
#[derive(Clone)]
pub enum Credential {
    Token(Secret),
    /// The address of a webhook, signed with this token.
    SignedAddress(Secret),
    /// From the OIDC provider, for a person who signed in to the console.
    IdToken,
}

impl Caller {
    /// The one place where the header `Authorization` becomes a caller.
    pub async fn authenticate(policy: &Policy, provider: &Provider, headers: &HeaderMap) -> Result<Self, Failure> {
        let offered = bearer(headers).unwrap_or_default();
        if let Some(token) = policy.admin.tokens.iter().find(|known| known.token.matches(offered)) {
            return Ok(Self::holding(token, Credential::Token));
        }
        let (Some(sign_in), Some(token)) = (SignIn::new(provider, &policy.logins), oidc::Token::parse(offered)) else {
            let problem = "send admin.token, or one of [[admin.tokens]], as `Authorization: Bearer <token>`";
            return Err(Failure::new(StatusCode::UNAUTHORIZED, problem));
        };
        match sign_in.recognize(&token).await {
            Ok(holder) => Ok(Self::signed_in(sign_in.console, holder)),
            Err(Denial::Wrong(cause)) => Err(Failure::new(StatusCode::UNAUTHORIZED, format!("{cause}; sign in again"))),
            Err(Denial::Unavailable(cause)) => Err(provider_failed(cause)),
        }
    }

    pub fn signed_in(console: &Console, Holder { name, groups, .. }: Holder) -> Self {
        Self { name, scopes: console.scopes_of(&groups), credential: Credential::IdToken, match_columns: Vec::new() }
    }

    pub fn holding(Token { name, token, scopes, match_columns }: &Token, credential: fn(Secret) -> Credential) -> Self {
        Self {
            name: name.clone(),
            scopes: scopes.clone(),
            credential: credential(token.clone()),
            match_columns: match_columns.clone(),
        }
    }

    /// An answer tells whether a value matched, so whoever may match by a column can guess its values.
    pub fn check_match(&self, policy: &Policy, subject: &str, column: &ColumnName) -> Result<(), Failure> {
        let is_key = policy.subject_id(subject).is_some_and(|id| policy.subjects[id.0].key.single() == Some(column));
        if is_key || self.match_columns.contains(column) || self.scopes.contains(&Scope::Export) {
            return Ok(());
        }
        let problem = format!("{:?} may not match by {column}; list that column in the token's `match`", self.name);
        Err(Failure::new(StatusCode::FORBIDDEN, problem))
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
            Self::IdToken => "oidc",
        }
    }
}

impl FromRequestParts<Arc<Consent>> for Caller {
    type Rejection = Failure;

    async fn from_request_parts(request: &mut Parts, consent: &Arc<Consent>) -> Result<Self, Failure> {
        if let Some(admitted) = request.extensions.get::<Self>() {
            return Ok(admitted.clone());
        }
        let provider = request.extensions.get::<Arc<Provider>>().ok_or_else(Failure::no_route)?;
        let policy = consent.current().policy.clone();
        Self::authenticate(&policy, provider, &request.headers).await
    }
}

pub async fn describe(Caller { name, scopes, credential, .. }: Caller) -> Json<Value> {
    let scopes: Vec<_> = scopes.into_iter().map(Scope::name).collect();
    Json(json!({ "name": name, "via": credential.name(), "scopes": scopes }))
}
