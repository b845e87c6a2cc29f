//! Live changes: those that decide anew for a few people, without a build.
//!
//! A withdrawal by customer 42 takes the store's write lock (`transaction`), is recorded, and has its key decided again
//! for each purpose (`live_change`). The caller then waits in [`acknowledge`] until every proxy has it.
//!
//! Invariants:
//! - A change and its effect on the filters commit together, under one new version.
//! - The store holds each person under one spelling of their key (`spelling`).

mod actor;
mod limits;
mod live_change;
mod reread;
mod spelling;
mod terms;
mod transaction;
mod verdict;

pub use self::actor::{Actor, SubjectSession, check_session};
pub use self::limits::{EXPIRY_LEAD, MAX_LIVE_KEYS, expiry_horizon};
pub use self::live_change::{LiveChange, distinct_keys, requested_key};
pub use self::reread::reread;
pub use self::spelling::{claimed_key, claimed_keys, stored_key, table_key};
pub use self::terms::{keys_with_terms, pick_or_log, pick_rows};
pub use self::transaction::{acknowledge, with_write_lock};
pub use self::verdict::Verdict;
