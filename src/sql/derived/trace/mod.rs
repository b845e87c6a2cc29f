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

use tokio_postgres::error::SqlState;

use self::query::{Columns, Cte, Level};
use self::values::{Value, ValueId, Values};
use super::{Derived, Readable, TracedKey};
use crate::sql::catalog::{Catalog, Column, Object};
use crate::sql::id::SourceId;
use crate::sql::key_type::KeyPart;
use crate::sql::parser::Action;
use crate::sql::parser::tree::{Branch, Query};
use crate::sql::resolve::Analysis;
use crate::sql::{Context, Refusal, Source};

pub struct Tracer<'a> {
    context: &'a Context<'a>,
    analysis: &'a Analysis<'a>,
    source: SourceId,
    values: Values,
    levels: Vec<Level>,
}

/// What a statement's rows add to a table's lineage.
#[derive(Default)]
pub struct NewRow {
    pub keys: BTreeSet<TracedKey>,
    /// Some person's data is in the row without their key.
    pub has_uncovered_owner: bool,
    /// The numbers of the columns that may get a new value other than NULL.
    pub assigned: BTreeSet<i16>,
}

/// A value on its way into a column.
struct Cell {
    /// `None` if the column is not known, or is not to become a key.
    number: Option<i16>,
    value: ValueId,
    /// The column's type could round or cut the value.
    may_change: bool,
}

impl<'a> Tracer<'a> {
    pub fn new(context: &'a Context<'a>, analysis: &'a Analysis<'a>) -> Self {
        Self { context, analysis, source: SourceId::CLIENT, values: Values::new(), levels: Vec::new() }
    }

    /// The rows of a table that is made from the query.
    pub fn created(mut self, query: &Query) -> Result<Vec<NewRow>, Refusal> {
        let columns = self.query(query, &[]).columns;
        let placed = (1..).zip(columns.placed()).map(|(number, value)| Cell::exact(Some(number), value));
        let cells = placed.chain(columns.unplaced().map(|value| Cell::exact(None, value))).collect();
        self.finish(vec![self.new_row(cells, BTreeSet::new())])
    }

    /// The rows that the query, or else the client, adds to the `named` columns of a table.
    pub fn inserted(
        mut self,
        query: Option<&Query>,
        table: &Derived,
        named: &[String],
    ) -> Result<Vec<NewRow>, Refusal> {
        let columns = query.map_or(Columns::unknown(ValueId::CONSTANT), |query| self.query(query, &[]).columns);
        self.finish(vec![self.written_row(&columns, table, named, None)])
    }

    /// The rows that each action of an `UPDATE` or a `MERGE` makes.
    pub fn modified(mut self, query: &Query, table: &Derived, actions: &[Action]) -> Result<Vec<NewRow>, Refusal> {
        let [Branch::Select(select)] = &query.branches[..] else { return Err(too_complex()) };
        let (outputs, old) = self.modification(select);
        let mut rows = Vec::new();
        for is_update in [false, true] {
            for action in actions.iter().filter(|action| action.is_update == is_update) {
                let new = outputs.get(action.outputs.clone()).unwrap_or_default();
                let columns = Columns::of(new.iter().map(|&value| (String::new(), value)).collect());
                rows.push(self.written_row(&columns, table, &action.columns, is_update.then_some(&old)));
            }
            self.note_match(select);
        }
        self.finish(rows)
    }

    fn finish(&self, rows: Vec<NewRow>) -> Result<Vec<NewRow>, Refusal> {
        if self.values.spend(0) { Ok(rows) } else { Err(too_complex()) }
    }

