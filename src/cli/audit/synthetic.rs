//! Made-up subjects, for trying a mechanism without a database.

use rand::rngs::ChaCha12Rng;
use rand::{RngExt, SeedableRng};

use crate::filter::{BitSet, Key, KeyColumn, KeyKind, NoiseKey, Population};

#[derive(clap::Args)]
#[group(id = "synthetic")]
#[command(next_help_heading = "Made-up subjects, without --config")]
pub struct Arguments {
    /// How many subjects
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    subjects: u32,
    /// The share of them that opted in
    #[arg(long, default_value_t = 0.55, value_parser = super::share)]
    opted_in: f64,
    /// Their keys
    #[arg(long, value_enum, default_value_t = Keys::Serial)]
    keys: Keys,
    /// Picks the keys, the choices and the noise
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Keys {
    /// 1, 2, 3 and so on
    Serial,
    /// Random 32-bit integers
    Int4,
    /// Random 64-bit integers
    Int8,
    /// Random uuids; text keys take the same room
    Uuid,
}

impl Arguments {
    pub fn secret(&self) -> NoiseKey {
        NoiseKey::new(&self.seed.to_le_bytes())
    }

    /// The subjects, and the slots of those who opted in.
    pub fn generate(&self) -> anyhow::Result<(Population, BitSet)> {
        let mut rng = ChaCha12Rng::seed_from_u64(self.seed);
        let mut keys = KeyColumn::new(if matches!(self.keys, Keys::Uuid) { KeyKind::Uuid } else { KeyKind::Int });
        // Each 32-bit key has a stretch of its own, or a few would repeat.
        let stretch = i64::from(u32::MAX / self.subjects);
        for index in 0..i64::from(self.subjects) {
            keys.push(match self.keys {
                Keys::Serial => Key::Int(index + 1),
                Keys::Int4 => Key::Int(i64::from(i32::MIN) + index * stretch + rng.random_range(0..stretch)),
                Keys::Int8 => Key::Int(rng.random()),
                Keys::Uuid => Key::Uuid(rng.random()),
            })?;
        }
        let population = Population::new(keys, rng.random());
        let opted_in = BitSet::from_fn(population.len(), |_| rng.random_bool(self.opted_in));
        Ok((population, opted_in))
    }
}
