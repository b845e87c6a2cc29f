//! How the added SQL refers to a table's row.

use super::RESERVED_PREFIX;
use crate::sql::catalog::{Catalog, Object, Relation};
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
        Self { name: Identifier::new(scan.own_name()), table: scan.relation, aliases: Some(&scan.syntax.column_names) }
    }

    pub fn new(table: &'a Relation, name: Identifier) -> Self {
        Self { name, table, aliases: None }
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
    pub fn fingerprint(&self, catalog: &Catalog, listed: &Object<Relation>, seed: impl Fragment) -> Option<Sql> {
        Some(self.hash_of_key(&row_key(catalog, listed)?, listed, seed))
    }

    /// Each part is brought to a form that no setting of the client's changes.
    pub fn hash_of_key(&self, key: &[(&str, SqlType)], listed: &Object<Relation>, seed: impl Fragment) -> Sql {
        let parts = key.iter().map(|&(name, sql_type)| {
            let value = self.named(name);
            match sql_type {
                SqlType::TimestampTz => sql!(", {value}", value = at_utc(&value)),
                SqlType::Numeric => sql!(", pg_catalog.trim_scale({value})", value),
                SqlType::Bpchar | SqlType::Enum(_) => sql!(", {value}::pg_catalog.text", value),
                _ => sql!(", {value}", value),
            }
        });
        let key = sql!("{table}::pg_catalog.text{parts}", table = stored_name(listed), parts = Sql::join(parts, ""));
        let text = sql!("pg_catalog.jsonb_build_array({key})::pg_catalog.text COLLATE pg_catalog.\"C\"", key);
        sql!("pg_catalog.hashtextextended({text}, {seed})", text, seed)
    }

    fn field(&self, name: &str) -> Sql {
        sql!("{row}.{name}", row = self.name, name = Identifier::new(name))
    }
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
