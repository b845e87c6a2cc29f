//! Rereads the rows and the consent of a few subjects.

use super::live_change::{LiveChange, distinct_keys, requested_key};
use super::verdict::Verdict;
use crate::consent::{ConsentError, Registry};

/// Returns the version to acknowledge.
pub async fn reread(registry: &Registry, subject: &str, keys: &[String]) -> Result<i64, ConsentError> {
    let id = registry.reread_subject(subject)?;
    let _queue = registry.shared.changes.lock().await;
    let session = registry.store().session().await?;
    let reader = registry.store().session().await?;
    session.begin().await?;
    // Reading under the write lock keeps an older reading from overwriting a newer one.
    let lock = session.take_write_lock().await?;
    let head = session.head().await?;
    let live_change =
        LiveChange { registry, session: &session, lock: &lock, id, stored: registry.stored_subject(&head, id)? };
    let given = keys.iter().map(|text| requested_key(&live_change.stored.key_type, text));
    let given = given.collect::<Result<Vec<_>, _>>()?;
    let given: Vec<_> = given.iter().map(String::as_str).collect();
    let equality = live_change.equality().await?;
    let mut spellings = live_change.spell(equality.as_ref(), &given, &given).await?;
    if let Some(equality) = &equality {
        // The row may have been deleted or respelled since it was admitted.
        let filters = live_change.stored.filters.iter().map(|filter| filter.published);
        let admitted = session.admitted_spellings(filters, equality, &given).await?;
        spellings.extend(admitted.into_iter().map(|(_, spelling)| spelling));
    }
    let keys = distinct_keys(live_change.stored.kind(), spellings.iter());
    live_change.look_for_repeats(&keys).await?;
    let standings = live_change.standings(&reader, &keys).await?;
    let verdict = |key: usize, number, topic| {
        standings[key].full_ground(number, topic, live_change.now()).map_or(Verdict::Is(false), Verdict::MaybeGranted)
    };
    live_change.apply(&keys, verdict).await?;
    session.commit().await?;
    Ok(lock.version)
}
