//! Binds the policy's rules to the catalog: what must hold for a table's row, or one of its cells, to be shown.
//!
//! The policy names tables and columns. This module finds them, checks that their types fit, and gives the rest of the
//! planner [`Requirement`]s, so that nothing else has to interpret a rule. With the rules
//!
//! ```text
//! orders.customer_id holds the key of a customer
//! items.order_id     refers to orders.id
//! ```
//!
//! a row of `items` has one requirement, `Via` on `order_id`, which holds the one of `orders`, `Consent` on
//! `customer_id`.
//!
//! Invariants:
//!
//! - A row is shown only if all of its requirements hold, and a cell only if all of its mask's do.
//! - A table is under the rules of all its ancestors. Reading it with its children is refused if one of them has more.
//! - A rule that no longer fits the schema refuses the statement. It is never skipped.

mod equality;
mod error;
mod keys;
mod marks;
mod mask_conditions;
mod mask_stores;
mod masks;
mod replacements;
mod requirement;
mod rows;
mod samples;
mod verify;

pub use self::equality::LinkComparison;
pub use self::error::RuleError;
pub use self::keys::{Join, JsonKey, JsonType, RowKey};
pub use self::mask_stores::SketchSpec;
pub use self::masks::Mask;
pub use self::replacements::Recipe;
pub use self::requirement::{Condition, DirectKey, Requirement, RequirementKind, collect_subjects};
use super::Refusal;
use super::catalog::{Catalog, Column, Inheritance, Object, Relation};
use crate::policy::{ColumnName, Policy, QualifiedName};

/// A policy, and the catalog to which it is applied.
#[derive(Clone, Copy)]
pub struct Protection<'a> {
    pub policy: &'a Policy,
    pub catalog: &'a Catalog,
}

impl<'a> Protection<'a> {
    pub fn is_listed(self, table: &'a Object<Relation>) -> bool {
        !self.table_rules(table).is_empty() || self.is_listed_public(table)
    }

    /// Whether clients may read the table at all.
    pub fn is_served(self, table: &'a Object<Relation>) -> bool {
        self.is_listed(table) || super::allow::is_extension_catalog(table)
    }

    pub fn is_listed_public(self, table: &'a Object<Relation>) -> bool {
        self.self_and_ancestors(table).any(|listed| self.policy.public_tables.iter().any(|name| listed.is(name)))
    }

    /// How many rules hide some of the table's rows or cells. A child has at least as many as its parent.
    pub fn rule_count(self, table: &'a Object<Relation>) -> usize {
        self.table_rules(table).len() + self.column_rules(table).len() + self.mask_stores(table).len()
    }

    /// Reading a table reads its children, so none of them may be under a rule that it lacks.
    pub(super) fn check_children(
        self,
        table: &'a Object<Relation>,
        inheritance: Inheritance,
        has_more_rules: impl Fn(&'a Object<Relation>) -> bool,
    ) -> Result<(), Refusal> {
        let children = match inheritance {
            Inheritance::Only => Vec::new(),
            Inheritance::WithChildren => self.catalog.descendants(table),
        };
        let Some(child) = children.into_iter().find(|child| has_more_rules(child)) else { return Ok(()) };
        let construct = format!("reading {}, whose child {} has rules of its own", table.label(), child.label());
        Err(Refusal::unsupported(construct, "Read the child directly, and the parent with ONLY."))
    }

    pub(super) fn self_and_ancestors(self, table: &'a Object<Relation>) -> impl Iterator<Item = &'a Object<Relation>> {
        self.catalog.ancestors(table).into_iter().chain([table])
    }

    pub(super) fn table(self, name: &QualifiedName) -> Result<&'a Object<Relation>, RuleError> {
        self.catalog.relations.find(&name.schema, &name.name).ok_or_else(|| RuleError::NoSuchTable(name.clone()))
    }
}

/// A column that the policy names, with its index in the table.
fn column_of<'a>(table: &'a Object<Relation>, name: &ColumnName) -> Result<(usize, &'a Column), RuleError> {
    let found = table.columns.iter().enumerate().find(|(_, column)| column.name == name.0);
    found.ok_or_else(|| RuleError::NoSuchColumn { table: table.qualified(), column: name.clone() })
}
