//! All of one person's data, for an access request. It is what a session that acts for them would see.

use serde_json::{Map, Value, json};

use crate::consent::{ConsentError, Registry, change, choices, ledger, receipts};
use crate::policy::Processor;
use crate::sql::{self, Context};
use crate::store::{CatalogReader, StoreError, key_json, rows_as_json};

/// JSON text, so that numbers keep every digit.
pub async fn access_request(registry: &Registry, subject: &str, key: &str) -> Result<String, ConsentError> {
    let id = registry.subject_named(subject)?;
    let policy = &*registry.policy;
    let catalog = CatalogReader::connect(&policy.database).await?.read().await?;
    let preferences = choices::levels(registry, subject, key).await?;
    let consent = match policy.subjects[id.0].consent_query {
        None => json!(ledger::account(registry, subject, key).await?),
        Some(_) => Value::Null,
    };
    let receipts = receipts::list(registry, subject, key, None).await?;
    let session = registry.store().session().await?;
    let key = change::table_key(registry, &session, subject, key).await?;
    let processor = Processor::unrestricted(policy);
    let owner = format!("{subject}:{key}");
    let mut names: Vec<_> =
        policy.rules.iter().map(|rule| &rule.table).filter(|table| policy.is_about(table, id)).collect();
    names.sort_by_key(|name| name.to_string());
    names.dedup();
    let mut tables = Vec::new();
    session.begin_snapshot().await?;
    for name in names {
        let query = rows_as_json(name);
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
            tables.push(format!(
                "{}:{}",
                json!(format!("{}.{}", name.schema, name.name)),
                session.text_of(&statement).await?
            ));
        }
    }
    session.rollback().await?;
    let head = Map::from_iter(
        [
            ("format", json!(1)),
            ("subject", json!(subject)),
            ("key", key_json(&policy.subjects[id.0], &key)),
            ("consent", consent),
            ("preferences", preferences),
            ("receipts", json!(receipts)),
        ]
        .map(|(name, value)| (name.to_owned(), value)),
    );
    let fields: String = head.iter().map(|(name, value)| format!("{}:{value},", json!(name))).collect();
    Ok(format!("{{{fields}\"tables\":{{{}}}}}", tables.join(",")))
}
