//! Writes records into the store in batches, and deletes them when they are too old.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use prometheus::IntCounter;
use tokio::time::{sleep, timeout};

use super::lock;
use crate::consent::Consent;
use crate::store::StoreError;
use crate::store::records::{Facts, Record};

const BATCH_INTERVAL: Duration = Duration::from_secs(1);
const BATCH_RECORDS: usize = 1000;
/// A connection that is silent for this long is given up.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
/// Of statements and of acts each, so that neither crowds the other out. Those of a failed write wait besides.
const MAX_WAITING: usize = 25_000;
const DELETION_INTERVAL: Duration = Duration::from_mins(10);
/// More than can be written in the same time.
const DELETED_AT_ONCE: u32 = 100_000;

pub struct Keeper {
    consent: Arc<Consent>,
    waiting: Mutex<Waiting>,
    /// Taken from `waiting`, and not yet known to be in the store.
    unwritten: tokio::sync::Mutex<Vec<Record>>,
    lost: IntCounter,
}

#[derive(Default)]
struct Waiting {
    acts: Vec<Record>,
    /// The first time and the count of the statements that are alike within one second.
    statements: HashMap<(i64, Facts), (Timestamp, i64)>,
}

impl Keeper {
    pub fn start(consent: Arc<Consent>, lost: IntCounter) -> Arc<Self> {
        let keeper = Arc::new(Self { consent, waiting: Mutex::default(), unwritten: Default::default(), lost });
        tokio::spawn(keeper.clone().keep_writing());
        tokio::spawn(keeper.clone().keep_deleting());
        keeper
    }

    pub fn add_act(&self, record: Record) {
        if !lock(&self.waiting).add_act(record) {
            self.lost.inc();
        }
    }

    pub fn add_statement(&self, time: Timestamp, facts: Facts) {
        if !lock(&self.waiting).add_statement(time, facts) {
            self.lost.inc();
        }
    }

    pub async fn flush(&self) {
        // The first may only finish a write that had failed.
        let twice = async { self.write().await.and(self.write().await) };
        if !matches!(timeout(FLUSH_TIMEOUT, twice).await, Ok(Ok(()))) {
            tracing::error!("the last records could not be written into the store");
        }
    }

    async fn keep_writing(self: Arc<Self>) {
        let mut was_fine = true;
        loop {
            sleep(BATCH_INTERVAL).await;
            let written = self.write().await;
            match &written {
                Err(error) if was_fine => tracing::error!("storing records failed, and is tried again: {error}"),
                Ok(()) if !was_fine => tracing::info!("storing records works again"),
                Ok(()) | Err(_) => {}
            }
            was_fine = written.is_ok();
        }
    }

    async fn write(&self) -> Result<(), StoreError> {
        let mut unwritten = self.unwritten.lock().await;
        if unwritten.is_empty() {
            let waiting = std::mem::take(&mut *lock(&self.waiting));
            *unwritten = waiting.into_records();
        }
        let registry = self.consent.registry();
        while !unwritten.is_empty() {
            let rest = unwritten.len().saturating_sub(BATCH_RECORDS);
            let batch = async { registry.store().session().await?.add_records(&unwritten[rest..]).await };
            let silent = |_| StoreError::Database(format!("no answer within {WRITE_TIMEOUT:?}"));
            timeout(WRITE_TIMEOUT, batch).await.map_err(silent)??;
            unwritten.truncate(rest);
        }
        Ok(())
    }

    async fn keep_deleting(self: Arc<Self>) {
        // The period that was last applied in full, and when.
        let mut applied: Option<(u32, Instant)> = None;
        loop {
            sleep(BATCH_INTERVAL).await;
            let registry = self.consent.registry();
            let Some(days) = registry.policy.records.keep_days else { continue };
            if applied.is_some_and(|(period, at)| period == days && at.elapsed() < DELETION_INTERVAL) {
                continue;
            }
            let deletion = async { registry.store().session().await?.drop_old_records(days, DELETED_AT_ONCE).await };
            match deletion.await {
                Ok(deleted) if deleted == u64::from(DELETED_AT_ONCE) => continue,
                Ok(_) => {}
                Err(error) => tracing::error!("deleting old records failed: {error}"),
            }
            applied = Some((days, Instant::now()));
        }
    }
}

impl Waiting {
    /// Returns whether there was room.
    fn add_act(&mut self, record: Record) -> bool {
        let has_room = self.acts.len() < MAX_WAITING;
        self.acts.extend(has_room.then_some(record));
        has_room
    }

    fn add_statement(&mut self, time: Timestamp, facts: Facts) -> bool {
        let alike = (time.as_second(), facts);
        let has_room = self.statements.len() < MAX_WAITING || self.statements.contains_key(&alike);
        if has_room {
            self.statements.entry(alike).or_insert((time, 0)).1 += 1;
        }
        has_room
    }

    fn into_records(self) -> Vec<Record> {
        let statements = self.statements.into_iter().map(|((_, facts), (time, count))| {
            let mut record = Record::new(time, facts);
            record.count = count;
            record
        });
        statements.chain(self.acts).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_still_counts_alike_statements_and_takes_acts() {
        let second = |second: usize| Timestamp::from_second(second as i64).unwrap();
        let act = || Record::new(second(0), Facts::default());
        let mut waiting = Waiting::default();
        assert!((0..MAX_WAITING).all(|time| waiting.add_statement(second(time), Facts::default())));
        assert!(!waiting.add_statement(second(MAX_WAITING), Facts::default()));
        assert!(waiting.add_statement(second(0), Facts::default()));
        assert!((0..MAX_WAITING).all(|_| waiting.add_act(act())));
        assert!(!waiting.add_act(act()));
        let records = waiting.into_records();
        assert_eq!(records.len(), 2 * MAX_WAITING);
        assert_eq!(records.iter().map(|record| record.count).sum::<i64>(), 2 * MAX_WAITING as i64 + 1);
    }
}
