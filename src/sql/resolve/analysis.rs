//! What resolving a statement finds out.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Exclusion, LookupKey, NotStreamable, Scan, Scans, WhereClause};
use crate::policy::SubjectId;
use crate::sql::Refusal;
use crate::sql::catalog::Oid;
use crate::sql::id::{IdVec, ScanId, SourceId};
use crate::sql::parser::{Source, Span, TokenIndex};

/// What the rewrite needs to know of a statement.
#[derive(Default)]
pub struct Analysis<'a> {
    /// The client's statement, then the definition of each view that it reads.
    pub sources: IdVec<SourceId, Arc<Source>>,
    pub scans: Scans<'a>,
    pub guards: Vec<Guard>,
    pub qualifiers: Vec<Qualifier>,
    pub subquery_barriers: BTreeSet<SubqueryBarrier>,
    pub function_barriers: Vec<FunctionBarrier>,
    pub confined_calls: Vec<(SourceId, ConfinedCall)>,
    /// It lists or signals sessions.
    pub reads_sessions: bool,
    /// The token by which pg_dump forbids itself views. The wall's policies read some.
    pub pg_dump_view_restriction: Option<TokenIndex>,
    /// Source and token of each `TABLE` keyword.
    pub table_keywords: Vec<(SourceId, TokenIndex)>,
    /// Why every table that hides rows is fenced, if that is so.
    pub fences_all: Option<&'static str>,
    /// A comparison that could fail has no text to wrap, and the planner would try it on the tables' statistics.
    pub hides_statistics: bool,
    /// How many places can fail below the top of the plan.
    pub early_failures: usize,
    /// The end of the statement's select list, or why it cannot be streamed. `None` if the statement is not one
    /// `SELECT`.
    pub streamable_select: Option<Result<TokenIndex, NotStreamable>>,
    /// The names of the result's columns, and what their types follow from.
    pub signature: String,
    /// The literals of the client's statement whose values, not just their kinds, shaped this analysis.
    pub significant_literals: Vec<TokenIndex>,
    /// Those that bound a key. They shape only the probes.
    pub bounding_literals: Vec<TokenIndex>,
    /// An index or a `LIMIT` may let it pass over most rows, so that fetching a list's image would not pay.
    pub may_read_little: bool,
    /// A function or type was not in the catalog. PostgreSQL will say so, provided that the catalog is current.
    pub has_unknown_names: bool,
    pub changes_settings: bool,
    /// The purpose or the owner is among them.
    pub changes_purpose: bool,
    /// It calls a function that may read any protected table, behind the wall.
    pub reads_in_functions: bool,
    /// Some condition that could fail was left bare, because PostgreSQL runs a policy before it.
    pub relies_on_policies: bool,
    pub lookup_key: Option<LookupKey>,
    /// The kinds of subject whose consent it depends on.
    pub subjects: Vec<SubjectId>,
    /// Some of those people are admitted on sharing terms.
    pub has_terms: bool,
    /// The names of the constraints that apply.
    pub constraints: Vec<String>,
    /// The exclusions that span several scans.
    pub joint_exclusions: Vec<(WhereClause, Vec<Exclusion<'a>>)>,
}

/// A condition to wrap in `CASE WHEN`, so that it runs only on rows that the probes of `scans` admit.
pub struct Guard {
    pub source: SourceId,
    pub condition: Span,
    pub scans: Vec<ScanId>,
    pub reason: &'static str,
}

/// A schema to write before a function or an operator, so that the server cannot choose one that is not allowed.
pub struct Qualifier {
    pub source: SourceId,
    pub token: TokenIndex,
    pub schema: String,
    /// For a bare operator, its operands and the whole expression.
    pub brackets: Vec<Span>,
    /// The answer, should the server find nothing that fits in that schema.
    pub refusal: Refusal,
}

/// A call that must not be made as it is written.
#[derive(PartialEq)]
pub enum ConfinedCall {
    /// It would tell of the server's state, so a zero or a NULL takes its place.
    Blank { call: Span, returns: Oid },
    /// It would list the server's state in `FROM`, so a subquery without rows takes the place and the name of that item.
    Empty { item: Span, name: String },
    /// It cancels or ends a session, which has to be one of the login's own.
    Signal { process: Span },
}

/// An item of `FROM` that must not be merged into the query around it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct SubqueryBarrier {
    pub source: SourceId,
    pub start: TokenIndex,
    pub end: TokenIndex,
    /// The name of a view or a CTE. A subquery's alias lies outside the tokens.
    pub name: Option<String>,
}

/// A function in `FROM` that reads behind the wall. Inlined, its tables would meet the client's conditions and
/// arguments.
pub struct FunctionBarrier {
    pub source: SourceId,
    pub call: Span,
    /// The token of an alias that also names the function's one column.
    pub naming_alias: Option<TokenIndex>,
}

impl Analysis<'_> {
    /// The analysis of a statement in which nothing has been found.
    pub fn new(source: &Arc<Source>) -> Self {
        Self { sources: IdVec::from_iter([source.clone()]), ..Self::default() }
    }

    /// Whether any row or cell that the statement reads could be hidden.
    pub fn can_hide_data(&self) -> bool {
        self.scans.iter().any(Scan::is_personal) || self.reads_in_functions || !self.constraints.is_empty()
    }

    /// Whether something could fail on a row that has not reached the top of the plan.
    pub fn can_fail_early(&self) -> bool {
        self.fences_all.is_some() || self.early_failures > 0
    }

    /// Whether the proxy's own SQL has to hide some rows.
    pub fn probes_rows(&self) -> bool {
        !self.constraints.is_empty() || self.scans.iter().any(|scan| scan.hides_rows() && scan.wall.policy.is_none())
    }

    pub fn is_behind_wall(&self) -> bool {
        self.reads_in_functions || self.scans.iter().any(|scan| scan.wall.policy.is_some() || scan.wall.has_cells_view)
    }

    pub fn is_fenced(&self, scan: &Scan) -> bool {
        self.fence(scan).is_some()
    }

    /// Why the table is fenced, if it is.
    pub fn fence(&self, scan: &Scan) -> Option<&'static str> {
        scan.planning.fence.or(self.fences_all).filter(|_| scan.hides_rows())
    }
}
