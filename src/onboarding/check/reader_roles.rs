//! The roles that run the clients' statements: whether they can read the listed tables, and do no more.

use super::building::builders;
use super::finding::Finding;
use super::finding::Severity::Warning;
use super::inspection::Inspection;
use super::needed::{constrained, listed};
use super::privileges::{no_grant, powerful_memberships, unread};
use super::reader_grants::grant_reading;
use super::row_security;
use crate::onboarding::role_sql::{free_names, grant_sequences, reader_policies, reader_role};
use crate::onboarding::survey::{Role, RolePrivileges, Table};
use crate::onboarding::text::{list, some_of};
use crate::store::{CatalogError, SurveyReader};

/// `store` is the role in `database.url`, which serves each processor that has none of its own.
pub async fn findings(
    inspection: &Inspection<'_>,
    survey_reader: &SurveyReader,
    store: &Role,
    store_privileges: &RolePrivileges,
) -> Result<Vec<Finding>, CatalogError> {
    let Inspection { policy, survey, .. } = inspection;
    let mut findings = Vec::new();
    let mut sharing = Vec::new();
    let mut readers = Vec::<(String, &Role)>::new();
    for (index, processor) in policy.processors.iter().enumerate() {
        let key = format!("processors[{index}].database_url");
        match processor.database.as_ref().map_or(Some(store), |database| survey.role(database.user())) {
            Some(role) if role.name == store.name => sharing.push(key),
            Some(role) if readers.iter().all(|(_, known)| known.name != role.name) => readers.push((key, role)),
            Some(_) | None => {}
        }
    }
    if !sharing.is_empty() {
        let problem = format!("statements run as {}, which owns the store and can read who refused", store.name);
        findings.push(new_reader(inspection, "shared-role", problem, &list(sharing)));
        findings.extend(missing_access(inspection, survey_reader, store, store_privileges).await);
    }
    for (key, role) in readers {
        if role.is_superuser {
            findings.push(new_reader(inspection, "superuser", format!("{key}: {} is a superuser", role.name), &key));
            continue;
        }
        let privileges = RolePrivileges::read(survey_reader, role).await?;
        findings.extend(missing_access(inspection, survey_reader, role, &privileges).await);
        findings.extend(powerful_memberships(inspection, role));
        // `builder-writes` covers these tables, and more.
        if !builders(policy).contains_key(role.name.text()) {
            findings.extend(write_access(inspection, role, &privileges));
        }
    }
    Ok(findings)
}

fn new_reader(inspection: &Inspection, code: &'static str, problem: String, keys: &str) -> Finding {
    let survey = inspection.survey;
    let new = free_names(survey).reader;
    let tables = needed(inspection, inspection.catalog.has_wall);
    let tables: Vec<_> = tables.into_iter().flat_map(|table| survey.with_descendants(table)).collect();
    let last = if inspection.catalog.has_wall { ". Then put the wall up again, so that it holds the role" } else { "" };
    let fix =
        format!("Make a role that only reads, give it a password with \\password {new}, and name it in {keys}{last}:");
    Warning
        .finding(code, problem, fix)
        .sql(reader_role(survey, &new, None, &tables))
        .sql(reader_policies(&new, &tables))
}

async fn missing_access(
    inspection: &Inspection<'_>,
    survey_reader: &SurveyReader,
    role: &Role,
    privileges: &RolePrivileges,
) -> Vec<Finding> {
    let name = &role.name;
    let tables = needed(inspection, inspection.catalog.has_wall && *name != inspection.survey.user);
    let missing = unread(privileges, &tables);
    let grants = [grant_reading(inspection, name, &missing), grant_sequences(name, &missing)].concat();
    let mut findings =
        Vec::from_iter(no_grant(name, &missing, "for the clients' statements").map(|finding| finding.sql(grants)));
    findings.extend(row_security::findings(inspection, survey_reader, name, privileges, &tables).await);
    findings
}

fn write_access(inspection: &Inspection, role: &Role, privileges: &RolePrivileges) -> Option<Finding> {
    let tables: Vec<_> =
        inspection.survey.tables.iter().filter(|table| privileges.writable.contains(&table.oid)).collect();
    let problem = format!("{} runs the clients' statements, and may change {}", role.name, some_of(&tables));
    let sql =
        tables.iter().map(|table| format!("REVOKE INSERT, UPDATE, DELETE, TRUNCATE ON {table} FROM {};", role.name));
    let fix = "Revoke that, and any membership that gives it:";
    (!tables.is_empty()).then(|| Warning.finding("writer", problem, fix).sql(sql))
}

/// The tables that a role's statements read. Behind the wall, the store's role reads those of the constraints.
fn needed<'a>(inspection: &Inspection<'a>, is_walled: bool) -> Vec<&'a Table> {
    let mut tables = listed(inspection);
    if !is_walled {
        tables.extend(constrained(inspection));
        tables.sort_by_key(|table| (&table.schema, &table.name));
        tables.dedup();
    }
    tables
}
