//! The conditions that need no guard behind the wall, though they can fail.
//!
//! PostgreSQL runs a table's policies before any condition that passes a column to a function which is not leakproof.
//! But it counts a call without a column as harmless, and may run `name > 'm' AND n < current_setting('x')::int` first.
//! Its error then shows that a hidden name matched. So a condition stays bare only if every operation in it is given a
//! column.

use super::Resolver;
use super::expr_info::ExprInfo;
use super::scope::Item;
use crate::sql::catalog::oid;
use crate::sql::closed_list::{Operand, TypeFamily};
use crate::sql::id::ItemId;
use crate::sql::parser::tree::{Expr, ExprKind};

impl Resolver<'_> {
    pub(super) fn runs_after_policies(&self, expr: &Expr, args: &[ExprInfo], result: &ExprInfo) -> bool {
        // The conversion of any other constant can be put off until a row needs it.
        let is_converted_early = |arg: &ExprInfo| {
            matches!(
                arg.operand,
                Operand::Constant(oid::UNKNOWN | oid::INT4 | oid::INT8 | oid::NUMERIC | oid::BOOL)
                    | Operand::Folded(TypeFamily::Numeric)
            )
        };
        match &expr.kind {
            ExprKind::Column(_) => {
                // An outer query's column is a parameter here. Some comparisons that are called leakproof do fail:
                // those of circles on overflow, and those of text on collations that clash.
                let is_own_table = |&item: &ItemId| {
                    let Item { scan, level, .. } = self.scope.items[item];
                    level == self.scope.depth()
                        && scan.is_some_and(|scan| !self.sorts_by_distance(scan) && !self.is_remote(scan))
                };
                matches!(result.operand, Operand::Column(_, Some(0)))
                    && self.closed_list().is_key(&result.operand)
                    && result.reads.iter().all(is_own_table)
            }
            ExprKind::And | ExprKind::Or | ExprKind::Not | ExprKind::TruthTest | ExprKind::NullTest => {
                args.iter().all(|arg| arg.runs_after_policies || !arg.can_fail())
            }
            ExprKind::Operator(_)
            | ExprKind::Compare(_)
            | ExprKind::Quantified(_)
            | ExprKind::Cast(_)
            | ExprKind::Call(_) => {
                // Folding can reduce these to a constant.
                let is_logic = |arg: &Expr| {
                    matches!(
                        arg.kind,
                        ExprKind::And | ExprKind::Or | ExprKind::Not | ExprKind::TruthTest | ExprKind::NullTest
                    )
                };
                args.iter().any(|arg| arg.runs_after_policies)
                    && args.iter().all(|arg| arg.runs_after_policies || is_converted_early(arg))
                    && !expr.args.iter().any(is_logic)
                    && !result.is_aggregated
                    && !self.calls.has_user_function
            }
            _ => false,
        }
    }
}
