//! The built-in ledger, for the subject kinds that have no `consent_query`.

mod account;
mod directory;
mod ends;
mod erase;
mod expire;
mod export;
mod identity;
mod near_keys;
mod note;
mod posting;
mod record;
mod required;
mod spreadsheet;

pub use self::account::account;
pub use self::directory::{Directory, Owner};
pub use self::ends::{BlurredGrant, exact_times};
pub use self::erase::erase;
pub use self::expire::expire;
pub use self::export::{Format, Output, export};
pub use self::identity::DatedBy;
pub use self::identity::{identities, identity};
pub use self::near_keys::loose;
pub use self::note::{MAX_NOTE_BYTES, Note};
pub use self::posting::{Posting, post};
pub use self::record::{Event, Recorded, pick_rows_for, record};
pub use self::spreadsheet::{escape, unescape};
