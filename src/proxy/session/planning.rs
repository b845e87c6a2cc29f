//! Plans a statement against the present catalog, policy and settings, and plans a prepared one again when they change.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_postgres::error::SqlState;

use super::restoring::Restorer;
use super::revalidation::PROMPT;
use super::settings::Settings;
use super::{End, Prepared, Session, Stop};
use crate::consent::{Snapshot, Unavailable};
use crate::filter::OwnedKey;
use crate::policy::Processor;
use crate::proxy::execution::{AsOf, Execution, PlanInputs};
use crate::proxy::names::{InFlight, NameTable};
use crate::proxy::protocol::{TransactionStatus, object};
use crate::proxy::replies::Audience;
use crate::proxy::schema::LockedViews;
use crate::sql::catalog::{Catalog, Oid};
use crate::sql::derived::{DerivedRelations, Question, Reach};
use crate::sql::{Checked, Context, Plan, PlanKind, Refusal, Source};

/// All that a plan was made from. The default matches nothing.
#[derive(Clone, Copy, PartialEq, Default)]
pub struct PlanStamp {
    plan_epoch: u64,
    generation: u64,
    settings: u64,
}

/// What to plan.
#[derive(Clone, Copy)]
pub struct PlanRequest<'t> {
    pub source: &'t Arc<Source>,
    pub parameter_types: &'t [Oid],
    pub streaming: Streaming,
    pub stage: Stage,
    pub earlier: Option<&'t Prepared>,
}

/// Whether the proxy could drop rows from the reply, as the `stream` plan needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Streaming {
    Allowed,
    Forbidden,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    Preparing,
    /// The statement is about to run, so consent has to be fresh.
    Running,
}

/// The catalog, and what the session's own connection has said of derived relations.
type Relations<'r> = (&'r Catalog, Option<&'r DerivedRelations>);

pub struct Planned {
    pub statement: Arc<Checked>,
    pub stamp: PlanStamp,
    pub snapshot: Arc<Snapshot>,
    catalog: Arc<Catalog>,
    derived: Option<Arc<DerivedRelations>>,
}

impl Planned {
    pub fn into_execution(self, parameter_types: Arc<[Oid]>, opened: AsOf, person: Option<OwnedKey>) -> Arc<Execution> {
        let Self { statement, stamp, snapshot, catalog, derived } = self;
        Execution::new(
            statement,
            PlanInputs { catalog, derived, snapshot, settings: stamp.settings, parameter_types },
            opened,
            person,
        )
    }

    /// For a statement that Bind will run, where the proxy sees the parameters.
    pub fn for_binding(self) -> Self {
        Self { statement: self.statement.for_bound_key().map_or(self.statement, Arc::new), ..self }
    }
}

