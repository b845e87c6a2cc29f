//! A running proxy's copy of the filters.
//!
//! `follower` keeps the `snapshot` level with the store, `upkeep` does the background work, and `consent` ties them together.
//!
//! Invariant: a proxy serves personal data only under a lease. A change is acknowledged once every lease has confirmed it
//! or has run out, so no proxy serves what is older than an acknowledged change.

mod consent;
mod follower;
mod renewals;
mod snapshot;
mod upkeep;

pub use self::consent::Consent;
pub use self::snapshot::{LiveFilter, LiveSubject, Snapshot};
