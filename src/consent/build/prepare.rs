//! Settles which subject kinds are due to be built, and drafts each of them.

use jiff::Timestamp;

use super::draft::draft;
use super::publish::Authority;
use super::publish::{Pending, publish};
use super::reading::Reader;
use super::widening::adopt_bases;
use crate::consent::progress::{Progress, Unwatched};
use crate::consent::{ConsentError, Registry};
use crate::policy::SubjectId;
use crate::store::{Head, Lock, Session};

/// A start rereads a kind this small before it serves. Larger ones are reread just after.
pub const QUICK_KEYS: i64 = 100_000;

/// Why filters are built, which settles which ones. The first three make this policy the store's.
#[derive(Clone, Copy)]
pub enum BuildReason {
    Start,
    Reload,
    /// `pgconsent build`, which builds everything.
    Command {
        accept_new_secret: bool,
        accept_wider_basis: bool,
    },
    /// One subject kind, under the policy that the store already has.
    Refresh(SubjectId),
    /// The same, unless another proxy is building or has read consent since this time.
    Upkeep(SubjectId, Timestamp),
}

/// Builds what `reason` calls for, and holds it ready to commit.
pub async fn prepare(
    registry: &Registry,
    reason: BuildReason,
    progress: &dyn Progress,
) -> Result<Pending, ConsentError> {
    let session = registry.store().session().await?;
    let reader = registry.store().session().await?;
    session.begin().await?;
    // A start with nothing to build does not queue behind another proxy's build.
    let is_locked = match reason {
        BuildReason::Upkeep(..) => session.try_lock(Lock::Build).await?,
        BuildReason::Start if is_current(registry, &session).await? => false,
        _ => session.lock(Lock::Build).await.map(|()| true)?,
    };
    if !is_locked {
        if matches!(reason, BuildReason::Start) {
            session.record_readers(&registry.policy).await?;
        }
        return publish(registry, session, reader, Vec::new(), Authority::StoredPolicy).await;
    }
    let adopts = matches!(reason, BuildReason::Start | BuildReason::Reload | BuildReason::Command { .. });
    if adopts {
        adopt_secret(registry, &session, reason).await?;
        let accepts_wider = matches!(reason, BuildReason::Command { accept_wider_basis: true, .. });
        for id in registry.subject_ids() {
            adopt_bases(&registry.policy, &session, id, accepts_wider).await?;
        }
    }
    reader.begin_snapshot().await?;
    let head = reader.head().await?;
    let mut drafts = Vec::new();
    for id in registry.subject_ids() {
        if let Some(source) = reader_if_due(registry, &reader, &head, id, reason, progress).await? {
            drafts.push(draft(registry, &session, &source, &head, None, None).await?);
        }
    }
    reader.rollback().await?;
    progress.stage("publishing");
    if adopts {
        session.record_readers(&registry.policy).await?;
    }
    publish(registry, session, reader, drafts, if adopts { Authority::OwnPolicy } else { Authority::StoredPolicy })
        .await
}

async fn is_current(registry: &Registry, session: &Session) -> Result<bool, ConsentError> {
    let head = session.head().await?;
    for id in registry.subject_ids() {
        if reader_if_due(registry, session, &head, id, BuildReason::Start, &Unwatched).await?.is_some() {
            return Ok(false);
        }
    }
    Ok(head.subjects.len() == registry.recipes.len())
}

async fn reader_if_due<'a>(
    registry: &'a Registry,
    session: &'a Session,
    head: &Head,
    id: SubjectId,
    reason: BuildReason,
    progress: &'a dyn Progress,
) -> Result<Option<Reader<'a>>, ConsentError> {
    if matches!(reason, BuildReason::Refresh(only) | BuildReason::Upkeep(only, _) if only != id) {
        return Ok(None);
    }
    let reader = Reader::new(session, &registry.policy, id, progress).await?;
    let stored = registry.stored_subject(head, id);
    let usable = stored.as_ref().ok().filter(|stored| stored.key_type == reader.key_type);
    let subject = &registry.policy.subjects[id.0];
    let is_due = match (reason, usable, subject.refresh_interval) {
        (BuildReason::Refresh(_), ..) => stored.map(|_| true)?,
        (BuildReason::Upkeep(_, seen), ..) => stored?.read_at <= seen,
        (BuildReason::Command { .. }, ..) | (_, None, _) | (BuildReason::Reload, _, Some(_)) => true,
        _ if session.followed_equality(&subject.name).await? != session.equality(subject).await? => true,
        // A start or a reload gets this far only once the repeats are gone.
        _ if session.has_recorded_repeats(&subject.name).await? => true,
        (BuildReason::Start, Some(stored), Some(_)) => {
            let age = head.now.duration_since(stored.read_at).unsigned_abs();
            stored.key_count <= QUICK_KEYS || subject.max_age.is_some_and(|max_age| age >= max_age)
        }
        // The ledger's filters are always current, and a build would draw a cascade's noise again.
        (BuildReason::Start | BuildReason::Reload, Some(_), None) => false,
    };
    Ok(is_due.then_some(reader))
}

pub async fn adopt_secret(registry: &Registry, session: &Session, reason: BuildReason) -> Result<(), ConsentError> {
    let Some(check) = registry.secret_check else { return Ok(()) };
    match session.keyring().await?.1 {
        Some(stored) if stored == check => Ok(()),
        Some(_) if !matches!(reason, BuildReason::Command { accept_new_secret: true, .. }) => {
            let problem = "this is not the secret that keyed the stored filters. A new one withholds other people, \
                           so whoever compares answers from before and after learns who refused. Restore the old \
                           secret, or accept that with `pgconsent build --accept-new-secret`";
            Err(registry.policy.error("privacy.secret", problem).into())
        }
        _ => Ok(session.set_secret_check(&check).await?),
    }
}
