//! Ties receipts to the ledger.
