//! Consent receipts: the signed data trees of Pöhls (2008), their status answers and their X.509 form.
//!
//! `docs/receipt-format.md` specifies every byte.

mod encoding;
mod error;
#[cfg(fuzzing)]
pub mod fuzzing;
mod item;
mod key;
mod parts;
mod provider;
mod signed;
mod status;
mod terms;
#[cfg(test)]
mod tests;
mod tree;
pub mod x509;

pub use encoding::{Bytes32, MAX_BYTES, Time};
pub use error::ReceiptError;
pub use item::{Item, is_within};
pub use key::{PublicKey, SigningKey};
pub use parts::Salts;
pub use provider::{Provider, ProviderUrl};
pub use signed::{Header, Receipt};
pub use status::{SignedStatus, Status, Token};
pub use terms::TERMS_ITEM;
pub use tree::Tree;
