//! Where the store keeps a filter's decisions for plain SQL to probe.

use crate::filter::KeyKind;

/// The keys in one row of `pgconsent.chunks`. A chunk stays inline, so one probe reads one page.
pub const CHUNK_BITS: i64 = 8192;

/// One filter's decisions in the store. They change in place; a change of form takes a new id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Published {
    pub id: i32,
    pub form: Form,
    /// Its list of keys has an image in `pgconsent.current_images`. Only speed depends on this.
    pub has_key_image: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Form {
    /// Bit `key - first` of the filter's chunks says whether `key` is admitted. A key outside `first..=last` is
    /// admitted only if there are outliers, which are rows of `pgconsent.admitted_int`.
    Bitmap { first: i64, last: i64, has_outliers: bool },
    /// The admitted keys are rows of `pgconsent.admitted_int`, `admitted_uuid` or `admitted_text`.
    Keys(KeyKind),
}

impl Form {
    /// Whether some of the admitted keys may be rows of a list.
    pub fn has_list(self) -> bool {
        matches!(self, Self::Keys(_) | Self::Bitmap { has_outliers: true, .. })
    }

    pub fn key_kind(self) -> KeyKind {
        match self {
            Self::Bitmap { .. } => KeyKind::Int,
            Self::Keys(kind) => kind,
        }
    }
}
