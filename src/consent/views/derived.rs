//! The workspaces' tables and views, and where each came from.

use serde_json::{Value, json};

use crate::consent::{ConsentError, Registry};
use crate::policy::{Policy, QualifiedName, spell};
use crate::sql::derived::{Question, Recorded};
use crate::sql::{Protection, SharingRules};
use crate::store::{Store, StoreError};

pub async fn derived_tables(registry: &Registry) -> Result<Value, ConsentError> {
    let policy = &*registry.policy;
    let protection = Protection { policy, catalog: registry.catalog().await? };
    let session = registry.store().session().await?;
    let names = session.workspace_relations(policy).await?;
    let answer = session.ask_about_derived(&Question::of_relations(&names)).await?;
    let sharing_rules = SharingRules::new(policy, session.sharing_rules().await?);
    let relations = names.iter().filter(|name| answer.find(&name.schema, &name.name).is_some()).map(|name| {
        let record = answer.recorded(name).map(|recorded| record(recorded, protection, &sharing_rules));
        json!({ "name": spell(&[&name.schema, &name.name]), "record": record })
    });
    Ok(json!({ "relations": relations.collect::<Value>(), "temporary": session.count_temporary().await? }))
}

/// Those that were not made through a proxy, or were changed past it.
pub async fn unrecorded_relations(policy: &Policy) -> Result<Vec<QualifiedName>, StoreError> {
    let session = Store::new(policy.database.clone()).session().await?;
    let mut names = session.workspace_relations(policy).await?;
    let answer = session.ask_about_derived(&Question::of_relations(&names)).await?;
    names.retain(|name| answer.recorded(name).is_none());
    Ok(names)
}

fn record(recorded: Recorded, protection: Protection, sharing_rules: &SharingRules) -> Value {
    let lineage = recorded.lineage;
    let keys = lineage.keys.iter().map(|key| json!({ "subject": key.subject, "columns": recorded.key_columns(key) }));
    let expiry = recorded.expiry(protection, sharing_rules);
    json!({
        "kind": if recorded.is_view() { "view" } else { "table" },
        "purposes": lineage.purposes,
        "clearance": lineage.clearance,
        "processor": lineage.processor,
        "sources": lineage.sources.iter().map(|source| spell(&[&source.schema, &source.name])).collect::<Value>(),
        "keys": keys.collect::<Value>(),
        "expires_at": expiry.map(|expiry| expiry.at),
        "is_too_old": expiry.is_some_and(|expiry| expiry.has_passed),
    })
}
