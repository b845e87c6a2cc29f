//! Reads a file of consent records, and records all of it or nothing.

use super::file::File;
use super::matching::Matcher;
use super::options::Origin;
use super::parse::{Parsed, parse};
use super::records::Records;
use super::summary::Summary;
use super::vocabulary::Vocabulary;
use super::{ImportError, ImportOptions};
use crate::consent::build::Reader;
use crate::consent::build::{Authority, BuildReason};
use crate::consent::change::{Actor, MAX_LIVE_KEYS};
use crate::consent::ledger::DatedBy;
use crate::consent::ledger::{BlurredGrant, Event, Recorded, identities, identity};
use crate::consent::progress::{Progress, Unwatched};
use crate::consent::set_up::set_up;
use crate::consent::{ConsentError, Registry, build, change, ledger};
use crate::filter::Population;
use crate::policy::{Subject, SubjectId};
use crate::store::{Entries, Entry, Lock};
use std::collections::HashSet;
use tokio::task::block_in_place;

/// A file that has been read and matched with the subject's table.
pub struct Import {
    id: SubjectId,
    records: Records,
    population: Population,
    /// The file's keys that name nobody, each once.
    pub unmatched: Vec<String>,
    /// Those of them whose refusal has no key to be kept under, or narrowly misses a person's.
    pub unmatched_refusers: Vec<String>,
    pub summary: Summary,
}

impl Import {
    /// How many grants and how many refusals it holds.
    pub fn counts(&self) -> (usize, usize) {
        let grants = self.entries().filter(|entry| entry.granted).count();
        (grants, self.records.len() - grants)
    }

