//! Operators: which may be used, and what the closed list makes of them.

use super::expr_info::{ExprInfo, operands};
use super::overloads::{QualifierPosition, Resolution};
use super::{Resolved, Resolver};
use crate::sql::Refusal;
use crate::sql::allow::{self, Overload};
use crate::sql::catalog::{Oid, oid};
use crate::sql::closed_list::{OPERATOR, Operand};
use crate::sql::parser::tree::{Expr, Name};
use crate::sql::parser::{TokenIndex, TokenKind, tokens_in};

/// The operators that PostgreSQL's own operator classes sort by.
const SORT_OPERATORS: &[&str] = &["<", ">", "~<~", "~>~", "*<", "*>"];

impl<'a> Resolver<'a> {
    /// With one operand or two. For `op ANY (subquery)`, the second is the subquery's row.
    pub(super) fn operator(&mut self, name: &Name, expr: &Expr, args: &[ExprInfo]) -> Resolved<ExprInfo> {
        let operands = operands(args);
        let resolution =
            self.resolve_operator(name, self.qualifier_position(name, expr, &expr.args), &operand_types(&operands))?;
        let listed = self.closed_list().operator(name.last(), &operands, || self.literal(expr.args.get(1)?));
        Ok(result(&resolution, listed, args))
    }

    pub(super) fn quantified(&mut self, name: &Name, expr: &Expr, args: &[ExprInfo]) -> Resolved<ExprInfo> {
        let [left, array] = operands(args)[..] else { return Ok(ExprInfo::of(OPERATOR, args)) };
        let types = operand_types(&[left, &self.closed_list().element(array)]);
        let resolution = self.resolve_operator(name, self.qualifier_position(name, expr, &expr.args[..1]), &types)?;
        Ok(result(&resolution, self.closed_list().quantified(name.last(), left, array), args))
    }

    /// Comparisons of the first argument with each other one, by operators that the syntax only implies.
    pub(super) fn comparisons(&mut self, symbols: &[&str], args: &[ExprInfo], at: TokenIndex) -> Resolved<ExprInfo> {
        let [left, ref others @ ..] = operands(args)[..] else { return Ok(ExprInfo::of(OPERATOR, args)) };
        // The server copies the left operand, and the first copy of a parameter determines the type of the rest.
        let is_uncertain = others.len() > 1 && matches!(left, Operand::Parameter(oid::UNKNOWN) | Operand::Row(_));
        let left = if is_uncertain { &OPERATOR } else { left };
        let is_list = symbols.len() == 1 && others.len() > 1;
        // A list's items can be converted to the left operand's type.
        let rights = others.iter().copied().chain(is_list.then_some(left));
        let mut types: Vec<_> = rights.flat_map(|right| operand_types(&[left, right])).collect();
        types.sort_unstable();
        types.dedup();
        let mut info = ExprInfo::of(self.closed_list().comparisons(symbols, left, others, is_list), args);
        for symbol in symbols {
            let resolution = self.resolve_operator(&Name::bare(symbol, at..at), None, &types)?;
            info = result(&resolution, info.operand.clone(), &[info]);
        }
        Ok(info)
    }

    /// `ORDER BY … USING` runs the functions of the operator's class, and only default classes are checked. So it is
    /// refused if it could mean an operator of the database's owner, or one that they have put in a class of theirs.
    pub(super) fn sort_operator(&mut self, name: &Name) -> Resolved<ExprInfo> {
        let schemas = self.schemas(name);
        let named = self.context.catalog.operators.named(name.last());
        let mut visible = named.filter(|operator| schemas.contains(&operator.schema.as_str()));
        let is_shipped =
            visible.all(|operator| (operator.is_built_in() || operator.in_extension) && !operator.has_own_ordering);
        if !is_shipped || !SORT_OPERATORS.contains(&name.last()) {
            let hint = "Use ASC or DESC, or name a built-in operator, as in USING OPERATOR(pg_catalog.<).";
            return Err(Refusal::unsupported("sorting by this operator", hint).at(self.position(name.span.start)));
        }
        self.resolve_operator(name, None, &[vec![None, None]])?;
        Ok(ExprInfo::of(OPERATOR, []))
    }

    /// `uses` has the operand types of each lookup that the server makes.
    fn resolve_operator(
        &mut self,
        name: &Name,
        qualifier_position: Option<QualifierPosition>,
        uses: &[Vec<Option<Oid>>],
    ) -> Resolved<Resolution<'a>> {
        let catalog = self.context.catalog;
        let schemas = self.schemas(name);
        let arity = uses.first().map_or(2, Vec::len);
        let mut named: Vec<_> = catalog.operators.named(name.last()).collect();
        named.retain(|operator| schemas.contains(&operator.schema.as_str()) && operator.operands.len() == arity);
        if !named.is_empty() && named.iter().all(|operator| operator.is_built_in()) {
            return Ok(Resolution::default());
        }
        let overloads: Vec<_> = named.into_iter().map(|operator| Overload::of_operator(operator, catalog)).collect();
        let candidates = uses.iter().flat_map(|types| allow::operator_candidates(&overloads, types, catalog));
        self.resolve_overloads(name, &overloads, candidates.collect(), qualifier_position)
    }

    /// `None` for an operator that is written as a word, as `LIKE` and `IN` are.
    fn qualifier_position(&self, name: &Name, expr: &Expr, operands: &[Expr]) -> Option<QualifierPosition> {
        let token = tokens_in(name.span.clone()).find(|&token| self.text().kind(token) == Some(TokenKind::Operator))?;
        let parts = operands.iter().chain([expr]).filter(|_| name.span == token.span());
        Some(QualifierPosition { token, brackets: parts.map(|part| part.span.clone()).collect() })
    }
}

fn result(resolution: &Resolution, listed: Operand, args: &[ExprInfo]) -> ExprInfo {
    let mut info = ExprInfo::of(if resolution.has_unlisted { OPERATOR } else { listed }, args);
    info.is_volatile |= resolution.is_volatile();
    info.is_unrepeatable |= resolution.is_qualified;
    info
}

/// Two row constructors are compared field by field.
fn operand_types(args: &[&Operand]) -> Vec<Vec<Option<Oid>>> {
    match args {
        [Operand::Row(left), Operand::Row(right)] => {
            left.iter().zip(right).map(|(left, right)| vec![left.declared_type(), right.declared_type()]).collect()
        }
        _ => vec![args.iter().map(|arg| arg.declared_type()).collect()],
    }
}
