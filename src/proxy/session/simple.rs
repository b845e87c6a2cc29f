//! The simple protocol: a string of statements, answered as a whole.

use std::sync::Arc;

use super::admission::{admits, row_filter};
use super::pipelining::{PipelineClass, commits};
use super::planning::{PlanRequest, Planned, Stage, Streaming, off_worker_if_long};
use super::{End, Session, Stop};
use crate::filter::OwnedKey;
use crate::proxy::execution::{AsOf, Revalidation};
use crate::proxy::frame::Body;
use crate::proxy::protocol::{Format, TransactionStatus};
use crate::proxy::replies::{Audience, Expected, QueryPart, Request};
use crate::sql::{self, Effect, Refusal, Source};

impl Session<'_> {
    pub(super) async fn query(&mut self, mut body: Body<'_>) -> Result<(), End> {
        // From here on, an error that stops the server is the proxy's own, and so is the Sync that it takes.
        if self.replies.is_unsynced {
            self.drain().await?;
            if self.replies.is_skipping {
                return Ok(());
            }
        }
        let text = match body.text().and_then(|text| Ok(body.end().map(|()| text)?)) {
            Ok(text) => text,
            Err(refusal) => {
                self.refuse_query(refusal, "", QueryPart::Whole);
                return Ok(());
            }
        };
        match self.split(text).as_deref() {
            Err(refusal) => self.refuse_query(refusal.clone(), text, QueryPart::Whole),
            Ok([]) => self.send_own_query("", Audience::Client),
            // A write needs a transaction around it and the proxy's steps.
            Ok([source]) if !source.is_write() => self.statement(source, text, QueryPart::Whole).await?,
            Ok(sources) => Box::pin(self.script(sources, text)).await?,
        }
        Ok(())
    }

    async fn statement(&mut self, source: &Arc<Source>, text: &str, part: QueryPart) -> Result<(), End> {
        match self.send_statement(source, part).await {
            Ok(()) => {}
            Err(Stop::Refused(refusal)) => match self.settle_own_requests().await {
                Ok(()) => self.refuse_query(refusal, text, part),
                Err(Stop::Ended(end)) => return Err(end),
                Err(_) => self.end_failed_statement(part),
            },
            Err(Stop::Skipping) => self.end_failed_statement(part),
            Err(Stop::Ended(end)) => return Err(end),
        }
        Ok(())
    }

    fn end_failed_statement(&mut self, part: QueryPart) {
        self.send_sync(if part == QueryPart::OneOfSeveral { Audience::Proxy } else { Audience::Client });
    }

    /// If one of them fails, the server ignores a Query and owes the client no ReadyForQuery.
    async fn settle_own_requests(&mut self) -> Result<(), Stop> {
        if self.replies.is_unsynced { Box::pin(self.catch_up()).await } else { Ok(()) }
    }

    async fn send_statement(&mut self, source: &Arc<Source>, part: QueryPart) -> Result<(), Stop> {
        let was_synced = !self.replies.is_unsynced;
        let (mut planned, mut person) = self.judge_query(source).await?;
        if self.await_turn(self.pipeline_class(&planned.statement)).await? {
            (planned, person) = Box::pin(self.judge_query(source)).await?;
        }
        let statement = planned.statement.clone();
        let snapshot = planned.snapshot.clone();
        let plan = statement.plan();
        let version = snapshot.version;
        let opened = self.opening(snapshot.version);
        let execution = planned.into_execution(Arc::default(), opened, person);
        self.admit(&statement, &snapshot).await?;
        if let Some(steps) = &plan.write {
            Box::pin(self.begin_write(steps)).await?;
        }
        let target = self.ready_target(&plan.effect, Some(opened)).await?;
        let read = target.as_ref().map_or(plan, |target| target.statement.plan()).clone();
        let mut revalidation = Revalidation::reading(&execution, target, AsOf { version, ..opened }, None);
        let mut class = self.pipeline_class(&statement);
        // A Query also commits the requests that came before it without a Sync.
        let ends_implicit = !was_synced && !matches!(plan.effect, Effect::Begins | Effect::Ends | Effect::Chains);
        if (ends_implicit || commits(&statement))
            && let Some(commit) = self.revalidation_of_commit().await?
        {
            class = PipelineClass::Alone;
            match &mut revalidation {
                Some(revalidation) => revalidation.others.extend(commit.others),
                None => revalidation = Some(commit),
            }
        }
        self.settle_own_requests().await?;
        if was_synced && self.replies.is_unsynced && self.replies.status == TransactionStatus::Idle {
            // From PostgreSQL 18, the proxy's own requests open a transaction block that a Query would leave open.
            self.send_sync(Audience::Proxy);
        }
        let expected = Expected {
            rows: row_filter(plan, &snapshot, Format::Text, 0)?,
            access: Some((read, version)),
            part,
            revalidation,
            ..Expected::of(Request::Query, &statement)
        };
        let ticket = self.send_query(&statement, expected);
        self.take_turn(ticket, class);
        self.note_effect(&execution, ticket, version);
        if let Some(steps) = &plan.write {
            Box::pin(self.finish_write(steps)).await?;
            if self.replies.is_unsynced {
                self.send_sync(Audience::Proxy);
            }
        }
        Ok(())
    }

    /// Also returns the person whose key the statement gives, if the proxy admits them.
    async fn judge_query(&mut self, source: &Arc<Source>) -> Result<(Planned, Option<OwnedKey>), Stop> {
        let mut planned = self
            .plan(PlanRequest {
                source,
                parameter_types: &[],
                streaming: Streaming::Allowed,
                stage: Stage::Running,
                earlier: None,
            })
            .await?;
        let mut person = None;
        let decided = planned.statement.for_literal_key(|key| {
            let is_admitted = admits(planned.statement.plan(), &planned.snapshot, key)?;
            person = is_admitted.then(|| OwnedKey::from(key));
            Some(is_admitted)
        });
        if let Some(decided) = decided {
            planned.statement = Arc::new(decided);
        }
        Ok((planned, person))
    }

    /// Runs statements one at a time, because each can change what the next means. PostgreSQL would run them in one
    /// implicit transaction, so the proxy opens one.
    async fn script(&mut self, sources: &[Arc<Source>], text: &str) -> Result<(), End> {
        let effects: Result<Vec<_>, Refusal> = off_worker_if_long(text, || sources.iter().map(effect_of).collect());
        let effects = match effects {
            Ok(effects) => effects,
            Err(refusal) => {
                self.refuse_query(refusal, text, QueryPart::Whole);
                return Ok(());
            }
        };
        self.drain().await?;
        self.note_idle();
        let errors = self.replies.errors;
        for (source, effect) in sources.iter().zip(effects) {
            if needs_explicit_block(source, &effect) {
                // Outside a block, the server gives the warning or the error that it gives in an implicit one.
                let keeps_changes = effect == Effect::Ends && source.starts_with_any(&["commit", "end"]);
                self.end_own_block(keeps_changes).await?;
            } else if !self.is_in_block() && effect != Effect::Begins {
                self.send_own_query("BEGIN", Audience::Proxy);
                self.begun_version = self.proxy.consent.current().version;
                self.replies.is_in_own_block = true;
            }
            if self.replies.errors == errors {
                self.statement(source, text, QueryPart::OneOfSeveral).await?;
                self.drain().await?;
                self.note_idle();
            }
            if self.replies.errors > errors {
                break;
            }
            // A BEGIN makes the block the client's.
            self.replies.is_in_own_block &= effect != Effect::Begins;
        }
        if std::mem::take(&mut self.replies.is_in_own_block) {
            self.commit().await?;
            self.settings.note_utility_statement();
        }
        self.sync().await
    }

    /// Call it when every reply has come. Without a Sync, the server does not say what a `BEGIN` or a `COMMIT` has done.
    fn is_in_block(&self) -> bool {
        let unreported = self.last_control.filter(|(ticket, _)| ticket.group == self.replies.group());
        unreported.map_or(self.replies.status != TransactionStatus::Idle, |(_, is_open)| is_open)
    }

    /// Ends the transaction that stands for an implicit one, if it is open.
    async fn end_own_block(&mut self, keeps_changes: bool) -> Result<(), End> {
        if !std::mem::take(&mut self.replies.is_in_own_block) {
            return Ok(());
        }
        if keeps_changes {
            self.commit().await?;
        } else {
            self.send_own_query("ROLLBACK", Audience::Proxy);
        }
        self.settings.note_utility_statement();
        self.drain().await
    }
}

/// Whether PostgreSQL objects to the statement in an implicit transaction, which the statement then ends.
fn needs_explicit_block(source: &Source, effect: &Effect) -> bool {
    matches!(effect, Effect::Ends | Effect::Chains) || source.starts_with_any(&["savepoint", "release", "rollback"])
}

/// A syntax error anywhere stops a whole query string. Other refusals wait for their statement's turn.
fn effect_of(source: &Arc<Source>) -> Result<Effect, Refusal> {
    match sql::parse(source) {
        Ok(statement) => Ok(statement.effect),
        Err(refusal) if refusal.doubts_syntax => Err(refusal),
        Err(_) => Ok(Effect::None),
    }
}
