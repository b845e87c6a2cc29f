//! What a client gets in place of the server's statistics, activity and state.
//!
//! Those count hidden rows, and show what other people's sessions do. But tools read them when they connect, and stop if
//! they cannot. So each such view is read from a *stand-in*, a query with the same columns in which only the listed ones
//! keep their values:
//!
//! ```sql
//! SELECT * FROM pg_stat_user_indexes
//! -- is read as
//! SELECT relid, indexrelid, schemaname, relname, indexrelname, 0::int8 AS idx_scan, … FROM pg_stat_user_indexes
//! ```
//!
//! A statistics view that [`VIEWS`] does not list has no rows, and a column that it does not list has no value. So a later
//! version of PostgreSQL adds nothing that shows.

use crate::sql::catalog::{Catalog, Column, Function, Object, Oid, Relation, RelationKind};
use crate::sql::context::{Backend, Context};
use crate::sql::fragment::{Identifier, Sql, binary, sql};
use crate::sql::sql_type::SqlType;

/// Which of a view's rows its stand-in has.
#[derive(Clone, Copy, PartialEq)]
enum Rows {
    None,
    /// They follow from the schema alone. Numbers that are not kept are zero.
    All,
    ThisSession,
    /// Those of the sessions that this proxy serves for the same processor and person.
    OwnLogin,
}

