//! Which of the operator's functions may run behind the wall though nobody vouches for them.
//!
//! One that runs with the caller's rights is held to the policies as the caller is. But the role may reach more than
//! the proxy would allow, so a function is refused if any word of its text could name such a thing.

use std::collections::HashSet;

use super::{Wall, WallState};
use crate::policy::{Rank, STORE_SCHEMA};
use crate::sql::allow::{self, Use};
use crate::sql::catalog::{Function, Inheritance, Object, Relation, RelationKind, Volatility};
use crate::sql::protection::Mask;

/// SQL that is put together at run time, a change of the purpose, the client's cursors, counts of hidden rows, and the
/// store.
const FORBIDDEN_WORDS: &[&str] = &["execute", "do", "set", "reset", "fetch", "move", "explain", STORE_SCHEMA];

impl<'a> Wall<'a> {
    /// Whether the function, with all that it may call, can read nothing but what the wall shows the role.
    pub fn confines_function(self, function: &'a Object<Function>) -> bool {
        let policy = self.protection.policy;
        let catalog = self.protection.catalog;
        let mut pending = vec![function];
        let mut seen = HashSet::from([function.oid]);
        let mut is_folded = false;
        let mut reads_people = false;
        while let Some(function) = pending.pop() {
            is_folded |= function.volatility == Volatility::Immutable;
            let Some(words) = function.words.as_ref().filter(|_| self.is_present()) else { return false };
            let mut uses = vec![Use::Type(0), Use::CallWithDefaults(function.oid)];
            for word in words {
                if FORBIDDEN_WORDS.contains(&word.as_str())
                    || policy.workspace_in(word).is_some()
                    || !catalog.relations.named(word).all(|table| self.confines_table(table))
                {
                    return false;
                }
                reads_people |= catalog.relations.named(word).any(|table| self.protection.rule_count(table) > 0);
                uses.extend(catalog.functions.named(word).map(|called| Use::CallWithDefaults(called.oid)));
                // A table's row type has its name.
                uses.extend(catalog.types.named(word).map(|entry| Use::Type(entry.oid)));
            }
            for used in uses {
                while let Some(next) = allow::first_forbidden(used, catalog, &|called| {
                    seen.contains(&called.oid) || allow::is_allowed(called, policy)
                }) {
                    seen.insert(next.function.oid);
                    pending.push(next.function);
                }
            }
        }
        // A prepared plan would keep an immutable function's result past a withdrawal, and under another purpose.
        if is_folded && reads_people {
            return false;
        }
        // A trusted function that it calls could read any table.
        Self::tables(self.protection).into_iter().all(|table| self.state(table) == WallState::Standing)
    }

    fn confines_table(self, table: &'a Object<Relation>) -> bool {
        match table.kind {
            _ if table.is_built_in() => allow::is_readable_catalog(table),
            // An index or a composite type has no rows.
            RelationKind::Sequence | RelationKind::Other => true,
            // A search path can lead into the store. `state` is a common word, and that table has only a version.
            _ if table.schema == STORE_SCHEMA => table.name == "state",
            RelationKind::View => false,
            // The server refuses a masked column, unless the role has it by a way that the wall could not close.
            RelationKind::Table => {
                let masks = self.protection.masks(table, Inheritance::WithChildren, Some(Rank(0)));
                let is_reached =
                    |mask: &Mask| table.columns[mask.column].readers.iter().any(|role| self.role == Some(role));
                self.protection
                    .requirements(table, Inheritance::WithChildren)
                    .is_ok_and(|requirements| requirements.is_some())
                    && masks.is_ok_and(|masks| !masks.iter().any(is_reached))
            }
        }
    }
}
