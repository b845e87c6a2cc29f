//! Reads consent, builds filters from it, keeps them current, and holds the snapshot that statements use.

mod access_request;
mod build;
mod change;
mod error;
mod export;
mod fold;
mod follower;
mod form;
mod hierarchy;
mod import;
mod inspect;
mod ledger;
mod live;
pub mod overview;
mod preferences;
mod publish;
mod reading;
pub mod receipts;
mod reread;
mod snapshot;
mod upkeep;
mod writer;

pub use build::Occasion;
pub use error::{ConsentError, Unavailable};
pub use export::{Format, Output};
pub use import::{Import, ImportOptions};
pub use inspect::{provisions, published, read, stored};
pub use ledger::{Event, MAX_LIVE_KEYS, MAX_NOTE_BYTES};
pub use live::Consent;
pub use reading::Reading;
pub use snapshot::{LiveFilter, LiveSubject, Snapshot};
pub use writer::Writer;
