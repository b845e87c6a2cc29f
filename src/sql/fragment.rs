//! The SQL that pgconsent adds to a statement, as types that keep unquoted text out of it.
//!
//! [`sql!`] is `format!` for SQL. It takes only a [`Fragment`], so a name or a value that comes from a client, the
//! catalog or the configuration does not compile until it has become an [`Identifier`] or a [`Literal`]:
//!
//! ```text
//! let column = Identifier::new(&column.name);
//! sql!("{row}.{column} {EQUALS} {value}", row, column, value = Literal::new(text))
//! ```

use std::fmt::{self, Display, Write};

use postgres_protocol::escape::{escape_identifier, escape_literal};

use crate::policy::{ColumnName, QualifiedName};

/// Builds [`Sql`] from a template, as `format!` does, but from [`Fragment`]s alone.
///
/// Each placeholder has to be listed, as `name` or `name = value`. Only `{EQUALS}` is always there: it is the server's
/// own `=`, whatever search path the client has chosen.
macro_rules! sql {
    (@value $name:ident) => { $name };
    (@value $name:ident $value:expr) => { $value };
    ($template:literal $(, $name:ident $(= $value:expr)?)* $(,)?) => {
        // `concat!` keeps `format!` from capturing variables unchecked. The empty placeholder counts as a use of
        // EQUALS.
        $crate::sql::fragment::Sql::assume_quoted(format!(
            concat!($template, "{EQUALS:.0}"),
            EQUALS = "OPERATOR(pg_catalog.=)"
            $(, $name = $crate::sql::fragment::only_fragment(&$crate::sql::fragment::sql!(@value $name $($value)?)))*
        ))
    };
}
pub(super) use sql;

/// A piece of SQL in which every name and value is quoted.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sql(String);

/// A name, quoted for SQL.
#[derive(Debug, Clone, PartialEq)]
pub struct Identifier(String);

/// A string constant, quoted for SQL.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Literal(String);

/// What can stand in SQL just as it is displayed.
pub trait Fragment: Display {}

impl Fragment for Sql {}
impl Fragment for Identifier {}
impl Fragment for Literal {}
impl Fragment for QualifiedName {}
impl Fragment for ColumnName {}
impl Fragment for i32 {}
impl Fragment for i64 {}
impl Fragment for u32 {}
impl Fragment for u64 {}
impl Fragment for usize {}
/// Text that is written in this program. No input lives that long.
impl Fragment for &'static str {}
impl<T: Fragment> Fragment for &T {}

impl Sql {
    /// For [`sql!`], for a type as the server spells it, and for text that the lexer has read as a whole statement or expression.
    pub(super) fn assume_quoted(text: String) -> Self {
        Self(text)
    }

    pub fn join(parts: impl IntoIterator<Item = impl Fragment>, separator: &'static str) -> Self {
        let mut text = String::new();
        for (index, part) in parts.into_iter().enumerate() {
            // Writing to a `String` cannot fail.
            _ = write!(text, "{}{part}", if index == 0 { "" } else { separator });
        }
        Self(text)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn into_string(self) -> String {
        self.0
    }
}

impl Identifier {
    pub fn new(name: &str) -> Self {
        Self(escape_identifier(name))
    }

    /// A name of this program's own that needs no quotes.
    pub fn plain(name: &'static str) -> Self {
        Self(name.into())
    }
}

impl Literal {
    pub fn new(text: &str) -> Self {
        Self(escape_literal(text))
    }

    /// A relation's name as a constant: the input of `regclass`, and how the store spells it.
    pub fn of_name(name: &QualifiedName) -> Self {
        Self::new(&name.to_string())
    }
}

/// `left operator right`, with the server's own operator.
pub fn binary(left: impl Fragment, operator: &'static str, right: impl Fragment) -> Sql {
    sql!("{left} OPERATOR(pg_catalog.{operator}) {right}", left, operator, right)
}

/// The same in brackets, which an operand needs, since `OPERATOR(…)` has one precedence whatever the operator.
pub fn bracketed(left: impl Fragment, operator: &'static str, right: impl Fragment) -> Sql {
    sql!("({inside})", inside = binary(left, operator, right))
}

/// The tests joined by `AND`. True if there are none.
pub fn all(tests: &[Sql]) -> Sql {
    if tests.is_empty() { "true".into() } else { Sql::join(tests, " AND ") }
}

/// The tests joined by `OR`, in brackets. False if there are none.
pub fn any(tests: impl IntoIterator<Item = Sql>) -> Sql {
    let tests: Vec<_> = tests.into_iter().collect();
    if tests.is_empty() { "false".into() } else { sql!("({tests})", tests = Sql::join(tests, " OR ")) }
}

/// The type check of [`sql!`].
pub(super) fn only_fragment<T: Fragment>(value: &T) -> &T {
    value
}

impl From<&'static str> for Sql {
    fn from(text: &'static str) -> Self {
        Self(text.into())
    }
}

impl Display for Sql {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Display for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_values_arrive_quoted() {
        let column = Identifier::new("a\"b");
        let test = sql!("{column} {EQUALS} {value}", column, value = Literal::new("it's {column}"));
        assert_eq!(test.as_str(), r#""a""b" OPERATOR(pg_catalog.=) 'it''s {column}'"#);
    }
}
