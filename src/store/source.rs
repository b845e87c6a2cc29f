//! Reads the subject's own table: the type of its key, its keys, and the columns by which people are found.

use postgres_protocol::escape::escape_literal;
use tokio_postgres::types::Type;

use super::key::{MAX_KEY_BYTES, fits, is_sendable};
use super::key_columns::KeyColumns;
use super::{Session, StoreError};
use crate::filter::{Key, KeyKind};
use crate::policy::{ColumnName, Subject};
use crate::sql::{KeyPart, KeyType};

/// Which subjects to read.
#[derive(Clone, Copy)]
pub enum Scope<'a> {
    All,
    /// These, while other writers wait: the reading is cut off rather than left to hold them up.
    Keys(&'a [Key<'a>]),
}

impl Session {
    pub async fn key_type(&self, subject: &Subject) -> Result<KeyType, StoreError> {
        self.pass_wall().await?;
        let columns: Vec<_> = subject.key.iter().map(|column| format!("s.{column}")).collect();
        let sql = format!("SELECT {} FROM {} s", columns.join(", "), subject.table);
        let statement = self.client.prepare(&sql).await.map_err(StoreError::in_source_text)?;
        let parts = statement.columns().iter().map(|column| {
            let found = column.type_();
            key_part(found).ok_or_else(|| {
                StoreError::Source(format!(
                    "the key has type {found}; use an int2, int4, int8, uuid, text, varchar, numeric, char or citext column"
                ))
            })
        });
        parts.collect::<Result<_, _>>().map(KeyType)
    }

    /// The planner's estimate of the subject table's rows, children included.
    pub async fn estimate_keys(&self, subject: &Subject) -> Result<u64, StoreError> {
        self.pass_wall().await?;
        let sql = format!("EXPLAIN (FORMAT JSON) SELECT FROM {}", subject.table);
        let plan = self.client.query_one(&sql, &[]).await.map_err(StoreError::in_source_text)?;
        Ok(plan.try_get::<_, serde_json::Value>(0)?[0]["Plan"]["Plan Rows"].as_f64().unwrap_or(0.0) as u64)
    }

    /// Calls `each` for the keys in the subject's table, its partitions and its children. Needs a transaction.
    pub async fn read_keys(
        &self,
        subject: &Subject,
        key_type: &KeyType,
        scope: Scope<'_>,
        mut each: impl FnMut(Key<'_>),
    ) -> Result<(), StoreError> {
        self.pass_wall().await?;
        let columns = KeyColumns::of(subject, key_type);
        let condition = columns.is_within(scope, self.equality(subject).await?.as_ref());
        let query = format!("SELECT {} FROM {} s WHERE {condition}", columns.key(), subject.table);
        self.limit_time(scope).await?;
        self.copy_out(&query, StoreError::in_source, |mut row| {
            match row.key(key_type.kind())? {
                Some(Key::Text(text)) if text.len() > MAX_KEY_BYTES => {}
                Some(key) => each(key),
                None => {}
            }
            Ok(())
        })
        .await?;
        self.check_unfiltered().await
    }

    /// How many rows [`Self::read_keys`] passes over, as their key is too long or not UTF-8.
    pub async fn count_long_keys(&self, subject: &Subject) -> Result<i64, StoreError> {
        let key_type = self.key_type(subject).await?;
        if key_type.kind() != KeyKind::Text {
            return Ok(0);
        }
        let columns = KeyColumns::of(subject, &key_type);
        let condition = format!("{} AND NOT {}", columns.is_complete(), fits(&columns.key()));
        let sql = format!("SELECT count(*) FROM {} s WHERE {condition}", subject.table);
        Ok(self.client.query_one(&sql, &[]).await.map_err(StoreError::in_source)?.try_get(0)?)
    }

    /// Calls `each` with the key and the text of `column` for the rows of the subject's table that have both.
    pub async fn read_column(
        &self,
        subject: &Subject,
        key_type: &KeyType,
        column: &ColumnName,
        each: impl FnMut(Key<'_>, &str),
    ) -> Result<(), StoreError> {
        self.read_column_where(subject, key_type, column, "true", each).await
    }

    /// The same for the rows whose text is one of `exact`, or in any letter case one of `caseless`. An index on the
    /// column serves the first, and one on `lower(column)` the second.
    pub async fn find_by_column(
        &self,
        subject: &Subject,
        key_type: &KeyType,
        column: &ColumnName,
        exact: &[&str],
        caseless: &[&str],
        each: impl FnMut(Key<'_>, &str),
    ) -> Result<(), StoreError> {
        let is_among = |function: &str, values: &[&str]| {
            let values = values.iter().filter(|value| !value.contains('\0'));
            let list: Vec<_> = values.map(|value| format!("{function}({})", escape_literal(value))).collect();
            match list.join(", ").as_str() {
                "" => "false".to_owned(),
                list => format!("{function}(s.{column}::pg_catalog.text) IN ({list})"),
            }
        };
        let condition = format!("{} OR {}", is_among("", exact), is_among("pg_catalog.lower", caseless));
        self.read_column_where(subject, key_type, column, &condition, each).await
    }

    async fn read_column_where(
        &self,
        subject: &Subject,
        key_type: &KeyType,
        column: &ColumnName,
        condition: &str,
        mut each: impl FnMut(Key<'_>, &str),
    ) -> Result<(), StoreError> {
        self.pass_wall().await?;
        let columns = KeyColumns::of(subject, key_type);
        let query = format!(
            "SELECT {}, s.{column}::pg_catalog.text FROM {} s WHERE ({condition}) AND {} AND {}",
            columns.key(),
            subject.table,
            columns.is_within(Scope::All, None),
            is_sendable(&format!("s.{column}")),
        );
        self.client.prepare(&query).await.map_err(StoreError::in_source_text)?;
        // The server would also take the name for a function of the row, or for a system column.
        let is_column =
            "SELECT EXISTS (SELECT FROM pg_attribute WHERE attrelid = to_regclass($1) AND attname = $2 AND attnum > 0)";
        if !self.query_one(is_column, &[&subject.table.to_string(), &column.0]).await?.try_get::<_, bool>(0)? {
            return Err(StoreError::Source(format!("{} has no such column", subject.table)));
        }
        self.copy_out(&query, StoreError::in_source, |mut row| {
            if let (Some(key), Some(value)) = (row.key(key_type.kind())?, row.text()?) {
                each(key, value);
            }
            Ok(())
        })
        .await?;
        self.check_unfiltered().await
    }

    /// Needs a transaction.
    pub(super) async fn limit_time(&self, scope: Scope<'_>) -> Result<(), StoreError> {
        match scope {
            Scope::All => Ok(()),
            Scope::Keys(_) => Ok(self.client.batch_execute("SET LOCAL statement_timeout = '5s'").await?),
        }
    }
}

/// The server describes a column of a domain by its base type.
pub(super) fn key_part(sql_type: &Type) -> Option<KeyPart> {
    if sql_type.name() == "citext" {
        return Some(KeyPart::Citext);
    }
    KeyPart::of_built_in(sql_type.name()).filter(|_| sql_type.schema() == "pg_catalog")
}
