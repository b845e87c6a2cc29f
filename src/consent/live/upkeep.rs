//! A proxy's background work: following the store, expiring grants, refreshing, folding and tidying.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout, timeout_at};

use super::consent::Consent;
use super::follower::Follower;
use crate::consent::build::{BuildReason, Built};
use crate::consent::change::EXPIRY_LEAD;
use crate::consent::{ConsentError, build, change, ledger};
use crate::policy::SubjectId;

const RECONNECT_PAUSE: Duration = Duration::from_millis(200);
const TICK: Duration = Duration::from_millis(100);
const RETRY_PAUSE: Duration = Duration::from_secs(10);
const WATCH_PAUSE: Duration = Duration::from_millis(500);
const TIDY_PAUSE: Duration = Duration::from_secs(5);

/// `built` is what the start read. Every other kind that has readings is reread at once.
pub(super) fn spawn(consent: &Arc<Consent>, built: &Built, tasks: &mut JoinSet<()>) {
    let policy = consent.current().policy.clone();
    let is_unread = |&(id, _): &(usize, _)| built.filters.iter().all(|report| report.subject != SubjectId(id));
    let unread = policy.subjects.iter().enumerate().filter(is_unread).map(|(_, subject)| subject.name.clone());
    tasks.spawn(follow(consent.clone()));
    tasks.spawn(expire(consent.clone()));
    tasks.spawn(maintain(consent.clone(), unread.collect()));
    tasks.spawn(pick(consent.clone()));
    tasks.spawn(tidy(consent.clone()));
    tasks.spawn(watch(consent.clone()));
    let cluster = consent.registry().cluster().clone();
    tasks.spawn(async move { cluster.watch_hosts().await });
}

async fn follow(consent: Arc<Consent>) {
    let mut failure_log = FailureLog::new("following the store");
    loop {
        // Half a period, so that a renewal is never a whole one late.
        drop(timeout(Follower::period(&consent.registry()) / 2, consent.wake.notified()).await);
        if !failure_log.is_fine(consent.sync().await) {
            sleep(RECONNECT_PAUSE).await;
            consent.wake.notify_one();
        }
    }
}

async fn expire(consent: Arc<Consent>) {
    let mut states = consent.state.subscribe();
    let mut failure_log = FailureLog::new("expiring grants");
    loop {
        let next = states.borrow_and_update().next_expiry;
        match next.map(|due| due.checked_sub(EXPIRY_LEAD / 2).unwrap_or(due)) {
            None => drop(states.changed().await),
            Some(start) if start > Instant::now() => drop(timeout_at(start.into(), states.changed()).await),
            Some(_) => {
                let is_fine = failure_log.is_fine(expire_due(&consent).await);
                sleep(if is_fine { EXPIRY_LEAD / 10 } else { RECONNECT_PAUSE }).await;
            }
        }
    }
}

async fn expire_due(consent: &Consent) -> Result<(), ConsentError> {
    let registry = consent.registry();
    let snapshot = consent.current();
    for live in snapshot.subjects.iter().flatten() {
        let is_due = live.next_expiry().is_some_and(|due| due <= Instant::now() + EXPIRY_LEAD);
        if is_due && !ledger::expire(&registry, registry.subject_named(&live.stored.name)?).await? {
            let _building = consent.building.lock().await;
            let id = consent.registry().subject_named(&live.stored.name)?;
            consent.rebuild(BuildReason::Upkeep(id, live.stored.read_at)).await?;
        }
    }
    consent.sync().await
}

async fn maintain(consent: Arc<Consent>, mut unread: HashSet<String>) {
    // One kind's broken query must not hold up the others.
    let mut failures = HashMap::<String, (FailureLog, Instant)>::new();
    loop {
        sleep(TICK).await;
        let _building = consent.building.lock().await;
        let policy = consent.registry().policy.clone();
        for (id, subject) in policy.subjects.iter().enumerate() {
            let job = || (FailureLog::new(format!("maintaining the filters for {:?}", subject.name)), Instant::now());
            let (failure_log, retry_at) = failures.entry(subject.name.clone()).or_insert_with(job);
            if *retry_at <= Instant::now()
                && !failure_log.is_fine(maintain_subject(&consent, SubjectId(id), unread.remove(&subject.name)).await)
            {
                let interval = subject.refresh_interval.unwrap_or(RETRY_PAUSE);
                *retry_at = Instant::now() + interval.min(RETRY_PAUSE);
            }
        }
    }
}

