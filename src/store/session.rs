//! One connection to the store. The other files of this folder add its statements, each for its own tables.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use tokio_postgres::types::ToSql;
use tokio_postgres::{Row, Statement};

use super::pool::{Loan, Prepared};
use super::{Cluster, Connection, StoreError};

pub(super) type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

/// Dropping it returns it to the pool. If a transaction is open, or a statement has failed or was abandoned, it is closed
/// instead, which rolls back and frees its locks at once.
pub struct Session {
    pub(super) client: Arc<Connection>,
    statements: Arc<Mutex<HashMap<String, Statement>>>,
    cluster: Arc<Cluster>,
    loan: Option<Loan>,
    is_in_transaction: AtomicBool,
    /// How many statements were sent and have not succeeded.
    unfinished: AtomicU32,
    /// Whether the open transaction changes consent.
    pub(super) has_write_lock: AtomicBool,
}

impl Drop for Session {
    fn drop(&mut self) {
        let is_clean = !*self.is_in_transaction.get_mut() && *self.unfinished.get_mut() == 0;
        if let Some(loan) = self.loan.take().filter(|loan| !is_clean || loan.is_spare()) {
            loan.discard();
        }
    }
}

impl Session {
    pub(super) fn new(prepared: Prepared, loan: Option<Loan>) -> Self {
        Self {
            client: prepared.connection,
            statements: prepared.statements,
            cluster: prepared.cluster,
            loan,
            is_in_transaction: AtomicBool::default(),
            unfinished: AtomicU32::default(),
            has_write_lock: AtomicBool::default(),
        }
    }

    pub fn is_closed(&self) -> bool {
        self.client.is_closed()
    }

    /// The database's clock, which is the only one that dates events.
    pub async fn now(&self) -> Result<jiff::Timestamp, StoreError> {
        Ok(self.query_one("SELECT clock_timestamp()", &[]).await?.try_get(0)?)
    }

    /// The one text value that a planned query returns. Needs a transaction.
    pub async fn text_of(&self, statement: &crate::sql::Checked) -> Result<String, StoreError> {
        self.pass_wall().await?;
        let text = self.client.query_typed_one(statement.sql(), &[]).await?.try_get(0)?;
        self.check_unfiltered().await.map(|()| text)
    }

    pub async fn begin(&self) -> Result<(), StoreError> {
        self.begin_by("BEGIN").await
    }

    /// Begins a transaction that reads one snapshot and can write nothing.
    pub async fn begin_snapshot(&self) -> Result<(), StoreError> {
        self.begin_by("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await
    }

    /// A transaction that reads one snapshot, and may write.
    pub(super) async fn begin_repeatable(&self) -> Result<(), StoreError> {
        self.begin_by("BEGIN ISOLATION LEVEL REPEATABLE READ").await
    }

    async fn begin_by(&self, command: &str) -> Result<(), StoreError> {
        self.is_in_transaction.store(true, Ordering::Relaxed);
        Ok(self.client.batch_execute(command).await?)
    }

    pub async fn commit(&self) -> Result<(), StoreError> {
        self.client.batch_execute("COMMIT").await?;
        self.is_in_transaction.store(false, Ordering::Relaxed);
        if self.has_write_lock.swap(false, Ordering::Relaxed) {
            self.cluster.await_standbys(&self.client).await?;
        }
        Ok(())
    }

    /// Ends the transaction, and with it any setting that the operator's query changed.
    pub async fn rollback(&self) -> Result<(), StoreError> {
        self.client.batch_execute("ROLLBACK").await?;
        self.is_in_transaction.store(false, Ordering::Relaxed);
        Ok(())
    }

    pub(super) async fn query(&self, sql: &str, parameters: Parameters<'_>) -> Result<Vec<Row>, StoreError> {
        self.counted(async { Ok(self.client.query(&self.prepared(sql).await?, parameters).await?) }).await
    }

    pub(super) async fn query_one(&self, sql: &str, parameters: Parameters<'_>) -> Result<Row, StoreError> {
        self.counted(async { Ok(self.client.query_one(&self.prepared(sql).await?, parameters).await?) }).await
    }

    pub(super) async fn execute(&self, sql: &str, parameters: Parameters<'_>) -> Result<u64, StoreError> {
        self.counted(async { Ok(self.client.execute(&self.prepared(sql).await?, parameters).await?) }).await
    }

    async fn counted<T>(&self, statement: impl Future<Output = Result<T, StoreError>>) -> Result<T, StoreError> {
        self.unfinished.fetch_add(1, Ordering::Relaxed);
        let outcome = statement.await?;
        self.unfinished.fetch_sub(1, Ordering::Relaxed);
        Ok(outcome)
    }

    /// Only the store's own statements come here, so the cache is bounded.
    async fn prepared(&self, sql: &str) -> Result<Statement, StoreError> {
        let cache = || self.statements.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(statement) = cache().get(sql) {
            return Ok(statement.clone());
        }
        let statement = self.client.prepare(sql).await?;
        cache().insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }
}
