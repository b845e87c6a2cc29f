//! What a person's hidden cells still show of their values.

use serde::Serialize;

use crate::policy::{ColumnRule, Policy, Replacement, SubjectId};

#[derive(Serialize)]
pub struct MaskedColumn {
    attribute: String,
    /// Spelled as in the list of conditions.
    table: String,
    column: String,
    /// Under one purpose or another.
    shows: Vec<Remainder>,
}

/// It holds none of the operator's SQL.
#[derive(Serialize, PartialEq)]
#[serde(tag = "kind", content = "extent", rename_all = "kebab-case")]
enum Remainder {
    Pseudonym,
    StartOf(&'static str),
    Band(i64),
    Prefix(i32),
    Last(i32),
    Parts,
    Computed,
}

/// Leaves out the columns whose hidden cells tell nothing.
pub fn masked_columns(policy: &Policy, subject: SubjectId) -> Vec<MaskedColumn> {
    let describe = |ColumnRule { attribute, replacements, .. }: &ColumnRule| {
        let mut shows = Vec::new();
        for remainder in replacements.as_ref()?.distinct().into_iter().filter_map(Remainder::of) {
            if !shows.contains(&remainder) {
                shows.push(remainder);
            }
        }
        (!shows.is_empty()).then(|| MaskedColumn {
            attribute: attribute.to_string(),
            table: format!("{}.{}", attribute.table.schema, attribute.table.name),
            column: attribute.column.0.clone(),
            shows,
        })
    };
    policy.columns.iter().filter(|rule| policy.is_about(&rule.attribute.table, subject)).filter_map(describe).collect()
}

impl Remainder {
    fn of(replacement: &Replacement) -> Option<Self> {
        match *replacement {
            Replacement::Lifted | Replacement::Null | Replacement::Constant(_) => None,
            Replacement::Pseudonym => Some(Self::Pseudonym),
            Replacement::StartOf(unit) => Some(Self::StartOf(unit)),
            Replacement::Band(width) => Some(Self::Band(width)),
            Replacement::Prefix(length) => Some(Self::Prefix(length)),
            Replacement::Last(length) => Some(Self::Last(length)),
            Replacement::WithoutPaths(_) => Some(Self::Parts),
            Replacement::Expression(_) => Some(Self::Computed),
        }
    }
}
