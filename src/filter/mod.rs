//! Decides who is admitted for a purpose, and holds those decisions compactly. No I/O.

mod key;
mod mechanism;

pub use key::{Key, KeyKind};
pub use mechanism::Mechanism;