    /// `old` are the values of a row that is updated.
    fn written_row(&self, new: &Columns, table: &Derived, named: &[String], old: Option<&[ValueId]>) -> NewRow {
        let mut values = new.placed();
        let mut given: Vec<_> = table.attributes.iter().map(|_| None).collect();
        let indexes: Vec<_> = match named {
            [] => (0..given.len()).collect(),
            _ => named.iter().filter_map(|name| table.relation.position(name)).collect(),
        };
        for index in indexes {
            given[index] = values.next().or(new.is_open().then_some(ValueId::CONSTANT));
        }
        let mut cells: Vec<_> = values.chain(new.unplaced()).map(|value| Cell::exact(None, value)).collect();
        let mut assigned = BTreeSet::new();
        for (index, (column, attribute)) in table.relation.columns.iter().zip(&table.attributes).enumerate() {
            let number = attribute.number;
            match (given[index], old.and_then(|old| old.get(index))) {
                (Some(ValueId::NULL), _) => {}
                (Some(value), _) => {
                    assigned.insert(number);
                    cells.push(self.converted(value, column, number));
                }
                // A column does not become a key because some of its rows were matched by one.
                (None, Some(&kept)) => cells.push(Cell::exact(self.values[kept].key_of.map(|_| number), kept)),
                (None, None) => assigned.extend(attribute.has_default.then_some(number)),
            }
        }
        self.new_row(cells, assigned)
    }

    fn converted(&self, value: ValueId, column: &Column, number: i16) -> Cell {
        let catalog = self.context.catalog;
        let Value { key_part: part, stored_as, .. } = &self.values[value];
        let is_unsized =
            column.sized_type.is_none() && catalog.types.get(column.type_oid).is_some_and(Object::is_built_in);
        let is_exact = matches!(part, Some(KeyPart::Int | KeyPart::Uuid))
            || is_unsized
            || *stored_as == Some((column.type_oid, column.sized_type.clone()));
        Cell { number: Some(number).filter(|_| key_part(catalog, column) == *part), value, may_change: !is_exact }
    }

    fn new_row(&self, cells: Vec<Cell>, assigned: BTreeSet<i16>) -> NewRow {
        let mut row = NewRow { assigned, ..NewRow::default() };
        for owner in self.values.settled(&self.values.owners_of(cells.iter().map(|cell| cell.value))) {
            let mut may_change = false;
            let key = owner.subject().and_then(|subject| {
                let mut holding = |covers: &BTreeSet<ValueId>| {
                    let holds = |cell: &&Cell| covers.contains(&cell.value) && self.values.is_key(cell.value, subject);
                    let keys: Vec<_> = cells.iter().filter(|cell| cell.number.is_some()).filter(holds).collect();
                    may_change |= keys.iter().any(|cell| cell.may_change);
                    let numbers = BTreeSet::from_iter(keys.into_iter().filter_map(|cell| cell.number));
                    (!numbers.is_empty()).then(|| Vec::from_iter(numbers))
                };
                let parts = owner.parts.iter().map(&mut holding).collect::<Option<_>>()?;
                Some(TracedKey { subject: self.context.policy.subjects[subject.0].name.clone(), parts })
            });
            row.has_uncovered_owner |= key.is_none() || may_change;
            row.keys.extend(key);
        }
        row
    }

    fn text(&self) -> &'a Arc<Source> {
        &self.analysis.sources[self.source]
    }
}

impl Cell {
    fn exact(number: Option<i16>, value: ValueId) -> Self {
        Self { number, value, may_change: false }
    }
}

fn too_complex() -> Refusal {
    Refusal::new(SqlState::STATEMENT_TOO_COMPLEX, "the statement is too complex to trace whose data each row holds")
        .hint("Build the table in several steps.")
}

/// The kind of key that a column holds unchanged. Under a collation that ignores case, text is like `citext`.
fn key_part(catalog: &Catalog, column: &Column) -> Option<KeyPart> {
    KeyPart::of(catalog, column).map(|part| if column.is_deterministic { part } else { KeyPart::Citext })
}

/// The CTEs that a query can read, outermost first.
type Ctes<'c, 'q> = &'c [Cte<'q>];
