//! Withdraws grants as their time runs out.

use crate::consent::change::{LiveChange, MAX_LIVE_KEYS, distinct_keys, expiry_horizon};
use crate::consent::{ConsentError, Registry};
use crate::policy::SubjectId;

/// Withdraws the grants that are due. Returns false if they are too many, and need a build.
pub async fn expire(registry: &Registry, id: SubjectId) -> Result<bool, ConsentError> {
    let _queue = registry.shared.changes.lock().await;
    let session = registry.store().session().await?;
    session.begin().await?;
    let lock = session.take_write_lock().await?;
    let head = session.head().await?;
    let live_change =
        LiveChange { registry, session: &session, lock: &lock, id, stored: registry.stored_subject(&head, id)? };
    let from = live_change.stored.expired_through;
    let through = expiry_horizon(lock.now).max(live_change.now());
    let due = session.expiring_keys(&live_change.stored.name, (from, through), MAX_LIVE_KEYS + 1).await?;
    if (1..=MAX_LIVE_KEYS).contains(&due.len()) {
        let keys = distinct_keys(live_change.stored.kind(), due.iter());
        let histories = live_change.ledger_histories(&keys).await?;
        let verdict =
            |key: usize, _, topic| live_change.verdict(topic, (&histories[key], from), (&histories[key], through));
        live_change.apply(&keys, verdict).await?;
        live_change.settle_terms(&due.iter().map(String::as_str).collect::<Vec<_>>(), through).await?;
        session.mark_expired(&lock, &live_change.stored.name, through).await?;
        session.commit().await?;
    } else {
        session.rollback().await?;
    }
    Ok(due.len() <= MAX_LIVE_KEYS)
}
