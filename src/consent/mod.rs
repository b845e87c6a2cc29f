//! Reads consent, builds filters from it, keeps them current, and holds the snapshot that statements use.
//!
//! Each operation is a function that takes the [`Registry`]: the store, as seen under one configuration. Of the folders,
//! each uses only those before it: `change`, `ledger`, `choices`, `build`, `import`, `receipts`, `live`, `views`.

pub mod build;
pub mod change;
pub mod choices;
mod encoded;
mod error;
mod form;
mod hierarchy;
pub mod import;
pub mod ledger;
mod live;
mod progress;
pub mod purge;
pub mod receipts;
mod registry;
mod set_up;
mod standing;
pub mod views;

pub use error::{ConsentError, Unavailable};
pub use live::{Consent, LiveFilter, LiveSubject, Snapshot};
pub use progress::Progress;
pub use registry::Registry;
pub use set_up::set_up;
