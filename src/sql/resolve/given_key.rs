//! Finds statements that are about one person whose key they give, as in `WHERE customer_id = $1`.

use super::Resolver;
use super::facts::{ColumnRef, Facts};
use super::types::Type;
use crate::filter::KeyKind;
use crate::sql::protection::Target;
use crate::sql::read::tree::{Expr, Kind};

/// A value without which no protected table of the statement yields a row.
#[derive(Debug, Clone, Copy)]
pub struct GivenKey {
    pub kind: KeyKind,
    /// For an integer, the size of the type that PostgreSQL reads it as.
    pub bytes: u8,
    pub value: GivenValue,
}

#[derive(Debug, Clone, Copy)]
pub enum GivenValue {
    /// The token's index.
    Literal(usize),
    Parameter(usize),
}

impl Resolver<'_> {
    /// `column = value` cannot fail, and removes rows of the column's table.
    pub(super) fn note_given_key(&mut self, column: &Facts, value: &Expr, value_type: &Type) {
        let Some((scan, index)) = column.column.filter(|_| self.source == 0) else { return };
        let mut links = self.analysis.scans[scan].links().iter().filter(|link| link.column == index);
        let Some(&Target::Subject(_, kind)) = links.next().map(|link| &link.target) else { return };
        let given = match value.kind {
            Kind::Literal(token) => GivenValue::Literal(token),
            Kind::Parameter(number) if self.has_key_type(number) && self.is_mentioned_once(number) => {
                GivenValue::Parameter(number)
            }
            _ => return,
        };
        let bytes = match (&column.ty, value_type, given) {
            (Type::Int(_), Type::Int(_), GivenValue::Literal(_)) => 8,
            (Type::Int(_), Type::Int(bytes), _) | (Type::Int(bytes), Type::Literal | Type::Parameter(..), _) => *bytes,
            (Type::Text(_) | Type::Ordered(_), Type::Literal | Type::Parameter(..), _) => 0,
            (own, other, _) if own.is_like(other) => 0,
            _ => return,
        };
        self.given_keys.push(((scan, index), GivenKey { kind, bytes, value: given }));
    }

    /// Other types have other equalities, as `char` ignores trailing spaces, or do not take NULL.
    fn has_key_type(&self, number: usize) -> bool {
        const UNDECLARED_OR_KEY: [u32; 8] = [0, 705, 20, 21, 23, 25, 1043, 2950];
        number > 0 && self.parameter_types.get(number - 1).is_none_or(|oid| UNDECLARED_OR_KEY.contains(oid))
    }

    fn is_mentioned_once(&self, number: usize) -> bool {
        self.given_keys.is_empty() && self.parameter_mentions.get(&number) == Some(&1)
    }

    /// The key, if every protected table is tied to it by equalities and nothing can fail on other people's rows.
    pub(super) fn find_given_key(&self) -> Option<GivenKey> {
        let scans = &self.analysis.scans;
        let [(column, key)] = self.given_keys[..] else { return None };
        if self.analysis.can_fail_early() || scans.iter().any(|scan| scan.is_masked) {
            return None;
        }
        let is_key = |&(scan, column): &ColumnRef| scans[scan].links().iter().any(|link| link.column == column);
        let mut tied = vec![column];
        while let Some((next, _)) =
            self.matches.iter().find(|(own, other)| is_key(own) && tied.contains(other) && !tied.contains(own))
        {
            tied.push(*next);
        }
        let mut subjects =
            scans.iter().enumerate().flat_map(|(index, scan)| scan.links().iter().map(move |link| (index, link))).map(
                |(scan, link)| match link.target {
                    Target::Subject(subject, _) if tied.contains(&(scan, link.column)) => Some(subject),
                    _ => None,
                },
            );
        let first = subjects.next()??;
        subjects.all(|subject| subject == Some(first)).then_some(key)
    }
}
