//! The queue of replies that the server owes. It says of each frame whether it is forwarded, changed or swallowed. No I/O.
//!
//! For a client's Parse, Bind, Execute and Sync, the proxy may first send a query of its own. The queue then holds that
//! query's requests for [`Audience::Proxy`], whose replies are swallowed, followed by the client's four.
//!
//! Invariants:
//! - Every request that is sent joins the queue, and the server answers in that order.
//! - A frame that the first request does not explain ends the session, so no row is relayed by default.

mod overruling;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use bytes::BytesMut;
use tokio_postgres::error::SqlState;

use self::overruling::Overruling;
use super::execution::{Phase, Revalidation};
use super::frame::{self, Body, Malformed};
use super::names::Ticket;
use super::rows::{self, RowFilter};
use crate::proxy::protocol::{TransactionStatus, backend, field};
use crate::sql::{Checked, Plan, Refusal};

/// Fails when it is analysed, so the server treats a refusal as any error. A statement after it is parsed, never run.
pub const REFUSAL_SQL: &str = "SELECT 'refused by pgconsent'::pg_catalog.int4;";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Request {
    Parse,
    Bind,
    Describe,
    Execute,
    Close,
    Sync,
    Query,
}

pub struct Expected {
    pub request: Request,
    pub audience: Audience,
    /// The statement that error positions refer to.
    pub statement: Option<Arc<Checked>>,
    pub rows: Option<RowFilter>,
    /// An Execute's row limit, for rows that are filtered.
    pub row_limit: Option<u64>,
    /// The plan to log, and the version of consent in force.
    pub access: Option<(Arc<Plan>, i64)>,
    pub part: QueryPart,
    pub revalidation: Option<Revalidation>,
    /// Set when it joins the queue.
    pub ticket: Ticket,
    pub since: Instant,
    /// Its outcome has been reported, and only its ReadyForQuery is still to come.
    pub has_ended: bool,
}

/// How much of the client's query string a request is.
#[derive(Clone, Copy, PartialEq)]
pub enum QueryPart {
    Whole,
    /// Its ReadyForQuery is not the client's.
    OneOfSeveral,
}

pub enum Audience {
    Client,
    /// The proxy asked. Only an error goes on to the client.
    Proxy,
    /// The request is bound to fail, and the client gets this in the error's place.
    Refused(Refusal),
}

