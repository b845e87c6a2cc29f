//! The keys of `ORDER BY`, `GROUP BY` and `DISTINCT ON`.

use std::collections::BTreeSet;

use super::columns::Columns;
use super::expr_info::{DERIVED, ExprInfo};
use super::scan::FunctionalDependency;
use super::{ColumnRef, Resolved, Resolver};
use crate::sql::catalog::Column;
use crate::sql::closed_list::Operand;
use crate::sql::id::ScanId;
use crate::sql::parser::tree::{Expr, ExprKind, Query};
use crate::sql::parser::{TokenIndex, ensure_stack, tokens_in};

/// The table columns in a `GROUP BY`.
#[derive(Default)]
pub struct Grouping {
    columns: BTreeSet<(ColumnRef, InSets)>,
}

/// Which of the grouping sets have a key. Only a key of all of them gives a functional dependency.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum InSets {
    All,
    Some,
}

impl Resolver<'_> {
    /// Returns the sort keys.
    pub(super) fn order(&mut self, enclosing: &[&Query], columns: &Columns) -> Resolved<Vec<ExprInfo>> {
        enclosing.iter().flat_map(|query| &query.order_by).map(|key| self.sort_key(key, columns)).collect()
    }

    /// The output column that a key names by position or by name, if it does.
    fn output_key(&mut self, key: &Expr, columns: &Columns) -> Option<ExprInfo> {
        let unknown = || ExprInfo { is_aggregated: false, ..ExprInfo::of(DERIVED, columns.infos()) };
        match (&key.kind, self.integer(key)) {
            (_, Some(position)) => {
                let column = position.checked_sub(1).and_then(|index| columns.known.get(index));
                Some(column.filter(|_| columns.others.is_none()).map_or_else(unknown, |(_, info)| info.clone()))
            }
            (ExprKind::Column(name), _) if name.parts.len() == 1 => {
                let found = columns.find(name.last()).cloned();
                self.analysis.early_failures += usize::from(found.is_none() && columns.others.is_some());
                found
            }
            // `- -1` is a position too.
            (ExprKind::Operator(_), _) if self.is_negated_number(key) => Some(unknown()),
            _ => None,
        }
    }

    pub(super) fn sort_key(&mut self, key: &Expr, columns: &Columns) -> Resolved<ExprInfo> {
        let info = match self.output_key(key, columns) {
            Some(output) => output,
            None => self.expression(key)?,
        };
        self.note_key(&info);
        Ok(info)
    }

    /// A key of `GROUP BY` or of `GROUPING SETS`. Only there are `ROLLUP` and `CUBE` not the names of functions.
    pub(super) fn group_element(&mut self, key: &Expr, columns: &Columns, grouping: &mut Grouping) -> Resolved<()> {
        let mut members = key.args.iter();
        match &key.kind {
            ExprKind::GroupingSets => {
                let mut common: Option<BTreeSet<_>> = None;
                for member in members {
                    let mut own = Grouping::default();
                    ensure_stack(|| self.group_element(member, columns, &mut own))?;
                    common.get_or_insert_with(|| own.columns.clone()).retain(|key| own.columns.contains(key));
                    grouping.columns.extend(own.columns.into_iter().map(|(column, _)| (column, InSets::Some)));
                }
                grouping.columns.extend(common.into_iter().flatten());
                Ok(())
            }
            ExprKind::Call(call)
                if call.name.parts.len() == 1 && self.text().is_any(key.span.start, &["rollup", "cube"]) =>
            {
                members.try_for_each(|key| self.group_key(key, columns, InSets::Some, grouping))
            }
            _ => self.group_key(key, columns, InSets::All, grouping),
        }
    }

    fn group_key(&mut self, key: &Expr, columns: &Columns, in_sets: InSets, grouping: &mut Grouping) -> Resolved<()> {
        if matches!(key.kind, ExprKind::Row) && self.is_bracketed_list(key) {
            return key
                .args
                .iter()
                .try_for_each(|key| ensure_stack(|| self.group_key(key, columns, in_sets, grouping)));
        }
        // Here an input column comes before an output column of the same name.
        let is_input = matches!(&key.kind, ExprKind::Column(name) if self.scope.level().has_column(name.last()));
        let info = if is_input { self.expression(key)? } else { self.sort_key(key, columns)? };
        self.note_key(&info);
        grouping.columns.extend(info.column.map(|column| (column, in_sets)));
        Ok(())
    }

    /// `(a, b)`, and not `ROW(a, b)`.
    fn is_bracketed_list(&self, row: &Expr) -> bool {
        let first = row.args.first().map_or(row.span.end, |first| first.span.start);
        tokens_in(row.span.start..first).all(|token| !self.text().is(token, "row"))
    }

    /// The planner may compute a sort key as early as the scan.
    pub(super) fn note_key(&mut self, info: &ExprInfo) {
        self.requests.columns.extend(&info.origins);
        if (self.nesting.in_statement && info.is_above_rows()) || self.closed_list().is_key(&info.operand) {
            return;
        }
        self.analysis.early_failures += 1;
        for scan in self.scope.scans_underlying(&info.reads) {
            if self.sorts_by_distance(scan) {
                self.analysis.scans[scan].planning.fence = Some("an index could compute the sort key for hidden rows");
            } else if self.is_remote(scan) {
                self.analysis.scans[scan].planning.fence = Some("another server could sort hidden rows by the key");
            }
        }
    }

    /// Whether an index can return the table's rows by their distance from a value, which it computes before any
    /// filter.
    pub(super) fn sorts_by_distance(&self, scan: ScanId) -> bool {
        let table = self.analysis.scans[scan].relation;
        let mut family = self.context.catalog.descendants(table).into_iter().chain([table]);
        family.any(|member| member.has_distance_index)
    }

    /// Whether another server has some of the table's rows. It gets the conditions and sort keys that it can compute,
    /// and so computes them before any probe or policy that stays here.
    pub(super) fn is_remote(&self, scan: ScanId) -> bool {
        self.context.catalog.has_remote_rows(self.analysis.scans[scan].relation)
    }

    pub(super) fn note_early(&mut self, info: &ExprInfo) {
        self.analysis.early_failures += usize::from(info.can_fail());
    }

    /// Grouping by a table's primary key lets a query use its other columns. A fence would take that away.
    pub(super) fn note_functional_dependencies(
        &mut self,
        grouping: &Grouping,
        first_unaggregated: usize,
        group_by_end: TokenIndex,
    ) {
        let mut unaggregated = self.references.unaggregated_columns[first_unaggregated..].to_vec();
        unaggregated.sort_unstable();
        unaggregated.dedup();
        let depth = self.scope.depth();
        for ColumnRef { scan, column } in
            unaggregated.into_iter().filter(|unaggregated| grouping.columns.iter().all(|(key, _)| key != unaggregated))
        {
            let is_local = self.scope.items.iter().any(|item| item.scan == Some(scan) && item.level == depth);
            let is_named = self.can_name(scan);
            let is_groupable =
                self.analysis.scans[scan].relation.columns.get(column).is_some_and(|used| self.is_groupable(used));
            let table = &mut self.analysis.scans[scan];
            let mut key =
                table.relation.columns.iter().enumerate().filter(|(_, column)| column.in_primary_key).peekable();
            if is_local
                && key.peek().is_some()
                && key.all(|(column, _)| grouping.columns.contains(&(ColumnRef { scan, column }, InSets::All)))
            {
                if is_named && is_groupable {
                    let new = || FunctionalDependency { group_by_end, columns: Vec::new() };
                    table.uses.functional_dependency.get_or_insert_with(new).columns.push(column);
                } else {
                    table.uses.needs_table =
                        Some("grouping by the primary key, with the whole row or a column without equality,");
                }
            }
        }
    }

    fn is_groupable(&self, column: &Column) -> bool {
        let entry = self.context.catalog.base_type(column.type_oid);
        entry.is_some_and(|entry| entry.is_ordered) || self.closed_list().is_key(&Operand::column(column))
    }
}
