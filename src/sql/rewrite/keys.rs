//! The SQL that reads a row's key, joins another table by it, and tests a [`Condition`]. None of it can fail on a row.

use super::row::{Aliases, Row};
use crate::sql::catalog::TypeKind;
use crate::sql::fragment::{Identifier, Literal, Sql, all, any, binary, bracketed, sql};
use crate::sql::key_type::KeyPart;
use crate::sql::protection::{Condition, Join, JsonKey, JsonType, LinkComparison, RowKey};

/// The escapes that reading `json` fails on: NUL, and half a surrogate pair.
const UNREADABLE_IN_UTF8: &str =
    r"\\u0000|\\u[dD][89abAB]..(?!\\u[dD][c-fC-F])|(?<!\\u[dD][89abAB]..)\\u[dD][c-fC-F]..";
/// In any other encoding, also each one beyond ASCII.
const UNREADABLE_ELSEWHERE: &str = r"\\u(?:0000|(?!00[0-7])....)";
/// Takes such an escape's place. Dropping it could turn one person's key into another's.
const CONTROL_CHARACTER: &str = r"\\u0001";

impl Row<'_> {
    /// The subject's key as the filters hold it.
    pub fn key(&self, key: &RowKey) -> Sql {
        let values = self.values(key);
        key.key_type.as_ref().map_or_else(|| Sql::join(&values, ", "), |key_type| key_type.key_of(&values))
    }

    /// Whether `other`, a row of the joined table, is one that this row's key joins.
    pub fn joins(&self, key: &RowKey, join: &Join, other: &Identifier) -> Sql {
        let tests = join.columns.iter().zip(self.values(key)).map(|(&(column, equality), own)| {
            let joined = sql!("{other}.{column}", other, column);
            let joined = compared(joined, equality, equality.drops_collation && join.is_referrer);
            let own = compared(own, equality, equality.drops_collation && !join.is_referrer);
            match equality.as_type.filter(|entry| entry.kind == TypeKind::Base && !entry.is_built_in()) {
                Some(entry) => {
                    sql!("{joined} OPERATOR({schema}.=) {own}", joined, own, schema = Identifier::new(&entry.schema))
                }
                None => sql!("{joined} {EQUALS} {own}", joined, own),
            }
        });
        all(&tests.collect::<Vec<_>>())
    }

    pub fn meets(&self, condition: &Condition, aliases: &mut Aliases) -> Sql {
        let mut each = |parts: &[Condition]| parts.iter().map(|part| self.meets(part, aliases)).collect::<Vec<_>>();
        match condition {
            Condition::IsPresent(key) => {
                // A text in JSON that is no key still claims an owner, and so hides the row.
                let values = match key.json {
                    Some(json) => vec![self.json_text(key, json)],
                    None => self.values(key),
                };
                // `IS NOT NULL` would look into a value of a composite type.
                let is_present = |value| sql!("{value} IS DISTINCT FROM NULL", value);
                sql!("({tests})", tests = all(&values.into_iter().map(is_present).collect::<Vec<_>>()))
            }
            Condition::IsOneOf(column, values) => sql!(
                "({column}::pg_catalog.text COLLATE pg_catalog.\"C\" {EQUALS} ANY ({values})) IS TRUE",
                column = self.column(*column),
                values = text_array(values),
            ),
            Condition::IsJoined(key, join) => {
                let other = aliases.next();
                // `IS TRUE` keeps it a filter on the scan.
                sql!(
                    "EXISTS (SELECT FROM {table} AS {other} WHERE {joins}) IS TRUE",
                    table = join.table.qualified(),
                    joins = self.joins(key, join, &other),
                    other,
                )
            }
            Condition::Not(inner) => sql!("(NOT {inner})", inner = self.meets(inner, aliases)),
            Condition::All(parts) => sql!("({parts})", parts = all(&each(parts))),
            Condition::Any(parts) => any(each(parts)),
        }
    }

    fn values(&self, key: &RowKey) -> Vec<Sql> {
        let Some(json) = key.json else { return key.columns.iter().map(|&column| self.column(column)).collect() };
        let text = self.json_text(key, json);
        let (pattern, sql_type) = match json.part {
            KeyPart::Text | KeyPart::Char | KeyPart::Citext => return vec![text],
            KeyPart::Int => return vec![integer_in(&text)],
            KeyPart::Numeric => (r"^-?[0-9]{1,100}(\.[0-9]{1,100})?$", "numeric"),
            KeyPart::Uuid => ("^[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){4}[0-9a-fA-F]{8}$", "uuid"),
        };
        let is_readable = binary(&text, "~", Literal::new(pattern));
        vec![sql!("(CASE WHEN {is_readable} THEN {text}::pg_catalog.{sql_type} END)", is_readable, text, sql_type)]
    }

    fn json_text(&self, key: &RowKey, json: JsonKey) -> Sql {
        let column = Sql::join(key.columns.iter().map(|&column| self.column(column)), ", ");
        let document = match json.column_type {
            JsonType::Jsonb => column,
            JsonType::Json { is_utf8 } => sql!(
                "pg_catalog.regexp_replace({text}, {unreadable}, {replacement}, 'g')::pg_catalog.json",
                text = without_escaped_backslashes(&column),
                unreadable = Literal::new(if is_utf8 { UNREADABLE_IN_UTF8 } else { UNREADABLE_ELSEWHERE }),
                replacement = Literal::new(CONTROL_CHARACTER),
            ),
        };
        bracketed(document, "#>>", text_array(json.steps))
    }
}

/// One side of a link's comparison.
fn compared(value: Sql, equality: LinkComparison, drops_collation: bool) -> Sql {
    // A `cstring` has no collation, so the text made from it gets the default one, which yields to any other.
    let value = if drops_collation {
        sql!("pg_catalog.textin(pg_catalog.textout({value}::pg_catalog.text))", value)
    } else {
        value
    };
    match equality.as_type {
        Some(entry) => sql!("{value}::{entry}", value, entry = entry.qualified()),
        None => value,
    }
}

/// The same JSON, in which each backslash starts an escape.
fn without_escaped_backslashes(json: &Sql) -> Sql {
    sql!(
        "pg_catalog.replace({json}::pg_catalog.text, {pair}, {escape})",
        json,
        pair = Literal::new(r"\\"),
        escape = Literal::new(r"\u005c")
    )
}

/// The `int8` that a text spells, or NULL. Not every number of 19 digits fits.
fn integer_in(text: &Sql) -> Sql {
    let is_digits = binary(text, "~", "'^-?[0-9]{1,19}$'");
    let fits = binary(sql!("pg_catalog.abs({text}::pg_catalog.numeric)", text), "<=", i64::MAX);
    sql!("(CASE WHEN {is_digits} THEN CASE WHEN {fits} THEN {text}::pg_catalog.int8 END END)", is_digits, fits, text)
}

fn text_array(texts: &[String]) -> Sql {
    sql!("ARRAY[{texts}]::pg_catalog.text[]", texts = Sql::join(texts.iter().map(|text| Literal::new(text)), ", "))
}
