//! What `init` and `check` read of a database.
