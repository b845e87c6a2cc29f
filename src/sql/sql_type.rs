//! The types that the proxy's own conditions compare. For these, no comparison fails or depends on a setting.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};

use super::catalog::{Catalog, Column, Oid, Relation};
use super::fragment::{Literal, Sql, sql};
use crate::filter::KeyKind;

/// Any number this long fits a `real`.
const MAX_NUMBER_BYTES: usize = 30;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SqlType {
    Int,
    Numeric,
    Float4,
    Float8,
    Text,
    /// `char(n)`, which ignores trailing spaces.
    Bpchar,
    Bool,
    Date,
    Timestamp,
    TimestampTz,
    Uuid,
    /// Compared by its label.
    Enum(Oid),
}

/// A constant is not a value of this type.
#[derive(Debug, Clone, Copy)]
pub struct InvalidConstant(SqlType);

impl SqlType {
    pub fn of(catalog: &Catalog, column: &Column) -> Option<Self> {
        let entry = catalog.base_type(column.type_oid)?;
        if !entry.is_built_in() {
            let has_own_equality = catalog.operators.named("=").any(|operator| operator.operands.contains(&entry.oid));
            return (entry.is_ordered && !has_own_equality).then_some(Self::Enum(entry.oid));
        }
        Some(match entry.name.as_str() {
            "int2" | "int4" | "int8" => Self::Int,
            "numeric" => Self::Numeric,
            "float4" => Self::Float4,
            "float8" => Self::Float8,
            "text" | "varchar" => Self::Text,
            "bpchar" => Self::Bpchar,
            "bool" => Self::Bool,
            "date" => Self::Date,
            "timestamp" => Self::Timestamp,
            "timestamptz" => Self::TimestampTz,
            "uuid" => Self::Uuid,
            _ => return None,
        })
    }

    pub fn are_comparable(catalog: &Catalog, one: &Column, other: &Column) -> bool {
        let collations_agree = one.collation == other.collation || one.collation == 0 || other.collation == 0;
        match (Self::of(catalog, one), Self::of(catalog, other)) {
            (Some(Self::Text | Self::Bpchar), Some(Self::Text | Self::Bpchar)) => collations_agree,
            (one, other) => one.is_some() && one == other,
        }
    }

    pub fn type_name(self) -> &'static str {
        match self {
            Self::Int => "pg_catalog.int8",
            Self::Numeric => "pg_catalog.numeric",
            Self::Float4 => "pg_catalog.float4",
            Self::Float8 => "pg_catalog.float8",
            Self::Text | Self::Enum(_) => "pg_catalog.text",
            Self::Bpchar => "pg_catalog.bpchar",
            Self::Bool => "pg_catalog.bool",
            Self::Date => "pg_catalog.date",
            Self::Timestamp => "pg_catalog.timestamp",
            Self::TimestampTz => "pg_catalog.timestamptz",
            Self::Uuid => "pg_catalog.uuid",
        }
    }

    /// Whether the cast leaves the constant as it is. One to `char` keeps only the first character.
    pub fn takes_cast(self, text: &str, type_name: &str) -> bool {
        (self != Self::Bpchar && self.type_name().strip_prefix("pg_catalog.") == Some(type_name))
            || ((self, type_name) == (Self::Timestamp, "date") && Self::Date.normalize(text).is_ok())
    }

    /// A column's value, ready to be compared.
    pub fn operand(self, value: Sql) -> Sql {
        if matches!(self, Self::Enum(_)) { sql!("{value}::pg_catalog.text", value) } else { value }
    }

    /// `text` is what [`Self::normalize`] gave.
    pub fn literal(self, text: &str) -> Sql {
        let text = if self.is_time() { &text.replace('T', " ").replace('Z', "+00") } else { text };
        sql!("{text}::{type_name}", text = Literal::new(text), type_name = self.type_name())
    }

    /// The same for such a text that the store holds.
    pub fn converted(self, mut text: Sql) -> Sql {
        if self.is_time() {
            text = sql!("pg_catalog.replace(pg_catalog.replace({text}, 'T', ' '), 'Z', '+00')", text);
        }
        sql!("{text}::{type_name}", text, type_name = self.type_name())
    }

    /// A time must reach the server without letters. PostgreSQL 18 lets a client make `T` or `Z` its zone's abbreviation.
    fn is_time(self) -> bool {
        matches!(self, Self::Timestamp | Self::TimestampTz)
    }

    /// A constant in the one spelling that the store has.
    pub fn normalize(self, text: &str) -> Result<String, InvalidConstant> {
        let is_decimal = text.len() <= MAX_NUMBER_BYTES
            && text.bytes().all(|byte| byte.is_ascii_digit() || b"-.".contains(&byte))
            && text.parse::<f64>().is_ok();
        let normalized = match self {
            Self::Int => text.parse::<i64>().ok().map(|number| number.to_string()),
            Self::Numeric | Self::Float4 | Self::Float8 => is_decimal.then(|| text.into()),
            Self::Text | Self::Bpchar | Self::Enum(_) => (!text.contains('\0')).then(|| text.into()),
            Self::Bool => text.to_lowercase().parse::<bool>().ok().map(|truth| truth.to_string()),
            Self::Date => in_common_era(text.parse::<Date>()).filter(|day| day == text),
            Self::Timestamp => in_common_era(text.parse::<DateTime>()),
            Self::TimestampTz => in_common_era(text.parse::<Timestamp>()),
            Self::Uuid => uuid::Uuid::try_parse(text).ok().map(|uuid| uuid.to_string()),
        };
        normalized.ok_or(InvalidConstant(self))
    }
}

