use crate::onboarding::survey::Name;
use crate::policy::{ColumnName, InvalidValue, QualifiedName};
use crate::store::{CatalogError, StoreError};

/// Why no configuration can be proposed. Tables are spelled as in SQL.
#[derive(Debug, thiserror::Error)]
pub enum InitError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Catalog(#[from] CatalogError),
    #[error("the database {database} has no tables; check its name in --database")]
    EmptyDatabase { database: Name },
    #[error(
        "no table looks like one of people; name it with --subject. Those most referred to are {}",
        most_referenced.join(", ")
    )]
    NoPeople { most_referenced: Vec<String> },
    #[error("{0}")]
    NotAName(<QualifiedName as TryFrom<String>>::Error),
    #[error("the database has no table {name}; check the schema and the spelling")]
    NoTable { name: QualifiedName },
    #[error("the database has no table {name}; write '{meant}'")]
    MisspelledTable { name: QualifiedName, meant: String },
    #[error("{table} is a view, which follows the tables that it reads; name those")]
    View { table: String },
    #[error("{table} follows the table that it is a partition or a child of; name that")]
    Child { table: String },
    #[error("{table} has no column {column}; check the letter case")]
    NoColumn { table: String, column: ColumnName },
    #[error("{column} is {type_name}; name an integer, numeric, uuid, text, varchar, char or citext column")]
    KeyType { column: ColumnName, type_name: String },
    #[error("{column} ignores letter case, so it cannot be part of a key of several columns")]
    CaselessKeyPart { column: ColumnName },
    #[error("{0}")]
    NotColumns(InvalidValue),
    #[error(
        "{table} has no unique integer, uuid or text column; name the one that identifies a person, as in \
         --subject '{table}.COLUMN', or several, as in --subject '{table}(tenant_id, id)'"
    )]
    NoKey { table: String },
    #[error(
        "several rows of {table} have the same {key}, so those people would share their consent; name a unique key, \
         as in --subject '{table}({unique})'"
    )]
    RepeatedKey { table: String, key: String, unique: String },
    #[error("no table matches {pattern:?}; a pattern is written as in 'catalog.*' or 'ref_*'")]
    NoMatch { pattern: String },
    #[error("{table} has an entry in [[tables]]; remove that before making it public")]
    PublicProtected { table: String },
    #[error("the configuration names {name}, which the database lacks; `pgconsent check` says how to fix that")]
    Outdated { name: String },
    #[error("the configuration cannot be edited; it must be TOML in UTF-8, with its lists written as lists")]
    NotEditable,
    #[error("cannot ask about the undecided tables: {0}")]
    Terminal(#[from] std::io::Error),
    #[error(
        "--workspace: public is in every search path, so its tables could stand in for others; name another schema"
    )]
    PublicWorkspace,
    #[error("--workspace names {purpose:?} or {schema:?} twice; give each purpose one schema of its own")]
    RepeatedWorkspace { purpose: String, schema: String },
    #[error("--workspace: the database's consent has no purpose {purpose:?}; use one of {known}")]
    UnknownPurpose { purpose: String, known: String },
    #[error("--subject names {table} twice; name it once")]
    RepeatedSubject { table: String },
    #[error("{table} holds people, and cannot be public; name another with --subject")]
    PublicSubject { table: String },
}
