//! Picks a server among a connection string's hosts, as libpq does.

use std::sync::Arc;

use bytes::BytesMut;
use rand::seq::SliceRandom;
use tokio_postgres::error::SqlState;

use super::login::{LoggedIn, log_in};
use super::scram::StretchedPasswords;
use super::status::{Status, is_role_read_only, store_version};
use super::topology::Topology;
use super::transport::{self, Address, Route};
use super::wire::{Stream, Wire};
use super::{Canceller, ConnectError, Failure, LateSettings, Timeline};
use crate::policy::{Database, Host, TargetSession};

const READ_ONLY: &str = "default_transaction_read_only";

/// What a connection is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    /// Changing the store, or following it and the catalog for a proxy.
    Writing,
    /// A command that only reads. It takes a standby if no host accepts writes.
    Reading,
    /// A client's statements. `target_session_attrs` picks the host.
    Statements,
    /// Asking one host what it is, whatever that may be.
    Watching,
}

/// A session on a server, ready for its first statement.
pub struct Server {
    pub stream: Box<dyn Stream>,
    /// What has been read beyond the last ReadyForQuery.
    pub input: BytesMut,
    /// The server's ParameterStatus and notice frames.
    pub greeting: Vec<BytesMut>,
    pub canceller: Canceller,
    pub status: Status,
    pub late_settings: LateSettings,
}

pub struct Attempt<'a> {
    pub database: &'a Arc<Database>,
    pub topology: &'a Topology,
    pub passwords: &'a StretchedPasswords,
    pub need: Need,
    /// What the session starts with.
    pub settings: &'a [(String, String)],
}

