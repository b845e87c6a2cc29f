//! The `[[samples]]` entries: conditions to which a person's sharing terms can limit their rows.

use super::{Protection, RuleError};
use crate::policy::{QualifiedName, Rank, Sample};
use crate::sql::catalog::Inheritance;
use crate::sql::conjunctive::{ConjunctiveQuery, ParsedQuery, Value};

impl<'a> Protection<'a> {
    /// A sample's condition, as a query on its table.
    pub(in crate::sql) fn sample(self, sample: &Sample) -> Result<ConjunctiveQuery<'a>, RuleError> {
        let query = self.constant_comparisons(&sample.table, &sample.condition)?;
        let masks = self.masks(query.atoms[0], Inheritance::Only, Some(Rank(1)))?;
        let mut compared = query.comparisons.iter().map(|comparison| comparison.place);
        match compared.find(|place| masks.iter().any(|mask| mask.column == place.column)) {
            Some(masked) => Err(RuleError::SampleOnMaskedColumn(query.column(masked).name.clone())),
            None => Ok(query),
        }
    }

    /// Reads a condition that compares the table's columns with constants.
    pub(super) fn constant_comparisons(
        self,
        table: &QualifiedName,
        condition: &str,
    ) -> Result<ConjunctiveQuery<'a>, RuleError> {
        // This text is only parsed. The SQL that the server gets is made from the parts.
        let text = format!("SELECT FROM {table} WHERE {condition}");
        let query = ParsedQuery::parse(&text)?.bind(self.catalog)?;
        let compares_with_constants = query.classes.iter().all(|class| class.len() == 1)
            && !query.comparisons.is_empty()
            && query.comparisons.iter().all(|comparison| matches!(comparison.value, Value::Constant(_)));
        if compares_with_constants { Ok(query) } else { Err(RuleError::SampleNotConstant) }
    }
}
