//! Readies the store for a policy, at a start, a reload or a command that writes.

use super::registry::blame;
use super::{ConsentError, Registry};
use crate::policy::{Attribute, Subject};
use crate::sql::Protection;
use crate::sql::wall::Wall;
use crate::store::{CatalogReader, Failure, Session};
use postgres_protocol::escape::escape_literal;
use std::collections::BTreeSet;

/// Checks the policy against the catalog, migrates the store, and lets the processors' roles probe it.
pub async fn set_up(registry: &Registry) -> Result<(), ConsentError> {
    refuse_shared_sessions(registry).await?;
    let protection = Protection { policy: &registry.policy, catalog: registry.catalog().await? };
    protection.verify()?;
    check_replacements(registry, protection).await?;
    let session = registry.store().session().await?;
    refuse_repeated_keys(registry, &session).await?;
    refuse_unknown_time_zones(registry, &session).await?;
    session.migrate().await?;
    let owners: BTreeSet<_> = Wall::tables(protection).iter().map(|table| table.owner.as_str()).collect();
    let owners = Vec::from_iter(owners);
    session.record_owners(&owners).await?;
    if registry.policy.has_pseudonyms() {
        session.lend_pseudonym_keys(&owners).await?;
    }
    refuse_reordered_keys(registry, &session).await?;
    check_stored_levels(registry, &session).await?;
    for (index, processor) in registry.policy.processors.iter().enumerate() {
        let Some(role) = processor.database.as_ref().map(|database| database.user()) else { continue };
        if !session.role_exists(role).await? {
            let problem = format!("role {role:?} does not exist in the database; create it");
            return Err(registry.policy.error(format!("processors[{index}].database_url"), problem).into());
        }
        if session.grant_probes(role).await? {
            tracing::warn!(role, "only the proxy keeps this role from the ledger; give the processor a lesser one");
        }
    }
    for (_, name, subject) in session.sharing_rules().await?.chosen {
        if !registry.policy.constraints.iter().any(|own| own.name == name && own.subject.as_ref() == Some(&subject)) {
            tracing::warn!(name, "people chose this constraint, but it is not in [[constraints]], and binds nobody");
        }
    }
    Ok(())
}

async fn check_replacements(registry: &Registry, protection: Protection<'_>) -> Result<(), ConsentError> {
    if registry.policy.columns.iter().all(|rule| rule.replacements.is_none()) {
        return Ok(());
    }
    let reader = CatalogReader::connect(&registry.policy.database).await?;
    reader.misfit_replacement(protection).await?.map_or(Ok(()), |misfit| Err(misfit.into()))
}

/// A server that cannot be reached now is not this check's business.
async fn refuse_shared_sessions(registry: &Registry) -> Result<(), ConsentError> {
    for (key, database) in registry.policy.databases() {
        if let Err(error) = registry.cluster().check_sessions_last(database).await
            && error.failures().any(|failure| matches!(failure, Failure::SharedSessions))
        {
            return Err(registry.policy.error(key, error.to_string()).into());
        }
    }
    Ok(())
}

/// PostgreSQL would read some unknown names as rules for an offset, without an error.
async fn refuse_unknown_time_zones(registry: &Registry, session: &Session) -> Result<(), ConsentError> {
    let conditions = registry.policy.mask_conditions();
    let zones =
        BTreeSet::from_iter(conditions.filter_map(|one| Some(&one.condition.daily.as_ref()?.time_zone.as_ref()?.0)));
    for zone in zones {
        if !session.has_time_zone(zone).await? {
            let problem = format!("the server has no time zone {zone:?}; pg_timezone_names lists those that it has");
            return Err(registry.policy.error("row_masks", problem).into());
        }
    }
    Ok(())
}

/// The ledger's filters are not built at every start, so this cannot be left to a build.
async fn refuse_repeated_keys(registry: &Registry, session: &Session) -> Result<(), ConsentError> {
    let policy = &registry.policy;
    for id in registry.subject_ids() {
        let subject = &policy.subjects[id.0];
        if session.has_repeated_keys(subject).await.map_err(blame(policy, id, "table"))? {
            let Subject { key, table, .. } = subject;
            let problem = format!(
                "several rows of {table} have the same ({key}), so one person's grant would show the others. List \
                 all the columns that tell people apart, as in key = [\"tenant_id\", \"id\"], or remove the repeats. \
                 `SELECT {key} FROM {table} GROUP BY {key} HAVING count(*) > 1` finds them"
            );
            return Err(policy.error(format!("subjects[{}].key", id.0), problem).into());
        }
    }
    Ok(())
}

/// Under another order of the columns, what `[1, 2]` has granted would show the person who was `[2, 1]`.
async fn refuse_reordered_keys(registry: &Registry, session: &Session) -> Result<(), ConsentError> {
    let head = session.head().await?;
    for (index, subject) in registry.policy.subjects.iter().enumerate() {
        let Some(stored) = head.subject(&subject.name) else { continue };
        let columns = || subject.key.iter().map(|column| &column.0);
        let has_same_columns = BTreeSet::from_iter(columns()) == BTreeSet::from_iter(&stored.key_columns);
        if has_same_columns && columns().ne(&stored.key_columns) {
            let problem = format!(
                "the store holds these keys in the order {:?}, and in another they would name other people; list \
                 the columns in that order",
                stored.key_columns
            );
            return Err(registry.policy.error(format!("subjects[{index}].key"), problem).into());
        }
    }
    Ok(())
}

/// After a renaming, the levels that people raised would silently stop hiding their cells.
pub(super) async fn check_stored_levels(registry: &Registry, session: &Session) -> Result<(), ConsentError> {
    let policy = &registry.policy;
    let catalog = registry.catalog().await?;
    let exists = |Attribute { table, column }| {
        catalog.relations.find(&table.schema, &table.name).is_some_and(|found| found.position(&column.0).is_some())
    };
    for (subject, path) in session.leveled_columns().await? {
        if policy.subject_id(&subject).is_none() || !Attribute::of_path(&path).is_some_and(exists) {
            let rows = format!("subject = {} AND attribute = {}", escape_literal(&subject), escape_literal(&path));
            let problem = format!(
                "people have set levels for a column or a kind of subject that is gone. If it was renamed, run \
                 `UPDATE pgconsent.levels SET subject = …, attribute = … WHERE {rows}`; otherwise delete those rows"
            );
            return Err(policy.error("columns", problem).into());
        }
        if !policy.columns.iter().any(|rule| rule.level.is_some() && rule.attribute.path() == path) {
            tracing::warn!(path, "people set levels for this column, but it has none in [[columns]] to hide it by");
        }
    }
    Ok(())
}
