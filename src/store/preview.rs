//! What `preview` asks of the database. None of it needs the store, or leaves a change behind.

use std::collections::HashMap;

use serde::de::DeserializeOwned;
use tokio_postgres::error::SqlState;

use super::{Connection, Session, StoreError, connect};
use crate::policy::Database;
use crate::sql::Census;

/// Without an index, a link is followed by one scan for each row.
const LIMIT_CENSUS: &str = "SET LOCAL statement_timeout = '30s'";
const SCHEMAS: &str = "SELECT pg_catalog.current_schemas(true)::pg_catalog.text[]";

/// A row of `pg_stat_statements`.
pub struct CountedStatement {
    pub text: String,
    pub calls: u64,
    pub user: String,
    pub database: String,
}

/// The schemas that each value of `search_path` stands for, to one role.
pub struct SearchPaths {
    connection: Connection,
    default: Vec<String>,
    known: HashMap<String, Vec<String>>,
}

impl SearchPaths {
    pub async fn connect(database: &Database) -> Result<Self, StoreError> {
        let connection = connect(database).await?;
        let default = connection.query_one(SCHEMAS, &[]).await?.try_get(0)?;
        Ok(Self { connection, default, known: HashMap::new() })
    }

    /// `None`, or a value that the server rejects, gives those with which a session starts.
    pub async fn schemas(&mut self, setting: Option<&str>) -> Result<Vec<String>, StoreError> {
        let Some(setting) = setting else { return Ok(self.default.clone()) };
        if let Some(schemas) = self.known.get(setting) {
            return Ok(schemas.clone());
        }
        // Asking for the schemas can create the temporary one.
        self.connection.batch_execute("BEGIN").await?;
        let sql = format!("{SCHEMAS} FROM pg_catalog.set_config('search_path', $1, true)");
        let schemas: Vec<String> = match self.connection.query_one(&sql, &[&setting]).await {
            Ok(row) => row.try_get(0)?,
            Err(error) if error.as_db_error().is_some() => self.default.clone(),
            Err(error) => return Err(error.into()),
        };
        self.connection.batch_execute("ROLLBACK").await?;
        self.known.insert(setting.into(), schemas.clone());
        Ok(schemas)
    }
}

impl Session {
    pub async fn keywords(&self) -> Result<Vec<String>, StoreError> {
        Ok(self.query_one("SELECT ARRAY(SELECT word FROM pg_get_keywords())", &[]).await?.try_get(0)?)
    }

    pub async fn setting_names(&self) -> Result<Vec<String>, StoreError> {
        Ok(self.query_one("SELECT ARRAY(SELECT lower(name) FROM pg_settings)", &[]).await?.try_get(0)?)
    }

    pub async fn log_line_prefix(&self) -> Result<String, StoreError> {
        Ok(self.query_one("SELECT current_setting('log_line_prefix')", &[]).await?.try_get(0)?)
    }

    /// Those that clients sent themselves, and not the ones inside functions.
    pub async fn counted_statements(&self) -> Result<Vec<CountedStatement>, StoreError> {
        let schema = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'pg_stat_statements'";
        let Some(found) = self.query(schema, &[]).await?.pop() else {
            let problem = "this database lacks the extension pg_stat_statements; create it here, or export the view as \
                           CSV from a database that has it";
            return Err(StoreError::Source(problem.into()));
        };
        // Older versions of the extension have no column `toplevel`.
        let sql = format!(
            "SELECT query, calls, pg_get_userbyid(userid)::text, datname::text
             FROM {}.pg_stat_statements s JOIN pg_database d ON d.oid = dbid
             WHERE query IS NOT NULL AND to_jsonb(s) -> 'toplevel' IS DISTINCT FROM 'false'",
            found.try_get::<_, &str>(0)?
        );
        let read = |row: &tokio_postgres::Row| {
            let calls = row.try_get::<_, i64>(1)?.unsigned_abs();
            Ok(CountedStatement { text: row.try_get(0)?, calls, user: row.try_get(2)?, database: row.try_get(3)? })
        };
        self.client.query(&sql, &[]).await?.iter().map(read).collect()
    }

    /// Calls `each` for the table's rows, or for a sample of about `most` of them, and says whether it was a sample.
    /// Takes a transaction of its own.
    pub async fn read_census<T: DeserializeOwned>(
        &self,
        census: &Census,
        most: u64,
        each: impl FnMut(T),
    ) -> Result<bool, StoreError> {
        self.begin_snapshot().await?;
        let outcome = self.census_rows(census, most as f64, each).await;
        self.rollback().await.and(outcome)
    }

    async fn census_rows<T: DeserializeOwned>(
        &self,
        Census { table, can_sample, query, .. }: &Census,
        most: f64,
        mut each: impl FnMut(T),
    ) -> Result<bool, StoreError> {
        self.pass_wall().await?;
        self.client.batch_execute(LIMIT_CENSUS).await?;
        let plan = self.client.query_one(&format!("EXPLAIN (FORMAT JSON) SELECT FROM {table}"), &[]).await;
        let plan: serde_json::Value = plan.map_err(blame_table)?.try_get(0)?;
        let percent = plan[0]["Plan"]["Plan Rows"].as_f64().map(|rows| 100.0 * most / rows);
        let percent = percent.filter(|&percent| *can_sample && percent < 100.0);
        // Two configurations get the same sample.
        let sample = percent.map(|percent| format!("TABLESAMPLE SYSTEM ({percent}) REPEATABLE (1)"));
        self.copy_out(&format!("{query} {}", sample.unwrap_or_default()), blame_table, |mut row| {
            let read = serde_json::from_str(row.text()?.unwrap_or_default());
            read.map(&mut each).map_err(|_| StoreError::Source("its links are too deep to be counted".into()))
        })
        .await?;
        self.check_unfiltered().await.map(|()| percent.is_some())
    }
}

fn blame_table(error: tokio_postgres::Error) -> StoreError {
    if error.code() == Some(&SqlState::QUERY_CANCELED) {
        return StoreError::Source(
            "counting took too long; `pgconsent check` lists the links that lack an index".into(),
        );
    }
    StoreError::in_source(error)
}
