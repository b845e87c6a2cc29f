//! A snapshot of what the database's catalog says about names.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Deserialize;

use super::Stamps;
use crate::policy::{QualifiedName, STORE_SCHEMA};

pub type Oid = u32;

/// The built-in types that the planner knows by number.
pub mod oid {
    use super::Oid;

    pub const BOOL: Oid = 16;
    pub const INT8: Oid = 20;
    pub const INT2: Oid = 21;
    pub const INT4: Oid = 23;
    pub const TEXT: Oid = 25;
    pub const TID: Oid = 27;
    pub const JSON: Oid = 114;
    pub const UNKNOWN: Oid = 705;
    pub const TEXT_ARRAY: Oid = 1009;
    pub const VARCHAR_ARRAY: Oid = 1015;
    pub const VARCHAR: Oid = 1043;
    pub const DATE: Oid = 1082;
    pub const TIMESTAMP: Oid = 1114;
    pub const INTERVAL: Oid = 1186;
    pub const NUMERIC: Oid = 1700;
    pub const RECORD: Oid = 2249;
    pub const UUID: Oid = 2950;
    pub const JSONB: Oid = 3802;
}

/// Objects below this came with the server.
const FIRST_USER_OID: Oid = 16384;

#[derive(Debug, Deserialize)]
pub struct Catalog {
    /// Differs between any two snapshots of one process.
    #[serde(default)]
    pub generation: u64,
    /// Without them, plans have no footprints.
    #[serde(skip)]
    pub stamps: Option<Arc<Stamps>>,
    pub database: String,
    /// A standby that has replayed the write-ahead log this far has the same schema.
    pub log_position: String,
    pub is_utf8: bool,
    pub has_eager_aggregation: bool,
    /// Some part of the wall is there.
    pub has_wall: bool,
    /// The roles that no policy binds.
    pub exempt_roles: Vec<String>,
    pub relations: Objects<Relation>,
    pub types: Objects<TypeEntry>,
    pub functions: Objects<Function>,
    pub operators: Objects<Operator>,
    /// By type, with its operator classes. Those that concern only built-in types have the key 0.
    pub casts_and_checks: HashMap<Oid, ImplicitUses>,
    /// By function.
    pub default_arguments: HashMap<Oid, ImplicitUses>,
    /// By function of an extension, the operator's namesakes of what its body calls. The client's search path chooses.
    pub bodies: HashMap<Oid, ImplicitUses>,
}

/// What PostgreSQL uses though a statement does not name it.
#[derive(Debug, Deserialize)]
pub struct ImplicitUses {
    pub functions: Vec<Oid>,
    pub types: Vec<Oid>,
}

/// Objects of one kind, by OID and by name.
#[derive(Debug, Deserialize)]
#[serde(from = "Vec<Object<T>>")]
pub struct Objects<T> {
    by_oid: HashMap<Oid, Object<T>>,
    by_name: HashMap<String, Vec<Oid>>,
}

/// It is read from an array of its fields.
#[derive(Debug, Deserialize)]
pub struct Object<T> {
    pub oid: Oid,
    pub schema: String,
    pub name: String,
    pub details: T,
}

#[derive(Debug, Default, Deserialize)]
pub struct Relation {
    pub kind: RelationKind,
    pub row_type: Oid,
    pub columns: Vec<Column>,
    pub parents: Vec<Oid>,
    pub children: Vec<Oid>,
    /// The table of an index, or of a sequence that no other table uses.
    pub serves_only: Option<Oid>,
    /// The query of a view that is not built in. It is missing while a lock keeps it from being read.
    pub definition: Option<String>,
    pub is_barrier: bool,
    pub is_partitioned: bool,
    pub is_foreign: bool,
    pub has_distance_index: bool,
    pub owner: String,
    /// It is neither a foreign table nor a materialized view.
    pub takes_policies: bool,
    /// Row security is on, and it was not the wall that switched it on.
    pub has_own_row_security: bool,
    pub has_other_policies: bool,
    pub wall_policy: Option<WallPolicy>,
    /// The mark of that policy, or of this view of the wall. There is none if it has been altered.
    pub wall_mark: Option<String>,
    /// For a view of the wall, the roles that it is granted to.
    pub readers: Vec<String>,
    pub extension: Option<String>,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RelationKind {
    /// Anything that stores rows: also a partitioned or foreign table, or a materialized view.
    Table,
    View,
    Sequence,
    #[default]
    Other,
}

/// Whether reading a table also reads its children and partitions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Inheritance {
    WithChildren,
    /// As with `ONLY`.
    Only,
}

