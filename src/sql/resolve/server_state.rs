//! Calls of the built-in functions that tell of the server's state, or that signal a session.

use super::{ConfinedCall, Resolved, Resolver};
use crate::sql::allow::{self, Overload, SIGNALLING_FUNCTIONS};
use crate::sql::catalog::TypeKind;
use crate::sql::parser::tree::{Call, Expr, ExprKind, TableFunction};

impl<'a> Resolver<'a> {
    /// Has the rewrite confine the call, if whichever of `overloads` the server chooses is such a function.
    pub(super) fn confine_call(&mut self, call: &Call, expr: &Expr, overloads: &[Overload<'a>]) -> bool {
        let Some(confined) = self.confinement(call, expr, overloads) else { return false };
        self.analysis.reads_sessions |= matches!(confined, ConfinedCall::Signal { .. });
        self.note_confined(confined);
        true
    }

    /// Has the rewrite leave this item of `FROM` without rows, if it is one call of such a function.
    pub(super) fn empty_function(&mut self, function: &TableFunction) -> Resolved<bool> {
        let [only] = &function.calls[..] else { return Ok(false) };
        let ExprKind::Call(call) = &only.call.kind else { return Ok(false) };
        let functions = self.named_functions(&call.name);
        if function.is_rows_from || functions.is_empty() || !functions.into_iter().all(allow::is_emptied) {
            return Ok(false);
        }
        self.check_cast_by_name(&call.name)?;
        let name = function.alias.as_ref().map_or(call.name.last(), |alias| &alias.name).to_owned();
        self.note_confined(ConfinedCall::Empty { item: only.call.span.start..function.end, name });
        Ok(true)
    }

    fn note_confined(&mut self, confined: ConfinedCall) {
        // An expression can be resolved twice, as under `GROUP BY`.
        let entry = (self.source, confined);
        if !self.analysis.confined_calls.contains(&entry) {
            self.analysis.confined_calls.push(entry);
        }
    }

    fn confinement(&self, call: &Call, expr: &Expr, overloads: &[Overload<'a>]) -> Option<ConfinedCall> {
        let catalog = self.context.catalog;
        let functions = overloads.iter().map(|overload| catalog.functions.get(overload.function));
        let functions = functions.collect::<Option<Vec<_>>>()?;
        let returns = functions.first()?.returns;
        if call.irregular || call.sorts || call.has_window || !functions.iter().all(|function| function.is_built_in()) {
            return None;
        }
        if SIGNALLING_FUNCTIONS.contains(&call.name.last()) {
            return Some(ConfinedCall::Signal { process: expr.args.first()?.span.clone() });
        }
        let is_scalar = catalog.types.get(returns)?.kind != TypeKind::Pseudo;
        let are_blanked = functions.iter().all(|function| allow::is_blanked(function) && function.returns == returns);
        (is_scalar && are_blanked).then(|| ConfinedCall::Blank { call: expr.span.clone(), returns })
    }
}
