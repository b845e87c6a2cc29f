//! What the planner is given besides the statement.

use super::catalog::{Catalog, Oid};
use super::derived::{DerivedRelations, Reach};
use super::wall::Wall;
use super::{Protection, Published, SharingRules, purposes};
use crate::policy::{Policy, Processor, PurposeId, SubjectId};

/// Everything that a plan depends on, besides the statement. The key of the plan cache has to cover all of it.
pub struct Context<'a> {
    pub policy: &'a Policy,
    pub catalog: &'a Catalog,
    /// A plan that is made with any is not reused.
    pub derived: &'a DerivedRelations,
    pub published: &'a dyn Fn(SubjectId, PurposeId) -> Option<Published>,
    pub sharing_rules: &'a SharingRules,
    pub processor: &'a Processor,
    /// The value of `pgconsent.purpose`.
    pub purpose: &'a str,
    /// The value of `pgconsent.owner`.
    pub owner: &'a str,
    /// As `current_schemas(true)` gives it.
    pub search_path: &'a [String],
    pub parameter_types: &'a [Oid],
    /// The proxy will see this statement's rows, and can drop some.
    pub may_stream: bool,
    /// The sessions of the same login, with this one. A plan that asks for them is not reused.
    pub own_backends: &'a dyn Fn() -> Vec<Backend>,
}

/// The server's process behind one of the proxy's sessions.
#[derive(Clone)]
pub struct Backend {
    pub process: i32,
    /// A time at which it was running, by the server's clock and in ISO 8601.
    pub seen_at: String,
    /// Tells its server from others, whose processes can have the same numbers.
    pub server_started_at: String,
}

impl<'a> Context<'a> {
    pub(super) fn protection(&self) -> Protection<'a> {
        Protection { policy: self.policy, catalog: self.catalog }
    }

    /// The names of the declared purposes, or none unless the processor holds them all.
    pub(super) fn held_purposes(&self) -> Vec<&'a str> {
        let held = purposes::declared(self.purpose, self.policy, self.processor).unwrap_or_default();
        held.into_iter().map(|id| self.policy.purposes[id.0].name.as_str()).collect()
    }

    pub(super) fn reach(&self) -> Reach<'a> {
        Reach { policy: self.policy, processor: self.processor, purpose: self.purpose, search_path: self.search_path }
    }

    pub(super) fn wall(&self) -> Wall<'a> {
        Wall::new(self.protection(), self.processor)
    }
}
