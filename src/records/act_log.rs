//! One line of JSON for each admin act, written by a thread of its own.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use prometheus::IntCounter;
use tokio::sync::oneshot;

use super::{LogFile, lock};
use crate::policy::{Policy, PolicyError};
use crate::store::records::Record;

/// Past this, a log that cannot keep up loses records and says so, rather than hold up a withdrawal.
const MAX_WAITING: usize = 10_000;
/// How many records stay in memory, for the console.
const RECENT: usize = 200;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

pub struct ActLog {
    writer: SyncSender<Job>,
    /// Newest first.
    recent: Mutex<VecDeque<Record>>,
    lost: IntCounter,
}

enum Job {
    Write(Box<Record>),
    Reopen,
    Confirm(oneshot::Sender<()>),
}

enum Destination {
    ProcessLog,
    Own(LogFile),
    Nowhere,
}

impl ActLog {
    pub fn open(policy: &Policy, lost: IntCounter) -> Result<Self, PolicyError> {
        let mut destination = match &policy.records.act_log {
            None => Destination::ProcessLog,
            Some(target) => {
                LogFile::open(policy, "records.act_log", target)?.map_or(Destination::Nowhere, Destination::Own)
            }
        };
        let (writer, jobs) = sync_channel(MAX_WAITING);
        let unwritten = lost.clone();
        std::thread::spawn(move || {
            for job in jobs {
                if let Err(error) = destination.carry_out(job) {
                    unwritten.inc();
                    tracing::error!("the log of admin acts lost a record: {error}");
                }
            }
        });
        Ok(Self { writer, recent: Mutex::default(), lost })
    }

    pub fn add(&self, record: Record) {
        let mut recent = lock(&self.recent);
        recent.push_front(record.clone());
        recent.truncate(RECENT);
        if self.writer.try_send(Job::Write(record.into())).is_err() {
            self.lost.inc();
        }
    }

    pub fn recent(&self) -> Vec<Record> {
        lock(&self.recent).iter().cloned().collect()
    }

    pub fn reopen(&self) {
        if self.writer.try_send(Job::Reopen).is_err() {
            tracing::error!("the log of admin acts is stuck, and is not opened again");
        }
    }

    pub async fn flush(&self) {
        let (done, is_done) = oneshot::channel();
        if self.writer.try_send(Job::Confirm(done)).is_ok() {
            let _ = tokio::time::timeout(FLUSH_TIMEOUT, is_done).await;
        }
    }
}

impl Destination {
    fn carry_out(&mut self, job: Job) -> std::io::Result<()> {
        match (job, self) {
            (Job::Write(record), Self::ProcessLog) => {
                let record = serde_json::to_string(&record)?;
                tracing::info!(%record, "admin act");
            }
            (Job::Write(record), Self::Own(file)) => file.write(&line(&record)?)?,
            (Job::Reopen, Self::Own(file)) => file.reopen(),
            (Job::Write(_), Self::Nowhere) | (Job::Reopen, Self::ProcessLog | Self::Nowhere) => {}
            (Job::Confirm(done), _) => {
                let _ = done.send(());
            }
        }
        Ok(())
    }
}

pub(super) fn line(record: &Record) -> serde_json::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(record)?;
    line.push(b'\n');
    Ok(line)
}
