//! Roles, their memberships and their privileges.

use std::collections::HashSet;

use serde::Deserialize;

use super::{Name, Table};
use crate::sql::catalog::Oid;

/// Each reaches past the tables' own grants.
const POWERFUL_GROUPS: [&str; 6] = [
    "pg_read_all_data",
    "pg_write_all_data",
    "pg_read_all_settings",
    "pg_read_server_files",
    "pg_write_server_files",
    "pg_execute_server_program",
];

#[derive(Deserialize)]
pub struct Role {
    pub name: Name,
    pub is_superuser: bool,
    pub bypasses_row_security: bool,
    pub replicates: bool,
    /// Its `CREATEROLE` lets it make itself a member of any role but a superuser.
    pub joins_any_role: bool,
    /// It can log in to this database, if `pg_hba.conf` lets it.
    pub can_connect: bool,
    /// Those of which it is a direct member.
    pub groups: Vec<Name>,
}

/// What the role that took the survey can do towards making the proxy's roles.
#[derive(Deserialize)]
pub struct Powers {
    pub creates_roles: bool,
    pub creates_schemas: bool,
    /// It can give another role `BYPASSRLS`.
    pub grants_bypass: bool,
}

/// The tables on which a role has each privilege.
#[derive(Deserialize)]
pub struct RolePrivileges {
    pub readable: HashSet<Oid>,
    pub writable: HashSet<Oid>,
    /// Row-level security could hide a row from it. The wall's policy for other roles hides none.
    pub filtered: HashSet<Oid>,
    /// Row-level security applies, and no policy shows the role a row.
    pub without_policy: HashSet<Oid>,
    /// Each policy that could show the role a row asks who is signed in, as `auth.uid() = id` does.
    pub session_bound: HashSet<Oid>,
    /// Those that it can use, if need be after `SET ROLE`.
    pub schemas: Vec<Name>,
    /// The roles that have its privileges without `SET ROLE`, and so fall under its policies.
    pub inheritors: Vec<Name>,
    /// The schemas in which it can create tables and use them.
    pub builds_in: Vec<Name>,
    pub builds_temporary_tables: bool,
    pub creates_schemas: bool,
}

/// The schema `pgconsent`.
#[derive(Deserialize)]
pub struct StoreObjects {
    pub owner: Name,
    /// Each as `ALTER` names it. The wall's are left out, here and in `table_owners`.
    pub objects: Vec<String>,
    pub table_owners: Vec<Name>,
    /// Empty unless there is a wall.
    pub wall_owners: Vec<Name>,
    /// Those that no probe reads, such as the ledger and the keyring.
    pub private_tables: Vec<Table>,
}

impl Role {
    /// Whether its members can read or write without a grant on the table.
    pub fn is_powerful(&self) -> bool {
        self.is_superuser || POWERFUL_GROUPS.contains(&self.name.text())
    }
}
