//! Turns down an objection to a purpose that is required of the person.

use crate::consent::standing::bases_of;
use crate::consent::{ConsentError, Registry, change};
use crate::policy::{Basis, SubjectId};
use crate::store::{Entry, parse_key};

/// Why the entry cannot be recorded, if it is such an objection.
pub async fn why_required(registry: &Registry, id: SubjectId, entry: &Entry<'_>) -> Option<String> {
    let topics = &registry.policy.subjects[id.0].topics;
    let (number, topic) = topics.iter().enumerate().find(|(_, topic)| topic.name == entry.purpose)?;
    if entry.granted || topic.bases.widest() < Basis::Required {
        return None;
    }
    // An objection does no harm where the purpose is required after all, so it is kept if the row cannot be read.
    let is_required = !topic.bases.is_conditional()
        || read_bases(registry, id, entry.key).await.is_ok_and(|bases| bases[number] == Basis::Required);
    is_required.then(|| topic.why_required())
}

async fn read_bases(registry: &Registry, id: SubjectId, key: &str) -> Result<Vec<Basis>, ConsentError> {
    let session = registry.store().session().await?;
    session.begin_snapshot().await?;
    let head = session.head().await?;
    let stored = registry.stored_subject(&head, id)?;
    let key = change::requested_key(&stored.key_type, key)?;
    let bases = bases_of(registry, &session, id, parse_key(stored.kind(), &key)?).await?;
    session.rollback().await?;
    Ok(bases)
}
