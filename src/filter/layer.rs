//! One Bloom filter over hashed keys.

use super::{BitSet, ParameterError};

pub(super) const MAX_HASHES: u32 = 32;

/// Where a hashed key lands among a layer's cells.
#[derive(Debug, Clone, Copy)]
pub(super) struct Shape {
    pub cells: usize,
    pub hashes: u32,
    /// Makes the layers of one cascade independent.
    pub depth: u32,
}

impl Shape {
    pub fn checked(cells: usize, hashes: u32) -> Result<Self, ParameterError> {
        let cells = ParameterError::check("cells", cells, 1..=u32::MAX as usize)?;
        Ok(Self { cells, hashes: ParameterError::check("hashes", hashes, 1..=MAX_HASHES)?, depth: 0 })
    }

    pub fn cells_of(self, hash: u64) -> impl Iterator<Item = usize> {
        let last = self.cells.saturating_sub(1) as u64;
        (0..self.hashes).map(move |index| {
            let seed = u64::from(self.depth) << 32 | u64::from(index);
            consistent(mix(hash, seed), last) as usize
        })
    }
}

#[derive(Debug, Clone)]
pub(super) struct Layer {
    pub shape: Shape,
    pub bits: BitSet,
}

impl Layer {
    pub fn new(shape: Shape, members: &[u64]) -> Self {
        let mut layer = Self { shape, bits: BitSet::new(shape.cells) };
        members.iter().for_each(|&hash| layer.insert(hash));
        layer
    }

    pub fn insert(&mut self, hash: u64) {
        self.shape.cells_of(hash).for_each(|cell| self.bits.insert(cell));
    }

    pub fn accepts(&self, hash: u64) -> bool {
        self.shape.cells_of(hash).all(|cell| self.bits.contains(cell))
    }
}

/// A uniform number in `0..=last` that, when `last` grows, either stays or moves to a new cell (the FlipHash scheme).
///
/// A layer's size follows the number of opt-ins. With a plain remainder, one new opt-in would move everybody to
/// other cells, and so draw everybody's noise again.
pub(super) fn consistent(hash: u64, last: u64) -> u64 {
    let mask = u64::MAX.unbounded_shr(last.leading_zeros());
    let below_power = |mask: u64| {
        let cell = hash & mask;
        let level = (cell | 1).ilog2();
        cell ^ (mix(hash, level.into()) & ((1 << level) - 1))
    };
    let mut cell = below_power(mask);
    let mut attempt = u64::from(mask.count_ones());
    while cell > last {
        attempt += 128;
        cell = mix(hash, attempt) & mask;
        if cell <= mask / 2 {
            return below_power(mask / 2);
        }
    }
    cell
}

/// Output number `index` of the SplitMix64 generator started at `state`.
fn mix(state: u64, index: u64) -> u64 {
    let mut value = state.wrapping_add((index + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}
