//! From a stream of bytes to numbered lines of text, a piece at a time.

use std::io::Read;

use encoding_rs::{CoderResult, Decoder, Encoding, UTF_8};

use super::{InputError, Note, Notes};
use crate::consent::import::unmarked_utf16;

const PIECE_BYTES: u64 = 256 << 10;
/// The most that one line or one record may take in memory.
pub const LONGEST_BYTES: usize = 256 << 20;
const ARCHIVE_MARKS: [&[u8]; 6] = [b"\x1f\x8b", b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"BZh9", b"PGDMP"];

pub struct Lines {
    source: Box<dyn Read>,
    decoder: Decoder,
    is_drained: bool,
    text: String,
    /// Where the next line starts in `text`.
    start: usize,
    terminator: char,
    /// That of the line which was returned last.
    pub number: u64,
    pub notes: Notes,
}

impl Lines {
    /// A byte-order mark overrides `encoding`.
    pub fn open(mut source: Box<dyn Read>, encoding: Option<&'static Encoding>) -> Result<Self, InputError> {
        let piece = read_piece(&mut source)?;
        if ARCHIVE_MARKS.iter().any(|mark| piece.starts_with(mark)) {
            return Err(InputError::Archive);
        }
        let decoder = encoding.or_else(|| unmarked_utf16(&piece)).unwrap_or(UTF_8).new_decoder();
        let (text, notes) = Default::default();
        let mut lines = Self { source, decoder, is_drained: false, text, start: 0, terminator: '\n', number: 0, notes };
        lines.decode(&piece);
        if lines.text.contains('\0') {
            return Err(InputError::Binary);
        }
        if lines.text.contains('\r') && !lines.text.contains('\n') {
            lines.terminator = '\r';
        }
        Ok(lines)
    }

    /// The lines of the first piece, without consuming them.
    pub fn sample(&self) -> Vec<&str> {
        self.text.split(self.terminator).map(str::trim_end).filter(|line| !line.is_empty()).collect()
    }

    /// The next line, without its end.
    pub fn next(&mut self) -> Result<Option<String>, InputError> {
        let mut searched = 0;
        let length = loop {
            let rest = &self.text[self.start..];
            match rest[searched..].find(self.terminator) {
                Some(found) => break searched + found + 1,
                None if self.is_drained => break rest.len(),
                None if rest.len() > LONGEST_BYTES => return Err(InputError::TooLong(self.number + 1)),
                None => searched = rest.len(),
            }
            self.fill()?;
        };
        if length == 0 {
            return Ok(None);
        }
        let line = &self.text[self.start..self.start + length];
        self.start += length;
        self.number += 1;
        if line.contains('\u{fffd}') {
            self.notes.add(Note::Undecodable, self.number);
        }
        // Joined files have a byte-order mark inside, and DOS ends a file with Ctrl-Z.
        Ok(Some(line.trim_start_matches('\u{feff}').trim_end_matches(['\n', '\r', '\u{1a}']).to_owned()))
    }

    pub fn next_starts_with(&mut self, character: char) -> Result<bool, InputError> {
        while self.start == self.text.len() && !self.is_drained {
            self.fill()?;
        }
        Ok(self.text[self.start..].starts_with(character))
    }

    /// Whether the input ended in the middle of the line that was returned last.
    pub fn was_cut_off(&self) -> bool {
        self.is_drained && self.start == self.text.len() && !self.text.ends_with(self.terminator)
    }

    fn fill(&mut self) -> Result<(), InputError> {
        self.text.drain(..std::mem::take(&mut self.start));
        let piece = read_piece(&mut self.source)?;
        self.decode(&piece);
        Ok(())
    }

    fn decode(&mut self, mut piece: &[u8]) {
        self.is_drained = (piece.len() as u64) < PIECE_BYTES;
        loop {
            self.text.reserve(piece.len() + 16);
            let (result, read, _) = self.decoder.decode_to_string(piece, &mut self.text, self.is_drained);
            piece = &piece[read..];
            if result == CoderResult::InputEmpty {
                return;
            }
        }
    }
}

fn read_piece(source: &mut dyn Read) -> std::io::Result<Vec<u8>> {
    let mut piece = Vec::new();
    source.take(PIECE_BYTES).read_to_end(&mut piece).map(|_| piece)
}

/// Adds a line to a record that began on the line `first`.
pub fn append(record: &mut String, line: &str, first: u64) -> Result<(), InputError> {
    record.push('\n');
    record.push_str(line);
    if record.len() > LONGEST_BYTES { Err(InputError::TooLong(first)) } else { Ok(()) }
}
