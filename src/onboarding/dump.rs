//! What a dump through the proxy has to leave out, so that it can be made and restored.

mod contents;

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub use self::contents::Restoration;
use super::text::shell_word;
use crate::policy::{Database, Policy, Processor, Replacement, STORE_SCHEMA};
use crate::sql::catalog::{Catalog, Inheritance, Object, Oid, Relation, RelationKind};
use crate::sql::{Protection, purposes};
use crate::store::{CatalogError, CatalogReader, DumpSurvey};

/// The OID of `pg_class`.
const RELATIONS: Oid = 1259;

/// The proxy refuses large objects and other encodings, and the roles of this server mean nothing on another.
const FIXED_OPTIONS: [&str; 7] = [
    "--encoding=UTF8",
    "--enable-row-security",
    "--no-blobs",
    "--no-owner",
    "--no-privileges",
    "--no-publications",
    "--no-subscriptions",
];

/// A dump of all that one processor may read for one purpose.
pub struct Dump {
    /// For pg_dump.
    pub arguments: Vec<String>,
    /// The tables that the configuration does not list, and the tables and views that depend on them.
    pub left_out: Vec<String>,
    /// The sequences that will start afresh, because the reading role cannot read their position.
    pub unread_sequences: Vec<String>,
    survey: DumpSurvey,
}

/// The command that works the dump out each time. `config` is spelled for the shell.
pub fn command(config: &str, purpose: &str) -> String {
    format!("pgconsent dump --config {config} --purpose {} --file dump.sql", shell_word(purpose))
}

impl Dump {
    /// Any role can read what this needs, so `database` need not be the policy's.
    pub async fn plan(
        database: &Database,
        policy: &Policy,
        processor: &Processor,
        purpose: &str,
    ) -> Result<Self, CatalogError> {
        let reader = CatalogReader::connect(database).await?;
        let catalog = reader.read().await?;
        let protection = Protection { policy, catalog: &catalog };
        let is_derived = |relation: &&Object<Relation>| policy.workspace_in(&relation.schema).is_some();
        let tables = catalog.relations.iter().filter(|table| table.kind == RelationKind::Table && is_operators(table));
        let (listed, unlisted): (Vec<_>, Vec<_>) = tables.partition(|table| protection.is_served(table));
        let derived = catalog.relations.iter().filter(is_derived);
        let unlisted: Vec<_> = unlisted.into_iter().chain(derived).map(|table| table.oid).collect();
        let masked: Vec<_> =
            listed.iter().flat_map(|table| masked_columns(protection, processor, purpose, table)).collect();
        let role = processor.database.as_ref().unwrap_or(&policy.database).user();
        let survey = reader.survey_dump(role, &unlisted, &masked).await?;

        let gone = survey.left_out.iter().filter(|(class, _)| *class == RELATIONS).map(|(_, oid)| *oid);
        let mut left_out = relations(&catalog, gone);
        left_out.retain(|relation| !is_derived(relation));
        let unread = relations(&catalog, survey.unread_sequences.iter().copied());
        let mut arguments = connection(policy, processor, purpose);
        arguments.extend(FIXED_OPTIONS.map(String::from));
        let schemas = [STORE_SCHEMA].into_iter().chain(policy.workspace_schemas());
        arguments.extend(schemas.map(|schema| format!("--exclude-schema={}", name_pattern(schema))));
        arguments.extend(left_out.iter().map(|relation| format!("--exclude-table={}", pattern(relation))));
        arguments.extend(unread.iter().map(|sequence| format!("--exclude-table-data={}", pattern(sequence))));
        let with_rows = left_out.iter().filter(|relation| relation.kind != RelationKind::Sequence);
        Ok(Self {
            arguments,
            left_out: with_rows.map(|relation| relation.label()).collect(),
            unread_sequences: unread.iter().map(|sequence| sequence.label()).collect(),
            survey,
        })
    }

    /// The dump by pg_dump alone, for a shell. It keeps every foreign key, which [`command`] does only where it holds.
    pub fn pg_dump_command(&self) -> String {
        let arguments: Vec<_> = self.arguments.iter().map(shell_word).collect();
        format!("pg_dump {}", arguments.join(" "))
    }

    /// How to turn the archive into a script that restores. `listing` is the output of `pg_restore --list --verbose`.
    pub fn restoration(&self, listing: &str) -> Restoration {
        Restoration::new(&self.survey, listing)
    }
}

fn is_operators(relation: &Object<Relation>) -> bool {
    !relation.is_built_in() && relation.schema != STORE_SCHEMA
}

/// Each with its table, and whether its hidden cells can be NULL. A table whose rules are broken fails the dump itself.
fn masked_columns<'a>(
    protection: Protection<'a>,
    processor: &Processor,
    purpose: &str,
    table: &'a Object<Relation>,
) -> Vec<(Oid, &'a str, bool)> {
    let purposes = Vec::from_iter(purposes::names(purpose));
    let mut masks = protection.masks(table, Inheritance::Only, Some(processor.clearance)).unwrap_or_default();
    masks.retain(|mask| !mask.is_lifted_for(&purposes));
    let describe = |column: usize| {
        let replacement = protection.replacements(table, column).map(|masks| masks.for_purposes(purposes.clone()));
        (table.oid, table.columns[column].name.as_str(), replacement.is_none_or(Replacement::can_give_null))
    };
    masks.iter().map(|mask| describe(mask.column)).collect()
}

/// Those that pg_dump would dump by name, in order.
fn relations(catalog: &Catalog, oids: impl Iterator<Item = Oid>) -> Vec<&Object<Relation>> {
    let mut found: Vec<_> =
        oids.collect::<HashSet<_>>().into_iter().filter_map(|oid| catalog.relations.get(oid)).collect();
    found.retain(|relation| relation.kind != RelationKind::Other && is_operators(relation));
    found.sort_by_key(|relation| (&relation.schema, &relation.name));
    found
}

fn connection(policy: &Policy, processor: &Processor, purpose: &str) -> Vec<String> {
    let host = match policy.proxy.listen.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        address => address,
    };
    // A bare name with `=` in it would be read as settings.
    let name = policy.database.name();
    let escaped = name.replace('\\', r"\\").replace('\'', r"\'");
    let database = if name.contains(['=', ':']) { format!("dbname='{escaped}'") } else { name.into() };
    vec![
        format!("--host={host}"),
        format!("--port={}", policy.proxy.listen.port()),
        format!("--username={}+{purpose}", processor.name),
        format!("--dbname={database}"),
    ]
}

/// A pattern of pg_dump that matches just this name.
fn pattern(relation: &Object<Relation>) -> String {
    format!("{}.{}", name_pattern(&relation.schema), name_pattern(&relation.name))
}

fn name_pattern(name: &str) -> String {
    let is_plain = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
    if is_plain { name.into() } else { crate::policy::quote(name) }
}
