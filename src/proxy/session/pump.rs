//! Moves bytes in both directions until something that the session waits for has happened.

use std::task::{Context, Poll};
use std::time::Instant;

use bytes::{Buf, BytesMut};
use tokio_postgres::error::SqlState;

use super::{End, Session, Signal, Stop};
use crate::proxy::access_log::Record;
use crate::proxy::frame::{self, Body, Malformed};
use crate::proxy::protocol::{TransactionStatus, backend};
use crate::proxy::replies::{Audience, Expected, Outcome, Request};
use crate::sql::{Effect, Refusal};

/// With this much waiting for one side, the other is not read. So a slow reader slows only itself.
const HIGH_WATER: usize = 128 << 10;

/// What ends a spell of pumping, besides replies to relay.
enum Event {
    Signal(Signal),
    Alarm,
}

#[derive(Clone, Copy, PartialEq)]
enum Awaited {
    /// Its next message. Only then can the session be idle.
    Client,
    Server,
}

impl Session<'_> {
    pub(super) async fn next_message(&mut self) -> Result<BytesMut, End> {
        self.pump_until(Self::has_message_to_send, Awaited::Client).await?;
        Ok(self.client.input.split_to(self.waiting_message().unwrap_or(0)))
    }

    /// The client's next message, once the server takes the rows of a `COPY FROM`. `None` when that has ended.
    pub(super) async fn next_copy_message(&mut self) -> Result<Option<BytesMut>, End> {
        let is_ready = |session: &Self| {
            session.replies.is_empty() || session.replies.is_taking_rows && session.has_message_to_send()
        };
        self.pump_until(is_ready, Awaited::Server).await?;
        let size = self.waiting_message().filter(|_| !self.replies.is_empty());
        Ok(size.map(|size| self.client.input.split_to(size)))
    }

    fn has_message_to_send(&self) -> bool {
        self.server.output.len() < HIGH_WATER && self.waiting_message().is_some()
    }

    /// Waits for every reply that the server owes.
    pub(super) async fn drain(&mut self) -> Result<(), End> {
        if !self.replies.is_empty() && self.replies.is_unsynced {
            self.send_flush();
        }
        self.pump_until(|session| session.replies.is_empty(), Awaited::Server).await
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

    async fn pump_until(&mut self, is_done: impl Fn(&Self) -> bool, awaited: Awaited) -> Result<(), End> {
        let is_done = |session: &Self| is_done(session) && !session.replies.is_overruling();
        while !is_done(self) {
            let event = std::future::poll_fn(|context| self.poll_pump(context, &is_done, awaited)).await?;
            self.relay_replies().await?;
            match event {
                Some(Event::Signal(Signal::Cancel(_done))) if !self.replies.is_empty() => self.cancel().await?,
                None | Some(Event::Signal(Signal::Cancel(_))) => {}
                Some(Event::Signal(Signal::Drain)) => self.is_draining = true,
                Some(Event::Signal(Signal::Stop)) => return Err(shutting_down()),
                Some(Event::Alarm) => Box::pin(self.revalidate_running()).await?,
            }
        }
        Ok(())
    }

    fn poll_pump(
        &mut self,
        context: &mut Context,
        is_done: &impl Fn(&Self) -> bool,
        awaited: Awaited,
    ) -> Poll<Result<Option<Event>, End>> {
        loop {
            let was_blocked = self.server.output.len() >= HIGH_WATER;
            // A failed write shows when the server is read, after its last words.
            let _ = self.server.poll_write(context);
            let mut has_moved = was_blocked && self.server.output.len() < HIGH_WATER;
            if let Poll::Ready(Err(_)) = self.client.poll_write(context) {
                return Poll::Ready(Err(End::ClientGone));
            }
            if self.is_alarm_due(context) {
                return Poll::Ready(Ok(Some(Event::Alarm)));
            }
            let mut has_replies = false;
            if (self.client.output.len() < HIGH_WATER || self.replies.is_discarding())
                && let Poll::Ready(read) = self.server.poll_read(context)
            {
                read.map_err(|_| End::ServerGone)?;
                has_replies = true;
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
            if (self.may_cancel_own || !self.replies.is_serving_proxy())
                && let Poll::Ready(Some(signal)) = self.signals.poll_recv(context)
            {
                return Poll::Ready(Ok(Some(Event::Signal(signal))));
            }
            if has_replies {
                return Poll::Ready(Ok(None));
            }
            if has_moved {
                continue;
            }
            if awaited == Awaited::Client && self.replies.is_empty() {
                if self.is_draining
                    && self.replies.known_status() == Some(TransactionStatus::Idle)
                    && self.client.output.is_empty()
                {
                    return Poll::Ready(Err(shutting_down()));
                }
                self.client.shrink();
                self.server.shrink();
                self.replies.shrink();
            }
            return Poll::Pending;
        }
    }

    fn is_alarm_due(&mut self, context: &mut Context) -> bool {
        if self.running().is_none() {
            return false;
        }
        let alarm = self.alarm.get_or_insert_with(|| Box::pin(self.proxy.revalidation_due.notified()));
        let is_due = alarm.as_mut().poll(context).is_ready();
        if is_due {
            self.alarm = None;
        }
        is_due
    }

    fn check_message_size(&self) -> Result<(), Refusal> {
        match frame::size(&self.client.input)? {
            Some(size) if size > self.max_message_bytes => {
                Err(Refusal::too_large("the message's size in bytes", self.max_message_bytes, "max_message_bytes"))
            }
            _ => Ok(()),
        }
    }

    /// Each frame was read before its request is revalidated, so one revalidation covers all that have come for it.
    async fn relay_replies(&mut self) -> Result<(), End> {
        let out_of_turn = |Malformed| {
            tracing::error!("the database sent a message out of turn");
            End::ServerGone
        };
        let mut revalidated = None;
        let mut arrived = None;
        while let Some(kind) = self.relay_validated(revalidated).map_err(out_of_turn)? {
            revalidated = self.replies.front().map(|expected| expected.ticket.request);
            self.revalidate_reply(kind, *arrived.get_or_insert_with(Instant::now)).await?;
        }
        Ok(())
    }

    /// Stops at a frame that has to wait for a revalidation, and returns its kind.
    fn relay_validated(&mut self, revalidated: Option<u64>) -> Result<Option<u8>, Malformed> {
        let Self {
            proxy, processor, person, client, server, replies, statements, portals, settings, held_cursors, ..
        } = self;
        let mut rest = &server.input[..];
        let mut waiting = None;
        while let Some(message) = frame::size(rest)?.and_then(|size| rest.get(..size)) {
            let request = replies.front().map(|expected| expected.ticket.request);
            if request != revalidated
                && replies
                    .front()
                    .and_then(|expected| expected.revalidation.as_ref())
                    .is_some_and(|revalidation| revalidation.concerns(message[0]))
            {
                waiting = Some(message[0]);
                break;
            }
            rest.advance(message.len());
            let is_idle =
                message[0] == backend::READY_FOR_QUERY && Body::of(message).0 == [TransactionStatus::Idle as u8];
            let mut ends_transaction = is_idle;
            replies.relay(message, &mut client.output, |expected: &Expected, outcome: Outcome| {
                let succeeded = matches!(outcome, Outcome::Done | Outcome::Overruled(_));
                let ran = expected.access.as_ref().filter(|_| succeeded);
                ends_transaction |= ran.is_some_and(|(plan, _)| matches!(plan.effect, Effect::Ends | Effect::Chains));
                statements.settle(expected.ticket.request, succeeded);
                portals.settle(expected.ticket.request, succeeded);
                let record = |plan, version, sqlstate: Option<&str>| {
                    let processor = processor.clone();
                    let purposes = settings.purposes.clone();
                    proxy.access_log.record(Record {
                        processor,
                        person: person.as_ref().map(|person| person.id.name.clone()),
                        plan,
                        purposes,
                        version,
                        sqlstate: sqlstate.map(String::from),
                        elapsed: expected.since.elapsed(),
                    });
                };
                // A syntax error or an aborted transaction can take the refusal's place.
                if let (Audience::Refused(refusal), Outcome::Failed(code)) = (&expected.audience, &outcome)
                    && *code == refusal.code.code()
                {
                    proxy.refusals.note(&proxy.consent.current().policy, processor, refusal);
                }
                match (outcome, &expected.audience, &expected.access, &expected.statement) {
                    (Outcome::Done, _, Some((plan, version)), _) => record(Some(plan.clone()), *version, None),
                    (Outcome::Failed(code) | Outcome::Overruled(code), _, Some((plan, version)), _) => {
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
            if ends_transaction {
                held_cursors.retain(|cursor| Some(cursor.declared.request) > request);
            }
            if is_idle {
                portals.retain(|portal| portal.outlives_transaction);
            }
        }
        server.input.advance(server.input.len() - rest.len());
        Ok(waiting)
    }
}

fn shutting_down() -> End {
    End::Fatal(Refusal::new(SqlState::ADMIN_SHUTDOWN, "terminating connection because pgconsent is shutting down"))
}
