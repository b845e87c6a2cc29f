//! The keys that a build saw. Outside them the answer is no.

use siphasher::sip128::SipHasher13;

use super::elias_fano::EliasFano;
use super::format::{FormatError, Reader, Writer, require};
use super::key::{Column, MAX_KEYS};
use super::{BitSet, Key, KeyColumn, KeyKind};

const TAG: [u8; 4] = *b"PGCC";

/// With at most one key a bucket on average, an unseen key matches one with probability at most 2^-41.
const REMAINDER_BITS: u32 = 41;

/// Every subject at the time of a build: the keys in slot order, and their [`Coverage`].
#[derive(Debug)]
pub struct Population {
    keys: KeyColumn,
    coverage: Coverage,
}

impl Population {
    /// Numbers the distinct keys. `salt` should be random, so that nobody can choose a key that passes for another.
    /// The same keys and salt give the same coverage, in whatever order the keys come.
    pub fn new(keys: KeyColumn, mut salt: [u8; 16]) -> Self {
        let (index, keys) = match &keys.0 {
            Column::Int(values) => index_integers(values, &keys, &salt),
            Column::Uuid(_) => index_hashes(KeyKind::Uuid, &keys, &mut salt),
            Column::Text { .. } => index_hashes(KeyKind::Text, &keys, &mut salt),
        };
        let mut coverage = Coverage { index, salt, fingerprint: [0; 32] };
        coverage.fingerprint = coverage.written().checksum();
        Self { keys, coverage }
    }

    /// The number of distinct keys.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// The key in `slot`.
    pub fn key(&self, slot: usize) -> Option<Key<'_>> {
        self.keys.get(slot)
    }

    /// The keys in `slots`.
    pub fn keys<'a>(&'a self, slots: &'a BitSet) -> impl Iterator<Item = Key<'a>> {
        slots.iter().filter_map(|slot| self.key(slot))
    }

    pub(crate) fn all_keys(&self) -> impl Iterator<Item = Key<'_>> + Clone {
        self.keys.iter()
    }

    /// The map from keys to slots.
    pub fn coverage(&self) -> &Coverage {
        &self.coverage
    }

    /// Frees the keys, which probing does not need.
    pub fn into_coverage(self) -> Coverage {
        self.coverage
    }
}

/// Maps each key of a [`Population`] to its own slot in `0..len`, and any other key to none.
///
/// Exact for integers and for known keys. An unseen uuid or text is taken for a known one with probability at most 2^-41.
/// It says nothing about consent, so all purposes share one.
#[derive(Clone)]
pub struct Coverage {
    index: Index,
    salt: [u8; 16],
    fingerprint: [u8; 32],
}

#[derive(Clone)]
enum Index {
    /// Consecutive integers.
    Run { first: i64, len: usize },
    /// Integers with small gaps. `ranks` counts the keys before each word of `present`.
    Dense { first: i64, present: BitSet, ranks: Vec<u32>, len: usize },
    /// Integers whose distances from `first` fit in `width` bits, shuffled so that clusters fill the buckets evenly.
    Sparse { first: i64, width: u32, set: EliasFano },
    /// Salted hashes.
    Hashed { kind: KeyKind, set: EliasFano },
}

impl Coverage {
    /// The key's slot, in constant time and without allocating.
    pub fn slot(&self, key: Key<'_>) -> Option<usize> {
        match (&self.index, key) {
            (Index::Run { first, len }, Key::Int(value)) => {
                usize::try_from(distance(*first, value)?).ok().filter(|slot| slot < len)
            }
            (Index::Dense { first, present, ranks, .. }, Key::Int(value)) => {
                let bit = usize::try_from(distance(*first, value)?).ok().filter(|&bit| present.contains(bit))?;
                let earlier = present.words()[bit / 64] & ((1 << (bit % 64)) - 1);
                Some((ranks[bit / 64] + earlier.count_ones()) as usize)
            }
            (Index::Sparse { first, width, set }, Key::Int(value)) => {
                let distance = distance(*first, value).filter(|distance| distance.unbounded_shr(*width) == 0)?;
                set.rank(shuffle(distance, *width, &self.salt).into())
            }
            (Index::Hashed { kind, set }, key) if key.kind() == *kind => set.rank(hash(key, set.buckets(), &self.salt)),
            _ => None,
        }
    }

