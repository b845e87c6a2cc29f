//! Reads whom each purpose admits without a grant, for a whole subject kind.

use tokio::task::block_in_place;

use super::reading::Reader;
use crate::consent::ConsentError;
use crate::consent::standing::blame_bases;
use crate::filter::{BitSet, Key, Population};
use crate::policy::{Basis, Purpose};
use crate::store::{Scope, key_text};

/// For each topic, the slots of those whose basis is not consent. They have a row.
pub(super) struct RowBases(Vec<Option<WideSlots>>);

struct WideSlots {
    opt_out: BitSet,
    required: BitSet,
}

impl RowBases {
    fn empty(topics: &[Purpose], bound: usize) -> Self {
        let slots = || WideSlots { opt_out: BitSet::new(bound), required: BitSet::new(bound) };
        Self(topics.iter().map(|topic| topic.bases.is_wide().then(slots)).collect())
    }

    pub fn basis(&self, topic: usize, slot: usize) -> Basis {
        match &self.0[topic] {
            Some(slots) if slots.required.contains(slot) => Basis::Required,
            Some(slots) if slots.opt_out.contains(slot) => Basis::OptOut,
            Some(_) | None => Basis::Consent,
        }
    }

    /// Adds those whom the topic admits unless they are among `objectors`, or in any case.
    pub fn add_to(&self, opted_in: &mut BitSet, topic: usize, objectors: &BitSet) {
        let Some(WideSlots { opt_out, required }) = &self.0[topic] else { return };
        let mut unopposed = opt_out.clone();
        unopposed.subtract(objectors);
        opted_in.union_with(&unopposed);
        opted_in.union_with(required);
    }

    fn set(&mut self, slot: usize, bases: &[Basis]) {
        for (slots, basis) in self.0.iter_mut().zip(bases) {
            match (slots, basis) {
                (Some(slots), Basis::OptOut) => slots.opt_out.insert(slot),
                (Some(slots), Basis::Required) => slots.required.insert(slot),
                (None, _) | (_, Basis::Consent) => {}
            }
        }
    }
}

impl Reader<'_> {
    /// `rowless` are the slots of those who are known only from the ledger.
    pub(super) async fn row_bases(&self, population: &Population, rowless: &BitSet) -> Result<RowBases, ConsentError> {
        let subject = self.subject();
        let mut found = RowBases::empty(&subject.topics, population.len());
        if subject.has_conditional_basis() {
            let mut count = self.stage("reading bases");
            let rows = self.session.read_bases(subject, &self.key_type, Scope::All, |key, bases| {
                population.coverage().slot(key).into_iter().for_each(|slot| found.set(slot, bases));
                count();
            });
            rows.await.map_err(blame_bases(self.policy, self.id))?;
        } else if subject.has_wide_basis() {
            let bases: Vec<_> = subject.topics.iter().map(|topic| topic.bases.strictest()).collect();
            let slots = (0..population.len()).filter(|&slot| !rowless.contains(slot));
            block_in_place(|| slots.for_each(|slot| found.set(slot, &bases)));
        }
        Ok(found)
    }

    /// Those whose objections the ledger may not show under their key: they were erased, or it has them in another
    /// spelling, which is then `rowless`.
    pub(super) async fn obscured(&self, population: &Population, rowless: &BitSet) -> Result<BitSet, ConsentError> {
        let subject = self.subject();
        let mut obscured = BitSet::new(population.len());
        if !subject.takes_objections() {
            return Ok(obscured);
        }
        let tombstones = self.session.all_tombstones(subject, population.all_keys().filter_map(text)).await?;
        if !tombstones.is_empty() {
            let is_erased = |key| tombstones.erased_at(&subject.name, (&key_text(key), None)).is_some();
            obscured = block_in_place(|| {
                BitSet::from_fn(population.len(), |slot| population.key(slot).is_some_and(is_erased))
            });
        }
        if let Some(equality) = self.session.equality(subject).await? {
            let keys: Vec<_> = population.keys(rowless).filter_map(text).collect();
            let spellings = self.session.table_spellings(subject, &equality, &keys).await?;
            let slots = spellings.values().filter_map(|key| population.coverage().slot(Key::Text(key.as_bytes())));
            slots.for_each(|slot| obscured.insert(slot));
        }
        Ok(obscured)
    }
}

/// Only text keys have several spellings.
fn text(key: Key<'_>) -> Option<&str> {
    if let Key::Text(bytes) = key { str::from_utf8(bytes).ok() } else { None }
}
