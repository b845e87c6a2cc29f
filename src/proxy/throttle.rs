//! Slows down the guessing of passwords.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::time::Instant;

use dashmap::DashMap;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::policy::Limits;

/// User names share this many counters an address, so that inventing names takes bounded memory.
const NAME_BUCKETS: u64 = 4096;
/// How many passwords of one person the directory is asked about at once. A pool opens its connections together.
const CHECKS_AT_ONCE: usize = 4;
const SWEEP_AT: usize = 100_000;

pub struct Throttle {
    /// The failed logins of each address and user name, and when the first of them was.
    failures: DashMap<(IpAddr, u64), (u32, Instant)>,
    turns: Vec<Semaphore>,
}

impl Default for Throttle {
    fn default() -> Self {
        Self { failures: DashMap::new(), turns: (0..NAME_BUCKETS).map(|_| Semaphore::new(CHECKS_AT_ONCE)).collect() }
    }
}

impl Throttle {
    /// A directory counts every guess towards locking an account, so only a few may pass the limit side by side.
    pub async fn turn(&self, address: IpAddr, user: &str) -> Option<SemaphorePermit<'_>> {
        self.turns[(self.failures.hasher().hash_one((address, user)) % NAME_BUCKETS) as usize].acquire().await.ok()
    }

    pub fn is_locked(&self, address: IpAddr, user: &str, limits: &Limits) -> bool {
        let locks = |&(count, first): &(u32, Instant)| {
            count >= limits.max_failed_logins && first.elapsed() < limits.failed_login_window
        };
        self.failures.get(&self.key(address, user)).is_some_and(|failures| locks(&failures))
    }

    pub fn note_failure(&self, address: IpAddr, user: &str, limits: &Limits) {
        if self.failures.len() >= SWEEP_AT {
            self.failures.retain(|_, (_, first)| first.elapsed() < limits.failed_login_window);
        }
        let mut failures = self.failures.entry(self.key(address, user)).or_insert((0, Instant::now()));
        if failures.1.elapsed() >= limits.failed_login_window {
            *failures = (0, Instant::now());
        }
        failures.0 = failures.0.saturating_add(1);
    }

    fn key(&self, address: IpAddr, user: &str) -> (IpAddr, u64) {
        (address, self.failures.hasher().hash_one(user) % NAME_BUCKETS)
    }
}
