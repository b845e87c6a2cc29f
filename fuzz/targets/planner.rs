#![no_main]

use std::sync::LazyLock;

use pgconsent::fuzzing::Planner;

static PLANNER: LazyLock<Planner> =
    LazyLock::new(|| Planner::new(include_str!("shop.sql"), include_str!("shop.toml")).expect("PostgreSQL starts"));

libfuzzer_sys::fuzz_target!(|text: &str| PLANNER.plan(text));