/// Which columns keep their values.
#[derive(Clone, Copy)]
enum Kept {
    Only(&'static str),
    AllBut(&'static str),
}

const OBJECTS: Kept = Kept::Only("relid indexrelid schemaname relname indexrelname datid datname");
const NOTHING: Kept = Kept::Only("");

/// Names of relations in `pg_catalog`, with the rule for them.
const VIEWS: &[(&str, Rows, Kept)] = &[
    ("pg_stat_all_tables pg_stat_sys_tables pg_stat_user_tables", Rows::All, OBJECTS),
    ("pg_stat_xact_all_tables pg_stat_xact_sys_tables pg_stat_xact_user_tables", Rows::All, OBJECTS),
    ("pg_stat_all_indexes pg_stat_sys_indexes pg_stat_user_indexes", Rows::All, OBJECTS),
    ("pg_statio_all_tables pg_statio_sys_tables pg_statio_user_tables", Rows::All, OBJECTS),
    ("pg_statio_all_indexes pg_statio_sys_indexes pg_statio_user_indexes", Rows::All, OBJECTS),
    ("pg_statio_all_sequences pg_statio_sys_sequences pg_statio_user_sequences", Rows::All, OBJECTS),
    ("pg_stat_database pg_stat_database_conflicts", Rows::All, OBJECTS),
    ("pg_stat_archiver pg_stat_bgwriter pg_stat_checkpointer pg_stat_wal", Rows::All, NOTHING),
    // A query's text can hold what its sender learned under another purpose.
    (
        "pg_stat_activity",
        Rows::OwnLogin,
        Kept::Only(
            "datid datname pid usesysid usename application_name backend_start xact_start query_start state_change \
             state backend_type",
        ),
    ),
    ("pg_stat_ssl", Rows::ThisSession, Kept::Only("pid ssl version cipher bits")),
    ("pg_stat_gssapi", Rows::ThisSession, Kept::Only("pid gss_authenticated encrypted")),
    ("pg_locks pg_prepared_xacts pg_replication_slots pg_subscription_rel", Rows::None, NOTHING),
    // These two hold passwords.
    ("pg_subscription", Rows::All, Kept::AllBut("subconninfo")),
    ("pg_user_mappings", Rows::All, Kept::AllBut("umoptions")),
];

/// Besides `pg_stat_get_*`, the built-in functions that tell of other sessions' work.
const FUNCTIONS: &str = "current_query pg_blocking_pids pg_current_logfile pg_current_snapshot pg_current_wal_flush_lsn \
    pg_current_wal_insert_lsn pg_current_wal_lsn pg_current_xact_id pg_current_xact_id_if_assigned \
    pg_get_wal_replay_pause_state pg_is_wal_replay_paused pg_last_wal_receive_lsn pg_last_wal_replay_lsn \
    pg_last_xact_replay_timestamp pg_notification_queue_usage pg_safe_snapshot_blocking_pids pg_xact_commit_timestamp \
    pg_xact_status txid_current txid_current_if_assigned txid_current_snapshot txid_status \
    pg_get_replication_slots pg_lock_status pg_prepared_xact";

/// They take a process, and may be aimed only at the login's own.
pub const SIGNALLING_FUNCTIONS: [&str; 2] = ["pg_cancel_backend", "pg_terminate_backend"];

/// The rule by which a relation is read from a stand-in.
#[derive(Clone, Copy)]
pub struct StandIn {
    rows: Rows,
    kept: Kept,
}

impl StandIn {
    pub fn of(relation: &Object<Relation>) -> Option<Self> {
        let is_in_catalog = relation.is_built_in() && relation.schema == "pg_catalog";
        if let Some(&(_, rows, kept)) = VIEWS.iter().find(|(names, ..)| is_in_catalog && has(names, &relation.name)) {
            return Some(Self { rows, kept });
        }
        let is_shipped = is_in_catalog || relation.extension.as_deref() == Some("pg_stat_statements");
        let is_statistics = is_shipped && relation.kind == RelationKind::View && relation.name.starts_with("pg_stat");
        is_statistics.then_some(Self { rows: Rows::None, kept: NOTHING })
    }

    /// Whether it picks rows out of those of all sessions.
    pub fn picks_sessions(self) -> bool {
        matches!(self.rows, Rows::ThisSession | Rows::OwnLogin)
    }

    pub fn query(self, relation: &Object<Relation>, context: &Context) -> Sql {
        let cells = Sql::join(relation.columns.iter().map(|column| self.cell(column, context.catalog)), ", ");
        let view = relation.qualified();
        let is_this_session = sql!("pid {EQUALS} pg_catalog.pg_backend_pid()");
        let condition = match self.rows {
            Rows::None => return sql!("SELECT {cells} WHERE false", cells),
            Rows::All => return sql!("SELECT {cells} FROM {view}", cells, view),
            Rows::ThisSession => is_this_session,
            Rows::OwnLogin => {
                sql!("{is_this_session} OR {is_own}", is_this_session, is_own = is_among(&(context.own_backends)()))
            }
        };
        // `OFFSET` keeps the client's conditions from running on other people's rows.
        sql!("SELECT {cells} FROM {view} WHERE {condition} OFFSET 0", cells, view, condition)
    }

    fn cell(self, column: &Column, catalog: &Catalog) -> Sql {
        let name = Identifier::new(&column.name);
        let is_kept = match self.kept {
            Kept::Only(names) => has(names, &column.name),
            Kept::AllBut(names) => !has(names, &column.name),
        };
        if is_kept {
            return sql!("{name}", name);
        }
        let value = if self.rows == Rows::All { blank(column.type_oid, catalog) } else { "NULL" };
        match catalog.types.get(column.type_oid) {
            Some(entry) => sql!("{value}::{entry} AS {name}", value, entry = entry.qualified(), name),
            None => sql!("NULL AS {name}", name),
        }
    }
}

/// Whether a call of the function is answered with [`blank`], and never made.
pub fn is_blanked(function: &Object<Function>) -> bool {
    tells_of_server(function) && !returns_rows(function)
}

/// Whether the function has no rows in `FROM`, where it is never called.
pub fn is_emptied(function: &Object<Function>) -> bool {
    tells_of_server(function) && returns_rows(function)
}

fn tells_of_server(function: &Object<Function>) -> bool {
    function.is_built_in() && (function.name.starts_with("pg_stat_get_") || has(FUNCTIONS, &function.name))
}

fn returns_rows(function: &Object<Function>) -> bool {
    !function.outputs.is_empty() || function.name == "pg_stat_get_backend_idset"
}

/// Zero for a counter, and otherwise NULL.
pub fn blank(type_oid: Oid, catalog: &Catalog) -> &'static str {
    let is_number = catalog.types.get(type_oid).is_some_and(|entry| has("int4 int8 float8 numeric", &entry.name));
    if is_number { "0" } else { "NULL" }
}

/// The processes, and the times at which they were seen.
pub fn backend_arrays(backends: &[Backend]) -> (Sql, Sql) {
    let processes = Sql::join(backends.iter().map(|backend| backend.process), ",");
    let times = Sql::join(backends.iter().map(|backend| SqlType::TimestampTz.literal(&backend.seen_at)), ", ");
    (sql!("'{{{processes}}}'::pg_catalog.int4[]", processes), sql!("ARRAY[{times}]::pg_catalog.timestamptz[]", times))
}

/// A process that started later has merely been given the number of one that has ended.
fn is_among(backends: &[Backend]) -> Sql {
    let (processes, times) = backend_arrays(backends);
    binary("backend_start", "<=", sql!("({times})[pg_catalog.array_position({processes}, pid)]", times, processes))
}

fn has(names: &str, name: &str) -> bool {
    names.split(' ').any(|listed| listed == name)
}
