//! Function calls: which may be made, and where they are evaluated.

use super::expr_info::{ExprInfo, operands};
use super::overloads::{QualifierPosition, Resolution};
use super::{Resolved, Resolver};
use crate::sql::allow::{self, Overload};
use crate::sql::catalog::{Catalog, Function, Object, Oid, TypeKind, Volatility};
use crate::sql::closed_list::CALL;
use crate::sql::parser::tree::{Call, Expr, ExprKind, Name};
use crate::sql::parser::{Setting, TokenIndex, Value};
use crate::sql::{OWNER_SETTING, PURPOSE_SETTING, Refusal};

/// The planner can answer these by sorting their argument at the scan.
const SORTING_AGGREGATES: &[&str] = &["min", "max", "bool_and", "bool_or", "every"];

/// What kinds of function have been called so far.
#[derive(Default)]
pub struct Calls {
    /// A subquery is volatile if this grows while it is resolved.
    pub volatile: usize,
    /// One is neither built in nor an extension's. The planner may put its body in its place.
    pub has_user_function: bool,
}

impl<'a> Resolver<'a> {
    pub(super) fn call(&mut self, call: &Call, expr: &Expr, args: &[ExprInfo]) -> Resolved<ExprInfo> {
        let (own, attached) = args.split_at(call.arity.min(args.len()));
        let resolution = self.resolve_function(call, expr, own)?;
        let operand = if resolution.has_unlisted || call.irregular || call.sorts || call.has_window {
            CALL
        } else {
            self.closed_list().call(call.name.last(), &operands(args), || self.literal(expr.args.first()?))
        };
        let mut info = ExprInfo::of(operand, args);
        info.is_unrepeatable |= resolution.is_qualified;
        if resolution.functions.is_empty() || resolution.is_volatile() {
            info.is_volatile = true;
            self.calls.volatile += 1;
        }
        if call.has_window || call.sorts || SORTING_AGGREGATES.contains(&call.name.last()) {
            let keys = if call.has_window { attached } else { args };
            keys.iter().for_each(|key| self.note_key(key));
        }
        let may_aggregate = resolution.functions.iter().any(|function| function.is_aggregate);
        if call.has_window || may_aggregate || self.is_json_aggregate(call) {
            // An aggregate over outer columns alone belongs to the outer query.
            let is_local = info.reads.is_empty()
                || info.reads.iter().any(|&item| self.scope.items[item].level == self.scope.depth());
            info.is_unrepeatable = true;
            info.is_aggregated = call.has_window || is_local;
            info.has_unaggregated_column &= !(call.has_window || is_local && self.is_aggregate(expr));
            self.analysis.early_failures += usize::from(!is_local);
        }
        Ok(info)
    }

    /// The result of `(x).name` or `t.name`, which may be a call of any function.
    pub(super) fn disguised_call(args: &[ExprInfo]) -> ExprInfo {
        ExprInfo { is_volatile: true, ..ExprInfo::of(CALL, args) }
    }

    /// Whether this is surely a call of an aggregate, not over a window.
    pub(super) fn is_aggregate(&self, expr: &Expr) -> bool {
        let ExprKind::Call(call) = &expr.kind else { return false };
        let mut functions = self.named_functions(&call.name).into_iter().peekable();
        let are_aggregates = functions.peek().is_some() && functions.all(|function| function.is_aggregate);
        !call.has_window && (are_aggregates || self.is_json_aggregate(call))
    }

    /// These two are syntax, which came with `json_agg_strict`. On an older server they are ordinary names.
    fn is_json_aggregate(&self, call: &Call) -> bool {
        call.name.parts.len() == 1
            && self.text().is_any(call.name.span.start, &["json_arrayagg", "json_objectagg"])
            && self.context.catalog.functions.named("json_agg_strict").any(Object::is_built_in)
    }

    pub(super) fn may_be_inlined(&self, expr: &Expr) -> bool {
        let ExprKind::Call(call) = &expr.kind else { return false };
        self.named_functions(&call.name).iter().any(|function| function.volatility != Volatility::Volatile)
    }

    /// `(x).name` and `t.name` call `name(x)` if there is no such field.
    pub(super) fn check_field(&mut self, name: &Name, argument: Option<Oid>) -> Resolved<()> {
        let candidates = allow::candidates(&self.overloads(name, Some(1)), &[argument], self.context.catalog);
        match candidates.iter().find_map(|overload| self.refusal_of(overload)) {
            Some(refusal) => Err(refusal.at(self.position(name.span.start))),
            None => self.check_cast_by_name(name),
        }
    }

    /// Whether `t.name` could be a call or a cast.
    pub(super) fn may_be_call(&self, name: &str) -> bool {
        let catalog = self.context.catalog;
        catalog.functions.named(name).any(|function| Overload::of_function(function, Some(1)).is_some())
            || catalog.types.named(name).next().is_some()
    }

    /// The names of the columns of a function in `FROM`, if all functions of its name agree on them.
    pub(super) fn function_columns(&self, call: &Call, alias: &str) -> Option<Vec<String>> {
        let functions = self.named_functions(&call.name);
        let mut names = functions.iter().map(|function| column_names(self.context.catalog, function, alias));
        let first = names.next()??;
        let is_cast = self.context.catalog.types.named(call.name.last()).next().is_some();
        (!is_cast && names.all(|other| other.as_ref() == Some(&first))).then_some(first)
    }

