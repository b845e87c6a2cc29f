//! Resolves a query's names as PostgreSQL does, and finds what could run on a hidden row.
//!
//! A probe hides a row at its table's scan, but PostgreSQL is free to run the client's conditions in that scan first.
//! That is harmless for a condition that cannot fail. For the others there are three remedies:
//!
//! - A *guard* wraps the condition in `CASE WHEN probe`. Other conditions keep their indexes and join orders.
//! - A *gate* evaluates an operand that depends on no row before the scan starts, so the condition keeps its index.
//! - A *fence* reads the table through `OFFSET 0`, which no condition passes. It serves where a guard cannot name the
//!   table, or would turn a hash join into a nested loop.
//!
//! Behind a fence a condition is still wrapped in a `CASE`. The planner tries a bare one on the table's statistics, which
//! hold hidden values.
//!
//! A probe that is a semi-join lets hidden rows travel up the plan, and drive other scans. So once anything can fail below
//! the top of the plan, every probe is *pinned* to its scan.

mod asked;
mod calls;
mod conditions;
mod constraints;
mod expression;
mod facts;
mod from;
mod given_key;
mod implied;
mod operators;
mod query;
mod relations;
mod scope;
mod types;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

pub use self::constraints::{Exclusion, Site};
use self::facts::ColumnRef;
pub use self::given_key::{GivenKey, GivenValue};
use self::scope::{CteEntry, Item, Level};
use self::types::Type;
pub use self::types::number_class;
use super::catalog::{Object, Oid, Relation};
use super::protection::{Link, Mask, collect_subjects};
use super::read::tree::{Expr, Name, Query, TypeName};
use super::read::{Source, Span};
use super::{Context, Refusal, allow};
use crate::policy::{Attribute, SubjectId};

type Resolved<T> = Result<T, Refusal>;

/// What the rewrite needs to know of a statement.
#[derive(Default)]
pub struct Analysis<'a> {
    /// The client's statement, then the definition of each view that it reads.
    pub sources: Vec<Arc<Source>>,
    pub scans: Vec<Scan<'a>>,
    pub guards: Vec<Guard>,
    pub gates: Vec<Gate>,
    /// Source and tokens of the subqueries in `FROM` that must not be merged into the query around them.
    pub sealed: HashSet<(usize, Span)>,
    /// Source and token of each `TABLE` keyword.
    pub table_keywords: Vec<(usize, usize)>,
    pub fences_all: bool,
    /// How many places can fail below the top of the plan.
    pub early_failures: usize,
    /// Where keys can be appended to the select list, or why dropping output rows would not give the right answer.
    pub stream: Option<Result<usize, &'static str>>,
    /// The names and types of the result's columns, as far as they are known.
    pub signature: String,
    /// The literals of the client's statement whose values, not just their kinds, shaped this analysis.
    pub inspected: Vec<usize>,
    /// A function or type was not in the catalog. PostgreSQL will say so, provided that the catalog is current.
    pub has_unknown_names: bool,
    pub changes_settings: bool,
    pub given_key: Option<GivenKey>,
    /// The kinds of subject whose consent it depends on.
    pub subjects: Vec<SubjectId>,
    /// Some of those people are admitted on sharing terms.
    pub has_terms: bool,
    /// The names of the constraints that apply.
    pub constraints: Vec<String>,
    /// The exclusions that span several scans.
    pub joint_exclusions: Vec<(Site, Vec<Exclusion<'a>>)>,
}