/// The wall's policy on a table, as the catalog has it.
#[derive(Debug, Deserialize)]
pub struct WallPolicy {
    pub oid: Oid,
    pub xmin: String,
    pub xmax: String,
    /// The roles that it applies to. Row security is on, and none of them is exempt from it.
    pub roles: Vec<String>,
    /// Those, and the roles that it can bind because they are members of one.
    pub members: Vec<String>,
}

#[derive(Debug, Default, Deserialize)]
pub struct Column {
    pub name: String,
    pub type_oid: Oid,
    /// The type as SQL, if it has a length or another modifier. No search path changes its meaning.
    pub sized_type: Option<String>,
    /// 0 for the default collation.
    pub collation: Oid,
    pub is_deterministic: bool,
    pub leads_index: bool,
    pub is_unique: bool,
    pub in_primary_key: bool,
    pub is_partition_key: bool,
    pub is_generated: bool,
    /// It is generated when it is read, and not stored.
    pub is_virtual: bool,
    pub generated_from: Vec<String>,
    /// If the wall masks the table, the roles behind it that can read this column directly.
    pub readers: Vec<String>,
}

#[derive(Debug, Deserialize)]
pub struct TypeEntry {
    pub kind: TypeKind,
    pub extension: Option<String>,
    pub has_default: bool,
    /// A domain's underlying type.
    pub base: Option<Oid>,
    pub element: Option<Oid>,
    pub array: Option<Oid>,
    /// The types of its fields or bounds.
    pub parts: Vec<Oid>,
    /// An enum, or a scalar with a B-tree ordering of its own.
    pub is_ordered: bool,
    /// The types to which it is converted implicitly.
    pub implicit_casts: Vec<Oid>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub enum TypeKind {
    #[serde(rename = "b")]
    Base,
    #[serde(rename = "c")]
    Composite,
    #[serde(rename = "d")]
    Domain,
    #[serde(rename = "e")]
    Enum,
    #[serde(rename = "p")]
    Pseudo,
    #[serde(rename = "r", alias = "m")]
    Range,
}

/// There are thousands, so the snapshot has each as an array of its fields, in this order.
#[derive(Debug, Deserialize)]
pub struct Function {
    pub extension: Option<String>,
    /// An argument could hold SQL, or name a table or a function.
    pub takes_text: bool,
    /// `CREATE TYPE … AS RANGE` made it.
    pub is_range_constructor: bool,
    pub volatility: Volatility,
    pub is_aggregate: bool,
    pub arguments: Vec<Oid>,
    pub defaults: usize,
    pub is_variadic: bool,
    pub returns: Oid,
    pub outputs: Vec<(String, Oid)>,
    /// An operator of the server or of an extension calls it.
    pub backs_operator: bool,
    /// If there is a wall, the names in the text of a SQL or PL/pgSQL function that runs with its caller's rights.
    pub words: Option<Vec<String>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub enum Volatility {
    #[serde(rename = "i")]
    Immutable,
    #[serde(rename = "s")]
    Stable,
    #[serde(rename = "v")]
    Volatile,
}

#[derive(Debug, Deserialize)]
pub struct Operator {
    pub operands: Vec<Oid>,
    pub function: Oid,
    pub in_extension: bool,
    /// It is in a B-tree family with a function that is neither built in nor an extension's.
    pub has_own_ordering: bool,
}

impl<T> From<Vec<Object<T>>> for Objects<T> {
    fn from(objects: Vec<Object<T>>) -> Self {
        let mut by_name = HashMap::<_, Vec<_>>::new();
        for object in &objects {
            by_name.entry(object.name.clone()).or_default().push(object.oid);
        }
        Self { by_oid: objects.into_iter().map(|object| (object.oid, object)).collect(), by_name }
    }
}

impl<T> Objects<T> {
    pub fn get(&self, oid: Oid) -> Option<&Object<T>> {
        self.by_oid.get(&oid)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Object<T>> {
        self.by_oid.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Object<T>> {
        self.by_oid.values_mut()
    }

    pub fn named(&self, name: &str) -> impl Iterator<Item = &Object<T>> + use<'_, T> {
        self.by_name.get(name).into_iter().flatten().filter_map(|&oid| self.get(oid))
    }

    pub fn find(&self, schema: &str, name: &str) -> Option<&Object<T>> {
        self.named(name).find(|object| object.schema == schema)
    }
}

impl<T> Object<T> {
    pub fn is_built_in(&self) -> bool {
        self.oid < FIRST_USER_OID
    }

