//! Records of who read and who did what: the log of admin acts, and the copy of both logs in the store.
//!
//! An erasure is handed to [`Recorder::act`], which replaces the person's key by a reference (`references`), and queues
//! the record for the log (`act_log`) and for the store (`keeper`). The access log hands its statements to the same keeper.
//!
//! Invariants:
//! - A record holds no key, row value, secret or choice.
//! - No statement or request waits for a record. One that cannot be queued or written is counted as lost.

mod act_log;
mod command;
pub mod csv;
mod keeper;
mod log_file;
mod references;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{IntCounterVec, Opts};
use tokio::sync::{RwLock, RwLockReadGuard};

use self::act_log::ActLog;
pub use self::command::record_command;
use self::keeper::Keeper;
pub use self::log_file::LogFile;
use self::references::References;
use crate::consent::Consent;
use crate::store::records::{Facts, Record};

/// An act about more people is written as several records.
const PEOPLE_IN_A_RECORD: usize = 100;
/// How long a stopping proxy waits for the acts that are under way. A change can wait for another proxy's lease.
const LAST_ACTS_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Recorder {
    consent: Arc<Consent>,
    references: References,
    act_log: ActLog,
    keeper: Arc<Keeper>,
    losses: IntCounterVec,
    under_way: RwLock<()>,
}

#[derive(Clone, Copy)]
pub enum Outcome {
    Ok,
    Error,
    Refused,
}

impl Recorder {
    pub async fn start(consent: Arc<Consent>) -> anyhow::Result<Arc<Self>> {
        let registry = consent.registry();
        let options = Opts::new("pgconsent_records_lost_total", "Records not written, by where they were to go.");
        let losses = IntCounterVec::new(options, &["place"])?;
        Ok(Arc::new(Self {
            references: References::read(&registry.store().session().await?).await?,
            act_log: ActLog::open(&registry.policy, losses.with_label_values(&["act_log"]))?,
            keeper: Keeper::start(consent.clone(), losses.with_label_values(&["store"])),
            losses,
            under_way: RwLock::default(),
            consent,
        }))
    }

    /// Held from before an act until it is recorded, so that the proxy does not stop between the two.
    pub async fn begin_act(&self) -> RwLockReadGuard<'_, ()> {
        self.under_way.read().await
    }

    /// `people` are the kinds and the keys of those whom the act was about.
    pub fn act(&self, facts: Facts, people: &[(String, String)]) {
        let time = Timestamp::now();
        let mut subjects: Vec<_> = people.iter().filter_map(|(kind, key)| self.reference(kind, key)).collect();
        subjects.sort_unstable();
        subjects.dedup();
        let nobody = subjects.is_empty().then_some(&[][..]);
        for part in subjects.chunks(PEOPLE_IN_A_RECORD).chain(nobody) {
            let record = Record::new(time, Facts { subjects: part.to_vec(), ..facts.clone() });
            if self.is_keeping() {
                self.keeper.add_act(record.clone());
            }
            self.act_log.add(record);
        }
    }

    /// For the store alone, and only while it [is keeping](Self::is_keeping) records.
    pub fn statement(&self, time: Timestamp, facts: Facts) {
        self.keeper.add_statement(time, Facts { act: "statement".into(), via: "proxy".into(), ..facts });
    }

    pub fn is_keeping(&self) -> bool {
        self.consent.current().policy.records.keep_days.is_some()
    }

    /// How records name a person. `None` if there is no such kind of subject.
    pub fn reference(&self, kind: &str, key: &str) -> Option<String> {
        self.references.of(&self.consent.current(), kind, key)
    }

    /// Newest first.
    pub fn recent_acts(&self) -> Vec<Record> {
        self.act_log.recent()
    }

    pub fn reopen_log(&self) {
        self.act_log.reopen();
    }

    pub fn metrics(&self) -> Vec<MetricFamily> {
        self.losses.collect()
    }

    /// Lets the acts end that are under way, and begins no more. Then writes what is waiting, unless that is stuck.
    pub async fn finish(&self) {
        match tokio::time::timeout(LAST_ACTS_TIMEOUT, self.under_way.write()).await {
            // The lock stays taken until the process ends.
            Ok(closed) => std::mem::forget(closed),
            Err(_) => tracing::error!("an admin act is still under way, and will not be recorded"),
        }
        tokio::join!(self.act_log.flush(), self.keeper.flush());
    }
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Error => "error",
            Self::Refused => "refused",
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
