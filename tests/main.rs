//! Tests of the real binary against a real PostgreSQL.

// A helper that fails should fail its test.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod consent;
mod support;
mod throwaway;
