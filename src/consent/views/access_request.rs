//! All of one person's data, for an access request. It is what a session that acts for them would see, and their
//! rows in the workspaces.

use serde_json::{Map, Value, json};

use crate::consent::{ConsentError, Registry, change, choices, ledger, receipts};
use crate::policy::{Processor, QualifiedName, SubjectId};
use crate::sql::catalog::Inheritance;
use crate::sql::derived::Recorded;
use crate::sql::{self, Context, Protection};
use crate::store::{CatalogReader, Session, StoreError, TableUse, key_json, rows_as_json};

/// JSON text, so that numbers keep every digit.
pub async fn access_request(registry: &Registry, subject: &str, key: &str) -> Result<String, ConsentError> {
    let id = registry.subject_named(subject)?;
    let policy = &*registry.policy;
    let catalog = CatalogReader::connect(&policy.database).await?.read().await?;
    let preferences = choices::levels(registry, subject, key).await?;
    let mask_conditions = choices::conditions_of(registry, subject, key).await?;
    let consent = match policy.subjects[id.0].consent_query {
        None => json!(ledger::account(registry, subject, key).await?),
        Some(_) => Value::Null,
    };
    let receipts = receipts::list(registry, subject, key, None).await?;
    let session = registry.store().session().await?;
    let key = change::table_key(registry, &session, subject, key).await?;
    let processor = Processor::unrestricted(policy);
    let owner = format!("{subject}:{key}");
    let protection = Protection { policy, catalog: &catalog };
    let mut tables = Vec::new();
    session.begin_snapshot().await?;
    for (name, inheritance) in tables_about(protection, id) {
        let query = rows_as_json(&name, inheritance);
        let planned = sql::split(&query, &policy.limits).and_then(|sources| {
            let context = Context {
                policy,
                catalog: &catalog,
                published: &|_, _| None,
                sharing_rules: &sql::SharingRules::default(),
                processor: &processor,
                purpose: "",
                owner: &owner,
                search_path: &["pg_catalog".into()],
                parameter_types: &[],
                may_stream: false,
                own_backends: &Vec::new,
                derived: &Default::default(),
            };
            sources.iter().map(|source| sql::plan(source, &context)).collect::<Result<Vec<_>, _>>()
        });
        for statement in planned.map_err(|refusal| StoreError::Database(format!("{name}: {refusal}")))? {
            tables.push(member(&name, &session.text_of(&statement).await?));
        }
    }
    session.rollback().await?;
    let derived = derived_rows(&session, protection, subject, &owner).await?;
    let head = Map::from_iter(
        [
            ("format", json!(1)),
            ("subject", json!(subject)),
            ("key", key_json(&policy.subjects[id.0], &key)),
            ("consent", consent),
            ("preferences", preferences),
            ("mask_conditions", json!(mask_conditions)),
            ("receipts", json!(receipts)),
        ]
        .map(|(name, value)| (name.to_owned(), value)),
    );
    let fields: String = head.iter().map(|(name, value)| format!("{}:{value},", json!(name))).collect();
    Ok(format!("{{{fields}\"tables\":{{{}}},\"derived_tables\":{{{}}}}}", tables.join(","), derived.join(",")))
}

/// A child is read with its parent. Where one has rules of its own, that is refused, so each is read by its own name.
fn tables_about(protection: Protection, id: SubjectId) -> Vec<(QualifiedName, Inheritance)> {
    let Protection { policy, catalog } = protection;
    let listed = policy.rules.iter().map(|rule| &rule.table).filter(|table| policy.is_about(table, id));
    let mut pending: Vec<_> = listed.cloned().collect();
    let mut found = Vec::new();
    while let Some(name) = pending.pop() {
        let parted = catalog.relations.find(&name.schema, &name.name).filter(|&table| {
            catalog
                .descendants(table)
                .into_iter()
                .any(|child| protection.rule_count(child) > protection.rule_count(table))
        });
        let children = parted.iter().flat_map(|table| &table.children).filter_map(|&oid| catalog.relations.get(oid));
        pending.extend(children.map(|child| child.qualified()));
        found.push((name, if parted.is_some() { Inheritance::Only } else { Inheritance::WithChildren }));
    }
    found.sort_by_key(|(name, _)| name.to_string());
    found.dedup();
    found
}

/// One member for each workspace table that has keys of this kind of subject.
async fn derived_rows(
    session: &Session,
    protection: Protection<'_>,
    subject: &str,
    owner: &str,
) -> Result<Vec<String>, StoreError> {
    let has_keys = |table: &Recorded| table.lineage.keys.iter().any(|key| key.subject == subject);
    let mut members = Vec::new();
    // One lock at a time, so that a client which is replacing several tables meets no deadlock.
    for name in &session.workspace_tables_with_keys(protection.policy, subject).await? {
        let read = async {
            let answer = session.hold_derived(name, TableUse::Reading).await?;
            let Some(table) = answer.recorded(name).filter(has_keys) else { return Ok(None) };
            let query = table.rows_of(protection, owner).map_err(|refusal| StoreError::Source(refusal.to_string()))?;
            Ok::<_, StoreError>(Some(format!(
                "{{\"purposes\":{},\"may_describe_others\":{},\"rows\":{}}}",
                json!(table.lineage.purposes),
                table.lineage.untraced_since.is_some(),
                session.read_held(&query).await?
            )))
        };
        let found = read.await.map_err(|error| StoreError::Source(format!("{name}: {error}")))?;
        members.extend(found.map(|found| member(name, &found)));
        session.rollback().await?;
    }
    Ok(members)
}

fn member(table: &QualifiedName, json: &str) -> String {
    format!("{}:{json}", json!(format!("{}.{}", table.schema, table.name)))
}