/// One mention of a relation in `FROM`.
pub struct Scan<'a> {
    pub source: usize,
    pub relation: &'a Object<Relation>,
    pub access: Access<'a>,
    pub masks: Vec<Mask<'a>>,
    /// The statement may read a column that has a mask.
    pub is_masked: bool,
    pub name: Name,
    /// The name with its `ONLY` or `*`.
    pub relation_span: Span,
    pub span: Span,
    pub alias: Option<String>,
    /// The columns' names, after aliases.
    pub columns: Vec<String>,
    /// An outer join can put NULLs in its place.
    pub is_nullable: bool,
    pub is_fenced: bool,
    /// Few of its rows will be read, so fetching a whole bitmap would cost more than it saves.
    pub is_pinpointed: bool,
    /// Conditions on this table alone that cannot fail. A fence repeats them, to keep their indexes.
    pub restrictions: Vec<Span>,
    /// Where `schema.` stands before a mention of its columns.
    pub schema_prefixes: Vec<Span>,
    /// Without its `schema.`, one of those mentions would mean another table.
    pub needs_schema: bool,
    /// The aliases of the joins around it.
    pub join_aliases: Vec<String>,
    pub whole_rows: Vec<Span>,
    pub bare_system_columns: Vec<usize>,
    /// A use of the table that a subquery in its place could not serve.
    pub needs_table: Option<&'static str>,
    /// The end of a `GROUP BY` on its primary key, and the columns that are used by virtue of it.
    pub dependents: Option<(usize, Vec<usize>)>,
    /// The columns that the statement asks for.
    pub asked: Vec<usize>,
    pub exclusions: Vec<Exclusion<'a>>,
    /// The `WHERE` of its `SELECT`, if its columns can be named there.
    pub site: Option<Site>,
    /// How often a CTE around it is read. Each reading has rows of its own.
    pub cte_reads: usize,
}

pub enum Access<'a> {
    /// Part of the schema's description.
    Catalog,
    Public,
    Protected(Vec<Link<'a>>),
    /// Read from its definition, which is this source.
    Expanded(usize),
}

pub struct Guard {
    pub source: usize,
    pub condition: Span,
    pub scans: Vec<usize>,
}

pub struct Gate {
    pub source: usize,
    pub condition: Span,
    pub operands: Vec<Span>,
}

impl Analysis<'_> {
    pub fn is_fenced(&self, scan: &Scan) -> bool {
        scan.hides_rows() && (scan.is_fenced || self.fences_all)
    }
}

impl Scan<'_> {
    pub fn is_personal(&self) -> bool {
        self.is_masked || !self.links().is_empty()
    }

    /// The name that qualifies its columns.
    pub fn own_name(&self) -> &String {
        self.alias.as_ref().unwrap_or(&self.relation.name)
    }

    pub fn hides_rows(&self) -> bool {
        !self.links().is_empty() || !self.exclusions.is_empty()
    }

    pub fn links(&self) -> &[Link<'_>] {
        if let Access::Protected(links) = &self.access { links } else { &[] }
    }
}

pub struct Resolver<'a> {
    context: &'a Context<'a>,
    analysis: Analysis<'a>,
    /// The source whose tree is being walked.
    source: usize,
    place: Place,
    levels: Vec<Level>,
    items: Vec<Item>,
    ctes: Vec<CteEntry>,
    /// Every item read so far, in order. What a subquery adds shows its references to outer levels.
    reads: Vec<usize>,
    /// Every scan met so far, in order, those of a CTE at each mention.
    met_scans: Vec<usize>,
    /// The table columns read outside aggregates.
    loose_columns: Vec<ColumnRef>,
    /// Equalities between a column and a value (`None`) or another column.
    equalities: Vec<(ColumnRef, Option<ColumnRef>)>,
    /// Source and span of each equality on which a join could be hashed, and whether it may compare booleans.
    joins: HashMap<(usize, Span), bool>,
    /// PostgreSQL should reject it. In case it does not, nothing is taken on trust.
    has_unresolved_name: bool,
    /// A row of the first column's table counts only if that column equals the second.
    matches: Vec<(ColumnRef, ColumnRef)>,
    given_keys: Vec<(ColumnRef, GivenKey)>,
    asked: Vec<ColumnRef>,
    /// Whoever asks for the first column learns the second.
    joined: Vec<(ColumnRef, ColumnRef)>,
    volatile_calls: usize,
    queries: usize,
    /// How many columns have been passed on from tables, subqueries and joins.
    copied_columns: usize,
    /// How often each parameter is written.
    parameter_mentions: HashMap<usize, usize>,
    parameter_types: Vec<Oid>,
    /// The type that each use of an undeclared parameter assumed, with the mention that it came from.
    parameter_uses: HashMap<usize, Vec<(usize, Type)>>,
}

