//! The records of derived tables and views.

use super::{Session, StoreError};

impl Session {
    /// Those of relations that were dropped, or that ended with their session.
    pub async fn forget_dropped_relations(&self) -> Result<(), StoreError> {
        let sql = "DELETE FROM pgconsent.derived WHERE relation IN (
                       SELECT relation FROM pgconsent.derived WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation)
                       FOR UPDATE SKIP LOCKED)";
        self.execute(sql, &[]).await.map(drop)
    }
}
