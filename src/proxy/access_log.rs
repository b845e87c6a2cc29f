//! One JSON record a statement: who read which tables, and why. Never SQL, values or row counts.

use std::collections::VecDeque;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::value::RawValue;

use super::metrics::Metrics;
use crate::policy::{Policy, PolicyError};
use crate::records::{LogFile, Recorder};
use crate::sql::Plan;
use crate::store::records::Facts;

/// Records are written in batches, off the sessions' threads.
const BATCH_INTERVAL: Duration = Duration::from_millis(50);
/// Past this, a log that cannot keep up loses records and says so, rather than stop the proxy.
const MAX_WAITING: usize = 200_000;
/// How many records stay in memory, for the console.
const RECENT: usize = 200;
const REFUSED: &str = "refused";

pub struct Record {
    pub processor: Arc<str>,
    pub person: Option<Arc<str>>,
    /// `None` for a statement that was refused.
    pub plan: Option<Arc<Plan>>,
    /// The connection's purposes, as far as they are valid.
    pub purposes: Arc<[String]>,
    pub version: i64,
    pub sqlstate: Option<String>,
    /// For the metrics alone.
    pub elapsed: Duration,
}

pub struct AccessLog(Arc<Shared>);

struct Shared {
    waiting: Mutex<(Vec<(Timestamp, Record)>, u64)>,
    /// `None` if records are only counted.
    sink: Mutex<Option<LogFile>>,
    is_reopening_due: AtomicBool,
    /// Newest first.
    recent: Mutex<VecDeque<Vec<u8>>>,
    metrics: Arc<Metrics>,
    recorder: Arc<Recorder>,
}

/// What a line says after its format and its time.
#[derive(Serialize, PartialEq)]
struct Details<'a> {
    processor: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    person: Option<&'a str>,
    purpose: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    owner: Option<String>,
    tables: &'a [String],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    underlying_tables: &'a [String],
    plan: &'static str,
    filter_version: i64,
    outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    sqlstate: Option<&'a str>,
    /// The purposes for which it read personal data, for the metrics alone.
    #[serde(skip)]
    accessed_for: &'a [String],
}

impl AccessLog {
    pub fn open(policy: &Policy, metrics: Arc<Metrics>, recorder: Arc<Recorder>) -> Result<Self, PolicyError> {
        let shared = Arc::new(Shared {
            waiting: Mutex::default(),
            sink: Mutex::new(LogFile::open(policy, "proxy.access_log", &policy.proxy.access_log)?),
            is_reopening_due: AtomicBool::default(),
            recent: Mutex::default(),
            metrics,
            recorder,
        });
        let weak = Arc::downgrade(&shared);
        std::thread::spawn(move || {
            while let Some(shared) = weak.upgrade() {
                shared.write();
                std::thread::sleep(BATCH_INTERVAL);
            }
        });
        Ok(Self(shared))
    }

    pub fn record(&self, record: Record) {
        let time = Timestamp::now();
        let (waiting, dropped) = &mut *lock(&self.0.waiting);
        if waiting.len() < MAX_WAITING {
            waiting.push((time, record));
        } else {
            *dropped += 1;
            // Counted here, since the writer may be stuck.
            self.0.metrics.lost_records.inc();
        }
    }

    /// Writes what is waiting, unless the log is stuck.
    pub async fn flush(&self) {
        let shared = self.0.clone();
        let (done, is_done) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || {
            shared.write();
            done.send(())
        });
        if tokio::time::timeout(Duration::from_secs(2), is_done).await.is_err() {
            tracing::error!("the access log is stuck, and loses its last records");
        }
    }

    /// Takes effect before the next batch.
    pub fn reopen(&self) {
        self.0.is_reopening_due.store(true, Ordering::Relaxed);
    }

    pub fn recent(&self) -> Vec<Box<RawValue>> {
        lock(&self.0.recent).iter().filter_map(|line| serde_json::from_slice(line).ok()).collect()
    }
}

