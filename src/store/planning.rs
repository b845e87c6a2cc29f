//! What the commands that plan a statement themselves ask of the database.

use super::{Session, StoreError, connect};
use crate::policy::{Database, QualifiedName};
use crate::sql::catalog::Inheritance;
use crate::sql::{self, Published};

/// A query for all of a table's rows as one JSON text. It is planned as a client's would be.
pub fn rows_as_json(table: &QualifiedName, inheritance: Inheritance) -> String {
    let only = if inheritance == Inheritance::Only { "ONLY " } else { "" };
    format!("SELECT coalesce(pg_catalog.json_agg(t.*), '[]')::pg_catalog.text FROM {only}{table} AS t")
}

/// The search path with which a session of this role starts.
pub async fn search_path(database: &Database) -> Result<Vec<String>, StoreError> {
    let sql = "SELECT pg_catalog.current_schemas(true)::pg_catalog.text[]";
    Ok(connect(database).await?.query_one(sql, &[]).await?.try_get(0)?)
}

impl Session {
    /// Whether a filter's SQL form admits the person with this key.
    pub async fn admits(&self, filter: Published, key: &str) -> Result<bool, StoreError> {
        Ok(self.client.query_one(&sql::key_membership_query(filter), &[&key]).await?.try_get(0)?)
    }
}
