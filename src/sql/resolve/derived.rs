//! What the resolver has to know of temporary tables and of those in workspaces.

use tokio_postgres::error::SqlState;

use super::{Access, Analysis, Resolved, Resolver, Scan};
use crate::policy::SubjectId;
use crate::sql::Refusal;
use crate::sql::catalog::{Oid, RelationKind};
use crate::sql::derived::Readable;
use crate::sql::parser::tree::{Name, Query, TypeName};

impl<'a> Resolver<'a> {
    /// Resolves the query of an `UPDATE`, a `DELETE` or a `MERGE`, which changes the table with this name.
    pub fn modification(mut self, query: &Query, table: &Name) -> Resolved<Analysis<'a>> {
        self.target = Some(table.span.start);
        self.whole_query(query)
    }

    /// The type of a column that is being defined, if it may be used.
    pub fn column_type(&mut self, type_name: &TypeName) -> Resolved<Oid> {
        let name = type_name.name.last();
        let refusal = match self.type_named(type_name)?.and_then(|oid| self.context.catalog.types.get(oid)) {
            Some(entry) if !entry.has_default => return Ok(entry.oid),
            Some(entry) => Refusal::unsupported(
                format!("a new column of the type {}, which has a default", entry.label()),
                "Use the type that lies under it.",
            ),
            None if name.contains("serial") => Refusal::unsupported("sequences", "Use an integer, and row_number()."),
            None => Refusal::new(SqlState::UNDEFINED_OBJECT, format!("type \"{name}\" does not exist")),
        };
        Err(refusal.at(self.position(type_name.name.span.start)))
    }

    pub(super) fn derived_access(&self, Readable { derived, lineage, .. }: Readable<'a>) -> Resolved<Access<'a>> {
        Ok(match derived.relation.kind {
            RelationKind::View => Access::Expanded(self.analysis.sources.next_id()),
            RelationKind::Table | RelationKind::Sequence | RelationKind::Other => {
                Access::Protected(derived.requirements(lineage, self.context.protection())?)
            }
        })
    }

    /// Rows that cannot be traced may be about anyone, so a cursor on them gets too old as one on any person's does.
    pub(super) fn add_subjects_of_untraced_rows(&mut self) {
        if self.analysis.scans.iter().filter_map(|scan| scan.derived).any(|table| table.untraced_since.is_some()) {
            self.analysis.subjects = (0..self.context.policy.subjects.len()).map(SubjectId).collect();
        }
    }

    /// A constraint is tested on the operator's tables. It cannot tell which rows of a copy would complete what it rules out.
    pub(super) fn check_constrained_copies(&self) -> Resolved<()> {
        let protection = self.context.protection();
        let stored = |scan: &&Scan| matches!(scan.access, Access::Public | Access::Protected(_));
        for constraint in &self.context.sharing_rules.constraints {
            let is_under = |scan: &&Scan| match scan.derived {
                Some(table) => table.lineage.is_under(constraint, protection),
                None => constraint.concerns(&scan.relation.qualified(), protection),
            };
            let under: Vec<_> = self.analysis.scans.iter().filter(stored).filter(is_under).collect();
            let readings: usize = under.iter().map(|scan| scan.constraints.cte_reads.max(1)).sum();
            if let Some(copy) = under.iter().find(|scan| scan.derived.is_some()).filter(|_| readings > 1) {
                let construct = format!(
                    "combining {} with other rows that the constraint \"{}\" is about",
                    copy.relation.label(),
                    constraint.name
                );
                return Err(Refusal::unsupported(
                    construct,
                    "Read the tables that it was made from, or make it a view.",
                ));
            }
        }
        Ok(())
    }
}
