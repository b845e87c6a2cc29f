//! Tests of the real binary against a real PostgreSQL.

// A helper that fails should fail its test, and the size of its errors costs nothing here.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::result_large_err)]

mod answers;
mod audit;
mod configuration;
mod connections;
mod consent;
mod console;
mod demo;
mod logins;
mod onboarding;
mod preview;
mod receipts;
mod schemas;
mod serving;
mod support;
mod throwaway;
mod wall;
