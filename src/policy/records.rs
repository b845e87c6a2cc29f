//! `[records]`: where the admin acts are written, and how long the store keeps records.

use serde::Deserialize;

use super::{AccessLogTarget, Fault};

const MOST_DAYS: u32 = 36_500;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RecordSettings {
    /// Without one, the acts go into the process's own log.
    pub act_log: Option<AccessLogTarget>,
    /// Without it, the store is given no records, and none are deleted from it.
    pub keep_days: Option<u32>,
}

pub(super) fn check(settings: &RecordSettings) -> Result<(), Fault> {
    match settings.keep_days {
        Some(days) if !(1..=MOST_DAYS).contains(&days) => Err(Fault::new(
            "records.keep_days",
            format!("{days} is out of range; choose from 1 to {MOST_DAYS}, or remove the key to store no records"),
        )),
        Some(_) | None => Ok(()),
    }
}
