//! Moves bytes in both directions until something that the session waits for has happened.

use std::task::{Context, Poll};

use bytes::{Buf, BytesMut};
use tokio_postgres::error::SqlState;

use super::{End, Session, Signal, Stop};
use crate::proxy::access_log::Record;
use crate::proxy::frame::{self, Malformed};
use crate::proxy::replies::{Audience, Expected, Outcome, Request};
use crate::sql::Refusal;

/// With this much waiting for one side, the other is not read. So a slow reader slows only itself.
const HIGH_WATER: usize = 128 << 10;

impl Session<'_> {
    pub(super) async fn next_message(&mut self) -> Result<BytesMut, End> {
        let is_ready = |session: &Self| session.server.output.len() < HIGH_WATER && session.waiting_message().is_some();
        self.pump_until(is_ready, true).await?;
        Ok(self.client.input.split_to(self.waiting_message().unwrap_or(0)))
    }

    /// Waits for every reply that the server owes.
    pub(super) async fn drain(&mut self) -> Result<(), End> {
        if !self.replies.is_empty() && self.replies.is_unsynced {
            self.send_flush();
        }
        self.pump_until(|session| session.replies.is_empty(), false).await
    }

    /// Drains, and goes on only if the server will take the next request.
    pub(super) async fn catch_up(&mut self) -> Result<(), Stop> {
        self.drain().await?;
        if self.replies.is_skipping { Err(Stop::Skipping) } else { Ok(()) }
    }

    /// The size of the client's next message, if all of it is here.
    fn waiting_message(&self) -> Option<usize> {
        frame::size(&self.client.input)
            .ok()
            .flatten()
            .filter(|&size| size <= self.client.input.len().min(self.max_message_bytes))
    }

    async fn pump_until(&mut self, is_done: impl Fn(&Self) -> bool, is_between_messages: bool) -> Result<(), End> {
        while !is_done(self) {
            let signal = std::future::poll_fn(|context| self.poll_pump(context, &is_done, is_between_messages)).await?;
            match signal {
                Some(Signal::Cancel(_done)) if !self.replies.is_empty() => {
                    // Nothing more is sent meanwhile. If the request's fate is unknown, nothing more may be.
                    Box::pin(self.canceller.cancel()).await.map_err(|_| End::ServerGone)?;
                }
                None | Some(Signal::Cancel(_)) => {}
                Some(Signal::Drain) => self.is_draining = true,
                Some(Signal::Stop) => return Err(shutting_down()),
            }
        }
        Ok(())
    }

    fn poll_pump(
        &mut self,
        context: &mut Context,
        is_done: &impl Fn(&Self) -> bool,
        is_between_messages: bool,
    ) -> Poll<Result<Option<Signal>, End>> {
        loop {
            let was_blocked = self.server.output.len() >= HIGH_WATER;
            // A failed write shows when the server is read, after its last words.
            let _ = self.server.poll_write(context);
            let mut has_moved = was_blocked && self.server.output.len() < HIGH_WATER;
            if let Poll::Ready(Err(_)) = self.client.poll_write(context) {
                return Poll::Ready(Err(End::ClientGone));
            }
            if self.client.output.len() < HIGH_WATER
                && let Poll::Ready(read) = self.server.poll_read(context)
            {
                read.map_err(|_| End::ServerGone)?;
                self.relay_replies().map_err(|Malformed| {
                    tracing::error!("the database sent a message out of turn");
                    End::ServerGone
                })?;
                has_moved = true;
            }
            // Reading on while a statement runs shows when the client is gone.
            if (self.client.input.len() < HIGH_WATER || self.waiting_message().is_none())
                && let Poll::Ready(read) = self.client.poll_read(context)
            {
                read.map_err(|_| End::ClientGone)?;
                has_moved = true;
            }
            self.check_message_size().map_err(End::Fatal)?;
            if is_done(self) {
                return Poll::Ready(Ok(None));
            }
            // A cancel request is for the client's statement, so it waits while the proxy's own run.
            if !self.replies.is_serving_proxy()
                && let Poll::Ready(Some(signal)) = self.signals.poll_recv(context)
            {
                return Poll::Ready(Ok(Some(signal)));
            }
            if has_moved {
                continue;
            }
            if is_between_messages && self.replies.is_empty() {
                if self.is_draining && self.replies.known_status() == Some(b'I') && self.client.output.is_empty() {
                    return Poll::Ready(Err(shutting_down()));
                }
                self.client.shrink();
                self.server.shrink();
                self.replies.shrink();
            }
            return Poll::Pending;
        }
    }

    fn check_message_size(&self) -> Result<(), Refusal> {
        match frame::size(&self.client.input)? {
            Some(size) if size > self.max_message_bytes => {
                Err(Refusal::too_large("the message's size in bytes", self.max_message_bytes, "max_message_bytes"))
            }
            _ => Ok(()),
        }
    }

    fn relay_replies(&mut self) -> Result<(), Malformed> {
        let Self { proxy, processor, client, server, replies, statements, portals, settings, .. } = self;
        let mut rest = &server.input[..];
        while let Some(message) = frame::size(rest)?.and_then(|size| rest.split_off(..size)) {
            replies.relay(message, &mut client.output, |expected: &Expected, outcome: Outcome| {
                let succeeded = matches!(outcome, Outcome::Done);
                statements.settle(expected.ticket.request, succeeded);
                portals.settle(expected.ticket.request, succeeded);
                let record = |plan, version, sqlstate: Option<&str>| {
                    let (processor, purposes) = (processor.clone(), settings.purposes.clone());
                    proxy.access_log.record(Record {
                        processor,
                        plan,
                        purposes,
                        version,
                        sqlstate: sqlstate.map(String::from),
                        elapsed: expected.since.elapsed(),
                    });
                };
                match (outcome, &expected.audience, &expected.access, &expected.statement) {
                    (Outcome::Done, _, Some((plan, version)), _) => record(Some(plan.clone()), *version, None),
                    (Outcome::Failed(code), _, Some((plan, version)), _) => {
                        record(Some(plan.clone()), *version, Some(code))
                    }
                    (Outcome::Failed(code), _, None, statement) if expected.request != Request::Sync => {
                        let plan = statement.as_ref().filter(|_| !matches!(expected.audience, Audience::Refused(_)));
                        record(
                            plan.map(|statement| statement.plan().clone()),
                            proxy.consent.current().version,
                            Some(code),
                        );
                    }
                    _ => {}
                }
            })?;
            if message == b"Z\0\0\0\x05I" {
                portals.retain(|portal| portal.outlives_transaction);
            }
        }
        server.input.advance(server.input.len() - rest.len());
        Ok(())
    }
}

fn shutting_down() -> End {
    End::Fatal(Refusal::new(SqlState::ADMIN_SHUTDOWN, "terminating connection because pgconsent is shutting down"))
}
