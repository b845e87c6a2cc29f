//! Literals, parameters and type names: what the text itself says of a value.

use std::collections::HashMap;

use super::expr_info::ExprInfo;
use super::{Resolved, Resolver};
use crate::sql::allow;
use crate::sql::catalog::{Oid, oid};
use crate::sql::closed_list::Operand;
use crate::sql::parser::tree::{Expr, ExprKind, TypeName};
use crate::sql::parser::{Source, TokenIndex, TokenKind};

/// The type of a number that is written in decimal digits. A plan may depend on more of it only as a significant
/// literal.
pub fn number_type(token: &str) -> Option<Oid> {
    let is_decimal = token.bytes().all(|byte| byte.is_ascii_digit() || b".eE+-".contains(&byte));
    let whole = token.parse::<i32>().map(|_| oid::INT4).or_else(|_| token.parse::<i64>().map(|_| oid::INT8));
    is_decimal.then(|| whole.unwrap_or(oid::NUMERIC))
}

/// The statement's `$n` parameters.
#[derive(Clone)]
pub struct Parameters {
    /// As the client declared them. 0, or none, leaves the type to the server.
    pub types: Vec<Oid>,
    /// How often each is written, by its number.
    mentions: HashMap<usize, usize>,
}

impl Parameters {
    pub fn new(source: &Source, types: &[Oid]) -> Self {
        let mut mentions = HashMap::new();
        for number in source.indexes().filter_map(|token| source.parameter(token)) {
            *mentions.entry(number).or_default() += 1;
        }
        Self { types: types.to_vec(), mentions }
    }

    pub fn is_mentioned_once(&self, number: usize) -> bool {
        self.mentions.get(&number) == Some(&1)
    }
}

impl Resolver<'_> {
    pub(super) fn constant(&self, token: TokenIndex) -> Operand {
        let type_oid = match self.text().kind(token) {
            Some(TokenKind::Number) => number_type(self.text().token(token)),
            Some(TokenKind::BitString) => None,
            _ => Some(oid::UNKNOWN),
        };
        type_oid.map_or(Operand::Computed("it has a literal of a rare form", None), Operand::Constant)
    }

    pub(super) fn parameter(&self, number: usize) -> Operand {
        match number.checked_sub(1).and_then(|index| self.parameters.types.get(index)) {
            Some(&declared @ 1..) if declared != oid::UNKNOWN => self.closed_list().parameter(declared),
            _ if self.parameters.is_mentioned_once(number) => Operand::Parameter(oid::UNKNOWN),
            _ => Operand::Computed("it has a parameter that is used twice and has no declared type", None),
        }
    }

    /// The type that the server gives a literal or a parameter when it is compared with `column`.
    pub(super) fn type_beside(&self, column: &ExprInfo, value: &Operand) -> Option<Oid> {
        if value.is_untyped() { self.closed_list().base_type(&column.operand) } else { value.declared_type() }
    }

    /// The text of a literal, under a cast or not. The plan then depends on it.
    pub(super) fn literal(&mut self, expr: &Expr) -> Option<String> {
        match (&expr.kind, &expr.args[..]) {
            (ExprKind::Cast(_), [literal]) => self.bare_literal(literal),
            _ => self.bare_literal(expr),
        }
    }

    pub(super) fn bare_literal(&mut self, expr: &Expr) -> Option<String> {
        let ExprKind::Literal(token) = expr.kind else { return None };
        if self.source.is_client() {
            self.analysis.significant_literals.push(token);
        }
        match self.text().kind(token)? {
            TokenKind::String => self.text().string(token),
            _ => Some(self.text().name(token).into()),
        }
    }

    pub(super) fn integer(&mut self, expr: &Expr) -> Option<usize> {
        let ExprKind::Literal(token) = expr.kind else { return None };
        // Another spelling, such as 0x1, still counts as a number, though not as a known one.
        let is_number = self.text().kind(token) == Some(TokenKind::Number);
        self.bare_literal(expr).filter(|_| is_number).map(|digits| digits.parse().unwrap_or(usize::MAX))
    }

    /// The grammar folds such signs into the number, and looks up no operator.
    pub(super) fn is_negated_number(&self, mut expr: &Expr) -> bool {
        while let (ExprKind::Operator(sign), [operand]) = (&expr.kind, &expr.args[..])
            && self.text().is(sign.span.start, "-")
        {
            expr = operand;
        }
        matches!(expr.kind, ExprKind::Literal(token) if self.text().kind(token) == Some(TokenKind::Number))
    }

    /// Finds a type that the statement names, and checks that it may be used.
    pub(super) fn type_named(&mut self, type_name: &TypeName) -> Resolved<Option<Oid>> {
        let catalog = self.context.catalog;
        let name = &type_name.name;
        let Some(entry) = self.schemas(name).into_iter().find_map(|schema| catalog.types.find(schema, name.last()))
        else {
            self.analysis.has_unknown_names = true;
            return Ok(None);
        };
        let oid = if type_name.is_array { entry.array.unwrap_or(entry.oid) } else { entry.oid };
        allow::check_type(oid, catalog, self.context.policy)
            .map_err(|refusal| refusal.at(self.position(name.span.start)))?;
        Ok(Some(oid))
    }
}
