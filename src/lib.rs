//! A PostgreSQL proxy that shows each connection only the people who consented to its purpose.
//!
//! The library's public part is [`filter`]. The rest serves the `pgconsent` binary.

pub mod filter;

mod admin;
mod consent;
mod identity;
mod onboarding;
mod outbound;
mod policy;
mod preview;
mod proxy;
mod receipt;
mod records;
mod sql;
mod store;

#[doc(hidden)]
pub mod cli;
#[cfg(fuzzing)]
pub mod fuzzing;
#[doc(hidden)]
pub use store::throwaway;
