//! `--temporary-tables` and `--workspace`: where the proposed processor may build, and the SQL that confines it there.

use super::error::InitError;
use super::proposal::Proposal;
use crate::onboarding::role_sql::{self, RoleNames};
use crate::onboarding::survey::{Building, Grantee, Needs, Survey, WriteGrant};
use crate::onboarding::text::{list, some_of};
use crate::policy::Workspace;

#[derive(Clone, Copy)]
pub struct BuildingFlags<'a> {
    pub temporary_tables: bool,
    pub workspaces: &'a [Workspace],
}

impl<'a> BuildingFlags<'a> {
    pub fn needs(self) -> Result<Needs<'a>, InitError> {
        for (index, Workspace { purpose, schema }) in self.workspaces.iter().enumerate() {
            if schema == "public" {
                return Err(InitError::PublicWorkspace);
            }
            if self.workspaces[..index].iter().any(|other| other.purpose == *purpose || other.schema == *schema) {
                return Err(InitError::RepeatedWorkspace { purpose: purpose.clone(), schema: schema.clone() });
            }
        }
        let workspaces = self.workspaces.iter().map(|workspace| workspace.schema.as_str()).collect();
        Ok(Needs { temporary_tables: self.temporary_tables, workspaces })
    }

    /// Where the database names no purposes, those of the workspaces take the place of the sample.
    pub fn settle_purposes(self, proposal: &mut Proposal) -> Result<(), InitError> {
        let mut named = self.workspaces.iter().map(|workspace| workspace.purpose.clone());
        if proposal.purposes.is_empty() {
            proposal.purposes.extend(named);
        } else if let Some(purpose) = named.find(|purpose| !proposal.purposes.contains(purpose)) {
            return Err(InitError::UnknownPurpose { purpose, known: list(&proposal.purposes) });
        }
        Ok(())
    }
}

pub fn occupied_caution(survey: &Survey) -> Option<String> {
    (!survey.in_workspaces.is_empty()).then(|| {
        format!(
            "These are in a workspace, so they are not listed: {}. Clients are refused those that were not made through \
             pgconsent, and a new reading role cannot read or replace any. Drop them, and build them again.",
            some_of(&survey.in_workspaces)
        )
    })
}

/// Lets the reading role write where it needs to, and nowhere else.
pub fn sql(survey: &Survey, building: &Building, needs: &Needs, roles: &RoleNames) -> Vec<String> {
    let mut sql = vec!["-- Lets it build tables.".into()];
    for &schema in &needs.workspaces {
        let name = building.schema(schema);
        sql.extend((!building.has_schema(schema)).then(|| format!("CREATE SCHEMA {name};")));
        sql.extend([role_sql::grant_building(&name, &roles.reader), role_sql::grant_usage(&name, &roles.store)]);
    }
    sql.extend(needs.temporary_tables.then(|| role_sql::grant_temporary(survey, &roles.reader)));
    let open = open_to_all(building, needs);
    if !open.is_empty() {
        sql.push("-- It would have these through PUBLIC. The roles that exist now keep them.".into());
    }
    sql.extend(open.into_iter().flat_map(|grant| role_sql::take_from_public(survey, grant, |_| true)));
    sql
}

/// What to know before running [`sql`].
pub fn caution(building: &Building, needs: &Needs) -> Option<String> {
    let open = some_of(open_to_all(building, needs).into_iter().map(WriteGrant::right));
    (!open.is_empty()).then(|| {
        format!(
            "So that the reading role cannot write elsewhere, the SQL of the roles takes these from PUBLIC: {open}. The \
             roles that exist now keep them, but one that you make later needs a grant. Only an object's owner can do \
             this, and `check` reports what is left."
        )
    })
}

fn open_to_all<'a>(building: &'a Building, needs: &Needs) -> Vec<&'a WriteGrant> {
    building.write_grants.iter().filter(|grant| grant.grantee == Grantee::Public && !needs.include(grant)).collect()
}
