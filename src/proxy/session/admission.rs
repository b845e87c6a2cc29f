//! The last checks before a planned statement runs, and the record of what running it changes.

use std::sync::Arc;
use std::time::Instant;

use postgres_protocol::escape::escape_literal;
use tokio_postgres::error::SqlState;

use super::pipelining::HeldCursor;
use super::planning::{Stage, Streaming, unavailable};
use super::revalidation::overtaken;
use super::{End, Portal, Prepared, Session, Stop};
use crate::consent::{LiveFilter, Snapshot};
use crate::filter::Key;
use crate::proxy::execution::{AsOf, Execution};
use crate::proxy::names::Ticket;
use crate::proxy::protocol::Format;
use crate::proxy::rows::RowFilter;
use crate::sql::{Checked, Effect, Plan, PlanKind, Refusal, purposes};

impl Session<'_> {
    /// Checks that the snapshot which the server is about to use holds recent enough consent.
    pub(super) async fn admit(&mut self, statement: &Checked, snapshot: &Snapshot) -> Result<(), Stop> {
        let plan = statement.plan();
        let is_standby = self.settings.is_standby;
        if self.timeline.is_some_and(|timeline| self.proxy.cluster.has_replaced(timeline)) {
            let refusal = Refusal::new(SqlState::ADMIN_SHUTDOWN, "a standby has been promoted in this server's place");
            return Err(End::Fatal(refusal.hint("Connect again.")).into());
        }
        check_readings(plan, snapshot)?;
        if is_standby && statement.source().needs_catalog() {
            Box::pin(self.await_schema()).await?;
        }
        if plan.exports_snapshot {
            Box::pin(self.date_exports()).await?;
        }
        // A standby's old rows may hold what a person changed before they consented.
        if plan.kind != PlanKind::Pushdown && (!is_standby || plan.subjects.is_empty()) {
            return Ok(());
        }
        if plan.kind == PlanKind::Pushdown && is_too_old(self.idle_at, snapshot) {
            if self.imported.is_some() {
                return Err(outdated("transaction").into());
            }
            let seconds = snapshot.policy.consent.max_snapshot_age.as_secs_f64();
            let question = format!(
                "SELECT pg_catalog.current_setting('transaction_isolation') OPERATOR(pg_catalog.!~) '^read' AND \
                 (pg_catalog.clock_timestamp() OPERATOR(pg_catalog.-) pg_catalog.now()) OPERATOR(pg_catalog.>) '{seconds} s'"
            );
            if Box::pin(self.ask(&question)).await? != b"f" {
                return Err(outdated("transaction").into());
            }
        }
        // Any server may lag. One that is no standby can be a former primary, or another host of the URL.
        if self.replicated_version < snapshot.version {
            let begun = self.needed_version();
            Box::pin(self.ask(&format!("SELECT pgconsent.await_version({begun}, {})", snapshot.version))).await?;
            self.replicated_version = begun;
        }
        Ok(())
    }

    /// Statements are judged by the primary's catalog, and a standby may still have what was dropped or changed there.
    async fn await_schema(&mut self) -> Result<(), Stop> {
        let catalog = self.proxy.schema.latest();
        if self.replicated_generation != Some(catalog.generation) {
            self.ask(&format!("SELECT pgconsent.await_position({})", escape_literal(&catalog.log_position))).await?;
            self.replicated_generation = Some(catalog.generation);
        }
        Ok(())
    }

    /// The server reads the text of `COPY`, `DECLARE` and the like, and takes their snapshot, at Execute and not at Bind.
    pub(super) async fn admit_deferred(&mut self, execution: &Execution) -> Result<(), Stop> {
        let Some(bound_under) = execution.read_inputs(|inputs| inputs.settings)? else { return Ok(()) };
        self.refresh_settings().await?;
        if self.settings.epoch != bound_under {
            return Err(overtaken("the purpose, the data owner, the search path, a table or the snapshot").into());
        }
        let snapshot = self.readmit(execution.statement.plan(), execution.opened, "statement").await?;
        self.admit(&execution.statement, &snapshot).await
    }

    /// Checks an execution that is being read, or about to be. Returns the snapshot by which its rows are judged.
    pub(super) async fn readmit(&self, plan: &Plan, opened: AsOf, noun: &str) -> Result<Arc<Snapshot>, Refusal> {
        let consent = &self.proxy.consent;
        let is_public = plan.subjects.is_empty();
        let snapshot = if is_public { consent.current() } else { consent.fresh().await.map_err(unavailable)? };
        if plan.time_left.is_some_and(|time_left| opened.time.elapsed() > time_left) {
            let message = format!("this {noun} reads a derived table that is too old by now");
            return Err(Refusal::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
                .hint("Rebuild the table. The limit is consent.max_derived_age."));
        }
        // A reload can tighten any rule, and need not raise the version.
        let has_old_rules = !plan.tables.is_empty() && plan.policy != snapshot.policy.digest;
        if has_old_rules && opened.time.elapsed() > snapshot.policy.consent.max_snapshot_age {
            return Err(outdated(noun));
        }
        if is_public {
            // Public tables can come under a constraint.
            let is_outdated =
                !plan.tables.is_empty() && !snapshot.sharing_rules.is_empty() && is_too_old(opened, &snapshot);
            return if is_outdated { Err(outdated(noun)) } else { Ok(snapshot) };
        }
        check_readings(plan, &snapshot)?;
        let processor = snapshot.policy.processor(&self.processor).ok_or_else(|| outdated(noun))?;
        plan.purposes.iter().try_for_each(|name| purposes::declared(name, &snapshot.policy, processor).map(drop))?;
        // Appended keys are judged by the filters of the moment, though not by a constraint that came since.
        if (plan.keys.is_empty() || !snapshot.sharing_rules.is_empty()) && is_too_old(opened, &snapshot) {
            return Err(outdated(noun));
        }
        Ok(snapshot)
    }

    /// Readies the statement or cursor that `EXECUTE` or `FETCH` reads, and returns its execution, or readies the snapshot
    /// that is to be imported. `opened` is that of the command, if it is about to run.
    pub(super) async fn ready_target(
        &mut self,
        effect: &Effect,
        opened: Option<AsOf>,
    ) -> Result<Option<Arc<Execution>>, Stop> {
        match effect {
            Effect::Executes(name) => Box::pin(self.ready_statement(name, opened)).await,
            Effect::Fetches(name) if opened.is_some() => Box::pin(self.ready_cursor(name)).await.map(Some),
            Effect::ImportsSnapshot(name) if opened.is_some() => Ok(self.import_snapshot(name).map(|()| None)?),
            _ => Ok(None),
        }
    }

    async fn ready_statement(&mut self, name: &str, opened: Option<AsOf>) -> Result<Option<Arc<Execution>>, Stop> {
        let prepared = self.prepared(name).await?;
        if !prepared.by_sql && prepared.statement.plan().effect != Effect::None {
            return Err(Refusal::unsupported(
                "EXECUTE of a statement that is not a query",
                "Send the statement itself.",
            )
            .into());
        }
        // Its rows arrive as those of the EXECUTE, where the proxy does not look for keys.
        let stage = if opened.is_some() { Stage::Running } else { Stage::Preparing };
        let planned = self.renew(name, &prepared, Streaming::Forbidden, stage).await?;
        let Some(opened) = opened else { return Ok(None) };
        self.admit(&planned.statement, &planned.snapshot).await?;
        Ok(Some(planned.into_execution(prepared.parameter_types, opened, None)))
    }

    async fn ready_cursor(&mut self, name: &str) -> Result<Arc<Execution>, Stop> {
        let Portal { execution, by_sql, .. } = self.portal(name, "cursor").await?;
        let plan = execution.statement.plan();
        if plan.kind == PlanKind::Stream || (!by_sql && plan.effect != Effect::None) {
            return Err(
                Refusal::unsupported("FETCH from this portal", "Use Execute, or open a cursor with DECLARE.").into()
            );
        }
        execution.check()?;
        self.check_declared(plan).await?;
        self.readmit(plan, execution.opened, "cursor").await?;
        Ok(execution)
    }

    /// The wall reads the purpose and the data owner as it meets each row, so they must be what they were.
    pub(super) async fn check_declared(&mut self, plan: &Plan) -> Result<(), Stop> {
        let Some(planned) = &plan.reads_settings else { return Ok(()) };
        self.refresh_settings().await?;
        if planned.each_ref() == [&self.settings.purpose, &self.settings.owner] {
            return Ok(());
        }
        let message =
            "behind the wall, a cursor can be read only under the purpose and the owner that it was opened under";
        Err(Refusal::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
            .hint("Set them back, or open it again.")
            .into())
    }

    pub(super) async fn portal(&mut self, name: &str, noun: &str) -> Result<Portal, Stop> {
        let found = self.look_up(|session| &session.portals, name).await?;
        found.ok_or_else(|| {
            Refusal::new(SqlState::INVALID_CURSOR_NAME, format!("{noun} \"{name}\" does not exist")).into()
        })
    }

    /// The consent that a portal opened now will see. Its transaction may have fixed that earlier.
    pub(super) fn opening(&self, version: i64) -> AsOf {
        let time = self.imported.map_or_else(Instant::now, |origin| origin.as_of.time);
        AsOf { time, version: version.min(self.idle_at.version) }
    }

    /// Records what the request with this ticket does to the session.
    pub(super) fn note_effect(&mut self, execution: &Arc<Execution>, ticket: Ticket, version: i64) {
        let statement = &execution.statement;
        if !statement.source().needs_catalog() {
            self.settings.note_utility_statement();
        }
        if let (Some(restorer), Effect::ChangesSettings | Effect::DiscardsAll) =
            (&mut self.restorer, &statement.plan().effect)
        {
            restorer.note(statement.source());
        }
        match &statement.plan().effect {
            Effect::None | Effect::Fetches(_) | Effect::Executes(_) | Effect::ImportsSnapshot(_) | Effect::Writes => {}
            Effect::ChangesSettings => self.settings.forget(),
            effect @ (Effect::Begins | Effect::Ends | Effect::Chains) => {
                self.begun_version = version;
                self.last_control = Some((ticket, *effect != Effect::Ends));
            }
            Effect::Declares { name, holds } => {
                let portal = Portal {
                    execution: execution.clone(),
                    bound: None,
                    by_sql: true,
                    outlives_transaction: *holds,
                    key_format: Format::Text,
                };
                self.portals.set(ticket, name, portal);
                if *holds {
                    self.held_cursors.push(HeldCursor { declared: ticket, execution: Arc::downgrade(execution) });
                }
            }
            Effect::Closes(name) => self.portals.remove(ticket, name.as_deref()),
            Effect::Prepares(name) => {
                let prepared = Prepared {
                    statement: statement.clone(),
                    stamp: Some(Default::default()),
                    parameter_types: Arc::default(),
                    by_sql: true,
                };
                self.statements.set(ticket, name, prepared);
            }
            Effect::Deallocates(name) => self.statements.remove(ticket, name.as_deref()),
            Effect::DiscardsAll => {
                self.settings.forget();
                self.statements.remove(ticket, None);
                self.portals.remove(ticket, None);
            }
        }
    }
}

