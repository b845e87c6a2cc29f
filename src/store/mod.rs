//! What pgconsent reads from and keeps in PostgreSQL.

mod connect;
mod copy;
mod error;
mod filters;
mod key;
mod layout;
mod lease;
mod ledger;
mod lock;
mod migrate;
mod session;
mod source;
pub mod throwaway;
mod tls;

pub use connect::{ConnectError, connect};
pub use error::StoreError;
pub use filters::{Change, Definition, Encoded, FilterHead, Head, SubjectHead};
pub use key::{MAX_KEY_BYTES, key_text, parse_key};
pub use ledger::{Entries, Entry};
pub use lock::{Lock, Turn};
pub use session::{Session, Store};
pub use source::Scope;
