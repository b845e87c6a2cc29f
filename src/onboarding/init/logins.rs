//! The roles that a proposed configuration logs in as.

use std::collections::BTreeSet;

use super::building;
use super::proposal::Proposal;
use crate::onboarding::random_secret;
use crate::onboarding::role_sql::{self, RoleNames};
use crate::onboarding::survey::{Building, Name, Needs, Survey, Table};
use crate::onboarding::text::{list, some_of};
use crate::policy::Database;

pub struct Logins {
    pub store_url: String,
    pub reader_url: Option<String>,
    /// Makes the roles, all or nothing.
    pub sql: Vec<String>,
    /// What to know before running `sql`.
    pub cautions: Vec<String>,
}

impl Logins {
    /// The role that `init` was given does everything.
    pub fn kept(url: &str) -> Self {
        Self { store_url: url.trim().to_owned(), reader_url: None, sql: Vec::new(), cautions: Vec::new() }
    }

    pub fn least_privilege(
        proposal: &Proposal,
        database: &Database,
        url: &str,
        building: &Building,
        needs: &Needs,
    ) -> Self {
        let survey = proposal.survey;
        let roles = role_sql::free_names(survey);
        let RoleNames { store, reader } = &roles;
        let store_password = random_secret();
        let reader_password = random_secret();

        let mut consent: Vec<_> = proposal.subjects.iter().map(|proposed| proposed.subject.table).collect();
        consent.extend(proposal.queried_sources().flat_map(|source| source.tables()));
        let listed = with_parts(survey, &proposal.listed_tables());

        let mut sql = vec!["BEGIN;".into(), "-- Reads consent and owns the store.".into()];
        let mut statements = role_sql::store_role(survey, store, Some(&store_password), &consent);
        // Only a superuser or a member of a role can give it something, or take something from it.
        if !survey.role(survey.user.text()).is_some_and(|user| user.is_superuser) {
            let former =
                survey.store.iter().map(|store| &store.owner).filter(|owner| !survey.is_member(&survey.user, owner));
            let borrowed = list(former.chain([store]));
            statements.insert(1, format!("GRANT {borrowed} TO CURRENT_USER;"));
            statements.push(format!("REVOKE {borrowed} FROM CURRENT_USER;"));
        }
        sql.extend(statements);
        let further: Vec<_> =
            role_sql::grant_select(store, &listed).into_iter().filter(|grant| !sql.contains(grant)).collect();
        if !further.is_empty() {
            sql.push(
                "-- Only for GET /export, for grants that limit rows, and for constraints behind the wall.".into(),
            );
            sql.extend(further);
        }
        sql.push("-- Runs the clients' statements.".into());
        sql.extend(role_sql::reader_role(survey, reader, Some(&reader_password), &listed));
        sql.extend(role_sql::reader_policies(reader, &listed));
        if needs.builds() {
            sql.extend(building::sql(survey, building, needs, &roles));
        }
        sql.push("COMMIT;".into());
        let needs_schema = survey.store.is_none() || survey.workspaces.len() < needs.workspaces.len();
        let mut cautions = cautions(survey, store, &consent, &listed, needs_schema);
        cautions.extend(building::caution(building, needs));
        Self {
            store_url: database.with_login(url, store.text(), &store_password),
            reader_url: Some(database.with_login(url, reader.text(), &reader_password)),
            sql,
            cautions,
        }
    }
}

/// A partition that a client names needs a grant of its own.
pub fn with_parts<'a>(survey: &'a Survey, tables: &[&'a Table]) -> Vec<&'a Table> {
    tables.iter().flat_map(|table| survey.with_descendants(table)).collect()
}

/// What the role that `init` was given lacks to run the SQL, and what the SQL does to row-level security.
fn cautions(survey: &Survey, store: &Name, consent: &[&Table], listed: &[&Table], needs_schema: bool) -> Vec<String> {
    let Survey { user, powers, .. } = survey;
    let those = |tables: &[&Table], test: fn(&Table) -> bool| {
        let names = BTreeSet::from_iter(tables.iter().filter(|table| test(table)).map(ToString::to_string));
        (!names.is_empty()).then(|| some_of(names))
    };
    let lacks = [
        (!powers.creates_roles).then(|| "create roles".to_owned()),
        (!powers.creates_schemas && needs_schema).then(|| "create a schema".to_owned()),
        those(&[consent, listed].concat(), |table| !table.is_grantable).map(|names| format!("grant SELECT on {names}")),
        those(listed, |table| table.hides_rows_from_new_roles && !table.is_owned_by_user)
            .map(|names| format!("create a policy on {names}")),
    ];
    let lacks: Vec<_> = lacks.into_iter().flatten().collect();
    let cautions = [
        (!lacks.is_empty()).then(|| {
            format!("{user} cannot {}. Run the SQL of the roles as a role that can.", lacks.join(", nor "))
        }),
        those(consent, |table| table.has_own_row_security).filter(|_| !powers.grants_bypass).map(|names| {
            format!(
                "Row-level security on {names} could hide a refusal, so {store} needs BYPASSRLS, which {user} may not be \
                 allowed to grant. The SQL of the roles tries, and warns if it fails. Then have a superuser run \
                 `ALTER ROLE {store} BYPASSRLS`. Without one, make {store} a member of the tables' owner, which also \
                 lets it change them."
            )
        }),
        those(listed, |table| table.hides_rows_from_new_roles).map(|names| {
            format!(
                "Row-level security would hide rows of {names} from the reading role. The SQL of the roles gives it a \
                 policy that leaves the choice to consent."
            )
        }),
    ];
    cautions.into_iter().flatten().collect()
}
