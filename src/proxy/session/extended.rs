//! The extended protocol: Parse, Bind, Describe, Execute and Close.

use std::sync::Arc;

use super::admission::{admits, row_filter};
use super::planning::Task;
use super::{Portal, Prepared, Session, Stop};
use crate::policy::truncate_identifier;
use crate::proxy::bind::Bind;
use crate::proxy::frame::{Body, Malformed};
use crate::proxy::replies::{Audience, Expected, Request};
use crate::sql::{Effect, RESERVED_PREFIX, Refusal, Source};

impl Session<'_> {
    pub(super) async fn parse(&mut self, mut body: Body<'_>) -> Result<(), Stop> {
        let (name, text) = (object_name(&mut body)?, body.text()?);
        let parameter_types =
            (0..body.count()?).map(|_| body.integer().map(i32::cast_unsigned)).collect::<Result<Arc<_>, _>>()?;
        body.end()?;
        let source = match <[_; 1]>::try_from(self.split(text)?) {
            Ok([source]) => source,
            Err(sources) if sources.is_empty() => Source::empty(),
            Err(_) => return Err(Refusal::several_commands().into()),
        };
        let task =
            Task { source: &source, parameter_types: &parameter_types, may_stream: true, runs: false, earlier: None };
        let planned = self.plan(task).await?.for_binding();
        if let Effect::Executes(target) = &planned.statement.plan().effect
            && self.look_up(|session| &session.statements, target).await?.is_some()
        {
            self.ready_target(&planned.statement.plan().effect, false).await?;
        }
        let ticket = self.send_parse(name, &planned.statement, &parameter_types, Audience::Client);
        let prepared =
            Prepared { statement: planned.statement, stamp: Some(planned.stamp), parameter_types, by_sql: false };
        self.statements.set(ticket, name, prepared);
        Ok(())
    }

    pub(super) async fn bind(&mut self, message: &[u8]) -> Result<(), Stop> {
        let mut body = Body::of(message);
        let (portal, name) = (object_name(&mut body)?, object_name(&mut body)?);
        let prepared = self.prepared(name).await?;
        let bind = Bind::read(message, body)?;
        let mut planned = self.renew(name, &prepared, true, true).await?;
        let mut nulled = None;
        if let Some(key) = planned.statement.plan().bound_key {
            let value = key.parameter().and_then(|index| bind.parameter(index));
            let decide =
                |(bytes, is_binary)| admits(planned.statement.plan(), &planned.snapshot, key.read(bytes, is_binary)?);
            match value.and_then(decide) {
                Some(true) => {}
                Some(false) => nulled = key.parameter(),
                // Only the server knows what it will make of this value, so from now on the server probes.
                None => {
                    let prepared = self.prepared(name).await?;
                    planned = Box::pin(self.renew(name, &prepared, false, true)).await?;
                }
            }
        }
        self.admit(&planned).await?;
        let plan = planned.statement.plan();
        self.ready_target(&plan.effect, false).await?;
        let is_binary = !plan.keys.is_empty() && bind.is_all_binary()?;
        let edited = bind.edited(nulled, plan.keys.len())?;
        let ticket =
            self.forward(edited.as_deref().unwrap_or(message), Expected::of(Request::Bind, &planned.statement));
        let opened = self.opening(planned.snapshot.version);
        self.portals.set(
            ticket,
            portal,
            Portal {
                statement: planned.statement,
                opened,
                by_sql: prepared.by_sql,
                outlives_transaction: false,
                is_binary,
            },
        );
        Ok(())
    }

    pub(super) async fn describe(&mut self, message: &[u8]) -> Result<(), Stop> {
        let mut body = Body::of(message);
        let statement = match (body.byte()?, object_name(&mut body)?) {
            (b'S', name) => match self.prepared(name).await? {
                lost @ Prepared { stamp: None, .. } => Box::pin(self.renew(name, &lost, true, false)).await?.statement,
                prepared => prepared.statement,
            },
            (b'P', name) => self.portal(name, "portal").await?.statement,
            _ => return Err(Malformed.into()),
        };
        self.forward(message, Expected::of(Request::Describe, &statement));
        Ok(())
    }

    pub(super) async fn execute(&mut self, mut body: Body<'_>) -> Result<(), Stop> {
        let (name, limit) = (object_name(&mut body)?, body.integer()?.max(0));
        body.end()?;
        let Portal { statement, opened, by_sql, is_binary, .. } = self.portal(name, "portal").await?;
        let plan = statement.plan();
        let target = self.ready_target(&plan.effect, true).await?.unwrap_or_else(|| plan.clone());
        let snapshot = self.readmit(&target, opened).await?;
        let mut kept = 0;
        loop {
            let rows = row_filter(plan, &snapshot, is_binary, kept)?;
            let row_limit = Some(limit as u64).filter(|&limit| limit > 0 && rows.is_some());
            let access = (kept == 0).then(|| (target.clone(), snapshot.version));
            let ticket = self.send_execute(
                name,
                limit - kept as i32,
                Expected { rows, row_limit, access, ..Expected::of(Request::Execute, &statement) },
            );
            if !by_sql {
                self.note_effect(&statement, ticket, snapshot.version);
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

    pub(super) fn close(&mut self, message: &[u8]) -> Result<(), Stop> {
        let mut body = Body::of(message);
        let (kind, name) = (body.byte()?, object_name(&mut body)?);
        let ticket = self.forward(message, Expected::new(Request::Close, Audience::Client));
        // The server rejects any other kind.
        if kind == b'S' {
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
