//! Function calls: which may be made, and which cannot fail.

use super::facts::{Facts, Stability};
use super::types::Type;
use super::{Resolved, Resolver};
use crate::sql::catalog::{Catalog, Function, Object, Oid, Volatility};
use crate::sql::read::tree::{Call, Expr, Kind, Name};
use crate::sql::read::{Setting, Value};
use crate::sql::{Refusal, allow};

/// The planner can answer these by sorting their argument at the scan.
const SORTING_AGGREGATES: &[&str] = &["min", "max", "bool_and", "bool_or", "every"];
const CALENDAR_FIELDS: &[&str] = &["year", "isoyear", "quarter", "month", "week", "day", "dow", "isodow", "doy"];
const CLOCK_FIELDS: &[&str] = &["hour", "minute"];

impl<'a> Resolver<'a> {
    pub(super) fn call(&mut self, call: &Call, expr: &Expr, args: &[Facts]) -> Resolved<Facts> {
        let (own, attached) = args.split_at(call.arity.min(args.len()));
        let candidates = self.candidates(call, own);
        for function in &candidates {
            if function.is_built_in() && function.name == "set_config" {
                self.check_set_config(call, expr)?;
            } else {
                self.check_candidate(function, &call.name)?;
            }
        }
        if candidates.is_empty() {
            // It is an error, unless an argument has another type than it seems to.
            let mut namesakes =
                self.named_functions(&call.name).into_iter().filter(|function| takes(function, own.len()));
            namesakes.try_for_each(|function| self.check_candidate(function, &call.name))?;
        }
        self.check_cast_by_name(&call.name)?;
        self.analysis.has_unknown_names |= candidates.is_empty();
        let is_built_in = !candidates.is_empty() && candidates.iter().all(|function| function.is_built_in());
        let known = if is_built_in && !call.irregular { self.known_call(call, expr, own) } else { None };
        let mut facts = match known {
            Some(ty) if !call.sorts && !call.has_window => Facts::safe(ty, args),
            Some(ty) => Facts::fallible(ty, args),
            None => Facts::fallible(self.result_type(&candidates, own), args),
        };
        if candidates.is_empty() || candidates.iter().any(|function| function.volatility == Volatility::Volatile) {
            facts.stability = Stability::Volatile;
            self.volatile_calls += 1;
        }
        if call.has_window || call.sorts || SORTING_AGGREGATES.contains(&call.name.last()) {
            let keys = if call.has_window { attached } else { args };
            keys.iter().for_each(|key| self.note_key(key));
        }
        if call.has_window || candidates.iter().any(|function| function.is_aggregate) {
            // An aggregate over outer columns alone belongs to the outer query.
            let is_local =
                facts.reads.is_empty() || facts.reads.iter().any(|&item| self.items[item].level == self.depth());
            facts.is_fixed_in_place = true;
            facts.is_aggregated = call.has_window || is_local;
            facts.is_exposed &= !(call.has_window || is_local && self.is_aggregate(expr));
            facts.can_fail |= !is_local;
            self.analysis.early_failures += usize::from(!is_local);
        }
        Ok(facts)
    }

    /// The result of something about which nothing is known.
    pub(super) fn unknown_result(args: &[Facts]) -> Facts {
        Facts { stability: Stability::Volatile, ..Facts::fallible(Type::Other, args) }
    }

    /// Whether this is surely a call of an aggregate, not over a window.
    pub(super) fn is_aggregate(&self, expr: &Expr) -> bool {
        let Kind::Call(call) = &expr.kind else { return false };
        let mut functions = self.named_functions(&call.name).into_iter().peekable();
        !call.has_window && functions.peek().is_some() && functions.all(|function| function.is_aggregate)
    }

    /// Whether an aggregate lies within, outside any subquery.
    pub(super) fn is_aggregate_of(&self, expr: &Expr) -> bool {
        let mut pending = vec![expr];
        while let Some(next) = pending.pop() {
            if self.is_aggregate(next) {
                return true;
            }
            pending.extend(&next.args);
        }
        false
    }

    pub(super) fn is_computed_call(&self, expr: &Expr) -> bool {
        self.is_aggregate(expr) || matches!(&expr.kind, Kind::Call(call) if call.has_window)
    }

    /// `(x).name` and `t.name` call `name(x)` if there is no such field.
    pub(super) fn check_field(&mut self, name: &Name, argument: Type) -> Resolved<()> {
        for function in self.named_functions(name) {
            if takes(function, 1) && (function.is_variadic || self.could_take(&function.arguments, &[&argument])) {
                self.check_candidate(function, name)?;
            }
        }
        self.check_cast_by_name(name)
    }

