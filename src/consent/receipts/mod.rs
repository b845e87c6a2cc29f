//! The ledger's receipts: signed for its grants, accepted as grants, and judged by it.

mod accept;
mod data;
mod issue;
mod shown;
mod status;
mod validity;

use jiff::Timestamp;
use serde::Serialize;

pub use self::accept::{accept, person_of, remove_subject_key, set_subject_key};
pub use self::data::{DataRequest, sign_data};
pub use self::issue::list;
pub use self::status::{check, checks, stored};
use crate::consent::ConsentError;
use crate::receipt::{Bytes32, Receipt, ReceiptError};
use crate::store::receipts::Check;

/// A receipt as its subject sees it.
#[derive(Serialize)]
pub struct Listed {
    id: Bytes32,
    /// `controller` or `subject`.
    signed_by: &'static str,
    purposes: Vec<String>,
    attribute: Option<String>,
    /// Set if it is over the data that this processor was shown.
    processor: Option<String>,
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
    pub const TERMS: &str = crate::receipt::TERMS_ITEM;
}

impl From<ReceiptError> for ConsentError {
    fn from(error: ReceiptError) -> Self {
        Self::Invalid(error.to_string())
    }
}
