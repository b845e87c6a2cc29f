//! One client's session. A single task owns both connections, and relays replies whenever it has to wait.
//!
//! A statement arrives in `simple` or `extended`. `planning` makes its plan, `pipelining` waits until it may be sent,
//! `admission` checks that consent is fresh, and `requests` sends it. `pump` relays the reply, after `revalidation` has
//! made sure that the plan still holds. If it does not, `interruption` cancels the statement. `writing` surrounds a write
//! with the proxy's own steps. `standing` ends a person's session when their login lapses.
//!
//! Invariants:
//! - A client's SQL reaches the server only as a [`Checked`], or behind a statement that is sure to fail.
//! - No row is relayed under consent that is older than the statement's start on the server.

mod admission;
mod extended;
mod interruption;
mod pipelining;
mod planning;
mod pump;
mod requests;
mod restoring;
mod revalidation;
mod settings;
mod simple;
mod snapshots;
mod standing;
mod writing;

use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BufMut;
use tokio::sync::futures::Notified;
use tokio::sync::{mpsc, oneshot};
use tokio_postgres::error::SqlState;

use self::pipelining::{HeldCursor, Running};
use self::planning::PlanStamp;
use self::restoring::Restorer;
pub use self::revalidation::REVALIDATION_INTERVAL;
use self::settings::Settings;
pub use self::snapshots::Exports;
use self::snapshots::{Export, Origin};
use super::Proxy;
use super::access_log::Record;
use super::execution::{AsOf, Execution};
use super::frame::{self, Body, Malformed};
use super::names::{NameTable, Ticket};
use super::protocol::{Format, TransactionStatus, backend, frontend};
use super::replies::{self, QueryPart, Replies};
use super::socket::Socket;
use crate::identity::{Person, PersonId};
use crate::sql::catalog::Oid;
use crate::sql::{Backend, Checked, Refusal};
use crate::store::{Canceller, Server, Timeline};

/// How long the server is given to end a cancelled statement and start the next.
const NEXT_STATEMENT_DELAY: Duration = Duration::from_millis(100);

pub enum Signal {
    /// The sender is dropped once the request has had its effect.
    Cancel(oneshot::Sender<()>),
    /// End when no transaction is open.
    Drain,
    Stop,
}

/// The process and the secret with which a client cancels.
pub type CancelKey = (i32, i32);

/// What the rest of the proxy knows of a session.
pub struct OpenSession {
    pub signals: mpsc::Sender<Signal>,
    pub processor: Arc<str>,
    pub person: Option<PersonId>,
    pub backend: Backend,
}

pub struct Session<'a> {
    proxy: &'a Proxy,
    key: CancelKey,
    processor: Arc<str>,
    /// `None` if the client gave the processor's own password.
    person: Option<Arc<Person>>,
    client: Socket,
    server: Socket,
    canceller: Box<Canceller>,
    /// Known if the server was a primary, and one of several hosts.
    timeline: Option<Timeline>,
    /// When the server started, which tells it from others.
    server_start: Arc<str>,
    /// The server's process, if a pooler stands before it.
    pooled_process: Option<i32>,
    restorer: Option<Box<Restorer>>,
    signals: mpsc::Receiver<Signal>,
    is_draining: bool,
    /// The proxy's own statements may be waiting for a lock, so a cancel request does not wait for them.
    may_cancel_own: bool,
    max_message_bytes: usize,
    replies: Replies,
    statements: NameTable<Prepared>,
    portals: NameTable<Portal>,
    settings: Settings,
    turn: Option<Running>,
    held_cursors: Vec<HeldCursor>,
    /// Waits for the proxy's next round of reviews. An idle session lets it lapse.
    alarm: Option<Pin<Box<Notified<'a>>>>,
    /// The last statement that began or ended a transaction block, and whether it left one open.
    last_control: Option<(Ticket, bool)>,
    /// No open transaction began before this.
    idle_at: AsOf,
    /// No open transaction began after this version of consent.
    begun_version: i64,
    export: Option<Box<Export<'a>>>,
    /// Set if a snapshot may have been imported since the session was last idle.
    imported: Option<Origin>,
    /// The server, which may be a replica, is known to have this version.
    replicated_version: i64,
    /// A standby is known to have the catalog of this generation.
    replicated_generation: Option<u64>,
}

