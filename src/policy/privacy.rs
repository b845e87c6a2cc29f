//! The `privacy` key of a purpose.

use serde::Deserialize;

use crate::filter::Mechanism;

#[derive(Deserialize)]
#[serde(try_from = "config::Value")]
pub(super) struct Privacy(pub(super) Mechanism);

impl TryFrom<config::Value> for Privacy {
    type Error = String;

    fn try_from(value: config::Value) -> Result<Self, String> {
        match value.into_string().as_deref() {
            Ok("none") => Ok(Self(Mechanism::None)),
            _ => Err("write \"none\"".into()),
        }
    }
}
