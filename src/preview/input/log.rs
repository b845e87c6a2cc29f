//! A server's log in each of its three forms. Only the message of a `LOG` record is read, and never a `DETAIL`.

use serde::Deserialize;

use super::lines::{Lines, append};
use super::log_prefix::LogPrefix;
use super::{Event, InputError, Note, Query, Sender, delimited};

const SEVERITIES: &str = "LOG ERROR FATAL PANIC WARNING NOTICE INFO DEBUG DETAIL HINT QUERY CONTEXT LOCATION STATEMENT";

/// The places of a csvlog's columns, which are the same in every version.
mod column {
    pub const USER: usize = 1;
    pub const DATABASE: usize = 2;
    pub const SESSION: usize = 5;
    pub const SEVERITY: usize = 11;
    pub const MESSAGE: usize = 13;
}

pub struct Record {
    line: u64,
    is_log: bool,
    message: String,
    sender: Sender,
}

#[derive(Deserialize)]
struct JsonRecord {
    error_severity: String,
    #[serde(default)]
    message: String,
    session_id: Option<String>,
    user: Option<String>,
    dbname: Option<String>,
}

type NextRecord = Result<Option<Record>, InputError>;

pub fn next_event(
    lines: &mut Lines,
    mut next_record: impl FnMut(&mut Lines) -> NextRecord,
) -> Result<Option<Event>, InputError> {
    while let Some(Record { line, is_log, message, sender }) = next_record(lines)? {
        if let Some(text) = statement_in(&message).filter(|_| is_log) {
            if sender.session.is_none() {
                lines.notes.add(Note::NoSession, line);
            }
            return Ok(Some(Event::Query(Query { sender, ..Query::once(text.into(), line) })));
        }
        let is_boundary = ["disconnection:", "connection authorized:"].iter().any(|start| message.starts_with(start));
        if let Some(session) = sender.session.filter(|_| is_log && is_boundary) {
            return Ok(Some(Event::Disconnection(session)));
        }
    }
    Ok(None)
}

/// The lines of `parse` and `bind`, and of a further fetch, would count a statement again.
fn statement_in(message: &str) -> Option<&str> {
    let message = match message.strip_prefix("duration: ") {
        Some(timed) => timed.split_once(" ms  ")?.1,
        None => message,
    };
    match message.strip_prefix("execute ") {
        Some(named) if named.starts_with("fetch from ") => None,
        Some(named) => Some(named.split_once(": ")?.1),
        None => message.strip_prefix("statement: "),
    }
}

pub fn stderr_record(lines: &mut Lines, prefix: &LogPrefix) -> NextRecord {
    while let Some(text) = lines.next()? {
        let line = lines.number;
        let Some((start, severity, message)) = split_at_severity(&text).filter(|_| !text.starts_with('\t')) else {
            note_stray(lines, &text, line);
            continue;
        };
        // With `log_error_verbosity = verbose`, the SQLSTATE comes first.
        let mut message = message.strip_prefix("00000: ").unwrap_or(message).to_owned();
        while lines.next_starts_with('\t')? {
            append(&mut message, lines.next()?.unwrap_or_default().get(1..).unwrap_or_default(), line)?;
        }
        let is_log = severity == "LOG";
        if lines.was_cut_off() && is_log && statement_in(&message).is_some() {
            lines.notes.add(Note::MayBeCutOff, line);
        }
        return Ok(Some(Record { line, is_log, message, sender: prefix.sender(start) }));
    }
    Ok(None)
}

/// The prefix, the severity and the message. The message may hold such a word too, so the first one counts.
pub fn split_at_severity(line: &str) -> Option<(&str, &str, &str)> {
    line.match_indices(":  ").find_map(|(at, separator)| {
        SEVERITIES
            .split(' ')
            .find_map(|severity| Some((line[..at].strip_suffix(severity)?, severity, &line[at + separator.len()..])))
    })
}

pub fn csv_record(lines: &mut Lines) -> NextRecord {
    while let Some(text) = lines.next()? {
        let line = lines.number;
        let fields = if starts_csv_record(&text) { delimited::record(lines, text.clone(), ',')? } else { None };
        let Some(mut fields) = fields.filter(|fields| fields.len() > column::MESSAGE) else {
            note_stray(lines, &text, line);
            continue;
        };
        let mut take = |place: usize| std::mem::take(&mut fields[place]);
        let [session, user, database] =
            [column::SESSION, column::USER, column::DATABASE].map(|place| Some(take(place)));
        let sender = Sender { session, user, database };
        return Ok(Some(Record {
            line,
            is_log: take(column::SEVERITY) == "LOG",
            message: take(column::MESSAGE),
            sender,
        }));
    }
    Ok(None)
}

/// It starts with a time, and has a session's id in its place.
pub fn starts_csv_record(line: &str) -> bool {
    let head = delimited::fields(&line[..line.floor_char_boundary(1000)], ',');
    let is_hexadecimal = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_hexdigit());
    let session = head.get(column::SESSION).and_then(|id| id.split_once('.'));
    line.get(..10).is_some_and(|day| day.parse::<jiff::civil::Date>().is_ok())
        && session.is_some_and(|(time, process)| is_hexadecimal(time) && is_hexadecimal(process))
}

pub fn json_record(lines: &mut Lines) -> NextRecord {
    while let Some(text) = lines.next()? {
        let line = lines.number;
        let Ok(JsonRecord { error_severity, message, session_id, user, dbname }) = serde_json::from_str(&text) else {
            note_stray(lines, &text, line);
            continue;
        };
        let sender = Sender { session: session_id, user, database: dbname };
        return Ok(Some(Record { line, is_log: error_severity == "LOG", message, sender }));
    }
    Ok(None)
}

fn note_stray(lines: &mut Lines, text: &str, line: u64) {
    if !text.trim().is_empty() {
        lines.notes.add(Note::NotARecord, line);
    }
}
