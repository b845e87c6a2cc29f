//! From a file's bytes to its text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::error::{ImportError, Location, Problem};

pub struct Text {
    pub content: String,
    /// Whether the file is not Unicode throughout, and nothing names its encoding.
    pub is_guessed: bool,
}

impl Text {
    pub fn decode(mut bytes: Vec<u8>, named: Option<&'static Encoding>) -> Result<Self, ImportError> {
        if [&b"PK\x03\x04"[..], b"\x1f\x8b", b"\xd0\xcf\x11\xe0"].iter().any(|mark| bytes.starts_with(mark)) {
            return Err(Problem::Archive.into());
        }
        let marked = Encoding::for_bom(&bytes).map(|(encoding, length)| (bytes.drain(..length).count(), encoding).1);
        let known = marked.or(named).or_else(|| unmarked_utf16(&bytes));
        let (text, is_damaged) = match (known, String::from_utf8(bytes)) {
            (None, Ok(content)) => (Self { content, is_guessed: false }, false),
            (known, read) => {
                let bytes = read.map_or_else(|error| error.into_bytes(), String::into_bytes);
                // Valid UTF-8 beside a stray byte is damaged UTF-8, not a code page.
                let is_mixed = || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
                let encoding = known.unwrap_or_else(|| if is_mixed() { UTF_8 } else { WINDOWS_1252 });
                let (content, is_damaged) = encoding.decode_without_bom_handling(&bytes);
                (Self { content: content.into_owned(), is_guessed: known.is_none() }, is_damaged && known.is_some())
            }
        };
        match text.content.find('\0').or_else(|| text.content.find('\u{fffd}').filter(|_| is_damaged)) {
            Some(offset) => Err(Problem::NotText.located(text.locate(offset))),
            None => Ok(text),
        }
    }

    /// Where a slice of the content starts.
    pub fn offset_of(&self, part: &str) -> usize {
        part.as_ptr().addr().saturating_sub(self.content.as_ptr().addr())
    }

    /// The line on which the text at `offset` starts.
    pub fn locate(&self, offset: usize) -> Location {
        let bytes = self.content.as_bytes();
        let start = (offset..bytes.len()).find(|&index| !b"\r\n".contains(&bytes[index])).unwrap_or(offset);
        let ends_line =
            |&index: &usize| bytes[index] == b'\n' || (bytes[index] == b'\r' && bytes.get(index + 1) != Some(&b'\n'));
        Location::Line(1 + (0..start.min(bytes.len())).filter(ends_line).count())
    }
}

/// Latin text in UTF-16 has a zero in every second byte.
pub fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let (pairs, _) = bytes[..bytes.len().min(400)].as_chunks::<2>();
    let is_mostly_zero = |side: usize| 2 * pairs.iter().filter(|pair| pair[side] == 0).count() > pairs.len();
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(side, _)| is_mostly_zero(side)).map(|(_, encoding)| encoding)
}

/// Without the spaces, quotes and invisible marks that editors leave round a value.
pub fn trim(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || ['\u{feff}', '\u{200b}', '\u{1a}'].contains(&c));
    let quoted = cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    quoted.map_or(cell, str::trim)
}

/// Whether `value` looks decoded by a wrong guess. Western languages have no long runs of accented letters.
pub fn is_garbled(value: &str) -> bool {
    value.contains('\u{fffd}') || value.split(|c: char| c.is_ascii()).any(|run| run.chars().count() > 2)
}
