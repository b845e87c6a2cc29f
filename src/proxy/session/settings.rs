//! The session's purpose, data owner and search path.
//!
//! The server holds them, so `SET LOCAL`, savepoints and rollbacks work as for any setting. The proxy asks whenever they
//! may have changed.

use std::sync::Arc;

use serde::Deserialize;
use tokio_postgres::error::SqlState;

use super::{End, Session, Stop};
use crate::proxy::frame::Malformed;
use crate::proxy::protocol::TransactionStatus;
use crate::proxy::replies::Audience;
use crate::sql::{Refusal, purposes};
use crate::store::{Failure, LateSettings};

const QUESTION: &str = "SELECT pg_catalog.json_build_array(pg_catalog.current_setting('pgconsent.purpose'), \
    pg_catalog.current_setting('pgconsent.owner'), \
    pg_catalog.current_schemas(true), pg_catalog.current_setting('standard_conforming_strings'), \
    pg_catalog.current_setting('client_encoding'), pg_catalog.current_setting('server_encoding'), \
    pg_catalog.pg_is_in_recovery(), pg_catalog.pg_backend_pid(), \
    pg_catalog.current_setting('default_transaction_read_only'))";

/// The answer to [`QUESTION`], in its order.
#[derive(Deserialize)]
struct Reported {
    purpose: String,
    owner: String,
    search_path: Vec<String>,
    standard_strings: String,
    client_encoding: String,
    server_encoding: String,
    is_standby: bool,
    process: i32,
    read_only: String,
}

#[derive(Default)]
pub struct Settings {
    pub purpose: String,
    pub owner: String,
    /// `purpose` for the log, which must not hold whatever a client put there.
    pub purposes: Arc<[String]>,
    pub search_path: Vec<String>,
    pub is_standby: bool,
    /// At some time the server has let this session write.
    pub was_writable: bool,
    /// Rises when the values do change, when a snapshot is imported, and when the session makes or drops a relation.
    pub epoch: u64,
    knowledge: Knowledge,
    /// The catalog of the last answer. A new schema can enter the search path.
    generation: u64,
}

#[derive(Default, PartialEq)]
enum Knowledge {
    #[default]
    Unknown,
    /// Asked inside a transaction block, whose end or savepoints may undo a change.
    UntilTransactionControl,
    UntilChanged,
}

impl Settings {
    pub fn forget(&mut self) {
        self.knowledge = Knowledge::Unknown;
    }

    pub fn note_new_names(&mut self) {
        self.epoch += 1;
        self.forget();
    }

    pub fn note_utility_statement(&mut self) {
        if self.knowledge == Knowledge::UntilTransactionControl {
            self.forget();
        }
    }

    pub fn are_known(&self, generation: u64) -> bool {
        self.knowledge != Knowledge::Unknown && self.generation == generation
    }
}

impl Session<'_> {
    /// Asks the server only if they may have changed.
    pub(super) async fn refresh_settings(&mut self) -> Result<(), Stop> {
        let generation = self.proxy.schema.latest().generation;
        if !self.settings.are_known(generation) {
            Box::pin(self.learn_settings(generation)).await?;
        }
        Ok(())
    }

    pub(super) async fn learn_settings(&mut self, generation: u64) -> Result<(), Stop> {
        self.catch_up().await?;
        let status = self.replies.known_status();
        if let Some(parameter) = self.restorer.as_ref().map(|restorer| restorer.parameter()) {
            self.send_own(LateSettings::SQL, &[&parameter]);
        }
        let answer = self.ask(QUESTION).await?;
        if status == Some(TransactionStatus::Idle) {
            // The client's statement gets a transaction, and a snapshot, of its own.
            self.send_sync(Audience::Proxy);
            self.restorer.iter_mut().for_each(|restorer| restorer.note_lasting());
        }
        let Reported {
            purpose,
            owner,
            search_path,
            standard_strings,
            client_encoding,
            server_encoding,
            is_standby,
            process,
            read_only,
        } = serde_json::from_slice(&answer).map_err(|_| Malformed)?;
        if self.pooled_process.is_some_and(|own| own != process) {
            return Err(
                End::Fatal(Refusal::new(SqlState::CONNECTION_FAILURE, Failure::SharedSessions.to_string())).into()
            );
        }
        if standard_strings != "on"
            // The server keeps the spelling UNICODE, for the sake of old JDBC drivers.
            || !(["UTF8", "UNICODE"].contains(&&*client_encoding)
                || ["UTF8", "SQL_ASCII"].contains(&&*server_encoding) && client_encoding == "SQL_ASCII")
        {
            let message = format!(
                "pgconsent cannot read SQL with client_encoding {client_encoding} and standard_conforming_strings {standard_strings}"
            );
            return Err(
                End::Fatal(Refusal::new(SqlState::FEATURE_NOT_SUPPORTED, message).hint("Use UTF8 and on.")).into()
            );
        }
        let settings = &mut self.settings;
        if (&purpose, &owner, &search_path) != (&settings.purpose, &settings.owner, &settings.search_path) {
            let policy = &self.proxy.consent.current().policy;
            let valid = policy
                .processor(&self.processor)
                .and_then(|processor| purposes::declared(&purpose, policy, processor).ok());
            settings.purposes = valid.into_iter().flatten().map(|id| policy.purposes[id.0].name.clone()).collect();
            settings.purpose = purpose;
            settings.owner = owner;
            settings.search_path = search_path;
            settings.epoch += 1;
        }
        settings.generation = generation;
        settings.is_standby = is_standby;
        settings.was_writable |= read_only != "on";
        settings.knowledge = match status {
            Some(TransactionStatus::Idle) => Knowledge::UntilChanged,
            _ if settings.knowledge == Knowledge::UntilChanged => Knowledge::UntilChanged,
            Some(TransactionStatus::InBlock) => Knowledge::UntilTransactionControl,
            _ => Knowledge::Unknown,
        };
        Ok(())
    }
}
