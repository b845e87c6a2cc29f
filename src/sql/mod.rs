//! Reads a client's SQL and plans it against a catalog snapshot. No I/O.
//!
//! # The way of a statement
//!
//! | Module | Takes | Gives |
//! |---|---|---|
//! | `parser` | the client's text | a [`Source`] of tokens, and a tree that refers to them |
//! | `resolve` | the tree and a [`Context`] | an `Analysis`: each table's scan, and what could fail on a hidden row |
//! | `rewrite` | the analysis | a `Template` of edits to the client's text |
//! | `plan` | drives the three, and caches | a [`Checked`] statement, or a [`Refusal`] |
//!
//! The resolver asks `protection` what the policy requires of a table, `allow` which functions and catalogs may be
//! used, `closed_list` what cannot fail, and `unify` whether a constraint applies. `wall` has the server enforce the
//! same rules. `derived` knows the tables that clients build, and `plan/write` plans the statements that build them.
//!
//! # Adding a kind of table rule
//!
//! 1. `policy/rules.rs` parses the entry into a `TableRule`. Its `Owner` says how the row leads to a person.
//! 2. `protection/rows.rs` binds the rule to the catalog, as a `Requirement` or a `RuleError`. If the rule can be put
//!    in terms of the kinds of requirement that exist, that is all.
//! 3. Otherwise add a `RequirementKind` in `protection/requirement.rs`. The compiler then asks for its SQL in
//!    `rewrite/probe.rs`, for its form in a policy of the wall in `rewrite/policies.rs`, for its part in limits on
//!    rows in `rewrite/picked_rows.rs`, and for `preview`'s count of rows in `rewrite/census.rs`.
//! 4. The resolver carries requirements without looking into them. Its optimizations use only `as_direct_key` and
//!    `as_foreign_key`, and a kind that answers `None` to both is always probed by the server.
//!
//! `TableRule::columns` has to name every column that the rule reads, so that none can be masked.
//! `docs/rewriting.md` shows the SQL that comes out, and `tests/answers/rewriting.rs` pins it.

mod allow;
pub mod catalog;
mod closed_list;
mod conjunctive;
mod context;
mod data_owner;
pub mod derived;
mod fragment;
mod id;
mod key_type;
mod listing;
mod parser;
mod personal_rows;
mod plan;
mod protection;
mod published;
pub mod purposes;
mod refusal;
mod resolve;
mod rewrite;
mod sharing_rules;
mod sql_type;
mod unify;
pub mod wall;

pub use allow::{PURPOSE_SETTING, check_setting, substitute, untrusted_functions};
pub use conjunctive::ConstraintShape;
pub use context::{Backend, Context};
pub use data_owner::OWNER_SETTING;
pub use key_type::{KeyPart, KeyType};
pub use parser::{Command, Effect, Setting, Source, Statement, TokenIndex, TokenKind, Value, parse, split};
pub use personal_rows::PersonalRows;
pub use plan::{
    Checked, Footprint, Plan, PlanCache, PlanKind, ROW_SECURITY, Safeguard, Stamps, WriteSteps, plan, safeguards,
};
pub use protection::Protection;
pub use published::{CHUNK_BITS, Form, Published};
pub use refusal::Refusal;
pub use rewrite::{
    CHOSEN_CONDITIONS, Census, RESERVED_PREFIX, TableWall, key_membership_query, replacement_trials,
    row_picking_statements,
};
pub use sharing_rules::{SharingRules, StoredSharingRules};
pub use sql_type::key_type_name;
pub use wall::ProxyKeys;
