//! Finds statements that are about one person whose key they give, as in `WHERE customer_id = $1`.

use super::expr_info::ExprInfo;
use super::{ColumnRef, Resolver};
use crate::filter::KeyKind;
use crate::sql::catalog::oid;
use crate::sql::closed_list::Operand;
use crate::sql::parser::TokenIndex;
use crate::sql::parser::tree::{Expr, ExprKind};
use crate::sql::protection::DirectKey;

/// A value without which no protected table of the statement yields a row.
#[derive(Debug, Clone, Copy)]
pub struct LookupKey {
    pub kind: KeyKind,
    /// For an integer, the size of the type that PostgreSQL reads it as.
    pub int_bytes: u8,
    pub value: LookupValue,
}

#[derive(Debug, Clone, Copy)]
pub enum LookupValue {
    Literal(TokenIndex),
    Parameter(usize),
}

impl Resolver<'_> {
    /// `column = value` cannot fail, and removes rows of the column's table.
    pub(super) fn note_lookup_key(&mut self, column: &ExprInfo, value: &Expr, operand: &Operand) {
        let Some(key_column) = column.column.filter(|_| self.source.is_client()) else { return };
        let mut requirements = self.analysis.scans[key_column.scan].requirements_on(key_column.column);
        let Some(DirectKey { kind, .. }) = requirements.next().and_then(|requirement| requirement.as_direct_key())
        else {
            return;
        };
        let given = match value.kind {
            ExprKind::Literal(token) => LookupValue::Literal(token),
            ExprKind::Parameter(number) if self.is_only_use(number) => LookupValue::Parameter(number),
            _ => return,
        };
        // Other types have other equalities, as `char` ignores trailing spaces, or do not take NULL.
        let int_bytes = match (kind, self.type_beside(column, operand)) {
            (KeyKind::Int, Some(oid::INT2)) => 2,
            (KeyKind::Int, Some(oid::INT4)) => 4,
            (KeyKind::Int, Some(oid::INT8)) => 8,
            (KeyKind::Uuid, Some(oid::UUID)) | (KeyKind::Text, Some(oid::TEXT | oid::VARCHAR)) => 0,
            _ => return,
        };
        self.equalities.lookup_keys.push((key_column, LookupKey { kind, int_bytes, value: given }));
    }

    /// NULL is bound in a hidden key's place, which must not change anything else in the statement.
    fn is_only_use(&self, number: usize) -> bool {
        self.equalities.lookup_keys.is_empty() && self.parameters.is_mentioned_once(number)
    }

    /// The key, if every protected table is tied to it by equalities and nothing can fail on other people's rows.
    pub(super) fn find_lookup_key(&self) -> Option<LookupKey> {
        let scans = &self.analysis.scans;
        let [(column, key)] = self.equalities.lookup_keys[..] else { return None };
        if self.analysis.can_fail_early() || scans.iter().any(|scan| scan.is_masked()) {
            return None;
        }
        // Another server compares by its own column's type and collation, under which two people's keys can be equal.
        if key.kind == KeyKind::Text && scans.ids().any(|scan| self.is_remote(scan)) {
            return None;
        }
        let is_key = |own: &ColumnRef| scans[own.scan].requirements_on(own.column).next().is_some();
        let mut tied = vec![column];
        while let Some((next, _)) =
            self.equalities.joins.iter().find(|(own, other)| is_key(own) && tied.contains(other) && !tied.contains(own))
        {
            tied.push(*next);
        }
        let mut subjects = scans.with_ids().flat_map(|(id, scan)| {
            let tied = &tied;
            scan.requirements().iter().map(move |requirement| {
                let DirectKey { subject, column, .. } = requirement.as_direct_key()?;
                tied.contains(&ColumnRef { scan: id, column }).then_some(subject)
            })
        });
        let first = subjects.next()??;
        subjects.all(|subject| subject == Some(first)).then_some(key)
    }
}