async fn maintain_subject(consent: &Consent, id: SubjectId, is_unread: bool) -> Result<(), ConsentError> {
    let registry = consent.registry();
    let snapshot = consent.current();
    if !Arc::ptr_eq(&registry.policy, &snapshot.policy) {
        return Ok(());
    }
    let Ok(live) = snapshot.subject(id) else { return consent.repair().await.map(drop) };
    let settings = &registry.policy.consent;
    let interval = registry.policy.subjects[id.0].refresh_interval;
    if interval.is_some_and(|interval| is_unread || live.reading_age() >= interval) {
        consent.rebuild(BuildReason::Upkeep(id, live.stored.read_at)).await?;
    } else if live.changes >= settings.fold_changes.max(1)
        || (live.changes > 0 && live.clock.age(live.stored.encoded_at) >= settings.fold_interval)
    {
        build::fold(&registry, id, live.stored.encoded).await?;
    }
    Ok(())
}

async fn pick(consent: Arc<Consent>) {
    let mut failure_log = FailureLog::new("picking rows for sharing terms");
    loop {
        let registry = consent.registry();
        let snapshot = consent.current();
        let has_terms = |id: &SubjectId| {
            snapshot.sharing_rules.stored.terms.iter().any(|(name, _)| *name == registry.policy.subjects[id.0].name)
        };
        let picked = async {
            for id in registry.subject_ids().filter(has_terms) {
                change::pick_rows(&registry, id, None).await?;
            }
            Ok(())
        };
        failure_log.is_fine(picked.await);
        sleep(registry.policy.consent.pick_interval).await;
    }
}

async fn tidy(consent: Arc<Consent>) {
    let mut failure_log = FailureLog::new("tidying the store");
    loop {
        sleep(TIDY_PAUSE).await;
        let registry = consent.registry();
        let tidied = async {
            let session = registry.store().session().await?;
            session.drop_retired_layouts().await?;
            session.forget_dead_proxies().await?;
            session.forget_dropped_relations().await?;
            Ok(session.renew_key_images(registry.policy.consent.fold_interval).await?)
        };
        failure_log.is_fine(tidied.await);
    }
}

/// Reloads a changed file once it has stopped changing, so that a half-written one is not taken for the policy.
async fn watch(consent: Arc<Consent>) {
    let read = || std::fs::read(&consent.registry().policy.path).ok();
    let mut tried = read();
    let mut last = None;
    let mut failure_log = FailureLog::new("reloading the changed configuration");
    loop {
        sleep(WATCH_PAUSE).await;
        let text = consent.registry().policy.watch.then(read).flatten();
        if text.is_some() && text == last && text != tried {
            let outcome = consent.reload().await.map(|version| tracing::info!(version, "reloaded"));
            // A fault of the file waits for its next change; one of the database is tried again.
            if matches!(outcome, Ok(()) | Err(ConsentError::Policy(_))) {
                tried.clone_from(&text);
            }
            failure_log.is_fine(outcome);
        }
        last = text;
    }
}

/// Logs a repeated failure once, and its end.
struct FailureLog {
    job: String,
    last: Option<String>,
}

impl FailureLog {
    fn new(job: impl Into<String>) -> Self {
        Self { job: job.into(), last: None }
    }

    fn is_fine(&mut self, outcome: Result<(), ConsentError>) -> bool {
        let cause = outcome.err().map(|error| error.to_string());
        match &cause {
            _ if cause == self.last => {}
            Some(cause) => tracing::error!("{} failed: {cause}", self.job),
            None => tracing::info!("{} works again", self.job),
        }
        self.last = cause;
        self.last.is_none()
    }
}
