//! Names for a table's rules, by which a derived table can tell that its source has gained one.
//!
//! They are stored, so their spelling must not change.

use std::collections::BTreeSet;

use super::Protection;
use crate::policy::{ColumnRule, KeySource, MaskStore, Owner, TableRule};
use crate::sql::catalog::{Object, Relation};

impl<'a> Protection<'a> {
    /// One for each thing that can hide a row or a cell of the table.
    pub(in crate::sql) fn rule_marks(self, table: &'a Object<Relation>) -> BTreeSet<String> {
        let mut marks = BTreeSet::from_iter((!self.is_listed(table)).then(|| "unlisted".to_owned()));
        let mut pending = self.table_rules(table);
        while let Some(rule) = pending.pop() {
            if marks.insert(self.link_mark(rule)) {
                pending.extend(rule.other_side().into_iter().flat_map(|(other, _)| self.policy.rules_of(other)));
            }
        }
        marks.extend(self.column_rules(table).into_iter().map(|rule| self.column_mark(rule)));
        for store in self.mask_stores(table) {
            marks.extend(store.columns.iter().map(|column| format!("{}.{column} masked by row", store.table)));
            // Removing a condition hides more, so the whole list is one mark.
            if let MaskStore::Conditions { offered, .. } = &store.store {
                let choices = BTreeSet::from_iter(offered.iter().map(|one| one.stored_choice(&store.table)));
                marks.insert(format!("{} shown on conditions {}", store.table, serde_json::json!(choices)));
            }
        }
        marks
    }

    fn link_mark(self, rule: &TableRule) -> String {
        let key = match &rule.key {
            KeySource::Columns(columns) => columns.to_string(),
            KeySource::Json(path) => format!("{} at {}", path.column, path.steps.join("/")),
        };
        let owner = match &rule.owner {
            Owner::Subject(id) => format!("is {}", self.policy.subjects[id.0].name),
            Owner::Via { table, references } => format!("via {table} ({references})"),
            Owner::ReferencedBy { table, columns } => format!("referenced by {table} ({columns})"),
        };
        let when = rule.when.as_ref().map(|when| format!("when {} is {}", when.column, when.values.0.join("/")));
        let flags =
            [rule.is_optional.then(|| "optional".into()), rule.shows_ownerless.then(|| "ownerless".into()), when];
        flags
            .into_iter()
            .flatten()
            .fold(format!("{} ({key}) {owner}", rule.table), |mark, flag| format!("{mark} {flag}"))
    }

    fn column_mark(self, rule: &ColumnRule) -> String {
        let ColumnRule { attribute, needs_consent, level, is_locked, references, replacements, description: _ } = rule;
        let parts = [
            needs_consent.then(|| "consent".into()),
            level.map(|level| format!("level {}", level.0)),
            is_locked.then(|| "locked".into()),
            references.map(|id| format!("references {}", self.policy.subjects[id.0].name)),
            replacements.as_ref().map(ToString::to_string),
        ];
        parts.into_iter().flatten().fold(attribute.path(), |mark, part| format!("{mark} {part}"))
    }
}
