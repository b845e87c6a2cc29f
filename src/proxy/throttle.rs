//! Slows down the guessing of passwords.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::time::Instant;

use dashmap::DashMap;

use crate::policy::Limits;

/// User names share this many counters an address, so that inventing names takes bounded memory.
const NAME_BUCKETS: u64 = 4096;
const SWEEP_AT: usize = 100_000;

/// The failed logins of each address and user name, and when the first of them was.
#[derive(Default)]
pub struct Throttle(DashMap<(IpAddr, u64), (u32, Instant)>);

impl Throttle {
    pub fn is_locked(&self, address: IpAddr, user: &str, limits: &Limits) -> bool {
        let locks = |&(count, first): &(u32, Instant)| {
            count >= limits.max_failed_logins && first.elapsed() < limits.failed_login_window
        };
        self.0.get(&self.key(address, user)).is_some_and(|failures| locks(&failures))
    }

    pub fn note_failure(&self, address: IpAddr, user: &str, limits: &Limits) {
        if self.0.len() >= SWEEP_AT {
            self.0.retain(|_, (_, first)| first.elapsed() < limits.failed_login_window);
        }
        let mut failures = self.0.entry(self.key(address, user)).or_insert((0, Instant::now()));
        if failures.1.elapsed() >= limits.failed_login_window {
            *failures = (0, Instant::now());
        }
        failures.0 = failures.0.saturating_add(1);
    }

    fn key(&self, address: IpAddr, user: &str) -> (IpAddr, u64) {
        (address, self.0.hasher().hash_one(user) % NAME_BUCKETS)
    }
}
