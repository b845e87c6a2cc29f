//! Keeps masked columns in `information_schema.columns`.
//!
//! That view lists only the columns on which the role has a privilege, and the wall revokes it on masked ones. Yet a
//! client can read them through the proxy, and many tools look nowhere else for a table's columns.

use super::{Wall, cells_view};
use crate::sql::catalog::{Object, Relation};
use crate::sql::fragment::{Literal, Sql, binary, sql};

/// How the view's definition tests the privilege. `c` is the table and `a` the column.
const PRIVILEGE_TEST: &str = "has_column_privilege(c.oid, a.attnum, 'SELECT, INSERT, UPDATE, REFERENCES'::text)";

impl Wall<'_> {
    /// The definition of that view, widened to the columns that the role reads from the wall's views. `None` for any
    /// other relation, or if there are no such columns.
    pub fn with_masked_columns(self, view: &Object<Relation>) -> Option<String> {
        let definition = view.definition.as_ref().filter(|_| view.lists_columns() && self.is_present())?;
        let role = self.role?;
        let mut names = Vec::new();
        for table in Self::tables(self.protection) {
            let cells = self.find(&cells_view(table)).filter(|cells| cells.readers.iter().any(|reader| reader == role));
            let columns = cells.into_iter().flat_map(|cells| &cells.columns);
            names.extend(columns.map(|column| Literal::new(&format!("{}.{}", table.oid, column.name))));
        }
        if names.is_empty() {
            return None;
        }
        let names = sql!("ANY (ARRAY[{names}]::pg_catalog.text[])", names = Sql::join(names, ", "));
        let is_masked = binary("pg_catalog.concat(c.oid, '.', a.attname)", "=", names);
        let test = sql!("({PRIVILEGE_TEST} OR {is_masked})", PRIVILEGE_TEST, is_masked);
        Some(definition.replacen(PRIVILEGE_TEST, test.as_str(), 1))
    }
}
