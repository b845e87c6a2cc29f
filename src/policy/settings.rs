//! The sections that tune the listeners, the limits and freshness.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::{Secret, Token};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Proxy {
    #[serde(deserialize_with = "address")]
    pub listen: SocketAddr,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// Lets clients beyond loopback connect without TLS.
    pub allow_plaintext: bool,
    pub access_log: AccessLogTarget,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "String")]
pub enum AccessLogTarget {
    Off,
    Stdout,
    File(PathBuf),
}

impl From<String> for AccessLogTarget {
    fn from(text: String) -> Self {
        match text.as_str() {
            "off" => Self::Off,
            "stdout" => Self::Stdout,
            _ => Self::File(text.into()),
        }
    }
}

impl Default for Proxy {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 6543).into(),
            tls_cert: None,
            tls_key: None,
            allow_plaintext: false,
            access_log: AccessLogTarget::Stdout,
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Admin {
    #[serde(default = "default_admin_address", deserialize_with = "address")]
    pub listen: SocketAddr,
    pub(super) token: Secret,
    /// Once checked, it begins with `token`.
    #[serde(default)]
    pub tokens: Vec<Token>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// Lets the admin API listen beyond loopback without TLS.
    #[serde(default)]
    pub allow_plaintext: bool,
}

fn default_admin_address() -> SocketAddr {
    (Ipv4Addr::LOCALHOST, 6544).into()
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub max_connections: usize,
    pub max_login_bytes: usize,
    pub max_message_bytes: usize,
    pub max_statement_bytes: usize,
    pub max_statement_tokens: usize,
    pub max_statement_depth: usize,
    pub max_failed_logins: u32,
    #[serde(deserialize_with = "duration")]
    pub failed_login_window: Duration,
    #[serde(deserialize_with = "duration")]
    pub login_timeout: Duration,
    #[serde(deserialize_with = "duration")]
    pub drain_timeout: Duration,
}

impl Limits {
    /// The most that `max_statement_depth` can be.
    pub const DEEPEST: usize = 1000;
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_connections: 1000,
            max_login_bytes: 10_000,
            max_message_bytes: 256 << 20,
            max_statement_bytes: 128 << 20,
            max_statement_tokens: 500_000,
            max_statement_depth: 200,
            max_failed_logins: 10,
            failed_login_window: Duration::from_secs(60),
            login_timeout: Duration::from_secs(10),
            drain_timeout: Duration::from_secs(30),
        }
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WallSettings {
    /// A table for which the wall does not stand is refused, and not filtered by the proxy.
    pub required: bool,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ConsentSettings {
    /// How long a cursor or a repeatable-read transaction may keep an outdated view of consent.
    #[serde(deserialize_with = "duration")]
    pub max_snapshot_age: Duration,
    /// How long a derived table may serve personal data that cannot be traced to anyone's consent.
    #[serde(deserialize_with = "duration")]
    pub max_derived_age: Duration,
    /// The length of a proxy's lease: how long it serves without hearing from the store.
    #[serde(deserialize_with = "duration")]
    pub max_staleness: Duration,
    /// Live changes are folded into the filters once there are this many, or the filters are this old.
    pub fold_changes: usize,
    #[serde(deserialize_with = "duration")]
    pub fold_interval: Duration,
    /// How often new rows are picked for the limits in sharing terms that are not reached yet.
    #[serde(deserialize_with = "duration")]
    pub pick_interval: Duration,
}

impl Default for ConsentSettings {
    fn default() -> Self {
        Self {
            max_snapshot_age: Duration::from_secs(3600),
            max_derived_age: Duration::from_secs(48 * 3600),
            max_staleness: Duration::from_secs(5),
            fold_changes: 20_000,
            fold_interval: Duration::from_secs(3600),
            pick_interval: Duration::from_secs(60),
        }
    }
}

pub(super) fn address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(deserializer)?;
    let found = text.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
    found.ok_or_else(|| D::Error::custom(format!("{text:?} is not an address; write host:port, as in 127.0.0.1:6543")))
}

/// Reads `"500ms"`, `"10s"`, `"5m"` or `"1h"`. A bare number counts seconds.
pub(super) fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let text = config::Value::deserialize(deserializer)?.to_string();
    let length = match text.parse::<f64>() {
        Ok(seconds) => jiff::SignedDuration::try_from_secs_f64(seconds).ok(),
        Err(_) => text.parse().ok(),
    };
    // The bound keeps `Instant + Duration` from overflowing.
    let usable = length.filter(|length| length.is_positive() && length.as_hours() <= 100 * 365 * 24);
    usable.map(jiff::SignedDuration::unsigned_abs).ok_or_else(|| {
        D::Error::custom(format!(
            "{text:?} is not a length of time above zero; write \"500ms\", \"10s\", \"5m\" or \"1h\""
        ))
    })
}

pub(super) fn optional_duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    duration(deserializer).map(Some)
}
