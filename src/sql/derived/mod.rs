//! The temporary tables and views of a session, and those of the workspaces.
//!
//! Clients make and replace these at will, and in transactions that nobody else can see yet. So the proxy's snapshot of
//! the catalog is never believed about them. Before each statement that could name one, the session asks its own server
//! connection, and the answer is a [`DerivedRelations`].
//!
//! Invariants:
//!
//! - A relation is read only if the store has its [`Lineage`], and only under the purposes and the clearance in that.
//! - Every read of a table checks, in its own snapshot, that the table is as the answer had it.
//! - A table's hidden rows are deleted before each write to it, so that no count, key or index can tell of them.

mod access;
mod lineage;
mod trace;
mod upkeep;

use jiff::Timestamp;
use serde::Deserialize;

pub use self::access::Readable;
pub use self::lineage::{Lineage, SourceTable, TracedKey};
pub use self::trace::{NewRow, Tracer};
pub use self::upkeep::{Expiry, Recorded};
use super::catalog::{Column, Object, Oid, Relation, RelationKind};
use super::{Source, purposes};
use crate::policy::{Policy, Processor, QualifiedName};

/// The name by which any session knows its own temporary schema.
pub const TEMPORARY_SCHEMA: &str = "pg_temp";

/// What the server has said of the derived relations that a statement could name.
#[derive(Debug, Default, Deserialize)]
pub struct DerivedRelations {
    /// The schemas that it speaks for.
    schemas: Vec<String>,
    /// When the transaction began. What it reads was admitted then, or later.
    pub began: Timestamp,
    now: Timestamp,
    relations: Vec<Derived>,
}

#[derive(Debug, Deserialize)]
#[serde(from = "Described")]
pub struct Derived {
    pub relation: Object<Relation>,
    /// For each column.
    pub attributes: Vec<Attribute>,
    /// Changes with the columns and the lineage. It is empty if they changed after the transaction took its snapshot.
    pub revision: String,
    /// `None` if it was not made through a proxy, or was changed past it.
    pub lineage: Option<Lineage>,
}

#[derive(Debug, Clone, Copy)]
pub struct Attribute {
    /// PostgreSQL's own, which outlasts a renaming.
    pub number: i16,
    pub has_default: bool,
    /// Its domain has a default, which can call any function.
    pub has_type_default: bool,
}

/// The arguments of `pgconsent.derived_named`.
pub struct Question {
    pub schemas: Vec<String>,
    pub names: Vec<String>,
}

/// What a session has declared, as far as it decides which schemas are asked about.
pub struct Reach<'a> {
    pub policy: &'a Policy,
    pub processor: &'a Processor,
    pub purpose: &'a str,
    pub search_path: &'a [String],
}

#[derive(Deserialize)]
struct Described {
    oid: Oid,
    schema: String,
    name: String,
    kind: RelationKind,
    row_type: Oid,
    definition: Option<String>,
    revision: Option<String>,
    lineage: Option<serde_json::Value>,
    has_distance_index: bool,
    columns: Vec<DescribedColumn>,
}

#[derive(Deserialize)]
struct DescribedColumn {
    number: i16,
    name: String,
    type_oid: Oid,
    collation: Oid,
    is_deterministic: bool,
    leads_index: bool,
    in_primary_key: bool,
    sized_type: Option<String>,
    has_default: bool,
    has_type_default: bool,
}

impl DerivedRelations {
    pub fn was_asked(&self) -> bool {
        self.now != Timestamp::default()
    }

    /// For a transaction whose snapshot is this much older than the answer.
    pub fn in_snapshot_of_age(self, age: std::time::Duration) -> Self {
        Self { began: self.began.min(self.now.checked_sub(age).unwrap_or(Timestamp::MIN)), ..self }
    }

    pub fn speaks_for(&self, schema: &str) -> bool {
        self.schemas.iter().any(|asked| asked == schema)
    }

    pub fn find(&self, schema: &str, name: &str) -> Option<&Derived> {
        self.relations.iter().find(|derived| derived.relation.schema == schema && derived.relation.name == name)
    }
}

impl Question {
    pub const SQL: &str = "SELECT pgconsent.derived_named($1, $2)";

