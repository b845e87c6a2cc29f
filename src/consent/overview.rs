//! The counts that the console shows.
