//! Where the store keeps a filter's decisions for plain SQL to probe.

use crate::filter::KeyKind;

/// The keys in one row of `pgconsent.chunks`. A chunk stays inline, so one probe reads one page.
pub const CHUNK_BITS: i64 = 8192;

/// One filter's decisions in the store. They change in place; a change of form takes a new id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Published {
    pub id: i32,
    pub form: Form,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Form {
    /// Bit `key - first` of the filter's chunks says whether `key` is admitted. No key outside `first..=last` is.
    Bitmap { first: i64, last: i64 },
    /// The admitted keys are rows of `pgconsent.admitted_int`, `admitted_uuid` or `admitted_text`.
    Keys(KeyKind),
}

impl Form {
    pub fn key_kind(self) -> KeyKind {
        match self {
            Self::Bitmap { .. } => KeyKind::Int,
            Self::Keys(kind) => kind,
        }
    }
}
