//! The SQL by which a statement that tests many rows searches a sorted copy of a table of the store, not its index.
//!
//! An uncorrelated subquery holds each copy, so the server makes it once, when a row first needs it. The functions are
//! in the migration `sorted_copies`.

use super::membership::{BitmapAccess, ProbeOptions};
use super::probe::Reader;
use super::row::Row;
use crate::sql::fragment::{Sql, bracketed, sql};

/// How a probe reads terms and per-row masks. Its answer is the same either way.
#[derive(Clone, Copy, PartialEq)]
pub enum StoreAccess {
    /// It looks each row up.
    ByRow,
    /// It starts that way, and changes to a copy once that pays.
    InBulk,
}

impl StoreAccess {
    pub fn new(reader: Reader, options: ProbeOptions) -> Self {
        match (reader, options.bitmap_access) {
            (Reader::Session(..), BitmapAccess::Whole) => Self::InBulk,
            // Other SQL would make every installed wall outdated.
            (Reader::Session(..), BitmapAccess::ByChunk) | (Reader::Policy | Reader::View { .. }, _) => Self::ByRow,
        }
    }

    /// The test that takes its answer from `in_copy` where that is allowed and `uses_copy` holds.
    pub fn choose(self, uses_copy: &Sql, in_copy: Sql, lookup: Sql) -> Sql {
        match self {
            Self::ByRow => lookup,
            Self::InBulk => sql!("CASE WHEN {uses_copy} THEN {in_copy} ELSE {lookup} END", uses_copy, in_copy, lookup),
        }
    }
}

/// Whether it is time to copy the store's table `stored`, of which the statement may make so many copies.
pub fn is_due(stored: &'static str, copies: usize, row: &Row) -> Sql {
    let delay =
        |scanned: Sql| sql!("pgconsent.copy_delay('pgconsent.{stored}', {copies}, {scanned})", stored, copies, scanned);
    let has_run = sql!("pgconsent.has_run_for((SELECT {delay}))", delay = delay("NULL".into()));
    match row.whole_table {
        // This saves each row a look at the clock.
        Some(oid) => {
            sql!("((SELECT {delay} {EQUALS} '0') OR {has_run})", delay = delay(sql!("'{oid}'", oid)), has_run)
        }
        None => has_run,
    }
}

/// Whether the value lies in a span. `edges` gives an array with each span's start and its exclusive end, in order.
pub fn is_in_spans(value: &Sql, edges: &Sql) -> Sql {
    let passed = sql!("pg_catalog.width_bucket({value}, (SELECT {edges}))", value, edges);
    sql!("{parity} {EQUALS} 1", parity = bracketed(passed, "&", 1))
}
