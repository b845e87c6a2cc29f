//! Operators: which may be used, and which cannot fail.

use super::facts::Facts;
use super::types::Type;
use super::{Resolved, Resolver};
use crate::sql::allow;
use crate::sql::catalog::Oid;
use crate::sql::read::tree::{Expr, Name};

const COMPARISONS: &[&str] = &["=", "<>", "<", "<=", ">", ">="];
const TSVECTOR: Oid = 3614;
const TSQUERY: Oid = 3615;

impl Resolver<'_> {
    pub(super) fn operator(&mut self, name: &Name, expr: &Expr, args: &[Facts]) -> Resolved<Facts> {
        if let [left, right] = args {
            let sides = [left, right].map(|side| self.joinable(side).collect::<Vec<_>>());
            if sides.iter().all(|side| !side.is_empty()) && sides[0] != sides[1] {
                self.note_join(name, expr, left, right);
            }
        }
        self.binary(name, args, expr.args.get(1))
    }

    /// An operator that the syntax implies, as `USING` does `=`.
    pub(super) fn operator_symbol(&mut self, symbol: &str, args: &[Facts], at: usize) -> Resolved<Facts> {
        self.binary(&Name::bare(symbol, at..at), args, None)
    }

    /// Also serves prefix operators. `right` is the right operand, if it is written out.
    pub(super) fn binary(&mut self, name: &Name, args: &[Facts], right: Option<&Expr>) -> Resolved<Facts> {
        let types: Vec<_> = args.iter().map(|arg| &arg.ty).collect();
        let symbol = name.last();
        if !self.check_operator(name, &types)? {
            return Ok(Self::unknown_result(args));
        }
        let facts = match (symbol, &types[..]) {
            (_, [left, right]) if COMPARISONS.contains(&symbol) => Facts::test(self.can_compare(left, right), args),
            ("+" | "-", [operand]) if operand.is_number() => match operand {
                Type::Int(_) => Facts::folded((*operand).clone(), args),
                _ => Facts { stability: args[0].stability, ..Facts::safe((*operand).clone(), args) },
            },
            ("+" | "-" | "*" | "/" | "%", [left, right]) => self.arithmetic(symbol, left, right, args),
            ("~~" | "!~~" | "~~*" | "!~~*" | "~" | "!~" | "~*" | "!~*", [_, _]) => {
                let pattern = right.and_then(|right| self.literal(right));
                let is_text = matches!(self.unify(types.iter().copied()), Some(Type::Text(_)));
                Facts::test(is_text && pattern.is_some_and(|pattern| is_safe_pattern(symbol, &pattern)), args)
            }
            ("||", [_, _]) => match self.unify(types.iter().copied()) {
                Some(text @ Type::Text(_)) => Facts::safe(text, args),
                _ => Facts::fallible(Type::NotBool, args),
            },
            ("->" | "->>" | "?", [Type::Jsonb, key @ (Type::Literal | Type::Text(_) | Type::Int(_))]) => {
                let collation = if let Type::Text(collation) = key { *collation } else { 0 };
                Facts::safe(
                    if symbol == "->" {
                        Type::Jsonb
                    } else if symbol == "?" {
                        Type::Bool
                    } else {
                        Type::Text(collation)
                    },
                    args,
                )
            }
            ("@>" | "<@" | "&&", [left, right]) if left.is_like(right) || left.is_untyped() || right.is_untyped() => {
                Facts::test(matches!(self.unify(types.iter().copied()), Some(Type::Jsonb | Type::Array(_))), args)
            }
            ("->>" | "#>>", _) => Facts::fallible(Type::NotBool, args),
            ("@@", [Type::Ordered(TSVECTOR), Type::Ordered(TSQUERY)]) => Facts::safe(Type::Bool, args),
            _ => Facts::fallible(Type::Other, args),
        };
        Ok(facts)
    }

    /// `BETWEEN`, `IN` and `IS DISTINCT FROM`.
    pub(super) fn comparisons(&mut self, symbols: &[&str], args: &[Facts], at: usize) -> Resolved<Facts> {
        let Some((left, others)) = args.split_first() else { return Ok(Self::unknown_result(args)) };
        let mut is_safe = true;
        let mut previous = None;
        for other in others {
            // A long list mostly repeats one type.
            if previous.replace(&other.ty) != Some(&other.ty) {
                for symbol in symbols {
                    is_safe &= self.check_operator(&Name::bare(symbol, at..at), &[&left.ty, &other.ty])?;
                }
                is_safe &= self.can_compare(&left.ty, &other.ty);
            }
        }
        // The items of a list are converted to one type first.
        if symbols.len() == 1 && others.len() > 1 && !matches!(left.ty, Type::Row(_)) {
            is_safe &= Type::common_of(args.iter().map(|arg| &arg.ty)).is_some();
        }
        Ok(Facts::test(is_safe, args))
    }

    pub(super) fn quantified(&mut self, name: &Name, args: &[Facts]) -> Resolved<Facts> {
        let [left, array] = args else { return Ok(Self::unknown_result(args)) };
        let element = match &array.ty {
            Type::Array(element) => (**element).clone(),
            untyped if untyped.is_untyped() && left.ty.is_scalar() => Type::Literal,
            _ => Type::Other,
        };
        self.assume(&array.ty, &left.ty.clone().array());
        self.binary(name, &[left.clone(), Facts { ty: element, ..array.clone() }], None)
    }

    fn can_compare(&mut self, left: &Type, right: &Type) -> bool {
        match (left, right) {
            (Type::Row(left), Type::Row(right)) => {
                let is_flat = left.iter().chain(right).all(|field| !matches!(field, Type::Row(_)));
                is_flat
                    && left.len() == right.len()
                    && left.iter().zip(right).all(|(left, right)| self.can_compare(left, right))
            }
            // Arrays compare only if their element types are the very same, which is checked when they are parsed.
            _ => (left.is_moment() && right.is_moment()) || self.unify([left, right].into_iter()).is_some(),
        }
    }

    fn arithmetic(&mut self, symbol: &str, left: &Type, right: &Type, args: &[Facts]) -> Facts {
        let adds = matches!(symbol, "+" | "-");
        let ty = match (left, right) {
            _ if left.is_number() && (right.is_number() || right.is_untyped())
                || left.is_untyped() && right.is_number() =>
            {
                self.unify([left, right].into_iter())
            }
            (Type::Date, Type::Int(_)) if adds => Some(Type::Date),
            (Type::Date, Type::Date) if adds => Some(Type::Int(4)),
            (Type::Date | Type::Timestamp, Type::Interval) if adds => Some(Type::Timestamp),
            (Type::Timestamp, Type::Timestamp) | (Type::Interval, Type::Interval) if adds => Some(Type::Interval),
            (Type::Interval, number) | (number, Type::Interval) if number.is_number() => Some(Type::Interval),
            // These depend on the time zone, so they are not folded.
            (Type::TimestampTz, Type::Interval) if adds => return Facts::fallible(Type::TimestampTz, args),
            (left, right) if adds && left.is_moment() && right.is_moment() => {
                return Facts::fallible(Type::Interval, args);
            }
            _ => None,
        };
        let Some(ty) = ty else { return Facts::fallible(Type::NotBool, args) };
        let Type::Numeric(_) = ty else { return Facts::folded(ty, args) };
        let digits = left.digits().zip(right.digits()).map(|(left, right)| left + right + 1);
        match Type::safe_numeric(digits).filter(|_| adds || symbol == "*") {
            Some(bounded) => Facts { can_fail: args.iter().any(|arg| arg.can_fail), ..Facts::folded(bounded, args) },
            None => Facts::folded(Type::Numeric(None), args),
        }
    }

    /// Checks every operator that the name could resolve to. True if they all behave as the built-in ones do.
    fn check_operator(&mut self, name: &Name, types: &[&Type]) -> Resolved<bool> {
        if let [Type::Row(left), Type::Row(right)] = types {
            let mut is_ordinary = true;
            // Only the outer row is compared field by field.
            let whole = |field: &Type| if matches!(field, Type::Row(_)) { Type::Record } else { field.clone() };
            for (left, right) in left.iter().zip(right) {
                is_ordinary &= self.check_operator(name, &[&whole(left), &whole(right)])?;
            }
            return Ok(is_ordinary);
        }
        let (catalog, schemas) = (self.context.catalog, self.schemas(name));
        // With no built-in one to fall back on, ruling one out by its types could only turn an error into a leak.
        let has_built_in = catalog.operators.named(name.last()).any(|operator| operator.is_built_in());
        let (mut exists, mut is_ordinary) = (false, true);
        for operator in
            catalog.operators.named(name.last()).filter(|operator| schemas.contains(&operator.schema.as_str()))
        {
            exists = true;
            if operator.is_built_in()
                || operator.operands.len() != types.len()
                || (has_built_in && !self.could_take(&operator.operands, types))
            {
                continue;
            }
            let Some(function) = catalog.functions.get(operator.function) else { continue };
            allow::check_function(function, Some(&format!("operator {}", name.last())), self.context.policy)
                .map_err(|refusal| refusal.at(self.position(name.span.start)))?;
            is_ordinary &= function.in_extension && COMPARISONS.contains(&name.last());
        }
        self.analysis.has_unknown_names |= !exists;
        Ok(is_ordinary)
    }
}

fn is_safe_pattern(symbol: &str, pattern: &str) -> bool {
    // Matching recurses once for each `%`, and a deep recursion is an error.
    const LONGEST: usize = 1000;
    let is_like = symbol.contains("~~");
    let unanchored = pattern.strip_prefix('^').unwrap_or(pattern);
    let is_plain_text = || {
        unanchored.strip_suffix('$').unwrap_or(unanchored).chars().all(|c| c.is_alphanumeric() || " _-@/".contains(c))
    };
    pattern.len() <= LONGEST && if is_like { !pattern.ends_with('\\') } else { is_plain_text() }
}
