//! A proxy's view of consent: what statements read, and what the admin API changes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use tokio::sync::{Mutex, Notify, watch};
use tokio::task::JoinSet;

use super::follower::Follower;
use super::renewals::Renewals;
use super::snapshot::Snapshot;
use super::upkeep;
use crate::consent::build::{BuildReason, Pending};
use crate::consent::progress::Unwatched;
use crate::consent::set_up::set_up;
use crate::consent::{ConsentError, Registry, Unavailable, build, change};
use crate::policy::{Policy, PolicyError, PurposeId, SubjectId};
use crate::sql::{SharingRules, StoredSharingRules};
use crate::store::StoreError;

/// How long a statement waits for a publication or an expiry that is under way.
const BRIEF_WAIT: Duration = Duration::from_secs(3);

/// A connection that is silent for this long is given up.
const SYNC_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Consent {
    pub(super) state: watch::Sender<State>,
    pub(super) wake: Arc<Notify>,
    follower: Mutex<Follower>,
    /// One build at a time in this process.
    pub(super) building: Mutex<()>,
    tasks: Mutex<JoinSet<()>>,
    renewals: Renewals,
}

pub(super) struct State {
    pub registry: Arc<Registry>,
    pub snapshot: Arc<Snapshot>,
    lease_ends: Instant,
    pub next_expiry: Option<Instant>,
    /// Whether this proxy is between committing a build and having it in memory.
    is_publishing: bool,
    is_stopped: bool,
}

impl Consent {
    /// Migrates the store, builds what is missing or stale, loads the filters, and starts to follow the store.
    pub async fn start(policy: Policy) -> Result<Arc<Self>, ConsentError> {
        let registry = Arc::new(Registry::new(policy));
        set_up(&registry).await?;
        let built = build::prepare(&registry, BuildReason::Start, &Unwatched).await?.commit().await?;
        let unloaded = registry.policy.subjects.iter().map(|_| Err(Unavailable::Unconfirmed)).collect();
        let snapshot = Arc::new(Snapshot {
            policy: registry.policy.clone(),
            version: 0,
            plan_epoch: 0,
            sharing_rules: Arc::new(SharingRules::new(&registry.policy, StoredSharingRules::default())),
            subjects: unloaded,
        });
        let lease_ends = Instant::now();
        let wake = Arc::new(Notify::new());
        let consent = Arc::new(Self {
            state: watch::Sender::new(State {
                registry: registry.clone(),
                snapshot,
                lease_ends,
                next_expiry: None,
                is_publishing: false,
                is_stopped: false,
            }),
            follower: Mutex::new(Follower::new(wake.clone())),
            wake,
            building: Mutex::default(),
            tasks: Mutex::default(),
            renewals: Renewals::default(),
        });
        let loaded = async {
            consent.sync().await?;
            consent.repair().await?;
            build::analyze(&registry, &built).await
        };
        if let Err(error) = loaded.await {
            consent.stop().await;
            return Err(error);
        }
        upkeep::spawn(&consent, &built, &mut *consent.tasks.lock().await);
        Ok(consent)
    }

    /// Refuses personal data from now on, and gives the lease up so that no writer waits for this proxy.
    pub async fn stop(&self) {
        self.state.send_modify(|state| state.is_stopped = true);
        let leave = async {
            self.tasks.lock().await.shutdown().await;
            self.follower.lock().await.leave(&self.registry()).await
        };
        if !matches!(tokio::time::timeout(BRIEF_WAIT, leave).await, Ok(Ok(()))) {
            tracing::warn!("the lease could not be given up, and will run out instead");
        }
    }

    /// The latest snapshot, however old. Not for personal data.
    pub fn current(&self) -> Arc<Snapshot> {
        self.state.borrow().snapshot.clone()
    }

    /// A snapshot that holds every acknowledged change. Check each subject kind with [`Snapshot::check_age`].
    pub async fn fresh(&self) -> Result<Arc<Snapshot>, Unavailable> {
        {
            let state = self.state.borrow();
            if state.is_settled() {
                return state.usable();
            }
        }
        let mut states = self.state.subscribe();
        drop(tokio::time::timeout(BRIEF_WAIT, states.wait_for(State::is_settled)).await);
        self.state.borrow().usable()
    }

    /// Whether every purpose can be served for every subject kind.
    pub fn readiness(&self) -> Result<(), Unavailable> {
        let snapshot = self.state.borrow().usable()?;
        for (id, subject) in snapshot.policy.subjects.iter().enumerate() {
            snapshot.check_age(SubjectId(id))?;
            if (0..subject.topics.len()).any(|p| snapshot.filter(SubjectId(id), PurposeId(p)).is_none()) {
                return Err(Unavailable::Outdated(subject.name.clone()));
            }
        }
        Ok(())
    }

    /// Rereads the configuration and consent. Returns the version once it is in force everywhere.
    pub async fn reload(&self) -> Result<i64, ConsentError> {
        let _building = self.building.lock().await;
        let old = self.registry();
        let policy = Policy::load(&old.policy.path)?;
        needs_no_restart(&old.policy, &policy)?;
        let renewals = self.renewals.prepare(&policy)?;
        let registry = Arc::new(Registry::sharing(old.shared.clone(), policy));
        set_up(&registry).await?;
        let pending = build::prepare(&registry, BuildReason::Reload, &Unwatched).await?;
        let published = self.publish(&registry, pending).await;
        // A publication can fail after the new configuration has come into force.
        if Arc::ptr_eq(&registry, &self.registry()) {
            renewals.into_iter().for_each(|renew| renew());
        }
        let version = published?;
        Ok(self.repair().await?.unwrap_or(version))
    }

