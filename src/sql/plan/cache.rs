//! Remembers plans, so that a statement that differs from an earlier one only in its literals is not planned again.
//!
//! The key is the context and the tokens, with each literal reduced to its kind: `WHERE id = 7` and `WHERE id = 8`
//! share a plan. Some values do shape a plan, as in `ORDER BY 2`. The plan lists those, and a hit counts only if they
//! agree.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use dashmap::DashMap;

use super::{Checked, Plan, plan};
use crate::sql::parser::{Source, TokenKind};
use crate::sql::resolve::number_type;
use crate::sql::{Context, Refusal};

const CAPACITY_BYTES: usize = 16 << 20;
const LARGEST_ENTRY_BYTES: usize = 256 << 10;
/// Roughly what an entry takes besides its key and its template.
const ENTRY_OVERHEAD_BYTES: usize = 512;

#[derive(Default)]
pub struct PlanCache {
    plans: DashMap<Vec<u8>, Arc<Plan>>,
    bytes: AtomicUsize,
}

impl PlanCache {
    /// `plan_epoch` must differ whenever the context's policy, sharing rules or published filters do.
    pub fn plan(&self, source: &Arc<Source>, context: &Context, plan_epoch: u64) -> Result<Checked, Refusal> {
        // A SET is judged by its value, which leaves no trace in its plan.
        if !source.needs_catalog() || context.derived.was_asked() || source.text().len() > LARGEST_ENTRY_BYTES {
            return plan(source, context);
        }
        let key = key(source, context, plan_epoch);
        let known = self.plans.get(&key).map(|plan| plan.clone());
        let fits =
            |plan: &Arc<Plan>| plan.significant_literals.iter().all(|(token, text)| source.token(*token) == text);
        if let Some(plan) = known.filter(fits) {
            return Ok(Checked::new(plan, source));
        }
        let checked = plan(source, context)?;
        let footprint = checked.plan().footprint.as_ref().map_or(0, |footprint| footprint.size());
        let size = key.len() + checked.plan().template.size() + footprint + source.text().len() + ENTRY_OVERHEAD_BYTES;
        if size <= LARGEST_ENTRY_BYTES && !checked.plan().reads_sessions {
            // Starting afresh is cruder than evicting, but costs a hit nothing.
            if self.bytes.fetch_add(size, Ordering::Relaxed) > CAPACITY_BYTES {
                self.bytes.store(size, Ordering::Relaxed);
                self.plans.clear();
            }
            self.plans.insert(key, checked.plan().clone());
        }
        Ok(checked)
    }
}

fn key(source: &Source, context: &Context, plan_epoch: u64) -> Vec<u8> {
    let mut key = Vec::with_capacity(source.text().len() * 2 + 128);
    let numbers = [plan_epoch, context.catalog.generation, context.may_stream.into(), context.search_path.len() as u64];
    let types =
        [context.parameter_types.len() as u64].into_iter().chain(context.parameter_types.iter().map(|&oid| oid.into()));
    numbers.into_iter().chain(types).for_each(|number| key.extend(number.to_le_bytes()));
    // No text holds a zero byte.
    let mut field = |bytes: &[u8]| {
        key.extend_from_slice(bytes);
        key.push(0);
    };
    [context.processor.name.as_str(), context.purpose, context.owner]
        .into_iter()
        .for_each(|text| field(text.as_bytes()));
    context.search_path.iter().for_each(|schema| field(schema.as_bytes()));
    for index in source.indexes() {
        let token = source.token(index);
        let kind = source.kind(index);
        match (kind, kind.filter(|&kind| kind == TokenKind::Number).and_then(|_| number_type(token))) {
            // `n'…'` is a cast, and `n '…'` another one.
            (Some(TokenKind::String), _) if !source.follows(index, &["n"]) => field(b"'"),
            (Some(TokenKind::String), _) => {
                field(&[b'\'', u8::from(source.bytes(index - 1).end == source.bytes(index).start) + 1])
            }
            (_, Some(type_oid)) => field(&[b'0', b' ', type_oid as u8]),
            _ => field(token.as_bytes()),
        }
    }
    key
}