impl InvalidConstant {
    /// What the constant should have been, for a message.
    pub fn expected(self) -> &'static str {
        match self.0 {
            SqlType::Int => "a whole number",
            SqlType::Numeric | SqlType::Float4 | SqlType::Float8 => "a number such as 12.5",
            SqlType::Text | SqlType::Bpchar | SqlType::Enum(_) => "text",
            SqlType::Bool => "true or false",
            SqlType::Date => "a date such as '2026-03-01'",
            SqlType::Timestamp => "a time such as '2026-03-01 09:00'",
            SqlType::TimestampTz => "a time with its offset, such as '2026-03-01 09:00Z'",
            SqlType::Uuid => "a uuid",
        }
    }
}

/// The widest type that holds such keys.
pub fn key_type_name(kind: KeyKind) -> &'static str {
    match kind {
        KeyKind::Int => "pg_catalog.int8",
        KeyKind::Uuid => "pg_catalog.uuid",
        KeyKind::Text => "pg_catalog.text",
    }
}

/// PostgreSQL has no year 0, and spells earlier ones in its own way.
fn in_common_era(parsed: Result<impl ToString, jiff::Error>) -> Option<String> {
    parsed.ok().map(|time| time.to_string()).filter(|text| !text.starts_with('-') && !text.starts_with("0000"))
}

/// The columns that tell a table's rows apart, if it has a primary key of these types that covers its children too.
pub fn row_key<'a>(catalog: &Catalog, table: &'a Relation) -> Option<Vec<(&'a str, SqlType)>> {
    let sql_type =
        |column| SqlType::of(catalog, column).filter(|sql_type| !matches!(sql_type, SqlType::Float4 | SqlType::Float8));
    let key = table.primary_key().map(|column| Some((column.name.as_str(), sql_type(column)?)));
    let is_whole = table.is_partitioned || table.children.is_empty();
    key.collect::<Option<Vec<_>>>().filter(|key| !key.is_empty() && is_whole)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cast_that_cuts_its_constant_is_taken() {
        assert!(SqlType::Timestamp.takes_cast("2026-03-01", "date"));
        assert!(!SqlType::Timestamp.takes_cast("2026-03-01 10:00", "date"));
        assert!(!SqlType::Bpchar.takes_cast("c3", "bpchar"));
    }
}
