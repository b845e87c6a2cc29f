//! One JSON record a statement: who read which tables, and why. Never SQL, values or row counts.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use crate::policy::{AccessLogTarget, Policy, PolicyError};
use crate::sql::Plan;

/// Records are written in batches, off the sessions' threads.
const BATCH_INTERVAL: Duration = Duration::from_millis(50);
/// Past this, a log that cannot keep up loses records and says so, rather than stop the proxy.
const MAX_WAITING: usize = 200_000;

pub struct Record {
    pub processor: Arc<str>,
    /// `None` for a statement that was refused.
    pub plan: Option<Arc<Plan>>,
    /// The connection's purposes, as far as they are valid.
    pub purposes: Arc<[String]>,
    pub version: i64,
    pub sqlstate: Option<String>,
}

pub struct AccessLog(Arc<Shared>);

struct Shared {
    waiting: Mutex<(Vec<(Timestamp, Record)>, u64)>,
    /// `None` if records are only counted.
    sink: Mutex<Option<Box<dyn Write + Send>>>,
    totals: Mutex<Totals>,
}

#[derive(Default)]
struct Totals {
    /// By plan and outcome.
    statements: BTreeMap<(&'static str, &'static str), u64>,
    lost: u64,
}

#[derive(Serialize)]
struct Line<'a> {
    format: u8,
    time: Timestamp,
    processor: &'a str,
    purpose: &'a [String],
    tables: &'a [String],
    plan: &'static str,
    filter_version: i64,
    outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    sqlstate: Option<&'a str>,
}

impl AccessLog {
    pub fn open(policy: &Policy) -> Result<Self, PolicyError> {
        let sink: Option<Box<dyn Write + Send>> = match &policy.proxy.access_log {
            AccessLogTarget::Off => None,
            AccessLogTarget::Stdout => Some(Box::new(std::io::stdout())),
            AccessLogTarget::File(path) => {
                Some(Box::new(std::fs::File::options().create(true).append(true).open(path).map_err(|error| {
                    policy.error(
                        "proxy.access_log",
                        format!("{} cannot be opened ({error}); name a writable file", path.display()),
                    )
                })?))
            }
        };
        let shared = Arc::new(Shared { waiting: Mutex::default(), sink: Mutex::new(sink), totals: Mutex::default() });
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
        let (waiting, lost) = &mut *lock(&self.0.waiting);
        if waiting.len() < MAX_WAITING { waiting.push((time, record)) } else { *lost += 1 }
    }

    /// Writes what is waiting, unless the log is stuck.
    pub async fn flush(&self) {
        let (shared, (done, is_done)) = (self.0.clone(), tokio::sync::oneshot::channel());
        std::thread::spawn(move || {
            shared.write();
            done.send(())
        });
        let _ = tokio::time::timeout(Duration::from_secs(2), is_done).await;
    }

    pub fn metrics(&self, text: &mut String) {
        let totals = lock(&self.0.totals);
        text.push_str("# HELP pgconsent_statements_total Statements, by plan and outcome.\n# TYPE pgconsent_statements_total counter\n");
        for ((plan, outcome), count) in &totals.statements {
            let _ = writeln!(text, "pgconsent_statements_total{{plan=\"{plan}\",outcome=\"{outcome}\"}} {count}");
        }
        text.push_str("# HELP pgconsent_access_log_lost_total Records not written.\n# TYPE pgconsent_access_log_lost_total counter\n");
        let _ = writeln!(text, "pgconsent_access_log_lost_total {}", totals.lost + lock(&self.0.waiting).1);
    }
}

impl Shared {
    fn write(&self) {
        let mut sink = lock(&self.sink);
        let (records, mut lost) = std::mem::take(&mut *lock(&self.waiting));
        let mut bytes = Vec::new();
        let mut totals = lock(&self.totals);
        for (time, record) in &records {
            let line = record.line(*time);
            *totals.statements.entry((line.plan, line.outcome)).or_default() += 1;
            if sink.is_some() && serde_json::to_writer(&mut bytes, &line).is_ok() {
                bytes.push(b'\n');
            }
        }
        drop(totals);
        if sink.as_mut().is_some_and(|sink| sink.write_all(&bytes).and_then(|()| sink.flush()).is_err()) {
            lost += records.len() as u64;
        }
        if lost > 0 {
            lock(&self.totals).lost += lost;
            tracing::error!(lost, "the access log lost records");
        }
    }
}

impl Record {
    fn line(&self, time: Timestamp) -> Line<'_> {
        let plan = self.plan.as_deref();
        Line {
            format: 1,
            time,
            processor: &self.processor,
            purpose: plan.map(|plan| &plan.purposes[..]).filter(|used| !used.is_empty()).unwrap_or(&self.purposes),
            tables: plan.map_or(&[], |plan| &plan.tables),
            plan: plan.map_or("refuse", |plan| plan.kind.name()),
            filter_version: self.version,
            outcome: match (plan, &self.sqlstate) {
                (None, _) => "refused",
                (Some(_), Some(_)) => "error",
                (Some(_), None) => "ok",
            },
            sqlstate: self.sqlstate.as_deref(),
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
