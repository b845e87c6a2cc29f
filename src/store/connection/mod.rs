//! Every connection to PostgreSQL starts here: those that carry clients' statements, and pgconsent's own.
//!
//! For `postgres://u@a,b/d`, `hosts` tries `a` and then `b`. For each, `transport` opens a socket with TLS, `login`
//! proves who we are, and `status` asks the server what it is. The first server that suits the [`Need`] is kept. A
//! client's session relays frames over it, while `handover` gives one of pgconsent's own to tokio-postgres.
//!
//! Invariants:
//! - The store is written only on a server that accepts writes, whatever `target_session_attrs` says.
//! - Once a promoted standby has been seen, the primary that it replaced is never used again (`topology`).

mod certificate;
mod error;
mod gathering;
mod handover;
mod hosts;
mod late_settings;
mod login;
mod scram;
mod standbys;
mod status;
mod tls;
mod topology;
mod transport;
mod wire;

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OnceCell;
use tokio_postgres::Client;

pub use self::error::{ConnectError, Failure};
pub use self::handover::Driver;
use self::hosts::Attempt;
pub use self::hosts::{Need, Server};
pub use self::late_settings::LateSettings;
use self::scram::StretchedPasswords;
use self::standbys::Lookout;
pub use self::status::Timeline;
pub use self::tls::{certified_key, crypto_provider, verify_tls12_signature, verify_tls13_signature};
use self::topology::Topology;
pub use self::transport::Canceller;
pub use self::wire::Stream;
use crate::policy::Database;

/// By the system's defaults, one dead connection would hold up a proxy's changes for a quarter of an hour.
const NETWORK_TIMEOUT: Duration = Duration::from_secs(60);

/// The servers of `database.url`, and what this process has learnt about them.
pub struct Cluster {
    database: Arc<Database>,
    topology: Arc<Topology>,
    /// One for each host, if there are several.
    lookouts: Vec<Lookout>,
    first_look: OnceCell<()>,
    passwords: StretchedPasswords,
}

/// A connection for pgconsent's own statements. No timeout of the role or the server applies to it.
pub struct Connection {
    client: Client,
    timeline: Option<Timeline>,
    topology: Arc<Topology>,
}

/// Connects for a command that only reads.
pub async fn connect(database: &Database) -> Result<Connection, ConnectError> {
    Cluster::new(database.clone()).connect(Need::Reading).await
}

impl Cluster {
    /// Connects to nothing yet.
    pub fn new(mut database: Database) -> Self {
        database.tcp_user_timeout.get_or_insert(NETWORK_TIMEOUT);
        if let Some(keepalives) = &mut database.keepalives {
            keepalives.idle.get_or_insert(NETWORK_TIMEOUT / 2);
        }
        let watched = if database.hosts.len() > 1 { &database.hosts[..] } else { &[] };
        let lookouts = watched.iter().cloned().map(Lookout::new).collect();
        Self {
            database: Arc::new(database),
            topology: Arc::default(),
            lookouts,
            first_look: OnceCell::new(),
            passwords: StretchedPasswords::default(),
        }
    }

    /// Connects, and drives the connection in the background until it is dropped.
    pub async fn connect(&self, need: Need) -> Result<Connection, ConnectError> {
        let (connection, driver) = self.connect_undriven(need).await?;
        tokio::spawn(driver);
        Ok(connection)
    }

    /// Connects for a caller that polls the connection itself, to hear notifications.
    pub async fn connect_undriven(&self, need: Need) -> Result<(Connection, Driver), ConnectError> {
        // The first host may be a primary that a later one has replaced.
        self.first_look.get_or_init(|| self.look_at_hosts()).await;
        let settings = self.own_settings();
        let attempt = self.attempt(&self.database, need, &settings);
        Ok(self.hand_over(attempt.first_suitable().await?).await?)
    }

    /// Connects for a client's statements. `database` is `database.url` or the processor's own.
    pub async fn connect_client(
        &self,
        database: &Arc<Database>,
        settings: &[(String, String)],
    ) -> Result<Server, ConnectError> {
        self.attempt(database, Need::Statements, settings).first_suitable().await
    }

    fn attempt<'a>(&'a self, database: &'a Arc<Database>, need: Need, settings: &'a [(String, String)]) -> Attempt<'a> {
        Attempt { database, topology: &self.topology, passwords: &self.passwords, need, settings }
    }

    /// Fails if `database` leads to a pooler that lets clients take turns on one session, and so on one purpose.
    pub async fn check_sessions_last(&self, database: &Database) -> Result<(), ConnectError> {
        self.first_look.get_or_init(|| self.look_at_hosts()).await;
        let database = &Arc::new(database.clone());
        let first = self.connect_client(database, &[]).await?;
        if !first.status.is_pooled {
            return Ok(());
        }
        // Such a pooler gives the second client the session that the first has just left idle.
        let second = self.connect_client(database, &[]).await?;
        let is_shared = first.status.session == second.status.session;
        if is_shared { Err(Failure::SharedSessions.into()) } else { Ok(()) }
    }

    /// Whether a standby has been promoted in the place of the server that is on `timeline`.
    pub fn has_replaced(&self, timeline: Timeline) -> bool {
        self.topology.has_replaced(timeline)
    }

    fn own_settings(&self) -> [(String, String); 2] {
        let application_name = self.database.application_name.as_deref().unwrap_or("pgconsent");
        [("client_encoding", "UTF8"), ("application_name", application_name)]
            .map(|(name, value)| (name.into(), value.into()))
    }

    async fn hand_over(&self, server: Server) -> Result<(Connection, Driver), Failure> {
        let timeline = server.status.timeline;
        let (client, driver) = handover::to_tokio_postgres(server).await?;
        Ok((Connection { client, timeline, topology: self.topology.clone() }, driver))
    }
}

impl Connection {
    /// Also if its server is no longer the primary.
    pub fn is_closed(&self) -> bool {
        self.client.is_closed() || self.is_replaced()
    }

    pub fn timeline(&self) -> Option<Timeline> {
        self.timeline
    }

    fn is_replaced(&self) -> bool {
        self.timeline.is_some_and(|timeline| self.topology.has_replaced(timeline))
    }
}

impl Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