/// How a request ended.
pub enum Outcome<'a> {
    Done,
    Failed(&'a str),
    /// It had its effect on the server, but the client was told of this error.
    Overruled(&'a str),
    /// The server passed over it, after an error.
    Skipped,
}

/// Where a frame stands in the reply to its request.
enum Progress {
    Part,
    /// It ends the request.
    Last,
    /// It ends a simple query's statement, whose ReadyForQuery is still to come.
    Outcome,
    AfterOutcome,
}

#[derive(Default)]
pub struct Replies {
    queue: VecDeque<Expected>,
    next: Ticket,
    overruling: Option<Box<Overruling>>,
    /// The transaction status of the last ReadyForQuery.
    pub status: TransactionStatus,
    /// After an error, the server ignores everything up to the next Sync, and none has been sent.
    pub is_skipping: bool,
    /// Extended-protocol requests have been sent since the last Sync, so `status` may be out of date.
    pub is_unsynced: bool,
    /// The open transaction block is the proxy's, and stands for a query string's implicit transaction.
    pub is_in_own_block: bool,
    /// The server waits for the rows of a `COPY FROM`.
    pub is_taking_rows: bool,
    pub errors: u64,
    /// The client has been told why the server is closing the connection.
    pub has_said_fatal: bool,
    /// The last row of a query that the proxy asked.
    pub answer: Option<Vec<u8>>,
    /// An Execute was suspended before the client had its rows, with this many sent.
    pub shortfall: Option<u64>,
}

impl Expected {
    pub fn new(request: Request, audience: Audience) -> Self {
        let ticket = Ticket::default();
        let since = Instant::now();
        Self {
            request,
            audience,
            statement: None,
            rows: None,
            row_limit: None,
            access: None,
            part: QueryPart::Whole,
            revalidation: None,
            ticket,
            since,
            has_ended: false,
        }
    }

    pub fn of(request: Request, statement: &Arc<Checked>) -> Self {
        Self { statement: Some(statement.clone()), ..Self::new(request, Audience::Client) }
    }

    fn takes_rows(&self) -> bool {
        let steps = self.statement.as_ref().and_then(|statement| statement.plan().write.as_ref());
        steps.is_some_and(|steps| steps.takes_rows)
    }

    fn keys(&self) -> usize {
        self.statement.as_ref().map_or(0, |statement| statement.plan().keys.len())
    }
}

impl Replies {
    pub fn expect(&mut self, mut expected: Expected) -> Ticket {
        let ticket = self.next;
        let ends_group = matches!(expected.request, Request::Sync | Request::Query);
        self.next = Ticket { request: ticket.request + 1, group: ticket.group + u64::from(ends_group) };
        self.is_unsynced = !ends_group;
        self.is_skipping &= expected.request != Request::Sync;
        expected.ticket = ticket;
        self.queue.push_back(expected);
        ticket
    }

    /// The group that the next request will be in.
    pub fn group(&self) -> u64 {
        self.next.group
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// The request that the server's next frame answers.
    #[inline]
    pub fn front(&self) -> Option<&Expected> {
        self.queue.front()
    }

    pub fn owes(&self, ticket: Ticket) -> bool {
        self.front().is_some_and(|expected| expected.ticket.request <= ticket.request)
    }

    /// The requests whose outcome has not been reported.
    pub fn unfinished(&self) -> impl Iterator<Item = &Expected> {
        self.queue.iter().filter(|expected| !expected.has_ended)
    }

    /// Each revalidation, with the number of its request.
    pub fn revalidations(&self) -> impl Iterator<Item = (u64, &Revalidation)> {
        self.queue.iter().filter_map(|expected| Some((expected.ticket.request, expected.revalidation.as_ref()?)))
    }

    /// Records that the first request has passed a revalidation, and the filter that its rows have from now on.
    pub fn note_revalidated(&mut self, rows: Option<RowFilter>, is_under_way: bool) {
        let Some(expected) = self.queue.front_mut() else { return };
        if rows.is_some() {
            expected.rows = rows;
        }
        if let Some(revalidation @ Revalidation { phase: Phase::Starting { .. }, .. }) = &mut expected.revalidation
            && is_under_way
        {
            revalidation.executions().for_each(|execution| execution.confirm());
            revalidation.phase = Phase::Answering;
        }
    }

    /// The transaction status, if nothing sent since could have changed it.
    pub fn known_status(&self) -> Option<TransactionStatus> {
        (self.is_empty() && !self.is_unsynced && !self.is_skipping).then_some(self.status)
    }

    pub fn is_serving_proxy(&self) -> bool {
        self.queue.front().is_some_and(|expected| matches!(expected.audience, Audience::Proxy))
    }

    pub fn shrink(&mut self) {
        self.queue.shrink_to(16);
    }

    /// Handles one frame from the server, and reports each request that it ends.
    #[inline]
    pub fn relay(
        &mut self,
        message: &[u8],
        output: &mut BytesMut,
        ended: impl FnMut(&Expected, Outcome),
    ) -> Result<(), Malformed> {
        match self.overruling.take() {
            None => self.relay_usual(message, output, ended),
            Some(overruling) => self.relay_overruled(overruling, message, output, ended),
        }
    }

    #[inline]
    fn relay_usual(
        &mut self,
        message: &[u8],
        output: &mut BytesMut,
        ended: impl FnMut(&Expected, Outcome),
    ) -> Result<(), Malformed> {
        match (message[0], self.queue.front_mut()) {
            (backend::DATA_ROW, Some(Expected { rows: Some(rows), .. })) => rows.relay(Body::of(message), output),
            (backend::DATA_ROW | backend::COPY_DATA, Some(expected @ Expected { audience: Audience::Client, .. }))
                if expected.keys() == 0 =>
            {
                output.extend_from_slice(message);
                Ok(())
            }
            _ => self.relay_other(message, output, ended),
        }
    }

    fn relay_other(
        &mut self,
        message: &[u8],
        output: &mut BytesMut,
        ended: impl FnMut(&Expected, Outcome),
    ) -> Result<(), Malformed> {
        let body = Body::of(message);
        match message[0] {
            backend::ERROR => self.error(body.0, output, ended),
            backend::NOTICE => self.notice(body.0, output),
            backend::PARAMETER_STATUS if is_passing(message)? => {}
            backend::PARAMETER_STATUS => relay_parameter(message, output)?,
            _ => self.reply(message, output, ended)?,
        }
        Ok(())
    }

    fn reply(
        &mut self,
        message: &[u8],
        output: &mut BytesMut,
        mut ended: impl FnMut(&Expected, Outcome),
    ) -> Result<(), Malformed> {
        use Request::*;
        let kind = message[0];
        let mut body = Body::of(message);
        let expected = self.queue.front().ok_or(Malformed)?;
        let progress = match (expected.request, kind) {
            (Parse, backend::PARSE_COMPLETE)
            | (Bind, backend::BIND_COMPLETE)
            | (Close, backend::CLOSE_COMPLETE)
            | (Describe, backend::ROW_DESCRIPTION | backend::NO_DATA)
            | (Execute, backend::COMMAND_COMPLETE | backend::EMPTY_QUERY | backend::PORTAL_SUSPENDED)
            | (Sync, backend::READY_FOR_QUERY) => Progress::Last,
            (Query, backend::COMMAND_COMPLETE | backend::EMPTY_QUERY) => Progress::Outcome,
            (Query, backend::READY_FOR_QUERY) => Progress::AfterOutcome,
            (Describe, backend::PARAMETER_DESCRIPTION)
            | (Query, backend::ROW_DESCRIPTION)
            | (Execute | Query, backend::COPY_OUT_RESPONSE | backend::COPY_DONE | backend::DATA_ROW) => Progress::Part,
            (Execute | Query, backend::COPY_IN_RESPONSE) if expected.takes_rows() => {
                self.is_taking_rows = true;
                Progress::Part
            }
            _ => return Err(Malformed),
        };
        if kind == backend::READY_FOR_QUERY {
            self.status = body.byte()?.try_into()?;
        }
        match (&expected.audience, kind, &expected.rows) {
            (Audience::Proxy, backend::DATA_ROW, _) => self.answer = Some(body.0.to_vec()),
            (Audience::Proxy, ..) => {}
            (_, backend::READY_FOR_QUERY, _) if expected.part == QueryPart::OneOfSeveral => {}
            (Audience::Refused(_), backend::READY_FOR_QUERY, _) => output.extend_from_slice(message),
            // Rows with keys and no filter, or a refusal that succeeded.
            (Audience::Refused(_), ..) | (Audience::Client, backend::DATA_ROW, _) => return Err(Malformed),
            (Audience::Client, backend::ROW_DESCRIPTION, _) if expected.keys() > 0 => {
                rows::relay_description(body, expected.keys(), output)?
            }
            (Audience::Client, backend::COMMAND_COMPLETE, Some(rows)) => {
                frame::write(output, backend::COMMAND_COMPLETE, |output| {
                    frame::put_text(output, format!("SELECT {}", rows.kept))
                });
            }
            (Audience::Client, backend::PORTAL_SUSPENDED, Some(rows))
                if expected.row_limit.is_some_and(|limit| rows.kept < limit) =>
            {
                self.shortfall = Some(rows.kept);
            }
            (Audience::Client, ..) => output.extend_from_slice(message),
        }
        if matches!(progress, Progress::Last | Progress::Outcome) {
            ended(expected, Outcome::Done);
        }
        match progress {
            Progress::Last | Progress::AfterOutcome => _ = self.queue.pop_front(),
            Progress::Outcome => self.end_revalidation(),
            Progress::Part => {}
        }
        Ok(())
    }

    /// The client has the first request's outcome, so it is too late to fail it.
    fn end_revalidation(&mut self) {
        if let Some(expected) = self.queue.front_mut() {
            expected.revalidation = None;
            expected.has_ended = true;
        }
    }

    fn error(&mut self, body: &[u8], output: &mut BytesMut, mut ended: impl FnMut(&Expected, Outcome)) {
        self.errors += 1;
        self.is_taking_rows = false;
        self.has_said_fatal = frame::field(body, field::SEVERITY) != Some("ERROR");
        let Some(expected) = self.queue.front() else { return relay_fields(backend::ERROR, body, None, output) };
        let mut code = frame::field(body, field::SQLSTATE).unwrap_or_default();
        let position = frame::field(body, field::POSITION).and_then(|position| position.parse::<usize>().ok());
        // An aborted transaction, a lost connection and a syntax error all come before a refusal.
        let comes_first = code == "25P02" || self.has_said_fatal;
        let in_clients_text =
            position.and_then(|position| position.checked_sub(REFUSAL_SQL.len())).filter(|&position| position > 0);
        match &expected.audience {
            Audience::Refused(refusal) if !comes_first && in_clients_text.is_none() => {
                code = refusal.code.code();
                frame::write_error(output, "ERROR", refusal);
            }
            Audience::Refused(_) => relay_fields(backend::ERROR, body, in_clients_text, output),
            Audience::Client | Audience::Proxy => {
                let position = client_position(expected, body);
                let statement = expected.statement.as_ref();
                if let Some(refusal) = statement.and_then(|statement| statement.refusal_behind(code, position)) {
                    code = SqlState::INSUFFICIENT_PRIVILEGE.code();
                    frame::write_error(output, "ERROR", &refusal);
                } else if let Some(message) = rows::message_without_keys(body, expected.keys()) {
                    let fields = frame::fields(body)
                        .map(|(code, text)| (code, if code == field::MESSAGE { &message } else { text }));
                    frame::write_fields(output, backend::ERROR, fields);
                } else {
                    relay_fields(backend::ERROR, body, position, output);
                }
            }
        }
        ended(expected, Outcome::Failed(code));
        if matches!(expected.request, Request::Sync | Request::Query) {
            self.end_revalidation();
        } else {
            self.queue.pop_front();
            while let Some(skipped) = self.queue.pop_front_if(|expected| expected.request != Request::Sync) {
                ended(&skipped, Outcome::Skipped);
            }
            self.is_skipping |= self.queue.is_empty();
        }
    }

    fn notice(&self, body: &[u8], output: &mut BytesMut) {
        let expected = self.queue.front();
        // The server's log can describe a plan and count hidden rows.
        let is_log = matches!(frame::field(body, field::SEVERITY), Some("LOG" | "DEBUG"));
        // The client's BEGIN met the transaction that the proxy opened for its query string.
        let is_own_doing = self.is_in_own_block && frame::field(body, field::SQLSTATE) == Some("25001");
        if !is_log && !is_own_doing && !self.is_serving_proxy() {
            relay_fields(backend::NOTICE, body, expected.and_then(|expected| client_position(expected, body)), output);
        }
    }
}

/// Whether a ParameterStatus tells of a setting that no client may change. Only a reset through a pooler does that, and
/// the setting is put back before the next statement.
fn is_passing(message: &[u8]) -> Result<bool, Malformed> {
    let mut body = Body::of(message);
    Ok(match (body.bytes()?, body.bytes()?) {
        (b"default_transaction_read_only" | b"standard_conforming_strings", _) => true,
        (b"client_encoding", encoding) => !matches!(encoding, b"UTF8" | b"UNICODE" | b"SQL_ASCII"),
        _ => false,
    })
}

/// Relays a ParameterStatus. Whatever the proxy's role is, the client is no superuser.
pub fn relay_parameter(message: &[u8], output: &mut BytesMut) -> Result<(), Malformed> {
    if Body::of(message).bytes()? == b"is_superuser" {
        frame::write(output, backend::PARAMETER_STATUS, |output| output.extend_from_slice(b"is_superuser\0off\0"));
    } else {
        output.extend_from_slice(message);
    }
    Ok(())
}

fn client_position(expected: &Expected, body: &[u8]) -> Option<usize> {
    expected.statement.as_ref()?.client_position(frame::field(body, field::POSITION)?.parse().ok()?)
}

fn relay_fields(kind: u8, body: &[u8], position: Option<usize>, output: &mut BytesMut) {
    let position = position.map(|position| position.to_string());
    let fields = frame::fields(body).filter(|(code, _)| *code != field::POSITION);
    frame::write_fields(
        output,
        kind,
        fields.chain(position.as_ref().map(|position| (field::POSITION, position.as_bytes()))),
    );
}
