//! One person's state and history, as the ledger has them.

use crate::consent::hierarchy::{Answer, History};
use crate::consent::standing::{bases_of, erased};
use crate::consent::{ConsentError, Registry, change};
use crate::policy::{Attribute, Terms};
use crate::store::{Entries, Entry, key_json, parse_key};
use serde::Serialize;
use std::collections::BTreeMap;

/// One subject's state and history.
#[derive(Serialize)]
pub struct Account {
    subject: String,
    key: serde_json::Value,
    /// Whether each configured purpose may use the subject's data, by a grant or by its basis.
    state: BTreeMap<String, bool>,
    history: Vec<serde_json::Value>,
}

pub async fn account(registry: &Registry, subject: &str, key: &str) -> Result<Account, ConsentError> {
    let id = registry.ledger_subject(subject)?;
    let session = registry.store().session().await?;
    session.begin_snapshot().await?;
    let head = session.head().await?;
    let key = change::stored_key(registry, &session, subject, key).await?;
    let stored = head.subject(subject).ok_or_else(|| ConsentError::Outdated(subject.into()))?;
    let bases = bases_of(registry, &session, id, parse_key(stored.kind(), &key)?).await?;
    let is_erased = erased(&session, &registry.policy.subjects[id.0], &[&key]).await?.contains(&true);
    let mut answers = History::<String>::blank(is_erased);
    let mut history = Vec::new();
    let describe = |entry: Entry<'_>, recorded_at| {
        answers.add(entry.purpose, Answer::of(&entry));
        let Entry { purpose, granted, at, expires_at, notice, source, id, terms, .. } = entry;
        let (attribute, purpose) = Attribute::of_topic(purpose);
        history.push(serde_json::json!({
            "attribute": attribute.map(|attribute| attribute.to_string()),
            "purpose": purpose, "granted": granted, "at": at, "expires_at": expires_at, "notice": notice,
            "source": source, "id": id, "terms": terms.map(Terms::stored), "recorded_at": recorded_at,
        }));
    };
    session.read_ledger(subject, Entries::Of(&[&key]), describe).await?;
    session.rollback().await?;
    let topics = registry.policy.subjects[id.0].topics.iter().zip(bases);
    let state = topics.map(|(topic, basis)| (topic.name.clone(), answers.ground(topic, basis, head.now).is_some()));
    let key = key_json(&registry.policy.subjects[id.0], &key);
    Ok(Account { subject: subject.into(), key, state: state.collect(), history })
}
