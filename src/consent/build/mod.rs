//! Builds filters from all of a subject kind's consent, while live changes go on.
//!
//! `prepare` settles what is due. `reading` reads consent in one snapshot, `draft` decides from it, and `publish` puts
//! the result in place. `fold` only encodes again what is decided already.
//!
//! Invariants:
//! - One build runs at a time, and it commits whole or not at all.
//! - Whoever changed their consent after the snapshot is decided again before the commit.

mod draft;
mod fold;
mod forecast;
mod prepare;
mod publish;
mod reading;
mod retyping;
mod row_bases;
mod widening;

pub use self::draft::draft;
pub use self::fold::fold;
pub use self::forecast::{Forecast, forecast};
pub use self::prepare::{BuildReason, adopt_secret, prepare};
pub use self::publish::Authority;
pub use self::publish::{Built, Pending, analyze, count_long_keys, publish};
pub use self::reading::{Reader, Reading};
pub use self::widening::{adopt_bases, unaccepted_basis};