impl Shared {
    fn write(&self) {
        let mut sink = lock(&self.sink);
        let (records, dropped) = std::mem::take(&mut *lock(&self.waiting));
        if self.is_reopening_due.swap(false, Ordering::Relaxed) {
            sink.iter_mut().for_each(LogFile::reopen);
        }
        let is_keeping = self.recorder.is_keeping();
        let mut bytes = Vec::new();
        let mut is_recent = (0..records.len()).rev().map(|later| later < RECENT);
        let described: Vec<_> =
            records.iter().map(|(time, record)| (*time, record.elapsed, record.details(&self.recorder))).collect();
        // Under load, most records differ from the one before only in their times.
        for alike in described.chunk_by(|a, b| a.2 == b.2) {
            let (_, _, details) = &alike[0];
            self.metrics.count_statements(details.plan, details.outcome, alike.iter().map(|(_, elapsed, _)| *elapsed));
            for purpose in details.accessed_for {
                self.metrics.count_accesses(details.processor, purpose, alike.len());
            }
            let json = serde_json::to_vec(details).unwrap_or_default();
            for &(time, ..) in alike {
                if sink.is_some() {
                    write_line(&mut bytes, time, &json);
                }
                if is_recent.next() == Some(true) {
                    self.remember(time, &json);
                }
                if is_keeping && details.is_worth_keeping() {
                    self.recorder.statement(time, details.facts());
                }
            }
        }
        let has_failed = sink.as_mut().is_some_and(|sink| sink.write(&bytes).is_err());
        let unwritten = if has_failed { records.len() as u64 } else { 0 };
        self.metrics.lost_records.inc_by(unwritten);
        let lost = dropped + unwritten;
        if lost > 0 {
            tracing::error!(lost, "the access log lost records");
        }
    }

    fn remember(&self, time: Timestamp, details: &[u8]) {
        let mut recent = lock(&self.recent);
        let oldest = if recent.len() == RECENT { recent.pop_back() } else { None };
        let mut line = oldest.unwrap_or_default();
        line.clear();
        write_line(&mut line, time, details);
        recent.push_front(line);
    }
}

/// `details` is a JSON object, whose fields follow the time.
fn write_line(output: &mut Vec<u8>, time: Timestamp, details: &[u8]) {
    let _ = write!(output, r#"{{"format":1,"time":"{time}","#);
    output.extend_from_slice(details.get(1..).unwrap_or_default());
    output.push(b'\n');
}

impl Record {
    fn details(&self, recorder: &Recorder) -> Details<'_> {
        let plan = self.plan.as_deref();
        Details {
            processor: &self.processor,
            person: self.person.as_deref(),
            purpose: plan.map(|plan| &plan.purposes[..]).filter(|used| !used.is_empty()).unwrap_or(&self.purposes),
            owner: plan.and_then(|plan| plan.owner.as_ref()).and_then(|(kind, key)| recorder.reference(kind, key)),
            tables: plan.map_or(&[], |plan| &plan.tables),
            underlying_tables: plan.map_or(&[], |plan| &plan.underlying_tables),
            plan: plan.map_or("refuse", |plan| plan.kind.name()),
            filter_version: self.version,
            outcome: match (plan, &self.sqlstate) {
                (None, _) => REFUSED,
                (Some(_), Some(_)) => "error",
                (Some(_), None) => "ok",
            },
            sqlstate: self.sqlstate.as_deref(),
            accessed_for: plan.filter(|plan| !plan.subjects.is_empty()).map_or(&[], |plan| &plan.purposes),
        }
    }
}

impl Details<'_> {
    /// `BEGIN`, `SET` and the like say nothing of who read what.
    fn is_worth_keeping(&self) -> bool {
        self.outcome == REFUSED || !self.tables.is_empty() || !self.underlying_tables.is_empty() || self.owner.is_some()
    }

    fn facts(&self) -> Facts {
        Facts {
            who: self.person.map(String::from),
            processor: Some(self.processor.into()),
            purpose: self.purpose.to_vec(),
            tables: [self.tables, self.underlying_tables].concat(),
            subjects: Vec::from_iter(self.owner.clone()),
            outcome: self.outcome.into(),
            ..Facts::default()
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
