//! Reads a client's SQL and plans it against a catalog snapshot. No I/O.

mod published;

pub use published::{CHUNK_BITS, Form, Published};
