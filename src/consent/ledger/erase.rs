//! Forgets a person, and leaves tombstones that void their earlier events.

use crate::consent::change::{LiveChange, Verdict, requested_key};
use crate::consent::hierarchy::History;
use crate::consent::{ConsentError, Registry};
use crate::store::{Entries, Entry, Lock, parse_key};

/// Forgets a subject. Returns the version to acknowledge, and how many events were removed.
pub async fn erase(registry: &Registry, subject: &str, key: &str) -> Result<(i64, u64), ConsentError> {
    let id = registry.ledger_subject(subject)?;
    let _queue = registry.shared.erasures.lock().await;
    let session = registry.store().session().await?;
    session.begin().await?;
    session.lock(Lock::Import).await?;
    let lock = session.take_write_lock().await?;
    let head = session.head().await?;
    let live_change =
        LiveChange { registry, session: &session, lock: &lock, id, stored: registry.stored_subject(&head, id)? };
    let removed = live_change.erase(key).await?;
    session.commit().await?;
    Ok((lock.version, removed))
}

impl LiveChange<'_> {
    /// Returns how many events were removed.
    async fn erase(&self, key: &str) -> Result<u64, ConsentError> {
        let subject = &self.stored.name;
        let given = requested_key(&self.stored.key_type, key)?;
        let equality = self.equality().await?;
        let held = self.spell(equality.as_ref(), &[&given], &[]).await?.concat();
        let mut ids = Vec::new();
        let keep_id = |entry: Entry<'_>, _| ids.extend(entry.id.filter(|_| entry.granted).map(str::to_owned));
        self.session.read_ledger(subject, Entries::Of(&[&held]), keep_id).await?;
        let mut traces = vec![(&*given, None), (&*held, None)];
        traces.extend(ids.iter().map(|id| (&*held, Some(id.as_str()))));
        self.session.add_tombstones(self.lock, subject, equality.as_ref(), &traces).await?;
        let removed = self.session.erase(self.lock, subject, &held).await?;
        let erased = History::blank(true);
        let verdict = |_, _, topic| Verdict::of_history(topic, (&erased, self.now()));
        self.apply(&[parse_key(self.stored.kind(), &held)?], verdict).await?;
        Ok(removed)
    }
}
