//! Drops the `via` probes that a query's own joins make needless.
//!
//! A row that is joined, on its `via` column, to an admitted parent is admitted. So is one joined to an admitted sibling.
//! Its hidden rows then travel as far as that join, so this is done only if nothing can fail on the way.

use super::facts::ColumnRef;
use super::{Access, Resolver};
use crate::sql::protection::Target;

impl Resolver<'_> {
    pub(super) fn drop_implied_links(&mut self) {
        if self.analysis.fences_all || self.analysis.early_failures > 0 {
            return;
        }
        let by_parent: Vec<_> = self
            .matches
            .iter()
            .filter(|(child, other)| self.is_parent(*child, *other))
            .map(|(child, _)| *child)
            .collect();
        // Two siblings must not vouch for each other.
        let by_sibling = self.matches.iter().filter(|(child, other)| {
            self.is_sibling(*child, *other) && (other.0 < child.0 || by_parent.contains(other))
        });
        let implied: Vec<_> = by_sibling.map(|(child, _)| *child).chain(by_parent.iter().copied()).collect();
        for (scan, column) in implied {
            if let Access::Protected(links) = &mut self.analysis.scans[scan].access {
                links.retain(|link| link.column != column);
            }
        }
    }

    /// The parent that a column leads to, if that is all that it does.
    fn parent_of(&self, (scan, column): ColumnRef) -> Option<(u32, &str)> {
        let mut links = self.analysis.scans[scan].links().iter().filter(|link| link.column == column);
        match (links.next().map(|link| &link.target), links.next()) {
            (Some(Target::Parent { table, references, .. }), None) => Some((table.oid, &references.0)),
            _ => None,
        }
    }

    fn is_parent(&self, child: ColumnRef, (scan, column): ColumnRef) -> bool {
        let table = self.analysis.scans[scan].relation;
        self.parent_of(child) == Some((table.oid, &table.columns[column].name))
    }

    fn is_sibling(&self, child: ColumnRef, other: ColumnRef) -> bool {
        let table = |(scan, _): ColumnRef| self.analysis.scans[scan].relation.oid;
        self.parent_of(child).is_some() && table(child) == table(other) && child.1 == other.1 && child.0 != other.0
    }
}
