//! Views for people: what the console, the preference page and the commands show.

mod access_request;
mod counts;
mod derived;
mod explain;
mod inspect;
mod masks;
mod person;
mod review;
pub mod trade_off;

pub use self::access_request::access_request;
pub use self::counts::counts;
pub use self::derived::{derived_tables, unrecorded_relations};
pub use self::explain::{Explanation, Planner};
pub use self::inspect::{published, read, sharing_rules, stored};
pub use self::person::{Choices, KeyAndTime, choices_of, look_up_key};
use crate::consent::live::{LiveFilter, Snapshot};
use crate::policy::PurposeId;

/// Goes by names, since a reload may have renumbered both.
fn filter_named<'s>(snapshot: &'s Snapshot, subject: &str, topic: &str) -> Option<&'s LiveFilter> {
    let id = snapshot.policy.subject_id(subject)?;
    let index = snapshot.policy.subjects[id.0].topics.iter().position(|known| known.name == topic)?;
    snapshot.filter(id, PurposeId(index)).map(AsRef::as_ref)
}
