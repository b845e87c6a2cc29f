//! Seeded random statements, sent to two worlds that differ only in what is hidden.
//!
//! `GENERATED_QUERIES` sets how many each test runs, and `GENERATED_SEED` the first one's seed.

mod catalog;
mod rules;
mod shop;
mod worlds;

use std::ops::Range;

use crate::support::setting;

fn seeds() -> Range<u64> {
    let first = setting("GENERATED_SEED", 0);
    first..first + setting("GENERATED_QUERIES", 100)
}
