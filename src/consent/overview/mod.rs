//! Views for people: what the console, the preference page and the commands show.

mod choices;
mod counts;
mod explain;
pub mod trade_off;

pub use choices::{Choices, Sighting};
pub use counts::counts;
pub use explain::{Explanation, Planner};

use super::{LiveFilter, Snapshot};
use crate::policy::PurposeId;

/// Goes by names, since a reload may have renumbered both.
fn filter_named<'s>(snapshot: &'s Snapshot, subject: &str, topic: &str) -> Option<&'s LiveFilter> {
    let id = snapshot.policy.subject_id(subject)?;
    let index = snapshot.policy.subjects[id.0].topics.iter().position(|known| known.name == topic)?;
    snapshot.filter(id, PurposeId(index)).map(AsRef::as_ref)
}
