//! The store as seen under one configuration, which every operation of this module starts from.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::{Mutex, OnceCell};

use super::ConsentError;
use super::hierarchy::lineage;
use crate::filter::{Decider, Mechanism};
use crate::policy::receipts::Receipts;
use crate::policy::{Attribute, Policy, SubjectId};
use crate::sql::catalog::Catalog;
use crate::store::{CatalogReader, Cluster, Head, Need, Store, StoreError, SubjectHead};

/// A reload makes a new one, which shares the connections of the old.
pub struct Registry {
    pub policy: Arc<Policy>,
    pub(super) shared: Arc<Shared>,
    pub(super) recipes: Vec<Recipe>,
    /// Recognises the secret, if any purpose uses it.
    pub(super) secret_check: Option<[u8; 32]>,
    catalog: OnceCell<Catalog>,
}

/// What outlives a reload. The queues keep waiting writers from taking every pooled connection.
pub(super) struct Shared {
    pub store: Store,
    pub changes: Mutex<()>,
    pub erasures: Mutex<()>,
}

/// How one subject kind's filters are made.
pub(super) struct Recipe {
    /// A digest of whose consent is read from where, and on which bases. A proxy serves only filters that have its own.
    pub source: [u8; 32],
    /// A digest of that, the purposes and their noise. A proxy changes only filters that have its own.
    pub digest: [u8; 32],
    /// One for each topic.
    pub deciders: Vec<Decider>,
}

impl Registry {
    /// Connects to nothing yet.
    pub fn new(policy: Policy) -> Self {
        Self::for_need(policy, Need::Writing)
    }

    pub fn for_need(policy: Policy, need: Need) -> Self {
        let store = Store::for_need(policy.database.clone(), need);
        Self::sharing(Arc::new(Shared { store, changes: Mutex::default(), erasures: Mutex::default() }), policy)
    }

    pub(super) fn sharing(shared: Arc<Shared>, policy: Policy) -> Self {
        let secret = policy.noise_key();
        let is_noisy = policy.purposes.iter().any(|purpose| purpose.mechanism != Mechanism::None);
        let secret_check = is_noisy.then(|| secret.fingerprint());
        let recipes = policy.subjects.iter().map(|subject| {
            // A copy of the file that was saved on Windows is the same configuration.
            let query = subject.consent_query.as_deref().unwrap_or_default().replace("\r\n", "\n");
            let mut hasher = blake3::Hasher::new_derive_key("pgconsent 1 recipe");
            hasher.update(format!("{}\0{}\0{query}\0", subject.table, subject.key).as_bytes());
            let wide = subject.topics.iter().filter(|topic| topic.bases.is_wide());
            for (name, bases) in BTreeMap::from_iter(wide.map(|topic| (&topic.name, &topic.bases))) {
                hasher.update(format!("{name}\0{}\0", serde_json::json!(bases)).as_bytes());
            }
            let source = hasher.finalize();
            hasher.update(&secret_check.unwrap_or_default());
            let mut topics: Vec<_> = subject.topics.iter().map(|p| (&p.name, p.mechanism.fingerprint())).collect();
            topics.sort();
            for (name, mechanism) in &topics {
                hasher.update(name.as_bytes()).update(&[0]).update(mechanism);
            }
            let deciders = subject.topics.iter().map(|p| Decider::new(&p.mechanism, &secret, &subject.name));
            Recipe { source: source.into(), digest: hasher.finalize().into(), deciders: deciders.collect() }
        });
        Self { recipes: recipes.collect(), policy: Arc::new(policy), shared, secret_check, catalog: OnceCell::new() }
    }

    /// As it was at the start or the last reload.
    pub(super) async fn catalog(&self) -> Result<&Catalog, ConsentError> {
        let read = async || CatalogReader::on(self.cluster().connect(Need::Reading).await?).await?.read().await;
        Ok(self.catalog.get_or_try_init(read).await?)
    }

    pub fn cluster(&self) -> &Arc<Cluster> {
        self.store().cluster()
    }

