//! Finds out which person is logging in, and in which groups they are: from a directory, a token or a certificate.
//!
//! Invariants:
//! - Only this module makes a [`Person`], and only from evidence that it has checked.
//! - A person's name is the one in that evidence. What the client typed only has to agree with it.
//! - No error holds a password, a token, or a name that nobody has vouched for.

pub mod certificate;
pub mod ldap;
pub mod oidc;
mod person;

use std::time::Duration;

pub use self::person::{Lapse, Person, PersonId};

/// Why nobody was recognized. The causes are for the operator's log.
#[derive(Debug, thiserror::Error)]
pub enum Denial {
    #[error("{0}")]
    Wrong(String),
    /// Whoever would know could not be asked.
    #[error("{0:#}")]
    Unavailable(#[from] anyhow::Error),
}

impl Denial {
    pub fn wrong(cause: impl Into<String>) -> Self {
        Self::Wrong(cause.into())
    }
}

async fn within<T, E: From<anyhow::Error>>(limit: Duration, work: impl Future<Output = Result<T, E>>) -> Result<T, E> {
    let late = |_| anyhow::anyhow!("no answer came within logins.timeout, which is {limit:?}");
    tokio::time::timeout(limit, work).await.map_err(late)?
}
