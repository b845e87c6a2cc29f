//! `temporary_tables` and `workspaces`: where a processor may build tables and views of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;

use super::check::check_purpose_name;
use super::name::parts;
use super::{Fault, InvalidValue, Policy, Processor, STORE_SCHEMA};

/// A schema whose tables and views all belong to one purpose.
#[derive(Debug, Clone)]
pub struct Workspace {
    pub purpose: String,
    pub schema: String,
}

impl Workspace {
    /// `text` is the schema, spelled as in SQL.
    fn new(purpose: String, text: &str) -> Result<Self, InvalidValue> {
        let problem = match parts(text).as_deref() {
            Some([schema])
                if [STORE_SCHEMA, "information_schema"].contains(&&**schema) || schema.starts_with("pg_") =>
            {
                "belongs to the filter store or the catalog; choose another schema"
            }
            Some([schema]) => return Ok(Self { purpose, schema: schema.clone() }),
            _ => "is not a schema's name; spell it as in SQL, such as marts or '\"Marts\"'",
        };
        Err(InvalidValue::new(format!("{text:?} {problem}")))
    }
}

/// Reads `marketing=marts`.
impl FromStr for Workspace {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let missing = || InvalidValue::new("write the purpose and the schema, as in marketing=marts");
        let (purpose, schema) = text.split_once('=').ok_or_else(missing)?;
        check_purpose_name(purpose.trim())?;
        Self::new(purpose.trim().into(), schema)
    }
}

impl Processor {
    /// Whether it may write at all. Only then are its sessions not read-only on the server.
    pub fn builds(&self) -> bool {
        self.temporary_tables || !self.workspaces.is_empty()
    }

    /// The schema in which it may build under this purpose.
    pub fn workspace(&self, purpose: &str) -> Option<&str> {
        let found = self.workspaces.iter().find(|workspace| workspace.purpose == purpose);
        found.map(|workspace| workspace.schema.as_str())
    }
}

impl Policy {
    /// Those of all processors. Several can share one.
    pub fn workspaces(&self) -> impl Iterator<Item = &Workspace> {
        self.processors.iter().flat_map(|processor| &processor.workspaces)
    }

    /// Each once, in order.
    pub fn workspace_schemas(&self) -> Vec<&str> {
        Vec::from_iter(BTreeSet::from_iter(self.workspaces().map(|workspace| workspace.schema.as_str())))
    }

    pub fn workspace_in(&self, schema: &str) -> Option<&Workspace> {
        self.workspaces().find(|workspace| workspace.schema == schema)
    }
}

/// `written` has a schema for each purpose, and `held` are the processor's purposes.
pub(super) fn read(key: &str, written: BTreeMap<String, String>, held: &[String]) -> Result<Vec<Workspace>, Fault> {
    let workspace = |(purpose, text): (String, String)| {
        let fault = |problem: String| Err(Fault::new(format!("{key}.workspaces"), problem));
        if !held.contains(&purpose) {
            return fault(format!("{purpose:?} is not among this processor's purposes; add it there"));
        }
        Workspace::new(purpose, &text).or_else(|problem| fault(problem.to_string()))
    };
    written.into_iter().map(workspace).collect()
}

pub(super) fn check(policy: &Policy) -> Result<(), Fault> {
    for (index, processor) in policy.processors.iter().enumerate() {
        if processor.temporary_tables && processor.transaction_pooling {
            let problem = "under transaction_pooling, the next client could read them; turn one of the two off";
            return Err(Fault::new(format!("processors[{index}].temporary_tables"), problem));
        }
        for Workspace { purpose, schema } in &processor.workspaces {
            let fault = |problem: String| Err(Fault::new(format!("processors[{index}].workspaces"), problem));
            if let Some(other) = policy.workspace_in(schema).filter(|other| other.purpose != *purpose) {
                let other = &other.purpose;
                return fault(format!(
                    "{schema:?} is the workspace of {other:?} too; give each purpose its own schema"
                ));
            }
            let mut listed = policy.rules.iter().map(|rule| &rule.table).chain(&policy.public_tables);
            if let Some(table) = listed.find(|table| table.schema == *schema) {
                return fault(format!("clients could replace {table}, which is listed; choose a schema of its own"));
            }
        }
    }
    Ok(())
}
