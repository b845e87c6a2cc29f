//! Works out one subject kind's filters from one snapshot, and how they reach their SQL form.

use super::reading::{Incoming, Reader, Reading};
use super::widening::require_accepted;
use crate::consent::change::expiry_horizon;
use crate::consent::encoded::decode;
use crate::consent::{ConsentError, Registry, form};
use crate::filter::{BitSet, Outcome, OwnedKey, Population};
use crate::policy::{PurposeId, SubjectId};
use crate::sql::{Form, KeyType, Published};
use crate::store::{Encoded, Head, Session, StoreError, SubjectHead};
use jiff::Timestamp;
use tokio::task::block_in_place;

/// With more differences than this, rows of keys get a new layout: editing them would hold up live changes.
const MAX_ROW_EDITS: usize = 20_000;

/// One subject kind, built but not yet published.
pub struct Draft {
    pub id: SubjectId,
    /// The version and the time of the snapshot.
    pub version: i64,
    pub read_at: Timestamp,
    pub key_type: KeyType,
    pub reading: Reading,
    /// The keys that several rows have. They are admitted for nothing.
    pub repeated_keys: Vec<String>,
    pub outcomes: Vec<Outcome>,
    pub placements: Vec<Placement>,
    pub encoded: Encoded,
    pub form: Form,
    /// Whether the snapshot held exactly this already.
    pub is_stored: bool,
}

/// How a filter's decisions reach their SQL form.
pub enum Placement {
    Created(Published),
    /// `flipped` are the slots that the layout has wrong, and `gone` its keys that have no slot any more.
    Edit {
        published: Published,
        flipped: BitSet,
        gone: Vec<OwnedKey>,
    },
}

/// Reads through `source`, whose snapshot gave `head`, and writes any new layout through `session`.
pub async fn draft(
    registry: &Registry,
    session: &Session,
    source: &Reader<'_>,
    head: &Head,
    population: Option<Population>,
    incoming: Option<Incoming<'_>>,
) -> Result<Draft, ConsentError> {
    let id = source.id;
    require_accepted(&registry.policy, session, id, &source.key_type).await?;
    let name = &registry.policy.subjects[source.id.0].name;
    let stored = head.subject(name).filter(|stored| stored.key_type == source.key_type);
    let previous = previous(source.session, stored).await?;
    let population = match population {
        Some(population) => population,
        // The same salt gives the same bytes, which shows that nothing changed.
        None => source.population(previous.as_ref().map_or_else(rand::random, |(salt, _)| *salt)).await?,
    };
    let mut reading = source.consent(population, expiry_horizon(head.now), incoming).await?;
    // To fail here would keep a refresh from following withdrawals.
    let repeated_keys = source.session.find_repeated_keys(&registry.policy.subjects[id.0], &source.key_type).await?;
    if !repeated_keys.is_empty() {
        tracing::warn!(subject = name, "people who share a key are hidden, and the next start or reload will fail");
    }
    reading.withhold(&repeated_keys);
    let population = &reading.population;
    source.progress.stage(&format!("{name}: deciding"));
    let (outcomes, encoded, form) = block_in_place(|| {
        let deciders = registry.recipes[id.0].deciders.iter().enumerate();
        let outcomes: Vec<_> =
            deciders.map(|(index, decider)| decider.decide(population, &reading.grants(PurposeId(index)))).collect();
        let decisions = outcomes.iter().map(|outcome| outcome.decisions.to_bytes()).collect();
        let key_count = population.len() as i64;
        let coverage = population.coverage().to_bytes();
        let form = form::choose(source.key_type.kind(), population.all_keys(), population.len());
        (outcomes, Encoded { key_count, coverage, decisions }, form)
    });
    source.progress.stage(&format!("{name}: storing"));
    let mut placements = Vec::new();
    for (purpose, outcome) in registry.policy.subjects[id.0].topics.iter().zip(&outcomes) {
        let current = stored.and_then(|stored| stored.filter(&purpose.name)).map(|filter| filter.published);
        let edit = match current.filter(|current| form::can_stay(current.form, form, population)) {
            Some(current) => differences(source.session, current, population, outcome).await?,
            None => None,
        };
        placements.push(match edit {
            Some(edit) => edit,
            None => Placement::Created(create_layout(session, form, population, outcome).await?),
        });
    }
    let sorted = |mut decisions: Vec<Vec<u8>>| (decisions.sort_unstable(), decisions).1;
    let is_stored = registry.stored_subject(head, id).is_ok()
        && placements.iter().all(Placement::is_empty)
        && previous.is_some_and(|(_, old)| {
            old.coverage == encoded.coverage && sorted(old.decisions) == sorted(encoded.decisions.clone())
        });
    Ok(Draft {
        id,
        version: head.version,
        read_at: head.now,
        key_type: source.key_type.clone(),
        reading,
        repeated_keys,
        outcomes,
        placements,
        encoded,
        form,
        is_stored,
    })
}

impl Placement {
    fn is_empty(&self) -> bool {
        matches!(self, Self::Edit { flipped, gone, .. } if flipped.count() + gone.len() == 0)
    }
}

pub async fn create_layout(
    session: &Session,
    form: Form,
    population: &Population,
    outcome: &Outcome,
) -> Result<Published, StoreError> {
    let admitted = outcome.decisions.slots().filter_map(|slot| population.key(slot));
    if matches!(form, Form::Bitmap { .. }) {
        return session.create_layout(form, admitted).await;
    }
    // An index fills several times faster in its own order.
    let mut sorted: Vec<_> = admitted.collect();
    block_in_place(|| sorted.sort_unstable());
    session.create_layout(form, sorted.into_iter()).await
}

/// The stored salt and bytes, unless they are damaged.
async fn previous(reader: &Session, stored: Option<&SubjectHead>) -> Result<Option<([u8; 16], Encoded)>, ConsentError> {
    let Some(stored) = stored else { return Ok(None) };
    let Some(encoded) = reader.load(stored).await? else { return Ok(None) };
    match block_in_place(|| decode(&encoded)) {
        Ok((coverage, _)) => Ok(Some((coverage.salt(), encoded))),
        Err(ConsentError::Store(StoreError::Damaged(_))) => Ok(None),
        Err(newer) => Err(newer),
    }
}

/// How to turn `published` into `outcome` in place, if that is possible and quick.
async fn differences(
    reader: &Session,
    published: Published,
    population: &Population,
    outcome: &Outcome,
) -> Result<Option<Placement>, StoreError> {
    let mut admitted = BitSet::new(population.len());
    let mut gone = Vec::new();
    let is_whole = reader.read_layout(published, |key| match population.coverage().slot(key) {
        Some(slot) => admitted.insert(slot),
        None => gone.push(key.into()),
    });
    let is_whole = is_whole.await?;
    let differs = |slot| admitted.contains(slot) != outcome.decisions.admits(slot);
    let flipped = block_in_place(|| BitSet::from_fn(population.len(), differs));
    let is_quick = matches!(published.form, Form::Bitmap { .. }) || flipped.count() + gone.len() <= MAX_ROW_EDITS;
    Ok((is_whole && is_quick).then_some(Placement::Edit { published, flipped, gone }))
}
