//! Bounds what one person's links can ask of the store.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::admin::consents::Person;

pub const WINDOW: Duration = Duration::from_secs(60);
const REQUESTS: u32 = 120;

/// Only signed links are counted, and each window starts empty, so the map stays small.
#[derive(Default)]
pub struct Quota(Mutex<Option<Window>>);

struct Window {
    start: Instant,
    counts: HashMap<(String, String), u32>,
}

impl Quota {
    pub fn admits(&self, person: &Person, now: Instant) -> bool {
        let mut window = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        window.take_if(|window| now.duration_since(window.start) >= WINDOW);
        let window = window.get_or_insert_with(|| Window { start: now, counts: HashMap::new() });
        let count = window.counts.entry((person.subject.clone(), person.key.clone())).or_default();
        *count = count.saturating_add(1);
        *count <= REQUESTS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_persons_flood_spares_the_others_and_ends_with_the_window() {
        let (quota, start) = (Quota::default(), Instant::now());
        let [ada, bilal] = ["1", "2"].map(|key| Person { subject: "customer".into(), key: key.into() });
        assert_eq!((0..500).filter(|_| quota.admits(&ada, start)).count(), REQUESTS as usize);
        assert!(quota.admits(&bilal, start));
        assert!(!quota.admits(&ada, start + WINDOW / 2));
        assert!(quota.admits(&ada, start + WINDOW));
    }
}
