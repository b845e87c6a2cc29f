//! What pgconsent reads from and keeps in PostgreSQL.

mod catalog;
mod connect;
mod constraints;
mod copy;
mod error;
mod filters;
mod key;
mod layout;
mod lease;
mod ledger;
mod levels;
mod lock;
mod migrate;
pub mod receipts;
mod row_masks;
mod session;
mod source;
pub mod survey;
mod terms;
pub mod throwaway;
mod tls;
mod wall;

pub use catalog::{CatalogError, CatalogMark, CatalogReader};
pub use connect::{CONNECT_TIMEOUT, ConnectError, connect};
pub use constraints::Family;
pub use error::StoreError;
pub use filters::{Change, Definition, Encoded, FilterHead, Head, SubjectHead};
pub use key::{MAX_KEY_BYTES, key_text, parse_key, stored_key};
pub use ledger::{Entries, Entry};
pub use lock::{Lock, Turn};
pub use row_masks::Log;
pub use session::{Session, Store};
pub use source::Scope;
pub use terms::Termed;
pub use tls::{certificate_hash, client_config, crypto_provider};