    pub fn store(&self) -> &Store {
        &self.shared.store
    }

    pub(super) fn subject_ids(&self) -> impl Iterator<Item = SubjectId> + use<> {
        (0..self.recipes.len()).map(SubjectId)
    }

    pub(super) fn subject_named(&self, name: &str) -> Result<SubjectId, ConsentError> {
        self.policy.subject_id(name).ok_or_else(|| {
            let known: Vec<_> = self.policy.subjects.iter().map(|subject| subject.name.as_str()).collect();
            ConsentError::Invalid(format!("subject {name:?} is not configured; use one of: {}", known.join(", ")))
        })
    }

    pub fn ledger_subject(&self, name: &str) -> Result<SubjectId, ConsentError> {
        let id = self.subject_named(name)?;
        match self.policy.subjects[id.0].consent_query {
            None => Ok(id),
            Some(_) => Err(ConsentError::WrongSource(format!(
                "subject {name:?} has a consent_query, so its consent is in your own tables; change it there, then \
                 call POST /refresh"
            ))),
        }
    }

    pub(super) fn reread_subject(&self, name: &str) -> Result<SubjectId, ConsentError> {
        let id = self.subject_named(name)?;
        match self.policy.subjects[id.0].refresh_interval {
            Some(_) => Ok(id),
            None => Err(ConsentError::WrongSource(format!(
                "subject {name:?} has no consent_query to reread; send its changes to POST /consents"
            ))),
        }
    }

    /// The topics that an event may name: those configured, and their parents.
    pub(super) fn answerable_topics(&self, id: SubjectId) -> impl Iterator<Item = &str> {
        self.policy.subjects[id.0].topics.iter().flat_map(|topic| lineage(&topic.name))
    }

    /// Those of them that are not required of everyone. Only they have receipts.
    pub(super) fn withdrawable_topics(&self, id: SubjectId) -> impl Iterator<Item = &str> {
        self.answerable_topics(id).filter(move |topic| self.policy.subjects[id.0].required_topic(topic).is_none())
    }

    pub(super) fn check_purpose(&self, id: SubjectId, topic: &str) -> Result<(), ConsentError> {
        let is_known = |topic| self.answerable_topics(id).any(|name| name == topic);
        if is_known(topic) {
            return Ok(());
        }
        let (attribute, purpose) = Attribute::of_topic(topic);
        if let Some(attribute) = attribute.filter(|_| is_known(purpose)) {
            let fix = self.policy.fix_for(&attribute, "list it in [[columns]] with consent = true");
            let problem = format!("attribute {attribute} takes no consent of this subject; {fix}");
            return Err(ConsentError::Invalid(problem));
        }
        Err(ConsentError::Invalid(format!("purpose {purpose:?} is not configured; add it to [[purposes]]")))
    }

    pub fn receipt_settings(&self) -> Result<&Receipts, ConsentError> {
        let missing = || ConsentError::WrongSource("receipts are off; the section [receipts] turns them on".into());
        self.policy.receipts.as_ref().ok_or_else(missing)
    }

    /// The stored subject, if this policy built it.
    pub(super) fn stored_subject<'h>(&self, head: &'h Head, id: SubjectId) -> Result<&'h SubjectHead, ConsentError> {
        let name = &self.policy.subjects[id.0].name;
        let is_complete =
            |stored: &SubjectHead| self.policy.subjects[id.0].topics.iter().all(|p| stored.filter(&p.name).is_some());
        let stored = head.subject(name).filter(|stored| stored.recipe == self.recipes[id.0].digest);
        stored.filter(|stored| is_complete(stored)).ok_or_else(|| ConsentError::Outdated(name.clone()))
    }
}

/// Names the configuration key behind a fault of the operator's table or query.
pub(super) fn blame(policy: &Policy, id: SubjectId, key: &str) -> impl Fn(StoreError) -> ConsentError {
    move |error| match error {
        StoreError::Source(problem) => policy.error(format!("subjects[{}].{key}", id.0), problem).into(),
        other => other.into(),
    }
}
