//! The wall: row-level security policies and views with which the server itself holds each processor's role to the
//! filter.
//!
//! `rewrite/policies.rs` defines them, `script.rs` prints them for the tables' owner, and `enforcement.rs` finds out
//! from the catalog where they stand. Each policy and view has a comment with a digest of its definition, its *mark*.
//!
//! Invariants:
//!
//! - The proxy leaves a table to the wall only if the catalog has the mark of just the SQL that it would print now.
//!   Otherwise it probes the table itself, or refuses if the wall is required.
//! - So any change to that SQL, even of a space, makes every installed wall outdated.

mod columns;
mod enforcement;
mod functions;
mod script;

pub use self::enforcement::{Enforcement, Wall, WallState};
pub use self::script::{Script, removal};
use super::catalog::{Object, Relation};
use super::fragment::{Identifier, Sql, all, sql};
use crate::policy::{QualifiedName, STORE_SCHEMA, Secret};

/// The columns of the wall's views that name a row: its `tableoid` and its `ctid`.
pub const TABLE_COLUMN: &str = "pgconsent:table";
pub const ROW_COLUMN: &str = "pgconsent:row";

/// The secrets by which the store knows a proxy.
#[derive(Debug, Default, PartialEq)]
pub struct ProxyKeys {
    /// The name of the setting that holds a session's processor.
    pub session_setting: Secret,
    pub signing_key: Secret,
}

impl ProxyKeys {
    /// What `pgconsent.excluded` takes as proof that a proxy wrote the query.
    pub fn sign(&self, query: &str) -> String {
        let sha256 = |bytes: &[u8]| ring::digest::digest(&ring::digest::SHA256, bytes);
        hex::encode(sha256(&[self.signing_key.expose().as_bytes(), sha256(query.as_bytes()).as_ref()].concat()))
    }
}

/// The view with a table's primary key and its masked columns, as in `pgconsent."public.customers"`.
pub fn cells_view(table: &Object<Relation>) -> QualifiedName {
    view(table, "")
}

pub fn rows_view(table: &Object<Relation>) -> QualifiedName {
    view(table, " rows")
}

/// Whether a view's row stands for a table's.
pub(super) fn is_row(view: &Identifier, table: &Identifier) -> Sql {
    let equal =
        |own, system| sql!("{view}.{own} {EQUALS} {table}.{system}", view, own = Identifier::new(own), table, system);
    all(&[equal(ROW_COLUMN, "ctid"), equal(TABLE_COLUMN, "tableoid")])
}

fn view(table: &Object<Relation>, suffix: &str) -> QualifiedName {
    const LONGEST_STEM: usize = 58;
    let mut stem = format!("{}.{}", table.schema, table.name);
    // Two tables must not get one name.
    if stem.len() > LONGEST_STEM || stem.matches(['.', ' ']).count() > 1 {
        stem = format!("{}.{}", &stem[..stem.floor_char_boundary(40)], mark(&table.qualified().to_string()));
    }
    QualifiedName { schema: STORE_SCHEMA.into(), name: stem + suffix }
}

fn mark(definition: &str) -> String {
    blake3::hash(definition.as_bytes()).to_hex()[..16].to_owned()
}
