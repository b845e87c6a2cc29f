//! The conditions on which a person can choose to show a table's masked columns.

use super::{Protection, RuleError, column_of};
use crate::policy::{ColumnName, Daily, MaskCondition, RowMasks};
use crate::sql::catalog::{Object, Relation};
use crate::sql::conjunctive::ConjunctiveQuery;
use crate::sql::sql_type::SqlType;

impl<'a> Protection<'a> {
    /// A condition's `where`, as a query on its table.
    pub(in crate::sql) fn comparisons_of(
        self,
        masks: &RowMasks,
        condition: &MaskCondition,
    ) -> Result<Option<ConjunctiveQuery<'a>>, RuleError> {
        condition.comparisons.as_ref().map(|text| self.constant_comparisons(&masks.table, text)).transpose()
    }

    /// Checks that the condition fits `table`, which is the entry's own or a child of it, and that wherever it shows a
    /// cell, the cells that it tested are shown too. Otherwise a shown cell would tell of a hidden one.
    pub(super) fn check_condition(
        self,
        masks: &'a RowMasks,
        condition: &MaskCondition,
        table: &'a Object<Relation>,
    ) -> Result<(), RuleError> {
        let check = || {
            let mut tested = Vec::new();
            if let Some(query) = self.comparisons_of(masks, condition)? {
                tested.extend(query.comparisons.iter().map(|one| ColumnName(query.column(one.place).name.clone())));
            }
            if let Some(daily) = &condition.daily {
                self.check_daily(daily, table)?;
                tested.push(daily.column.clone());
            }
            match tested.into_iter().find(|column| self.can_stay_hidden(column, masks, condition, table)) {
                Some(column) => Err(RuleError::ConditionOnHiddenColumn(column)),
                None => Ok(()),
            }
        };
        check().map_err(|cause| RuleError::InCondition { name: condition.name.clone(), cause: Box::new(cause) })
    }

    fn check_daily(self, Daily { column, time_zone, .. }: &Daily, table: &Object<Relation>) -> Result<(), RuleError> {
        match (SqlType::of(self.catalog, column_of(table, column)?.1), time_zone) {
            (Some(SqlType::TimestampTz), Some(_)) | (Some(SqlType::Timestamp), None) => Ok(()),
            _ => Err(RuleError::DailyMisfit(column.clone())),
        }
    }

    /// Whether the column can be hidden in a row for which the condition is chosen and holds.
    fn can_stay_hidden(
        self,
        column: &ColumnName,
        masks: &'a RowMasks,
        condition: &MaskCondition,
        table: &'a Object<Relation>,
    ) -> bool {
        let is_hidden = |column: &ColumnName| {
            let is_lifted = |store| std::ptr::eq(store, masks) && condition.shows.contains(column);
            self.column_rules(table).iter().any(|rule| rule.attribute.column == *column)
                || self.mask_stores(table).into_iter().any(|store| store.columns.contains(column) && !is_lifted(store))
        };
        let name = |index: usize| ColumnName(table.columns[index].name.clone());
        let mut generations = self.generations(table).into_iter();
        is_hidden(column) || generations.any(|one| name(one.generated) == *column && is_hidden(&name(one.input)))
    }
}
