//! Finds whose data each row of a statement holds, and which of its columns have those people's keys.
//!
//! Every value has *owners*: the people whose data went into it. An owner is *covered* by a value that equals their key
//! whenever their data is there. In
//!
//! ```sql
//! SELECT c.id, sum(o.total) FROM customers c LEFT JOIN orders o ON o.customer_id = c.id GROUP BY c.id
//! ```
//!
//! the owner of `o.total` is covered by `o.customer_id`, and by the join also by `c.id`, which is the same for the whole
//! group. A row is *traced* if its columns cover the owners of all its values.
//!
//! Conditions give no owners: which rows were chosen is not traced. Whatever this module does not know has an owner that
//! nothing covers, so a doubt costs only the table's lasting past `consent.max_derived_age`. Nothing here decides what a
//! statement may read.

mod expression;
mod query;
mod tables;
mod values;

use std::collections::BTreeSet;
use std::sync::Arc;

use self::query::{Cte, Level};
use self::values::{ValueId, Values};
use super::{Derived, Readable, TracedKey};
use crate::sql::catalog::{Catalog, Column};
use crate::sql::id::SourceId;
use crate::sql::key_type::KeyPart;
use crate::sql::parser::Action;
use crate::sql::parser::tree::{Branch, Query};
use crate::sql::resolve::Analysis;
use crate::sql::{Context, Source};

pub struct Tracer<'a> {
    context: &'a Context<'a>,
    analysis: &'a Analysis<'a>,
    source: SourceId,
    values: Values,
    levels: Vec<Level>,
    /// How many more queries may be walked. Each reading of a CTE walks it again.
    budget: usize,
}

/// What a statement's rows add to a table's lineage.
#[derive(Default)]
pub struct NewRow {
    pub keys: BTreeSet<TracedKey>,
    /// Some person's data is in the row without their key.
    pub has_uncovered_owner: bool,
}

/// A value on its way into a column. `number` is `None` if the column is not known, or would change a key.
struct Cell {
    number: Option<i16>,
    value: ValueId,
}

const MOST_QUERIES: usize = 2000;

impl<'a> Tracer<'a> {
    pub fn new(context: &'a Context<'a>, analysis: &'a Analysis<'a>) -> Self {
        Self {
            context,
            analysis,
            source: SourceId::CLIENT,
            values: Values::new(),
            levels: Vec::new(),
            budget: MOST_QUERIES,
        }
    }

    /// The rows of a table that is made from the query.
    pub fn created(mut self, query: &Query) -> NewRow {
        let columns = self.query(query, &[]).columns;
        let placed = (1..).zip(columns.placed()).map(|(number, value)| Cell { number: Some(number), value });
        self.new_row(placed.chain(columns.unplaced().map(|value| Cell { number: None, value })).collect())
    }

    /// The rows that the query adds to the `named` columns of a table.
    pub fn inserted(mut self, query: &Query, table: &Derived, named: &[String]) -> NewRow {
        let columns = self.query(query, &[]).columns;
        let mut cells = self.assigned(columns.placed(), table, named);
        cells.extend(columns.unplaced().map(|value| Cell { number: None, value }));
        self.new_row(cells)
    }

    /// The rows that each action of an `UPDATE` or a `MERGE` makes.
    pub fn modified(mut self, query: &Query, table: &Derived, actions: &[Action]) -> Vec<NewRow> {
        let [Branch::Select(select)] = &query.branches[..] else { return vec![NewRow::untraced()] };
        let (outputs, old) = self.modification(select);
        let row = |action: &Action| {
            let new = outputs.get(action.outputs.clone()).unwrap_or_default();
            let mut cells = self.assigned(new.iter().copied(), table, &action.columns);
            let kept = table.relation.columns.iter().zip(&table.attributes).zip(&old);
            let kept = kept.filter(|((column, _), _)| action.is_update && !action.columns.contains(&column.name));
            cells.extend(kept.map(|((_, attribute), &value)| Cell { number: Some(attribute.number), value }));
            self.new_row(cells)
        };
        actions.iter().map(row).collect()
    }

    fn assigned(&self, values: impl Iterator<Item = ValueId>, table: &Derived, named: &[String]) -> Vec<Cell> {
        let cell = |(place, value): (usize, ValueId)| {
            let index = if named.is_empty() {
                Some(place)
            } else {
                named.get(place).and_then(|name| table.relation.position(name))
            };
            let column = index.and_then(|index| table.relation.columns.get(index).zip(table.attributes.get(index)));
            let keeps_key =
                |&(column, _): &(&Column, _)| key_part(self.context.catalog, column) == self.values[value].key_part;
            Cell { number: column.filter(keeps_key).map(|(_, attribute)| attribute.number), value }
        };
        values.enumerate().map(cell).collect()
    }

    fn new_row(&self, cells: Vec<Cell>) -> NewRow {
        let mut row = NewRow::default();
        let owners = cells.iter().flat_map(|cell| &self.values[cell.value].owners).copied().collect();
        for owner in self.values.settled(&owners) {
            let key = owner.subject().and_then(|subject| {
                let holding = |covers: &BTreeSet<ValueId>| {
                    let keys = cells
                        .iter()
                        .filter(|cell| covers.contains(&cell.value) && self.values.is_key(cell.value, subject));
                    let numbers = BTreeSet::from_iter(keys.filter_map(|cell| cell.number));
                    (!numbers.is_empty()).then(|| Vec::from_iter(numbers))
                };
                let parts = owner.parts.iter().map(holding).collect::<Option<_>>()?;
                Some(TracedKey { subject: self.context.policy.subjects[subject.0].name.clone(), parts })
            });
            row.has_uncovered_owner |= key.is_none();
            row.keys.extend(key);
        }
        row
    }

    fn text(&self) -> &'a Arc<Source> {
        &self.analysis.sources[self.source]
    }
}

impl NewRow {
    fn untraced() -> Self {
        Self { keys: BTreeSet::new(), has_uncovered_owner: true }
    }
}

/// The kind of key that a column holds unchanged. Under a collation that ignores case, text is like `citext`.
fn key_part(catalog: &Catalog, column: &Column) -> Option<KeyPart> {
    KeyPart::of(catalog, column).map(|part| if column.is_deterministic { part } else { KeyPart::Citext })
}

/// The CTEs that a query can read, outermost first.
type Ctes<'c, 'q> = &'c [Cte<'q>];
