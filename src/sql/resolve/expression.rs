//! The facts of an expression, from those of its parts.

use super::facts::{Facts, operands};
use super::query::Role;
use super::{Place, Resolved, Resolver};
use crate::sql::catalog::{TypeKind, oid};
use crate::sql::read::deeper;
use crate::sql::read::tree::{Expr, Kind, Name, Query, Sublink, TypeName};
use crate::sql::unguarded::{Family, Operand};

const CONSTRUCT: &str = "it computes a value";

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
        let facts = self.facts_of(expr, args)?;
        Ok(Facts { is_held_back: self.is_held_back(expr, args, &facts), ..facts })
    }

    fn facts_of(&mut self, expr: &Expr, args: &[Facts]) -> Resolved<Facts> {
        self.check_size()?;
        let (list, at) = (self.list(), expr.span.start);
        let operand = match &expr.kind {
            Kind::Literal(token) => self.constant(*token),
            Kind::Null => Operand::Constant(oid::UNKNOWN),
            Kind::Boolean => Operand::Constant(oid::BOOL),
            Kind::Parameter(number) => self.parameter(*number),
            Kind::Keyword(word) => list.call(word, &[], || None),
            Kind::And | Kind::Or | Kind::Not | Kind::TruthTest => list.logic(&operands(args)),
            Kind::NullTest => Operand::Condition,
            Kind::Row => Operand::Row(args.iter().map(|arg| arg.operand.clone()).collect()),
            Kind::Array => list.array(&operands(args)),
            Kind::Cast(target) => self.cast(target, args)?,
            Kind::Operator(_) if args.len() == 1 && self.is_negated_number(expr) => Operand::Folded(Family::Numeric),
            Kind::Collate | Kind::Subscript | Kind::GroupingSets => Operand::Computed(CONSTRUCT, None),
            Kind::Column(name) => return self.column(name),
            Kind::Star(name) => {
                self.note_starred_row(name);
                return Ok(self.any_of(name));
            }
            Kind::Operator(name) => {
                let facts = self.operator(name, expr, args)?;
                self.note_join(name, expr, args, &facts);
                return Ok(facts);
            }
            Kind::Compare(symbols) => return self.comparisons(symbols, args, at),
            Kind::Quantified(name) => return self.quantified(name, expr, args),
            Kind::Subquery(sublink, query) => return self.subquery(sublink, query, expr, args),
            Kind::Case { has_operand } => return self.case(*has_operand, args, at),
            Kind::Field(name) => {
                if let (Some(name), [row]) = (name, args) {
                    self.check_field(name, row.operand.declared_type())?;
                }
                return Ok(Self::disguised_call(args));
            }
            Kind::Construct(word) => return self.construct(word, args, at),
            Kind::Call(call) => return self.call(call, expr, args),
        };
        Ok(Facts::of(operand, args))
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
        let columns: Vec<_> = shape.columns.facts().map(Facts::passed_on).collect();
        let operand = match (sublink, &columns[..]) {
            (Sublink::Scalar | Sublink::Array, _) => Operand::Computed("it takes a value from a subquery", None),
            _ if shape.can_fail => Operand::Computed("it has a subquery that could fail", None),
            (Sublink::Exists, _) => Operand::Condition,
            (Sublink::Compare(_), [column]) => column.clone(),
            (Sublink::Compare(_), _) => Operand::Row(columns),
        };
        let result = Facts {
            is_volatile: self.volatile_calls > volatile_calls,
            is_exposed: !shape.outer_reads.is_empty(),
            input_types: shape.columns.any().input_types,
            reads: shape.outer_reads,
            is_fixed_in_place: true,
            ..Facts::of(operand, [])
        };
        let (Sublink::Compare(operator), [left]) = (sublink, args) else { return Ok(result) };
        let sides = [left.clone(), result];
        let facts = self.operator(operator, expr, &sides)?;
        self.note_semi_join(operator, expr, &sides);
        Ok(facts)
    }

    fn cast(&mut self, target: &TypeName, args: &[Facts]) -> Resolved<Operand> {
        let entry = self.type_named(target)?.and_then(|oid| self.context.catalog.types.get(oid));
        // A row constructor stays one under a cast, and the precision in `float(p)` chooses between two types.
        let is_float = target.has_modifier && target.name.last() == "float4";
        Ok(
            match (
                entry.filter(|entry| !matches!(entry.kind, TypeKind::Composite | TypeKind::Pseudo) && !is_float),
                args,
            ) {
                (Some(entry), [value]) => self.list().cast(&value.operand, entry.oid, target.has_modifier),
                _ => Operand::Computed("it has a cast", None),
            },
        )
    }

    fn case(&mut self, has_operand: bool, args: &[Facts], at: usize) -> Resolved<Facts> {
        let mut facts = Facts::computed(CONSTRUCT, args);
        let (operand, arms) = args.split_at(usize::from(has_operand).min(args.len()));
        for operand in operand {
            // An untyped operand becomes text, and a row constructor one value, before it is compared.
            let is_settled = !operand.operand.is_untyped() && !matches!(operand.operand, Operand::Row(_));
            let operand = if is_settled { operand.clone() } else { Facts::computed(CONSTRUCT, []) };
            for [value, _] in arms.as_chunks().0 {
                facts.is_volatile |= self.comparisons(&["="], &[operand.clone(), value.clone()], at)?.is_volatile;
            }
        }
        Ok(facts)
    }

    fn construct(&mut self, word: &str, args: &[Facts], at: usize) -> Resolved<Facts> {
        let mut facts = Facts::computed(CONSTRUCT, args);
        facts.is_aggregated |= word == "grouping";
        if word == "nullif" {
            // It compares rows as records, not field by field.
            let whole = |arg: &Facts| if matches!(arg.operand, Operand::Row(_)) { facts.clone() } else { arg.clone() };
            let sides: Vec<_> = args.iter().map(whole).collect();
            facts.is_volatile |= self.comparisons(&["="], &sides, at)?.is_volatile;
        }
        Ok(facts)
    }
}
