//! Exported snapshots. A transaction that imports one counts as having begun when the exporter's did.
//!
//! A snapshot holds the consent of its time, and its name does not say when that was. So only a snapshot that a session
//! of this proxy has dated can be imported.

use std::sync::Arc;

use dashmap::DashMap;

use super::admission::{is_too_old, outdated};
use super::{Session, Stop};
use crate::identity::PersonId;
use crate::proxy::execution::AsOf;
use crate::proxy::frame::Malformed;
use crate::sql::Refusal;

/// The open transactions that have exported a snapshot.
#[derive(Default)]
pub struct Exports(DashMap<Exporter, Origin>);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Exporter {
    processor: Arc<str>,
    person: Option<PersonId>,
    /// Another server gives the same names to other snapshots.
    server_start: Arc<str>,
    transaction: String,
}

/// When a snapshot's transaction began, or the one that it was imported from.
#[derive(Clone, Copy)]
pub struct Origin {
    /// The snapshot was not taken before this.
    pub as_of: AsOf,
    /// The version of consent that it must hold. On a standby it may not.
    pub begun_version: i64,
}

/// A session's entry in [`Exports`], which ends with it.
pub struct Export<'a> {
    exports: &'a Exports,
    exporter: Exporter,
}

impl Drop for Export<'_> {
    fn drop(&mut self) {
        self.exports.0.remove(&self.exporter);
    }
}

impl Session<'_> {
    /// Dates every snapshot of the open transaction. The proxy exports one itself, to learn how their names start.
    pub(super) async fn date_exports(&mut self) -> Result<(), Stop> {
        let name = self.ask("SELECT pg_catalog.pg_export_snapshot()").await?;
        let exporter = str::from_utf8(&name).ok().and_then(|name| self.exporter_of(name)).ok_or(Malformed)?;
        if self.export.as_ref().is_none_or(|export| export.exporter != exporter) {
            let exports = &self.proxy.exports;
            exports.0.insert(exporter.clone(), Origin { as_of: self.idle_at, begun_version: self.needed_version() });
            self.export = Some(Box::new(Export { exports, exporter }));
        }
        Ok(())
    }

    /// Takes on a snapshot's age before the server is asked to import it. The age stays even if that fails.
    pub(super) fn import_snapshot(&mut self, name: &str) -> Result<(), Refusal> {
        let found = self.exporter_of(name).and_then(|exporter| self.proxy.exports.0.get(&exporter).map(|entry| *entry));
        let origin = found.ok_or_else(|| {
            let hint = "Its consent cannot be dated. Export it through this proxy, with this login and on the same \
                        server, and keep that transaction open.";
            Refusal::unsupported("importing this snapshot", hint)
        })?;
        if is_too_old(origin.as_of, &self.proxy.consent.current()) {
            return Err(outdated("snapshot"));
        }
        self.idle_at = AsOf {
            time: self.idle_at.time.min(origin.as_of.time),
            version: self.idle_at.version.min(origin.as_of.version),
        };
        let begun_version = self.needed_version().min(origin.begun_version);
        self.imported = Some(Origin { as_of: self.idle_at, begun_version });
        // What the server has by now says nothing of what the snapshot holds.
        self.replicated_version = -1;
        // A COPY that is bound but has not run would read the snapshot under its own, younger age.
        self.settings.epoch += 1;
        Ok(())
    }

    /// The version of consent that a transaction with a fixed snapshot must see.
    pub(super) fn needed_version(&self) -> i64 {
        self.imported.map_or(self.begun_version, |origin| origin.begun_version)
    }

    /// Such transactions must agree on who is admitted, so they read consent in the snapshot and not from memory.
    pub(super) fn shares_snapshot(&self) -> bool {
        self.export.is_some() || self.imported.is_some()
    }

    /// A snapshot's name is its transaction's virtual ID, a hyphen and a count.
    fn exporter_of(&self, snapshot: &str) -> Option<Exporter> {
        let (transaction, _) = snapshot.rsplit_once('-')?;
        Some(Exporter {
            processor: self.processor.clone(),
            person: self.person.as_ref().map(|person| person.id.clone()),
            server_start: self.server_start.clone(),
            transaction: transaction.into(),
        })
    }
}
