//! What a server says about itself on one connection.

use serde::Deserialize;

use super::Failure;
use super::wire::Wire;
use crate::sql::Backend;

const OLDEST_VERSION: u32 = 14_00_00;

/// Every name is qualified, since the search path may be a client's. It runs at each login, in a process whose caches are
/// cold, where a cast or `EXTRACT` costs more than all the rest. The start time is in a form that no setting changes.
const STATUS: &str = "SELECT pg_catalog.json_build_array(pg_catalog.pg_backend_pid(), pg_catalog.inet_server_addr(),
    pg_catalog.now(), pg_catalog.encode(pg_catalog.timestamptz_send(pg_catalog.pg_postmaster_start_time()), 'hex'),
    pg_catalog.current_setting('server_version_num'), pg_catalog.pg_is_in_recovery(),
    pg_catalog.current_setting('transaction_read_only'))";

const IS_ROLE_READ_ONLY: &str = "SELECT source OPERATOR(pg_catalog.~) 'user$' FROM pg_catalog.pg_settings
    WHERE name OPERATOR(pg_catalog.=) 'default_transaction_read_only'";

/// The name of a write-ahead log file starts with its timeline. On a standby this gives no row.
pub const TIMELINE: &str = "SELECT pg_catalog.concat(system_identifier, ' ',
        pg_catalog.left(pg_catalog.pg_walfile_name(pg_catalog.pg_current_wal_lsn()), 8))
    FROM pg_catalog.pg_control_system() WHERE NOT pg_catalog.pg_is_in_recovery()";

/// It fails where there is no store yet.
pub const STORE_VERSION: &str = "SELECT version::pg_catalog.text FROM pgconsent.state";

/// The answer to [`STATUS`], in its order.
#[derive(Deserialize)]
struct Reported {
    process: i32,
    address: Option<String>,
    seen_at: String,
    server_started_at: String,
    version: String,
    is_standby: bool,
    read_only: String,
}

pub struct Status {
    /// The server's process and address.
    pub session: (i32, Option<String>),
    pub backend: Backend,
    pub is_standby: bool,
    pub is_read_only: bool,
    pub is_pooled: bool,
    /// Known only of a primary, and only if it was asked for.
    pub timeline: Option<Timeline>,
}

/// One history of a cluster. Promoting a standby starts another, with a higher number.
#[derive(Clone, Copy)]
pub struct Timeline {
    pub cluster: i64,
    pub number: u32,
}

impl Status {
    pub async fn ask(wire: &mut Wire) -> Result<Self, Failure> {
        let Reported { process, address, seen_at, server_started_at, version, is_standby, read_only } =
            serde_json::from_slice(&wire.ask(STATUS).await?).map_err(|_| Failure::Protocol)?;
        if version.parse::<u32>().map_err(|_| Failure::Protocol)? < OLDEST_VERSION {
            return Err(Failure::Unsuitable("is older than PostgreSQL 14"));
        }
        Ok(Self {
            session: (process, address),
            backend: Backend { process, seen_at, server_started_at },
            is_standby,
            is_read_only: read_only == "on",
            is_pooled: false,
            timeline: None,
        })
    }
}

impl Timeline {
    /// `None` if the server does not say, as some hosted ones do not.
    pub async fn ask(wire: &mut Wire) -> Result<Option<Self>, Failure> {
        Ok(optional_answer(wire, TIMELINE).await?.and_then(|answer| Self::read(&answer)))
    }

    /// Reads the answer to [`TIMELINE`].
    pub fn read(answer: &str) -> Option<Self> {
        let (cluster, number) = answer.split_once(' ')?;
        Some(Self { cluster: cluster.parse().ok()?, number: u32::from_str_radix(number, 16).ok()? })
    }
}

/// Whether the session is read-only by a setting of its role, which says nothing about the server.
pub async fn is_role_read_only(wire: &mut Wire) -> Result<bool, Failure> {
    Ok(wire.ask(IS_ROLE_READ_ONLY).await? == b"t")
}

pub async fn store_version(wire: &mut Wire) -> Result<i64, Failure> {
    Ok(optional_answer(wire, STORE_VERSION).await?.and_then(|answer| answer.parse().ok()).unwrap_or(0))
}

async fn optional_answer(wire: &mut Wire, query: &str) -> Result<Option<String>, Failure> {
    match wire.ask(query).await {
        Ok(answer) => Ok(String::from_utf8(answer).ok()),
        Err(Failure::Rejected { .. }) => Ok(None),
        Err(failure) => Err(failure),
    }
}
