//! Seeded random statements, sent to two worlds that differ only in what is hidden.
//!
//! `GENERATED_QUERIES` sets how many each test runs, and `GENERATED_SEED` the first one's seed.

mod catalog;
mod rules;
mod shop;
mod worlds;

use std::ops::Range;

fn seeds(default_count: u64) -> Range<u64> {
    let setting = |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let first = setting("GENERATED_SEED", 0);
    first..first + setting("GENERATED_QUERIES", default_count)
}