#[derive(Clone)]
struct Prepared {
    statement: Arc<Checked>,
    /// `None` if the server has lost it, because preparing it again failed.
    stamp: Option<PlanStamp>,
    parameter_types: Arc<[Oid]>,
    /// It was made by `PREPARE`, and `statement` is that command.
    by_sql: bool,
}

#[derive(Clone)]
struct Portal {
    execution: Arc<Execution>,
    /// The Bind that made it, if one did.
    bound: Option<Ticket>,
    /// Its statement is the `DECLARE` or `PREPARE` that made it, which has already had its effect.
    by_sql: bool,
    outlives_transaction: bool,
    /// The format in which any appended keys come.
    key_format: Format,
}

/// Why a client's message is not sent on.
enum Stop {
    Refused(Refusal),
    /// An error has gone to the client, and the server waits for a Sync.
    Skipping,
    Ended(End),
}

/// Why the session ends.
enum End {
    ClientGone,
    ServerGone,
    Fatal(Refusal),
}

impl<'a> Session<'a> {
    pub async fn run(
        proxy: &'a Proxy,
        mut client: Socket,
        server: Server,
        processor: String,
        person: Option<Arc<Person>>,
    ) {
        let Server { stream, input, greeting, canceller, status, late_settings } = server;
        let mut server = Socket::new(stream);
        server.input.extend_from_slice(&input);
        drop(input);
        greeting.into_iter().for_each(|message| _ = replies::relay_parameter(&message, &mut client.output));
        let key = (canceller.process, rand::random());
        frame::write(&mut client.output, backend::KEY_DATA, |body| {
            [key.0, key.1].into_iter().for_each(|part| body.put_i32(part))
        });
        frame::write_ready(&mut client.output, TransactionStatus::Idle);
        let (sender, signals) = mpsc::channel(4);
        let processor = Arc::<str>::from(processor);
        proxy.sessions.insert(
            key,
            OpenSession {
                signals: sender,
                processor: processor.clone(),
                person: person.as_ref().map(|person| person.id.clone()),
                backend: status.backend.clone(),
            },
        );
        let version = proxy.consent.current().version;
        let max_message_bytes = proxy.consent.current().policy.limits.max_message_bytes;
        let mut session = Self {
            proxy,
            key,
            processor,
            person,
            client,
            server,
            canceller: Box::new(canceller),
            timeline: status.timeline,
            server_start: status.backend.server_started_at.clone().into(),
            pooled_process: status.is_pooled.then_some(status.session.0),
            restorer: Restorer::new(late_settings),
            signals,
            is_draining: false,
            may_cancel_own: false,
            max_message_bytes,
            replies: Replies::default(),
            statements: NameTable::default(),
            portals: NameTable::default(),
            settings: Settings::default(),
            turn: None,
            held_cursors: Vec::new(),
            alarm: None,
            last_control: None,
            idle_at: AsOf { time: Instant::now(), version },
            begun_version: version,
            export: None,
            imported: None,
            replicated_version: -1,
            replicated_generation: None,
        };
        let Err(end) = session.serve_while_admitted().await;
        proxy.sessions.remove(&key);
        Box::pin(session.finish(end)).await;
    }

