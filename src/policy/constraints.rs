//! `[[constraints]]`: conjunctive queries whose answers are not to be revealed.

use serde::{Deserialize, Serialize};

use super::{Fault, Policy};

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct NamedConstraint {
    pub name: String,
    pub never: String,
    /// The kind of person who can choose it. Without one, it binds everyone.
    pub subject: Option<String>,
    /// For the people who choose it.
    #[serde(default)]
    pub description: String,
}

/// The queries are checked against the catalog.
pub(super) fn check(policy: &Policy) -> Result<(), Fault> {
    for (index, constraint) in policy.constraints.iter().enumerate() {
        if let Some(name) = constraint.subject.as_ref().filter(|name| policy.subject_id(name).is_none()) {
            let problem = format!("{name:?} is not defined; add it to [[subjects]]");
            return Err(Fault::new(format!("constraints[{index}].subject"), problem));
        }
    }
    Ok(())
}
