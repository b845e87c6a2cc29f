//! Consent receipts: signed hash trees that a third party can verify.
