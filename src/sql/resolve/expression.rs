//! The facts of an expression, from those of its parts.

use super::facts::{Facts, Stability};
use super::query::Role;
use super::types::Type;
use super::{Place, Resolved, Resolver};
use crate::sql::read::tree::{Expr, Kind, Name, Query, Sublink, TypeName};
use crate::sql::read::{TokenKind, deeper};

impl Resolver<'_> {
    pub(super) fn expression(&mut self, expr: &Expr) -> Resolved<Facts> {
        let first_loose = self.loose_columns.len();
        let args =
            if matches!(expr.kind, Kind::Row) { self.fields(&expr.args)? } else { self.expressions(&expr.args)? };
        if self.is_aggregate(expr) || matches!(&expr.kind, Kind::Construct(word) if word == "grouping") {
            self.loose_columns.truncate(first_loose);
        }
        self.combine(expr, &args)
    }

    pub(super) fn expressions(&mut self, exprs: &[Expr]) -> Resolved<Vec<Facts>> {
        deeper(|| exprs.iter().map(|expr| self.expression(expr)).collect())
    }

    /// In a row constructor, `t.*` is a list of columns rather than one value.
    fn fields(&mut self, exprs: &[Expr]) -> Resolved<Vec<Facts>> {
        let field = |expr: &Expr| match &expr.kind {
            Kind::Star(name) => self.check_size().map(|()| self.any_of(name)),
            _ => self.expression(expr),
        };
        deeper(|| exprs.iter().map(field).collect())
    }

    fn any_of(&mut self, table: &Name) -> Facts {
        Facts { is_fixed_in_place: true, ..self.star(table).any() }
    }

    pub(super) fn combine(&mut self, expr: &Expr, args: &[Facts]) -> Resolved<Facts> {
        self.check_size()?;
        let constant = |ty| Facts::value(ty, Stability::Constant);
        let at = expr.span.start;
        Ok(match &expr.kind {
            Kind::Literal(token) => constant(match self.text().kind(*token) {
                Some(TokenKind::Number) => Type::of_number(self.text().token(*token)),
                Some(TokenKind::BitString) => Type::Other,
                _ => Type::Literal,
            }),
            Kind::Null => constant(Type::Null),
            Kind::Boolean => constant(Type::Bool),
            Kind::Parameter(number) => Facts::value(self.parameter_type(*number, at), Stability::Bound),
            Kind::Column(name) => self.column(name)?,
            Kind::Star(name) => {
                self.note_starred_row(name);
                self.any_of(name)
            }
            Kind::Keyword(word) => Facts::safe(keyword_type(word), args),
            Kind::And | Kind::Or | Kind::Not => {
                args.iter().for_each(|arg| self.assume(&arg.ty, &Type::Bool));
                Facts::safe(Type::Bool, args)
            }
            Kind::Test => {
                args.iter().for_each(|arg| self.assume(&arg.ty, &Type::Null));
                Facts::safe(Type::Bool, args)
            }
            Kind::Operator(name) => self.operator(name, expr, args)?,
            Kind::Compare(symbols) => self.comparisons(symbols, args, at)?,
            Kind::Quantified(name) => self.quantified(name, args)?,
            Kind::Subquery(sublink, query) => self.subquery(sublink, query, expr, args)?,
            Kind::Cast(target) => self.cast(target, args)?,
            Kind::Collate => Facts::safe(Type::Other, args),
            Kind::Case { has_operand } => self.case(*has_operand, args, at)?,
            Kind::Row => Facts::safe(Type::Row(args.iter().map(|arg| arg.ty.clone()).collect()), args),
            Kind::Array => {
                let element = self.unify(args.iter().map(|arg| &arg.ty)).filter(Type::is_scalar);
                Facts::safe_if(element.map(Type::array), args)
            }
            Kind::Subscript { slices } => subscript(*slices, args),
            Kind::Field(name) => {
                if let (Some(name), [row]) = (name, args) {
                    self.check_field(name, row.ty.clone())?;
                }
                // It may be a call in disguise.
                Facts { stability: Stability::Volatile, ..Facts::fallible(Type::Other, args) }
            }
            Kind::Construct(word) => self.construct(word, args, at)?,
            Kind::GroupingSets => Facts::fallible(Type::Other, args),
            Kind::Call(call) => self.call(call, expr, args)?,
        })
    }

    /// The value of a literal, noting that the plan now depends on it.
    pub(super) fn literal(&mut self, expr: &Expr) -> Option<String> {
        let token = match (&expr.kind, &expr.args[..]) {
            (Kind::Literal(token), _) => *token,
            // How a view's definition spells a string.
            (Kind::Cast(target), [Expr { kind: Kind::Literal(token), .. }])
                if self.source > 0 && target.name.parts == ["text"] =>
            {
                *token
            }
            _ => return None,
        };
        if self.source == 0 {
            self.analysis.inspected.push(token);
        }
        match self.text().kind(token)? {
            TokenKind::String => self.text().string(token),
            _ => Some(self.text().name(token).into()),
        }
    }

    pub(super) fn integer(&mut self, expr: &Expr) -> Option<usize> {
        let Kind::Literal(token) = expr.kind else { return None };
        // Another spelling, such as 0x1, still counts as a number, though not as a known one.
        let is_number = self.text().kind(token) == Some(TokenKind::Number);
        self.literal(expr).filter(|_| is_number).map(|digits| digits.parse().unwrap_or(usize::MAX))
    }

    fn parameter_type(&self, number: usize, at: usize) -> Type {
        const UNKNOWN: u32 = 705;
        match number.checked_sub(1).and_then(|index| self.parameter_types.get(index)) {
            None | Some(&(0 | UNKNOWN)) => Type::Parameter(number, at),
            Some(&oid) => Type::of(self.context.catalog, oid),
        }
    }

    fn subquery(&mut self, sublink: &Sublink, query: &Query, expr: &Expr, args: &[Facts]) -> Resolved<Facts> {
        let inside = Place { floor: self.levels.len(), in_exists: matches!(sublink, Sublink::Exists), ..self.place };
        let (outside, volatile_calls) = (std::mem::replace(&mut self.place, inside), self.volatile_calls);
        let shape = self.query(query, Role::Inner);
        self.place = outside;
        let shape = shape?;
        if !matches!(sublink, Sublink::Exists) {
            self.ask(&shape.columns);
        }
        let mut types: Vec<_> = shape.columns.facts().map(|facts| facts.ty.as_column()).collect();
        let ty = if types.len() > 1 { Type::Row(types) } else { types.pop().unwrap_or(Type::Other) };
        let result = Facts {
            can_fail: shape.can_fail,
            is_exposed: !shape.outer_reads.is_empty(),
            reads: shape.outer_reads,
            is_fixed_in_place: true,
            ..Facts::value(
                ty,
                if self.volatile_calls > volatile_calls { Stability::Volatile } else { Stability::Bound },
            )
        };
        Ok(match (sublink, args) {
            (Sublink::Compare(operator), [left]) => {
                self.note_join(operator, expr, left, &result);
                self.binary(operator, &[left.clone(), result], None)?
            }
            (Sublink::Exists, _) => Facts { ty: Type::Bool, ..result },
            (Sublink::Scalar, _) => Facts { can_fail: result.can_fail || !shape.is_single_row, ..result },
            _ => Facts::safe_if(Some(result.ty.clone()).filter(Type::is_scalar).map(Type::array), [&result]),
        })
    }

    fn cast(&mut self, target: &TypeName, args: &[Facts]) -> Resolved<Facts> {
        let catalog = self.context.catalog;
        let entry = self.type_named(target)?.and_then(|oid| catalog.types.get(oid));
        let (Some(entry), [value]) = (entry, args) else { return Ok(Facts::fallible(Type::Other, args)) };
        let ty = Type::of(catalog, entry.oid);
        self.assume(&value.ty, &ty);
        let element = entry.element.and_then(|element| catalog.types.get(element));
        if element.unwrap_or(entry).base.is_some() || ty == Type::Other {
            return Ok(Facts::fallible(if entry.base.is_some() { Type::Other } else { ty }, args));
        }
        let is_plain = !target.has_modifier && target.name.last() != "bit";
        Ok(match (&value.ty, &ty) {
            (Type::Literal | Type::Null, _) => Facts::folded(ty, args),
            (Type::Parameter(..), _) if is_plain => Facts::safe(ty, args),
            (Type::Text(collation), Type::Text(0)) => Facts::safe(Type::Text(*collation), args),
            // A type of the operator's can have a cast of its own.
            (Type::Ordered(oid), Type::Text(_)) if catalog.types.get(*oid).is_some_and(|from| !from.is_built_in()) => {
                Facts::fallible(ty, args)
            }
            (Type::TimestampTz, Type::Text(_)) => Facts::fallible(ty, args),
            (from, Type::Text(_)) if from.is_scalar() => Facts::safe(ty, args),
            (from, to) if value.stability == Stability::Constant && from.is_number() && to.is_number() => {
                Facts::folded(
                    if is_plain && *to == Type::Numeric(None) { Type::Numeric(from.digits()) } else { ty },
                    args,
                )
            }
            (Type::Int(from), Type::Int(to)) if from <= to => Facts::safe(ty, args),
            (Type::Int(_) | Type::Numeric(_), Type::Numeric(_)) if is_plain => {
                Facts::safe(Type::Numeric(value.ty.digits()), args)
            }
            (from, Type::Float) if from.fits_float() && (*from != Type::Float || entry.name == "float8") => {
                Facts::safe(ty, args)
            }
            (Type::Timestamp, Type::Date) => Facts::safe(ty, args),
            (from, to) if is_plain && from == to && from.is_scalar() && *to != Type::Float => Facts::safe(ty, args),
            (Type::Array(from), Type::Array(to)) if is_plain && **to == Type::Text(0) && from == to => {
                Facts::safe(ty, args)
            }
            _ => Facts::fallible(
                if matches!(value.ty, Type::Other | Type::NotBool | Type::Array(_)) {
                    ty.without_collation()
                } else {
                    ty
                },
                args,
            ),
        })
    }

    fn case(&mut self, has_operand: bool, args: &[Facts], at: usize) -> Resolved<Facts> {
        let (operand, arms) = args.split_at(usize::from(has_operand).min(args.len()));
        let mut is_safe = true;
        let mut results = Vec::new();
        for arm in arms.chunks(2) {
            match (operand, arm) {
                ([operand], [value, _]) => {
                    // An untyped operand becomes text before it is compared.
                    let operand = Facts { ty: operand.ty.as_column(), ..operand.clone() };
                    is_safe &= !self.operator_symbol("=", &[operand, value.clone()], at)?.can_fail;
                }
                (_, [condition, _]) => self.assume(&condition.ty, &Type::Bool),
                _ => {}
            }
            results.extend(arm.last().map(|result| &result.ty));
        }
        let facts = Facts::safe_if(self.unify(results.into_iter()), args);
        Ok(Facts { can_fail: facts.can_fail || !is_safe, ..facts })
    }

    fn construct(&mut self, word: &str, args: &[Facts], at: usize) -> Resolved<Facts> {
        Ok(match word {
            "grouping" => Facts { is_aggregated: true, ..Facts::safe(Type::Int(4), args) },
            "nullif" => {
                let equality = self.operator_symbol("=", args, at)?;
                let ty = Type::common_of(args.iter().map(|arg| &arg.ty)).filter(Type::is_scalar);
                // The result has the first argument's type or the common one; either way it fits the common one.
                let ty = ty.filter(|ty| args.first().is_some_and(|first| first.ty.is_like(ty)));
                Facts { ty: ty.unwrap_or(Type::Other), ..equality }
            }
            _ => Facts::safe_if(self.unify(args.iter().map(|arg| &arg.ty)), args),
        })
    }
}

fn keyword_type(word: &str) -> Type {
    match word {
        "current_date" => Type::Date,
        "current_timestamp" => Type::TimestampTz,
        "localtimestamp" => Type::Timestamp,
        _ => Type::Other,
    }
}

fn subscript(slices: bool, args: &[Facts]) -> Facts {
    let fits = |index: &Facts| matches!(index.ty, Type::Int(2 | 4));
    match args {
        [Facts { ty: Type::Array(element), .. }, indexes @ ..]
            if !slices && indexes.len() == 1 && indexes.iter().all(fits) =>
        {
            Facts::safe((**element).clone(), args)
        }
        _ => Facts::fallible(Type::Other, args),
    }
}
