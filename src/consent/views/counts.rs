//! How many people each filter admits and withholds. The store keeps no such counts, so consent is read in full.

use std::collections::HashMap;

use jiff::Timestamp;
use serde::Serialize;
use tokio::task::block_in_place;

use super::filter_named;
use super::inspect::read;
use crate::consent::hierarchy::{Answer, History};
use crate::consent::live::Consent;
use crate::consent::progress::Unwatched;
use crate::consent::standing::erased;
use crate::consent::{ConsentError, Registry, change};
use crate::filter::BitSet;
use crate::policy::{Purpose, PurposeId, SubjectId};
use crate::store::{Entries, Entry};

#[derive(Serialize)]
pub struct Counts {
    subjects: usize,
    filters: Vec<Count>,
}

#[derive(Serialize)]
struct Count {
    purpose: String,
    /// Under a wider basis than consent, all whom it allows.
    opted_in: usize,
    admitted: usize,
    /// Opted in, but not admitted: by noise, or because the filter is older than the grant.
    withheld: usize,
    /// Opted in on sharing terms. They are in no filter, and in none of the counts above.
    on_terms: usize,
}

/// Compares consent as it is now with the filters in force here.
pub async fn counts(consent: &Consent, subject: &str) -> Result<Counts, ConsentError> {
    let registry = consent.registry();
    let id = registry.subject_named(subject)?;
    let reading = read(&registry.policy, id, &Unwatched).await?;
    let (now, with_terms) = histories_with_terms(&registry, id).await?;
    let snapshot = consent.current();
    let population = &reading.population;
    let count = |(index, topic): (usize, &Purpose)| {
        let filter = filter_named(&snapshot, subject, &topic.name).ok_or(ConsentError::Outdated(subject.into()))?;
        let admitted = BitSet::from_fn(population.len(), |slot| population.key(slot).is_some_and(|k| filter.admits(k)));
        let mut withheld = BitSet::new(population.len());
        reading.grants(PurposeId(index)).iter().for_each(|(_, slots)| withheld.union_with(slots));
        let opted_in = withheld.count();
        withheld.subtract(&admitted);
        let has_terms = |history: &&History| history.ground_on_terms(topic, now).is_some();
        let on_terms = with_terms.values().filter(has_terms).count();
        Ok(Count {
            purpose: topic.name.clone(),
            on_terms,
            opted_in,
            admitted: admitted.count(),
            withheld: withheld.count(),
        })
    };
    let topics = registry.policy.subjects[id.0].topics.iter().enumerate();
    let filters = block_in_place(|| topics.map(count).collect::<Result<_, ConsentError>>())?;
    Ok(Counts { subjects: population.len(), filters })
}

async fn histories_with_terms(
    registry: &Registry,
    id: SubjectId,
) -> Result<(Timestamp, HashMap<String, History>), ConsentError> {
    let session = registry.store().session().await?;
    let keys = change::keys_with_terms(registry, &session, id).await?;
    let keys: Vec<_> = keys.iter().map(String::as_str).collect();
    let mut histories = HashMap::<_, History>::new();
    let add =
        |entry: Entry<'_>, _| histories.entry(entry.key.into()).or_default().add(entry.purpose, Answer::of(&entry));
    session.read_ledger(&registry.policy.subjects[id.0].name, Entries::Of(&keys), add).await?;
    let erased = erased(&session, &registry.policy.subjects[id.0], &keys).await?;
    for (key, is_erased) in keys.into_iter().zip(erased) {
        histories.entry(key.into()).or_default().is_erased = is_erased;
    }
    let now = session.now().await?;
    Ok((now, histories))
}
