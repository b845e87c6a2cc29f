//! `WHERE`, `ON` and `HAVING`: picks a guard or a fence for each condition that can fail.

use super::expr_info::ExprInfo;
use super::{Guard, Resolved, Resolver};
use crate::sql::id::{ItemId, ScanId};
use crate::sql::parser::ensure_stack;
use crate::sql::parser::tree::{Expr, ExprKind};

pub enum Clause {
    Where,
    /// With the scans from which it removes rows.
    On(std::ops::Range<ScanId>),
    Having,
}

impl Resolver<'_> {
    pub(super) fn condition(&mut self, expr: &Expr, clause: &Clause) -> Resolved<()> {
        if matches!(expr.kind, ExprKind::And) {
            return expr.args.iter().try_for_each(|part| ensure_stack(|| self.condition(part, clause)));
        }
        let first_request = self.requests.columns.len();
        let args = self.expressions(&expr.args)?;
        let value = self.combine(expr, &args)?;
        let info = ExprInfo::of(self.closed_list().logic(&[&value.operand]), [&value]);
        if let Some(reason) = info.why_unlisted() {
            if self.trusts_policies && value.runs_after_policies && !matches!(clause, Clause::Having) {
                self.analysis.early_failures += 1;
                self.analysis.relies_on_policies = true;
            } else {
                self.protect(expr, &info, clause, reason);
            }
            return Ok(());
        }
        self.note_if_equality(expr, &args, clause, first_request);
        self.note_restriction(expr, &args, &info, clause);
        Ok(())
    }

    /// The items that the planner can join at this level. Those of a query around a subquery are its parameters.
    pub(super) fn joinable<'f>(&'f self, info: &'f ExprInfo) -> impl Iterator<Item = ItemId> + 'f {
        info.reads.iter().copied().filter(|&item| self.scope.items[item].level >= self.nesting.floor)
    }

    fn protect(&mut self, expr: &Expr, info: &ExprInfo, clause: &Clause, reason: &'static str) {
        let source = self.source;
        // Without a column outside its aggregates, nothing of a HAVING can move below them.
        let is_late = matches!(clause, Clause::Having) && !info.has_unaggregated_column && !info.is_volatile;
        self.analysis.early_failures += usize::from(!(is_late && info.is_aggregated && self.nesting.in_statement));
        if is_late {
            return;
        }
        // A join cannot be hashed from inside a guard, and left bare it spreads to every table that it is equated with.
        let mut parts = Vec::new();
        if self.split_semi_join(expr, &mut parts) || self.split_joins(expr, &mut parts) {
            let guards = parts.into_iter().map(|condition| Guard { source, condition, scans: Vec::new(), reason });
            self.analysis.guards.extend(guards);
            self.analysis.fences_all = Some("a join, IN or EXISTS could fail");
            return;
        }
        if info.is_volatile {
            self.analysis.fences_all = Some("a volatile condition can land on any scan");
        }
        let mut guard = Guard { source, condition: expr.span.clone(), scans: Vec::new(), reason };
        for item in self.joinable(info).collect::<Vec<_>>() {
            let item = &self.scope.items[item];
            match item.scan.filter(|&scan| !matches!(clause, Clause::Having) && self.can_name(scan)) {
                // Behind the wall a guard holds no probe, so the other server would get it without the policy.
                Some(scan) if self.analysis.scans[scan].wall.policy.is_some() && self.is_remote(scan) => {
                    self.analysis.scans[scan].planning.fence =
                        Some("another server could run a condition before the wall's policy");
                }
                Some(scan) => guard.scans.push(scan),
                None => item.underlying_scans.iter().for_each(|&scan| {
                    self.analysis.scans[scan].planning.fence =
                        Some("a condition that could fail can reach it from outside");
                }),
            }
        }
        self.analysis.guards.push(guard);
    }

    /// The item's table, if the clause's conditions might as well be applied at its scan.
    pub(super) fn filtered_scan(&self, item: ItemId, clause: &Clause) -> Option<ScanId> {
        let scan = self.scope.items[item].scan.filter(|_| self.scope.items[item].level == self.scope.depth())?;
        let removes_rows = match clause {
            Clause::Where => true,
            Clause::On(scans) => scans.contains(&scan),
            Clause::Having => false,
        };
        (removes_rows && !self.analysis.scans[scan].planning.is_nullable).then_some(scan)
    }

    fn note_restriction(&mut self, expr: &Expr, args: &[ExprInfo], info: &ExprInfo, clause: &Clause) {
        let items: Vec<_> = self.joinable(info).collect();
        let [item] = items[..] else { return };
        let Some(scan) = self.filtered_scan(item, clause) else { return };
        // Inside a fence, a correlation would keep an EXISTS from becoming a join.
        let blocks_join = self.nesting.in_exists && info.reads.len() > 1;
        if !blocks_join && !info.is_unrepeatable && !info.is_aggregated {
            self.analysis.scans[scan].planning.restrictions.push(expr.span.clone());
            self.note_if_key_range(scan, expr, args);
        }
    }
}
