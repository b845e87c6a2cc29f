//! What the statement's equalities that cannot fail say about which rows it reads.

use super::conditions::Clause;
use super::expr_info::ExprInfo;
use super::{ColumnRef, LookupKey, Resolver};
use crate::sql::closed_list::Operand;
use crate::sql::parser::tree::{Expr, ExprKind};

/// The longest `IN` list that is taken to find few rows.
const MAX_SHORT_LIST: usize = 50;
/// The most joins through which one table's few rows are taken to lead to another's.
const MAX_JOIN_STEPS: usize = 8;

#[derive(Default)]
pub struct Equalities {
    /// Each column that is equated with a value (`None`) or another column, anywhere. Only speed depends on these.
    index_conditions: Vec<(ColumnRef, Option<ColumnRef>)>,
    /// A row of the first column's table counts only if that column equals the second. Probes are dropped for these.
    pub joins: Vec<(ColumnRef, ColumnRef)>,
    /// A row of the column's table counts only if that column, which holds a subject's key, equals this value.
    pub lookup_keys: Vec<(ColumnRef, LookupKey)>,
}

impl Equalities {
    pub fn note_index_condition(&mut self, left: &ExprInfo, right: &ExprInfo) {
        for (key, value) in [(left, right), (right, left)] {
            if let Some(column) = key.column.filter(|_| value.reads.is_empty() || value.column.is_some()) {
                self.index_conditions.push((column, value.column));
            }
        }
    }
}

impl Resolver<'_> {
    /// `expr` is a condition that cannot fail, and `first_request` the number of requests from before it was resolved.
    pub(super) fn note_if_equality(&mut self, expr: &Expr, args: &[ExprInfo], clause: &Clause, first_request: usize) {
        let is_equality = match &expr.kind {
            ExprKind::Operator(name) => name.last() == "=",
            ExprKind::Compare(["="]) => expr.args.len() <= MAX_SHORT_LIST,
            _ => false,
        };
        let Some((left, others)) = args.split_first().filter(|_| is_equality) else { return };
        let column = others.first().and_then(|right| right.column);
        self.equalities.note_index_condition(left, &ExprInfo { column, ..ExprInfo::of(Operand::Condition, others) });
        let (ExprKind::Operator(_), [right]) = (&expr.kind, others) else { return };
        self.note_equijoin(left, right, clause);
        self.requests.note_join(first_request, left, right);
        for (column, value, value_expr) in [(left, right, &expr.args[1]), (right, left, &expr.args[0])] {
            if matches!(column.reads[..], [item] if self.filtered_scan(item, clause).is_some()) {
                self.note_lookup_key(column, value_expr, &value.operand);
            }
        }
    }

    /// A guess, on which only speed depends: an index finds a table's rows by a key that is given, or that comes from
    /// another table with few rows.
    pub(super) fn estimate_few_rows(&mut self) {
        let scans = &mut self.analysis.scans;
        for _ in 0..MAX_JOIN_STEPS {
            for &(own, other) in &self.equalities.index_conditions {
                let is_given = other.is_none_or(|other| scans[other.scan].planning.reads_few_rows);
                let scan = &mut scans[own.scan];
                let column = &scan.relation.columns[own.column];
                let is_key = column.is_unique || scan.requirements_on(own.column).next().is_some();
                let has_index =
                    column.leads_index && !scan.masked_keys(self.context.protection()).contains(&own.column);
                scan.planning.reads_few_rows |= has_index && is_key && is_given;
            }
        }
        self.analysis.may_read_little |= scans.iter().any(|scan| scan.planning.reads_few_rows);
    }

    /// Unlike NULL, a replacement can equal another value, and that says nothing of the cell behind it.
    fn has_replacement(&self, ColumnRef { scan, column }: ColumnRef) -> bool {
        self.analysis.scans[scan].has_replacement(column, self.context.protection())
    }

    fn note_equijoin(&mut self, left: &ExprInfo, right: &ExprInfo, clause: &Clause) {
        for (own, other) in [(left, right), (right, left)] {
            if let (Some(column), Some(other_column), [item]) = (own.column, other.column, &own.reads[..])
                && self.filtered_scan(*item, clause).is_some()
                && !self.has_replacement(column)
                && !self.has_replacement(other_column)
                && self.closed_list().family(&own.operand) == self.closed_list().family(&other.operand)
            {
                self.equalities.joins.push((column, other_column));
            }
        }
    }
}