impl Attempt<'_> {
    pub async fn first_suitable(&self) -> Result<Server, ConnectError> {
        let mut hosts: Vec<_> = self.database.hosts.iter().collect();
        self.shuffle(&mut hosts);
        hosts.sort_by_cached_key(|host| self.topology.was_silent(host));
        let mut error = ConnectError::default();
        for target in self.targets() {
            // Only a host that answered is worth a second, less choosy round.
            for host in std::mem::take(&mut hosts) {
                match self.on_host(host, target).await {
                    Ok(server) => return Ok(server),
                    Err(failure) => {
                        hosts.extend(matches!(failure, Failure::Unsuitable(_)).then_some(host));
                        error.add(host, failure);
                    }
                }
            }
        }
        Err(error)
    }

    /// Tries each address of the host, each within the connect timeout.
    pub async fn on_host(&self, host: &Host, target: TargetSession) -> Result<Server, Failure> {
        let mut addresses = self.in_time(host, async { Ok(transport::addresses(host).await?) }).await?;
        self.shuffle(&mut addresses);
        let mut outcome = Err(Failure::Login("the name has no address"));
        for address in &addresses {
            let attempt = self.in_time(host, self.on_address(host, address, target)).await;
            // A server's answer says more than another address's refused connection.
            match (&attempt, &outcome) {
                (Ok(_), _) => return attempt,
                (Err(Failure::Io(_)), Err(Failure::Rejected { .. } | Failure::Tls(_) | Failure::Unsuitable(_))) => {}
                (Err(_), _) => outcome = attempt,
            }
        }
        outcome
    }

    fn targets(&self) -> Vec<TargetSession> {
        match (self.need, self.database.target) {
            (Need::Writing, _) => vec![TargetSession::ReadWrite],
            (Need::Watching, _) => vec![TargetSession::Any],
            (Need::Reading, _) => vec![TargetSession::ReadWrite, TargetSession::Any],
            (Need::Statements, TargetSession::PreferStandby) => vec![TargetSession::Standby, TargetSession::Any],
            (Need::Statements, target) => vec![target],
        }
    }

    fn shuffle<T>(&self, candidates: &mut [T]) {
        if self.database.shuffles_hosts && self.need == Need::Statements {
            candidates.shuffle(&mut rand::rng());
        }
    }

    async fn in_time<T>(&self, host: &Host, step: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
        let Some(limit) = self.database.connect_timeout else { return step.await };
        tokio::time::timeout(limit, step).await.unwrap_or_else(|_| {
            self.topology.note_silence(host);
            Err(Failure::Silent(limit))
        })
    }

    async fn on_address(&self, host: &Host, address: &Address, target: TargetSession) -> Result<Server, Failure> {
        // Our own read-only setting would hide the server's from a target that asks about it.
        let asks_read_only = matches!(target, TargetSession::ReadWrite | TargetSession::ReadOnly);
        let mut early = self.settings.to_vec();
        early.retain(|(name, _)| !(self.topology.is_pooler(host) || asks_read_only && name == READ_ONLY));
        let routes = Route::all(self.database, host, address);
        let LoggedIn { mut wire, canceller, notices } = match log_in(routes.clone(), &early, self.passwords).await {
            Err(Failure::Rejected { code: SqlState::PROTOCOL_VIOLATION, message }) if message.contains("startup") => {
                early.clear();
                log_in(routes, &early, self.passwords).await?
            }
            outcome => outcome?,
        };
        self.topology.note_answer(host);

        let mut status = Status::ask(&mut wire).await?;
        // A pooler makes up the key for cancelling. It may also have dropped our settings without a word.
        let is_pooled = status.session.0 != canceller.process;
        self.topology.note_pooler(host, is_pooled);
        if is_pooled {
            // The session may be as its last client left it.
            wire.run("DISCARD ALL").await?;
            early.clear();
            status = Status::ask(&mut wire).await?;
            status.is_pooled = true;
        }
        self.check_history(host, &mut wire, &mut status).await?;
        self.check_target(&mut wire, &status, target).await?;

        let late_settings =
            LateSettings::new(self.settings.iter().filter(|setting| !early.contains(setting)).cloned().collect());
        late_settings.apply(&mut wire).await?;
        if self.need != Need::Statements {
            wire.run(NO_TIMEOUTS).await?;
        }
        let greeting = wire.parameters().cloned().chain(notices).collect();
        Ok(Server { stream: wire.stream, input: wire.input, greeting, canceller, status, late_settings })
    }

    async fn check_history(&self, host: &Host, wire: &mut Wire, status: &mut Status) -> Result<(), Failure> {
        // With one host there is no other to send a client to, and the check of the store's version holds it back.
        if status.is_standby || (self.need == Need::Statements && self.database.hosts.len() == 1) {
            return Ok(());
        }
        status.timeline = Timeline::ask(wire).await?;
        let Some(timeline) = status.timeline else { return Ok(()) };
        let leader = self.topology.leader(timeline);
        let version = if self.database.hosts.len() > 1 { store_version(wire).await? } else { 0 };
        self.topology.note(timeline, host, version);
        // Version 0 stands for no store, or for one that a processor's role cannot read.
        let is_known = version > 0 || self.need != Need::Statements;
        let is_behind = is_known && leader.is_some_and(|leader| leader.is_ahead_of(timeline, host, version));
        if self.need != Need::Watching && (is_behind || self.topology.has_replaced(timeline)) {
            return Err(Failure::Unsuitable("is a former primary, in whose place a standby has been promoted"));
        }
        Ok(())
    }

    async fn check_target(&self, wire: &mut Wire, status: &Status, target: TargetSession) -> Result<(), Failure> {
        let flaw = match target {
            TargetSession::ReadWrite | TargetSession::Primary if status.is_standby => "is a standby",
            // A role for clients' statements is meant to be read-only, on every host.
            TargetSession::ReadWrite
                if status.is_read_only && !(self.need == Need::Statements && is_role_read_only(wire).await?) =>
            {
                "is read-only"
            }
            TargetSession::ReadOnly if !status.is_read_only => "is not read-only, as target_session_attrs asks",
            TargetSession::Standby if !status.is_standby => "is not a standby, as target_session_attrs asks",
            TargetSession::Any
            | TargetSession::ReadWrite
            | TargetSession::ReadOnly
            | TargetSession::Primary
            | TargetSession::Standby
            | TargetSession::PreferStandby => return Ok(()),
        };
        Err(Failure::Unsuitable(flaw))
    }
}

/// `transaction_timeout` exists from PostgreSQL 17.
const NO_TIMEOUTS: &str = "
    SET statement_timeout = 0;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    SET lock_timeout = 0;
    SET idle_session_timeout = 0;
    SET idle_in_transaction_session_timeout = 0;
    SELECT pg_catalog.set_config('transaction_timeout', '0', false)
    WHERE pg_catalog.current_setting('transaction_timeout', true) IS NOT NULL";
