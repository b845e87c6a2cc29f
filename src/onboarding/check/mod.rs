//! Checks a configuration against its database. Each file looks for one family of [`Finding`]s.
//!
//! - Nothing is changed. A finding carries its fix, for the operator to apply.
//! - A fix, once applied, removes its finding, and does not open what the wall has closed.
//! - One fault gives one finding, so a stage is skipped when an earlier one found an error that it would only repeat.
//!
//! ```text
//! warning[no-index]: no index starts with public.orders.customer_id, so finding one person's rows reads them all
//!   Create one:
//!     CREATE INDEX CONCURRENTLY ON public.orders (customer_id);
//! ```

mod bases;
mod building;
mod bypass;
mod consent;
mod error;
mod exposure;
mod finding;
mod functions;
mod indexes;
mod inspection;
mod keys;
mod link;
mod logins;
mod mentions;
mod names;
mod needed;
mod never_shown;
mod people;
mod polymorphic;
mod privileges;
mod pseudonyms;
mod reader_grants;
mod reader_roles;
mod row_security;
mod secrets;
mod store_role;
mod views;
mod wall;
mod workspaces;

use std::path::Path;

pub use self::error::CheckError;
pub use self::finding::{Finding, Severity};
use self::inspection::Inspection;
use super::dump;
use super::survey::people::People;
use super::survey::{ForeignKeys, RolePrivileges, SubjectTable, Survey};
use super::text::shell_word;
use crate::policy::Policy;
use crate::store::{CatalogReader, Cluster, ConnectError, SurveyReader};

/// The findings for the configuration at `path`, the most severe first.
pub async fn run(path: &Path) -> Result<Vec<Finding>, CheckError> {
    let mut findings = match Policy::load(path) {
        Ok(policy) => check_policy(&policy).await?,
        Err(error) => vec![Severity::Error.finding("configuration", error.to_string(), "Correct the file.")],
    };
    findings.sort_by_key(|finding| finding.severity);
    Ok(findings)
}

async fn check_policy(policy: &Policy) -> Result<Vec<Finding>, CheckError> {
    let mut findings = secrets::findings(policy);
    findings.extend(logins::findings(policy).await);
    let cluster = Cluster::new(policy.database.clone());
    for (key, database) in policy.databases() {
        let Err(error) = cluster.check_sessions_last(database).await else { continue };
        findings.push(no_connection(&key, &error));
        if *database == policy.database {
            return Ok(findings);
        }
    }
    findings.extend(check_database(policy).await?);
    Ok(findings)
}

async fn check_database(policy: &Policy) -> Result<Vec<Finding>, CheckError> {
    let survey_reader = SurveyReader::connect(&policy.database).await?;
    let survey = Survey::read(&survey_reader, &policy.workspace_schemas()).await?;
    let catalog_reader = CatalogReader::connect(&policy.database).await?;
    let catalog = catalog_reader.read().await?;
    let subjects: Vec<_> = policy.subjects.iter().filter_map(|subject| SubjectTable::of(&survey, subject)).collect();
    let mut foreign_keys = ForeignKeys::find(&survey);
    // A listed table that cannot be read has a finding of its own.
    foreign_keys.complete(&survey_reader, &survey, &subjects).await;
    let people = People { subjects: &subjects, foreign_keys: &foreign_keys };
    let inspection = Inspection::new(policy, &survey, &catalog, people);

    let mut mismatches = schema_mismatches(&inspection);
    if !has_error(&mismatches) {
        let misfit = catalog_reader.misfit_replacement(inspection.protection()).await?;
        mismatches
            .extend(misfit.map(|error| Severity::Error.finding("misfit", error.to_string(), "Correct that entry.")));
    }
    let matches_schema = !has_error(&mismatches);
    let store = survey.role(survey.user.text()).ok_or(CheckError::StoreRoleGone)?;
    let store_privileges = RolePrivileges::read(&survey_reader, store).await?;
    let mut roles = reader_roles::findings(&inspection, &survey_reader, store, &store_privileges).await?;
    roles.extend(store_role::findings(&inspection, store, &store_privileges));

    let mut findings = Vec::new();
    if matches_schema && !has_error(&roles) {
        findings.extend(consent::findings(&inspection, &store_privileges).await?);
        findings.extend(bases::findings(&inspection).await?);
        findings.extend(people::findings(&inspection).await?);
        findings.extend(never_shown::findings(&inspection, &survey_reader, &store_privileges).await);
    }
    findings.extend(mismatches);
    findings.extend(exposure::findings(&inspection));
    findings.extend(polymorphic::findings(&inspection));
    findings.extend(mentions::findings(&inspection));
    findings.extend(pseudonyms::findings(&inspection));
    if matches_schema && !has_error(&roles) {
        findings.extend(views::findings(&inspection).await);
    }
    if !has_error(&roles) {
        findings.extend(workspaces::findings(&inspection, &store_privileges).await);
    }
    findings.extend(roles);
    findings.extend(building::findings(&inspection, &survey_reader).await?);
    findings.extend(functions::findings(policy, &catalog));
    if matches_schema {
        findings.extend(wall::findings(&inspection, &survey_reader).await?);
    }
    findings.extend(bypass::findings(&inspection));
    findings.extend(dump_note(policy).filter(|_| matches_schema));
    Ok(findings)
}

/// Where the configuration's tables, columns and types are not the database's.
fn schema_mismatches(inspection: &Inspection) -> Vec<Finding> {
    let mut findings = names::findings(inspection);
    findings.extend(keys::findings(inspection));
    // The proxy's own test has the last word.
    if !has_error(&findings)
        && let Err(error) = inspection.protection().verify()
    {
        findings.push(Severity::Error.finding("misfit", error.to_string(), "Correct that entry."));
    }
    findings
}

fn dump_note(policy: &Policy) -> Option<Finding> {
    let purpose = policy.processors.iter().find_map(|processor| processor.purposes.first())?;
    let command = dump::command(&shell_word(policy.path.display()), purpose);
    let fix = format!("While the proxy runs, this dumps all that may be read for one purpose: {command}");
    Some(Severity::Note.finding(
        "dump",
        "a plain pg_dump may not restore, since hidden rows and cells can break its constraints",
        fix,
    ))
}

fn no_connection(key: &str, error: &ConnectError) -> Finding {
    let fix = "Check the address and the password, that pg_hba.conf admits the role, and that the role exists: \
                `init` prints the SQL that makes it.";
    Severity::Error.finding("connection", format!("{key}: {error}"), fix)
}

fn has_error(findings: &[Finding]) -> bool {
    findings.iter().any(|finding| finding.severity == Severity::Error)
}
