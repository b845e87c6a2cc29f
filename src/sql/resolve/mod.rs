//! Resolves a query's names as PostgreSQL does, and finds what could run on a hidden row.
//!
//! A probe hides a row at its table's scan, but PostgreSQL is free to run the client's conditions in that scan first.
//! That is harmless for a condition on the closed list in `sql/closed_list.rs`. Every other expression counts as able
//! to fail, and there are two safeguards:
//!
//! - A *guard* wraps the condition in `CASE WHEN probe`. Other conditions keep their indexes and join orders.
//! - A *fence* reads the table through `OFFSET 0`, which no condition passes. It serves where a guard cannot name the
//!   table, or would turn a hash join into a nested loop.
//!
//! Behind a fence a condition is still wrapped in a `CASE`. The planner tries a bare one on the table's statistics,
//! which hold hidden values.
//!
//! A probe that is a semi-join lets hidden rows travel up the plan, and drive other scans. So once anything can fail
//! below the top of the plan, every probe is *pinned* to its scan.
//!
//! One walk over the tree does the work. `query`, `from`, `relations` and `expression` follow the grammar, and give
//! each expression an `ExprInfo`. `conditions` chooses between guards and fences. `finish` decides what needs the whole
//! statement, and returns the [`Analysis`].

mod analysis;
mod calls;
mod columns;
mod conditions;
mod constraints;
mod derived;
mod equalities;
mod expr_info;
mod expression;
mod finish;
mod from;
mod hash_joins;
mod keys;
mod literals;
mod lookup_key;
mod names;
mod narrowing;
mod operators;
mod output_name;
mod overloads;
mod policy_order;
mod query;
mod redundant;
mod relations;
mod requested;
mod scan;
mod scope;
mod server_state;
mod streaming;
mod table_function;

use std::sync::Arc;

pub use self::analysis::{Analysis, ConfinedCall, FunctionBarrier, Guard, Qualifier, SubqueryBarrier};
use self::calls::Calls;
pub use self::constraints::{Exclusion, WhereClause};
use self::equalities::Equalities;
use self::hash_joins::HashJoins;
use self::literals::Parameters;
pub use self::literals::number_type;
pub use self::lookup_key::{LookupKey, LookupValue};
use self::names::References;
pub use self::narrowing::{Bound, KeyRange};
pub use self::output_name::column_name;
use self::requested::Requests;
pub use self::scan::{Access, ColumnRef, Scan, Scans};
use self::scope::{Level, Scope};
pub use self::streaming::NotStreamable;
use super::catalog::{Inheritance, Oid};
use super::closed_list::ClosedList;
use super::id::{ScanId, SourceId};
use super::parser::tree::{Expr, Name, Query, Table, TypeName};
use super::parser::{Source, Span, TokenIndex, tokens_in};
use super::{Context, Refusal, allow};

type Resolved<T> = Result<T, Refusal>;

pub struct Resolver<'a> {
    // What is given.
    context: &'a Context<'a>,
    parameters: Parameters,
    /// Every row that has to be hidden is taken to be hidden by a policy of the wall.
    trusts_policies: bool,
    /// Where the name of the table that the statement changes starts.
    target: Option<TokenIndex>,

    // Where the walk stands.
    source: SourceId,
    nesting: Nesting,
    scope: Scope,

    // What it has seen, for decisions that come later.
    references: References,
    equalities: Equalities,
    hash_joins: HashJoins,
    requests: Requests,
    calls: Calls,
    size: Size,

    analysis: Analysis<'a>,
}

/// How much has been resolved so far.
#[derive(Default)]
struct Size {
    queries: usize,
    /// The columns passed on from tables, subqueries and joins. A short text can make very many, so they have a limit.
    copied_columns: usize,
}

/// Where in the nesting of queries the walk stands.
#[derive(Clone, Copy, Default)]
struct Nesting {
    /// The levels and CTEs below these lie outside the view being read, and cannot be seen.
    first_level: usize,
    first_cte: usize,
    /// The level of the innermost subquery in an expression. To it, columns of lower levels are parameters.
    floor: usize,
    in_exists: bool,
    /// In the statement itself, not in a subquery, a CTE or a view of it.
    in_statement: bool,
    /// The view being read is listed as public, which vouches for the unlisted tables in it.
    in_public_view: bool,
    views: usize,
}

