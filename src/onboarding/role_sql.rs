//! The SQL for least-privilege roles, one statement a line.

use std::collections::BTreeSet;

use postgres_protocol::escape::escape_literal;

use crate::onboarding::survey::{Name, Survey, Table, WriteGrant, words};
use crate::onboarding::text::list;
use crate::policy::STORE_SCHEMA;

/// Leaves room in a name's 63 bytes for a prefix, a suffix and a number.
const LONGEST_SLUG: usize = 36;

pub struct RoleNames {
    /// Reads consent, and owns the store.
    pub store: Name,
    /// Runs the clients' statements.
    pub reader: Name,
}

/// Names that no role has yet. They carry the database's name, since all databases share their roles.
pub fn free_names(survey: &Survey) -> RoleNames {
    let words = words::split(survey.database.text()).into_iter().filter(|word| word.is_ascii());
    let mut slug: String = words.map(|word| format!("_{word}")).collect();
    slug.truncate(LONGEST_SLUG);
    let mut number = 1;
    loop {
        let stem = if number == 1 { format!("pgconsent{slug}") } else { format!("pgconsent{slug}_{number}") };
        let reader = format!("{stem}_reader");
        if survey.role(&stem).is_none() && survey.role(&reader).is_none() {
            return RoleNames { store: stem.into(), reader: reader.into() };
        }
        number += 1;
    }
}

/// Makes the role for `database.url`, which reads `tables` whole. Without a `password` it cannot log in yet.
pub fn store_role(survey: &Survey, role: &Name, password: Option<&str>, tables: &[&Table]) -> Vec<String> {
    let mut sql = login(survey, role, password);
    if tables.iter().any(|table| table.has_own_row_security) {
        sql.push("-- Row-level security could hide a refusal from it.".into());
        sql.push(bypass(survey, role));
    }
    [sql, hand_over_store(survey, role), grant_select(role, tables)].concat()
}

/// A hosted database's administrator may not be allowed this, which must not undo the rest.
fn bypass(survey: &Survey, role: &Name) -> String {
    let statement = format!("ALTER ROLE {role} BYPASSRLS;");
    if survey.powers.grants_bypass {
        return statement;
    }
    let warning = escape_literal(&format!("have a superuser run: {statement}"));
    let block = format!(
        "BEGIN {statement} EXCEPTION WHEN insufficient_privilege THEN RAISE WARNING USING MESSAGE = {warning}; END"
    );
    format!("DO $${block}$$;")
}

/// Lets `role` see the rows of `table` that the operator's policies would keep from it.
pub fn open_policy(role: &Name, table: &Table) -> String {
    format!("CREATE POLICY {role} ON {table} FOR SELECT TO {role} USING (true);")
}

/// For those of `tables` whose policies were written for signed-in users, as on Supabase.
pub fn reader_policies(role: &Name, tables: &[&Table]) -> Vec<String> {
    tables.iter().filter(|table| table.hides_rows_from_new_roles).map(|table| open_policy(role, table)).collect()
}

/// Makes the role for a processor's `database_url`.
pub fn reader_role(survey: &Survey, role: &Name, password: Option<&str>, tables: &[&Table]) -> Vec<String> {
    let settings = ["default_transaction_read_only = on", "statement_timeout = '10min'"];
    let settings = settings.map(|setting| format!("ALTER ROLE {role} SET {setting};"));
    [login(survey, role, password), settings.into(), grant_select(role, tables), grant_sequences(role, tables)].concat()
}

/// Makes the store's schema for `role`, or gives it the one that exists with all that is in it.
pub fn hand_over_store(survey: &Survey, role: &Name) -> Vec<String> {
    let Some(store) = &survey.store else {
        return vec![format!("CREATE SCHEMA {STORE_SCHEMA} AUTHORIZATION {role};")];
    };
    let objects = std::iter::once(format!("SCHEMA {STORE_SCHEMA}")).chain(store.objects.iter().cloned());
    let handed_over = objects.map(|object| format!("ALTER {object} OWNER TO {role};"));
    // The wall's owner may have had the schema until now, and must still be able to take the wall down.
    let usage = store.wall_owners.iter().map(|owner| format!("GRANT USAGE ON SCHEMA {STORE_SCHEMA} TO {owner};"));
    handed_over.chain(usage).collect()
}

pub fn grant_select(role: &Name, tables: &[&Table]) -> Vec<String> {
    let schemas: BTreeSet<_> = tables.iter().map(|table| &table.schema).collect();
    let names: BTreeSet<_> = tables.iter().map(|table| table.to_string()).collect();
    let usage = schemas.iter().map(|schema| grant_usage(schema, role));
    usage.chain(names.iter().map(|table| format!("GRANT SELECT ON {table} TO {role};"))).collect()
}

pub fn grant_usage(schema: &Name, role: &Name) -> String {
    format!("GRANT USAGE ON SCHEMA {schema} TO {role};")
}

pub fn grant_building(workspace: &Name, role: &Name) -> String {
    format!("GRANT USAGE, CREATE ON SCHEMA {workspace} TO {role};")
}

pub fn grant_temporary(survey: &Survey, role: &Name) -> String {
    format!("GRANT TEMPORARY ON DATABASE {} TO {role};", survey.database)
}

/// No role can be denied what PUBLIC has. So PUBLIC loses it, and each role that passes `keeps` gets it by name.
pub fn take_from_public(survey: &Survey, grant: &WriteGrant, keeps: impl Fn(&Name) -> bool) -> Vec<String> {
    let ordinary = survey.roles.iter().filter(|role| !role.is_superuser && !role.name.text().starts_with("pg_"));
    let keepers = list(ordinary.map(|role| &role.name).filter(|&name| *name != grant.owner && keeps(name)));
    let kept = (!keepers.is_empty()).then(|| format!("GRANT {} TO {keepers};", grant.right()));
    kept.into_iter().chain([grant.revocation()]).collect()
}

/// pg_dump reads them with their tables.
pub fn grant_sequences(role: &Name, tables: &[&Table]) -> Vec<String> {
    let names = tables.iter().flat_map(|table| &table.sequences).map(|(schema, name)| format!("{schema}.{name}"));
    BTreeSet::from_iter(names).iter().map(|name| format!("GRANT SELECT ON SEQUENCE {name} TO {role};")).collect()
}

fn login(survey: &Survey, role: &Name, password: Option<&str>) -> Vec<String> {
    // A verifier keeps the password out of the server's log.
    let verifier = password.map(|password| postgres_protocol::password::scram_sha_256(password.as_bytes()));
    let clause = verifier.map(|verifier| format!(" PASSWORD '{verifier}'")).unwrap_or_default();
    vec![
        format!("CREATE ROLE {role} LOGIN{clause};"),
        format!("GRANT CONNECT ON DATABASE {} TO {role};", survey.database),
    ]
}