    pub fn is(&self, name: &QualifiedName) -> bool {
        self.name == name.name && self.schema == name.schema
    }

    pub fn qualified(&self) -> QualifiedName {
        QualifiedName { schema: self.schema.clone(), name: self.name.clone() }
    }

    /// The name for a message.
    pub fn label(&self) -> String {
        crate::policy::spell(&[&self.schema, &self.name])
    }
}

impl<T> std::ops::Deref for Object<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.details
    }
}

impl Object<Relation> {
    /// Whether it is a view that a statement can read from its definition.
    pub fn is_expandable(&self) -> bool {
        self.kind == RelationKind::View && !self.is_built_in() && self.schema != STORE_SCHEMA || self.lists_columns()
    }

    /// Whether it is `information_schema.columns`, which is read from its definition only behind the wall.
    pub fn lists_columns(&self) -> bool {
        self.is_built_in() && self.schema == "information_schema" && self.name == "columns"
    }
}

impl Relation {
    pub fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|known| known.name == column)
    }

    pub fn primary_key(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().filter(|column| column.in_primary_key)
    }
}

impl Catalog {
    /// The type itself, or what lies under its domains.
    pub fn base_type(&self, oid: Oid) -> Option<&Object<TypeEntry>> {
        std::iter::successors(self.types.get(oid), |entry| self.types.get(entry.base?)).last()
    }

    /// The children and partitions of a table, theirs, and so on.
    pub fn descendants<'a>(&'a self, table: &'a Relation) -> Vec<&'a Object<Relation>> {
        self.reachable(table, |relation| &relation.children)
    }

    /// Whether the table, or one of its descendants, is a foreign table.
    pub fn has_remote_rows(&self, table: &Relation) -> bool {
        table.is_foreign || self.descendants(table).iter().any(|member| member.is_foreign)
    }

    /// The parents of a table, theirs, and so on.
    pub fn ancestors<'a>(&'a self, table: &'a Relation) -> Vec<&'a Object<Relation>> {
        self.reachable(table, |relation| &relation.parents)
    }

    /// The relations reached by following `next` from `start`, without `start`.
    fn reachable<'a>(&'a self, start: &'a Relation, next: fn(&Relation) -> &[Oid]) -> Vec<&'a Object<Relation>> {
        let mut seen = std::collections::HashSet::new();
        let mut pending = next(start).to_vec();
        let mut found = Vec::new();
        while let Some(oid) = pending.pop() {
            if let Some(relation) = self.relations.get(oid).filter(|_| seen.insert(oid)) {
                pending.extend(next(relation));
                found.push(relation);
            }
        }
        found
    }
}
