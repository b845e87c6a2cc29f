//! Everything that a session writes to the server, each with the reply that it expects.

use std::sync::Arc;

use bytes::{BufMut, BytesMut};

use super::pipelining::PipelineClass;
use super::{End, Session, Stop};
use crate::proxy::frame::{self, Body, put_text};
use crate::proxy::names::Ticket;
use crate::proxy::protocol::{frontend, object};
use crate::proxy::replies::{Audience, Expected, QueryPart, REFUSAL_SQL, Request};
use crate::sql::catalog::Oid;
use crate::sql::{Checked, Refusal};

/// The name of the proxy's own statement and portal.
const OWN: &str = "pgconsent:own";
/// Longer text is refused without asking the server whether it is SQL at all.
const LONGEST_SYNTAX_CHECK: usize = 1 << 20;

impl Session<'_> {
    fn send(&mut self, kind: u8, expected: Expected, body: impl FnOnce(&mut BytesMut)) -> Ticket {
        frame::write(&mut self.server.output, kind, body);
        self.replies.expect(expected)
    }

    /// Forwards a message that holds no SQL.
    pub(super) fn forward(&mut self, message: &[u8], expected: Expected) -> Ticket {
        self.server.output.extend_from_slice(message);
        self.replies.expect(expected)
    }

    pub(super) fn send_flush(&mut self) {
        frame::write(&mut self.server.output, frontend::FLUSH, |_| ());
    }

    pub(super) fn send_sync(&mut self, audience: Audience) {
        self.send(frontend::SYNC, Expected::new(Request::Sync, audience), |_| ());
    }

    /// The client's Sync, which commits an implicit transaction.
    pub(super) async fn sync(&mut self) -> Result<(), End> {
        let revalidation = self.revalidation_of_commit().await?;
        self.send_commit(
            frontend::SYNC,
            Expected { revalidation, ..Expected::new(Request::Sync, Audience::Client) },
            |_| (),
        );
        Ok(())
    }

    /// Ends a transaction that the proxy opened. After an error this rolls back.
    pub(super) async fn commit(&mut self) -> Result<(), End> {
        let revalidation = self.revalidation_of_commit().await?;
        let expected = Expected { revalidation, ..Expected::new(Request::Query, Audience::Proxy) };
        self.send_commit(frontend::QUERY, expected, |body| put_text(body, "COMMIT"));
        Ok(())
    }

    fn send_commit(&mut self, kind: u8, expected: Expected, body: impl FnOnce(&mut BytesMut)) {
        let class = if expected.revalidation.is_some() { PipelineClass::Alone } else { PipelineClass::Brief };
        let ticket = self.send(kind, expected, body);
        self.take_turn(ticket, class);
    }

    pub(super) fn send_query(&mut self, statement: &Checked, expected: Expected) -> Ticket {
        self.send(frontend::QUERY, expected, |body| put_text(body, statement.sql()))
    }

    pub(super) fn send_own_query(&mut self, sql: &'static str, audience: Audience) {
        self.send(frontend::QUERY, Expected::new(Request::Query, audience), |body| put_text(body, sql));
    }

    pub(super) fn send_parse(
        &mut self,
        name: &str,
        statement: &Arc<Checked>,
        types: &[Oid],
        audience: Audience,
    ) -> Ticket {
        let expected = Expected { audience, ..Expected::of(Request::Parse, statement) };
        self.send(frontend::PARSE, expected, |body| parse_body(body, name, statement.sql(), types))
    }

    pub(super) fn send_execute(&mut self, portal: &str, rows: i32, expected: Expected) -> Ticket {
        self.send(frontend::EXECUTE, expected, |body| {
            put_text(body, portal);
            body.put_i32(rows);
        })
    }

    pub(super) fn send_close(&mut self, kind: u8, name: &str) -> Ticket {
        self.send(frontend::CLOSE, Expected::new(Request::Close, Audience::Proxy), |body| {
            body.put_u8(kind);
            put_text(body, name);
        })
    }

    /// Runs a statement for the proxy within the client's transaction, leaving the client's unnamed statement alone.
    pub(super) fn send_own(&mut self, sql: &str, parameters: &[&str]) -> Ticket {
        let own = |request| Expected::new(request, Audience::Proxy);
        // An error may have left them open.
        self.send_close(object::PORTAL, OWN);
        self.send_close(object::STATEMENT, OWN);
        self.send(frontend::PARSE, own(Request::Parse), |body| parse_body(body, OWN, sql, &[]));
        self.send(frontend::BIND, own(Request::Bind), |body| {
            [OWN, OWN].into_iter().for_each(|name| put_text(body, name));
            // Parameters and results are text.
            body.put_u16(0);
            body.put_u16(parameters.len() as u16);
            for parameter in parameters {
                body.put_u32(parameter.len() as u32);
                body.put_slice(parameter.as_bytes());
            }
            body.put_u16(0);
        });
        let ticket = self.send_execute(OWN, 0, own(Request::Execute));
        self.send_close(object::PORTAL, OWN);
        self.send_close(object::STATEMENT, OWN);
        ticket
    }

    /// The value of a query for the proxy.
    pub(super) async fn ask(&mut self, sql: &str) -> Result<Vec<u8>, Stop> {
        self.replies.answer = None;
        self.send_own(sql, &[]);
        self.catch_up().await?;
        self.take_answer()
    }

    pub(super) fn take_answer(&mut self) -> Result<Vec<u8>, Stop> {
        let row = self.replies.answer.take().unwrap_or_default();
        let mut row = Body(&row);
        row.count()?;
        Ok(row.value()?.unwrap_or_default().to_vec())
    }

    pub(super) fn refuse_query(&mut self, refusal: Refusal, text: &str, part: QueryPart) {
        let sql = failing_sql(&refusal, text);
        let expected = Expected { part, ..Expected::new(Request::Query, Audience::Refused(refusal)) };
        self.send(frontend::QUERY, expected, |body| put_text(body, sql));
    }

    /// `parse` is the body of the refused message, if that is a Parse.
    pub(super) fn refuse_extended(&mut self, refusal: Refusal, parse: Option<Body>) {
        let (name, text) = parse.and_then(|mut body| Some((body.text().ok()?, body.text().ok()?))).unwrap_or((OWN, ""));
        let sql = failing_sql(&refusal, text);
        // A Parse of the unnamed statement drops the previous one even if it fails.
        let name = if name.is_empty() { "" } else { OWN };
        self.send(frontend::PARSE, Expected::new(Request::Parse, Audience::Refused(refusal)), |body| {
            parse_body(body, name, &sql, &[])
        });
        self.replies.is_skipping = true;
    }
}

/// SQL that fails before `text` can run. The server's grammar still sees `text`, and reports a syntax error in it first.
fn failing_sql(refusal: &Refusal, text: &str) -> String {
    let checks_syntax = refusal.doubts_syntax && text.len() <= LONGEST_SYNTAX_CHECK;
    format!("{REFUSAL_SQL}{}", if checks_syntax { text } else { "" })
}

fn parse_body(body: &mut BytesMut, name: &str, sql: &str, types: &[Oid]) {
    put_text(body, name);
    put_text(body, sql);
    body.put_u16(types.len() as u16);
    types.iter().for_each(|&oid| body.put_u32(oid));
}
