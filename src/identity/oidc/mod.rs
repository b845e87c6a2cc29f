//! An OpenID Connect provider signs a token that names a person and their groups.

mod claims;
mod keys;
mod provider;
mod sign_in;
mod token;

use std::time::Duration;

pub use self::claims::Holder;
pub use self::provider::Provider;
pub use self::sign_in::SignIn;
pub use self::token::Token;
use super::person::Evidence;
use super::{Denial, Person};
use crate::policy::logins::Oidc;

pub async fn log_in(
    provider: &Provider,
    settings: &Oidc,
    (name, token): (&str, &Token<'_>),
    timeout: Duration,
) -> Result<Person, Denial> {
    let holder = provider.verify(settings, token, timeout).await?.holder(settings, &settings.audience)?;
    if holder.name != name {
        return Err(Denial::wrong("the token names another person than the user name does"));
    }
    let evidence = Evidence::Token { issuer: settings.issuer.clone(), expires: holder.expires };
    Ok(Person::new(&holder.name, holder.groups, evidence))
}
