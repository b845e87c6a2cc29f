//! The name of an output column that has no alias.

use crate::sql::read::deeper;
use crate::sql::read::tree::{Branch, Expr, Kind, Sublink};

/// The name that PostgreSQL gives an output column, if it can be told from the expression.
pub fn column_name(expr: &Expr) -> Option<String> {
    let (mut expr, mut fallback) = (expr, None);
    loop {
        let (weak_name, inner) = match &expr.kind {
            Kind::Column(name) | Kind::Field(Some(name)) => return Some(name.last().into()),
            Kind::Call(call) => return Some(call.name.last().into()),
            Kind::Keyword(word) | Kind::Construct(word) => return Some(word.clone()),
            Kind::Array | Kind::Subquery(Sublink::Array, _) => return Some("array".into()),
            Kind::Row => return Some("row".into()),
            Kind::Subquery(Sublink::Exists, _) => return Some("exists".into()),
            Kind::Subquery(Sublink::Scalar, query) => {
                let Some(Branch::Select(select)) = query.branches.first() else { return None };
                let first = select
                    .outputs
                    .first()
                    .filter(|first| !matches!(first.expr.kind, Kind::Star(_) | Kind::Field(None)))?;
                return first.alias.clone().or_else(|| deeper(|| column_name(&first.expr)));
            }
            Kind::Star(_) | Kind::Field(None) => return None,
            // PostgreSQL 14 calls it `bool`.
            Kind::Boolean if fallback.is_none() => return None,
            // The precision in `float(p)` chooses between two types.
            Kind::Cast(target) if target.has_modifier && target.name.last() == "float4" => {
                (Some(""), expr.args.first())
            }
            Kind::Cast(target) => (Some(target.name.last()), expr.args.first()),
            Kind::Case { has_operand } => {
                (Some("case"), expr.args.last().filter(|_| (expr.args.len() - usize::from(*has_operand)) % 2 == 1))
            }
            Kind::Collate | Kind::Subscript => (None, expr.args.first()),
            _ => (None, None),
        };
        fallback = fallback.or(weak_name);
        match inner {
            Some(inner) => expr = inner,
            None => return Some(fallback.unwrap_or("?column?").to_owned()).filter(|name| !name.is_empty()),
        }
    }
}