    async fn serve(&mut self) -> Result<std::convert::Infallible, End> {
        loop {
            let message = self.next_message().await?;
            let kind = message[0];
            let body = Body::of(&message);
            if matches!(
                kind,
                frontend::QUERY | frontend::FUNCTION_CALL | frontend::PARSE | frontend::BIND | frontend::CLOSE
            ) && self.is_running_alone()
            {
                Box::pin(self.drain()).await?;
            }
            self.check_standing()?;
            self.note_idle();
            let handled = match kind {
                frontend::TERMINATE => {
                    self.drain().await?;
                    return Err(End::ClientGone);
                }
                frontend::SYNC => self.sync().await.map_err(Stop::Ended),
                // What is left of a COPY FROM that has failed.
                frontend::COPY_DATA | frontend::COPY_DONE | frontend::COPY_FAIL => Ok(()),
                frontend::QUERY
                | frontend::FUNCTION_CALL
                | frontend::PARSE
                | frontend::BIND
                | frontend::DESCRIBE
                | frontend::EXECUTE
                | frontend::CLOSE
                | frontend::FLUSH
                    if self.replies.is_skipping =>
                {
                    Ok(())
                }
                frontend::QUERY => self.query(body).await.map_err(Stop::Ended),
                frontend::FUNCTION_CALL => {
                    let refusal = Refusal::unsupported("the fast-path function call", "Call the function in a query.");
                    self.refuse_query(refusal, "", QueryPart::Whole);
                    Ok(())
                }
                frontend::PARSE => self.parse(body).await,
                frontend::BIND => self.bind(&message).await,
                frontend::DESCRIBE => self.describe(&message).await,
                frontend::EXECUTE => self.execute(body).await,
                frontend::CLOSE => self.close(&message).await,
                frontend::FLUSH => {
                    self.send_flush();
                    Ok(())
                }
                _ => {
                    return Err(End::Fatal(Refusal::new(
                        SqlState::PROTOCOL_VIOLATION,
                        format!("invalid frontend message type {kind}"),
                    )));
                }
            };
            match handled {
                Ok(()) | Err(Stop::Skipping) => {}
                Err(Stop::Refused(refusal)) => {
                    self.refuse_extended(refusal, Some(body).filter(|_| kind == frontend::PARSE))
                }
                Err(Stop::Ended(end)) => return Err(end),
            }
        }
    }

    /// The client may have had rows of these statements.
    fn record_unfinished(&self, end: &End) {
        let code = match end {
            End::Fatal(refusal) => refusal.code.clone(),
            End::ClientGone | End::ServerGone => SqlState::CONNECTION_FAILURE,
        };
        for expected in self.replies.unfinished() {
            let Some((plan, version)) = &expected.access else { continue };
            self.proxy.access_log.record(Record {
                processor: self.processor.clone(),
                person: self.person.as_ref().map(|person| person.id.name.clone()),
                plan: Some(plan.clone()),
                purposes: self.settings.purposes.clone(),
                version: *version,
                sqlstate: Some(code.code().into()),
                elapsed: expected.since.elapsed(),
            });
        }
    }

    async fn finish(mut self, end: End) {
        self.record_unfinished(&end);
        let is_busy = !self.replies.is_empty() && !matches!(end, End::ServerGone);
        if is_busy {
            // The server would notice the closed connection only when it next wrote to it.
            let _ = self.canceller.cancel().await;
        }
        postgres_protocol::message::frontend::terminate(&mut self.server.output);
        let _ = futures_util::FutureExt::now_or_never(self.server.flush());
        drop(self.server);
        let refusal = match end {
            End::ClientGone => None,
            End::ServerGone => Some(
                Refusal::new(SqlState::CONNECTION_FAILURE, "pgconsent lost its connection to the database")
                    .hint("Connect again."),
            ),
            End::Fatal(refusal) => Some(refusal),
        };
        let has_more = is_busy && self.replies.unfinished().nth(1).is_some();
        let (mut client, has_said_fatal) = (self.client, self.replies.has_said_fatal);
        let farewell = async move {
            let Some(refusal) = refusal else { return drop(futures_util::FutureExt::now_or_never(client.flush())) };
            if !has_said_fatal {
                frame::write_error(&mut client.output, "FATAL", &refusal);
            }
            client.close().await;
        };
        // The server's first write to a closed connection succeeds, so it goes on to a statement that was sent ahead.
        let second_cancel = async {
            if has_more {
                tokio::time::sleep(NEXT_STATEMENT_DELAY).await;
                let _ = self.canceller.cancel().await;
            }
        };
        tokio::join!(farewell, second_cancel);
    }
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Malformed> for Stop {
    fn from(malformed: Malformed) -> Self {
        Self::Refused(malformed.into())
    }
}

impl From<End> for Stop {
    fn from(end: End) -> Self {
        Self::Ended(end)
    }
}
