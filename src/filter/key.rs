//! Subject keys, alone and in bulk.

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

impl<'a> Key<'a> {
    /// Reads a value as PostgreSQL sends it, in text or in binary.
    #[inline]
    pub(crate) fn from_wire(bytes: &'a [u8], kind: KeyKind, is_binary: bool) -> Option<Self> {
        match (kind, is_binary, bytes) {
            (KeyKind::Text, ..) => Some(Self::Text(bytes)),
            (KeyKind::Uuid, true, _) => bytes.try_into().ok().map(Self::Uuid),
            (KeyKind::Uuid, false, _) => {
                const HYPHENATED: usize = 36;
                let uuid = uuid::Uuid::try_parse_ascii(bytes).ok().filter(|_| bytes.len() == HYPHENATED)?;
                Some(Self::Uuid(uuid.into_bytes()))
            }
            (KeyKind::Int, true, &[a, b]) => Some(Self::Int(i16::from_be_bytes([a, b]).into())),
            (KeyKind::Int, true, &[a, b, c, d]) => Some(Self::Int(i32::from_be_bytes([a, b, c, d]).into())),
            (KeyKind::Int, true, _) => Some(Self::Int(i64::from_be_bytes(bytes.try_into().ok()?))),
            (KeyKind::Int, false, _) => std::str::from_utf8(bytes).ok()?.parse().ok().map(Self::Int),
        }
    }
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

impl Key<'_> {
    /// The family that this key belongs to.
    pub fn kind(self) -> KeyKind {
        match self {
            Self::Int(_) => KeyKind::Int,
            Self::Uuid(_) => KeyKind::Uuid,
            Self::Text(_) => KeyKind::Text,
        }
    }

    pub(crate) fn as_int(self) -> Option<i64> {
        if let Self::Int(number) = self { Some(number) } else { None }
    }

    /// Lends the bytes that stand for this key in every hash, on every platform.
    #[inline]
    pub(crate) fn with_bytes<T>(self, read: impl FnOnce(&[u8]) -> T) -> T {
        match self {
            Self::Int(value) => read(&value.to_le_bytes()),
            Self::Uuid(bytes) => read(&bytes),
            Self::Text(bytes) => read(bytes),
        }
    }
}

/// A [`Key`] that owns its text.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum OwnedKey {
    /// See [`Key::Int`].
    Int(i64),
    /// See [`Key::Uuid`].
    Uuid([u8; 16]),
    /// See [`Key::Text`].
    Text(Box<[u8]>),
}

impl OwnedKey {
    /// Borrows the key.
    pub fn as_key(&self) -> Key<'_> {
        match self {
            Self::Int(value) => Key::Int(*value),
            Self::Uuid(bytes) => Key::Uuid(*bytes),
            Self::Text(bytes) => Key::Text(bytes),
        }
    }
}

impl From<Key<'_>> for OwnedKey {
    fn from(key: Key<'_>) -> Self {
        match key {
            Key::Int(value) => Self::Int(value),
            Key::Uuid(bytes) => Self::Uuid(bytes),
            Key::Text(bytes) => Self::Text(bytes.into()),
        }
    }
}

/// Slots are counted in 32 bits.
pub(super) const MAX_KEYS: usize = u32::MAX as usize;

/// Keys of one kind, packed without an allocation for each.
#[derive(Debug, Clone)]
pub struct KeyColumn(pub(super) Column);

#[derive(Debug, Clone)]
pub(super) enum Column {
    Int(Vec<i64>),
    Uuid(Vec<[u8; 16]>),
    Text { bytes: Vec<u8>, ends: Vec<usize> },
}

/// Why a key does not fit in a [`KeyColumn`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    /// The key's kind is not the column's.
    #[error("the key is of another type than the subject's key column")]
    WrongKind,
    /// The column is full.
    #[error("a filter holds at most {MAX_KEYS} keys")]
    TooMany,
}

impl KeyColumn {
    /// An empty column.
    pub fn new(kind: KeyKind) -> Self {
        Self(match kind {
            KeyKind::Int => Column::Int(Vec::new()),
            KeyKind::Uuid => Column::Uuid(Vec::new()),
            KeyKind::Text => Column::Text { bytes: Vec::new(), ends: Vec::new() },
        })
    }

    /// Appends a key, which may repeat an earlier one.
    pub fn push(&mut self, key: Key<'_>) -> Result<(), KeyError> {
        if self.len() == MAX_KEYS {
            return Err(KeyError::TooMany);
        }
        match (&mut self.0, key) {
            (Column::Int(values), Key::Int(value)) => values.push(value),
            (Column::Uuid(values), Key::Uuid(value)) => values.push(value),
            (Column::Text { bytes, ends }, Key::Text(text)) => {
                bytes.extend_from_slice(text);
                ends.push(bytes.len());
            }
            _ => return Err(KeyError::WrongKind),
        }
        Ok(())
    }

    /// How many keys were pushed.
    pub fn len(&self) -> usize {
        match &self.0 {
            Column::Int(values) => values.len(),
            Column::Uuid(values) => values.len(),
            Column::Text { ends, .. } => ends.len(),
        }
    }

    /// Whether no key was pushed.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(super) fn get(&self, row: usize) -> Option<Key<'_>> {
        match &self.0 {
            Column::Int(values) => values.get(row).copied().map(Key::Int),
            Column::Uuid(values) => values.get(row).copied().map(Key::Uuid),
            Column::Text { bytes, ends } => ends.get(row).map(|_| Key::Text(text(bytes, ends, row))),
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Key<'_>> + Clone {
        (0..self.len()).filter_map(|row| self.get(row))
    }

    /// The keys at `rows`, in that order.
    pub(super) fn gather(&self, rows: impl Iterator<Item = usize>) -> Self {
        Self(match &self.0 {
            Column::Int(values) => Column::Int(rows.map(|row| values[row]).collect()),
            Column::Uuid(values) => Column::Uuid(rows.map(|row| values[row]).collect()),
            Column::Text { bytes, ends } => {
                let mut gathered = Vec::with_capacity(bytes.len());
                let append = |row| {
                    gathered.extend_from_slice(text(bytes, ends, row));
                    gathered.len()
                };
                let ends = rows.map(append).collect();
                Column::Text { bytes: gathered, ends }
            }
        })
    }
}

fn text<'a>(bytes: &'a [u8], ends: &[usize], row: usize) -> &'a [u8] {
    &bytes[row.checked_sub(1).map_or(0, |previous| ends[previous])..ends[row]]
}
