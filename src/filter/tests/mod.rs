//! Properties of the whole module. Every test is seeded.

mod audit;
mod cascade;
mod coverage;
mod decide;
mod format;
mod noise;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::RngExt;

use super::*;

fn cases(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

fn secret(seed: u64) -> NoiseKey {
    NoiseKey::new(&seed.to_le_bytes())
}

fn epsilon(value: f64) -> Epsilon {
    Epsilon::new(value).unwrap()
}

fn geometric() -> Mechanism {
    Mechanism::Geometric(epsilon(8.0), Tuning::default())
}

fn mechanisms() -> [Mechanism; 4] {
    let flipping = Mechanism::RandomizedResponse(epsilon(11.0), Tuning::default());
    [Mechanism::None, Mechanism::OneSided(epsilon(2.0)), geometric(), flipping]
}

fn population<'a>(kind: KeyKind, keys: impl IntoIterator<Item = Key<'a>>) -> Population {
    let mut column = KeyColumn::new(kind);
    keys.into_iter().for_each(|key| column.push(key).unwrap());
    Population::new(column, *b"sixteen bytes ok")
}

fn serial(count: usize) -> Population {
    population(KeyKind::Int, (0..count as i64).map(Key::Int))
}

/// The same seed gives the same choices to the same slots, whatever `bound`.
fn choices(bound: usize, share: f64, seed: u64) -> BitSet {
    let mut rng = secret(seed).derive("choices").generator();
    BitSet::from_fn(bound, |_| rng.random_bool(share))
}

fn decide(mechanism: Mechanism, seed: u64, population: &Population, opted_in: &BitSet) -> Outcome {
    Decider::new(&mechanism, &secret(seed), "customer").decide(population, &[("marketing", opted_in)])
}

/// Keys of one kind, with repeats, in every layout that the coverage has.
fn key_lists() -> impl Strategy<Value = (KeyKind, Vec<OwnedKey>)> {
    fn list(kind: KeyKind, key: impl Strategy<Value = OwnedKey> + 'static) -> BoxedStrategy<(KeyKind, Vec<OwnedKey>)> {
        (
            Just(kind),
            prop_oneof![1 => 0..4usize, 4 => 0..400usize].prop_flat_map({
                let key = key.boxed();
                move |len| prop::collection::vec(key.clone(), len)
            }),
        )
            .boxed()
    }
    let extremes = prop_oneof![i64::MIN..i64::MIN + 50, -50..50i64, i64::MAX - 50..=i64::MAX];
    prop_oneof![
        list(KeyKind::Int, (-10..10i64).prop_map(OwnedKey::Int)),
        list(KeyKind::Int, (i64::MAX - 900..=i64::MAX).prop_map(OwnedKey::Int)),
        list(KeyKind::Int, any::<i16>().prop_map(|value| OwnedKey::Int(value.into()))),
        list(KeyKind::Int, any::<i64>().prop_map(OwnedKey::Int)),
        list(KeyKind::Int, extremes.prop_map(OwnedKey::Int)),
        list(KeyKind::Uuid, (0..2_000u128).prop_map(|value| OwnedKey::Uuid(value.to_be_bytes()))),
        list(KeyKind::Text, "[aAé ]{0,6}".prop_map(|text| OwnedKey::Text(text.into_bytes().into()))),
    ]
}

/// Keys that differ from `key` as little as a key can.
fn neighbours(key: &OwnedKey) -> Vec<OwnedKey> {
    match key {
        OwnedKey::Int(value) => {
            let flipped = [0, 15, 16, 31, 32, 63].map(|bit| value ^ (1 << bit));
            flipped.into_iter().chain([value.wrapping_add(1), value.wrapping_sub(1)]).map(OwnedKey::Int).collect()
        }
        OwnedKey::Uuid(bytes) => {
            let flipped =
                [0, 64, 127].map(|bit| OwnedKey::Uuid((u128::from_be_bytes(*bytes) ^ 1 << bit).to_be_bytes()));
            flipped.into_iter().chain([OwnedKey::Text((*bytes).into())]).collect()
        }
        OwnedKey::Text(bytes) => {
            let changed = [[bytes, &b" "[..]].concat(), [bytes, &b"\0"[..]].concat(), bytes.to_ascii_uppercase()];
            changed.into_iter().map(|bytes| OwnedKey::Text(bytes.into())).chain([OwnedKey::Int(0)]).collect()
        }
    }
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not within {tolerance} of {expected}");
}