    /// Whether `t.name` could be a call or a cast.
    pub(super) fn may_be_call(&self, name: &str) -> bool {
        let catalog = self.context.catalog;
        catalog.functions.named(name).any(|function| takes(function, 1)) || catalog.types.named(name).next().is_some()
    }

    /// The columns of a function in `FROM`, if they are known, and whether it can fail.
    pub(super) fn function_columns(
        &self,
        call: &Call,
        args: &[Facts],
        alias: &str,
    ) -> (Option<Vec<(String, Type)>>, bool) {
        let catalog = self.context.catalog;
        let candidates = self.candidates(call, args);
        let types: Vec<_> = args.iter().map(|arg| &arg.ty).collect();
        let is_built_in = !call.irregular && candidates.iter().all(|function| function.is_built_in());
        let single = |ty: Type| Some(vec![(alias.to_owned(), ty)]);
        match (call.name.last(), &types[..], &candidates[..]) {
            ("generate_series", [Type::Int(start), Type::Int(end)], _) if is_built_in => {
                (single(Type::Int(*start.max(end))), false)
            }
            ("generate_series", [start, _, Type::Interval], _) if is_built_in && start.is_moment() => {
                // Which of the two timestamp types it is matters only to conversions, and those count as fallible.
                (single(Type::TimestampTz), true)
            }
            ("unnest", [Type::Array(element)], _) if is_built_in => (single((**element).clone()), false),
            (_, _, [function]) if names_its_columns(catalog, function) => {
                let ty = |oid| Type::of(catalog, oid).without_collation();
                (Some(function.outputs.iter().map(|(name, oid)| (name.clone(), ty(*oid))).collect()), true)
            }
            _ => (None, true),
        }
    }

