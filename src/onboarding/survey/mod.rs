//! What `init` and `check` know of a database: its tables, their foreign keys, and who may read them.
//!
//! The planner's [`Catalog`](crate::sql::catalog::Catalog) has what a statement needs. The survey has what an operator
//! is advised on: keys, indexes, grants and memberships. It is read by one query, and holds none of the tables' rows.
//! Only `polymorphic` and `json_keys` sample rows, to find the links that no catalog shows.

mod building;
pub mod conventions;
mod foreign_keys;
mod grants;
pub mod heuristics;
mod json_keys;
mod name;
pub mod people;
pub mod polymorphic;
mod roles;
pub mod shapes;
mod tables;
pub mod words;

use std::collections::{HashMap, HashSet};

use serde::Deserialize;

pub use building::{Building, LooseFunction, Needs, WriteGrant};
pub use foreign_keys::{Basis, ForeignKey, ForeignKeys, When};
pub use grants::{DefaultGrant, Grant, Grantee, Privilege, SecurityDefiner};
pub use name::Name;
pub use people::SubjectTable;
pub use roles::{Powers, Role, RolePrivileges, StoreObjects};
pub use tables::{Column, Table, TableKind, TypeCategory};

use crate::policy::QualifiedName;
use crate::sql::catalog::Oid;
use crate::store::{CatalogError, SurveyReader};

#[derive(Deserialize)]
pub struct Survey {
    pub database: Name,
    /// The role that took the survey.
    pub user: Name,
    pub powers: Powers,
    /// Tables and views outside the catalog, the store and the workspaces, by name.
    pub tables: Vec<Table>,
    /// Those that exist.
    pub workspaces: Vec<Name>,
    #[serde(skip)]
    pub in_workspaces: Vec<Table>,
    pub roles: Vec<Role>,
    pub definers: Vec<SecurityDefiner>,
    pub default_grants: Vec<DefaultGrant>,
    pub store: Option<StoreObjects>,
    #[serde(skip)]
    index_by_oid: HashMap<Oid, usize>,
}

impl Survey {
    pub async fn read(reader: &SurveyReader, workspaces: &[&str]) -> Result<Self, CatalogError> {
        let mut survey: Self = reader.survey(workspaces).await?;
        let is_workspace = |schema: &Name| workspaces.contains(&schema.text());
        (survey.in_workspaces, survey.tables) =
            survey.tables.into_iter().partition(|table| is_workspace(&table.schema));
        survey.default_grants.retain(|grant| !grant.schema.as_ref().is_some_and(is_workspace));
        survey.index_by_oid = survey.tables.iter().enumerate().map(|(index, table)| (table.oid, index)).collect();
        Ok(survey)
    }

    pub fn table(&self, name: &QualifiedName) -> Option<&Table> {
        self.tables.iter().find(|table| table.is(name))
    }

    /// The tables that a configuration would list: not views, children or an extension's own.
    pub fn listable(&self) -> impl Iterator<Item = &Table> {
        self.tables
            .iter()
            .filter(|table| table.kind != TableKind::View && table.parents.is_empty() && !table.in_extension)
    }

    /// `table`, then its partitions and children at any depth.
    pub fn with_descendants<'a>(&'a self, table: &'a Table) -> Vec<&'a Table> {
        self.reach(table, |table| &table.children)
    }

    /// `table`, then the tables that it inherits from, nearest first.
    pub fn with_ancestors<'a>(&'a self, table: &'a Table) -> Vec<&'a Table> {
        self.reach(table, |table| &table.parents)
    }

    /// `table`, then what its definition reads at any depth.
    pub fn sources<'a>(&'a self, table: &'a Table) -> Vec<&'a Table> {
        self.reach(table, |table| &table.reads)
    }

    pub fn by_oid(&self, oid: Oid) -> Option<&Table> {
        self.tables.get(*self.index_by_oid.get(&oid)?)
    }

    fn reach<'a>(&'a self, start: &'a Table, next: fn(&Table) -> &Vec<Oid>) -> Vec<&'a Table> {
        let mut found = vec![start];
        let mut seen = HashSet::from([start.oid]);
        let mut done = 0;
        while let Some(&table) = found.get(done) {
            found.extend(next(table).iter().filter(|&&oid| seen.insert(oid)).filter_map(|&oid| self.by_oid(oid)));
            done += 1;
        }
        found
    }

    pub fn role(&self, name: &str) -> Option<&Role> {
        let index = self.roles.binary_search_by(|role| role.name.text().cmp(name));
        self.roles.get(index.ok()?)
    }

    pub fn has_wall(&self) -> bool {
        self.store.as_ref().is_some_and(|store| !store.wall_owners.is_empty())
    }

    /// Whether `role` is `group`, or can take on its privileges.
    pub fn is_member(&self, role: &Name, group: &Name) -> bool {
        let mut pending = vec![role];
        let mut seen = HashSet::new();
        while let Some(name) = pending.pop() {
            if name == group {
                return true;
            }
            let groups = self.role(name.text()).into_iter().flat_map(|role| &role.groups);
            pending.extend(groups.filter(|&group| seen.insert(group)));
        }
        false
    }
}

impl RolePrivileges {
    pub async fn read(reader: &SurveyReader, role: &Role) -> Result<Self, CatalogError> {
        reader.privileges(role.name.text()).await
    }
}
