//! Who may read the keys of pseudonyms.

use super::{Lock, Session, StoreError};
use crate::policy::quote;

impl Session {
    /// Lets the wall's views, which have the rights of these roles, read the key of their reader's purposes.
    pub async fn lend_pseudonym_keys(&self, owners: &[&str]) -> Result<(), StoreError> {
        self.begin().await?;
        self.lock(Lock::Schema).await?;
        for owner in owners {
            let grant = format!("GRANT SELECT ON pgconsent.declared_pseudonym_key TO {}", quote(owner));
            self.client.batch_execute(&grant).await?;
        }
        self.commit().await
    }
}
