//! A plain bitmap.

use super::format::{FormatError, Reader, Writer};

/// A set of numbers below a fixed bound, at one bit each.
#[derive(Clone, PartialEq, Eq)]
pub struct BitSet {
    /// Bits from `bound` on are zero.
    words: Vec<u64>,
    bound: usize,
}

impl BitSet {
    /// An empty set with room for `0..bound`.
    pub fn new(bound: usize) -> Self {
        Self { words: vec![0; bound.div_ceil(64)], bound }
    }

    /// The numbers in `0..bound` that `is_member` accepts. It is asked in ascending order.
    pub fn from_fn(bound: usize, mut is_member: impl FnMut(usize) -> bool) -> Self {
        let word = |start: usize| {
            (start..bound.min(start + 64)).fold(0, |word, index| word | u64::from(is_member(index)) << (index % 64))
        };
        Self { words: (0..bound).step_by(64).map(word).collect(), bound }
    }

    /// The first number that the set has no room for.
    pub fn bound(&self) -> usize {
        self.bound
    }

    /// Adds `index`, unless it is past the bound.
    pub fn insert(&mut self, index: usize) {
        if index < self.bound {
            self.words[index / 64] |= 1 << (index % 64);
        }
    }

    /// Takes `index` out.
    pub fn remove(&mut self, index: usize) {
        if let Some(word) = self.words.get_mut(index / 64) {
            *word &= !(1 << (index % 64));
        }
    }

    /// Whether `index` is a member.
    pub fn contains(&self, index: usize) -> bool {
        self.words.get(index / 64).is_some_and(|word| word >> (index % 64) & 1 == 1)
    }

    /// The number of members.
    pub fn count(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The members, ascending.
    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.words.iter().enumerate().flat_map(|(index, &word)| ones(word).map(move |bit| index * 64 + bit))
    }

    /// Adds the members of `other` that are within the bound.
    pub fn union_with(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(word, other)| *word |= other);
        self.trim();
    }

    /// Takes out the members of `other`.
    pub fn subtract(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(word, other)| *word &= !other);
    }

    /// Keeps the members that `keep` accepts. It is asked in ascending order.
    pub(super) fn retain(&mut self, mut keep: impl FnMut(usize) -> bool) {
        for (index, word) in self.words.iter_mut().enumerate() {
            for bit in ones(*word) {
                *word ^= u64::from(!keep(index * 64 + bit)) << bit;
            }
        }
    }

    pub(super) fn complement(&self) -> Self {
        let mut set = Self { words: self.words.iter().map(|word| !word).collect(), bound: self.bound };
        set.trim();
        set
    }

    pub(super) fn words(&self) -> &[u64] {
        &self.words
    }

    /// The `width` bits from `start` on, as a number. `width` is at most 64.
    pub(super) fn field(&self, start: usize, width: u32) -> u64 {
        let word = |index: usize| u128::from(self.words.get(index).copied().unwrap_or(0));
        let window = (word(start / 64) | word(start / 64 + 1) << 64) >> (start % 64);
        (window & ((1 << width) - 1)) as u64
    }

    /// Sets the ones of `value` from `start` on. They must fit within the bound.
    pub(super) fn insert_field(&mut self, start: usize, value: u64) {
        let window = u128::from(value) << (start % 64);
        for (word, part) in self.words[start / 64..].iter_mut().zip([window as u64, (window >> 64) as u64]) {
            *word |= part;
        }
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        writer.number(self.bound as u64);
        self.words.iter().for_each(|&word| writer.number(word));
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, FormatError> {
        let bound = reader.size()?;
        let (words, _) = reader.bytes(bound.div_ceil(64) * 8)?.as_chunks();
        let mut set = Self { words: words.iter().map(|&word| u64::from_le_bytes(word)).collect(), bound };
        set.trim();
        Ok(set)
    }

    fn trim(&mut self) {
        if let (Some(last), used @ 1..) = (self.words.last_mut(), self.bound % 64) {
            *last &= (1 << used) - 1;
        }
    }
}

fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        bit
    })
}

/// Members are consent choices, so they are not printed.
impl std::fmt::Debug for BitSet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("BitSet").field("bound", &self.bound).finish_non_exhaustive()
    }
}
