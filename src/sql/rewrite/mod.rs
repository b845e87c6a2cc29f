//! Turns an analysis into edits of the client's text.
//!
//! With `PROBE(c)` for the SQL that tests whether the row `c` is admitted:
//!
//! ```sql
//! SELECT count(*) FROM customers c WHERE code::int > 9
//! -- becomes
//! SELECT count(*) FROM (public.customers c JOIN (SELECT) ON PROBE(c)) WHERE CASE WHEN PROBE(c) THEN code::int > 9 END
//! ```
//!
//! Invariants:
//!
//! - The text between the edits is sent byte for byte. No syntax tree is ever printed.
//! - Every table, function, operator and type that is added has its schema, because the client chooses the search path.
//! - Every alias that is added starts with [`RESERVED_PREFIX`], so it cannot capture one of the client's names.
//! - No added condition can fail on a row, since its error could quote a hidden value.
//!
//! `relations` and `guards` say where the edits go. `conditions` puts each table's tests together, from `probe` for
//! requirements and `exclusion` for constraints. `policies` writes the same probes for the wall.

mod catalog_rows;
mod census;
mod conditions;
mod copy;
mod edits;
mod exclusion;
mod guards;
mod keys;
mod mask_conditions;
mod membership;
mod owned_rows;
mod picked_rows;
mod policies;
mod probe;
mod relations;
mod replacement;
mod row;
mod row_masks;
mod server_state;
mod sorted_copy;
mod terms;
mod violation;
mod wall_probe;
mod writes;

use std::cell::OnceCell;

pub use census::Census;
pub use edits::{Rendered, Template};
pub use mask_conditions::CHOSEN_CONDITIONS;
pub use membership::key_membership_query;
pub use owned_rows::rows_of_owner;
pub use picked_rows::row_picking_statements;
pub use policies::TableWall;
pub use replacement::replacement_trials;
pub use writes::{WriteEdit, deletion_of_hidden_rows, refusal_of_hidden_rows};

use self::edits::{Edits, Layer};
use self::probe::{Probes, Reader};
use self::row::Row;
use super::catalog::{Object, Relation};
use super::fragment::{Sql, sql};
use super::id::{IdVec, SourceId};
use super::parser::TokenIndex;
use super::parser::tree::Name;
use super::protection::DirectKey;
use super::resolve::Analysis;
use super::{Context, Refusal, key_type_name, wall};
use crate::filter::KeyKind;
use crate::policy::{PurposeId, SubjectId};

/// Starts every name that the rewrite or the proxy adds. A client may not use it.
pub const RESERVED_PREFIX: &str = "pgconsent:";

/// Makes one template of a statement. Each public method is one way to rewrite it.
pub struct Rewriter<'a> {
    analysis: &'a Analysis<'a>,
    context: &'a Context<'a>,
    probes: Probes<'a>,
    edits: IdVec<SourceId, Edits>,
    /// The relations that the catalogs leave out, once a scan has needed them.
    unlisted: OnceCell<Vec<&'a Object<Relation>>>,
}

impl<'a> Rewriter<'a> {
    pub fn new(analysis: &'a Analysis<'a>, context: &'a Context<'a>, purposes: &'a [PurposeId]) -> Self {
        let edits = analysis.sources.iter().map(|_| Edits::default()).collect();
        let probes = Probes::new(context.protection(), Reader::Session(context, purposes));
        Self { analysis, context, probes, edits, unlisted: OnceCell::new() }
    }

    /// Appends each protected table's keys after the token before `end`. Returns whose keys they are.
    pub fn stream(mut self, end: TokenIndex) -> (Template, Vec<SubjectId>) {
        let mut subjects = Vec::new();
        for scan in &self.analysis.scans {
            self.pin_name(scan);
            for requirement in scan.requirements() {
                // A statement with any other requirement does not get this plan.
                let Some(DirectKey { subject, column, kind }) = requirement.as_direct_key() else { continue };
                // Each form costs the server next to nothing, and is an error if the column has another type by now.
                let key = Row::of(scan).column(column);
                let key = match kind {
                    KeyKind::Int => sql!("{key} OPERATOR(pg_catalog.|) 0", key),
                    KeyKind::Uuid | KeyKind::Text => {
                        sql!("coalesce({key}, NULL::{key_type})", key, key_type = key_type_name(kind))
                    }
                };
                let alias = self.probes.aliases.next();
                self.edits[SourceId::CLIENT].after(end - 1, Layer::Clause, sql!(", {key} AS {alias}", key, alias));
                subjects.push(subject);
            }
        }
        (self.finish(), subjects)
    }