    /// `None` if the statement can neither name a derived relation nor make one.
    pub fn about(source: &Source, reach: &Reach) -> Option<Self> {
        let builds = reach.processor.builds();
        if !source.needs_catalog() || !builds && reach.policy.workspaces().next().is_none() {
            return None;
        }
        let tokens = source.indexes().filter(|&token| source.is_name(token));
        let mut names: Vec<_> = tokens.map(|token| source.name(token).into_owned()).collect();
        names.sort_unstable();
        names.dedup();
        let is_write = builds && source.is_write();
        let temporary = temporary_schema(reach.search_path).filter(|_| reach.processor.temporary_tables);
        // A temporary view can read the workspace.
        let could_name = |schema: &&str| {
            is_write || temporary.is_some() || reach.search_path.iter().chain(&names).any(|name| name == schema)
        };
        let mut schemas: Vec<_> = reach.workspaces().filter(could_name).chain(temporary).map(String::from).collect();
        schemas.sort_unstable();
        schemas.dedup();
        (is_write || !schemas.is_empty()).then_some(Self { schemas, names })
    }

    pub fn of_relations<'a>(relations: impl IntoIterator<Item = &'a QualifiedName>) -> Self {
        let (mut schemas, names): (Vec<_>, _) =
            relations.into_iter().map(|relation| (relation.schema.clone(), relation.name.clone())).unzip();
        schemas.dedup();
        Self { schemas, names }
    }

    pub fn parameters(&self) -> [String; 2] {
        [&self.schemas, &self.names].map(|list| serde_json::Value::from(list.as_slice()).to_string())
    }
}

impl<'a> Reach<'a> {
    /// The workspaces that the session may read: those of its purpose, if it has just one.
    pub fn workspaces(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let purpose = self.sole_purpose();
        let own = self.policy.workspaces().filter(move |workspace| Some(workspace.purpose.as_str()) == purpose);
        own.map(|workspace| workspace.schema.as_str())
    }

    /// The workspace that it may also write.
    pub fn own_workspace(&self) -> Option<&'a str> {
        self.processor.workspace(self.sole_purpose()?)
    }

    fn sole_purpose(&self) -> Option<&'a str> {
        match purposes::declared(self.purpose, self.policy, self.processor).as_deref() {
            Ok([purpose]) => Some(&self.policy.purposes[purpose.0].name),
            Ok(_) | Err(_) => None,
        }
    }
}

/// The session's temporary schema. The search path has it as soon as there is one.
pub fn temporary_schema(search_path: &[String]) -> Option<&str> {
    search_path.iter().map(String::as_str).find(|schema| is_temporary(schema))
}

/// No other schema can have a name that starts with `pg_`.
pub fn is_temporary(schema: &str) -> bool {
    schema.starts_with(TEMPORARY_SCHEMA)
}

impl From<Described> for Derived {
    fn from(described: Described) -> Self {
        let Described { oid, schema, name, kind, row_type, definition, has_distance_index, .. } = described;
        let attribute = |column: &DescribedColumn| Attribute {
            number: column.number,
            has_default: column.has_default,
            has_type_default: column.has_type_default,
        };
        let attributes = described.columns.iter().map(attribute).collect();
        let columns = described.columns.into_iter().map(|column| {
            let DescribedColumn {
                name,
                type_oid,
                collation,
                is_deterministic,
                leads_index,
                in_primary_key,
                sized_type,
                ..
            } = column;
            Column {
                name,
                type_oid,
                collation,
                is_deterministic,
                leads_index,
                in_primary_key,
                sized_type,
                ..Column::default()
            }
        });
        let details = Relation {
            kind,
            row_type,
            columns: columns.collect(),
            definition,
            has_distance_index,
            ..Relation::default()
        };
        Self {
            relation: Object { oid, schema, name, details },
            attributes,
            revision: described.revision.unwrap_or_default(),
            lineage: described.lineage.and_then(Lineage::read),
        }
    }
}

impl Derived {
    /// The index among the columns of the one with this number.
    pub fn position(&self, number: i16) -> Option<usize> {
        self.attributes.iter().position(|attribute| attribute.number == number)
    }
}
