//! `[[admin.tokens]]`: who may call the admin API, and for what.

use std::collections::BTreeSet;

use serde::Deserialize;

use super::{ColumnName, Fault, InvalidValue, Policy, Secret};

/// The name under which `admin.token` acts.
const MAIN_TOKEN: &str = "admin.token";

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    pub name: String,
    pub token: Secret,
    pub scopes: BTreeSet<Scope>,
    /// The columns, besides the key, by which it may name a person.
    #[serde(default, rename = "match")]
    pub match_columns: Vec<ColumnName>,
}

/// A part of the admin API. No scope includes another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub enum Scope {
    Record,
    People,
    Preferences,
    Links,
    Receipts,
    Export,
    Erase,
    Monitor,
    Operate,
    Explain,
    Audit,
}

impl Scope {
    pub const ALL: [Self; 11] = [
        Self::Record,
        Self::People,
        Self::Preferences,
        Self::Links,
        Self::Receipts,
        Self::Export,
        Self::Erase,
        Self::Monitor,
        Self::Operate,
        Self::Explain,
        Self::Audit,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Record => "record",
            Self::People => "people",
            Self::Preferences => "preferences",
            Self::Links => "links",
            Self::Receipts => "receipts",
            Self::Export => "export",
            Self::Erase => "erase",
            Self::Monitor => "monitor",
            Self::Operate => "operate",
            Self::Explain => "explain",
            Self::Audit => "audit",
        }
    }
}

impl TryFrom<String> for Scope {
    type Error = InvalidValue;

    fn try_from(name: String) -> Result<Self, InvalidValue> {
        Self::ALL.into_iter().find(|scope| scope.name() == name).ok_or_else(|| {
            InvalidValue::new(format!("{name:?} is not a scope; choose from {}", Self::ALL.map(Self::name).join(", ")))
        })
    }
}

impl Token {
    /// How a message names it.
    pub fn label(&self) -> String {
        if self.name == MAIN_TOKEN { MAIN_TOKEN.into() } else { format!("the admin token {:?}", self.name) }
    }
}

/// Checks the entries, and puts `admin.token` before them.
pub(super) fn check(policy: &mut Policy) -> Result<(), Fault> {
    const FIX: &str = "use the output of `openssl rand -hex 32`";
    let admin = &mut policy.admin;
    let token = admin.token.clone();
    let mut tokens =
        vec![Token { name: MAIN_TOKEN.into(), token, scopes: Scope::ALL.into(), match_columns: Vec::new() }];
    for (index, entry) in admin.tokens.drain(..).enumerate() {
        let fault = |key: &str, problem: String| Err(Fault::new(format!("admin.tokens[{index}].{key}"), problem));
        let Token { name, token, scopes, .. } = &entry;
        if name.is_empty() || tokens.iter().any(|known| known.name == *name) {
            return fault("name", format!("{name:?} is empty or taken; give each entry its own name"));
        }
        if token.expose().is_empty() {
            return fault("token", format!("it is empty; {FIX}"));
        }
        if let Some(twin) = tokens.iter().find(|known| known.token == *token) {
            return fault("token", format!("it is the same as {}; {FIX}", twin.label()));
        }
        if policy.privacy_secret.as_ref() == Some(token) {
            return fault("token", format!("it is the same as privacy.secret; {FIX}"));
        }
        if scopes.is_empty() {
            return fault("scopes", format!("list at least one of {}", Scope::ALL.map(Scope::name).join(", ")));
        }
        tokens.push(entry);
    }
    admin.tokens = tokens;
    Ok(())
}
