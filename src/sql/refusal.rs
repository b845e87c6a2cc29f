//! Why a statement is not run.

use tokio_postgres::error::SqlState;

use super::parser::tree::Name;

/// An error that pgconsent raises in the server's place.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{}", .0.message)]
pub struct Refusal(Box<Details>);

#[derive(Debug, Clone)]
pub struct Details {
    pub code: SqlState,
    pub message: String,
    pub hint: Option<String>,
    /// Counted in characters of the client's text, from 1.
    pub position: Option<usize>,
    /// The text may not be SQL at all, and then PostgreSQL's syntax error is the better answer.
    pub doubts_syntax: bool,
}

impl Refusal {
    pub fn new(code: SqlState, message: impl Into<String>) -> Self {
        Self(Box::new(Details { code, message: message.into(), hint: None, position: None, doubts_syntax: false }))
    }

    pub fn denied(message: impl Into<String>) -> Self {
        Self::new(SqlState::INSUFFICIENT_PRIVILEGE, message)
    }

    pub fn unsupported(construct: impl std::fmt::Display, hint: impl Into<String>) -> Self {
        Self::new(SqlState::FEATURE_NOT_SUPPORTED, format!("pgconsent does not support {construct}")).hint(hint)
    }

    pub fn write(what: &str) -> Self {
        Self::new(SqlState::READ_ONLY_SQL_TRANSACTION, format!("cannot execute {what} in a read-only transaction"))
            .hint("pgconsent does not pass this write on. Send it to the database itself.")
    }

    pub(super) fn missing_relation(name: &Name) -> Self {
        let spelled = name.parts[name.parts.len().saturating_sub(2)..].join(".");
        Self::new(SqlState::UNDEFINED_TABLE, format!("relation \"{spelled}\" does not exist"))
    }

    pub fn too_large(what: &str, limit: usize, key: &str) -> Self {
        Self::new(SqlState::PROGRAM_LIMIT_EXCEEDED, format!("{what} is past the limit of {limit}"))
            .hint(format!("Send less at once, or ask the operator to raise limits.{key}."))
    }

    pub fn several_commands() -> Self {
        let mut refusal =
            Self::new(SqlState::SYNTAX_ERROR, "cannot insert multiple commands into a prepared statement");
        refusal.0.doubts_syntax = true;
        refusal
    }

    pub fn unbuilt_filter() -> Self {
        Self::new(
            SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE,
            "the store has no filter that fits this table and purpose",
        )
        .hint("Ask the operator to run POST /reload.")
    }

    pub(super) fn missing_wall(message: String) -> Self {
        Self::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
            .hint("Ask the operator to run the SQL that `pgconsent wall` prints.")
    }

    pub(super) fn too_deep(what: &str, limit: usize) -> Self {
        Self::new(SqlState::STATEMENT_TOO_COMPLEX, format!("{what} is past the limit of {limit}"))
            .hint("Simplify the statement, or ask the operator to raise limits.max_statement_depth.")
    }

    pub(super) fn unreadable(what: impl std::fmt::Display) -> Self {
        let mut refusal = Self::unsupported(what, "Write this part in plainer SQL. docs/sql.md lists what is refused.");
        refusal.0.doubts_syntax = true;
        refusal
    }

    #[must_use]
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    #[must_use]
    pub(super) fn at(mut self, position: Option<usize>) -> Self {
        self.0.position = position;
        self
    }
}

impl std::ops::Deref for Refusal {
    type Target = Details;

    fn deref(&self) -> &Details {
        &self.0
    }
}
