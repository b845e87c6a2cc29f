//! What the tests share: servers, a sample shop, the running proxy, a wire client and the oracle.

pub mod oracle;
pub mod pooler;
pub mod proxy;
pub mod server;
pub mod shop;
pub mod wall;
pub mod wire;

use std::time::{Duration, Instant};

/// How long anything may take before a test calls it a hang.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// A number that a longer run can set in the environment. `docs/testing.md` lists them.
pub fn setting<T: std::str::FromStr<Err: std::fmt::Debug>>(name: &str, default: T) -> T {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// Waits until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
