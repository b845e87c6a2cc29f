//! The simple protocol: a string of statements, answered as a whole.

use std::sync::Arc;

use super::admission::{admits, row_filter};
use super::planning::{Task, patiently};
use super::{End, Session, Stop};
use crate::proxy::frame::Body;
use crate::proxy::replies::{Audience, Expected, Request};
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
                self.refuse_query(refusal, "", false);
                return Ok(());
            }
        };
        match self.split(text).as_deref() {
            Err(refusal) => self.refuse_query(refusal.clone(), text, false),
            Ok([]) => self.send_own_query("", Audience::Client),
            Ok([source]) => self.statement(source, text, false).await?,
            Ok(sources) => Box::pin(self.script(sources, text)).await?,
        }
        Ok(())
    }

    async fn statement(&mut self, source: &Arc<Source>, text: &str, is_step: bool) -> Result<(), End> {
        match self.send_statement(source, is_step).await {
            Ok(()) => {}
            Err(Stop::Refused(refusal)) => match self.settle_own_requests().await {
                Ok(()) => self.refuse_query(refusal, text, is_step),
                Err(Stop::Ended(end)) => return Err(end),
                Err(_) => self.end_failed_statement(is_step),
            },
            Err(Stop::Skipping) => self.end_failed_statement(is_step),
            Err(Stop::Ended(end)) => return Err(end),
        }
        Ok(())
    }

    fn end_failed_statement(&mut self, is_step: bool) {
        self.send_sync(if is_step { Audience::Proxy } else { Audience::Client });
    }

    /// If one of them fails, the server ignores a Query and owes the client no ReadyForQuery.
    async fn settle_own_requests(&mut self) -> Result<(), Stop> {
        if self.replies.is_unsynced { Box::pin(self.catch_up()).await } else { Ok(()) }
    }

    async fn send_statement(&mut self, source: &Arc<Source>, is_step: bool) -> Result<(), Stop> {
        let was_synced = !self.replies.is_unsynced;
        let mut planned =
            self.plan(Task { source, parameter_types: &[], may_stream: true, runs: true, earlier: None }).await?;
        if let Some(decided) =
            planned.statement.for_literal_key(|key| admits(planned.statement.plan(), &planned.snapshot, key))
        {
            planned.statement = Arc::new(decided);
        }
        let (statement, version) = (&planned.statement, planned.snapshot.version);
        self.admit(&planned).await?;
        let target = self.ready_target(&statement.plan().effect, true).await?;
        self.settle_own_requests().await?;
        if was_synced && self.replies.is_unsynced && self.replies.status == b'I' {
            // From PostgreSQL 18, the proxy's own requests open a transaction block that a Query would leave open.
            self.send_sync(Audience::Proxy);
        }
        let expected = Expected {
            rows: row_filter(statement.plan(), &planned.snapshot, false, 0)?,
            access: Some((target.unwrap_or_else(|| statement.plan().clone()), version)),
            is_step,
            ..Expected::of(Request::Query, statement)
        };
        let ticket = self.send_query(statement, expected);
        self.note_effect(statement, ticket, version);
        Ok(())
    }

    /// Runs statements one at a time, because each can change what the next means. PostgreSQL would run them in one
    /// implicit transaction, so the proxy opens one.
    async fn script(&mut self, sources: &[Arc<Source>], text: &str) -> Result<(), End> {
        let effects: Result<Vec<_>, Refusal> = patiently(text, || sources.iter().map(effect_of).collect());
        let effects = match effects {
            Ok(effects) => effects,
            Err(refusal) => {
                self.refuse_query(refusal, text, false);
                return Ok(());
            }
        };
        self.drain().await?;
        let (errors, mut owns_transaction) = (self.replies.errors, false);
        for (source, effect) in sources.iter().zip(effects) {
            let controls_transaction = matches!(effect, Effect::Begins | Effect::Ends);
            if self.replies.status == b'I' && !controls_transaction {
                self.send_own_query("BEGIN", Audience::Proxy);
                self.begun_version = self.proxy.consent.current().version;
                owns_transaction = true;
            }
            self.statement(source, text, true).await?;
            self.drain().await?;
            if self.replies.errors > errors {
                break;
            }
            owns_transaction &= !controls_transaction;
        }
        if owns_transaction {
            // After an error this rolls back.
            self.send_own_query("COMMIT", Audience::Proxy);
            self.settings.note_utility_statement();
        }
        self.send_sync(Audience::Client);
        Ok(())
    }
}

/// A syntax error anywhere stops a whole query string. Other refusals wait for their statement's turn.
fn effect_of(source: &Arc<Source>) -> Result<Effect, Refusal> {
    match sql::parse(source) {
        Ok(statement) => Ok(statement.effect),
        Err(refusal) if refusal.doubts_syntax => Err(refusal),
        Err(_) => Ok(Effect::None),
    }
}
