//! The PostgreSQL wire protocol, between clients and the server.

mod access_log;
mod bind;
mod execution;
mod frame;
#[cfg(fuzzing)]
pub mod fuzzing;
mod identity;
mod login;
mod metrics;
mod names;
mod protocol;
mod refusals;
mod replies;
mod rows;
mod schema;
mod session;
mod socket;
mod startup;
mod throttle;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use dashmap::DashMap;
use prometheus::proto::MetricFamily;
use serde_json::value::RawValue;
use tokio::net::TcpListener;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use self::access_log::AccessLog;
pub use self::identity::read_identity;
use self::metrics::{LoginOutcome, Metrics};
use self::refusals::RecentRefusals;
use self::schema::Schema;
use self::session::{CancelKey, Exports, OpenSession, REVALIDATION_INTERVAL, Signal};
use self::throttle::Throttle;
use self::tls::Tls;
use crate::consent::Consent;
use crate::identity::oidc::Provider;
use crate::records::Recorder;
use crate::sql::catalog::Catalog;
use crate::sql::{Backend, PlanCache};
use crate::store::Cluster;

/// Room for logins and cancel requests while every session is taken.
const SPARE_CONNECTIONS: usize = 256;

/// What all sessions share.
pub struct Proxy {
    consent: Arc<Consent>,
    cluster: Arc<Cluster>,
    schema: Schema,
    plans: PlanCache,
    refusals: RecentRefusals,
    access_log: AccessLog,
    metrics: Arc<Metrics>,
    throttle: Throttle,
    tls: Arc<ArcSwapOption<Tls>>,
    provider: Provider,
    sessions: DashMap<CancelKey, OpenSession>,
    exports: Exports,
    /// Wakes the sessions that have a statement running, so that none needs a timer of its own.
    revalidation_due: Notify,
    /// Each session, and each login past its password, holds a clone.
    seats: Arc<()>,
    /// Makes up salts for unknown users.
    decoy_key: [u8; 32],
}

impl Proxy {
    pub async fn new(consent: Arc<Consent>, recorder: Arc<Recorder>) -> anyhow::Result<Arc<Self>> {
        let policy = consent.current().policy.clone();
        let metrics = Arc::new(Metrics::new()?);
        let cluster = consent.registry().cluster().clone();
        Ok(Arc::new(Self {
            schema: Schema::load(cluster.clone()).await?,
            cluster,
            plans: PlanCache::default(),
            refusals: RecentRefusals::default(),
            access_log: AccessLog::open(&policy, metrics.clone(), recorder)?,
            metrics,
            throttle: Throttle::default(),
            tls: consent.renewed(Tls::load)?,
            provider: Provider::default(),
            sessions: DashMap::new(),
            exports: Exports::default(),
            revalidation_due: Notify::new(),
            seats: Arc::new(()),
            decoy_key: rand::random(),
            consent,
        }))
    }

    /// Serves until `stop` ends, then gives open transactions the time that it returns.
    pub async fn serve(self: Arc<Self>, listener: TcpListener, stop: impl Future<Output = Duration>) {
        let mut connections = JoinSet::new();
        let mut clock = JoinSet::new();
        clock.spawn(self.clone().call_revalidations());
        clock.spawn(self.clone().follow_schema());
        tokio::pin!(stop);
        let grace = loop {
            tokio::select! {
                grace = &mut stop => break grace,
                Some(_) = connections.join_next() => {}
                accepted = listener.accept() => match accepted {
                    Ok((stream, peer)) => {
                        let most = self.consent.current().policy.limits.max_connections + SPARE_CONNECTIONS;
                        if connections.len() < most {
                            connections.spawn(login::serve(self.clone(), stream, peer));
                        } else {
                            self.metrics.count_login(LoginOutcome::Full);
                            login::turn_away(&stream);
                        }
                    }
                    Err(error) => {
                        tracing::warn!("cannot accept a connection: {error}");
                        tokio::time::sleep(Duration::from_millis(100)).await;
                    }
                },
            }
        };
        drop(listener);
        tracing::info!(sessions = self.sessions.len(), "stopping: open transactions may finish");
        self.signal_until_ended(&mut connections, || Signal::Drain, grace).await;
        self.signal_until_ended(&mut connections, || Signal::Stop, Duration::from_secs(2)).await;
        connections.shutdown().await;
        self.access_log.flush().await;
    }

    pub fn gather_metrics(&self) -> Vec<MetricFamily> {
        self.metrics.gather(self.sessions.len())
    }

    pub fn reopen_access_log(&self) {
        self.access_log.reopen();
    }

    /// The latest records of the access log, newest first.
    pub fn recent_records(&self) -> Vec<Box<RawValue>> {
        self.access_log.recent()
    }

    pub fn refusal_causes(&self) -> serde_json::Value {
        self.refusals.list()
    }

    /// The catalog as it is now, though no statement may have asked for it lately. `None` if the database cannot say.
    pub async fn current_catalog(&self) -> Option<Arc<Catalog>> {
        self.schema.current().await.ok()
    }

    /// The processes of the sessions that have the same processor, person and server as this one.
    fn backends_of_login(&self, key: CancelKey) -> Vec<Backend> {
        let identify = |session: &OpenSession| {
            (session.processor.clone(), session.person.clone(), session.backend.server_started_at.clone())
        };
        let own = self.sessions.get(&key).map(|session| identify(&session));
        let alike = self.sessions.iter().filter(|session| Some(identify(session)) == own);
        let mut backends: Vec<_> = alike.map(|session| session.backend.clone()).collect();
        backends.sort_by_key(|backend| backend.process);
        backends
    }

    async fn follow_schema(self: Arc<Self>) {
        self.schema.follow().await;
    }

    async fn call_revalidations(self: Arc<Self>) {
        loop {
            tokio::time::sleep(REVALIDATION_INTERVAL).await;
            self.revalidation_due.notify_waiters();
        }
    }

    /// The signal is repeated for logins that were still under way.
    async fn signal_until_ended(&self, connections: &mut JoinSet<()>, signal: fn() -> Signal, limit: Duration) {
        let deadline = tokio::time::Instant::now() + limit;
        while Arc::strong_count(&self.seats) > 1 && tokio::time::Instant::now() < deadline {
            self.sessions.iter().for_each(|session| drop(session.signals.try_send(signal())));
            let _ = tokio::time::timeout(Duration::from_millis(50), async {
                while connections.join_next().await.is_some() {}
            })
            .await;
        }
    }
}
