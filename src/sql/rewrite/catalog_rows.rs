//! The conditions that leave the store, the wall and the denied relations out of the catalogs.

use super::Rewriter;
use super::row::Row;
use crate::policy::STORE_SCHEMA;
use crate::sql::catalog::{Object, Relation};
use crate::sql::fragment::{Literal, Sql, binary, sql};
use crate::sql::listing::unlisted_relations;
use crate::sql::resolve::Scan;

/// The columns of `pg_catalog`'s tables that hold a relation's OID. pg_dump stops at a row whose relation it cannot find.
const RELATION_COLUMNS: &[(&str, &str)] = &[
    ("pg_class", "oid"),
    ("pg_constraint", "confrelid"),
    ("pg_constraint", "conrelid"),
    ("pg_depend", "refobjid"),
    ("pg_index", "indrelid"),
    ("pg_inherits", "inhrelid"),
    ("pg_rewrite", "ev_class"),
    ("pg_sequence", "seqrelid"),
    ("pg_trigger", "tgrelid"),
];

/// The same for a schema's OID.
const SCHEMA_COLUMNS: &[(&str, &str)] = &[
    ("pg_collation", "collnamespace"),
    ("pg_default_acl", "defaclnamespace"),
    ("pg_namespace", "oid"),
    ("pg_proc", "pronamespace"),
    ("pg_type", "typnamespace"),
];

/// The pairs of columns by which the built-in views name a relation.
const NAME_COLUMNS: &[(&str, &str)] = &[
    ("table_schema", "table_name"),
    ("sequence_schema", "sequence_name"),
    ("schemaname", "tablename"),
    ("schemaname", "viewname"),
    ("schemaname", "matviewname"),
    ("schemaname", "sequencename"),
    ("schemaname", "relname"),
];

impl<'a> Rewriter<'a> {
    /// None of them can fail.
    pub(super) fn catalog_conditions(&self, scan: &Scan) -> Vec<Sql> {
        let catalog = &scan.relation;
        let row = Row::of(scan);
        let columns_in = |list: &'static [(&str, &str)]| {
            list.iter().filter(|(table, _)| *table == catalog.name).map(|(_, column)| row.named(column))
        };
        let mut conditions = Vec::new();
        for column in columns_in(RELATION_COLUMNS) {
            let oids = Sql::join(self.unlisted().iter().map(|relation| relation.oid), ",");
            conditions.push(binary(column, "<>", sql!("ALL ('{{{oids}}}'::pg_catalog.oid[])", oids)));
        }
        for column in columns_in(SCHEMA_COLUMNS) {
            let store =
                sql!("(SELECT pg_catalog.to_regnamespace({name})::pg_catalog.oid)", name = Literal::new(STORE_SCHEMA));
            conditions.push(sql!("({is_store}) IS NOT TRUE", is_store = binary(column, "=", store)));
        }
        let has = |column: &str| catalog.position(column).is_some();
        if let Some((schema, name)) = NAME_COLUMNS.iter().find(|(schema, name)| has(schema) && has(name)) {
            let spelled =
                |relation: &&Object<Relation>| Literal::new(&format!("{}.{}", relation.schema, relation.name));
            let names = sql!(
                "ALL (ARRAY[{names}]::pg_catalog.text[])",
                names = Sql::join(self.unlisted().iter().map(spelled), ", ")
            );
            let own =
                sql!("pg_catalog.concat({schema}, '.', {name})", schema = row.named(schema), name = row.named(name));
            conditions.push(binary(own, "<>", names));
        }
        match catalog.name.as_str() {
            "schemata" => conditions.push(binary(row.named("schema_name"), "<>", Literal::new(STORE_SCHEMA))),
            // A dump that held the wall's policies could not be restored without the store.
            "pg_policy" if self.context.catalog.has_wall => {
                conditions.push(binary(row.named("polname"), "<>", "'pgconsent'"))
            }
            "pg_policies" if self.context.catalog.has_wall => {
                conditions.push(binary(row.named("policyname"), "<>", "'pgconsent'"))
            }
            _ => {}
        }
        conditions
    }

    fn unlisted(&self) -> &[&'a Object<Relation>] {
        self.unlisted.get_or_init(|| unlisted_relations(self.context))
    }
}
