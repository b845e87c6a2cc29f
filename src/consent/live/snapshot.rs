//! The filters in memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use dashmap::DashMap;

use crate::consent::Unavailable;
use crate::filter::{Coverage, Decisions, Key};
use crate::policy::{Policy, PurposeId, SubjectId};
use crate::sql::{Published, SharingRules};
use crate::store::SubjectHead;

/// 32 KB a filter: with 20,000 changes, 7% of the probes go on to the map.
const HINT_WORDS: usize = 4096;

/// A policy and its filters. Later changes may show through its filters, but it never falls behind `version`.
pub struct Snapshot {
    pub policy: Arc<Policy>,
    /// The store's version, which rises with every change.
    pub version: i64,
    /// Rises when cached plans go out of date: when the policy, the sharing rules or any [`Published`] changes.
    pub plan_epoch: u64,
    pub sharing_rules: Arc<SharingRules>,
    pub(super) subjects: Vec<Result<LiveSubject, Unavailable>>,
}

pub struct LiveSubject {
    pub stored: SubjectHead,

    pub(super) clock: ClockReading,
    /// How many changes lie over the encoded filters.
    pub changes: usize,
    pub(super) filters: Vec<Option<Arc<LiveFilter>>>,
}

/// Ties the store's clock to this machine's. `instant` is just before the store said `time`, so ages err to the old.
#[derive(Clone, Copy)]
pub(super) struct ClockReading {
    pub instant: Instant,
    pub time: jiff::Timestamp,
}

/// Who is admitted for one purpose.
pub struct LiveFilter {
    pub(super) published: Published,
    pub(super) admissions: Arc<Admissions>,
}

pub(super) struct Admissions {
    coverage: Arc<Coverage>,
    decisions: Decisions,
    overlay: DashMap<Box<[u8]>, bool>,
    /// A bit is set for each key in the overlay, so that most probes take no lock.
    hints: Box<[AtomicU64]>,
}

impl Snapshot {
    pub fn filter(&self, subject: SubjectId, purpose: PurposeId) -> Option<&Arc<LiveFilter>> {
        self.subject(subject).ok()?.filters.get(purpose.0)?.as_ref()
    }

    /// Fails if this subject kind's data must be refused for now.
    pub fn check_age(&self, id: SubjectId) -> Result<(), Unavailable> {
        let live = self.subject(id)?;
        let subject = &self.policy.subjects[id.0];
        match subject.max_age {
            Some(max_age) if live.reading_age() > max_age => Err(Unavailable::TooOld(subject.name.clone())),
            _ => Ok(()),
        }
    }

    pub fn subject(&self, id: SubjectId) -> Result<&LiveSubject, Unavailable> {
        self.subjects[id.0].as_ref().map_err(Clone::clone)
    }
}

impl LiveSubject {
    pub(super) fn next_expiry(&self) -> Option<Instant> {
        self.clock.instant_of(self.stored.next_expiry?)
    }

    pub fn reading_age(&self) -> Duration {
        self.clock.age(self.stored.read_at)
    }
}

impl ClockReading {
    pub fn age(self, time: jiff::Timestamp) -> Duration {
        self.instant.elapsed() + Duration::try_from(self.time.duration_since(time)).unwrap_or_default()
    }

    /// When the store's clock reaches `time`, or a little before. A time that has passed gives `instant`.
    pub fn instant_of(self, time: jiff::Timestamp) -> Option<Instant> {
        self.instant.checked_add(time.duration_since(self.time).try_into().unwrap_or_default())
    }
}

impl LiveFilter {
    pub fn published(&self) -> Published {
        self.published
    }

    #[inline]
    pub fn admits(&self, key: Key<'_>) -> bool {
        self.admissions.admits(key)
    }
}

impl Admissions {
    pub fn new(coverage: Arc<Coverage>, decisions: Decisions) -> Self {
        Self {
            coverage,
            decisions,
            overlay: DashMap::new(),
            hints: (0..HINT_WORDS).map(|_| AtomicU64::new(0)).collect(),
        }
    }

    #[inline]
    fn admits(&self, key: Key<'_>) -> bool {
        let (word, bit) = hint(key);
        if self.hints[word].load(Ordering::Acquire) & bit != 0
            && key.kind() == self.coverage.kind()
            && let Some(admitted) = key.with_bytes(|bytes| self.overlay.get(bytes).map(|entry| *entry))
        {
            return admitted;
        }
        self.coverage.slot(key).is_some_and(|slot| self.decisions.admits(slot))
    }

    pub fn set(&self, key: Key<'_>, admitted: bool) {
        if self.admits(key) != admitted {
            key.with_bytes(|bytes| self.overlay.insert(bytes.into(), admitted));
            let (word, bit) = hint(key);
            self.hints[word].fetch_or(bit, Ordering::Release);
        }
    }
}

/// A weak hash will do: a collision only costs a look in the map.
#[inline]
fn hint(key: Key<'_>) -> (usize, u64) {
    let mix = |hash: u64, word: u64| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    if let Key::Int(value) = key {
        // Neighbours share a word, so that a scan in the keys' order seldom misses the processor's cache.
        let hash = mix(0, value.cast_unsigned() / 64);
        return ((hash >> 52) as usize % HINT_WORDS, 1 << ((hash >> 46 ^ value.cast_unsigned()) & 63));
    }
    let hash = key.with_bytes(|bytes| {
        let (words, rest) = bytes.as_chunks();
        let hash = words.iter().fold(0, |hash, &word| mix(hash, u64::from_le_bytes(word)));
        rest.iter().fold(hash, |hash, &byte| mix(hash, byte.into()))
    });
    ((hash >> 52) as usize % HINT_WORDS, 1 << (hash >> 46 & 63))
}