    /// A value, such as a certificate, that each reload makes again. If `load` fails, so does the reload.
    pub fn renewed<T: Send + Sync + 'static>(
        &self,
        load: impl Fn(&Policy) -> Result<Option<T>, PolicyError> + Send + 'static,
    ) -> Result<Arc<ArcSwapOption<T>>, PolicyError> {
        self.renewals.add(&self.registry().policy, load)
    }

    /// Rereads one subject kind's whole table and consent.
    pub async fn refresh(&self, subject: &str) -> Result<i64, ConsentError> {
        let _building = self.building.lock().await;
        self.rebuild(BuildReason::Refresh(self.registry().reread_subject(subject)?)).await
    }

    /// Runs a live change, and returns once the version that it gives is in force everywhere.
    pub async fn change<T, F>(&self, change: impl Fn(Arc<Registry>) -> F) -> Result<(i64, T), ConsentError>
    where
        F: Future<Output = Result<(i64, T), ConsentError>>,
    {
        loop {
            let registry = self.registry();
            let outcome = change(registry.clone()).await;
            if let Ok((version, _)) = &outcome {
                self.wake.notify_one();
                change::acknowledge(&registry, *version).await?;
            }
            if !matches!(outcome, Err(ConsentError::Outdated(_))) {
                return outcome;
            }
            // A reload of this proxy may have overtaken the change.
            drop(self.state.subscribe().wait_for(|state| !state.is_publishing).await);
            if Arc::ptr_eq(&registry, &self.registry()) {
                return outcome;
            }
        }
    }

    pub fn registry(&self) -> Arc<Registry> {
        self.state.borrow().registry.clone()
    }

    /// The caller holds `building`.
    pub(super) async fn rebuild(&self, reason: BuildReason) -> Result<i64, ConsentError> {
        let registry = self.registry();
        let pending = build::prepare(&registry, reason, &Unwatched).await?;
        // While another proxy does the work, this one's statements have nothing to wait for.
        if pending.is_empty() { Ok(pending.commit().await?.version) } else { self.publish(&registry, pending).await }
    }

    /// Builds the subject kinds whose stored bytes are damaged. The caller holds `building`, or is alone.
    pub(super) async fn repair(&self) -> Result<Option<i64>, ConsentError> {
        let mut version = None;
        for (id, subject) in self.current().subjects.iter().enumerate() {
            if matches!(subject, Err(Unavailable::Unreadable(_))) {
                version = Some(self.rebuild(BuildReason::Refresh(SubjectId(id))).await?);
            }
        }
        Ok(version)
    }

    pub(super) async fn sync(&self) -> Result<(), ConsentError> {
        self.sync_with(&mut *self.follower.lock().await).await
    }

    async fn sync_with(&self, follower: &mut Follower) -> Result<(), ConsentError> {
        let registry = self.registry();
        let previous = self.current();
        let sync = follower.sync(&registry, &previous, |snapshot, lease_ends| {
            let expiries = snapshot.subjects.iter().flatten().filter_map(|live| live.next_expiry());
            let next_expiry = expiries.min();
            let snapshot = Arc::new(snapshot);
            self.state.send_modify(|state| {
                state.snapshot = snapshot;
                state.lease_ends = lease_ends;
                state.next_expiry = next_expiry;
            });
        });
        let silent = || StoreError::Database(format!("no answer within {SYNC_TIMEOUT:?}"));
        tokio::time::timeout(SYNC_TIMEOUT, sync).await.map_err(|_| silent())?
    }

    /// Statements wait from the commit until memory has caught up, so that every plan admits the same people.
    async fn publish(&self, registry: &Arc<Registry>, pending: Pending) -> Result<i64, ConsentError> {
        let built = {
            let mut follower = self.follower.lock().await;
            let _publishing = Publishing::begin(&self.state);
            let built = pending.commit().await?;
            self.state.send_modify(|state| state.registry = registry.clone());
            self.sync_with(&mut follower).await?;
            built
        };
        build::analyze(registry, &built).await?;
        change::acknowledge(registry, built.version).await?;
        Ok(built.version)
    }
}

impl State {
    fn is_settled(&self) -> bool {
        !self.is_publishing && !matches!(self.refusal(), Some(Unavailable::Expiry))
    }

    fn usable(&self) -> Result<Arc<Snapshot>, Unavailable> {
        self.refusal().map_or_else(|| Ok(self.snapshot.clone()), Err)
    }

    fn refusal(&self) -> Option<Unavailable> {
        let now = Instant::now();
        if self.is_stopped || now >= self.lease_ends {
            return Some(Unavailable::Unconfirmed);
        }
        self.next_expiry.is_some_and(|due| now >= due).then_some(Unavailable::Expiry)
    }
}

struct Publishing<'a>(&'a watch::Sender<State>);

impl<'a> Publishing<'a> {
    fn begin(state: &'a watch::Sender<State>) -> Self {
        state.send_modify(|state| state.is_publishing = true);
        Self(state)
    }
}

impl Drop for Publishing<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|state| state.is_publishing = false);
    }
}

fn needs_no_restart(old: &Policy, new: &Policy) -> Result<(), ConsentError> {
    let changed = [
        ("proxy.listen", old.proxy.listen != new.proxy.listen),
        ("proxy.access_log", old.proxy.access_log != new.proxy.access_log),
        ("records.act_log", old.records.act_log != new.records.act_log),
        ("admin.listen", old.admin.listen != new.admin.listen),
        ("public.listen", old.public.as_ref().map(|p| p.listen) != new.public.as_ref().map(|p| p.listen)),
        ("database.url", old.database != new.database),
    ];
    match changed.into_iter().find(|&(_, changed)| changed) {
        Some((key, _)) => Err(new.error(key, "restart needed: a reload cannot change this key").into()),
        None => Ok(()),
    }
}
