//! What pgconsent reads from and keeps in PostgreSQL.

mod connect;
pub mod throwaway;
mod tls;

pub use connect::{ConnectError, connect};
