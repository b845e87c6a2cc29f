//! The envelope of stored bytes: a four-byte tag, a version, the body, and the BLAKE3 hash of all that.
//!
//! Numbers are 64 bits, little-endian. Every later version keeps the envelope, so that it is told apart from damage.

const VERSION: u64 = 1;

/// Why stored bytes cannot be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The checksum or the structure is wrong.
    #[error("the stored filter is damaged")]
    Damaged,
    /// A later release wrote the bytes.
    #[error("the stored filter has format version {version}, and this release reads only up to {VERSION}")]
    Newer {
        /// The version found.
        version: u64,
    },
    /// The decisions belong to another set of keys.
    #[error("the stored decisions were made for another set of subjects")]
    OtherCoverage,
}

pub(super) fn require(holds: bool) -> Result<(), FormatError> {
    holds.then_some(()).ok_or(FormatError::Damaged)
}

pub(super) struct Writer(Vec<u8>);

impl Writer {
    pub fn new(tag: [u8; 4]) -> Self {
        let mut writer = Self(tag.to_vec());
        writer.number(VERSION);
        writer
    }

    pub fn number(&mut self, value: u64) {
        self.bytes(&value.to_le_bytes());
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    pub fn checksum(&self) -> [u8; 32] {
        blake3::hash(&self.0).into()
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes(&self.checksum());
        self.0
    }
}

pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    /// Checks the envelope, and returns the body with its checksum.
    pub fn open(tag: [u8; 4], bytes: &'a [u8]) -> Result<(Self, [u8; 32]), FormatError> {
        let (content, checksum) = bytes.split_last_chunk().ok_or(FormatError::Damaged)?;
        let mut reader = Self(content);
        require(blake3::hash(content) == *checksum && reader.array()? == tag)?;
        match reader.number()? {
            0 => Err(FormatError::Damaged),
            VERSION => Ok((reader, *checksum)),
            version => Err(FormatError::Newer { version }),
        }
    }

    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], FormatError> {
        self.0.split_off(..count).ok_or(FormatError::Damaged)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], FormatError> {
        self.bytes(N)?.try_into().map_err(|_| FormatError::Damaged)
    }

    pub fn number(&mut self) -> Result<u64, FormatError> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn size(&mut self) -> Result<usize, FormatError> {
        usize::try_from(self.number()?).map_err(|_| FormatError::Damaged)
    }

    pub fn finish(self) -> Result<(), FormatError> {
        require(self.0.is_empty())
    }
}
