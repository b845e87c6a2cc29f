//! Roles, their memberships and their rights.

use std::collections::HashSet;

use serde::Deserialize;

use super::{Name, Survey};
use crate::sql::catalog::Oid;

#[derive(Deserialize)]
pub struct Role {
    pub name: Name,
    pub is_superuser: bool,
    /// It can log in to this database, if `pg_hba.conf` lets it.
    pub can_connect: bool,
    /// Those of which it is a direct member.
    pub groups: Vec<Name>,
}

/// The tables on which a role has each right.
#[derive(Deserialize)]
pub struct Rights {
    pub reads: HashSet<Oid>,
    pub writes: HashSet<Oid>,
    /// Row-level security applies to it.
    pub filtered: HashSet<Oid>,
    /// It applies, and no policy shows the role a row.
    pub shut_out: HashSet<Oid>,
    pub creates_schemas: bool,
}

/// The schema `pgconsent`.
#[derive(Deserialize)]
pub struct StoreObjects {
    pub owner: Name,
    /// Each as `ALTER` names it.
    pub objects: Vec<String>,
    pub table_owners: Vec<Name>,
}

impl Survey {
    pub fn role(&self, name: &str) -> Option<&Role> {
        let place = self.roles.binary_search_by(|role| role.name.text().cmp(name));
        self.roles.get(place.ok()?)
    }

    /// Whether `role` is `group`, or can take on its rights.
    pub fn belongs(&self, role: &Name, group: &Name) -> bool {
        let (mut pending, mut seen) = (vec![role], HashSet::new());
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