/// The filters for the keys appended to a plan's rows, of which the client has `kept` already.
pub fn row_filter(
    plan: &Plan,
    snapshot: &Snapshot,
    key_format: Format,
    kept: u64,
) -> Result<Option<RowFilter>, Refusal> {
    if plan.keys.is_empty() {
        return Ok(None);
    }
    let keys = plan.keys.iter().map(|subject| filters(plan, subject, snapshot).map(|filter| filter.cloned()).collect());
    Ok(Some(RowFilter::new(keys.collect::<Option<_>>().ok_or_else(Refusal::unbuilt_filter)?, key_format, kept)))
}

/// Whether the one person that a plan is about is admitted. `None` if there is no filter to ask.
pub fn admits(plan: &Plan, snapshot: &Snapshot, key: Key) -> Option<bool> {
    let ([subject], [_, ..]) = (&plan.subjects[..], &plan.purposes[..]) else { return None };
    filters(plan, subject, snapshot).try_fold(true, |all, filter| Some(filter?.admits(key) && all))
}

fn filters<'a>(
    plan: &'a Plan,
    subject: &str,
    snapshot: &'a Snapshot,
) -> impl Iterator<Item = Option<&'a Arc<LiveFilter>>> {
    let subject = snapshot.policy.subject_id(subject);
    plan.purposes.iter().map(move |purpose| snapshot.filter(subject?, snapshot.policy.purpose_id(purpose)?))
}

fn check_readings(plan: &Plan, snapshot: &Snapshot) -> Result<(), Refusal> {
    plan.subjects.iter().try_for_each(|name| {
        snapshot.check_age(snapshot.policy.subject_id(name).ok_or_else(|| outdated("cursor"))?).map_err(unavailable)
    })
}

pub fn is_too_old(execution: AsOf, snapshot: &Snapshot) -> bool {
    // A period in sharing terms ends without a change of version.
    let may_differ = execution.version != snapshot.version || !snapshot.sharing_rules.stored.terms.is_empty();
    may_differ && execution.time.elapsed() > snapshot.policy.consent.max_snapshot_age
}

pub fn outdated(what: &str) -> Refusal {
    Refusal::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, format!("this {what}'s view of consent is too old"))
        .hint(format!("Start the {what} again. The limit is consent.max_snapshot_age."))
}
