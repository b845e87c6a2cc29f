//! What a token says, once it is known that the provider signed it. No I/O.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Map, Value};

use crate::identity::Denial;
use crate::policy::logins::Oidc;

/// By how much the provider's clock may be ahead. Expiry gets no such grace.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_secs(60);

pub struct Claims(pub(super) Map<String, Value>);

/// Whom a valid token names.
pub struct Holder {
    pub name: String,
    pub groups: Vec<String>,
    pub expires: Timestamp,
}

impl Claims {
    pub fn holder(&self, settings: &Oidc, audience: &str) -> Result<Holder, Denial> {
        let require = |holds: bool, cause: &str| if holds { Ok(()) } else { Err(Denial::wrong(cause)) };
        let now = Timestamp::now();
        require(self.text("iss") == Some(settings.issuer.as_str()), "the token has another issuer")?;
        require(self.texts("aud").contains(&audience), "the token is for another audience")?;
        let expires = self.time("exp").ok_or_else(|| Denial::wrong("the token does not say when it expires"))?;
        require(now < expires, "the token has expired")?;
        let has_begun = self.time("nbf").is_some_and(|start| start.duration_since(now) <= CLOCK_SKEW);
        require(has_begun || !self.0.contains_key("nbf"), "the token is not valid yet")?;
        require(!self.0.contains_key("cnf"), "the token is bound to a key, and so is no bearer token")?;
        require(!self.0.contains_key("events"), "the token reports an event, such as a logout")?;
        let name = self.text(&settings.name_claim).filter(|name| !name.is_empty());
        let name = name.ok_or_else(|| Denial::wrong("the token lacks the claim in logins.oidc.name_claim"))?;
        // Many providers let people type in any address.
        let is_verified = self.0.get("email_verified").is_some_and(|claim| *claim == true || *claim == "true");
        require(is_verified || settings.name_claim != "email", "the token does not say that its address is verified")?;
        let groups = self.texts(&settings.groups_claim).into_iter().map(String::from).collect();
        Ok(Holder { name: name.into(), groups, expires })
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    /// One text counts as a list of one.
    pub fn texts(&self, name: &str) -> Vec<&str> {
        match self.get(name) {
            Some(Value::Array(items)) => items.iter().filter_map(Value::as_str).collect(),
            other => other.and_then(Value::as_str).into_iter().collect(),
        }
    }

    fn time(&self, name: &str) -> Option<Timestamp> {
        Timestamp::from_second(self.0.get(name)?.as_f64()? as i64).ok()
    }

    /// If no claim has the whole name, its dots lead into objects.
    fn get(&self, name: &str) -> Option<&Value> {
        self.0.get(name).or_else(|| {
            let mut steps = name.split('.');
            let outer = self.0.get(steps.next()?)?;
            steps.try_fold(outer, |value, step| value.get(step))
        })
    }
}