/// Where in the nesting of queries the walk stands.
#[derive(Clone, Copy, Default)]
struct Place {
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
        let mut parameter_mentions = HashMap::new();
        for number in source.all().filter_map(|token| source.parameter(token)) {
            *parameter_mentions.entry(number).or_default() += 1;
        }
        Ok(Self {
            context,
            analysis: Analysis { sources: vec![source.clone()], ..Analysis::default() },
            source: 0,
            place: Place::default(),
            levels: Vec::new(),
            items: Vec::new(),
            ctes: Vec::new(),
            reads: Vec::new(),
            met_scans: Vec::new(),
            loose_columns: Vec::new(),
            equalities: Vec::new(),
            joins: HashMap::new(),
            has_unresolved_name: false,
            matches: Vec::new(),
            given_keys: Vec::new(),
            asked: Vec::new(),
            joined: Vec::new(),
            volatile_calls: 0,
            queries: 0,
            copied_columns: 0,
            parameter_mentions,
            parameter_types: context.parameter_types.to_vec(),
            parameter_uses: HashMap::new(),
        })
    }

    /// Takes the parameter types of a `PREPARE`.
    pub fn declare(&mut self, types: &[TypeName]) -> Resolved<()> {
        // A type that is not found must not pass for an undeclared one.
        let oids = types.iter().map(|name| Ok(self.type_named(name)?.unwrap_or(Oid::MAX)));
        self.parameter_types = oids.collect::<Resolved<_>>()?;
        Ok(())
    }

    pub fn statement(mut self, query: &Query) -> Resolved<Analysis<'a>> {
        let shape = self.query(query, query::Role::Statement)?;
        self.analysis.signature = shape.signature();
        self.ask(&shape.columns);
        self.finish()
    }

    pub fn arguments(mut self, arguments: &[Expr]) -> Resolved<Analysis<'a>> {
        self.levels.push(Level::default());
        self.expressions(arguments)?;
        self.analysis.fences_all = true;
        self.finish()
    }

    /// Resolves the table of a `COPY`, which leaves out a table's children.
    pub fn copied_table(mut self, name: &Name, lists_columns: bool) -> Resolved<Analysis<'a>> {
        let (relation_span, span) = (name.span.clone(), name.span.clone());
        let table =
            super::read::tree::Table { name: name.clone(), only: true, relation_span, alias: None, sample: None, span };
        self.levels.push(Level::default());
        self.table(&table)?;
        if !lists_columns {
            self.star(&Name { parts: Vec::new(), span: name.span.clone() });
        }
        let (source, columns) = (self.text().clone(), &self.analysis.scans[0].columns);
        let listed = (name.span.end..source.all().end).filter(|&token| source.is_name(token));
        let places = listed.filter_map(|token| columns.iter().position(|column| *column == source.name(token)));
        self.asked.extend(places.map(|column| (0, column)));
        self.finish()
    }

    fn finish(mut self) -> Resolved<Analysis<'a>> {
        self.analysis.fences_all |= self.has_unresolved_name || self.has_doubtful_parameter();
        self.settle_masks();
        self.settle_subjects();
        self.apply_constraints()?;
        self.fence_guarded_masks();
        self.check_stand_ins()?;
        self.find_pinpointed();
        if !self.analysis.has_terms {
            self.drop_implied_links();
        }
        if !self.analysis.has_terms && self.analysis.constraints.is_empty() {
            self.analysis.given_key = self.find_given_key();
        }
        Ok(self.analysis)
    }

    /// Whatever name resolution found, a statement that so much as spells a masked column's name gets the mask. So does
    /// one that spells the table's name where that could mean its whole row.
    fn settle_masks(&mut self) {
        let Analysis { scans, sources, .. } = &mut self.analysis;
        let mut spelled = HashMap::<usize, [HashSet<_>; 2]>::new();
        for index in 0..scans.len() {
            let (scan, source) = (&scans[index], &sources[scans[index].source]);
            if scan.masks.is_empty() {
                continue;
            }
            let [names, bare_names] = spelled.entry(scan.source).or_insert_with(|| {
                let own = scans.iter().filter(|other| other.source == scan.source);
                let in_from: HashSet<_> = own.flat_map(|other| other.span.clone()).collect();
                let names = || source.all().filter(|&token| source.is_name(token));
                let is_dotted = |token: usize| source.is(token + 1, ".") || source.is(token.wrapping_sub(1), ".");
                let bare = names().filter(|&token| !is_dotted(token) && !in_from.contains(&token));
                [names().map(|token| source.name(token)).collect(), bare.map(|token| source.name(token)).collect()]
            });
            scans[index].is_masked |= self.has_unresolved_name
                || scan.masks.iter().any(|mask| names.contains(scan.columns[mask.column].as_str()))
                || scan.join_aliases.iter().chain([scan.own_name()]).any(|name| bare_names.contains(name.as_str()));
        }
    }

    fn settle_subjects(&mut self) {
        let (Analysis { scans, subjects, has_terms, .. }, context) = (&mut self.analysis, self.context);
        for scan in scans {
            let masks = scan.masks.iter().filter(|_| scan.is_masked).map(|mask| &mask.links[..]);
            masks.chain([scan.links()]).for_each(|links| collect_subjects(links, subjects));
        }
        let applies = |(subject, topic): &(String, String)| {
            subjects.iter().any(|id| context.policy.subjects[id.0].name == *subject)
                && context.purpose.split(',').any(|purpose| purpose.trim() == Attribute::of_topic(topic).1)
        };
        *has_terms = context.owner.is_empty() && context.provisions.stored.terms.iter().any(applies);
    }

    /// Through the subquery that masks a table, a guard cannot tell an outer join's NULLs from a row without a key, and
    /// lacks the true values that terms and constraints test.
    fn fence_guarded_masks(&mut self) {
        let Analysis { scans, guards, has_terms, .. } = &mut self.analysis;
        for &index in guards.iter().flat_map(|guard| &guard.scans) {
            let scan = &mut scans[index];
            scan.is_fenced |= scan.is_masked && (scan.is_nullable || *has_terms || !scan.exclusions.is_empty());
        }
    }

    /// A subquery in a relation's place has no schema.
    fn check_stand_ins(&self) -> Resolved<()> {
        let is_replaced =
            |scan: &Scan| scan.is_masked || self.analysis.is_fenced(scan) || matches!(scan.access, Access::Expanded(_));
        match self.analysis.scans.iter().find(|scan| scan.needs_schema && is_replaced(scan)) {
            Some(scan) => Err(scope::shared_name(scan)),
            None => Ok(()),
        }
    }

    /// PostgreSQL types a parameter by its first use, so what a later use assumed holds only if all agree.
    fn has_doubtful_parameter(&self) -> bool {
        self.parameter_uses.iter().any(|(number, uses)| {
            let mut assumed = uses.iter().map(|(_, assumed)| assumed).filter(|assumed| **assumed != Type::Null);
            let agree = assumed.next().is_none_or(|first| assumed.all(|other| first.is_same_size(other)));
            let mentions = self.parameter_mentions.get(number).copied().unwrap_or(0);
            let understood = uses.iter().map(|(mention, _)| mention).collect::<HashSet<_>>().len();
            (!agree && mentions > 1) || mentions > understood
        })
    }

    fn check_size(&self) -> Resolved<()> {
        let limit = self.context.policy.limits.max_statement_tokens;
        if self.copied_columns > limit {
            let what = "the number of columns in the statement's tables, subqueries and joins";
            return Err(Refusal::too_large(what, limit, "max_statement_tokens"));
        }
        Ok(())
    }

    fn text(&self) -> &Arc<Source> {
        &self.analysis.sources[self.source]
    }

    /// A position for an error. One inside a view would mean nothing to the client.
    fn position(&self, token: usize) -> Option<usize> {
        if self.source == 0 { self.text().position(token) } else { None }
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
