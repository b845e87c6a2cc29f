//! What a statement says about how much of a filter, or of its masks and terms, it needs.

use super::Resolver;
use super::columns::Columns;
use super::expr_info::ExprInfo;
use super::query::QueryRole;
use crate::filter::KeyKind;
use crate::policy::PurposeId;
use crate::sql::catalog::oid;
use crate::sql::closed_list::Operand;
use crate::sql::id::ScanId;
use crate::sql::parser::tokens_in;
use crate::sql::parser::tree::{Expr, ExprKind, Query, Select};
use crate::sql::{CHUNK_BITS, Form};

/// A smaller bitmap is fetched whole in less time than it takes to plan for each range anew.
const LARGE_BITMAP_CHUNKS: i64 = 32;

/// A row counts only if the integer key in this column lies within these bounds.
#[derive(Clone, Copy)]
pub struct KeyRange {
    pub column: usize,
    pub low: Option<Bound>,
    pub high: Option<Bound>,
}

#[derive(Clone, Copy)]
pub enum Bound {
    Number(i64),
    /// With the type that the server gives it.
    Parameter(usize, &'static str),
}

impl Resolver<'_> {
    /// A guess, on which only speed depends: a comparison of a column with a value lets an index pass over most rows.
    pub(super) fn note_if_selective(&mut self, expr: &Expr, args: &[ExprInfo], result: &ExprInfo) {
        let compares = matches!(expr.kind, ExprKind::Operator(_) | ExprKind::Compare(_) | ExprKind::Quantified(_));
        let mut columns = args.iter().filter(|arg| matches!(arg.operand, Operand::Column(..))).map(|arg| arg.column);
        if let (Some(Some(only)), None, true) = (columns.next(), columns.next(), compares && !result.can_fail()) {
            let column = self.analysis.scans[only.scan].relation.columns.get(only.column);
            self.analysis.may_read_little |= column.is_some_and(|column| column.leads_index || column.is_partition_key);
        }
    }

    /// Guesses, on which only speed depends: a `LIMIT` may stop a `SELECT` early, and a lone aggregate reads its whole table.
    pub(super) fn note_extent(&mut self, select: &Select, role: QueryRole, enclosing: &[&Query], columns: &Columns) {
        let is_limited = enclosing.iter().any(|query| query.is_limited);
        let aggregates = columns.infos().any(|info| info.is_aggregated);
        self.analysis.may_read_little |= is_limited && !aggregates && select.group_by.is_empty();
        let is_alone = role.is_statement() && self.size.queries == 1 && self.scope.level().entries.len() == 1;
        let is_narrowed = is_limited || select.condition.is_some() || select.having.is_some();
        let text = self.text();
        if is_alone && aggregates && !is_narrowed && !text.indexes().any(|token| text.is(token, "tablesample")) {
            self.analysis.scans.iter_mut().for_each(|scan| scan.planning.is_read_whole = true);
        }
    }

    /// `expr` is a listed condition on the scan alone, which might as well be applied there.
    pub(super) fn note_if_key_range(&mut self, scan: ScanId, expr: &Expr, args: &[ExprInfo]) {
        let (key, low, high) = match (&expr.kind, args) {
            (ExprKind::Operator(name), [left, _]) => match (name.last(), left.column.is_some()) {
                (">" | ">=", true) => (0, Some(1), None),
                ("<" | "<=", true) => (0, None, Some(1)),
                (">" | ">=", false) => (1, None, Some(0)),
                ("<" | "<=", false) => (1, Some(0), None),
                _ => return,
            },
            (ExprKind::Compare([">=", "<="]), [_, _, _]) if !self.is_symmetric(expr) => (0, Some(1), Some(2)),
            _ => return,
        };
        let Some(column) = args[key].column.filter(|column| column.scan == scan && self.source.is_client()) else {
            return;
        };
        if !self.has_large_bitmap(scan, column.column) {
            return;
        }
        let [low, high] = [low, high].map(|at| at.and_then(|at| self.bound(&args[key], &expr.args[at], &args[at])));
        let unbounded = KeyRange { column: column.column, low: None, high: None };
        let range = self.analysis.scans[scan].planning.key_range.get_or_insert(unbounded);
        if range.column == column.column {
            range.low = range.low.or(low);
            range.high = range.high.or(high);
        }
    }

    fn is_symmetric(&self, between: &Expr) -> bool {
        tokens_in(between.span.clone()).any(|token| self.text().is(token, "symmetric"))
    }

    /// A condition on a masked column says nothing of the key behind it.
    fn has_large_bitmap(&self, scan: ScanId, column: usize) -> bool {
        let scan = &self.analysis.scans[scan];
        let keys = scan.requirements_on(column).filter_map(|requirement| requirement.as_direct_key());
        let mut filters = keys
            .filter(|key| key.kind == KeyKind::Int)
            .filter_map(|key| (self.context.published)(key.subject, PurposeId(0)));
        scan.masking.masks.iter().all(|mask| mask.column != column)
            && filters.any(|filter| match filter.form {
                Form::Bitmap { first, last, .. } => last.saturating_sub(first) >= LARGE_BITMAP_CHUNKS * CHUNK_BITS,
                Form::Keys(_) => false,
            })
    }

    fn bound(&mut self, key: &ExprInfo, value: &Expr, info: &ExprInfo) -> Option<Bound> {
        let type_name = match self.type_beside(key, &info.operand)? {
            oid::INT2 => "int2",
            oid::INT4 => "int4",
            oid::INT8 => "int8",
            _ => return None,
        };
        match value.kind {
            ExprKind::Literal(token) => {
                self.analysis.bounding_literals.push(token);
                self.text().token(token).parse().ok().map(Bound::Number)
            }
            ExprKind::Parameter(number) => Some(Bound::Parameter(number, type_name)),
            _ => None,
        }
    }
}
