//! The processors that may build tables. Their sessions are not read-only, so their roles' privileges have to hold them.

use std::collections::{BTreeMap, BTreeSet};

use super::finding::Finding;
use super::finding::Severity::{Error, Note, Warning};
use super::inspection::Inspection;
use crate::onboarding::role_sql::{grant_building, grant_temporary, grant_usage, take_from_public};
use crate::onboarding::survey::{Building, Grantee, LooseFunction, Name, Needs, Role, RolePrivileges, WriteGrant};
use crate::onboarding::text::{list, some_of};
use crate::policy::Policy;
use crate::store::{CatalogError, SurveyReader};

pub async fn findings(inspection: &Inspection<'_>, reader: &SurveyReader) -> Result<Vec<Finding>, CatalogError> {
    let Inspection { policy, survey, .. } = inspection;
    let builders = builders(policy);
    if builders.is_empty() {
        return Ok(Vec::new());
    }
    let building = Building::read(reader, &policy.trusted_functions).await?;
    let mut findings = Vec::from_iter(shared_role(policy));
    let mut with_privileges = Vec::new();
    for (role, needs) in builders.iter().filter_map(|(name, needs)| Some((survey.role(name)?, needs))) {
        let privileges = RolePrivileges::read(reader, role).await?;
        findings.extend(missing_privileges(inspection, &building, role, needs, &privileges));
        // Such a role has a finding of its own, whose fix is another role.
        if !role.is_superuser && role.name != survey.user {
            findings.extend(writes_elsewhere(inspection, &building, role, needs, &builders));
        }
        with_privileges.push((role, needs, privileges));
    }
    for schema in policy.workspace_schemas().into_iter().filter(|schema| !building.has_schema(schema)) {
        let users: Vec<_> = with_privileges.iter().filter(|(_, needs, _)| needs.workspaces.contains(&schema)).collect();
        let severity = if users.iter().any(|(.., privileges)| privileges.creates_schemas) { Note } else { Error };
        let name = building.schema(schema);
        let grants = users.iter().map(|(role, ..)| grant_building(&name, &role.name));
        let sql = [format!("CREATE SCHEMA {name};"), grant_usage(&name, &survey.user)].into_iter().chain(grants);
        let problem = format!("the schema {name} is a workspace, and does not exist");
        findings.push(severity.finding("no-workspace", problem, "Create it:").sql(sql));
    }
    findings.extend(building.loose_functions.iter().map(loose_function));
    Ok(findings)
}

/// The roles that run a builder's statements, by name.
pub fn builders(policy: &Policy) -> BTreeMap<&str, Needs<'_>> {
    let mut builders = BTreeMap::<_, Needs>::new();
    for processor in policy.processors.iter().filter(|processor| processor.builds()) {
        let needs = builders.entry(policy.reading_role(processor).unwrap_or(policy.database.user())).or_default();
        needs.temporary_tables |= processor.temporary_tables;
        needs.workspaces.extend(processor.workspaces.iter().map(|workspace| workspace.schema.as_str()));
        needs.workspaces.sort_unstable();
        needs.workspaces.dedup();
    }
    builders
}

fn shared_role(policy: &Policy) -> Option<Finding> {
    let sharing = policy.processors.iter().filter(|one| one.builds() && policy.reading_role(one).is_none());
    let names = list(sharing.map(|processor| &processor.name));
    let problem = format!("only the proxy keeps these from changing the store, since they build as its owner: {names}");
    let fix = "Give each a reading role, as `shared-role` says. `check` then prints the privileges that it lacks.";
    (!names.is_empty()).then(|| Warning.finding("builder-role", problem, fix))
}

fn missing_privileges(
    inspection: &Inspection,
    building: &Building,
    role: &Role,
    needs: &Needs,
    privileges: &RolePrivileges,
) -> Vec<Finding> {
    let name = &role.name;
    let existing = building.schemas.iter().filter(|schema| needs.workspaces.contains(&schema.text()));
    let closed = existing.filter(|schema| !privileges.builds_in.contains(schema));
    let mut lacks: Vec<_> =
        closed.map(|schema| (format!("tables in {schema}"), grant_building(schema, name))).collect();
    if needs.temporary_tables && !privileges.builds_temporary_tables {
        lacks.push(("temporary tables".into(), grant_temporary(inspection.survey, name)));
    }
    let finding =
        |(what, sql)| Error.finding("no-grant", format!("{name} cannot create {what}"), "Grant it:").sql([sql]);
    lacks.into_iter().map(finding).collect()
}

fn writes_elsewhere(
    inspection: &Inspection,
    building: &Building,
    role: &Role,
    needs: &Needs,
    builders: &BTreeMap<&str, Needs>,
) -> Option<Finding> {
    let survey = inspection.survey;
    let name = &role.name;
    let is_its = |grantee: &Name| survey.is_member(name, grantee);
    let grants =
        building.write_grants.iter().filter(|grant| !needs.include(grant) && grant.grantee.is_public_or(is_its));
    let grants: Vec<_> = grants.collect();
    let take_away = |grant: &&WriteGrant| match &grant.grantee {
        Grantee::Public => take_from_public(survey, grant, |other| {
            let mut unentitled = builders.iter().filter(|(_, needs)| !needs.include(grant));
            !unentitled.any(|(builder, _)| survey.role(builder).is_some_and(|own| survey.is_member(&own.name, other)))
        }),
        // The group keeps its grant, which the application may need.
        Grantee::Role(group) if group != name => {
            let memberships = role.groups.iter().filter(|membership| survey.is_member(membership, group));
            memberships.map(|membership| format!("REVOKE {membership} FROM {name};")).collect()
        }
        Grantee::Role(_) if grant.owner == *name => vec![format!("ALTER {} OWNER TO CURRENT_USER;", grant.object())],
        Grantee::Role(_) => vec![grant.revocation()],
    };
    let mut seen = BTreeSet::new();
    let sql = grants.iter().flat_map(take_away).filter(|statement| seen.insert(statement.clone()));
    let rights = some_of(BTreeSet::from_iter(grants.iter().map(|grant| grant.right())));
    let problem = format!("the sessions of {name} are not read-only, and it has more than it needs to build: {rights}");
    let fix = "Take that away. What PUBLIC loses, the other roles that exist now keep:";
    (!grants.is_empty()).then(|| Warning.finding("builder-writes", problem, fix).sql(sql))
}

fn loose_function(LooseFunction { schema, name, arguments, path }: &LooseFunction) -> Finding {
    let function = format!("{schema}.{name}({arguments})");
    let public = Name::from("public".to_owned());
    let mut path: Vec<_> = path.as_ref().map_or_else(|| vec![schema, &public], |own| own.iter().collect());
    path.dedup();
    let path = list(path.iter().map(ToString::to_string).chain(["pg_temp".into()]));
    let problem = format!("a client's table can stand in for one that the trusted function {function} names");
    let fix = "Give it a search path that has the schemas which it uses, and ends in pg_temp:";
    Warning.finding("function-path", problem, fix).sql([format!("ALTER ROUTINE {function} SET search_path = {path};")])
}