    fn resolve_function(&mut self, call: &Call, expr: &Expr, args: &[ExprInfo]) -> Resolved<Resolution<'a>> {
        let catalog = self.context.catalog;
        self.check_cast_by_name(&call.name)?;
        // `WITHIN GROUP` adds arguments, and names and `VARIADIC` move them.
        let overloads = self.overloads(&call.name, (!call.sorts && !call.irregular).then_some(args.len()));
        if call.name.last() == "set_config" && overloads.iter().all(|overload| overload.is_listed) {
            // It is judged by the setting, and then counts as a function of which nothing is known.
            return self
                .check_set_config(call, expr)
                .map(|()| Resolution { has_unlisted: true, ..Resolution::default() });
        }
        if self.confine_call(call, expr, &overloads) {
            return Ok(Resolution { has_unlisted: true, ..Resolution::default() });
        }
        let types: Vec<_> = args.iter().map(|arg| arg.operand.declared_type()).collect();
        let qualifier_position = (call.name.parts.len() == 1)
            .then(|| QualifierPosition { token: call.name.span.start, brackets: Vec::new() });
        self.resolve_overloads(
            &call.name,
            &overloads,
            allow::candidates(&overloads, &types, catalog),
            qualifier_position,
        )
    }

    fn overloads(&self, name: &Name, arity: Option<usize>) -> Vec<Overload<'a>> {
        self.named_functions(name).into_iter().filter_map(|function| Overload::of_function(function, arity)).collect()
    }

    pub(super) fn named_functions(&self, name: &Name) -> Vec<&'a Object<Function>> {
        let functions = &self.context.catalog.functions;
        let schemas = self.schemas(name);
        functions.named(name.last()).filter(|function| schemas.contains(&function.schema.as_str())).collect()
    }

    /// `name(x)` is a cast if `name` is a type.
    pub(super) fn check_cast_by_name(&self, name: &Name) -> Resolved<()> {
        let catalog = self.context.catalog;
        let schemas = self.schemas(name);
        let mut types = catalog.types.named(name.last()).filter(|entry| schemas.contains(&entry.schema.as_str()));
        types.try_for_each(|entry| allow::check_type(entry.oid, catalog, self.context.policy))
    }

    fn check_set_config(&mut self, call: &Call, expr: &Expr) -> Resolved<()> {
        self.analysis.changes_settings = true;
        // A view's definition casts each string to text. A client's cast could change it.
        let is_view = !self.source.is_client();
        let texts: Vec<_> =
            expr.args.iter().map(|arg| if is_view { self.literal(arg) } else { self.bare_literal(arg) }).collect();
        let name = match texts.first().cloned().flatten() {
            Some(name) if !call.irregular => name.to_ascii_lowercase(),
            _ => self.pg_dump_setting().ok_or_else(|| {
                Refusal::unsupported("set_config with a computed name", "Write the setting's name as a constant.")
            })?,
        };
        self.analysis.changes_purpose |= [PURPOSE_SETTING, OWNER_SETTING].contains(&name.as_str());
        let value = texts.get(1).cloned().flatten().map_or(Value::Computed, Value::Text);
        let is_true = |arg: &Expr| arg.span == arg.span.start.span() && self.text().is(arg.span.start, "true");
        let is_local = expr.args.get(2).is_some_and(is_true);
        let setting = Setting { name, value, is_local };
        allow::check_pooling(&setting, self.context.processor)?;
        allow::check_setting(&setting, self.context.policy, self.context.processor)
    }

    /// pg_dump sets one setting only where it exists, by way of `pg_settings`.
    fn pg_dump_setting(&mut self) -> Option<String> {
        const SETTING: &str = "restrict_nonsystem_relation_kind";
        let text = self.text().clone();
        let tokens: Vec<_> = text.indexes().take(20).map(|token| text.token(token)).collect();
        let [
            "SELECT",
            "set_config",
            "(",
            "name",
            ",",
            _,
            ",",
            "false",
            ")",
            "FROM",
            "pg_settings",
            "WHERE",
            "name",
            "=",
            _,
        ] = tokens[..]
        else {
            return None;
        };
        let [value, name] = [5, 14].map(|index| TokenIndex::FIRST + index);
        self.analysis.significant_literals.push(name);
        self.analysis.pg_dump_view_restriction = Some(value).filter(|_| self.context.wall().is_present());
        let reads_catalog = self.analysis.scans.iter().all(|scan| scan.relation.is_built_in());
        text.string(name).filter(|name| name == SETTING && reads_catalog && self.source.is_client())
    }
}

/// `None` if a row may be spread into its fields.
fn column_names(catalog: &Catalog, function: &Function, alias: &str) -> Option<Vec<String>> {
    let is_scalar =
        |oid| catalog.base_type(oid).is_some_and(|entry| !matches!(entry.kind, TypeKind::Composite | TypeKind::Pseudo));
    match &function.outputs[..] {
        [] => is_scalar(function.returns).then(|| vec![alias.to_owned()]),
        [(_, oid)] if !is_scalar(*oid) => None,
        outputs => outputs.iter().map(|(name, _)| Some(name.clone()).filter(|name| !name.is_empty())).collect(),
    }
}