impl<'a> Resolver<'a> {
    pub fn new(source: &Arc<Source>, context: &'a Context<'a>) -> Resolved<Self> {
        // The key 0 stands for the casts that any statement can meet.
        for &oid in context.parameter_types.iter().chain(&[0]) {
            allow::check_type(oid, context.catalog, context.policy)?;
        }
        Ok(Self {
            context,
            parameters: Parameters::new(source, context.parameter_types),
            trusts_policies: false,
            target: None,
            source: SourceId::CLIENT,
            nesting: Nesting::default(),
            scope: Scope::default(),
            references: References::default(),
            equalities: Equalities::default(),
            hash_joins: HashJoins::default(),
            requests: Requests::default(),
            calls: Calls::default(),
            size: Size::default(),
            analysis: Analysis::new(source),
        })
    }

    /// Takes the parameter types of a `PREPARE`.
    pub fn declare(&mut self, types: &[TypeName]) -> Resolved<()> {
        // A type that is not found must not pass for an undeclared one.
        let oids = types.iter().map(|name| Ok(self.type_named(name)?.unwrap_or(Oid::MAX)));
        self.parameters.types = oids.collect::<Resolved<_>>()?;
        Ok(())
    }

    /// Behind the wall, a query is first resolved as if policies hid all its rows, which needs fewer guards. If the
    /// proxy then has to probe some table after all, that was not sound, and it is resolved again.
    pub fn statement(self, query: &Query) -> Resolved<Analysis<'a>> {
        if self.context.wall().is_present() {
            let fresh = Self::new(self.text(), self.context)?;
            let optimistic = Self { trusts_policies: true, parameters: self.parameters.clone(), ..fresh };
            let analysis = optimistic.whole_query(query)?;
            if !(analysis.relies_on_policies && analysis.probes_rows()) {
                return Ok(analysis);
            }
        }
        self.whole_query(query)
    }

    fn whole_query(mut self, query: &Query) -> Resolved<Analysis<'a>> {
        let resolved = self.query(query, query::QueryRole::Statement)?;
        self.analysis.signature = resolved.signature();
        self.requests.add_all(&resolved.columns);
        self.finish()
    }

    pub fn arguments(mut self, arguments: &[Expr]) -> Resolved<Analysis<'a>> {
        self.scope.levels.push(Level::default());
        self.expressions(arguments)?;
        self.analysis.fences_all = Some("it is an argument of EXECUTE");
        self.finish()
    }

    /// Resolves the table of a `COPY`, which leaves out a table's children.
    pub fn copied_table(mut self, name: &Name, column_list: Option<&Span>) -> Resolved<Analysis<'a>> {
        let table = Table {
            name: name.clone(),
            inheritance: Inheritance::Only,
            relation_span: name.span.clone(),
            alias: None,
            sample: None,
            span: name.span.clone(),
        };
        self.scope.levels.push(Level::default());
        self.table(&table)?;
        if column_list.is_none() {
            self.star(&Name { parts: Vec::new(), span: name.span.clone() });
        }
        let source = self.text().clone();
        let columns = &self.analysis.scans[ScanId::FIRST].syntax.column_names;
        let listed = tokens_in(name.span.end..source.end()).filter(|&token| source.is_name(token));
        let indexes = listed.filter_map(|token| columns.iter().position(|column| *column == source.name(token)));
        self.requests.columns.extend(indexes.map(|column| ColumnRef { scan: ScanId::FIRST, column }));
        self.finish()
    }

    fn check_size(&self) -> Resolved<()> {
        let limit = self.context.policy.limits.max_statement_tokens;
        if self.size.copied_columns > limit {
            let what = "the number of columns in the statement's tables, subqueries and joins";
            return Err(Refusal::too_large(what, limit, "max_statement_tokens"));
        }
        Ok(())
    }

    fn closed_list(&self) -> ClosedList<'a> {
        ClosedList(self.context.catalog)
    }

    fn text(&self) -> &Arc<Source> {
        &self.analysis.sources[self.source]
    }

    /// A position for an error. One inside a view would mean nothing to the client.
    fn position(&self, token: TokenIndex) -> Option<usize> {
        if self.source.is_client() { self.text().position(token) } else { None }
    }

    /// The schemas in which a name is looked for, in order.
    fn schemas<'n>(&self, name: &'n Name) -> Vec<&'n str>
    where
        'a: 'n,
    {
        match name.qualifier() {
            Some(schema) => vec![schema],
            None => self.context.search_path.iter().map(String::as_str).collect(),
        }
    }
}
