//! The tables and views in the workspaces, as the store's role finds, reads and purges them.

use serde_json::{Value, json};
use tokio_postgres::Row;
use tokio_postgres::error::SqlState;

use super::{Session, StoreError};
use crate::policy::{Policy, QualifiedName};
use crate::sql::derived::{DerivedRelations, Question};

/// A client can keep a table locked for as long as it likes.
const LIMIT_WAITING: &str = "SET LOCAL lock_timeout = '10s'";

#[derive(Clone, Copy)]
pub enum TableUse {
    Reading,
    /// Waits for the table's writers and holds them off, but not its readers.
    Deleting,
}

impl Session {
    /// All that can hold or show rows there, in the order of their names.
    pub async fn workspace_relations(&self, policy: &Policy) -> Result<Vec<QualifiedName>, StoreError> {
        let sql = "SELECT nspname::text, relname::text FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
                   WHERE nspname = ANY ($1::text[]) AND relkind IN ('r', 'p', 'f', 'm', 'v') ORDER BY nspname, relname";
        self.query(sql, &[&policy.workspace_schemas()]).await?.iter().map(qualified_name).collect()
    }

    /// Those that are recorded to hold keys of this kind of subject. It waits for no lock.
    pub async fn workspace_tables_with_keys(
        &self,
        policy: &Policy,
        subject: &str,
    ) -> Result<Vec<QualifiedName>, StoreError> {
        let sql = "SELECT nspname::text, relname::text FROM pgconsent.derived JOIN pg_class c ON c.oid = relation
                   JOIN pg_namespace n ON n.oid = relnamespace
                   WHERE nspname = ANY ($1::text[]) AND relkind = 'r' AND lineage -> 'keys' @> $2 ORDER BY nspname, relname";
        let keys = json!([{ "subject": subject }]);
        self.query(sql, &[&policy.workspace_schemas(), &keys]).await?.iter().map(qualified_name).collect()
    }

    /// Takes a transaction of its own. Nothing is recorded while there is no store.
    pub async fn ask_about_derived(&self, question: &Question) -> Result<DerivedRelations, StoreError> {
        if question.schemas.is_empty() || !self.is_migrated().await? {
            return Ok(DerivedRelations::default());
        }
        self.begin().await?;
        self.client.batch_execute(LIMIT_WAITING).await?;
        let answer = self.answer(question).await?;
        self.rollback().await.map(|()| answer)
    }

    /// Begins a transaction that locks the table, and then takes its one snapshot. The answer is empty if the table has gone.
    pub async fn hold_derived(&self, table: &QualifiedName, to: TableUse) -> Result<DerivedRelations, StoreError> {
        let mode = match to {
            TableUse::Reading => "ACCESS SHARE",
            TableUse::Deleting => "SHARE ROW EXCLUSIVE",
        };
        self.begin().await?;
        let sql = format!(
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; {LIMIT_WAITING}; LOCK ONLY {table} IN {mode} MODE"
        );
        match self.client.batch_execute(&sql).await {
            Ok(()) => self.answer(&Question::of_relations([table])).await,
            Err(error) if error.code() == Some(&SqlState::UNDEFINED_TABLE) => Ok(DerivedRelations::default()),
            Err(error) => Err(error.into()),
        }
    }

    /// Runs a deletion that `sql::derived` wrote for a table which is held, and counts the rows.
    pub async fn delete_held(&self, deletion: &str) -> Result<u64, StoreError> {
        Ok(self.client.execute(deletion, &[]).await?)
    }

    /// The one text value of a query that `sql::derived` wrote for a table which is held.
    pub async fn read_held(&self, query: &str) -> Result<String, StoreError> {
        Ok(self.client.query_typed_one(query, &[]).await?.try_get(0)?)
    }

    pub async fn held_table_has_rows(&self, table: &QualifiedName) -> Result<bool, StoreError> {
        Ok(self.client.query_typed_one(&format!("SELECT EXISTS (SELECT FROM ONLY {table})"), &[]).await?.try_get(0)?)
    }

    /// The temporary tables and views of all sessions.
    pub async fn count_temporary(&self) -> Result<i64, StoreError> {
        let sql = "SELECT count(*) FROM pgconsent.derived d JOIN pg_class c ON (c.oid, relname) = (d.relation, d.name)
                   WHERE relpersistence = 't'";
        Ok(self.query_one(sql, &[]).await?.try_get(0)?)
    }

    async fn answer(&self, Question { schemas, names }: &Question) -> Result<DerivedRelations, StoreError> {
        let answer: Value = self.query_one(Question::SQL, &[&json!(schemas), &json!(names)]).await?.try_get(0)?;
        serde_json::from_value(answer).map_err(|error| StoreError::Damaged(format!("pgconsent.derived_named: {error}")))
    }
}

fn qualified_name(row: &Row) -> Result<QualifiedName, StoreError> {
    Ok(QualifiedName { schema: row.try_get(0)?, name: row.try_get(1)? })
}
