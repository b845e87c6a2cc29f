//! Deletes from the workspaces' tables the rows that consent no longer admits.
//!
//! A deleted row does not come back. So a table is purged only by filters that a proxy would serve, and those are read in
//! the deletion's own snapshot.

use super::{ConsentError, Registry};
use crate::policy::{PurposeId, QualifiedName, SubjectId};
use crate::sql::derived::{Expiry, Question, Recorded};
use crate::sql::{Protection, Refusal, SharingRules};
use crate::store::{Head, Session, StoreError, TableUse};

const REFRESH: &str = "start a proxy, or run `pgconsent build`";

pub struct Purge<'a> {
    pub registry: &'a Registry,
    /// Each deletion is rolled back.
    pub is_trial: bool,
    /// A table that is too old loses all of its rows.
    pub empties_expired: bool,
}

pub enum Purged {
    /// It is a view, or has been dropped meanwhile.
    NoRows,
    Unrecorded,
    Emptied {
        deleted: u64,
    },
    ByKeys {
        deleted: u64,
        /// Set if rows are left that the keys do not account for.
        expiry: Option<Expiry>,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum PurgeError {
    #[error(transparent)]
    Consent(#[from] ConsentError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("{0}. {hint}", hint = .0.hint.as_deref().unwrap_or_default())]
    Refused(Refusal),
    #[error("the last reading of consent for {0:?} is older than its max_age; {REFRESH}")]
    OldReading(String),
    #[error("an expired grant of a {0:?} has not been withdrawn from the filters yet; {REFRESH}")]
    ExpiredGrant(String),
}

impl Purge<'_> {
    pub async fn relations(&self) -> Result<Vec<QualifiedName>, ConsentError> {
        Ok(self.registry.store().session().await?.workspace_relations(&self.registry.policy).await?)
    }

    /// Takes one transaction, which a failure rolls back.
    pub async fn run(&self, name: &QualifiedName) -> Result<Purged, PurgeError> {
        let protection = Protection { policy: &self.registry.policy, catalog: self.registry.catalog().await? };
        let session = self.registry.store().session().await?;
        // The store's role may lock only the tables that were made through a proxy.
        let first_look = session.ask_about_derived(&Question::of_relations([name])).await?;
        let is_table = first_look.recorded(name).is_some_and(|recorded| !recorded.is_view());
        let answer = if is_table { session.hold_derived(name, TableUse::Deleting).await? } else { first_look };
        let purged = match answer.recorded(name) {
            Some(table) if !table.is_view() => self.delete(&session, protection, name, table).await?,
            Some(_) => Purged::NoRows,
            None if (is_table || answer.was_asked()) && answer.find(&name.schema, &name.name).is_none() => {
                Purged::NoRows
            }
            None => Purged::Unrecorded,
        };
        match (is_table, self.is_trial) {
            (true, true) => session.rollback().await?,
            (true, false) => session.commit().await?,
            (false, _) => {}
        }
        Ok(purged)
    }

    async fn delete(
        &self,
        session: &Session,
        protection: Protection<'_>,
        name: &QualifiedName,
        table: Recorded<'_>,
    ) -> Result<Purged, PurgeError> {
        let policy = protection.policy;
        let sharing_rules = SharingRules::new(policy, session.sharing_rules().await?);
        let expiry = table.expiry(protection, &sharing_rules);
        if self.empties_expired && expiry.is_some_and(|expiry| expiry.has_passed) {
            // Its record stays, so that it is still refused, and no client takes it for a table that has no rows.
            return Ok(Purged::Emptied { deleted: session.delete_held(&table.deletion_of_all_rows()).await? });
        }
        let mut deleted = 0;
        if !table.lineage.keys.is_empty() {
            let head = session.head().await?;
            let mut subjects = table.lineage.keys.iter().filter_map(|key| policy.subject_id(&key.subject));
            subjects.try_for_each(|id| self.check_current(&head, id))?;
            let published = |subject: SubjectId, purpose: PurposeId| {
                let stored = head.subject(&policy.subjects[subject.0].name)?;
                Some(stored.filter(&policy.purposes[purpose.0].name)?.published)
            };
            let deletion = table.deletion_of_hidden_rows(protection, &sharing_rules, &published);
            deleted = session.delete_held(&deletion.map_err(PurgeError::Refused)?).await?;
        }
        let has_untraced_rows = expiry.is_some() && session.held_table_has_rows(name).await?;
        Ok(Purged::ByKeys { deleted, expiry: expiry.filter(|_| has_untraced_rows) })
    }

    fn check_current(&self, head: &Head, id: SubjectId) -> Result<(), PurgeError> {
        let stored = self.registry.stored_subject(head, id)?;
        let age = std::time::Duration::try_from(head.now.duration_since(stored.read_at)).unwrap_or_default();
        if self.registry.policy.subjects[id.0].max_age.is_some_and(|max_age| age > max_age) {
            Err(PurgeError::OldReading(stored.name.clone()))
        } else if stored.next_expiry.is_some_and(|due| due <= head.now) {
            Err(PurgeError::ExpiredGrant(stored.name.clone()))
        } else {
            Ok(())
        }
    }
}
