//! Puts built filters in place, in one transaction, without losing the live changes made meanwhile.

use jiff::Timestamp;
use serde_json::json;

use super::draft::{Draft, Placement, create_layout};
use crate::consent::change::{LiveChange, Verdict, distinct_keys, expiry_horizon};
use crate::consent::{ConsentError, Registry, change};
use crate::filter::{Mechanism, effective_epsilon};
use crate::policy::{PurposeId, SubjectId};
use crate::sql::Form;
use crate::store::{Change, Definition, Equality, FilterHead, Head, Session, WriteLock};

/// A transaction that lacks only its commit. It holds up every other writer; dropping it changes nothing.
pub struct Pending {
    session: Session,
    built: Built,
}

/// Whose configuration the store has after a build.
#[derive(Clone, Copy, PartialEq)]
pub enum Authority {
    StoredPolicy,
    /// Subject kinds that this process's policy lacks are dropped.
    OwnPolicy,
}

/// What a build did.
pub struct Built {
    /// The version to acknowledge.
    pub version: i64,
    pub filters: Vec<Report>,
    edited: Vec<Form>,
}

/// One built filter. The counts tell of withheld people, so they are for the operator alone.
pub struct Report {
    pub subject: SubjectId,
    pub purpose: PurposeId,
    pub subjects: usize,
    pub opt_ins: usize,
    pub withheld: usize,
    pub bytes: usize,
    pub coverage_bytes: usize,
}

impl Pending {
    /// Whether nothing was built.
    pub fn is_empty(&self) -> bool {
        self.built.filters.is_empty()
    }

    pub async fn commit(self) -> Result<Built, ConsentError> {
        self.session.commit().await?;
        Ok(self.built)
    }
}

/// Brings the planner's statistics up to date after a committed build.
pub async fn analyze(registry: &Registry, built: &Built) -> Result<(), ConsentError> {
    let session = registry.store().session().await?;
    for &form in &built.edited {
        session.analyze_layouts(form).await?;
    }
    Ok(())
}

/// How many rows of the subject's table no build admits, as their key is too long.
pub async fn count_long_keys(registry: &Registry, id: SubjectId) -> Result<i64, ConsentError> {
    let session = registry.store().session().await?;
    let count = session.count_long_keys(&registry.policy.subjects[id.0]).await?;
    Ok(count)
}

/// `session` is within the build's transaction, and `reader` is outside any.
pub async fn publish(
    registry: &Registry,
    session: Session,
    reader: Session,
    drafts: Vec<Draft>,
    authority: Authority,
) -> Result<Pending, ConsentError> {
    let adopts = authority == Authority::OwnPolicy;
    if adopts || !drafts.is_empty() {
        session.hold_writers().await?;
    }
    let head = session.head().await?;
    let filters = drafts.iter().flat_map(reports).collect();
    let mut built = Built { version: head.version, filters, edited: Vec::new() };
    let mut changed = Vec::new();
    for draft in drafts {
        let subject = &registry.policy.subjects[draft.id.0];
        let name = &subject.name;
        session.replace_repeated_keys(name, &draft.repeated_keys).await?;
        let equality = session.equality(subject).await?;
        let moves = session.follow_equality(subject, equality.as_ref()).await?;
        let can_expire = head.subject(name).and_then(|stored| stored.next_expiry).is_some();
        // Terms leave no trace in the filters.
        if draft.is_stored
            && !can_expire
            && moves.is_empty()
            && session.changes_after(name, 0).await?.is_empty()
            && change::keys_with_terms(registry, &session, draft.id).await?.is_empty()
        {
            session.mark_read(name, draft.read_at).await?;
            session.record_absences(name, &draft.reading.absent, draft.read_at).await?;
        } else {
            changed.push((draft, equality, moves));
        }
    }
    let dropped = head.subjects.iter().filter(|stored| adopts && registry.policy.subject_id(&stored.name).is_none());
    if !changed.is_empty() || dropped.clone().next().is_some() {
        let lock = session.take_write_lock().await?;
        built.version = lock.version;
        for stored in dropped {
            session.drop_subject(&lock, &stored.name).await?;
        }
        for (draft, equality, moves) in &changed {
            let subject = &registry.policy.subjects[draft.id.0];
            let old_type =
                head.subject(&subject.name).map(|stored| &stored.key_type).filter(|old| **old != draft.key_type);
            let touched = session.changes_after(&subject.name, draft.version).await?;
            install(registry, &session, &lock, &head, draft).await?;
            let head = session.head().await?;
            let id = draft.id;
            let stored = registry.stored_subject(&head, draft.id)?;
            let live_change = LiveChange { registry, session: &session, lock: &lock, id, stored };
            live_change.redo(&reader, draft, equality.as_ref(), &touched).await?;
            live_change.respell(equality.as_ref(), moves).await?;
            if let Some(old_type) = old_type.filter(|_| subject.consent_query.is_none()) {
                live_change.follow_key_type(old_type, &draft.reading.population).await?;
            }
            session.record_absences(&stored.name, &draft.reading.absent, draft.read_at).await?;
            live_change.settle_all_terms().await?;
            built.edited.push(draft.form);
        }
        session.retire_layouts().await?;
    }
    Ok(Pending { session, built })
}