    /// How many refusals have no key to be kept under, or one that narrowly misses a person's.
    pub fn unrecorded_refusals(&self) -> usize {
        self.summary.unmatched_refusals + self.summary.keyless_refusals + self.summary.near_refusals
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> + Send {
        self.records.entries()
    }
}

/// Reads a file's contents. Writes nothing, and needs no store.
pub async fn read_file(
    registry: &Registry,
    subject: &str,
    contents: Vec<u8>,
    options: &ImportOptions,
    progress: &dyn Progress,
) -> Result<Import, ConsentError> {
    let id = registry.ledger_subject(subject)?;
    let session = registry.store().session().await?;
    let reader = Reader::new(&session, &registry.policy, id, progress).await?;
    let vocabulary = Vocabulary::new(registry, id, options, Origin::File).map_err(ImportError::from)?;
    let file = File::decode(contents, &vocabulary)?;
    let source = block_in_place(|| file.open(&vocabulary))?;
    let now = session.now().await?;
    let parsed = block_in_place(|| parse(source.as_ref(), &vocabulary, now, progress));
    let Parsed { mut records, mut summary, .. } = parsed.map_err(|fault| source.explain(fault))?;
    refuse_required(&registry.policy.subjects[id.0], &records)?;
    // The database answers by failing, so this comes before the transaction.
    let lacking = session.lacking_characters(records.entries().map(|entry| entry.key)).await?;
    session.begin_snapshot().await?;
    let population = reader.population(rand::random()).await?;
    let matcher = Matcher::new(&reader, &population, options, &records, lacking).await?;
    session.rollback().await?;
    progress.stage("matching keys");
    let unmatched = block_in_place(|| matcher.apply(&mut records, &mut summary));
    let unmatched = unmatched.map_err(|fault| source.explain(fault))?;
    Ok(Import {
        id,
        records,
        population,
        unmatched: unmatched.keys.into_iter().collect(),
        unmatched_refusers: unmatched.refusers.into_iter().collect(),
        summary,
    })
}

/// Where the basis depends on the row, the objection is recorded, and counts for those of whom it is not required.
fn refuse_required(subject: &Subject, records: &Records) -> Result<(), ConsentError> {
    let mut refusals = records.entries().filter(|entry| !entry.granted);
    let Some(topic) = refusals.find_map(|entry| subject.required_topic(entry.purpose)) else { return Ok(()) };
    Err(ConsentError::WrongSource(format!(
        "{}\nTo skip its records, pass --rename with the file's name for it, as in --rename {}=",
        topic.why_required(),
        topic.name
    )))
}

/// Checks what can be checked without a file.
pub fn check_options(registry: &Registry, subject: &str, options: &ImportOptions) -> Result<(), ConsentError> {
    Vocabulary::new(registry, registry.ledger_subject(subject)?, options, Origin::Webhook)
        .map_err(ImportError::from)?;
    Ok(())
}

/// Records the import and returns once it is in force on every proxy.
pub async fn record(
    registry: &Registry,
    mut import: Import,
    progress: &dyn Progress,
) -> Result<Recorded, ConsentError> {
    set_up(registry).await?;
    let subject = &registry.policy.subjects[import.id.0].name;
    let session = registry.store().session().await?;
    let head = session.head().await?;
    let times = import.entries().zip(import.records.latest_times()).enumerate();
    let blurred = times.filter_map(|(index, (entry, latest))| Some(BlurredGrant { index, entry, latest: latest? }));
    let blurred: Vec<_> = blurred.collect();
    for (index, at) in ledger::exact_times(&session, subject, &blurred).await? {
        import.records.redate(index, at);
    }
    drop(session);
    let outcome = if import.records.len() <= MAX_LIVE_KEYS && head.subject(subject).is_some() {
        let events = import.entries().map(|entry| Event { subject, entry, is_live: !entry.granted });
        ledger::record(registry, Actor::Operator, &events.collect::<Vec<_>>()).await?
    } else {
        let id = import.id;
        let has_terms = import.entries().any(|entry| entry.terms.is_some());
        let outcome = record_by_building(registry, import, progress).await?;
        if has_terms {
            change::pick_or_log(registry, id, None).await;
        }
        outcome
    };
    progress.stage("waiting for the proxies");
    change::acknowledge(registry, outcome.version).await?;
    Ok(outcome)
}

/// The ledger's new rows and the filters built with them commit together.
async fn record_by_building(
    registry: &Registry,
    import: Import,
    progress: &dyn Progress,
) -> Result<Recorded, ConsentError> {
    let Import { id, mut records, population, .. } = import;
    let subject = &registry.policy.subjects[id.0].name;
    let session = registry.store().session().await?;
    let reader = registry.store().session().await?;
    session.begin().await?;
    session.lock(Lock::Build).await?;
    session.lock(Lock::Import).await?;
    reader.begin_snapshot().await?;
    let head = reader.head().await?;
    if head.subject(subject).is_some() {
        registry.stored_subject(&head, id)?;
    }
    build::adopt_secret(registry, &session, BuildReason::Refresh(id)).await?;
    // For every kind that is not built yet, since after this the store is no longer new.
    for unbuilt in registry.subject_ids().filter(|id| head.subject(&registry.policy.subjects[id.0].name).is_none()) {
        build::adopt_bases(&registry.policy, &session, unbuilt, false).await?;
    }

    progress.stage("looking for repeats");
    let keys = records.entries().map(|entry| entry.key);
    let tombstones = reader.all_tombstones(&registry.policy.subjects[id.0], keys).await?;
    let mut known = HashSet::new();
    reader.read_ledger(subject, Entries::All, |entry, _| known.extend(identities(&entry))).await?;
    let read = records.len();
    let mut void = 0;
    block_in_place(|| {
        records.date_refusals(head.now);
        records.sort_and_dedup();
        records.retain(|entry| {
            let is_void = tombstones.void(subject, entry);
            void += usize::from(is_void);
            // An undated refusal has just been given the present time.
            let has_own_time = entry.at.is_some_and(|at| at != head.now);
            !is_void
                && (known.is_empty()
                    || !known.contains(&identity(entry, if has_own_time { DatedBy::Sender } else { DatedBy::Ledger })))
        });
    });
    drop(known);

    progress.stage("writing the ledger");
    progress.set_total(records.len() as u64);
    let counted = records.entries().enumerate().map(|(index, entry)| {
        if index % 0x4000 == 0 {
            progress.set_done(index as u64);
        }
        entry
    });
    let source = Reader::new(&reader, &registry.policy, id, &Unwatched).await?;
    let ((), draft) = tokio::try_join!(
        async { Ok(session.append(subject, counted, head.now).await?) },
        build::draft(registry, &session, &source, &head, Some(population), Some(Box::new(records.entries()))),
    )?;
    reader.rollback().await?;
    session.analyze_ledger().await?;
    let built = build::publish(registry, session, reader, vec![draft], Authority::StoredPolicy).await?.commit().await?;
    build::analyze(registry, &built).await?;
    Ok(Recorded { version: built.version, recorded: records.len(), repeated: read - void - records.len(), void })
}
