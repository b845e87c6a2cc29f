/// The value that identifies a subject.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key<'a> {
    /// An `int2`, `int4` or `int8`.
    Int(i64),
    /// A `uuid`, in network byte order.
    Uuid([u8; 16]),
    /// A `text` or `varchar` in UTF-8, compared byte for byte.
    Text(&'a [u8]),
}

/// The family of SQL types that a [`Key`] comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum KeyKind {
    /// `int2`, `int4` or `int8`.
    Int,
    /// `uuid`.
    Uuid,
    /// `text` or `varchar`.
    Text,
}