async fn install(
    registry: &Registry,
    session: &Session,
    lock: &WriteLock,
    head: &Head,
    draft: &Draft,
) -> Result<(), ConsentError> {
    let subject = &registry.policy.subjects[draft.id.0];
    let name = &subject.name;
    let population = &draft.reading.population;
    let mut filters = Vec::new();
    for ((purpose, outcome), placement) in subject.topics.iter().zip(&draft.outcomes).zip(&draft.placements) {
        let current = head.subject(name).and_then(|stored| stored.filter(&purpose.name));
        let published = match placement {
            Placement::Created(published) => *published,
            Placement::Edit { published, flipped, gone } if current.is_some_and(|f| f.published.id == published.id) => {
                let flips = flipped.iter().filter_map(|s| Some((population.key(s)?, outcome.decisions.admits(s))));
                session.edit_layout(*published, flips.chain(gone.iter().map(|key| (key.as_key(), false)))).await?;
                *published
            }
            // A live grant has replaced the layout since the snapshot.
            Placement::Edit { .. } => create_layout(session, draft.form, population, outcome).await?,
        };
        let mechanism = describe(&purpose.mechanism);
        filters.push(FilterHead { purpose: purpose.name.clone(), mechanism, published, bytes: 0 });
    }
    let recipe = &registry.recipes[draft.id.0];
    let definition = Definition {
        name,
        key_type: &draft.key_type,
        key_columns: &Vec::from_iter(subject.key.iter().map(|column| column.0.clone())),
        source: &recipe.source,
        recipe: &recipe.digest,
        read_at: draft.read_at,
        // A ledger left from before a consent_query has no say.
        expired_through: if subject.consent_query.is_some() { Timestamp::MAX } else { expiry_horizon(draft.read_at) },
        filters: &filters,
    };
    Ok(session.save(lock, &definition, &draft.encoded, lock.version).await?)
}

impl LiveChange<'_> {
    /// Decides again for the keys that changed after the draft's snapshot.
    async fn redo(
        &self,
        reader: &Session,
        draft: &Draft,
        equality: Option<&Equality>,
        touched: &[Change],
    ) -> Result<(), ConsentError> {
        let coverage = draft.reading.population.coverage();
        let texts: Vec<_> = touched.iter().map(|change| change.key.as_str()).collect();
        let presumed = self.presumed_spellings(equality, &texts).await?;
        let spellings = touched.iter().map(|change| &change.key).chain(presumed.iter().map(|(_, spelling)| spelling));
        let keys = distinct_keys(coverage.kind(), spellings);
        if keys.is_empty() {
            return Ok(());
        }
        let standings = self.standings(reader, &keys).await?;
        let now = self.now();
        let verdict = |key: usize, number, topic| {
            let slot = coverage.slot(keys[key]);
            let mut grants = draft.reading.grants(PurposeId(number)).into_iter();
            let built_on = grants.find(|(_, slots)| slot.is_some_and(|slot| slots.contains(slot)));
            match Verdict::between(built_on.map(|(name, _)| name), standings[key].full_ground(number, topic, now)) {
                Verdict::Unchanged => Verdict::Is(slot.is_some_and(|s| draft.outcomes[number].decisions.admits(s))),
                changed => changed,
            }
        };
        self.apply(&keys, verdict).await
    }
}

fn reports(draft: &Draft) -> impl Iterator<Item = Report> {
    draft.outcomes.iter().zip(&draft.encoded.decisions).enumerate().map(|(index, (outcome, bytes))| Report {
        subject: draft.id,
        purpose: PurposeId(index),
        subjects: draft.reading.population.len(),
        opt_ins: outcome.opt_ins,
        withheld: outcome.withheld,
        bytes: bytes.len(),
        coverage_bytes: draft.encoded.coverage.len(),
    })
}

/// The effective ε is the expected one, which says nothing about this population.
fn describe(mechanism: &Mechanism) -> serde_json::Value {
    let effective = (effective_epsilon(mechanism.expected_loss()) * 100.0).round() / 100.0;
    let epsilon = mechanism.epsilon().map(|epsilon| epsilon.get());
    json!({ "mechanism": mechanism.name(), "epsilon": epsilon, "effective_epsilon": epsilon.map(|_| effective) })
}
