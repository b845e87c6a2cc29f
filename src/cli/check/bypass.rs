//! Roles that can read protected tables without going through the proxy.

use std::collections::BTreeMap;

use super::finding::Finding;
use super::finding::Severity::{Note, Warning};
use super::inspection::{Inspection, some_of};
use crate::cli::init::roles::{grant_select, list};
use crate::store::survey::{Name, Table};

const READ_ALL: &str = "pg_read_all_data";
const MEND: &str = "Your application must. Make the others processors, and take the right away:";

pub fn findings(inspection: &Inspection) -> Vec<Finding> {
    let (survey, own) = (inspection.survey, inspection.own_roles());
    let shows_people = |table: &&Table| survey.sources(table).iter().any(|source| inspection.is_protected(source));
    let exposed: Vec<_> = survey.tables.iter().filter(|table| !table.is_invoker).filter(shows_people).collect();
    let others = || survey.roles.iter().filter(|role| role.can_connect && !own.contains(&&role.name));
    let members = |group: Option<&Name>| -> Vec<_> {
        let ordinary = others().filter(|role| !role.is_superuser).map(|role| &role.name);
        ordinary.filter(|role| group.is_none_or(|group| survey.belongs(role, group))).collect()
    };

    // `None` is PUBLIC.
    let mut grants = BTreeMap::<Option<&Name>, Vec<&Table>>::new();
    for &table in &exposed {
        let named = table.readers.iter().filter(|reader| **reader != table.owner).map(Some);
        for grantee in named.chain(table.is_read_by_all.then_some(None)) {
            grants.entry(grantee).or_default().push(table);
        }
    }
    let mut findings = Vec::new();
    for (grantee, tables) in grants {
        let (roles, names) = (members(grantee), some_of(&tables));
        let (problem, sql) = match grantee {
            Some(_) if roles.is_empty() => continue,
            Some(group) if own.contains(&group) => {
                findings.push(membership(inspection, group, &roles));
                continue;
            }
            Some(role) if roles == [role] => (format!("{role} can read {names} around the proxy"), role.to_string()),
            Some(group) => {
                (format!("{} can read {names} around the proxy, through {group}", some_of(&roles)), group.to_string())
            }
            None => (format!("every role can read {names} around the proxy"), "PUBLIC".into()),
        };
        // The proxy's own roles keep what they had this way.
        let heirs = own.iter().filter(|role| grantee.is_none_or(|group| survey.belongs(role, group)));
        let kept = heirs.flat_map(|role| grant_select(role, &tables));
        let revoked = tables.iter().map(|table| format!("REVOKE SELECT ON {table} FROM {sql} CASCADE;"));
        findings.push(Warning.finding("bypass", problem, MEND).sql(revoked.chain(kept)));
    }
    if let Some(group) = survey.role(READ_ALL).map(|role| &role.name) {
        let roles = members(Some(group));
        findings.extend((!roles.is_empty()).then(|| membership(inspection, group, &roles)));
    }

    let mut owners: Vec<_> = exposed.iter().map(|table| &table.owner).collect();
    owners.extend(survey.roles.iter().filter(|role| role.is_superuser).map(|role| &role.name));
    owners.sort();
    owners.dedup();
    let unstoppable = others().filter(|role| owners.iter().any(|owner| survey.belongs(&role.name, owner)));
    let unstoppable = some_of(unstoppable.map(|role| &role.name));
    if !unstoppable.is_empty() {
        let problem = format!("owners and superusers can read personal data around the proxy: {unstoppable}");
        let mend = format!(
            "Keep their passwords from analysts. In pg_hba.conf, admit {} only from the proxies' addresses.",
            list(&own)
        );
        findings.push(Note.finding("owners", problem, mend));
    }
    findings
}

/// For a group whose own rights must stay.
fn membership(inspection: &Inspection, group: &Name, roles: &[&Name]) -> Finding {
    let survey = inspection.survey;
    let direct = survey.roles.iter().filter(|role| role.groups.contains(group)).map(|role| &role.name);
    let ways = direct.filter(|way| roles.iter().any(|role| survey.belongs(role, way)));
    let problem = format!("{} can read personal data around the proxy, through {group}", some_of(roles));
    Warning.finding("bypass", problem, MEND).sql(ways.map(|way| format!("REVOKE {group} FROM {way};")))
}
