//! How the added SQL refers to a table's row.

use super::RESERVED_PREFIX;
use super::sorted_copy::StoreAccess;
use crate::sql::catalog::{Catalog, Object, Oid, Relation};
use crate::sql::conjunctive::{ConjunctiveQuery, Value};
use crate::sql::fragment::{Fragment, Identifier, Literal, Sql, all, binary, sql};
use crate::sql::resolve::Scan;
use crate::sql::sql_type::{SqlType, row_key};

#[derive(Clone)]
pub struct Row<'a> {
    /// The name that qualifies its columns.
    pub name: Identifier,
    table: &'a Relation,
    /// The columns' names after aliases.
    aliases: Option<&'a [String]>,
    /// Its table, if the statement is known to read all of that.
    pub whole_table: Option<Oid>,
}

/// Hands out names that no client can use.
#[derive(Default)]
pub struct Aliases(usize);

impl Aliases {
    pub fn next(&mut self) -> Identifier {
        self.0 += 1;
        reserved_name(self.0)
    }
}

impl<'a> Row<'a> {
    pub fn of(scan: &'a Scan) -> Self {
        Self {
            name: Identifier::new(scan.own_name()),
            table: scan.relation,
            aliases: Some(&scan.syntax.column_names),
            whole_table: scan.planning.is_read_whole.then_some(scan.relation.oid),
        }
    }

    pub fn new(table: &'a Relation, name: Identifier) -> Self {
        Self { name, table, aliases: None, whole_table: None }
    }

    pub fn column(&self, index: usize) -> Sql {
        self.field(self.aliases.map_or(&self.table.columns[index].name, |aliases| &aliases[index]))
    }

    /// A system column, or a column by the name that it has in the table or in one of its parents.
    pub fn named(&self, name: &str) -> Sql {
        self.table.position(name).map_or_else(|| self.field(name), |index| self.column(index))
    }

    /// Whether the row meets the query's comparisons with constants.
    pub fn compared(&self, query: &ConjunctiveQuery) -> Sql {
        let comparisons = query.comparisons.iter().map(|comparison| match &comparison.value {
            Value::Constant(text) => {
                let column = comparison.sql_type.operand(self.named(&query.column(comparison.place).name));
                binary(column, comparison.operator, comparison.sql_type.literal(text))
            }
            Value::Slot(_) => "false".into(),
        });
        all(&comparisons.collect::<Vec<_>>())
    }

    /// A hash of the primary key that the row has in `listed`, if that table has one.
    pub fn fingerprint(
        &self,
        catalog: &Catalog,
        listed: &Object<Relation>,
        seed: impl Fragment,
        access: StoreAccess,
    ) -> Option<Sql> {
        Some(self.hash_of_key(&row_key(catalog, listed)?, listed, seed, access))
    }

    /// What is hashed is the text of a `jsonb` array with the table's name and the key. The store keeps such hashes.
    pub fn hash_of_key(
        &self,
        key: &[(&str, SqlType)],
        listed: &Object<Relation>,
        seed: impl Fragment,
        access: StoreAccess,
    ) -> Sql {
        let parts = key.iter().map(|&(name, sql_type)| (self.key_part(name, sql_type), sql_type));
        let text = match access {
            StoreAccess::ByRow => sql!(
                "pg_catalog.jsonb_build_array({table}::pg_catalog.text, {parts})::pg_catalog.text",
                table = stored_name(listed),
                parts = Sql::join(parts.map(|(value, _)| value), ", "),
            ),
            StoreAccess::InBulk => spelled_array(&listed.qualified().to_string(), parts),
        };
        sql!("pg_catalog.hashtextextended({text} COLLATE pg_catalog.\"C\", {seed})", text, seed)
    }

    /// The column in a form that no setting of the client's changes.
    fn key_part(&self, name: &str, sql_type: SqlType) -> Sql {
        let value = self.named(name);
        match sql_type {
            SqlType::TimestampTz => at_utc(&value),
            SqlType::Numeric => sql!("pg_catalog.trim_scale({value})", value),
            SqlType::Bpchar | SqlType::Enum(_) => sql!("{value}::pg_catalog.text", value),
            _ => value,
        }
    }

    fn field(&self, name: &str) -> Sql {
        sql!("{row}.{name}", row = self.name, name = Identifier::new(name))
    }
}

/// The text that a `jsonb` array of `first` and the values has, in half the time that building the array takes.
fn spelled_array(first: &str, values: impl Iterator<Item = (Sql, SqlType)>) -> Sql {
    let elements = values.map(|(value, sql_type)| match sql_type {
        SqlType::Int => sql!("{value}::pg_catalog.text", value),
        _ => sql!("pg_catalog.to_json({value})::pg_catalog.text", value),
    });
    sql!(
        "({opening} OPERATOR(pg_catalog.||) {elements} OPERATOR(pg_catalog.||) ']')",
        opening = Literal::new(&format!("[{}, ", serde_json::Value::from(first))),
        elements = Sql::join(elements, " OPERATOR(pg_catalog.||) ', ' OPERATOR(pg_catalog.||) "),
    )
}

/// A name that no client can use.
pub fn reserved_name(suffix: impl std::fmt::Display) -> Identifier {
    Identifier::new(&format!("{RESERVED_PREFIX}{suffix}"))
}

/// `AT TIME ZONE` UTC, by its offset. PostgreSQL 18 looks a zone's name up in the session's own zone first, so a client could
/// give `'UTC'` another meaning.
pub fn at_utc(moment: &Sql) -> Sql {
    sql!("pg_catalog.timezone('0'::pg_catalog.interval, {moment})", moment)
}

/// A table's name as the store spells it.
pub fn stored_name(table: &Object<Relation>) -> Literal {
    Literal::of_name(&table.qualified())
}

/// A key as the store spells it.
pub fn stored_key(value: &Sql) -> Sql {
    sql!("{value}::pg_catalog.text COLLATE pg_catalog.\"C\"", value)
}