impl Session<'_> {
    pub(super) async fn plan(&mut self, request: PlanRequest<'_>) -> Result<Planned, Stop> {
        let proxy = self.proxy;
        let streaming = if self.shares_snapshot() { Streaming::Forbidden } else { request.streaming };
        let request = PlanRequest { streaming, ..request };
        let needs_catalog = request.source.needs_catalog();
        // Whether all of `catalog` was checked during this call, or else as recently as the budget allows.
        let mut is_current = !needs_catalog;
        let mut is_recent = false;
        let mut catalog = proxy.schema.latest();
        let mut snapshot = proxy.consent.current();
        let mut has_retried_views = false;
        loop {
            // Asking before a BEGIN gives an answer that outlasts the transaction.
            let begins = || {
                request.source.starts_with_any(&["begin", "start"])
                    && self.replies.known_status() == Some(TransactionStatus::Idle)
            };
            let needs_restoring = || self.restorer.is_some() && Restorer::must_precede(request.source);
            if !self.settings.are_known(catalog.generation) && (needs_catalog || begins() || needs_restoring()) {
                let asked = Instant::now();
                Box::pin(self.learn_settings(catalog.generation)).await?;
                // The question waits behind earlier statements, for any length of time.
                if needs_catalog && asked.elapsed() > PROMPT {
                    is_current = false;
                    is_recent = false;
                }
            }
            let derived = match self.question_about_derived(request.source, &snapshot)? {
                Some(question) => Some(Box::pin(self.ask_about_derived(&question)).await?),
                None => None,
            };
            let stamp = PlanStamp {
                plan_epoch: snapshot.plan_epoch,
                generation: catalog.generation,
                settings: self.settings.epoch,
            };
            let planned = self.plan_with(request, stamp, (&catalog, derived.as_deref()), &snapshot);
            let newer = match &planned {
                Ok(statement) if !is_current && (!is_recent || statement.plan().needs_current_catalog) => {
                    let Plan { footprint, needs_current_catalog, .. } = statement.plan().as_ref();
                    let newer = if *needs_current_catalog {
                        Box::pin(proxy.schema.exact(footprint.as_deref())).await?
                    } else {
                        Box::pin(proxy.schema.recent(footprint.as_deref(), Instant::now(), Duration::ZERO)).await?
                    };
                    is_current = newer.is_some() && (*needs_current_catalog || footprint.is_some());
                    is_recent = newer.is_some();
                    newer
                }
                Err(Stop::Refused(refusal)) if needs_catalog && !has_retried_views && !refusal.doubts_syntax => {
                    is_current = true;
                    has_retried_views = true;
                    Some(Box::pin(proxy.schema.since(Instant::now(), LockedViews::Retry)).await?)
                }
                Ok(_) | Err(_) => None,
            };
            if let Some(newer) = newer.filter(|newer| newer.generation != catalog.generation) {
                catalog = newer;
                continue;
            }
            let statement = planned?;
            if request.stage == Stage::Running && !statement.plan().subjects.is_empty() {
                snapshot = proxy.consent.fresh().await.map_err(unavailable)?;
                if snapshot.plan_epoch != stamp.plan_epoch {
                    continue;
                }
            }
            return Ok(Planned { statement, stamp, snapshot, catalog, derived });
        }
    }

    /// Ends the session if it could write, and its processor no longer may.
    fn question_about_derived(&mut self, source: &Source, snapshot: &Snapshot) -> Result<Option<Question>, End> {
        let processor = self.processor_in(snapshot).map_err(End::Fatal)?;
        let Settings { purpose, search_path, was_writable, .. } = &mut self.settings;
        *was_writable |= processor.builds();
        if *was_writable && !processor.builds() {
            let message = format!("processor \"{}\" may no longer build tables", processor.name);
            return Err(End::Fatal(Refusal::denied(message).hint("Connect again.")));
        }
        Ok(Question::about(source, &Reach { policy: &snapshot.policy, processor, purpose, search_path }))
    }

    fn plan_with(
        &self,
        request: PlanRequest,
        stamp: PlanStamp,
        relations: Relations,
        snapshot: &Snapshot,
    ) -> Result<Arc<Checked>, Stop> {
        if let Some(earlier) = request.earlier.filter(|earlier| earlier.stamp == Some(stamp))
            && !earlier.statement.plan().reads_sessions
            && relations.1.is_none()
            && (request.streaming == Streaming::Allowed || earlier.statement.plan().kind != PlanKind::Stream)
        {
            return Ok(earlier.statement.clone());
        }
        let processor = self.processor_in(snapshot).map_err(End::Fatal)?;
        let plan = |context: &Context| self.proxy.plans.plan(request.source, context, stamp.plan_epoch);
        Ok(Arc::new(self.in_context(request, relations, snapshot, processor, plan)?))
    }

    /// Plans a statement that has been sent, for comparison. It goes past the cache, since the inputs may be old.
    pub(super) fn plan_again(&self, statement: &Checked, inputs: &PlanInputs) -> Result<Checked, Refusal> {
        let PlanInputs { catalog, derived, snapshot, parameter_types, .. } = inputs;
        let source = statement.source();
        let streaming =
            if statement.plan().kind == PlanKind::Stream { Streaming::Allowed } else { Streaming::Forbidden };
        let request = PlanRequest { source, parameter_types, streaming, stage: Stage::Preparing, earlier: None };
        let plan = |context: &Context| crate::sql::plan(source, context);
        self.in_context(request, (catalog, derived.as_deref()), snapshot, self.processor_in(snapshot)?, plan)
    }

    fn processor_in<'s>(&self, snapshot: &'s Snapshot) -> Result<&'s Processor, Refusal> {
        snapshot.policy.processor(&self.processor).ok_or_else(|| {
            let message = format!("processor \"{}\" has been removed from the configuration", self.processor);
            Refusal::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message)
        })
    }

    fn in_context<T>(
        &self,
        request: PlanRequest,
        (catalog, derived): Relations,
        snapshot: &Snapshot,
        processor: &Processor,
        plan: impl FnOnce(&Context) -> T,
    ) -> T {
        let unasked = DerivedRelations::default();
        let context = Context {
            policy: &snapshot.policy,
            catalog,
            derived: derived.unwrap_or(&unasked),
            published: &|subject, purpose| snapshot.filter(subject, purpose).map(|filter| filter.published()),
            sharing_rules: &snapshot.sharing_rules,
            processor,
            purpose: &self.settings.purpose,
            owner: &self.settings.owner,
            search_path: &self.settings.search_path,
            parameter_types: request.parameter_types,
            may_stream: request.streaming == Streaming::Allowed,
            own_backends: &|| self.proxy.backends_of_login(self.key),
        };
        off_worker_if_long(request.source.text(), || plan(&context))
    }

    pub(super) fn split(&mut self, text: &str) -> Result<Vec<Arc<Source>>, Refusal> {
        let snapshot = self.proxy.consent.current();
        self.max_message_bytes = snapshot.policy.limits.max_message_bytes;
        off_worker_if_long(text, || crate::sql::split(text, &snapshot.policy.limits))
    }

    /// What a name will mean to the server when the next request gets there.
    pub(super) async fn look_up<T: Clone>(
        &mut self,
        names: fn(&Self) -> &NameTable<T>,
        name: &str,
    ) -> Result<Option<T>, Stop> {
        loop {
            match names(self).get(name, self.replies.group()).map(|found| found.cloned()) {
                Ok(found) => return Ok(found),
                Err(InFlight) => Box::pin(self.catch_up()).await?,
            }
        }
    }

    pub(super) async fn prepared(&mut self, name: &str) -> Result<Prepared, Stop> {
        self.look_up(|session| &session.statements, name).await?.ok_or_else(|| {
            let which = if name.is_empty() {
                "unnamed prepared statement".into()
            } else {
                format!("prepared statement \"{name}\"")
            };
            Refusal::new(SqlState::INVALID_SQL_STATEMENT_NAME, format!("{which} does not exist")).into()
        })
    }

    /// Makes the server's copy of a prepared statement fit the present purpose, policy and schema.
    pub(super) async fn renew(
        &mut self,
        name: &str,
        prepared: &Prepared,
        streaming: Streaming,
        stage: Stage,
    ) -> Result<Planned, Stop> {
        let source = prepared.statement.source();
        let parameter_types = &prepared.parameter_types[..];
        let planned =
            self.plan(PlanRequest { source, parameter_types, streaming, stage, earlier: Some(prepared) }).await?;
        if Arc::ptr_eq(&planned.statement, &prepared.statement) {
            return Ok(planned);
        }
        let planned = planned.for_binding();
        let renewed = Prepared { statement: planned.statement.clone(), stamp: Some(planned.stamp), ..prepared.clone() };
        if prepared.stamp.is_some() && renewed.statement.sql() == prepared.statement.sql() {
            self.statements.update(name, renewed);
        } else if renewed.statement.plan().signature != prepared.statement.plan().signature {
            return Err(Refusal::new(SqlState::FEATURE_NOT_SUPPORTED, "cached plan must not change result type").into());
        } else {
            let closed = self.send_close(object::STATEMENT, name);
            self.statements.set(closed, name, Prepared { stamp: None, ..prepared.clone() });
            let ticket = if renewed.by_sql {
                self.send_own(renewed.statement.sql(), &[])
            } else {
                self.send_parse(name, &renewed.statement, parameter_types, Audience::Proxy)
            };
            self.statements.set(ticket, name, renewed);
        }
        Ok(planned)
    }
}

pub fn unavailable(cause: Unavailable) -> Refusal {
    Refusal::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, format!("personal data is refused for now: {cause}"))
        .hint("Try again shortly, or tell the operator.")
}

/// Work on a long text takes long enough to hold up the other sessions of this thread.
pub fn off_worker_if_long<T>(text: &str, work: impl FnOnce() -> T) -> T {
    const LONG_BYTES: usize = 16 << 10;
    if text.len() > LONG_BYTES { tokio::task::block_in_place(work) } else { work() }
}
