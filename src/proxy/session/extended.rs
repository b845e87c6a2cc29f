//! The extended protocol: Parse, Bind, Describe, Execute and Close.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Instant;

use super::admission::{admits, row_filter};
use super::pipelining::{PipelineClass, commits};
use super::planning::{PlanRequest, Planned, Stage, Streaming};
use super::{Portal, Prepared, Session, Stop};
use crate::filter::OwnedKey;
use crate::policy::truncate_identifier;
use crate::proxy::bind::Bind;
use crate::proxy::execution::{AsOf, Phase, Revalidation};
use crate::proxy::frame::{Body, Malformed};
use crate::proxy::protocol::{Format, object};
use crate::proxy::replies::{Audience, Expected, Request};
use crate::sql::{Effect, RESERVED_PREFIX, Refusal, Source};

/// The person whose key a Bind gives, if the proxy decides on them.
enum BoundKey {
    Nobody,
    Admitted(OwnedKey),
    Hidden { parameter: usize },
}

impl Session<'_> {
    pub(super) async fn parse(&mut self, mut body: Body<'_>) -> Result<(), Stop> {
        let name = object_name(&mut body)?;
        let text = body.text()?;
        let parameter_types =
            (0..body.count()?).map(|_| body.integer().map(i32::cast_unsigned)).collect::<Result<Arc<_>, _>>()?;
        body.end()?;
        let source = match <[_; 1]>::try_from(self.split(text)?) {
            Ok([source]) => source,
            Err(sources) if sources.is_empty() => Source::empty(),
            Err(_) => return Err(Refusal::several_commands().into()),
        };
        let request = PlanRequest {
            source: &source,
            parameter_types: &parameter_types,
            streaming: Streaming::Allowed,
            stage: Stage::Preparing,
            earlier: None,
        };
        let planned = self.plan(request).await?.for_binding();
        // Whatever is sent behind a statement fails with it, and a named statement is not to be lost that way.
        self.await_turn(if name.is_empty() { self.pipeline_class(&planned.statement) } else { PipelineClass::Alone })
            .await?;
        if let Effect::Executes(target) = &planned.statement.plan().effect
            && self.look_up(|session| &session.statements, target).await?.is_some()
        {
            self.ready_target(&planned.statement.plan().effect, None).await?;
        }
        let ticket = self.send_parse(name, &planned.statement, &parameter_types, Audience::Client);
        let prepared =
            Prepared { statement: planned.statement, stamp: Some(planned.stamp), parameter_types, by_sql: false };
        self.statements.set(ticket, name, prepared);
        Ok(())
    }

    pub(super) async fn bind(&mut self, message: &[u8]) -> Result<(), Stop> {
        let mut body = Body::of(message);
        let portal = object_name(&mut body)?;
        let name = object_name(&mut body)?;
        let prepared = self.prepared(name).await?;
        let bind = Bind::read(message, body)?;
        let (mut planned, mut bound_key) = self.judge_binding(name, &prepared, &bind).await?;
        if self.await_turn(self.pipeline_class(&planned.statement)).await? {
            let prepared = self.prepared(name).await?;
            (planned, bound_key) = Box::pin(self.judge_binding(name, &prepared, &bind)).await?;
        }
        let plan = planned.statement.plan().clone();
        let class = self.pipeline_class(&planned.statement);
        let opened = self.opening(planned.snapshot.version);
        let started = AsOf { version: planned.snapshot.version, ..opened };
        self.admit(&planned.statement, &planned.snapshot).await?;
        self.ready_target(&plan.effect, None).await?;
        let key_format = if !plan.keys.is_empty() && bind.is_all_binary() { Format::Binary } else { Format::Text };
        let (person, nulled) = match bound_key {
            BoundKey::Nobody => (None, None),
            BoundKey::Admitted(person) => (Some(person), None),
            BoundKey::Hidden { parameter } => (None, Some(parameter)),
        };
        let edited = bind.edited(nulled, plan.keys.len())?;
        let execution = planned.into_execution(prepared.parameter_types, opened, person);
        let revalidation = execution.statement.source().needs_catalog().then(|| Revalidation {
            own: Some(execution.clone()),
            others: Vec::new(),
            started,
            phase: Phase::Rowless,
        });
        let expected = Expected { revalidation, ..Expected::of(Request::Bind, &execution.statement) };
        let ticket = self.forward(edited.as_deref().unwrap_or(message), expected);
        self.take_turn(ticket, class);
        let by_sql = prepared.by_sql;
        self.portals.set(
            ticket,
            portal,
            Portal { execution, bound: Some(ticket), by_sql, outlives_transaction: false, key_format },
        );
        Ok(())
    }

    async fn judge_binding(
        &mut self,
        name: &str,
        prepared: &Prepared,
        bind: &Bind<'_>,
    ) -> Result<(Planned, BoundKey), Stop> {
        // An odd format would make the server fail on a row that the proxy was going to drop.
        let streaming = if bind.has_usual_formats() { Streaming::Allowed } else { Streaming::Forbidden };
        let planned = self.renew(name, prepared, streaming, Stage::Running).await?;
        let plan = planned.statement.plan();
        let Some(bound) = plan.bound_key else { return Ok((planned, BoundKey::Nobody)) };
        let bound_key = bound.parameter().and_then(|parameter| {
            let (bytes, is_binary) = bind.parameter(parameter)?;
            let key = bound.read(bytes, is_binary)?;
            let is_admitted = admits(plan, &planned.snapshot, key)?;
            Some(if is_admitted { BoundKey::Admitted(OwnedKey::from(key)) } else { BoundKey::Hidden { parameter } })
        });
        if let Some(bound_key) = bound_key {
            return Ok((planned, bound_key));
        }
        // Only the server knows what it will make of this value, so from now on the server probes.
        let prepared = self.prepared(name).await?;
        Ok((Box::pin(self.renew(name, &prepared, Streaming::Forbidden, Stage::Running)).await?, BoundKey::Nobody))
    }

    pub(super) async fn describe(&mut self, message: &[u8]) -> Result<(), Stop> {
        let mut body = Body::of(message);
        let statement = match (body.byte()?, object_name(&mut body)?) {
            (object::STATEMENT, name) => match self.prepared(name).await? {
                lost @ Prepared { stamp: None, .. } => {
                    Box::pin(self.renew(name, &lost, Streaming::Allowed, Stage::Preparing)).await?.statement
                }
                prepared => prepared.statement,
            },
            (object::PORTAL, name) => self.portal(name, "portal").await?.execution.statement.clone(),
            _ => return Err(Malformed.into()),
        };
        self.forward(message, Expected::of(Request::Describe, &statement));
        Ok(())
    }

    pub(super) async fn execute(&mut self, mut body: Body<'_>) -> Result<(), Stop> {
        let name = object_name(&mut body)?;
        let limit = body.integer()?.max(0);
        body.end()?;
        let Portal { execution, bound, by_sql, key_format, .. } = self.portal(name, "portal").await?;
        let statement = &execution.statement;
        let plan = execution.statement.plan();
        let mut class = self.pipeline_class(statement);
        if self.running().is_some_and(|turn| Some(turn.ticket) != bound) {
            self.await_turn(class).await?;
        }
        execution.check()?;
        self.check_declared(plan).await?;
        let is_deferred = statement.source().starts_with_any(&["copy", "declare", "prepare", "execute", "explain"]);
        if !by_sql && is_deferred || plan.write.is_some() {
            Box::pin(self.admit_deferred(&execution)).await?;
        }
        if let Some(steps) = &plan.write {
            Box::pin(self.begin_write(steps)).await?;
        }
        let mut commit = if commits(statement) { self.revalidation_of_commit().await? } else { None };
        if commit.is_some() {
            class = PipelineClass::Alone;
            self.catch_up().await?;
        }
        let target = self.ready_target(&plan.effect, Some(execution.opened)).await?;
        let read = target.as_ref().map_or(plan, |target| target.statement.plan());
        let snapshot = self.readmit(read, execution.opened, "cursor").await?;
        let started = AsOf { time: Instant::now(), version: snapshot.version };
        let mut kept = 0;
        loop {
            let rows = row_filter(plan, &snapshot, key_format, kept)?;
            let row_limit = Some(limit as u64).filter(|&limit| limit > 0 && rows.is_some());
            let access = (kept == 0).then(|| (read.clone(), snapshot.version));
            let revalidation = commit.take().or_else(|| {
                Revalidation::reading(&execution, target.clone(), started, NonZeroU32::new(limit.unsigned_abs()))
            });
            let ticket = self.send_execute(
                name,
                limit - kept as i32,
                Expected { rows, row_limit, access, revalidation, ..Expected::of(Request::Execute, statement) },
            );
            self.take_turn(ticket, class);
            if !by_sql {
                self.note_effect(&execution, ticket, snapshot.version);
            }
            if let Some(steps) = &plan.write {
                return Box::pin(self.finish_write(steps)).await;
            }
            if row_limit.is_none() {
                return Ok(());
            }
            // The limit counts the rows that the client gets. A Sync could close the portal, so it has to wait.
            Box::pin(self.catch_up()).await?;
            let Some(so_far) = self.replies.shortfall.take() else { return Ok(()) };
            kept = so_far;
        }
    }

    pub(super) async fn close(&mut self, message: &[u8]) -> Result<(), Stop> {
        let mut body = Body::of(message);
        let kind = body.byte()?;
        let name = object_name(&mut body)?;
        self.await_turn(PipelineClass::Brief).await?;
        let ticket = self.forward(message, Expected::new(Request::Close, Audience::Client));
        // The server rejects any other kind.
        if kind == object::STATEMENT {
            self.statements.remove(ticket, Some(name))
        } else {
            self.portals.remove(ticket, Some(name))
        }
        Ok(())
    }
}

/// The name of a statement or portal, as the server tells it from others.
fn object_name<'a>(body: &mut Body<'a>) -> Result<&'a str, Refusal> {
    let name = body.text()?;
    let kept = truncate_identifier(name);
    // The server cuts these names at a byte, in its own encoding, and not at a character.
    if name.starts_with(RESERVED_PREFIX) || (name.len() > 31 && !name.is_ascii()) {
        return Err(Refusal::unsupported("this name for a statement or portal", "Choose a short name in ASCII."));
    }
    Ok(kept)
}
