//! Works out what is known of an expression, from what is known of its parts.

use super::expr_info::{ExprInfo, operands};
use super::query::QueryRole;
use super::{Nesting, Resolved, Resolver};
use crate::sql::catalog::{TypeKind, oid};
use crate::sql::closed_list::{Operand, TypeFamily};
use crate::sql::parser::tree::{Expr, ExprKind, Name, Query, Sublink, TypeName};
use crate::sql::parser::{TokenIndex, ensure_stack};

const CONSTRUCT: &str = "it computes a value";

impl Resolver<'_> {
    pub(super) fn expression(&mut self, expr: &Expr) -> Resolved<ExprInfo> {
        let first_unaggregated = self.references.unaggregated_columns.len();
        let args =
            if matches!(expr.kind, ExprKind::Row) { self.fields(&expr.args)? } else { self.expressions(&expr.args)? };
        if self.is_aggregate(expr) || matches!(&expr.kind, ExprKind::Construct(word) if word == "grouping") {
            self.references.unaggregated_columns.truncate(first_unaggregated);
        }
        self.combine(expr, &args)
    }

    pub(super) fn expressions(&mut self, exprs: &[Expr]) -> Resolved<Vec<ExprInfo>> {
        ensure_stack(|| exprs.iter().map(|expr| self.expression(expr)).collect())
    }

    /// In a row constructor, `t.*` is a list of columns rather than one value.
    fn fields(&mut self, exprs: &[Expr]) -> Resolved<Vec<ExprInfo>> {
        let field = |expr: &Expr| match &expr.kind {
            ExprKind::Star(name) => self.check_size().map(|()| self.any_of(name)),
            _ => self.expression(expr),
        };
        ensure_stack(|| exprs.iter().map(field).collect())
    }

    fn any_of(&mut self, table: &Name) -> ExprInfo {
        ExprInfo { is_unrepeatable: true, ..self.star(table).any() }
    }

    pub(super) fn combine(&mut self, expr: &Expr, args: &[ExprInfo]) -> Resolved<ExprInfo> {
        let info = self.info_of(expr, args)?;
        self.note_if_selective(expr, args, &info);
        Ok(ExprInfo { runs_after_policies: self.runs_after_policies(expr, args, &info), ..info })
    }

    fn info_of(&mut self, expr: &Expr, args: &[ExprInfo]) -> Resolved<ExprInfo> {
        self.check_size()?;
        let list = self.closed_list();
        let at = expr.span.start;
        let operand = match &expr.kind {
            ExprKind::Literal(token) => self.constant(*token),
            ExprKind::Null => Operand::Constant(oid::UNKNOWN),
            ExprKind::Boolean => Operand::Constant(oid::BOOL),
            ExprKind::Parameter(number) => self.parameter(*number),
            ExprKind::Keyword(word) => list.call(word, &[], || None),
            ExprKind::And | ExprKind::Or | ExprKind::Not | ExprKind::TruthTest => list.logic(&operands(args)),
            ExprKind::NullTest => Operand::Condition,
            ExprKind::Row => Operand::Row(args.iter().map(|arg| arg.operand.clone()).collect()),
            ExprKind::Array => list.array(&operands(args)),
            ExprKind::Cast(target) => self.cast(target, args)?,
            ExprKind::Operator(_) if args.len() == 1 && self.is_negated_number(expr) => {
                Operand::Folded(TypeFamily::Numeric)
            }
            ExprKind::Collate | ExprKind::Subscript | ExprKind::GroupingSets | ExprKind::FormatTest => {
                Operand::Computed(CONSTRUCT, None)
            }
            ExprKind::SortOperator(name) => return self.sort_operator(name),
            ExprKind::Column(name) => return self.column(name),
            ExprKind::Star(name) => {
                self.note_starred_row(name);
                return Ok(self.any_of(name));
            }
            ExprKind::Operator(name) => {
                let info = self.operator(name, expr, args)?;
                self.note_join(name, expr, args, &info);
                return Ok(info);
            }
            ExprKind::Compare(symbols) => return self.comparisons(symbols, args, at),
            ExprKind::Quantified(name) => return self.quantified(name, expr, args),
            ExprKind::Subquery(sublink, query) => return self.subquery(sublink, query, expr, args),
            ExprKind::Case { has_operand } => return self.case(*has_operand, args, at),
            ExprKind::Field(name) => {
                if let (Some(name), [row]) = (name, args) {
                    self.check_field(name, row.operand.declared_type())?;
                }
                return Ok(Self::disguised_call(args));
            }
            ExprKind::Construct(word) => return self.construct(word, args, at),
            ExprKind::Call(call) => return self.call(call, expr, args),
        };
        Ok(ExprInfo::of(operand, args))
    }

    fn subquery(&mut self, sublink: &Sublink, query: &Query, expr: &Expr, args: &[ExprInfo]) -> Resolved<ExprInfo> {
        let inside =
            Nesting { floor: self.scope.levels.len(), in_exists: matches!(sublink, Sublink::Exists), ..self.nesting };
        let outside = std::mem::replace(&mut self.nesting, inside);
        let volatile_calls = self.calls.volatile;
        let resolved = self.query(query, QueryRole::Inner);
        self.nesting = outside;
        let resolved = resolved?;
        if !matches!(sublink, Sublink::Exists) {
            self.requests.add_all(&resolved.columns);
        }
        let columns: Vec<_> = resolved.columns.infos().map(ExprInfo::passed_on).collect();
        let operand = match (sublink, &columns[..]) {
            (Sublink::Scalar | Sublink::Array, _) => Operand::Computed("it takes a value from a subquery", None),
            _ if resolved.can_fail => Operand::Computed("it has a subquery that could fail", None),
            (Sublink::Exists, _) => Operand::Condition,
            (Sublink::Compare(_), [column]) => column.clone(),
            (Sublink::Compare(_), _) => Operand::Row(columns),
        };
        let result = ExprInfo {
            is_volatile: self.calls.volatile > volatile_calls,
            has_unaggregated_column: !resolved.outer_reads.is_empty(),
            input_types: resolved.columns.any().input_types,
            reads: resolved.outer_reads,
            is_unrepeatable: true,
            ..ExprInfo::of(operand, [])
        };
        let (Sublink::Compare(operator), [left]) = (sublink, args) else { return Ok(result) };
        let sides = [left.clone(), result];
        let info = self.operator(operator, expr, &sides)?;
        self.note_semi_join(operator, expr, &sides);
        Ok(info)
    }

    fn cast(&mut self, target: &TypeName, args: &[ExprInfo]) -> Resolved<Operand> {
        let entry = self.type_named(target)?.and_then(|oid| self.context.catalog.types.get(oid));
        // A row constructor stays one under a cast, and the precision in `float(p)` chooses between two types.
        let is_float = target.has_modifier && target.name.last() == "float4";
        Ok(
            match (
                entry.filter(|entry| !matches!(entry.kind, TypeKind::Composite | TypeKind::Pseudo) && !is_float),
                args,
            ) {
                (Some(entry), [value]) => self.closed_list().cast(&value.operand, entry.oid, target.has_modifier),
                _ => Operand::Computed("it has a cast", None),
            },
        )
    }

    fn case(&mut self, has_operand: bool, args: &[ExprInfo], at: TokenIndex) -> Resolved<ExprInfo> {
        let mut info = ExprInfo::computed(CONSTRUCT, args);
        let (operand, arms) = args.split_at(usize::from(has_operand).min(args.len()));
        for operand in operand {
            // An untyped operand becomes text, and a row constructor one value, before it is compared.
            let is_certain = !operand.operand.is_untyped() && !matches!(operand.operand, Operand::Row(_));
            let operand = if is_certain { operand.clone() } else { ExprInfo::computed(CONSTRUCT, []) };
            for [value, _] in arms.as_chunks().0 {
                info.is_volatile |= self.comparisons(&["="], &[operand.clone(), value.clone()], at)?.is_volatile;
            }
        }
        Ok(info)
    }

    fn construct(&mut self, word: &str, args: &[ExprInfo], at: TokenIndex) -> Resolved<ExprInfo> {
        let mut info = ExprInfo::computed(CONSTRUCT, args);
        info.is_aggregated |= word == "grouping";
        if word == "nullif" {
            // It compares rows as records, not field by field.
            let whole =
                |arg: &ExprInfo| if matches!(arg.operand, Operand::Row(_)) { info.clone() } else { arg.clone() };
            let sides: Vec<_> = args.iter().map(whole).collect();
            info.is_volatile |= self.comparisons(&["="], &sides, at)?.is_volatile;
        }
        Ok(info)
    }
}