    fn named_functions(&self, name: &Name) -> Vec<&'a Object<Function>> {
        let schemas = self.schemas(name);
        self.context
            .catalog
            .functions
            .named(name.last())
            .filter(|function| schemas.contains(&function.schema.as_str()))
            .collect()
    }

    /// Every function that the call could resolve to.
    fn candidates(&self, call: &Call, args: &[Facts]) -> Vec<&'a Object<Function>> {
        let types: Vec<_> = args.iter().map(|arg| &arg.ty).collect();
        let mut functions = self.named_functions(&call.name);
        // `WITHIN GROUP` adds arguments, and names and `VARIADIC` move them.
        if !call.sorts && !call.irregular {
            functions.retain(|function| {
                takes(function, args.len()) && (function.is_variadic || self.could_take(&function.arguments, &types))
            });
        }
        functions
    }

    /// False only if some argument surely cannot be converted to the type declared for it.
    pub(super) fn could_take(&self, declared: &[Oid], given: &[&Type]) -> bool {
        declared.iter().zip(given).all(|(&oid, given)| {
            let Some(entry) = self.context.catalog.base_type(oid) else { return true };
            match given {
                Type::Record => {
                    entry.takes_rows
                        || (entry.is_implicit_target && !entry.is_built_in())
                        || !self.context.catalog.type_functions.is_empty()
                }
                Type::Ordered(given) if *given == entry.oid => true,
                scalar if scalar.is_scalar() => entry.is_built_in() || entry.is_implicit_target,
                _ => true,
            }
        })
    }

    fn check_candidate(&self, function: &Object<Function>, name: &Name) -> Resolved<()> {
        allow::check_function(function, None, self.context.policy)
            .map_err(|refusal| refusal.at(self.position(name.span.start)))
    }

    /// `name(x)` is a cast if `name` is a type.
    fn check_cast_by_name(&self, name: &Name) -> Resolved<()> {
        let (catalog, schemas) = (self.context.catalog, self.schemas(name));
        let mut types = catalog.types.named(name.last()).filter(|entry| schemas.contains(&entry.schema.as_str()));
        types.try_for_each(|entry| allow::check_type(entry.oid, catalog, self.context.policy))
    }

    fn check_set_config(&mut self, call: &Call, expr: &Expr) -> Resolved<()> {
        self.analysis.changes_settings = true;
        let texts: Vec<_> = expr.args.iter().map(|arg| self.literal(arg)).collect();
        let name = match texts.first().cloned().flatten() {
            Some(name) if !call.irregular => name.to_ascii_lowercase(),
            _ => self.pg_dump_setting().ok_or_else(|| {
                Refusal::unsupported("set_config with a computed name", "Write the setting's name as a constant.")
            })?,
        };
        let value = texts.get(1).cloned().flatten().map_or(Value::Computed, Value::Text);
        allow::check_setting(&Setting { name, value }, self.context.policy, self.context.processor)
    }

    /// pg_dump sets one setting only where it exists, by way of `pg_settings`.
    fn pg_dump_setting(&mut self) -> Option<String> {
        const SETTING: &str = "restrict_nonsystem_relation_kind";
        let text = self.text().clone();
        let tokens: Vec<_> = text.all().take(20).map(|token| text.token(token)).collect();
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
        self.analysis.inspected.push(14);
        let reads_catalog = self.analysis.scans.iter().all(|scan| scan.relation.is_built_in());
        text.string(14).filter(|name| name == SETTING && reads_catalog && self.source == 0)
    }

    /// The result's type, for a built-in function that cannot fail on these arguments.
    fn known_call(&mut self, call: &Call, expr: &Expr, args: &[Facts]) -> Option<Type> {
        let types: Vec<_> = args.iter().map(|arg| &arg.ty).collect();
        let mut text = |types: &[&Type]| self.unify(types.iter().copied()).filter(|ty| matches!(ty, Type::Text(_)));
        match (call.name.last(), &types[..]) {
            ("count", _) | ("row_number" | "rank" | "dense_rank", []) => Some(Type::Int(8)),
            ("min" | "max", [ty]) if ty.is_scalar() => Some((*ty).clone()),
            ("bool_and" | "bool_or" | "every", [Type::Bool]) => Some(Type::Bool),
            ("sum", [Type::Int(2 | 4)]) => Some(Type::Int(8)),
            ("sum", [number]) => Type::safe_numeric(number.digits().map(|digits| digits + 19)),
            ("avg", [number]) => Type::safe_numeric(number.digits().map(|digits| 2 * digits + 60)),
            ("array_agg", [ty]) if ty.is_scalar() => Some((*ty).clone().array()),
            ("abs" | "round" | "trunc" | "ceil" | "floor", [Type::Numeric(digits)]) => {
                Type::safe_numeric(digits.map(|digits| digits + 1))
            }
            ("now" | "statement_timestamp" | "transaction_timestamp", []) => Some(Type::TimestampTz),
            ("lower" | "upper" | "initcap" | "reverse" | "btrim" | "ltrim" | "rtrim" | "replace" | "string_agg", _) => {
                text(&types)
            }
            ("length" | "char_length" | "character_length" | "octet_length", [_]) | ("strpos" | "position", [_, _]) => {
                text(&types).map(|_| Type::Int(4))
            }
            ("starts_with", [_, _]) => text(&types).map(|_| Type::Bool),
            ("left" | "right" | "substr" | "substring", [string, Type::Int(_)]) => text(&[string]),
            ("substr" | "substring", [string, Type::Int(_), Type::Int(_)]) => {
                // A literal is never negative.
                text(&[string]).filter(|_| expr.args.iter().skip(1).all(|bound| matches!(bound.kind, Kind::Literal(_))))
            }
            ("cardinality", [Type::Array(_)]) => Some(Type::Int(4)),
            ("extract", [_, moment @ (Type::Date | Type::Timestamp)]) => {
                let field = self.literal(expr.args.first()?)?.to_ascii_lowercase();
                let is_known = CALENDAR_FIELDS.contains(&&*field)
                    || (**moment == Type::Timestamp && CLOCK_FIELDS.contains(&&*field));
                is_known.then_some(Type::Numeric(Some(20)))
            }
            _ => None,
        }
    }

    /// The type that all candidates return.
    fn result_type(&self, candidates: &[&Object<Function>], args: &[Facts]) -> Type {
        let catalog = self.context.catalog;
        let mut types = candidates.iter().map(|function| Type::of(catalog, function.returns));
        let Some(first) = types.next() else { return Type::Other };
        let shared = match (candidates[0].name.as_str(), args) {
            _ if types.all(|other| other == first) => first,
            ("date_trunc", [_, moment])
                if moment.ty.is_moment() && candidates.iter().all(|function| function.is_built_in()) =>
            {
                if moment.ty == Type::Timestamp { Type::Timestamp } else { Type::TimestampTz }
            }
            _ => Type::Other,
        };
        // Text takes its collation from the arguments.
        let has_collation =
            args.iter().any(|arg| matches!(arg.ty, Type::Text(1..) | Type::Array(_) | Type::NotBool | Type::Other));
        if has_collation { shared.without_collation() } else { shared }
    }
}

/// A lone output that is a row is spread into its fields.
fn names_its_columns(catalog: &Catalog, function: &Function) -> bool {
    match &function.outputs[..] {
        [] => false,
        [(name, oid)] => !name.is_empty() && catalog.base_type(*oid).is_some_and(|entry| !entry.takes_rows),
        outputs => outputs.iter().all(|(name, _)| !name.is_empty()),
    }
}

fn takes(function: &Function, arguments: usize) -> bool {
    let declared = function.arguments.len();
    arguments + function.defaults >= declared && (arguments <= declared || function.is_variadic)
}
