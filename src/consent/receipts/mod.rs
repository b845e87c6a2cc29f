//! The ledger's receipts: signed for its grants, accepted as grants, and judged by it.

mod accept;
mod issue;
mod standing;
mod status;

use jiff::Timestamp;
use serde::Serialize;

use super::{ConsentError, Writer};
use crate::policy::receipts::Receipts;
use crate::receipt::{Bytes32, Receipt, ReceiptError};
use crate::store::receipts::Check;

/// A receipt as its subject sees it.
#[derive(Serialize)]
pub struct Held {
    id: Bytes32,
    /// `controller` or `subject`.
    signed_by: &'static str,
    purposes: Vec<String>,
    attribute: Option<String>,
    /// `established`, `vanished` or `unknown`.
    status: &'static str,
    vanished_at: Option<Timestamp>,
    check_count: i64,
    /// The latest.
    checks: Vec<Check>,
    receipt: Receipt,
}

/// The ids of the items that the controller's receipts and the subjects' have in common.
mod item {
    pub const CONTROLLER: &str = "controller";
    /// The kind and the key, as in `customer:42`.
    pub const SUBJECT: &str = "subject";
    pub const ATTRIBUTE: &str = "attribute";
    pub const NOTICE: &str = "notice";
    /// The sharing terms, as JSON.
    pub const TERMS: &str = "terms";
}

impl Writer {
    pub fn receipt_settings(&self) -> Result<&Receipts, ConsentError> {
        let missing = || ConsentError::WrongSource("receipts are off; the section [receipts] turns them on".into());
        self.policy.receipts.as_ref().ok_or_else(missing)
    }
}

impl From<ReceiptError> for ConsentError {
    fn from(error: ReceiptError) -> Self {
        Self::Invalid(error.to_string())
    }
}
