//! Creates and upgrades the schema, and opens it to the processors' roles.

use super::lock::Lock;
use super::probed::{PROBED_TABLES, ProbedTable};
use super::{Session, StoreError};
use crate::policy::quote;

/// All in ASCII, which every database's encoding has.
const MIGRATIONS: [&str; 16] = [
    include_str!("../../migrations/0001_filters.sql"),
    include_str!("../../migrations/0002_ledger.sql"),
    include_str!("../../migrations/0003_levels.sql"),
    include_str!("../../migrations/0004_receipts.sql"),
    include_str!("../../migrations/0005_terms_and_masks.sql"),
    include_str!("../../migrations/0006_constraints.sql"),
    include_str!("../../migrations/0007_wall.sql"),
    include_str!("../../migrations/0008_keys.sql"),
    include_str!("../../migrations/0009_sessions.sql"),
    include_str!("../../migrations/0010_derived.sql"),
    include_str!("../../migrations/0011_masks.sql"),
    include_str!("../../migrations/0012_data_receipts.sql"),
    include_str!("../../migrations/0013_bases.sql"),
    include_str!("../../migrations/0014_records.sql"),
    include_str!("../../migrations/0015_sorted_copies.sql"),
    include_str!("../../migrations/0016_images.sql"),
];

impl Session {
    /// Applies the migrations that the store lacks, all or none.
    pub async fn migrate(&self) -> Result<(), StoreError> {
        self.begin().await?;
        self.lock(Lock::Schema).await?;
        let found = "SELECT to_regnamespace('pgconsent') IS NOT NULL, to_regclass('pgconsent.migrations') IS NOT NULL";
        let found = self.query_one(found, &[]).await?;
        // IF NOT EXISTS would need the right to create schemas even where a DBA has made this one.
        if !found.try_get(0)? {
            self.client.batch_execute("CREATE SCHEMA pgconsent").await?;
        }
        if !found.try_get(1)? {
            let create =
                "CREATE TABLE pgconsent.migrations (version int4 PRIMARY KEY, applied_at timestamptz NOT NULL)";
            self.client.batch_execute(create).await?;
        }
        let applied = self.schema_version().await?;
        for (version, sql) in (1..).zip(MIGRATIONS).filter(|&(version, _)| version > applied) {
            self.client.batch_execute(sql).await?;
            self.execute("INSERT INTO pgconsent.migrations VALUES ($1, now())", &[&version]).await?;
        }
        if applied < MIGRATIONS.len() as i32 {
            // Default privileges may have opened the new tables.
            self.client.batch_execute(&format!("REVOKE ALL ON {} FROM PUBLIC", self.own_tables().await?)).await?;
        }
        self.commit().await
    }

    /// For a command that only reads: whether there is a store. Fails if it has another release's schema.
    pub async fn is_migrated(&self) -> Result<bool, StoreError> {
        if !self.has_store().await? {
            return Ok(false);
        }
        match self.schema_version().await? {
            applied if applied < MIGRATIONS.len() as i32 => Err(StoreError::Older),
            _ => Ok(true),
        }
    }

    pub async fn has_store(&self) -> Result<bool, StoreError> {
        Ok(self.query_one("SELECT to_regclass('pgconsent.ledger') IS NOT NULL", &[]).await?.try_get(0)?)
    }

    /// Fails if it is past the last that this release knows.
    pub async fn schema_version(&self) -> Result<i32, StoreError> {
        let applied = self.query_one("SELECT coalesce(max(version), 0) FROM pgconsent.migrations", &[]).await?;
        match applied.try_get(0)? {
            applied if applied > MIGRATIONS.len() as i32 => Err(StoreError::Newer(format!("schema version {applied}"))),
            applied => Ok(applied),
        }
    }

    /// The store's tables and views, as a list. Those of the wall belong to the owner of the protected tables.
    async fn own_tables(&self) -> Result<String, StoreError> {
        let sql = "SELECT string_agg(format('pgconsent.%I', relname), ', ') FROM pg_class
                   WHERE relnamespace = 'pgconsent'::regnamespace AND relkind IN ('r', 'v')
                     AND relname NOT LIKE '%.%' AND relname <> 'wall_revoked'";
        Ok(self.query_one(sql, &[]).await?.try_get(0)?)
    }

    pub async fn role_exists(&self, role: &str) -> Result<bool, StoreError> {
        Ok(self.query_one("SELECT EXISTS (SELECT FROM pg_roles WHERE rolname = $1)", &[&role]).await?.try_get(0)?)
    }

    /// Leaves `role` with just what a probe reads. Returns whether it can read the ledger all the same, through a
    /// membership or as a superuser.
    pub async fn grant_probes(&self, role: &str) -> Result<bool, StoreError> {
        self.begin().await?;
        self.lock(Lock::Schema).await?;
        let owns = "SELECT pg_get_userbyid(relowner) = $1 FROM pg_class WHERE oid = 'pgconsent.ledger'::regclass";
        if !self.query_one(owns, &[&role]).await?.try_get(0)? {
            let role = quote(role);
            let tables = self.own_tables().await?;
            let selects = PROBED_TABLES.map(|ProbedTable { name, only_column }| match only_column {
                Some(column) => format!("GRANT SELECT ({column}) ON pgconsent.{name} TO {role};"),
                None => format!("GRANT SELECT ON pgconsent.{name} TO {role};"),
            });
            let selects = selects.concat();
            let grants = format!(
                "REVOKE ALL ON {tables} FROM {role};
                 GRANT USAGE ON SCHEMA pgconsent TO {role};
                 GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA pgconsent TO {role};
                 {selects}"
            );
            self.client.batch_execute(&grants).await?;
        }
        let reads = "SELECT has_table_privilege($1::name, 'pgconsent.ledger', 'SELECT')";
        let reads = self.query_one(reads, &[&role]).await?.try_get(0)?;
        self.commit().await?;
        Ok(reads)
    }
}
