//! Why a rule of the policy does not fit the database. Each message tells the operator what to change.

use crate::policy::{ColumnName, QualifiedName};
use crate::sql::Refusal;
use crate::sql::catalog::{Object, Relation};
use crate::sql::conjunctive::QueryError;

#[derive(Debug, thiserror::Error)]
pub enum RuleError {
    #[error("the database has no table {0}; check the schema and the letter case, or remove the entry")]
    NoSuchTable(QualifiedName),
    #[error("{table} has no column {column}; check the spelling and the letter case")]
    NoSuchColumn { table: QualifiedName, column: ColumnName },
    #[error("{0} is not a table; list the tables that it reads instead")]
    NotATable(QualifiedName),
    #[error("the subject is not defined")]
    UndefinedSubject,
    #[error("{column:?} is {found}; name an integer, numeric, uuid, text, varchar, char or citext column")]
    NotAKeyType { column: String, found: String },
    #[error("{column:?} is {found}, unlike the key of {subject:?}; name a column of the key's type")]
    KeyTypeMismatch { column: String, found: String, subject: String },
    #[error("{0} ignores letter case or accents, so it cannot be part of a key of several columns")]
    CaselessKeyPart(ColumnName),
    #[error("the key of {0:?} has several columns, so one column cannot name such a person")]
    KeyOfSeveralColumns(String),
    #[error("{column} is {found}; a path needs a json or jsonb column")]
    NotJson { column: ColumnName, found: String },
    #[error("{0} is json in a database that is not UTF-8, where a path must be ASCII; make the column jsonb")]
    UnreadablePath(ColumnName),
    #[error("{column:?} is {found}, and cannot safely be compared with {referenced}; link columns of one type")]
    IncomparableLink { column: String, found: String, referenced: String },
    #[error("{column} can never be {value:?}; write the value as PostgreSQL prints it")]
    ImpossibleType { column: ColumnName, value: String },
    #[error("{column} is {found}; `when` needs a column of text, integers, uuids or an enum")]
    NotATypeColumn { column: ColumnName, found: String },
    #[error("row-level security on {0} could make a row seem ownerless; remove ownerless = \"show\"")]
    ReferrersMayBeUnseen(QualifiedName),
    #[error("the `via` chain is circular or too long; shorten it")]
    ViaChainTooLong,
    #[error("the `via` table is not protected; list it")]
    ViaTableUnprotected,
    #[error("{column} {role}, and cannot be hidden; remove it")]
    Unmaskable { column: ColumnName, role: ColumnRole },
    #[error("{generated} {role} and is generated from {input}, so {input} cannot be hidden")]
    UnmaskableInput { generated: ColumnName, role: ColumnRole, input: ColumnName },
    #[error("{column} is {found}; this mask needs a column of {needs}, and no domain")]
    MisfitMask { column: ColumnName, found: String, needs: &'static str },
    #[error("{0} has another mask in a table that this one inherits from; keep one of the two")]
    TwoMasks(ColumnName),
    #[error("the mask must be one expression, without a subquery")]
    NotAnExpression,
    #[error("{0} needs a primary key of numbers, text, dates or uuids for a sketch")]
    NoKeyForSketch(QualifiedName),
    #[error("{0} is not a timestamp; name one in `time`")]
    NotATimestamp(ColumnName),
    #[error("it has `:subject`; say which kind with `subject`")]
    ConstraintLacksSubject,
    #[error("it has no `:subject`; add that, or remove `subject` to bind everyone")]
    ConstraintIgnoresSubject,
    #[error("`where` must compare columns with constants")]
    SampleNotConstant,
    #[error("{0:?} can be hidden, and the sample would give it away")]
    SampleOnMaskedColumn(String),
    #[error("condition {name:?}: {cause}")]
    InCondition { name: String, cause: Box<RuleError> },
    #[error(
        "it would give {0} away; test only columns that are never hidden, or hidden by this entry alone and in `shows`"
    )]
    ConditionOnHiddenColumn(ColumnName),
    #[error("{0} does not fit `daily`, which takes a timestamptz with `time_zone`, or a timestamp without")]
    DailyMisfit(ColumnName),
    /// The query of a constraint or a sample is at fault.
    #[error(transparent)]
    Query(#[from] QueryError),
    /// A table that the rule depends on cannot be read.
    #[error(transparent)]
    Refused(#[from] Refusal),
}

/// A job of a column that would show its values through a mask.
#[derive(Debug, Clone, Copy)]
pub enum ColumnRole {
    RuleColumn,
    ReferencedByRule,
    MaskRangeKey,
    PartitionKey,
}

impl RuleError {
    /// What a client is told who reads `table` while one of its rules is broken.
    pub(in crate::sql) fn refusal(&self, table: &Object<Relation>) -> Refusal {
        Refusal::unsupported(format!("reading {} as it is now", table.label()), format!("Tell the operator: {self}."))
    }
}

impl std::fmt::Display for ColumnRole {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::RuleColumn => "ties the row to its subject",
            Self::ReferencedByRule => "ties another table's rows to their subject",
            Self::MaskRangeKey => "decides which range of masks a row is in",
            Self::PartitionKey => "decides which partition a row is in",
        })
    }
}
