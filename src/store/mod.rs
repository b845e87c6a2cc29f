//! What pgconsent reads from and keeps in PostgreSQL.

mod absences;
mod bases;
mod catalog;
mod connection;
mod consent_query;
mod constraints;
mod copy;
mod decimal;
mod derived;
mod equality;
mod error;
mod escape;
mod filters;
mod key;
mod key_columns;
mod key_image;
mod key_spelling;
mod layout;
mod lease;
mod ledger;
mod levels;
mod lock;
mod mask_conditions;
mod migrate;
mod planning;
mod pool;
mod preview;
mod probed;
mod pseudonyms;
pub mod receipts;
pub mod records;
mod repeated_keys;
mod row_masks;
mod session;
mod source;
mod spellings;
mod survey;
mod terms;
pub mod throwaway;
mod tombstones;
mod wall;
mod workspaces;

pub use bases::{AcceptedBases, People};
pub use catalog::{CatalogError, CatalogMark, CatalogReader, Commits, DumpSurvey, FootprintReader, ObjectId};
pub use connection::{
    Canceller, Cluster, ConnectError, Connection, Failure, LateSettings, Need, Server, Stream, Timeline, certified_key,
    connect, crypto_provider, verify_tls12_signature, verify_tls13_signature,
};
pub use constraints::ConstraintFamily;
pub use equality::Equality;
pub use error::StoreError;
pub use filters::{Change, Definition, Encoded, FilterHead, Head, SubjectHead};
pub use key::{KeyMismatch, MAX_KEY_BYTES, key_text, parse_key, stored_key};
pub use key_spelling::{key_json, respell, split_key};
pub use ledger::{Entries, Entry};
pub use lock::{Lock, WriteLock};
pub use planning::{rows_as_json, search_path};
pub use pool::Store;
pub use preview::{CountedStatement, SearchPaths};
pub use row_masks::Log;
pub use session::Session;
pub use source::Scope;
pub use spellings::{Move, Spelling};
pub use survey::SurveyReader;
pub use terms::TermsRow;
pub use workspaces::TableUse;
