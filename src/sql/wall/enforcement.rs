//! Finds out, table by table, whether the wall stands for a role as the configuration would build it now.

use serde::Serialize;

use super::{cells_view, mark, rows_view};
use crate::policy::{Processor, QualifiedName};
use crate::sql::catalog::{Object, Relation, RelationKind, WallPolicy};
use crate::sql::fragment::Sql;
use crate::sql::rewrite::TableWall;
use crate::sql::{Protection, Refusal};

/// The wall as one processor meets it.
#[derive(Clone, Copy)]
pub struct Wall<'a> {
    pub(super) protection: Protection<'a>,
    pub(super) role: Option<&'a str>,
}

/// What the server does for one table, so that the proxy need not.
#[derive(Clone, Copy, Default)]
pub struct Enforcement<'a> {
    /// The policy that hides its rows.
    pub policy: Option<&'a WallPolicy>,
    /// Its masked columns are read from a view.
    pub has_cells_view: bool,
    /// The view no longer fits the configuration, and the role has lost the columns themselves.
    pub has_outdated_cells: bool,
}

#[derive(Default)]
struct Inspection<'a> {
    enforcement: Enforcement<'a>,
    /// All that the table needs is there.
    is_complete: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum WallState {
    Standing,
    /// Some of it is there, but it is switched off, does not bind the role, or no longer fits the configuration.
    Outdated,
    Absent,
}

impl WallState {
    pub const ALL: [Self; 3] = [Self::Standing, Self::Outdated, Self::Absent];

    pub fn name(self) -> &'static str {
        match self {
            Self::Standing => "standing",
            Self::Outdated => "outdated",
            Self::Absent => "absent",
        }
    }
}

impl<'a> Wall<'a> {
    pub fn new(protection: Protection<'a>, processor: &'a Processor) -> Self {
        Self { protection, role: protection.policy.reading_role(processor) }
    }

    /// Whether the role may be behind some part of the wall.
    pub fn is_present(self) -> bool {
        self.role.is_some() && self.protection.catalog.has_wall
    }

    /// The tables that have rows or cells to hide, with their children and partitions.
    pub fn tables(protection: Protection<'a>) -> Vec<&'a Object<Relation>> {
        let mut tables: Vec<_> = protection.catalog.relations.iter().filter(|table| !table.is_built_in()).collect();
        tables.retain(|table| table.kind == RelationKind::Table && protection.rule_count(table) > 0);
        tables.sort_by_key(|table| (&table.schema, &table.name));
        tables
    }

    /// Whether a table, which may be only a parent of protected ones, has the policy that the role needs.
    pub fn has_policy(protection: Protection<'a>, table: &'a Object<Relation>, role: &str) -> bool {
        TableWall::new(protection, table).is_ok_and(|wanted| current_policy(&wanted, role).is_some())
    }

    pub fn state(self, table: &'a Object<Relation>) -> WallState {
        match self.inspect(table) {
            Some(Inspection { is_complete: true, .. }) => WallState::Standing,
            _ if table.wall_policy.is_some() || self.find(&cells_view(table)).is_some() => WallState::Outdated,
            _ => WallState::Absent,
        }
    }

    /// Fails if the configuration requires the wall, and some of it is missing.
    pub fn enforcement(self, table: &'a Object<Relation>) -> Result<Enforcement<'a>, Refusal> {
        let Inspection { enforcement, is_complete } = self.inspect(table).unwrap_or_default();
        let is_required = self.protection.policy.wall.required && self.role.is_some();
        if is_required && !is_complete && self.protection.rule_count(table) > 0 {
            return Err(Refusal::missing_wall(format!(
                "the wall is required, and does not stand for {}",
                table.label()
            )));
        }
        Ok(enforcement)
    }

    /// `None` if the role is not behind the wall, or the table has nothing to hide or a broken rule.
    fn inspect(self, table: &'a Object<Relation>) -> Option<Inspection<'a>> {
        let role = self.role.filter(|_| self.is_present() && self.protection.rule_count(table) > 0)?;
        let wanted = TableWall::new(self.protection, table).ok()?;
        let is_granted = |view: &Object<Relation>| view.readers.iter().any(|reader| reader == role);
        let current = |view: QualifiedName, query: Option<&Sql>| {
            self.find(&view).filter(|view| {
                view.is_barrier && query.is_some_and(|query| view.wall_mark == Some(mark(query.as_str())))
            })
        };
        let has_rows = |source: &&'a Object<Relation>| {
            TableWall::new(self.protection, source)
                .is_ok_and(|wall| current(rows_view(source), wall.rows.as_ref()).is_some_and(is_granted))
        };
        let policy = current_policy(&wanted, role).filter(|_| wanted.sources.iter().all(has_rows));
        // A role that could not read the masked columns is not given their view.
        let cells = current(cells_view(table), wanted.cells.as_ref());
        let has_cells_view = cells.is_some_and(is_granted);
        let is_complete = policy.is_some() == wanted.policy.is_some() && cells.is_some() == wanted.cells.is_some();
        let has_outdated_cells = !has_cells_view && self.find(&cells_view(table)).is_some_and(is_granted);
        Some(Inspection { enforcement: Enforcement { policy, has_cells_view, has_outdated_cells }, is_complete })
    }

    pub(super) fn find(self, view: &QualifiedName) -> Option<&'a Object<Relation>> {
        self.protection.catalog.relations.find(&view.schema, &view.name)
    }
}

/// The table's policy, if it binds the role and is the one that is wanted.
fn current_policy<'a>(wanted: &TableWall<'a>, role: &str) -> Option<&'a WallPolicy> {
    let is_wanted =
        wanted.policy.as_ref().is_some_and(|condition| wanted.table.wall_mark == Some(mark(condition.as_str())));
    wanted.table.wall_policy.as_ref().filter(|policy| is_wanted && policy.roles.iter().any(|bound| bound == role))
}
