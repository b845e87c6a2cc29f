//! Judges statements again while the server has them.
//!
//! A statement can wait at the server, for a lock or behind another, so it may take its snapshot long after it was
//! judged. Its first reply comes after that snapshot: what holds then is recent enough.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_postgres::error::SqlState;

use super::admission::{admits, is_too_old, outdated, row_filter};
use super::{End, Session};
use crate::consent::Snapshot;
use crate::proxy::rows::RowFilter;
use crate::proxy::view::{Basis, Phase, View, Watch};
use crate::sql::catalog::Catalog;
use crate::sql::{Effect, Refusal};

/// How often statements are reviewed while the server has them.
pub const REVIEW_INTERVAL: Duration = Duration::from_millis(250);
/// For a statement that is answered within this time, the catalog is not asked again.
const PROMPT: Duration = Duration::from_millis(10);

impl Session<'_> {
    /// Reviews the request that the next frame, of this kind, answers.
    pub(super) async fn review_reply(&mut self, kind: u8, arrived: Instant) -> Result<(), End> {
        let Some(expected) = self.replies.front() else { return Ok(()) };
        let Some(watch) = &expected.watch else { return Ok(()) };
        let (request, is_under_way) = (expected.ticket.request, !matches!(kind, b'E' | b'N' | b'S'));
        let verdict = match watch.phase {
            Phase::Answering => self.check_age(watch).await.map(|()| None),
            Phase::Rowless | Phase::Starting { .. } => self.judge_again(watch, expected.rows.as_ref(), arrived).await,
        };
        match verdict {
            Ok(rows) => self.replies.uphold(rows, is_under_way),
            Err(refusal) => Box::pin(self.interrupt(request, refusal)).await?,
        }
        Ok(())
    }

    /// Reviews every request that the server has, since it may say nothing for hours.
    pub(super) async fn review_running(&mut self) -> Result<(), End> {
        if self.replies.is_overruling() {
            // The server ignores a cancel request that comes between two statements.
            return self.cancel().await;
        }
        if let Some((request, refusal)) = self.first_too_old().await {
            return self.interrupt(request, refusal).await;
        }
        // This catches a change of schema that is undone before the reply comes. The reply then brings the error.
        let is_provisional = |view: &&Arc<View>| matches!(view.read_basis(|_| ()), Ok(Some(())));
        let views = self.replies.watches().flat_map(|(_, watch)| watch.views());
        let views: Vec<_> = views.filter(is_provisional).filter(|view| view.opened.time.elapsed() > PROMPT).collect();
        if !views.is_empty()
            && let Ok(catalog) = self.proxy.schema.periodic(REVIEW_INTERVAL).await
        {
            let snapshot = self.proxy.consent.current();
            for view in views {
                self.check_plan(view, Some(&catalog), &snapshot).unwrap_or_else(|refusal| view.fail(refusal));
            }
        }
        Ok(())
    }

    async fn first_too_old(&self) -> Option<(u64, Refusal)> {
        for (request, watch) in self.replies.watches() {
            // A commit that has nothing left to run is no reading.
            let is_brief = watch.phase == Phase::Rowless && watch.started.time.elapsed() < REVIEW_INTERVAL;
            if !is_brief && let Err(refusal) = self.check_age(watch).await {
                return Some((request, refusal));
            }
        }
        None
    }

    /// A view may be outdated until it has its greatest age.
    async fn check_age(&self, watch: &Watch) -> Result<(), Refusal> {
        let limit = self.proxy.consent.current().policy.consent.max_snapshot_age;
        for view in watch.views().filter(|view| view.opened.time.elapsed() > limit) {
            Box::pin(self.check_consent(view, watch)).await?;
        }
        Ok(())
    }

    async fn check_consent(&self, view: &View, watch: &Watch) -> Result<Arc<Snapshot>, Refusal> {
        let plan = view.statement.plan();
        let noun = if matches!(plan.effect, Effect::Declares { .. }) { "cursor" } else { "statement" };
        let snapshot = self.readmit(plan, view.opened, noun).await?;
        // A portal's appended keys get new filters for each request, but not during one.
        if !plan.subjects.is_empty() && is_too_old(watch.started, &snapshot) {
            return Err(outdated(noun));
        }
        Ok(snapshot)
    }

    /// Returns the filter that takes the place of `rows`, if one does.
    async fn judge_again(
        &self,
        watch: &Watch,
        rows: Option<&RowFilter>,
        arrived: Instant,
    ) -> Result<Option<RowFilter>, Refusal> {
        let mut renewed = None;
        for view in watch.views() {
            let catalog = match view.read_basis(|_| arrived.saturating_duration_since(view.opened.time))? {
                Some(wait) if wait > PROMPT => Some(Box::pin(self.proxy.schema.after_wait(wait, arrived)).await?),
                Some(_) | None => None,
            };
            let (plan, snapshot) = (view.statement.plan(), self.check_consent(view, watch).await?);
            self.check_plan(view, catalog.as_ref(), &snapshot)?;
            if view.person.as_ref().is_some_and(|person| admits(plan, &snapshot, person.key()) != Some(true)) {
                // Under a row limit, the end of the reply would show how many rows were dropped.
                if !plan.can_drop_rows || watch.phase != (Phase::Starting { has_row_limit: false }) {
                    return Err(overtaken("consent"));
                }
                renewed = Some(RowFilter::closed());
            } else if let Some(rows) = rows.filter(|_| !plan.keys.is_empty()) {
                // A build or a fold replaces the filters, and later changes do not reach the old ones.
                renewed = row_filter(plan, &snapshot, rows.keys_are_binary, rows.kept)?;
            }
        }
        Ok(renewed)
    }

    /// Checks that a provisional view's statement would be planned as it was. Without `catalog`, the schema is the same.
    fn check_plan(&self, view: &View, catalog: Option<&Arc<Catalog>>, snapshot: &Arc<Snapshot>) -> Result<(), Refusal> {
        let bases = |old: &Basis| {
            let catalog = catalog.filter(|catalog| catalog.generation != old.catalog.generation);
            // New filters alone do not count: a probe fails by itself if its filter is gone.
            let snapshot = Some(snapshot).filter(|snapshot| !has_same_rules(snapshot, &old.snapshot));
            (catalog.is_some() || snapshot.is_some()).then(|| {
                let (catalog, snapshot) = (catalog.unwrap_or(&old.catalog), snapshot.unwrap_or(&old.snapshot));
                (old.clone(), Basis { catalog: catalog.clone(), snapshot: snapshot.clone(), ..old.clone() })
            })
        };
        let Some((old, new)) = view.read_basis(bases)?.flatten() else { return Ok(()) };
        let changed = || overtaken("the schema or a rule");
        if old.settings != self.settings.epoch {
            return Err(changed());
        }
        let (before, after) = (self.plan_again(&view.statement, &old)?, self.plan_again(&view.statement, &new)?);
        if (before.plan().kind, before.sql()) != (after.plan().kind, after.sql()) {
            return Err(changed());
        }
        view.rebase(new);
        Ok(())
    }
}

pub fn overtaken(cause: &str) -> Refusal {
    Refusal::new(SqlState::T_R_SERIALIZATION_FAILURE, format!("{cause} changed while the statement was waiting"))
        .hint("Run the transaction again.")
}

fn has_same_rules(a: &Snapshot, b: &Snapshot) -> bool {
    a.layout == b.layout || (a.policy.digest == b.policy.digest && a.provisions.stored == b.provisions.stored)
}
