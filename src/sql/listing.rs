//! Which relations the catalogs leave out, so that a tool which reads every table that it finds meets no refusal.
//!
//! This is a convenience, and hides no secret: the schema is outside the contract.

use std::collections::HashSet;

use tokio_postgres::error::SqlState;

use super::catalog::{Object, Relation, RelationKind};
use super::fragment::sql;
use super::parser::{self, Command};
use super::resolve::Resolver;
use super::{Context, Refusal};
use crate::policy::STORE_SCHEMA;

/// The store's relations and those that are denied, with their indexes and sequences, in the order of their OIDs.
pub fn unlisted_relations<'a>(context: &'a Context<'a>) -> Vec<&'a Object<Relation>> {
    let catalog = context.catalog;
    let own = || catalog.relations.iter().filter(|relation| !relation.is_built_in());
    // A tool has to see all that is there, to replace it.
    let workspaces: Vec<_> = context.reach().workspaces().collect();
    let is_denied = |relation: &Object<Relation>| {
        relation.schema == STORE_SCHEMA
            || matches!(relation.kind, RelationKind::Table | RelationKind::View)
                && !workspaces.contains(&relation.schema.as_str())
                && try_reading(relation, context).is_err_and(|refusal| refusal.code == SqlState::INSUFFICIENT_PRIVILEGE)
    };
    let mut denied: HashSet<_> = own().filter(|relation| is_denied(relation)).map(|relation| relation.oid).collect();
    // pg_dump stops at a child whose parent it cannot find.
    let readable: Vec<_> =
        own().filter(|table| table.kind == RelationKind::Table && !denied.contains(&table.oid)).collect();
    for parent in readable.into_iter().flat_map(|table| catalog.ancestors(table)) {
        denied.remove(&parent.oid);
    }
    let is_unlisted = |relation: &&Object<Relation>| {
        denied.contains(&relation.oid) || relation.serves_only.is_some_and(|table| denied.contains(&table))
    };
    let mut unlisted: Vec<_> = own().filter(is_unlisted).collect();
    unlisted.sort_by_key(|relation| relation.oid);
    unlisted
}

fn try_reading(relation: &Object<Relation>, context: &Context) -> Result<(), Refusal> {
    let query = sql!("SELECT FROM ONLY {name}", name = relation.qualified());
    for source in parser::split(query.as_str(), &context.policy.limits)? {
        if let Command::Query(query) = parser::parse(&source)?.command {
            Resolver::new(&source, context)?.statement(&query)?;
        }
    }
    Ok(())
}
