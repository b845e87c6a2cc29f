//! What pgconsent reads from and keeps in PostgreSQL.

mod connect;
mod tls;

pub use connect::{ConnectError, connect};
