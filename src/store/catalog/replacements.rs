//! Has the server try each mask's constant or expression, since only it knows what a type accepts.

use super::{CatalogError, CatalogReader};
use crate::policy::PolicyError;
use crate::sql::{Protection, replacement_trials};

/// The classes of SQLSTATE for a bad value or name, a domain's check, and an error in a type's own code.
const REJECTIONS: [&str; 7] = ["0A", "22", "23", "3F", "42", "P0", "XX"];

impl CatalogReader {
    /// The first entry of `[[columns]]` whose column cannot hold what its mask gives.
    pub async fn misfit_replacement(&self, protection: Protection<'_>) -> Result<Option<PolicyError>, CatalogError> {
        let rules = protection.policy.columns.iter().enumerate();
        let trials = rules.flat_map(|(index, rule)| {
            replacement_trials(protection, rule).into_iter().map(move |trial| (index, rule, trial))
        });
        for (index, rule, trial) in Vec::from_iter(trials) {
            let Err(error) = self.client.batch_execute(&trial).await else { continue };
            let is_rejection = |code: &str| REJECTIONS.iter().any(|class| code.starts_with(class));
            let Some(cause) = error.as_db_error().filter(|cause| is_rejection(cause.code().code())) else {
                return Err(error.into());
            };
            let problem = format!("{} cannot hold what the mask gives: {}", rule.attribute, cause.message());
            return Ok(Some(protection.policy.error(format!("columns[{index}].mask"), problem)));
        }
        Ok(None)
    }
}