    /// Hides rows at each scan. With no protected table, this only pins down what the names mean.
    pub fn pushdown(mut self) -> Result<Template, Refusal> {
        for scan in self.analysis.scans.iter().filter(|scan| !scan.is_target) {
            self.pin_name(scan);
            if self.analysis.is_fenced(scan) || scan.is_masked() {
                self.read_through_subquery(scan)?;
            } else if scan.hides_rows() {
                let condition = self.row_condition(scan, self.placement(scan))?;
                self.join_on(scan, &condition);
            }
        }
        self.add_guards()?;
        self.add_joint_exclusions();
        Ok(self.finish())
    }

    /// Locks each masked table through the wall's view of it, since a role without all of its columns may not lock it.
    pub fn lock(mut self, tables: &[Name]) -> Template {
        let Context { catalog, search_path, .. } = self.context;
        let wall = self.context.wall();
        for name in tables {
            let on_path = search_path.iter().map(String::as_str).filter(|_| name.parts.len() == 1);
            let mut schemas = name.qualifier().into_iter().chain(on_path);
            let Some(table) = schemas.find_map(|schema| catalog.relations.find(schema, name.last())) else { continue };
            if wall.enforcement(table).is_ok_and(|enforcement| enforcement.has_cells_view) {
                self.edits[SourceId::CLIENT]
                    .replace(name.span.clone(), sql!(" {view} ", view = wall::cells_view(table)));
            }
        }
        self.finish()
    }

    /// Sends other text in the statement's place.
    pub fn replace_statement(mut self, statement: Sql) -> Template {
        self.edits[SourceId::CLIENT].replace(self.analysis.sources[SourceId::CLIENT].all(), statement);
        self.finish()
    }

    /// Puts `text` in the place of each of these tokens.
    pub fn replace_tokens(mut self, tokens: &[TokenIndex], text: &'static str) -> Template {
        tokens.iter().for_each(|token| self.edits[SourceId::CLIENT].replace(token.span(), text.into()));
        self.finish()
    }

    /// Probes nothing, for a point lookup. `null` is a key's literal to replace by NULL.
    pub fn unprobed(mut self, null: Option<(TokenIndex, KeyKind)>) -> Result<Template, Refusal> {
        self.analysis.scans.iter().for_each(|scan| self.pin_name(scan));
        if let Some((token, kind)) = null {
            // Under `transform_null_equals`, a bare NULL would find the rows without a key.
            self.edits[SourceId::CLIENT]
                .replace(token.span(), sql!(" NULL::{key_type} ", key_type = key_type_name(kind)));
        }
        self.add_guards()?;
        Ok(self.finish())
    }

    /// Adds each constraint that spans several scans to the `WHERE` in which their rows meet.
    fn add_joint_exclusions(&mut self) {
        for (clause, exclusions) in &self.analysis.joint_exclusions {
            let keeps = self.keeps(exclusions);
            let edits = &mut self.edits[clause.source];
            match &clause.condition {
                Some(condition) => edits.wrap(condition, Layer::Clause, sql!(" {keeps} AND (", keeps), ") ".into()),
                None => edits.after(clause.from_end - 1, Layer::Clause, sql!(" WHERE {keeps} ", keeps)),
            }
        }
    }

    /// Makes the edits that every kind of plan needs.
    fn finish(mut self) -> Template {
        let analysis = self.analysis;
        analysis.function_barriers.iter().for_each(|barrier| self.add_function_barrier(barrier));
        if let Some(token) = analysis.pg_dump_view_restriction {
            self.edits[SourceId::CLIENT].replace(token.span(), " 'foreign-table'".into());
        }
        analysis.confined_calls.iter().for_each(|(source, call)| self.confine(*source, call));
        analysis.qualifiers.iter().for_each(|qualifier| self.qualify(qualifier));
        // `TABLE t` takes no join or subquery in the table's place.
        for &(source, keyword) in &analysis.table_keywords {
            self.edits[source].replace(keyword.span(), " SELECT *".into());
            self.edits[source].after(keyword, Layer::Clause, " FROM ".into());
        }
        // A view comes after the scan that names it, so going backwards finishes the inner ones first.
        analysis.scans.iter().rev().for_each(|scan| self.expand_view(scan));
        std::mem::take(&mut self.edits[SourceId::CLIENT]).finish()
    }
}
