//! What is in the workspaces: whether the store has a record of it, and whether the store's role can purge it.

use super::finding::Finding;
use super::finding::Severity::{Error, Note, Warning};
use super::inspection::Inspection;
use crate::consent::views::unrecorded_relations;
use crate::onboarding::role_sql::grant_usage;
use crate::onboarding::survey::{RolePrivileges, Table, TableKind};
use crate::onboarding::text::{list, some_of};

const UNRECORDED: &str = "no-record";

/// `privileges` are those of the store's role.
pub async fn findings(inspection: &Inspection<'_>, privileges: &RolePrivileges) -> Vec<Finding> {
    let Inspection { policy, survey, .. } = inspection;
    let closed = survey.workspaces.iter().filter(|schema| !privileges.schemas.contains(schema));
    let mut findings: Vec<_> =
        closed.map(|schema| no_grant(inspection, schema).sql([grant_usage(schema, &survey.user)])).collect();
    if survey.in_workspaces.is_empty() {
        return findings;
    }
    let names = match unrecorded_relations(policy).await {
        Ok(names) => names,
        Err(error) => {
            let problem = format!("the records of the workspaces' tables could not be read: {error}");
            findings.push(Note.finding(UNRECORDED, problem, "Check again later."));
            return findings;
        }
    };
    let (unrecorded, recorded): (Vec<_>, Vec<_>) =
        survey.in_workspaces.iter().partition(|table| names.iter().any(|name| table.is(name)));
    let is_closed = |table: &&Table| {
        table.kind == TableKind::Plain
            && privileges.schemas.contains(&table.schema)
            && !(privileges.readable.contains(&table.oid) && privileges.writable.contains(&table.oid))
    };
    let closed: Vec<_> = recorded.into_iter().filter(is_closed).collect();
    if !closed.is_empty() {
        let sql = format!("GRANT SELECT, DELETE ON {} TO {};", list(&closed), survey.user);
        findings.push(no_grant(inspection, some_of(&closed)).sql([sql]));
    }
    findings.extend((!unrecorded.is_empty()).then(|| no_record(&unrecorded)));
    findings
}

fn no_grant(inspection: &Inspection, what: impl std::fmt::Display) -> Finding {
    let problem = format!("{} cannot use {what}, which it needs for `purge` and GET /export", inspection.survey.user);
    Error.finding("no-grant", problem, "Grant it:")
}

fn no_record(relations: &[&Table]) -> Finding {
    let keyword = |table: &Table| match table.kind {
        TableKind::View => "VIEW",
        TableKind::Materialized => "MATERIALIZED VIEW",
        TableKind::Foreign => "FOREIGN TABLE",
        TableKind::Plain | TableKind::Partitioned => "TABLE",
    };
    let sql = ["VIEW", "MATERIALIZED VIEW", "FOREIGN TABLE", "TABLE"].into_iter().filter_map(|kind| {
        let names = list(relations.iter().filter(|table| keyword(table) == kind));
        (!names.is_empty()).then(|| format!("DROP {kind} {names};"))
    });
    let problem = format!(
        "these are in a workspace without a record, so clients are refused them and `purge` cannot clear them: {}",
        some_of(relations)
    );
    let fix = "Move those that are yours to another schema. Drop the others, and build them again through the proxy:";
    Warning.finding(UNRECORDED, problem, fix).sql(sql)
}
