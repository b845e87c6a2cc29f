//! Reads the statements out of a script, a server's log or `pg_stat_statements`, one at a time.
//!
//! No error and no note quotes the input.

mod delimited;
mod format;
mod lines;
mod log;
mod log_prefix;
mod script;
pub mod statistics;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::Read;

use encoding_rs::Encoding;

pub use self::format::Format;
use self::lines::{LONGEST_BYTES, Lines};
use self::log_prefix::LogPrefix;

#[derive(Debug, PartialEq)]
pub enum Event {
    Query(Query),
    /// The session of this name ends, or a new one takes its name.
    Disconnection(String),
}

/// What a client sent in one message. It can hold several statements.
#[derive(Debug, Default, PartialEq)]
pub struct Query {
    pub text: String,
    /// 0 if it comes from no file.
    pub line: u64,
    /// How often it was sent.
    pub calls: u64,
    pub sender: Sender,
    pub gaps: Option<Gaps>,
}

/// As much as the input tells.
#[derive(Debug, Default, PartialEq)]
pub struct Sender {
    pub session: Option<String>,
    pub user: Option<String>,
    pub database: Option<String>,
}

/// How a text differs from what the server was sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Gaps {
    /// Parameters stand for its constants, and nothing tells what came before it in its session.
    Constants,
    PsqlVariables,
}

/// Something in the input that was passed over, or read on an assumption.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Note {
    Undecodable,
    NotARecord,
    PsqlCommand,
    CopyData,
    Unterminated,
    MayBeCutOff,
    NoSession,
    Concealed,
    OtherDatabase,
    OtherUser,
}

/// How often each applied, and on which line first.
#[derive(Debug, Default)]
pub struct Notes(pub BTreeMap<Note, (u64, u64)>);

#[derive(Debug, thiserror::Error)]
pub enum InputError {
    #[error(transparent)]
    Unreadable(#[from] std::io::Error),
    #[error("it is compressed or an archive; unpack it, as in `zcat FILE | pgconsent preview … -`")]
    Archive,
    #[error("it holds NUL characters, so it is not text; if it is, name its encoding with --encoding")]
    Binary,
    #[error("what starts on line {0} is longer than {most} MiB; look there for a quote that is not closed", most = LONGEST_BYTES >> 20)]
    TooLong(u64),
    #[error(
        "it starts like neither SQL, nor a PostgreSQL log in English, nor pg_stat_statements as CSV with a header; \
         say what it is with --format"
    )]
    UnknownFormat,
    #[error("it has no CSV header with a column `query`; export it with psql's --csv, or COPY … (FORMAT csv, HEADER)")]
    NoHeader,
    #[error("`calls` on line {0} is not a whole number; export the file again, and do not save it from a spreadsheet")]
    BadCalls(u64),
    #[error(
        "--user is given, but line {0} names no user; a log needs %u in --log-line-prefix, and an export a column \
         `rolname`"
    )]
    NoUser(u64),
}

pub struct Input {
    pub format: Format,
    lines: Lines,
    reader: Reader,
}

enum Reader {
    Script(script::Script),
    Lines,
    Stderr(LogPrefix),
    Csvlog,
    Jsonlog,
    Statistics(statistics::Header),
}

impl Input {
    /// Without a format, the first lines decide. `prefix` is the `log_line_prefix` that a log probably has.
    pub fn open(
        source: Box<dyn Read>,
        format: Option<Format>,
        encoding: Option<&'static Encoding>,
        prefix: &str,
    ) -> Result<Self, InputError> {
        let mut lines = Lines::open(source, encoding)?;
        let format = format.or_else(|| Format::detect(&lines.sample())).ok_or(InputError::UnknownFormat)?;
        let reader = match format {
            Format::Sql => Reader::Script(script::Script::default()),
            Format::Lines => Reader::Lines,
            Format::Stderr => Reader::Stderr(LogPrefix::new(prefix)),
            Format::Csvlog => Reader::Csvlog,
            Format::Jsonlog => Reader::Jsonlog,
            Format::Statistics => Reader::Statistics(statistics::Header::read(&mut lines)?),
        };
        Ok(Self { format, lines, reader })
    }

    pub fn next_event(&mut self) -> Result<Option<Event>, InputError> {
        let lines = &mut self.lines;
        match &mut self.reader {
            Reader::Script(script) => script.next_event(lines),
            Reader::Lines => Ok(lines.next()?.map(|text| Event::Query(Query::once(text, lines.number)))),
            Reader::Stderr(prefix) => log::next_event(lines, |lines| log::stderr_record(lines, prefix)),
            Reader::Csvlog => log::next_event(lines, log::csv_record),
            Reader::Jsonlog => log::next_event(lines, log::json_record),
            Reader::Statistics(header) => header.next_event(lines),
        }
    }

    pub fn into_notes(self) -> Notes {
        self.lines.notes
    }
}

impl Query {
    fn once(text: String, line: u64) -> Self {
        Self { text, line, calls: 1, ..Self::default() }
    }
}

impl Notes {
    pub fn add(&mut self, note: Note, line: u64) {
        self.0.entry(note).or_insert((0, line)).0 += 1;
    }
}

impl Note {
    pub fn text(self) -> &'static str {
        match self {
            Self::Undecodable => {
                "Bytes that are not UTF-8 were replaced. If they are in names, give the encoding with --encoding."
            }
            Self::NotARecord => "Lines that are no whole record of this format were passed over.",
            Self::PsqlCommand => "psql's backslash commands were passed over, and so was the SQL that they send.",
            Self::CopyData => "The data after COPY … FROM stdin was passed over.",
            Self::Unterminated => "The input ends inside a quote or a comment, so the last statement was passed over.",
            Self::MayBeCutOff => "The last statement may be cut off. It was judged as it stands.",
            Self::NoSession => {
                "The log's prefix shows no session, so its statements count as those of one. Give --log-line-prefix."
            }
            Self::Concealed => {
                "The server hid other roles' statements. Read them as a role that is a member of pg_read_all_stats."
            }
            Self::OtherDatabase => "Statements of other databases were passed over. --dbname chooses the database.",
            Self::OtherUser => "Statements of other users were passed over.",
        }
    }
}
