//! What the wall's functions need to know of the configuration, and the store's own reading beside the wall.

use serde_json::{Value, json};

use super::{Lock, Session, StoreError};
use crate::policy::{Policy, Secret, quote};
use crate::sql::ProxyKeys;

/// The wall leaves every row to the store's role, but with `row_security` off any policy at all is an error.
const PASS_WALL: &str = "
    SELECT set_config('row_security', CASE WHEN bool_or(row_security_active(polrelid)) THEN 'on' ELSE 'off' END, false)
    FROM pg_policy WHERE polname = 'pgconsent others'";

/// A table that this transaction has read under a policy other than the wall's.
const FILTERED_TABLE: &str = "
    SELECT c.oid::regclass::text FROM pg_class c
    WHERE current_setting('row_security') = 'on' AND relrowsecurity AND row_security_active(c.oid)
      AND c.oid IN (SELECT relation FROM pg_locks WHERE pid = pg_backend_pid())
      AND (NOT EXISTS (SELECT FROM pg_policy WHERE polrelid = c.oid AND polname = 'pgconsent others'
                       AND polroles = '{0}' AND pg_get_expr(polqual, 0) = 'true')
           OR EXISTS (SELECT FROM pg_policy, unnest(polroles) AS bound WHERE polrelid = c.oid AND NOT polpermissive
                      AND polcmd IN ('r', '*') AND CASE bound WHEN 0 THEN true ELSE pg_has_role(bound, 'USAGE') END))
    LIMIT 1";

impl Session {
    /// Call it before reading the operator's tables, and [`Self::check_unfiltered`] before the transaction ends.
    pub async fn pass_wall(&self) -> Result<(), StoreError> {
        self.query(PASS_WALL, &[]).await.map(drop)
    }

    /// Fails if a policy of the operator's could have hidden a row, and with it a refusal.
    pub async fn check_unfiltered(&self) -> Result<(), StoreError> {
        let Some(table) = self.filtered_table().await? else { return Ok(()) };
        Err(StoreError::Source(format!("row-level security on {table} could hide a row; give the role BYPASSRLS")))
    }

    pub(super) async fn filtered_table(&self) -> Result<Option<String>, StoreError> {
        Ok(self.query(FILTERED_TABLE, &[]).await?.pop().map(|row| row.try_get(0)).transpose()?)
    }

    pub(super) async fn proxy_keys(&self) -> Result<ProxyKeys, StoreError> {
        let row = self.query_one("SELECT session_setting, signing_key FROM pgconsent.keyring", &[]).await?;
        Ok(ProxyKeys { session_setting: Secret::new(row.try_get(0)?), signing_key: Secret::new(row.try_get(1)?) })
    }

    /// Records who may read for which purposes, and how old a reading may be. Needs a transaction.
    pub async fn record_readers(&self, policy: &Policy) -> Result<(), StoreError> {
        let processors = policy.processors.iter().filter_map(|processor| {
            Some(json!({
                "name": processor.name, "role": policy.reading_role(processor)?, "purposes": processor.purposes,
                "clearance": processor.clearance.0, "acts_for_owners": processor.acts_for_owners,
            }))
        });
        let ages = policy.subjects.iter().map(|subject| {
            let age = subject.max_age.map(|age| format!("{} ms", age.as_millis()));
            json!({ "subject": subject.name, "max_age": age })
        });
        self.replace_rows("processors", processors.collect()).await?;
        self.replace_rows("max_ages", ages.collect()).await
    }

    /// Lets the owners of the protected tables put the wall up.
    pub async fn record_owners(&self, owners: &[&str]) -> Result<(), StoreError> {
        self.begin().await?;
        self.lock(Lock::Schema).await?;
        self.replace_rows("table_owners", owners.iter().map(|role| json!({ "role": role })).collect()).await?;
        let lacking =
            "SELECT role::text FROM pgconsent.table_owners WHERE NOT has_schema_privilege(role, 'pgconsent', 'USAGE')";
        for row in self.query(lacking, &[]).await? {
            self.client
                .batch_execute(&format!("GRANT USAGE ON SCHEMA pgconsent TO {}", quote(row.try_get(0)?)))
                .await?;
        }
        self.commit().await
    }

    /// Takes no lock if the table has these rows already.
    async fn replace_rows(&self, table: &str, rows: Value) -> Result<(), StoreError> {
        let table = format!("pgconsent.{table}");
        let new = format!("SELECT * FROM json_populate_recordset(NULL::{table}, $1)");
        let differs = format!("SELECT EXISTS ((TABLE {table} EXCEPT {new}) UNION ALL ({new} EXCEPT TABLE {table}))");
        if self.query_one(&differs, &[&rows]).await?.try_get(0)? {
            self.client.batch_execute(&format!("LOCK {table} IN EXCLUSIVE MODE; DELETE FROM {table}")).await?;
            self.execute(&format!("INSERT INTO {table} {new}"), &[&rows]).await?;
        }
        Ok(())
    }
}
