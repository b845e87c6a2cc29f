//! Cuts a script into statements as psql would, a line at a time.

use std::collections::VecDeque;

use super::lines::{LONGEST_BYTES, Lines};
use super::{Event, Gaps, InputError, Note, Query};

/// The backslash commands that send the statement before them.
const SENDING: &[&str] = &["g", "gx", "gset", "gexec", "gdesc", "watch", "crosstabview"];

#[derive(Default)]
pub struct Script {
    within: Within,
    statement: Statement,
    ready: VecDeque<Event>,
    /// The lines up to `\.` are rows.
    has_copy_data: bool,
}

#[derive(Default)]
struct Statement {
    text: String,
    /// That of its first token.
    line: Option<u64>,
    has_variables: bool,
    open_square_brackets: usize,
    is_copy: bool,
    follows_from: bool,
    reads_stdin: bool,
}

#[derive(Default, PartialEq)]
enum Within {
    #[default]
    Code,
    /// Up to this text.
    Quote(String),
    BackslashedString,
    Comment {
        depth: usize,
    },
}

impl Script {
    pub fn next_event(&mut self, lines: &mut Lines) -> Result<Option<Event>, InputError> {
        while self.ready.is_empty() {
            if std::mem::take(&mut self.has_copy_data) {
                lines.notes.add(Note::CopyData, lines.number + 1);
                while lines.next()?.is_some_and(|row| row != "\\.") {}
            }
            let Some(line) = lines.next()? else {
                self.finish(lines);
                break;
            };
            self.scan(&line, lines);
            if self.statement.text.len() > LONGEST_BYTES {
                return Err(InputError::TooLong(self.statement.line.unwrap_or(lines.number)));
            }
        }
        Ok(self.ready.pop_front())
    }

    fn finish(&mut self, lines: &mut Lines) {
        if std::mem::take(&mut self.within) != Within::Code {
            lines.notes.add(Note::Unterminated, std::mem::take(&mut self.statement).line.unwrap_or(lines.number));
        } else if let Some(line) = self.statement.line {
            lines.notes.add(Note::MayBeCutOff, line);
            self.send();
        }
    }

    fn scan(&mut self, mut rest: &str, lines: &mut Lines) {
        while !rest.is_empty() {
            let length = match (&self.within, rest.as_bytes()) {
                (Within::Code, [b';', ..]) => {
                    self.send();
                    1
                }
                // psql takes the character after the backslash as it is.
                (Within::Code, [b'\\', b';' | b':', ..]) => self.take(&rest[1..2]) + 1,
                (Within::Code, [b'\\', ..]) => {
                    self.command(&rest[1..], lines);
                    break;
                }
                (Within::Code, [b'-', b'-', ..]) => break,
                (Within::Code, _) => {
                    let length = self.token(rest, lines.number);
                    self.take(&rest[..length])
                }
                _ => {
                    let length = self.enclosed(rest);
                    self.take(&rest[..length])
                }
            };
            rest = &rest[length..];
        }
        self.take("\n");
    }

    /// Whatever comes before a statement's first token is left out.
    fn take(&mut self, text: &str) -> usize {
        if self.statement.line.is_some() {
            self.statement.text.push_str(text);
        }
        text.len()
    }

    /// The length of a word, a single character, or what opens a quote or a comment.
    fn token(&mut self, text: &str, line: u64) -> usize {
        let bytes = text.as_bytes();
        if text.starts_with("/*") {
            self.within = Within::Comment { depth: 1 };
            return 2;
        }
        if text.starts_with(|first: char| first.is_ascii_whitespace()) {
            return 1;
        }
        let statement = &mut self.statement;
        let is_first = statement.line.is_none();
        statement.line.get_or_insert(line);
        match bytes {
            [b'e' | b'E', b'\'', ..] => {
                self.within = Within::BackslashedString;
                return 2;
            }
            [b'\'' | b'"', ..] => self.within = Within::Quote(text[..1].into()),
            [b'$', after @ ..] => {
                let tag = after.iter().take_while(|&&byte| is_in_name(byte)).count();
                if after.get(tag) == Some(&b'$') && !after[0].is_ascii_digit() {
                    self.within = Within::Quote(text[..tag + 2].into());
                    return tag + 2;
                }
            }
            [b':', b':', ..] => return 2,
            [b':', next, ..] if statement.open_square_brackets == 0 => {
                statement.has_variables |= is_in_name(*next) || b"'\"".contains(next);
            }
            [b'[', ..] => statement.open_square_brackets += 1,
            [b']', ..] => statement.open_square_brackets = statement.open_square_brackets.saturating_sub(1),
            [first, ..] if is_in_name(*first) => {
                let word = &text[..bytes.iter().take_while(|&&byte| is_in_name(byte) || byte == b'$').count()];
                statement.is_copy |= is_first && word.eq_ignore_ascii_case("copy");
                statement.reads_stdin |= statement.follows_from && word.eq_ignore_ascii_case("stdin");
                statement.follows_from = word.eq_ignore_ascii_case("from");
                return word.len();
            }
            _ => {}
        }
        1
    }

    /// The length of what remains of a quote or a comment on this line.
    fn enclosed(&mut self, text: &str) -> usize {
        let bytes = text.as_bytes();
        let mut at = 0;
        while at < bytes.len() && self.within != Within::Code {
            let (length, is_closed) = match (&mut self.within, &bytes[at..]) {
                (Within::Quote(end), rest) if rest.starts_with(end.as_bytes()) => (end.len(), true),
                (Within::BackslashedString, [b'\\', ..] | [b'\'', b'\'', ..]) => (2, false),
                (Within::BackslashedString, [b'\'', ..]) => (1, true),
                (Within::Comment { depth }, [b'/', b'*', ..]) => {
                    *depth += 1;
                    (2, false)
                }
                (Within::Comment { depth }, [b'*', b'/', ..]) => {
                    *depth -= 1;
                    (2, *depth == 0)
                }
                _ => (1, false),
            };
            at += length;
            if is_closed {
                self.within = Within::Code;
            }
        }
        at.min(bytes.len())
    }

    /// `text` is the rest of the line after a backslash.
    fn command(&mut self, text: &str, lines: &mut Lines) {
        let words: Vec<_> = text.split([' ', '\t', ';']).filter(|word| !word.is_empty()).collect();
        match words.first().copied().unwrap_or_default() {
            name if SENDING.contains(&name) => self.send(),
            "c" | "connect" => self.ready.push_back(Event::Disconnection(String::new())),
            "r" | "reset" => self.statement = Statement::default(),
            name => {
                let is_from_stdin = |pair: &[&str]| pair.join(" ").eq_ignore_ascii_case("from stdin");
                self.has_copy_data |= name.eq_ignore_ascii_case("copy") && words.windows(2).any(is_from_stdin);
                lines.notes.add(Note::PsqlCommand, lines.number);
            }
        }
    }

    fn send(&mut self) {
        let Statement { text, line, has_variables, is_copy, reads_stdin, .. } = std::mem::take(&mut self.statement);
        self.has_copy_data |= is_copy && reads_stdin;
        let gaps = has_variables.then_some(Gaps::PsqlVariables);
        self.ready.extend(line.map(|line| Event::Query(Query { gaps, ..Query::once(text, line) })));
    }
}

/// Every byte of a character beyond ASCII is, so a run of these ends between two characters.
fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}
