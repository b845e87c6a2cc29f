//! From an existing database to a served one.
