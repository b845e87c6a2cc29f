//! The query that says, for each row of a table, on whose consent it depends.
//!
//! It has the form of the probe in `probe.rs`, but leaves the people to be looked up by the caller. Each row gives JSON:
//!
//! ```text
//! true, false                 the row's own values decide
//! [0, "42"]                   the person with this key, of the first kind of subject, must be admitted
//! {"all": […]}, {"any": […]}  all of these must hold, or one
//! ```

use super::row::{Aliases, Row, reserved_name};
use crate::policy::{QualifiedName, Rank};
use crate::sql::catalog::Inheritance;
use crate::sql::fragment::{Sql, sql};
use crate::sql::protection::{Join, Requirement, RequirementKind};
use crate::sql::{Protection, Refusal};

pub struct Census {
    pub table: QualifiedName,
    /// The columns of which a reader with the given clearance may not see every cell.
    pub masked_columns: Vec<String>,
    /// `TABLESAMPLE` can follow the query.
    pub can_sample: bool,
    pub query: String,
}

impl Census {
    pub fn of(protection: Protection, name: &QualifiedName, clearance: Rank) -> Result<Self, Refusal> {
        let table = protection.table(name).map_err(|error| Refusal::denied(error.to_string()))?;
        let requirements = protection.requirements(table, Inheritance::WithChildren)?.unwrap_or_default();
        let masks = protection.masks(table, Inheritance::WithChildren, Some(clearance))?;
        let row = Row::new(table, reserved_name("row"));
        let test = all_of(&row, &requirements, &mut Aliases::default());
        let query = sql!("SELECT {test}::pg_catalog.text FROM {name} AS {row}", test, name, row = row.name);
        Ok(Self {
            table: name.clone(),
            masked_columns: masks.iter().map(|mask| table.columns[mask.column].name.clone()).collect(),
            can_sample: table.takes_policies,
            query: query.into_string(),
        })
    }
}

fn all_of(row: &Row, requirements: &[Requirement], aliases: &mut Aliases) -> Sql {
    match &Vec::from_iter(requirements.iter().map(|requirement| one(row, requirement, aliases)))[..] {
        [only] => only.clone(),
        tests => sql!(
            "pg_catalog.json_build_object('all', pg_catalog.json_build_array({tests}))",
            tests = Sql::join(tests, ", ")
        ),
    }
}

fn one(row: &Row, requirement: &Requirement, aliases: &mut Aliases) -> Sql {
    const YES: &str = "'true'::pg_catalog.json";
    const NO: &str = "'false'::pg_catalog.json";
    let mut over = |quantifier: &'static str, join: &Join, requirements: &[Requirement]| {
        let other = Row::new(join.table, aliases.next());
        sql!(
            "pg_catalog.json_build_object('{quantifier}', \
             (SELECT coalesce(pg_catalog.json_agg({test}), '[]') FROM {table} AS {alias} WHERE {joins}))",
            quantifier,
            test = all_of(&other, requirements, aliases),
            table = join.table.qualified(),
            joins = row.joins(&requirement.key, join, &other.name),
            alias = other.name,
        )
    };
    match &requirement.kind {
        RequirementKind::Consent(subject) if requirement.key.key_type.is_some() => sql!(
            "pg_catalog.json_build_array({subject}, ({key})::pg_catalog.text)",
            subject = subject.0,
            key = row.key(&requirement.key),
        ),
        RequirementKind::Via(join, requirements) => over("any", join, requirements),
        RequirementKind::Referrers(join, requirements) => over("all", join, requirements),
        RequirementKind::When(condition, inner) => sql!(
            "CASE WHEN {applies} THEN {holds} ELSE {YES} END",
            YES,
            applies = row.meets(condition, aliases),
            holds = one(row, inner, aliases),
        ),
        RequirementKind::Meets(condition) => {
            sql!("CASE WHEN {meets} THEN {YES} ELSE {NO} END", YES, NO, meets = row.meets(condition, aliases))
        }
        RequirementKind::Owned { has_owner, needs_none, for_nobody } => sql!(
            "CASE WHEN {has_owner} THEN {YES} WHEN {needs_none} THEN {for_nobody} ELSE {NO} END",
            YES,
            NO,
            has_owner = row.meets(has_owner, aliases),
            needs_none = row.meets(needs_none, aliases),
            for_nobody = one(row, for_nobody, aliases),
        ),
        RequirementKind::ReadForPurpose => YES.into(),
        // The others are conditions on cells.
        RequirementKind::Consent(_)
        | RequirementKind::CellConsent(..)
        | RequirementKind::Level { .. }
        | RequirementKind::LockedLevel(_)
        | RequirementKind::Lifted(_)
        | RequirementKind::RowMask(..) => NO.into(),
    }
}