    /// The number of slots.
    pub fn len(&self) -> usize {
        match &self.index {
            Index::Run { len, .. } | Index::Dense { len, .. } => *len,
            Index::Sparse { set, .. } | Index::Hashed { set, .. } => set.len(),
        }
    }

    /// Whether no key is covered.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The kind of key covered.
    pub fn kind(&self) -> KeyKind {
        match self.index {
            Index::Run { .. } | Index::Dense { .. } | Index::Sparse { .. } => KeyKind::Int,
            Index::Hashed { kind, .. } => kind,
        }
    }

    /// The salt that it was built with.
    pub fn salt(&self) -> [u8; 16] {
        self.salt
    }

    /// A hash of the stored form.
    pub fn fingerprint(&self) -> [u8; 32] {
        self.fingerprint
    }

    /// Bytes held on the heap.
    pub fn size_in_memory(&self) -> usize {
        match &self.index {
            Index::Run { .. } => 0,
            Index::Dense { present, ranks, .. } => size_of_val(present.words()) + size_of_val(&ranks[..]),
            Index::Sparse { set, .. } | Index::Hashed { set, .. } => set.size_in_memory(),
        }
    }

    /// The stored form, with a version and a checksum.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.written().finish()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote. Allocates in proportion to `bytes`, whatever they hold.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let (mut reader, fingerprint) = Reader::open(TAG, bytes)?;
        let salt = reader.array()?;
        let index = match reader.number()? {
            0 => Index::Run { first: reader.number()?.cast_signed(), len: reader.size()? },
            1 => {
                let first = reader.number()?.cast_signed();
                let present = BitSet::read(&mut reader)?;
                require(present.count() <= MAX_KEYS)?;
                dense(first, present)
            }
            2 => {
                let first = reader.number()?.cast_signed();
                let width = reader.number()?;
                require((1..=64).contains(&width))?;
                Index::Sparse { first, width: width as u32, set: EliasFano::read(&mut reader)? }
            }
            form @ (3 | 4) => {
                let set = EliasFano::read(&mut reader)?;
                require(set.low_bits() == REMAINDER_BITS && set.buckets() >= set.len())?;
                Index::Hashed { kind: if form == 3 { KeyKind::Uuid } else { KeyKind::Text }, set }
            }
            _ => return Err(FormatError::Damaged),
        };
        reader.finish()?;
        let coverage = Self { index, salt, fingerprint };
        require(coverage.len() <= MAX_KEYS).map(|()| coverage)
    }

    fn written(&self) -> Writer {
        let mut writer = Writer::new(TAG);
        writer.bytes(&self.salt);
        let mut header = |numbers: &[u64]| numbers.iter().for_each(|&number| writer.number(number));
        match &self.index {
            Index::Run { first, len } => header(&[0, first.cast_unsigned(), *len as u64]),
            Index::Dense { first, present, .. } => {
                header(&[1, first.cast_unsigned()]);
                present.write(&mut writer);
            }
            Index::Sparse { first, width, set } => {
                header(&[2, first.cast_unsigned(), u64::from(*width)]);
                set.write(&mut writer);
            }
            Index::Hashed { kind, set } => {
                header(&[if *kind == KeyKind::Uuid { 3 } else { 4 }]);
                set.write(&mut writer);
            }
        }
        writer
    }
}

impl std::fmt::Debug for Coverage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Coverage").field("kind", &self.kind()).field("len", &self.len()).finish_non_exhaustive()
    }
}

