//! Finds statements that are about one person whose key they give, as in `WHERE customer_id = $1`.

use super::Resolver;
use super::facts::{ColumnRef, Facts};
use crate::filter::KeyKind;
use crate::sql::catalog::oid;
use crate::sql::protection::Target;
use crate::sql::read::tree::{Expr, Kind};
use crate::sql::unguarded::Operand;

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
    pub(super) fn note_given_key(&mut self, column: &Facts, value: &Expr, operand: &Operand) {
        let Some((scan, index)) = column.column.filter(|_| self.source == 0) else { return };
        let mut links = self.analysis.scans[scan].links().iter().filter(|link| link.column == index);
        let Some(&Target::Subject(_, kind)) = links.next().map(|link| &link.target) else { return };
        let given = match value.kind {
            Kind::Literal(token) => GivenValue::Literal(token),
            Kind::Parameter(number) if self.is_mentioned_once(number) => GivenValue::Parameter(number),
            _ => return,
        };
        let read_as =
            if operand.is_untyped() { self.list().base_type(&column.operand) } else { operand.declared_type() };
        // Other types have other equalities, as `char` ignores trailing spaces, or do not take NULL.
        let bytes = match (kind, read_as) {
            (KeyKind::Int, Some(oid::INT2)) => 2,
            (KeyKind::Int, Some(oid::INT4)) => 4,
            (KeyKind::Int, Some(oid::INT8)) => 8,
            (KeyKind::Uuid, Some(oid::UUID)) | (KeyKind::Text, Some(oid::TEXT | oid::VARCHAR)) => 0,
            _ => return,
        };
        self.given_keys.push(((scan, index), GivenKey { kind, bytes, value: given }));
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
