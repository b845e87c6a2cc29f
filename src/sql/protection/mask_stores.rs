//! The `[[row_masks]]` entries, whose masks the store keeps for each row: in a sketch, as ranges of time, or as
//! chosen conditions.

use serde_json::{Map, Value};

use super::{Mask, Protection, Requirement, RequirementKind, RowKey, RuleError, column_of};
use crate::filter::mask_sketch::SketchSize;
use crate::policy::{ColumnName, MaskStore, RowMasks, quote};
use crate::sql::catalog::{Object, Relation};
use crate::sql::sql_type::{InvalidConstant, SqlType, row_key};

/// How a table's rows are entered in its sketch, and looked up there.
pub struct SketchSpec<'a> {
    /// Stands for all that gives the sketch's bits their meaning. The store keeps it, to notice a change.
    pub definition: String,
    pub(in crate::sql) table: &'a Object<Relation>,
    /// The primary key, by which the sketch knows a row.
    pub(in crate::sql) key: Vec<(&'a str, SqlType)>,
}

/// Why a JSON object does not name one row of a table.
#[derive(Debug, thiserror::Error)]
pub enum RowKeyError {
    #[error("`row` must give just these: {}", .expected.join(", "))]
    WrongColumns { expected: Vec<String> },
    #[error("`{column}` must be {}", .invalid.expected())]
    WrongType { column: String, invalid: InvalidConstant },
    #[error("`{column}` must have no offset, as its column has none")]
    NeedlessOffset { column: String },
}

impl SketchSpec<'_> {
    /// `row` must be just the key, and must not leave a time to the server's settings, which could make it another
    /// row's.
    pub fn check_key(&self, row: &Map<String, Value>) -> Result<(), RowKeyError> {
        let given = |name: &str| row.get(name).filter(|value| !value.is_null());
        if row.len() != self.key.len() || self.key.iter().any(|(name, _)| given(name).is_none()) {
            return Err(RowKeyError::WrongColumns {
                expected: self.key.iter().map(|&(name, _)| name.into()).collect(),
            });
        }
        let is_time = |sql_type| matches!(sql_type, SqlType::Date | SqlType::Timestamp | SqlType::TimestampTz);
        for &(name, sql_type) in self.key.iter().filter(|(_, sql_type)| is_time(*sql_type)) {
            let text = given(name).and_then(Value::as_str).unwrap_or_default();
            sql_type.normalize(text).map_err(|invalid| RowKeyError::WrongType { column: name.into(), invalid })?;
            if sql_type == SqlType::Timestamp && SqlType::TimestampTz.normalize(text).is_ok() {
                return Err(RowKeyError::NeedlessOffset { column: name.into() });
            }
        }
        Ok(())
    }
}

impl<'a> Protection<'a> {
    pub fn sketch_spec(self, masks: &RowMasks, size: SketchSize) -> Result<SketchSpec<'a>, RuleError> {
        let table = self.table(&masks.table)?;
        let key = row_key(self.catalog, table).ok_or_else(|| RuleError::NoKeyForSketch(masks.table.clone()))?;
        let fields: Vec<_> =
            key.iter().map(|(name, sql_type)| format!("{} {}", quote(name), sql_type.type_name())).collect();
        let columns: Vec<_> = masks.columns.iter().map(ToString::to_string).collect();
        let definition = format!("1; {} x {}; {}; {}", size.width, size.depth, fields.join(", "), columns.join(", "));
        Ok(SketchSpec { definition, table, key })
    }

    /// Whether `time`, the column by which a row falls into a range, is a `timestamptz` and not a `timestamp`.
    pub fn has_time_zone(self, masks: &RowMasks, time: &ColumnName) -> Result<bool, RuleError> {
        let (_, column) = column_of(self.table(&masks.table)?, time)?;
        match SqlType::of(self.catalog, column) {
            Some(SqlType::TimestampTz) => Ok(true),
            Some(SqlType::Timestamp) => Ok(false),
            _ => Err(RuleError::NotATimestamp(time.clone())),
        }
    }

    pub(super) fn mask_stores(self, table: &'a Object<Relation>) -> Vec<&'a RowMasks> {
        let stores =
            |listed: &'a Object<Relation>| self.policy.row_masks.iter().filter(|store| listed.is(&store.table));
        self.self_and_ancestors(table).flat_map(stores).collect()
    }

    /// A mask for each of the store's columns.
    pub(super) fn row_masks(
        self,
        store: &'a RowMasks,
        table: &'a Object<Relation>,
    ) -> impl Iterator<Item = Result<Mask<'a>, RuleError>> {
        store.columns.iter().enumerate().map(move |(index, name)| {
            let column = self.maskable(table, name)?;
            if let MaskStore::Conditions { offered, .. } = &store.store {
                let mut showing = offered.iter().filter(|condition| condition.shows.contains(name));
                showing.try_for_each(|condition| self.check_condition(store, condition, table))?;
            }
            let key = match (&store.store, self.policy.rules_of(&store.table).next()) {
                (MaskStore::Ranges { subject, .. } | MaskStore::Conditions { subject, .. }, Some(rule)) => {
                    self.subject_key(*subject, &rule.key, table)?
                }
                (MaskStore::Ranges { .. } | MaskStore::Conditions { .. } | MaskStore::Sketch(_), _) => {
                    RowKey::default()
                }
            };
            let requirement = Requirement { key, kind: RequirementKind::RowMask(store, index), rule: None };
            Ok(Mask { column, requirements: vec![requirement] })
        })
    }

    pub(super) fn verify_row_masks(self, store: &'a RowMasks) -> Result<(), RuleError> {
        self.row_masks(store, self.table(&store.table)?).try_for_each(|mask| mask.map(drop))?;
        match &store.store {
            MaskStore::Sketch(size) => self.sketch_spec(store, *size).map(drop),
            MaskStore::Ranges { time, .. } => self.has_time_zone(store, time).map(drop),
            MaskStore::Conditions { .. } => Ok(()),
        }
    }
}
