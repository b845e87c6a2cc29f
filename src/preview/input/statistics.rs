//! The rows of `pg_stat_statements`, from the database or from an export.

use super::lines::Lines;
use super::{Event, Gaps, InputError, Note, Notes, Query, Sender, delimited};

const DELIMITERS: [char; 3] = [',', ';', '\t'];
/// What the server shows in the place of another role's statement.
const CONCEALED: &str = "<insufficient privilege>";

/// Where an export has its columns.
pub struct Header {
    delimiter: char,
    width: usize,
    query: usize,
    calls: Option<usize>,
    is_top_level: Option<usize>,
    user: Option<usize>,
    database: Option<usize>,
}

impl Header {
    /// Passes over any title above it.
    pub fn read(lines: &mut Lines) -> Result<Self, InputError> {
        while let Some(line) = lines.next()? {
            if let Some(header) = Self::parse(&line) {
                return Ok(header);
            }
        }
        Err(InputError::NoHeader)
    }

    fn parse(line: &str) -> Option<Self> {
        DELIMITERS.into_iter().find_map(|delimiter| {
            let names = delimited::fields(line, delimiter);
            let find = |wanted: &str| names.iter().position(|name| name.trim().eq_ignore_ascii_case(wanted));
            Some(Self {
                delimiter,
                width: names.len(),
                query: find("query")?,
                calls: find("calls"),
                is_top_level: find("toplevel"),
                user: find("rolname"),
                database: find("datname"),
            })
        })
    }

    pub fn next_event(&self, lines: &mut Lines) -> Result<Option<Event>, InputError> {
        while let Some(text) = lines.next()? {
            let line = lines.number;
            if text.trim_matches(|character: char| character == self.delimiter || character.is_whitespace()).is_empty()
            {
                continue;
            }
            let fields = delimited::record(lines, text, self.delimiter)?;
            let is_whole = |fields: &Vec<String>| {
                fields.get(self.width..).is_some_and(|surplus| surplus.iter().all(|field| field.trim().is_empty()))
            };
            let Some(fields) = fields.filter(is_whole) else {
                lines.notes.add(Note::NotARecord, line);
                continue;
            };
            let field = |place: Option<usize>| Some(fields.get(place?)?.trim());
            let is_false = |text: &str| ["f", "false"].iter().any(|no| text.eq_ignore_ascii_case(no));
            // The proxy never sees the statements inside a function.
            if field(self.is_top_level).is_some_and(is_false) {
                continue;
            }
            // A data frame writes a count as `3.0`.
            let calls = field(self.calls).map(|calls| calls.strip_suffix(".0").unwrap_or(calls));
            let calls = calls.map_or(Ok(1), str::parse).map_err(|_| InputError::BadCalls(line))?;
            let [user, database] = [self.user, self.database].map(|place| field(place).map(String::from));
            let text = field(Some(self.query)).unwrap_or_default().to_owned();
            let sender = Sender { session: None, user, database };
            if let Some(event) = event(Query { text, line, calls, sender, gaps: None }, &mut lines.notes) {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }
}

/// Also true of psql's aligned output, so that reading it fails with advice.
pub(super) fn could_be_header(line: &str) -> bool {
    Header::parse(&line.replace('|', ",")).is_some()
}

/// What one row of the view stands for.
pub fn event(row: Query, notes: &mut Notes) -> Option<Event> {
    if row.text == CONCEALED {
        notes.add(Note::Concealed, row.line);
        return None;
    }
    Some(Event::Query(Query { gaps: Some(Gaps::Constants), ..row }))
}
