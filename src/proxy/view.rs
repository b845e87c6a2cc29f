//! What a statement was judged by, kept so that it can be judged again while the server has it. No I/O.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::consent::Snapshot;
use crate::filter::Key;
use crate::sql::catalog::{Catalog, Oid};
use crate::sql::{Checked, Refusal};

#[derive(Clone, Copy)]
pub struct Moment {
    pub time: Instant,
    pub version: i64,
}

/// One run of a statement. A portal or a cursor shares it with the requests that read from it.
pub struct View {
    pub statement: Arc<Checked>,
    pub opened: Moment,
    /// The person whom the proxy admitted, so that the server does not probe.
    pub person: Option<Person>,
    standing: Mutex<Standing>,
}

enum Standing {
    /// The server may not have read the schema or taken its snapshot yet.
    Provisional(Basis),
    /// The server has answered, and the plan was still right.
    Confirmed,
    Failed(Refusal),
}

/// All that it takes to plan a statement again.
#[derive(Clone)]
pub struct Basis {
    pub catalog: Arc<Catalog>,
    pub snapshot: Arc<Snapshot>,
    pub settings: u64,
    pub parameter_types: Arc<[Oid]>,
}

/// A [`Key`] that outlives the client's message.
pub enum Person {
    Int(i64),
    Uuid([u8; 16]),
    Text(Box<[u8]>),
}

/// The views that have to hold for a request's reply to be relayed.
pub struct Watch {
    pub own: Option<Arc<View>>,
    /// What `EXECUTE` or `FETCH` reads, and the held cursors that a commit runs to their end.
    pub others: Vec<Arc<View>>,
    pub started: Moment,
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

impl View {
    pub fn new(statement: Arc<Checked>, basis: Basis, opened: Moment, person: Option<Person>) -> Arc<Self> {
        Arc::new(Self { statement, opened, person, standing: Mutex::new(Standing::Provisional(basis)) })
    }

    /// `None` once the view is confirmed.
    pub fn read_basis<T>(&self, read: impl FnOnce(&Basis) -> T) -> Result<Option<T>, Refusal> {
        match &*self.standing() {
            Standing::Provisional(basis) => Ok(Some(read(basis))),
            Standing::Confirmed => Ok(None),
            Standing::Failed(refusal) => Err(refusal.clone()),
        }
    }

    pub fn check(&self) -> Result<(), Refusal> {
        self.read_basis(|_| ()).map(drop)
    }

    pub fn rebase(&self, basis: Basis) {
        self.advance(Standing::Provisional(basis));
    }

    pub fn confirm(&self) {
        self.advance(Standing::Confirmed);
    }

    /// This is final: a savepoint can bring back a portal whose rows were discarded.
    pub fn fail(&self, refusal: Refusal) {
        *self.standing() = Standing::Failed(refusal);
    }

    fn advance(&self, next: Standing) {
        let mut standing = self.standing();
        if matches!(*standing, Standing::Provisional(_)) {
            *standing = next;
        }
    }

    fn standing(&self) -> MutexGuard<'_, Standing> {
        self.standing.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Person {
    pub fn of(key: Key) -> Self {
        match key {
            Key::Int(number) => Self::Int(number),
            Key::Uuid(bytes) => Self::Uuid(bytes),
            Key::Text(text) => Self::Text(text.into()),
        }
    }

    pub fn key(&self) -> Key<'_> {
        match self {
            Self::Int(number) => Key::Int(*number),
            Self::Uuid(bytes) => Key::Uuid(*bytes),
            Self::Text(text) => Key::Text(text),
        }
    }
}

impl Watch {
    /// The watch on a request that runs `view`'s statement. `None` if that can read nothing.
    pub fn reading(view: &Arc<View>, target: Option<Arc<View>>, started: Moment, has_row_limit: bool) -> Option<Self> {
        let own = view.statement.source().needs_catalog().then(|| view.clone());
        let (others, phase) = (Vec::from_iter(target), Phase::Starting { has_row_limit });
        (own.is_some() || !others.is_empty()).then_some(Self { own, others, started, phase })
    }

    pub fn views(&self) -> impl Iterator<Item = &Arc<View>> {
        self.own.iter().chain(&self.others)
    }

    /// Whether a frame of this kind has to wait for a review.
    #[inline]
    pub fn concerns(&self, kind: u8) -> bool {
        self.phase != Phase::Rowless || matches!(kind, b'E' | b'N')
    }
}
