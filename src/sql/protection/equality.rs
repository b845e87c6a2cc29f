//! How a link compares a column with the one that it refers to: as a foreign key does, by that one's type and collation.
//!
//! The pairs of types are a closed list. Comparing any other pair could fail on a hidden row and quote it, or depend on a
//! setting of the client's, as `timestamp` with `timestamptz` does.

use super::{Protection, RuleError};
use crate::sql::catalog::{Column, Object, TypeEntry, TypeKind, oid};
use crate::sql::key_type::is_citext;

/// Built-in types that may be referred to, each with the types that may refer to them.
const PAIRS: &[(&[&str], &[&str])] = &[
    (&["int2", "int4", "int8", "numeric"], &["int2", "int4", "int8", "numeric"]),
    (&["float4", "float8"], &["float4", "float8", "int2", "int4", "int8"]),
    (&["date", "timestamp"], &["date", "timestamp"]),
    (&["inet", "cidr"], &["inet", "cidr"]),
];

/// These and `citext` may refer to each other.
const TEXTS: &[&str] = &["text", "varchar", "bpchar", "name"];

#[derive(Debug, Clone, Copy)]
pub struct LinkComparison<'a> {
    /// The type to which both columns are converted, if the server's own `=` would not choose it.
    pub as_type: Option<&'a Object<TypeEntry>>,
    /// The referring column's collation would prevail over the other's, or clash with it.
    pub drops_collation: bool,
}

impl LinkComparison<'_> {
    const PLAIN: Self = Self { as_type: None, drops_collation: false };

    /// Whether a bare `=` between the two columns compares alike.
    pub fn is_plain(self) -> bool {
        self.as_type.is_none() && !self.drops_collation
    }
}

impl<'a> Protection<'a> {
    pub(super) fn equality(self, referenced: &Column, referring: &Column) -> Result<LinkComparison<'a>, RuleError> {
        let types = self.catalog.base_type(referenced.type_oid).zip(self.catalog.base_type(referring.type_oid));
        let collations_differ = referring.collation != 0 && referring.collation != referenced.collation;
        let equality = types.and_then(|(target, own)| {
            if !(is_text(target) && is_text(own)) {
                return other_equality(target, own, referenced, referring).filter(|_| !collations_differ);
            }
            let is_varying = |entry| is_among(entry, &["text", "varchar"]);
            let is_alike = (target.oid == own.oid && !is_citext(target)) || (is_varying(target) && is_varying(own));
            // A cast to `name` would cut the text short.
            let target = if is_among(target, &["name"]) { self.catalog.types.get(oid::TEXT)? } else { target };
            Some(LinkComparison {
                as_type: (!is_alike).then_some(target),
                drops_collation: collations_differ && (referenced.collation != 0 || !referring.is_deterministic),
            })
        });
        equality.ok_or_else(|| RuleError::IncomparableLink {
            column: referring.name.clone(),
            found: self.type_name(referring),
            referenced: self.type_name(referenced),
        })
    }

    /// For a key inside JSON, which is read as text or as the type of the column that it refers to.
    pub(super) fn json_equality(self, referenced: &Column) -> LinkComparison<'a> {
        let has_own_equality = |entry: &&Object<TypeEntry>| is_citext(entry) || is_among(entry, &["bpchar"]);
        LinkComparison {
            as_type: self.catalog.base_type(referenced.type_oid).filter(has_own_equality),
            ..LinkComparison::PLAIN
        }
    }
}

fn other_equality<'a>(
    target: &'a Object<TypeEntry>,
    own: &Object<TypeEntry>,
    referenced: &Column,
    referring: &Column,
) -> Option<LinkComparison<'a>> {
    if PAIRS.iter().any(|(targets, others)| is_among(target, targets) && is_among(own, others)) {
        return Some(LinkComparison::PLAIN);
    }
    let converted = LinkComparison { as_type: Some(target), ..LinkComparison::PLAIN };
    match target.kind {
        _ if target.oid != own.oid => None,
        // The server finds no `=` for a domain over an enum.
        TypeKind::Enum if [referenced.type_oid, referring.type_oid] != [target.oid; 2] => Some(converted),
        TypeKind::Enum => Some(LinkComparison::PLAIN),
        TypeKind::Base if target.is_ordered && target.is_built_in() => Some(LinkComparison::PLAIN),
        TypeKind::Base if target.is_ordered && target.extension.is_some() => Some(converted),
        TypeKind::Range if target.is_built_in() => Some(LinkComparison::PLAIN),
        TypeKind::Base | TypeKind::Range | TypeKind::Composite | TypeKind::Domain | TypeKind::Pseudo => None,
    }
}

fn is_text(entry: &Object<TypeEntry>) -> bool {
    is_citext(entry) || is_among(entry, TEXTS)
}

fn is_among(entry: &Object<TypeEntry>, names: &[&str]) -> bool {
    entry.is_built_in() && names.contains(&entry.name.as_str())
}
