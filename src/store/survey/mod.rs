//! The queries behind the survey of a database. `onboarding/survey` has the types that they fill.

use serde::de::DeserializeOwned;

use super::probed::PROBED_TABLES;
use super::session::Parameters;
use super::{CatalogError, Session, Store, StoreError};
use crate::policy::{Database, QualifiedName};

/// These decide how names are printed, and keep the survey from changing anything or running long.
const SETTINGS: &str = "SET search_path = ''; SET quote_all_identifiers = off; \
    SET default_transaction_read_only = on; SET statement_timeout = '60s'";

/// A connection that only reads.
pub struct SurveyReader(Session);

impl SurveyReader {
    pub async fn connect(database: &Database) -> Result<Self, StoreError> {
        // From a store of its own, so that no other work inherits the settings.
        let session = Store::new(database.clone()).session().await?;
        session.client.batch_execute(SETTINGS).await?;
        Ok(Self(session))
    }

    /// The tables, roles and grants, as `survey.sql` lays them out.
    pub async fn survey<T: DeserializeOwned>(&self, workspaces: &[&str]) -> Result<T, CatalogError> {
        let probed = PROBED_TABLES.map(|table| table.name);
        self.document(include_str!("survey.sql"), &[&probed.as_slice(), &workspaces]).await
    }

    /// What `role` may do, as `privileges.sql` lays it out.
    pub async fn privileges<T: DeserializeOwned>(&self, role: &str) -> Result<T, CatalogError> {
        self.document(include_str!("privileges.sql"), &[&role]).await
    }

    /// Where roles can write, as `building.sql` lays it out.
    pub async fn building<T: DeserializeOwned>(&self, trusted_functions: &[QualifiedName]) -> Result<T, CatalogError> {
        let (schemas, names): (Vec<_>, Vec<_>) = trusted_functions.iter().map(|one| (&one.schema, &one.name)).unzip();
        self.document(include_str!("building.sql"), &[&schemas, &names]).await
    }

    /// Up to `limit` of the different texts that `expression` gives over `from`. Fails if a policy could have hidden one.
    pub async fn distinct_values(&self, expression: &str, from: &str, limit: usize) -> Result<Vec<String>, StoreError> {
        let session = &self.0;
        let sql = format!("SELECT DISTINCT {expression} FROM {from} WHERE {expression} IS NOT NULL LIMIT {limit}");
        session.begin().await?;
        let values = async {
            session.pass_wall().await?;
            let rows = session.client.query(&sql, &[]).await.map_err(StoreError::in_source)?;
            match session.filtered_table().await? {
                Some(table) => Err(StoreError::Source(format!("row-level security on {table} could hide a row"))),
                None => Ok(rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?),
            }
        };
        let values = values.await;
        session.rollback().await?;
        values
    }

    /// The first column of a query over the operator's tables, as far as this role sees them. It must be text.
    pub async fn sample(&self, query: &str) -> Result<Vec<String>, StoreError> {
        let session = &self.0;
        session.begin().await?;
        session.client.batch_execute("SET LOCAL row_security = on; SET LOCAL lock_timeout = '2s'").await?;
        let rows = session.client.query(query, &[]).await.map_err(StoreError::in_source);
        session.rollback().await?;
        Ok(rows?.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
    }

    /// Whether `rows`, which is the rest of a query from its `FROM` on, gives this role any row.
    pub async fn has_rows(&self, rows: &str) -> Result<bool, StoreError> {
        Ok(!self.sample(&format!("SELECT ''::text {rows} LIMIT 1")).await?.is_empty())
    }

    async fn document<T: DeserializeOwned>(&self, sql: &str, parameters: Parameters<'_>) -> Result<T, CatalogError> {
        Ok(serde_json::from_str(self.0.client.query_one(sql, parameters).await?.try_get(0)?)?)
    }
}
