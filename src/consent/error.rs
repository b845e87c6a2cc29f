use super::import::ImportError;
use crate::filter::{FormatError, KeyError};
use crate::policy::{InvalidValue, PolicyError};
use crate::store::{CatalogError, KeyMismatch, StoreError};

/// Why a change or a build failed. Nothing of it was stored, unless the cause is a lost connection at commit.
#[derive(Debug, thiserror::Error)]
pub enum ConsentError {
    #[error(transparent)]
    Store(StoreError),
    #[error(transparent)]
    Policy(#[from] PolicyError),
    #[error(transparent)]
    Catalog(#[from] CatalogError),
    #[error(transparent)]
    Keys(#[from] KeyError),
    #[error(transparent)]
    Import(#[from] ImportError),
    /// The request is malformed.
    #[error("{0}")]
    Invalid(String),
    /// The request does not suit where this subject's consent comes from, or what the ledger holds.
    #[error("{0}")]
    WrongSource(String),
    #[error(
        "the store's filters for {0:?} were built from another configuration; reload with that one, or publish this \
         one with `pgconsent build`"
    )]
    Outdated(String),
    #[error("the link has expired or is not valid; ask for a new one")]
    SessionEnded,
}

impl ConsentError {
    /// Says which item of a request is malformed.
    pub(super) fn within(self, item: &str, index: usize) -> Self {
        match self {
            Self::Invalid(problem) => Self::Invalid(format!("{item} {index}: {problem}")),
            other => other,
        }
    }
}

impl From<StoreError> for ConsentError {
    fn from(error: StoreError) -> Self {
        match error {
            // Sending it again would not help.
            StoreError::Untranslatable => Self::Invalid(error.to_string()),
            other => Self::Store(other),
        }
    }
}

impl From<InvalidValue> for ConsentError {
    fn from(error: InvalidValue) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<KeyMismatch> for ConsentError {
    fn from(mismatch: KeyMismatch) -> Self {
        Self::Invalid(format!("`key` must be {mismatch}"))
    }
}

impl From<FormatError> for ConsentError {
    fn from(error: FormatError) -> Self {
        Self::Store(match error {
            FormatError::Newer { version } => StoreError::Newer(format!("filter format {version}")),
            other => StoreError::Damaged(other.to_string()),
        })
    }
}

/// Why personal data is refused for now.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Unavailable {
    #[error("this proxy has not confirmed the consent store's version within consent.max_staleness")]
    Unconfirmed,
    #[error("an expired grant has not been withdrawn from the filters yet; if this lasts, reload this proxy")]
    Expiry,
    #[error("the last reading of consent for {0:?} is older than its max_age")]
    TooOld(String),
    #[error("the stored filters for {0:?} are damaged or in a newer format")]
    Unreadable(String),
    #[error("the store's filters for {0:?} were built from another configuration; reload this proxy")]
    Outdated(String),
}
