//! Keeps the store's table of sharing terms level with the ledger.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::live_change::LiveChange;
use super::spelling::stored_keys;
use crate::consent::hierarchy::{Answer, History};
use crate::consent::standing::erased;
use crate::consent::{ConsentError, Registry};
use crate::policy::{SubjectId, Terms};
use crate::sql::{self, Protection};
use crate::store::{Entries, Entry, Session, StoreError, TermsRow, stored_key};

/// One key's answers, and the purpose, the time and the terms of each grant that has some.
#[derive(Default)]
struct Grants {
    history: History,
    with_terms: Vec<(String, Option<Timestamp>, Terms)>,
}

impl LiveChange<'_> {
    /// Works out the terms of these keys again, as of `now`.
    pub async fn settle_terms(&self, keys: &[&str], now: Timestamp) -> Result<(), ConsentError> {
        self.store_terms(keys, Some(keys), now).await
    }

    pub async fn settle_all_terms(&self) -> Result<(), ConsentError> {
        let keys = keys_with_terms(self.registry, self.session, self.id).await?;
        self.store_terms(&keys.iter().map(String::as_str).collect::<Vec<_>>(), None, self.now()).await
    }

    async fn store_terms(&self, keys: &[&str], replaced: Option<&[&str]>, now: Timestamp) -> Result<(), ConsentError> {
        let mut people = BTreeMap::<String, Grants>::new();
        let read = |entry: Entry<'_>, _| {
            let grants = people.entry(entry.key.into()).or_default();
            grants.history.add(entry.purpose, Answer::of(&entry));
            grants.with_terms.extend(entry.terms.map(|terms| (entry.purpose.into(), entry.at, Terms::stored(terms))));
        };
        self.session.read_ledger(&self.stored.name, Entries::Of(keys), read).await?;
        let topics =
            self.registry.policy.subjects[self.id.0].topics.iter().zip(&self.registry.recipes[self.id.0].deciders);
        let repeated = self.session.recorded_repeats(&self.stored.name, keys).await?;
        people.retain(|key, _| !repeated.contains(key));
        let erased = erased(self.session, self.subject(), &Vec::from_iter(people.keys().map(String::as_str))).await?;
        people.values_mut().zip(erased).for_each(|(grants, is_erased)| grants.history.is_erased = is_erased);
        let mut termed = Vec::new();
        for (text, Grants { history, with_terms }) in &people {
            let Some(key) = stored_key(self.stored.kind(), text) else { continue };
            for (topic, decider) in topics.clone() {
                let binding =
                    with_terms.iter().filter(|(purpose, at, _)| history.binds(purpose, *at, &topic.name, now));
                let terms = binding.map(|(.., terms)| terms.clone()).reduce(Terms::and);
                if history.ground_on_terms(topic, now).is_some_and(|ground| decider.decide_late(ground, key)) {
                    termed.extend(terms.map(|terms| TermsRow { key: text, topic: &topic.name, terms }));
                }
            }
        }
        Ok(self.session.replace_terms(self.lock, &self.stored.name, replaced, &termed).await?)
    }
}

/// Picks rows for each limit that is not reached yet. Until then they are hidden, so a failure loses nothing.
pub async fn pick_rows(registry: &Registry, id: SubjectId, keys: Option<&[&str]>) -> Result<(), ConsentError> {
    let catalog = registry.catalog().await?;
    let subject = &registry.policy.subjects[id.0].name;
    let statements = sql::row_picking_statements(Protection { policy: &registry.policy, catalog }, id);
    let statements = statements.map_err(|refusal| StoreError::Database(refusal.to_string()))?;
    let session = registry.store().session().await?;
    let spelled = match keys {
        Some(keys) => Some(stored_keys(registry, &session, subject, keys).await?),
        None => None,
    };
    let keys: Option<Vec<_>> = spelled.as_ref().map(|keys| keys.iter().map(String::as_str).collect());
    session.pick_rows(subject, keys.as_deref(), &statements).await?;
    Ok(())
}

/// For after a commit, when a failure must not look like that of the change.
pub async fn pick_or_log(registry: &Registry, id: SubjectId, keys: Option<&[&str]>) {
    if let Err(error) = pick_rows(registry, id, keys).await {
        tracing::error!("picking rows for sharing terms failed, and they stay hidden: {error}");
    }
}

/// A ledger left from before a `consent_query` has no say.
pub async fn keys_with_terms(registry: &Registry, session: &Session, id: SubjectId) -> Result<Vec<String>, StoreError> {
    let subject = &registry.policy.subjects[id.0];
    if subject.consent_query.is_some() { Ok(Vec::new()) } else { session.keys_with_terms(&subject.name).await }
}
