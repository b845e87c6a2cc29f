//! Finds the constraints that a statement could violate, and where to apply each.
//!
//! A unifier over one scan applies at that scan, and so holds through any SQL above it. One over several scans applies
//! in the `WHERE` of the `SELECT` that joins them. If there is no such place, it is widened to a single table.

use std::rc::Rc;

use tokio_postgres::error::SqlState;

use super::{Access, Resolved, Resolver, Scan};
use crate::policy::QualifiedName;
use crate::sql::Refusal;
use crate::sql::catalog::{Catalog, Inheritance};
use crate::sql::conjunctive::{ConjunctiveQuery, QueryError};
use crate::sql::id::SourceId;
use crate::sql::parser::tree::Select;
use crate::sql::parser::{Span, TokenIndex};
use crate::sql::sharing_rules::Constraint;
use crate::sql::sql_type::row_key;
use crate::sql::unify::{self, MAX_UNIFIERS, Pair, Unifier};

/// The most unifiers in one statement, of all constraints together.
const MAX_EXCLUSIONS: usize = 2000;

/// Rows, or combinations of rows, that a constraint removes.
pub struct Exclusion<'a> {
    pub query: Rc<ConjunctiveQuery<'a>>,
    /// The ids of its rows in `pgconsent.constants`: one for each shape that it stands for. None if it has no slots.
    pub shapes: Vec<i32>,
    pub unifier: Unifier,
}

/// The `WHERE` of one `SELECT`.
#[derive(Clone, PartialEq)]
pub struct WhereClause {
    pub source: SourceId,
    pub condition: Option<Span>,
    /// The token after the `FROM` clause.
    pub from_end: TokenIndex,
}

impl Exclusion<'_> {
    /// Once unified, what a constraint returns no longer matters, so shapes that differ only in that share their joins.
    fn add_to(self, exclusions: &mut Vec<Self>) {
        let is_alike = |known: &&mut Self| {
            known.shapes.is_empty() == self.shapes.is_empty()
                && known.unifier == self.unifier
                && known.query.has_body_of(&self.query)
        };
        match exclusions.iter_mut().find(is_alike) {
            Some(known) => known.shapes.extend(self.shapes),
            None => exclusions.push(self),
        }
    }
}

impl<'a> Resolver<'a> {
    /// Call it once the `FROM` clause has been read.
    pub(super) fn note_where_clause(&mut self, select: &Select) {
        // A write's own clauses are not those of a `SELECT`.
        if self.context.sharing_rules.constraints.is_empty() || self.target.is_some() && self.nesting.in_statement {
            return;
        }
        let condition = select.condition.as_ref().map(|condition| condition.span.clone());
        let where_clause = WhereClause { source: self.source, condition, from_end: select.from_end };
        for scan in self.scope.level().entries.iter().filter_map(|entry| entry.scan).collect::<Vec<_>>() {
            self.analysis.scans[scan].constraints.where_clause = self.can_name(scan).then(|| where_clause.clone());
        }
    }

    pub(super) fn apply_constraints(&mut self) -> Resolved<()> {
        let constraints = &self.context.sharing_rules.constraints;
        if constraints.is_empty() {
            return Ok(());
        }
        self.propagate_requests();
        let mut count = 0;
        for constraint in constraints {
            let Some((query, unifiers)) = self.unifiers(constraint)? else { continue };
            count += unifiers.len();
            if count > MAX_EXCLUSIONS {
                return Err(too_large("all constraints", MAX_EXCLUSIONS));
            }
            self.analysis.constraints.push(constraint.name.clone());
            for unifier in unifiers {
                self.check_ctids_agree(constraint, &unifier)?;
                let where_clause = self.where_clause(&query, &unifier);
                let scan = unifier.pairs[0].scan;
                let is_alone = unifier.pairs.iter().all(|pair| pair.scan == scan);
                let exclusion =
                    Exclusion { query: query.clone(), shapes: Vec::from_iter(constraint.constants), unifier };
                let joint = &mut self.analysis.joint_exclusions;
                match where_clause.filter(|_| !is_alone) {
                    None => exclusion.add_to(&mut self.analysis.scans[scan].constraints.exclusions),
                    Some(where_clause) => match joint.iter_mut().find(|(known, _)| *known == where_clause) {
                        Some((_, exclusions)) => exclusion.add_to(exclusions),
                        None => joint.push((where_clause, vec![exclusion])),
                    },
                }
            }
        }
        Ok(())
    }

    /// Behind the wall, the store's role names the rows to remove by their `ctid`. On another server that role can have a
    /// snapshot of its own, in which an updated row has another `ctid`.
    fn check_ctids_agree(&self, constraint: &Constraint, unifier: &Unifier) -> Resolved<()> {
        if self.context.wall().is_present() && unifier.pairs.iter().any(|pair| self.is_remote(pair.scan)) {
            let construct = format!("the constraint \"{}\" on a foreign table behind the wall", constraint.name);
            return Err(Refusal::unsupported(construct, "Leave out one of the columns that it keeps apart."));
        }
        Ok(())
    }

