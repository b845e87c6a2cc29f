//! Tests of the real binary against a real PostgreSQL.

// A helper that fails should fail its test.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod answers;
mod audit;
mod configuration;
mod consent;
mod demo;
mod serving;
mod support;
mod throwaway;
