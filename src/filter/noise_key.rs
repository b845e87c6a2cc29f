//! The secret behind all noise, and what is derived from it.

use rand::SeedableRng;
use rand::rngs::ChaCha12Rng;
use siphasher::sip::SipHasher24;

use super::Key;

const STRETCH_ROUNDS: usize = 1 << 18;

/// Keys every coin, hash function and noise value. Whoever holds it can tell most opt-outs from withheld opt-ins.
#[derive(Clone)]
pub struct NoiseKey([u8; 32]);

impl NoiseKey {
    /// Derives the key from a secret, which should hold at least 128 random bits.
    pub fn new(secret: &[u8]) -> Self {
        Self(blake3::derive_key("pgconsent 1 noise", secret))
    }

    /// An independent key for `label`. Give each filter its own: noise used twice can be subtracted out.
    pub fn derive(&self, label: &str) -> Self {
        Self(blake3::keyed_hash(&self.0, label.as_bytes()).into())
    }

    /// Recognises the secret without giving it away. Takes tens of milliseconds, to slow down guessing.
    pub fn fingerprint(&self) -> [u8; 32] {
        let start = blake3::derive_key("pgconsent 1 secret fingerprint", &self.0);
        (0..STRETCH_ROUNDS).fold(start, |state, _| blake3::hash(&state).into())
    }

    pub(super) fn generator(&self) -> ChaCha12Rng {
        ChaCha12Rng::from_seed(self.derive("generator").0)
    }

    pub(super) fn key_hasher(&self) -> KeyHasher {
        let key = self.derive("key hasher").0;
        KeyHasher(SipHasher24::new_with_key(&std::array::from_fn(|index| key[index])))
    }

    pub(super) fn hash_all<'a>(&self, keys: impl Iterator<Item = Key<'a>>) -> Vec<u64> {
        let hasher = self.key_hasher();
        keys.map(|key| hasher.hash(key)).collect()
    }

    /// A generator of one subject's own.
    pub(super) fn generator_for(&self, key: Key<'_>) -> ChaCha12Rng {
        let subjects = self.derive("subject generators").0;
        ChaCha12Rng::from_seed(key.with_bytes(|bytes| blake3::keyed_hash(&subjects, bytes)).into())
    }
}

impl std::fmt::Debug for NoiseKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("<noise key>")
    }
}

/// A pseudorandom function from keys to 64 bits.
#[derive(Clone)]
pub(super) struct KeyHasher(SipHasher24);

impl KeyHasher {
    pub fn hash(&self, key: Key<'_>) -> u64 {
        key.with_bytes(|bytes| self.0.hash(bytes))
    }
}

impl std::fmt::Debug for KeyHasher {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("<key hasher>")
    }
}