    /// Each is over one scan, or has a [`Self::where_clause`]. `None` if there are none.
    fn unifiers(&self, constraint: &Constraint) -> Resolved<Option<(Rc<ConjunctiveQuery<'a>>, Vec<Unifier>)>> {
        let catalog = self.context.catalog;
        let scans = &self.analysis.scans;
        let unfit = |problem: &QueryError| {
            let construct = format!("reading this under the constraint \"{}\" as it is now", constraint.name);
            Refusal::unsupported(construct, format!("Tell the operator: {problem}."))
        };
        let mut pairs = Vec::new();
        for (index, scan) in scans.with_ids().filter(|(_, scan)| self.is_constrained(scan)) {
            for (atom, name) in constraint.parsed.as_ref().map_err(unfit)?.tables().enumerate() {
                pairs.extend(self.reads_rows_of(scan, name)?.then_some(Pair { scan: index, atom }));
            }
        }
        if pairs.is_empty() {
            return Ok(None);
        }
        let parsed = constraint.parsed.as_ref().map_err(unfit)?;
        let query = parsed.bind(catalog).map_err(|problem| unfit(&problem))?;
        let exact = unify::unifiers(&query, &pairs, scans, catalog);
        let exact = exact.ok_or_else(|| too_large(&format!("the constraint \"{}\"", constraint.name), MAX_UNIFIERS))?;
        let mut placed =
            unify::most_general(exact.into_iter().flat_map(|unifier| self.place_or_widen(&query, unifier)).collect());
        self.drop_redundant_unifiers(&query, &mut placed);
        Ok((!placed.is_empty()).then(|| (Rc::new(query), placed)))
    }

    /// A person is shown their own data whatever they chose.
    fn is_constrained(&self, scan: &Scan) -> bool {
        match scan.access {
            Access::Public => true,
            Access::Protected(_) => self.context.owner.is_empty(),
            Access::Catalog | Access::Expanded(_) => false,
        }
    }

    fn reads_rows_of(&self, scan: &Scan<'a>, name: &QualifiedName) -> Resolved<bool> {
        let protection = self.context.protection();
        let descends = |table| protection.self_and_ancestors(table).any(|listed| listed.is(name));
        if descends(scan.relation) {
            return Ok(true);
        }
        protection.check_children(scan.relation, Inheritance::WithChildren, descends).map(|()| false)
    }

    /// The unifier itself, or wider ones over single scans.
    fn place_or_widen(&self, query: &ConjunctiveQuery, unifier: Unifier) -> Vec<Unifier> {
        let scans = &self.analysis.scans;
        let first = unifier.pairs[0].scan;
        let is_one_row = unifier.pairs.iter().all(|pair| pair.scan == first) && scans[first].constraints.cte_reads <= 1;
        if unifier.pairs.len() == 1 || is_one_row || self.where_clause(query, &unifier).is_some() {
            return vec![unifier];
        }
        // Equal values are rare, so their scan loses the fewest rows.
        if let Some(value_match) = unifier.value_matches.first() {
            let pairs = unifier.pairs.iter().filter(|pair| pair.scan == value_match.scan).take(1).copied().collect();
            return vec![Unifier { pairs, value_matches: vec![value_match.clone()] }];
        }
        // Next come a person's rows, and those that a constant picks. A public table's rows serve everyone.
        let narrowness = |pair: &&Pair| {
            let has_constant = query.comparisons.iter().any(|comparison| comparison.place.atom == pair.atom);
            (!scans[pair.scan].requirements().is_empty(), has_constant, std::cmp::Reverse(pair.atom))
        };
        let atom = unifier.pairs.iter().max_by_key(narrowness).map(|pair| pair.atom);
        let chosen = unifier.pairs.iter().filter(|pair| Some(pair.atom) == atom);
        chosen.map(|&pair| Unifier { pairs: vec![pair], value_matches: Vec::new() }).collect()
    }

    /// Where the unifier's rows meet with their true values, before anything can fail on them.
    fn where_clause(&self, query: &ConjunctiveQuery, unifier: &Unifier) -> Option<WhereClause> {
        let scans = &self.analysis.scans;
        let where_clause = scans[unifier.pairs.first()?.scan].constraints.where_clause.as_ref()?;
        let meets_there = |pair: &Pair| {
            let scan = &scans[pair.scan];
            let is_there = scan.constraints.where_clause.as_ref() == Some(where_clause)
                && !scan.planning.is_nullable
                && scan.constraints.cte_reads <= 1;
            // Behind the wall the test needs the row's `ctid`, which a subquery lacks.
            let needs_table =
                self.context.wall().is_present() || needs_unmasked(self.context.catalog, query, unifier, *pair, scan);
            is_there && !(scan.is_masked() && needs_table)
        };
        (!self.analysis.can_fail_early() && unifier.pairs.iter().all(meets_there)).then(|| where_clause.clone())
    }
}

/// Whether the test needs more of the row than a subquery with masks gives.
fn needs_unmasked(catalog: &Catalog, query: &ConjunctiveQuery, unifier: &Unifier, pair: Pair, scan: &Scan) -> bool {
    let table = query.atoms[pair.atom];
    let is_compared = |name: &String| {
        query.classes.iter().flatten().any(|&(place, _)| place.atom == pair.atom && query.column(place).name == *name)
    };
    let is_tested = |column: usize| {
        let name = &scan.relation.columns[column].name;
        let mut own = unifier.value_matches.iter().filter(|value_match| value_match.scan == pair.scan);
        is_compared(name)
            || table.primary_key().any(|key| key.name == *name)
            || own.any(|value_match| value_match.column == column || value_match.requested.contains(&column))
    };
    let is_shared = unifier.pairs.iter().any(|other| other.atom == pair.atom && *other != pair);
    scan.masking.masks.iter().any(|mask| is_tested(mask.column)) || (is_shared && row_key(catalog, table).is_none())
}

fn too_large(what: &str, limit: usize) -> Refusal {
    let message = format!("the rewriting for {what} is past the limit of {limit} unifiers");
    Refusal::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message).hint("Read fewer tables or columns at once.")
}
