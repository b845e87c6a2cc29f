//! What a statement was judged by, kept so that it can be judged again while the server has it. No I/O.

use std::num::NonZeroU32;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::protocol::backend;
use crate::consent::Snapshot;
use crate::filter::OwnedKey;
use crate::sql::catalog::{Catalog, Oid};
use crate::sql::derived::DerivedRelations;
use crate::sql::{Checked, Refusal};

/// A moment, and the version of consent that was in force at it.
#[derive(Clone, Copy)]
pub struct AsOf {
    pub time: Instant,
    pub version: i64,
}

/// One run of a statement. A portal or a cursor shares it with the requests that read from it.
pub struct Execution {
    pub statement: Arc<Checked>,
    pub opened: AsOf,
    /// The person whom the proxy admitted, so that the server does not probe.
    pub person: Option<OwnedKey>,
    validity: Mutex<Validity>,
}

enum Validity {
    /// The server may not have read the schema or taken its snapshot yet.
    Provisional(PlanInputs),
    /// The server has answered, and the plan was still right.
    Confirmed,
    Failed(Refusal),
}

/// All that it takes to plan a statement again.
#[derive(Clone)]
pub struct PlanInputs {
    pub catalog: Arc<Catalog>,
    pub derived: Option<Arc<DerivedRelations>>,
    pub snapshot: Arc<Snapshot>,
    pub settings: u64,
    pub parameter_types: Arc<[Oid]>,
}

/// The executions that have to hold for a request's reply to be relayed.
pub struct Revalidation {
    pub own: Option<Arc<Execution>>,
    /// What `EXECUTE` or `FETCH` reads, and the held cursors that a commit runs to their end.
    pub others: Vec<Arc<Execution>>,
    pub started: AsOf,
    pub phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    /// A Bind or a commit. Only an error or a notice could show anything.
    Rowless,
    /// Nothing has come yet that shows the server to have its snapshot.
    Starting {
        has_row_limit: bool,
    },
    Answering,
}

impl Execution {
    pub fn new(statement: Arc<Checked>, inputs: PlanInputs, opened: AsOf, person: Option<OwnedKey>) -> Arc<Self> {
        Arc::new(Self { statement, opened, person, validity: Mutex::new(Validity::Provisional(inputs)) })
    }

    /// `None` once the execution is confirmed.
    pub fn read_inputs<T>(&self, read: impl FnOnce(&PlanInputs) -> T) -> Result<Option<T>, Refusal> {
        match &*self.validity() {
            Validity::Provisional(inputs) => Ok(Some(read(inputs))),
            Validity::Confirmed => Ok(None),
            Validity::Failed(refusal) => Err(refusal.clone()),
        }
    }

    pub fn check(&self) -> Result<(), Refusal> {
        self.read_inputs(|_| ()).map(drop)
    }

    pub fn replace_inputs(&self, inputs: PlanInputs) {
        self.advance(Validity::Provisional(inputs));
    }

    pub fn confirm(&self) {
        self.advance(Validity::Confirmed);
    }

    /// This is final: a savepoint can bring back a portal whose rows were discarded.
    pub fn fail(&self, refusal: Refusal) {
        *self.validity() = Validity::Failed(refusal);
    }

    fn advance(&self, next: Validity) {
        let mut validity = self.validity();
        if matches!(*validity, Validity::Provisional(_)) {
            *validity = next;
        }
    }

    fn validity(&self) -> MutexGuard<'_, Validity> {
        self.validity.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Revalidation {
    /// The revalidation of a request that runs `execution`'s statement. `None` if that can read nothing.
    pub fn reading(
        execution: &Arc<Execution>,
        target: Option<Arc<Execution>>,
        started: AsOf,
        row_limit: Option<NonZeroU32>,
    ) -> Option<Self> {
        let own = execution.statement.source().needs_catalog().then(|| execution.clone());
        let others = Vec::from_iter(target);
        let phase = Phase::Starting { has_row_limit: row_limit.is_some() };
        (own.is_some() || !others.is_empty()).then_some(Self { own, others, started, phase })
    }

    pub fn executions(&self) -> impl Iterator<Item = &Arc<Execution>> {
        self.own.iter().chain(&self.others)
    }

    /// Whether a frame of this kind has to wait for a revalidation.
    #[inline]
    pub fn concerns(&self, kind: u8) -> bool {
        self.phase != Phase::Rowless || matches!(kind, backend::ERROR | backend::NOTICE)
    }
}
