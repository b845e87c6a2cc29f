//! Watches the other hosts of `database.url`, any of which may be promoted while the primary still runs.
//!
//! A proxy that stayed on the old primary would miss the withdrawals that others record on the new one, and one recorded
//! on the old primary would be lost. So each host is asked for its timeline all the time, and a change counts as made
//! only when the standbys have received it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use futures_util::future::join_all;
use tokio::time::{sleep, timeout};

use super::status::{STORE_VERSION, TIMELINE};
use super::{Cluster, Connection, Need, Timeline};
use crate::policy::{Host, TargetSession};
use crate::store::StoreError;

/// How long a host may hold up a command's start, or a change.
const PATIENCE: Duration = Duration::from_secs(2);
const LOOK_PAUSE: Duration = Duration::from_millis(250);
const RECONNECT_PAUSE: Duration = Duration::from_secs(1);

/// NULL on a server that is no standby. One that restores from an archive receives nothing, but replays.
const HAS_RECEIVED: &str = "SELECT greatest(pg_last_wal_receive_lsn(), pg_last_wal_replay_lsn()) >= $1::text::pg_lsn
    WHERE pg_is_in_recovery()";

pub struct Lookout {
    host: Host,
    connection: ArcSwapOption<Connection>,
    /// It missed the last change's deadline, so the next does not wait for it.
    is_behind: AtomicBool,
}

impl Lookout {
    pub fn new(host: Host) -> Self {
        Self { host, connection: ArcSwapOption::empty(), is_behind: AtomicBool::new(false) }
    }
}

impl Cluster {
    /// Runs for ever, if there are several hosts.
    pub async fn watch_hosts(&self) {
        let watch = async |lookout| loop {
            let has_answered = self.look_at(lookout, self.database.connect_timeout.unwrap_or(Duration::MAX)).await;
            sleep(if has_answered { LOOK_PAUSE } else { RECONNECT_PAUSE }).await;
        };
        join_all(self.lookouts.iter().map(watch)).await;
    }

    /// Waits until the standbys have what `primary` has committed. Fails if one of them has been promoted instead.
    pub async fn await_standbys(&self, primary: &Connection) -> Result<(), StoreError> {
        if !self.lookouts.is_empty() {
            let position: String =
                primary.query_typed_one("SELECT pg_current_wal_flush_lsn()::text", &[]).await?.try_get(0)?;
            join_all(self.lookouts.iter().map(|lookout| self.await_standby(lookout, &position))).await;
        }
        if primary.is_replaced() { Err(StoreError::FailedOver) } else { Ok(()) }
    }

    pub(super) async fn look_at_hosts(&self) {
        join_all(self.lookouts.iter().map(|lookout| self.look_at(lookout, PATIENCE))).await;
    }

    /// Returns whether the host answered.
    async fn look_at(&self, lookout: &Lookout, limit: Duration) -> bool {
        let look = async { self.ask_history(lookout, &*self.connection_of(lookout).await?).await };
        let outcome = timeout(limit, look).await.unwrap_or_else(|_| {
            self.topology.note_silence(&lookout.host);
            lookout.connection.store(None);
            None
        });
        outcome.is_some()
    }

    async fn connection_of(&self, lookout: &Lookout) -> Option<Arc<Connection>> {
        if let Some(open) = lookout.connection.load_full().filter(|connection| !connection.client.is_closed()) {
            return Some(open);
        }
        let settings = self.own_settings();
        let attempt = self.attempt(&self.database, Need::Watching, &settings);
        let server = attempt.on_host(&lookout.host, TargetSession::Any).await.ok()?;
        let (connection, driver) = self.hand_over(server).await.ok()?;
        tokio::spawn(driver);
        let connection = Arc::new(connection);
        lookout.connection.store(Some(connection.clone()));
        Some(connection)
    }

    /// Notes how far the host has come, if it is a primary. `None` if the connection is lost.
    async fn ask_history(&self, lookout: &Lookout, connection: &Connection) -> Option<()> {
        let ask = async |sql| connection.query_typed(sql, &[]).await.ok()?.first()?.try_get::<_, String>(0).ok();
        if let Some(timeline) = ask(TIMELINE).await.and_then(|answer| Timeline::read(&answer)) {
            let version = ask(STORE_VERSION).await.and_then(|answer| answer.parse().ok());
            self.topology.note(timeline, &lookout.host, version.unwrap_or(0));
        }
        (!connection.client.is_closed()).then_some(())
    }

    async fn await_standby(&self, lookout: &Lookout, position: &str) {
        let was_behind = lookout.is_behind.load(Ordering::Relaxed);
        if was_behind && self.topology.was_silent(&lookout.host) {
            return;
        }
        let started = Instant::now();
        let wait = async {
            while self.has_received(lookout, position).await != Some(true) {
                if was_behind {
                    return false;
                }
                sleep(started.elapsed() / 4).await;
            }
            true
        };
        let outcome = timeout(PATIENCE, wait).await;
        if outcome.is_err() && was_behind {
            self.topology.note_silence(&lookout.host);
        }
        if outcome != Ok(true) && !was_behind {
            tracing::warn!("{} is down or lags; its promotion would undo changes of consent", lookout.host);
        }
        lookout.is_behind.store(outcome != Ok(true), Ordering::Relaxed);
    }

    /// `None` if the host cannot be asked. One that is no standby has nothing to receive, but may be the new primary.
    async fn has_received(&self, lookout: &Lookout, position: &str) -> Option<bool> {
        let connection = self.connection_of(lookout).await?;
        match connection.query_opt(HAS_RECEIVED, &[&position]).await.ok()? {
            Some(row) => row.try_get(0).ok(),
            None => self.ask_history(lookout, &connection).await.map(|()| true),
        }
    }
}
