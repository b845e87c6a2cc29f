//! The conditions that need no guard behind the wall, though they can fail.
//!
//! PostgreSQL runs a table's policies before any condition that passes a column to a function which is not leakproof. But
//! it counts a call without a column as harmless, and may run `name > 'm' AND n < current_setting('x')::int` first. Its
//! error then shows that a hidden name matched. So a condition stays bare only if every operation in it is given a column.

use super::Resolver;
use super::facts::Facts;
use super::scope::Item;
use crate::sql::catalog::oid;
use crate::sql::read::tree::{Expr, Kind};
use crate::sql::unguarded::{Family, Operand};

impl Resolver<'_> {
    pub(super) fn is_held_back(&self, expr: &Expr, args: &[Facts], result: &Facts) -> bool {
        // The conversion of any other constant can be put off until a row needs it.
        let is_settled = |arg: &Facts| {
            matches!(
                arg.operand,
                Operand::Constant(oid::UNKNOWN | oid::INT4 | oid::INT8 | oid::NUMERIC | oid::BOOL)
                    | Operand::Folded(Family::Numeric)
            )
        };
        match &expr.kind {
            Kind::Column(_) => {
                // An outer query's column is a parameter here. Some comparisons that are called leakproof do fail: those of
                // circles on overflow, and those of text on collations that clash.
                let is_own_table = |&item: &usize| {
                    let Item { scan, level, .. } = self.items[item];
                    level == self.depth() && scan.is_some_and(|scan| !self.sorts_by_distance(scan))
                };
                matches!(result.operand, Operand::Column(_, Some(0)))
                    && self.list().is_key(&result.operand)
                    && result.reads.iter().all(is_own_table)
            }
            Kind::And | Kind::Or | Kind::Not | Kind::TruthTest | Kind::NullTest => {
                args.iter().all(|arg| arg.is_held_back || !arg.can_fail())
            }
            Kind::Operator(_) | Kind::Compare(_) | Kind::Quantified(_) | Kind::Cast(_) | Kind::Call(_) => {
                // Folding can reduce these to a constant.
                let is_logic = |arg: &Expr| {
                    matches!(arg.kind, Kind::And | Kind::Or | Kind::Not | Kind::TruthTest | Kind::NullTest)
                };
                args.iter().any(|arg| arg.is_held_back)
                    && args.iter().all(|arg| arg.is_held_back || is_settled(arg))
                    && !expr.args.iter().any(is_logic)
                    && !result.is_aggregated
                    && !self.has_unseen_code
            }
            _ => false,
        }
    }
}
