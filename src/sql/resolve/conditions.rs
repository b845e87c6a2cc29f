//! `WHERE`, `ON` and `HAVING`: picks a remedy for each condition that can fail.

use super::facts::{Facts, Stability};
use super::{Gate, Guard, Resolved, Resolver};
use crate::sql::read::tree::{Expr, Kind, Name, Sublink};
use crate::sql::read::{Span, deeper};

pub enum Clause {
    Where,
    /// With the scans from which it removes rows.
    On(std::ops::Range<usize>),
    Having,
}

impl Resolver<'_> {
    pub(super) fn condition(&mut self, expr: &Expr, clause: &Clause) -> Resolved<()> {
        if matches!(expr.kind, Kind::And) {
            return expr.args.iter().try_for_each(|part| deeper(|| self.condition(part, clause)));
        }
        let first_asked = self.asked.len();
        let mut args = self.expressions(&expr.args)?;
        let is_comparison = matches!(expr.kind, Kind::Operator(_) | Kind::Compare(_) | Kind::Quantified(_));
        let mut gated = Vec::new();
        for (operand, facts) in expr.args.iter().zip(&mut args) {
            if is_comparison && self.can_gate(facts, clause) {
                facts.can_fail = false;
                gated.push(operand.span.clone());
            }
        }
        let facts = self.combine(expr, &args)?;
        if let (true, [left, others @ ..]) = (is_equality(expr), &args[..]) {
            self.note_equality(
                left,
                &Facts {
                    column: others.first().and_then(|right| right.column),
                    ..Facts::safe(left.ty.clone(), others)
                },
            );
            self.note_unique_match(expr, &args, clause);
        }
        if facts.can_fail {
            self.analysis.early_failures += 1;
            self.protect(expr, &facts, clause);
            return Ok(());
        }
        if !gated.is_empty() {
            self.analysis.gates.push(Gate { source: self.source, condition: expr.span.clone(), operands: gated });
        }
        if let (Kind::Operator(_), true, [left, right]) = (&expr.kind, is_equality(expr), &args[..]) {
            self.note_match(left, right, clause);
            self.note_joined(first_asked, left, right);
            for (column, value, value_expr) in [(left, right, &expr.args[1]), (right, left, &expr.args[0])] {
                if matches!(column.reads[..], [item] if self.filtered_scan(item, clause).is_some()) {
                    self.note_given_key(column, value_expr, &value.ty);
                }
            }
        }
        self.note_restriction(expr, &facts, clause);
        Ok(())
    }

    /// The items that the planner can join at this level. Those of a query around a subquery are its parameters.
    pub(super) fn joinable<'f>(&'f self, facts: &'f Facts) -> impl Iterator<Item = usize> + 'f {
        facts.reads.iter().copied().filter(|&item| self.items[item].level >= self.place.floor)
    }

    fn can_gate(&self, operand: &Facts, clause: &Clause) -> bool {
        // Only in the statement's own WHERE is a gate sure to come before every scan that the comparison can spread to.
        operand.can_fail
            && matches!(clause, Clause::Where)
            && self.place.in_statement
            && operand.stability != Stability::Volatile
            && !operand.is_fixed_in_place
            && !operand.is_aggregated
            && self.joinable(operand).next().is_none()
    }

    fn protect(&mut self, expr: &Expr, facts: &Facts, clause: &Clause) {
        // A join cannot be hashed from inside a guard, and left bare it spreads to every table that it is equated with.
        let mut others = Vec::new();
        let has_join = self.is_semi_join(expr) || self.split_joins(expr, &mut others);
        if has_join {
            let source = self.source;
            self.analysis.guards.extend(others.into_iter().map(|condition| Guard {
                source,
                condition,
                scans: Vec::new(),
            }));
            self.analysis.fences_all = true;
            return;
        }
        // A volatile condition can land on any scan, even one whose columns it does not read.
        self.analysis.fences_all |= facts.stability == Stability::Volatile;
        // Without a column outside its aggregates, nothing of a HAVING can move below them.
        if matches!(clause, Clause::Having) && !facts.is_exposed {
            return;
        }
        let mut guard = Guard { source: self.source, condition: expr.span.clone(), scans: Vec::new() };
        for item in self.joinable(facts).collect::<Vec<_>>() {
            let item = &self.items[item];
            match item.scan.filter(|&scan| !matches!(clause, Clause::Having) && self.can_name(scan)) {
                Some(scan) => guard.scans.push(scan),
                None => item.beneath.iter().for_each(|&scan| self.analysis.scans[scan].is_fenced = true),
            }
        }
        self.analysis.guards.push(guard);
    }

    /// Notes an equality on which a join could be hashed.
    pub(super) fn note_join(&mut self, operator: &Name, expr: &Expr, left: &Facts, right: &Facts) {
        if operator.last() == "=" {
            let may_be_bool = left.ty.may_be_bool() && right.ty.may_be_bool();
            self.joins.insert((self.source, expr.span.clone()), may_be_bool);
        }
    }

    /// `Some(true)` for a join between booleans. The planner reduces `x = true` to `x`, which must not be left bare.
    fn join_at(&self, expr: &Expr) -> Option<bool> {
        self.joins.get(&(self.source, expr.span.clone())).copied()
    }

    fn is_semi_join(&self, expr: &Expr) -> bool {
        match (&expr.kind, &expr.args[..]) {
            (Kind::Not, [negated]) => matches!(negated.kind, Kind::Subquery(Sublink::Exists, _)),
            (Kind::Subquery(sublink, _), _) => matches!(sublink, Sublink::Exists) || self.join_at(expr) == Some(false),
            _ => false,
        }
    }

    /// Whether a join's equality lies among these ANDs and ORs. Collects their other operands.
    fn split_joins(&self, expr: &Expr, others: &mut Vec<Span>) -> bool {
        match expr.kind {
            Kind::And | Kind::Or => {
                expr.args.iter().fold(false, |any, arg| deeper(|| self.split_joins(arg, others)) | any)
            }
            Kind::Operator(_) if self.join_at(expr) == Some(false) => true,
            Kind::Operator(_)
                if self.join_at(expr).is_some() && expr.args.iter().all(|arg| !matches!(arg.kind, Kind::Row)) =>
            {
                others.extend(expr.args.iter().map(|arg| arg.span.clone()));
                true
            }
            // These cannot fail, and a CASE would make text of them.
            Kind::Literal(_) | Kind::Null | Kind::Parameter(_) => false,
            _ => {
                others.push(expr.span.clone());
                false
            }
        }
    }

    /// The item's table, if the clause's conditions might as well be applied at its scan.
    fn filtered_scan(&self, item: usize, clause: &Clause) -> Option<usize> {
        let scan = self.items[item].scan.filter(|_| self.items[item].level == self.depth())?;
        let removes_rows = match clause {
            Clause::Where => true,
            Clause::On(scans) => scans.contains(&scan),
            Clause::Having => false,
        };
        (removes_rows && !self.analysis.scans[scan].is_nullable).then_some(scan)
    }

    /// Notes an equality that cannot fail.
    fn note_match(&mut self, left: &Facts, right: &Facts, clause: &Clause) {
        for (own, other) in [(left, right), (right, left)] {
            if let (Some(column), Some(other_column), [item]) = (own.column, other.column, &own.reads[..])
                && self.filtered_scan(*item, clause).is_some()
                && own.ty.is_like(&other.ty)
            {
                self.matches.push((column, other_column));
            }
        }
    }

    fn note_restriction(&mut self, expr: &Expr, facts: &Facts, clause: &Clause) {
        let items: Vec<_> = self.joinable(facts).collect();
        let [item] = items[..] else { return };
        let Some(scan) = self.filtered_scan(item, clause) else { return };
        // Inside a fence, a correlation would keep an EXISTS from becoming a join.
        let blocks_join = self.place.in_exists && facts.reads.len() > 1;
        // A copy in FROM would be a parameter's first use, which gives it its type.
        let is_shared = |number| self.parameter_mentions.get(&number).is_some_and(|&mentions| mentions > 1);
        let retypes = expr.span.clone().filter_map(|token| self.text().parameter(token)).any(is_shared);
        if !blocks_join && !retypes && !facts.is_fixed_in_place && !facts.is_aggregated {
            self.analysis.scans[scan].restrictions.push(expr.span.clone());
        }
    }

    fn note_unique_match(&mut self, expr: &Expr, args: &[Facts], clause: &Clause) {
        let (Kind::Operator(_), Clause::Where, [left, right]) = (&expr.kind, clause, args) else { return };
        let depth = self.depth();
        let is_local = |facts: &Facts| facts.reads.iter().any(|&item| self.items[item].level == depth);
        let matches_once = |key: &Facts, value: &Facts| {
            let is_unique =
                key.column.is_some_and(|(scan, column)| self.analysis.scans[scan].relation.columns[column].is_unique);
            let is_exact = value.ty.is_untyped() || value.ty.is_like(&key.ty);
            is_unique && is_exact && is_local(key) && !is_local(value) && value.stability != Stability::Volatile
        };
        if matches_once(left, right) || matches_once(right, left) {
            self.level().has_unique_match = true;
        }
    }

    pub(super) fn note_equality(&mut self, left: &Facts, right: &Facts) {
        for (key, value) in [(left, right), (right, left)] {
            if let Some(column) = key.column.filter(|_| value.reads.is_empty() || value.column.is_some()) {
                self.equalities.push((column, value.column));
            }
        }
    }

    /// A guess, on which only speed depends: an index finds a table's rows by a key that is given or itself pinpointed.
    pub(super) fn find_pinpointed(&mut self) {
        const LONGEST_PATH: usize = 8;
        let scans = &mut self.analysis.scans;
        for _ in 0..LONGEST_PATH {
            for &((scan, index), other) in &self.equalities {
                let column = &scans[scan].relation.columns[index];
                let is_key = column.is_unique || scans[scan].links().iter().any(|link| link.column == index);
                let is_given = other.is_none_or(|(other, _)| scans[other].is_pinpointed);
                scans[scan].is_pinpointed |= column.leads_index && is_key && is_given;
            }
        }
    }
}

fn is_equality(expr: &Expr) -> bool {
    const SHORT_LIST: usize = 50;
    match &expr.kind {
        Kind::Operator(name) => name.last() == "=",
        Kind::Compare(["="]) => expr.args.len() <= SHORT_LIST,
        _ => false,
    }
}
