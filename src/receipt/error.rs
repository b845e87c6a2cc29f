use super::{Bytes32, PublicKey, Time};

/// Why a receipt or an answer cannot be made, read or believed.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ReceiptError {
    #[error("{0}")]
    Malformed(String),
    #[error("this is format {0}, and this pgconsent reads format 1; upgrade it")]
    Newer(u64),
    #[error("{0}")]
    Key(&'static str),
    #[error("node {0} is given along with a node below it; a substitution hash must not cover a present part")]
    Overlap(u64),
    #[error("the root cannot be computed, as node {0} is missing")]
    Missing(u64),
    #[error("the parts do not hash to the signed root: an item was changed, or is not in the signed tree")]
    WrongRoot,
    #[error("the signature does not match: what was signed has been changed")]
    WrongSignature,
    #[error("it is signed by {0}, which is not a key that you gave")]
    Untrusted(PublicKey),
    #[error("the receipts have different signers, so nobody consented to their combination")]
    DifferentSigners,
    #[error(
        "item {0:?} has no place in the signed tree: it differs in value, purposes or salt, belongs to another tree, \
         or lacks its neighbour's hash"
    )]
    NoPlace(String),
    #[error("there is no item {0:?}")]
    NoSuchItem(String),
    #[error("it shows no item")]
    Empty,
    #[error("item {item:?} does not allow the purpose {purpose:?}")]
    WrongPurpose { item: String, purpose: String },
    #[error("the consent expired at {0}")]
    Expired(Time),
    #[error("its terms do not allow this use: {0}")]
    Terms(String),
    #[error("the consent has vanished, as its status provider answered at {0}")]
    Vanished(Time),
    #[error("the status answer is about another receipt, {0}")]
    OtherReceipt(Bytes32),
    #[error("it names no status provider")]
    NoProvider,
    #[error("the X.509 form cannot be written: {0}")]
    X509(#[from] rcgen::Error),
}

impl ReceiptError {
    /// The problem may quote a stranger's document, which must not get to steer a terminal.
    pub(super) fn malformed(problem: impl ToString) -> Self {
        let shown = |c: char| if "\"'\\".contains(c) { c.to_string() } else { c.escape_debug().to_string() };
        Self::Malformed(problem.to_string().chars().map(shown).collect())
    }
}