fn index_integers(values: &[i64], keys: &KeyColumn, salt: &[u8; 16]) -> (Index, KeyColumn) {
    let (Some(&first), Some(&last)) = (values.iter().min(), values.iter().max()) else {
        return (Index::Run { first: 0, len: 0 }, keys.clone());
    };
    let greatest = last.abs_diff(first);
    let suits_bitmap = |count: usize| greatest < 32 * count as u64 + 4096;
    if suits_bitmap(values.len()) {
        let mut present = BitSet::new(greatest as usize + 1);
        values.iter().for_each(|value| present.insert(value.abs_diff(first) as usize));
        let len = present.count();
        if suits_bitmap(len) {
            let keys = KeyColumn(Column::Int(present.iter().map(|bit| first + bit as i64).collect()));
            return (if len == present.bound() { Index::Run { first, len } } else { dense(first, present) }, keys);
        }
    }
    let width = greatest.ilog2() + 1;
    let mut sorted = Sorted::new(values.iter().map(|value| shuffle(value.abs_diff(first), width, salt).into()));
    sorted.drop_repeats(keys);
    let bucket_bits = sorted.0.len().next_power_of_two().ilog2();
    let set = EliasFano::new(sorted.values(), sorted.0.len(), 1 << bucket_bits, width - bucket_bits);
    (Index::Sparse { first, width, set }, keys.gather(sorted.rows()))
}

/// Moves on to the next salt if two keys would share a slot.
fn index_hashes(kind: KeyKind, keys: &KeyColumn, salt: &mut [u8; 16]) -> (Index, KeyColumn) {
    let mut buckets = keys.len();
    loop {
        let mut sorted = Sorted::new(keys.iter().map(|key| hash(key, buckets, salt)));
        if !sorted.drop_repeats(keys) {
            *salt = u128::from_le_bytes(*salt).wrapping_add(1).to_le_bytes();
        } else if sorted.0.len() < buckets {
            // Repeated keys must not change the result, so they cost a second pass.
            buckets = sorted.0.len();
        } else {
            let set = EliasFano::new(sorted.values(), buckets, buckets, REMAINDER_BITS);
            return (Index::Hashed { kind, set }, keys.gather(sorted.rows()));
        }
    }
}

fn dense(first: i64, present: BitSet) -> Index {
    let mut len = 0;
    let rank = |word: &u64| {
        len += word.count_ones();
        len - word.count_ones()
    };
    let ranks = present.words().iter().map(rank).collect();
    Index::Dense { first, present, ranks, len: len as usize }
}

/// Values of up to 96 bits, ascending, each with the row that it came from in its low 32 bits.
struct Sorted(Vec<u128>);

impl Sorted {
    fn new(values: impl Iterator<Item = u128>) -> Self {
        let mut entries: Vec<_> = values.enumerate().map(|(row, value)| value << 32 | row as u128).collect();
        entries.sort_unstable();
        Self(entries)
    }

    /// Keeps each value once. Returns whether equal values always came from equal `keys`.
    fn drop_repeats(&mut self, keys: &KeyColumn) -> bool {
        let key = |entry: u128| keys.get(entry as u32 as usize);
        let mut is_faithful = true;
        self.0.dedup_by(|one, other| {
            let is_repeat = *one >> 32 == *other >> 32;
            is_faithful &= !is_repeat || key(*one) == key(*other);
            is_repeat
        });
        is_faithful
    }

    fn values(&self) -> impl Iterator<Item = u128> {
        self.0.iter().map(|entry| entry >> 32)
    }

    fn rows(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|&entry| entry as u32 as usize)
    }
}

fn distance(first: i64, value: i64) -> Option<u64> {
    (value >= first).then(|| value.abs_diff(first))
}

/// A permutation of the numbers of `width` bits: each step can be undone.
fn shuffle(mut value: u64, width: u32, salt: &[u8; 16]) -> u64 {
    let salt = u128::from_le_bytes(*salt);
    for (offset, odd) in [(salt as u64, 0xbf58_476d_1ce4_e5b9), ((salt >> 64) as u64, 0x94d0_49bb_1331_11eb)] {
        value ^= value >> width.div_ceil(2);
        value = value.wrapping_add(offset).wrapping_mul(odd) & (u64::MAX >> (64 - width));
    }
    value
}

/// A bucket below `buckets`, followed by the remainder.
fn hash(key: Key<'_>, buckets: usize, salt: &[u8; 16]) -> u128 {
    let (bucket, remainder) = key.with_bytes(|bytes| SipHasher13::new_with_key(salt).hash(bytes)).as_u64();
    ((u128::from(bucket) * buckets as u128) >> 64) << REMAINDER_BITS | u128::from(remainder >> (64 - REMAINDER_BITS))
}
