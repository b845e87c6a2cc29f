//! Read-only views of the store, for commands.

use std::collections::HashMap;

use crate::consent::build::{Reader, Reading};
use crate::consent::encoded::decode;
use crate::consent::progress::Progress;
use crate::consent::registry::blame;
use crate::consent::{ConsentError, form};
use crate::filter::{Coverage, Decisions};
use crate::policy::{Policy, PurposeId, SubjectId};
use crate::sql::{Published, SharingRules, StoredSharingRules};
use crate::store::{Store, StoreError};

/// Where each filter is published. One that is not built yet gets id 0, and the form of an empty one.
pub async fn published(policy: &Policy) -> Result<HashMap<(SubjectId, PurposeId), Published>, ConsentError> {
    let session = Store::new(policy.database.clone()).session().await?;
    let head = if session.is_migrated().await? { Some(session.head().await?) } else { None };
    let mut found = HashMap::new();
    for (id, subject) in policy.subjects.iter().enumerate() {
        let key_type = session.key_type(subject).await.map_err(blame(policy, SubjectId(id), "table"))?;
        let unbuilt =
            Published { id: 0, form: form::choose(key_type.kind(), std::iter::empty(), 0), has_key_image: false };
        let stored =
            head.as_ref().and_then(|head| head.subject(&subject.name)).filter(|stored| stored.key_type == key_type);
        for (number, purpose) in subject.topics.iter().enumerate() {
            let filter = stored.and_then(|stored| stored.filter(&purpose.name));
            found.insert((SubjectId(id), PurposeId(number)), filter.map_or(unbuilt, |filter| filter.published));
        }
    }
    Ok(found)
}

/// The terms and constraints in force.
pub async fn sharing_rules(policy: &Policy) -> Result<SharingRules, ConsentError> {
    let session = Store::new(policy.database.clone()).session().await?;
    let stored =
        if session.is_migrated().await? { session.sharing_rules().await? } else { StoredSharingRules::default() };
    Ok(SharingRules::new(policy, stored))
}

/// Reads a subject kind's consent in one snapshot, and stores nothing.
pub async fn read(policy: &Policy, id: SubjectId, progress: &dyn Progress) -> Result<Reading, ConsentError> {
    let session = Store::new(policy.database.clone()).session().await?;
    session.begin_snapshot().await?;
    session.is_migrated().await?;
    let reader = Reader::new(&session, policy, id, progress).await?;
    reader.consent(reader.population(rand::random()).await?, jiff::Timestamp::now(), None).await
}

/// A filter as last encoded, without the changes that lie over it.
pub async fn stored(
    policy: &Policy,
    id: SubjectId,
    purpose: PurposeId,
) -> Result<Option<(Coverage, Decisions)>, ConsentError> {
    let session = Store::new(policy.database.clone()).session().await?;
    session.begin_snapshot().await?;
    let head = if session.is_migrated().await? { Some(session.head().await?) } else { None };
    let Some(stored) = head.as_ref().and_then(|head| head.subject(&policy.subjects[id.0].name)) else {
        return Ok(None);
    };
    let encoded = session.load(stored).await?.ok_or_else(|| StoreError::Damaged("a checksum is wrong".into()))?;
    let (coverage, decisions) = decode(&encoded)?;
    let found =
        stored.filters.iter().zip(decisions).find(|(filter, _)| filter.purpose == policy.purposes[purpose.0].name);
    Ok(found.map(|(_, decisions)| (coverage, decisions)))
}
