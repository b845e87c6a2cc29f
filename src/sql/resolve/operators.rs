//! Operators: which may be used, and what the closed list makes of them.

use super::choice::{Choice, Spot};
use super::facts::{Facts, operands};
use super::{Resolved, Resolver};
use crate::sql::allow::{self, Overload};
use crate::sql::catalog::{Oid, oid};
use crate::sql::read::TokenKind;
use crate::sql::read::tree::{Expr, Name};
use crate::sql::unguarded::{OPERATOR, Operand};

impl<'a> Resolver<'a> {
    /// With one operand or two. For `op ANY (subquery)`, the second is the subquery's row.
    pub(super) fn operator(&mut self, name: &Name, expr: &Expr, args: &[Facts]) -> Resolved<Facts> {
        let operands = operands(args);
        let choice = self.choose_operator(name, self.spot(name, expr, &expr.args), &operand_types(&operands))?;
        let listed = self.list().operator(name.last(), &operands, || self.literal(expr.args.get(1)?));
        Ok(result(&choice, listed, args))
    }

    pub(super) fn quantified(&mut self, name: &Name, expr: &Expr, args: &[Facts]) -> Resolved<Facts> {
        let [left, array] = operands(args)[..] else { return Ok(Facts::of(OPERATOR, args)) };
        let types = operand_types(&[left, &self.list().element(array)]);
        let choice = self.choose_operator(name, self.spot(name, expr, &expr.args[..1]), &types)?;
        Ok(result(&choice, self.list().quantified(name.last(), left, array), args))
    }

    /// Comparisons of the first argument with each other one, by operators that the syntax only implies.
    pub(super) fn comparisons(&mut self, symbols: &[&str], args: &[Facts], at: usize) -> Resolved<Facts> {
        let [left, ref others @ ..] = operands(args)[..] else { return Ok(Facts::of(OPERATOR, args)) };
        // The server copies the left operand, and the first copy of a parameter settles the type of the rest.
        let is_unsettled = others.len() > 1 && matches!(left, Operand::Parameter(oid::UNKNOWN) | Operand::Row(_));
        let left = if is_unsettled { &OPERATOR } else { left };
        let is_list = symbols.len() == 1 && others.len() > 1;
        // A list's items can be converted to the left operand's type.
        let rights = others.iter().copied().chain(is_list.then_some(left));
        let mut types: Vec<_> = rights.flat_map(|right| operand_types(&[left, right])).collect();
        types.sort_unstable();
        types.dedup();
        let mut facts = Facts::of(self.list().comparisons(symbols, left, others, is_list), args);
        for symbol in symbols {
            let choice = self.choose_operator(&Name::bare(symbol, at..at), None, &types)?;
            facts = result(&choice, facts.operand.clone(), &[facts]);
        }
        Ok(facts)
    }

    /// `uses` has the operand types of each lookup that the server makes.
    fn choose_operator(&mut self, name: &Name, spot: Option<Spot>, uses: &[Vec<Option<Oid>>]) -> Resolved<Choice<'a>> {
        let (catalog, schemas) = (self.context.catalog, self.schemas(name));
        let arity = uses.first().map_or(2, Vec::len);
        let mut named: Vec<_> = catalog.operators.named(name.last()).collect();
        named.retain(|operator| schemas.contains(&operator.schema.as_str()) && operator.operands.len() == arity);
        if !named.is_empty() && named.iter().all(|operator| operator.is_built_in()) {
            return Ok(Choice::default());
        }
        let overloads: Vec<_> = named.into_iter().map(|operator| Overload::of_operator(operator, catalog)).collect();
        let candidates = uses.iter().flat_map(|types| allow::operator_candidates(&overloads, types, catalog));
        self.choose(name, &overloads, candidates.collect(), spot)
    }

    /// `None` for an operator that is written as a word, as `LIKE` and `IN` are.
    fn spot(&self, name: &Name, expr: &Expr, operands: &[Expr]) -> Option<Spot> {
        let token = name.span.clone().find(|&token| self.text().kind(token) == Some(TokenKind::Operator))?;
        let parts = operands.iter().chain([expr]).filter(|_| name.span.len() == 1);
        Some(Spot { token, brackets: parts.map(|part| part.span.clone()).collect() })
    }
}

fn result(choice: &Choice, listed: Operand, args: &[Facts]) -> Facts {
    let mut facts = Facts::of(if choice.is_foreign { OPERATOR } else { listed }, args);
    facts.is_volatile |= choice.is_volatile();
    facts.is_fixed_in_place |= choice.is_qualified;
    facts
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
