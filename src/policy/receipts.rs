//! `[receipts]`: how the controller signs consent receipts.

use serde::Deserialize;

use super::{Fault, Policy};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Receipts {}

pub(super) fn check(_policy: &mut Policy) -> Result<(), Fault> {
    Ok(())
}
