//! Receipts, their keys, and the log of their checks.
