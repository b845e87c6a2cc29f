//! Gives each key a place of its own, by hashing and displacing (Belazzougui, Botelho and Dietzfelbinger, ESA 2009).
//!
//! A key with the hash `h` is in the bucket `h & (buckets - 1)`, and at the place `h % slots` plus that bucket's shift.

use std::cmp::Reverse;

/// The shift of a bucket for whose keys no places were found.
const UNPLACED: u8 = 0;
const KEYS_A_BUCKET: usize = 3;

pub struct PerfectHash {
    pub slots: u32,
    /// One for each bucket. Their number is a power of two.
    pub shifts: Vec<u8>,
    /// The number of the key at each place.
    pub places: Vec<Option<u32>>,
}

impl PerfectHash {
    pub fn new(hashes: &[u32]) -> Self {
        let buckets = hashes.len().div_ceil(KEYS_A_BUCKET).next_power_of_two();
        // An odd number makes the place independent of the bucket.
        let slots = (hashes.len() + hashes.len() / 6) as u32 | 1;
        let bucket = |key: u32| hashes[key as usize] as usize & (buckets - 1);
        let mut keys: Vec<_> = (0..hashes.len() as u32).map(|key| (bucket(key), key)).collect();
        keys.sort_unstable();
        let mut groups: Vec<_> = keys.chunk_by(|one, other| one.0 == other.0).collect();
        // The large buckets are the hardest to place, so they choose first.
        groups.sort_by_key(|group| Reverse(group.len()));
        let mut table = Self { slots, shifts: vec![1; buckets], places: vec![None; slots as usize + 255] };
        let mut starts = Vec::new();
        for group in groups {
            starts.clear();
            starts.extend(group.iter().map(|&(_, key)| ((hashes[key as usize] % slots) as usize, key)));
            table.shifts[group[0].0] = table.place(&mut starts).unwrap_or(UNPLACED);
        }
        table
    }

    /// Finds the shift that moves each key of a bucket from its start to a free place.
    fn place(&mut self, starts: &mut [(usize, u32)]) -> Option<u8> {
        starts.sort_unstable();
        if starts.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return None;
        }
        let is_free = |shift: &u8| starts.iter().all(|(start, _)| self.places[start + usize::from(*shift)].is_none());
        let shift = (1..=u8::MAX).find(is_free)?;
        starts.iter().for_each(|&(start, key)| self.places[start + usize::from(shift)] = Some(key));
        Some(shift)
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// How many keys have no place. Every other must be at its own.
    fn unplaced(hashes: &[u32]) -> usize {
        let PerfectHash { slots, shifts, places } = PerfectHash::new(hashes);
        let is_unplaced = |&(key, hash): &(u32, &u32)| {
            let shift = shifts[*hash as usize & (shifts.len() - 1)];
            assert!(shift == UNPLACED || places[(hash % slots) as usize + usize::from(shift)] == Some(key));
            shift == UNPLACED
        };
        (0..).zip(hashes).filter(is_unplaced).count()
    }

    #[test]
    fn nearly_every_key_gets_its_own_place() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for count in [0, 1, 2, 7, 300, 49_152, 49_153] {
            let hashes: Vec<_> = (0..count).map(|_| random.random::<u32>() >> 1).collect();
            assert!(unplaced(&hashes) <= 10 + count / 500, "{count}");
        }
        assert_eq!(unplaced(&[5, 5, 5]), 3);
    }
}
