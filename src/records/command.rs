//! The record of a command, such as `pgconsent export`.

use jiff::Timestamp;

use super::act_log::line;
use super::{LogFile, Outcome};
use crate::policy::{AccessLogTarget, Policy};
use crate::store::records::{Facts, Record};
use crate::store::{Need, Store, StoreError};

/// Records how a command ended, in the log's file and in the store. Its standard output is not for records.
/// A failure to do so is only logged, since the command has had its effect.
pub async fn record_command<T>(policy: &Policy, act: &str, ending: anyhow::Result<T>) -> anyhow::Result<T> {
    let outcome = if ending.is_ok() { Outcome::Ok } else { Outcome::Error };
    let facts = Facts {
        act: act.into(),
        who: whoami::username().ok(),
        via: "command".into(),
        outcome: outcome.name().into(),
        ..Facts::default()
    };
    let record = Record::new(Timestamp::now(), facts);
    if let Err(error) = write_to_file(policy, &record) {
        tracing::warn!("this command is not recorded in records.act_log: {error}");
    }
    if let Err(error) = write_to_store(policy, record).await {
        tracing::warn!("this command is not recorded in the store: {error}");
    }
    ending
}

fn write_to_file(policy: &Policy, record: &Record) -> anyhow::Result<()> {
    if let Some(target @ AccessLogTarget::File(_)) = &policy.records.act_log
        && let Some(mut file) = LogFile::open(policy, "records.act_log", target)?
    {
        file.write(&line(record)?)?;
    }
    Ok(())
}

async fn write_to_store(policy: &Policy, record: Record) -> Result<(), StoreError> {
    if policy.records.keep_days.is_none() {
        return Ok(());
    }
    // The command itself may have read from a standby.
    let store = Store::for_need(policy.database.clone(), Need::Writing);
    store.session().await?.add_records(&[record]).await
}
