//! `[public]`: the listener for data subjects and third parties.

use serde::Deserialize;

use super::{Fault, Policy};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Public {}

pub(super) fn check(_policy: &mut Policy) -> Result<(), Fault> {
    Ok(())
}
