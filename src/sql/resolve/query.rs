//! Queries: CTEs, set operations, and the clauses of a `SELECT`.

use super::columns::{Columns, ResolvedQuery};
use super::conditions::Clause;
use super::expr_info::{DERIVED, ExprInfo};
use super::keys::Grouping;
use super::output_name::column_name;
use super::scope::{CteEntry, Level};
use super::{Resolved, Resolver};
use crate::sql::Refusal;
use crate::sql::parser::ensure_stack;
use crate::sql::parser::tree::{Branch, Cte, Expr, ExprKind, Query, Select, Traversal};

#[derive(Clone, Copy)]
pub enum QueryRole<'q> {
    /// Its select list is evaluated last, on rows that have passed every probe.
    Statement,
    Inner,
    /// The definition of this entry in the list of CTEs, which may refer to itself.
    Recursive(usize, &'q Cte),
}

impl QueryRole<'_> {
    pub(super) fn is_statement(self) -> bool {
        matches!(self, Self::Statement)
    }
}

impl Resolver<'_> {
    pub(super) fn query(&mut self, query: &Query, role: QueryRole) -> Resolved<ResolvedQuery> {
        let first_scan = self.references.scans.len();
        let first_item = self.references.items.len();
        let earlier_failures = self.analysis.early_failures;
        let outer_ctes = self.scope.ctes.len();
        let depth = self.scope.levels.len();
        self.size.queries += 1;
        let outside = std::mem::replace(&mut self.nesting.in_statement, role.is_statement());
        let mut resolved = ensure_stack(|| self.body(query, role, Vec::new()))?;
        self.nesting.in_statement = outside;
        self.scope.ctes.truncate(outer_ctes);
        // A condition from outside can reach its tables, its CTEs, and what it refers to laterally.
        let mut items = self.references.items.split_off(first_item);
        items.sort_unstable();
        items.dedup();
        resolved.underlying_scans = self.scope.scans_underlying(&items);
        resolved.underlying_scans.extend(&self.references.scans[first_scan..]);
        resolved.underlying_scans.sort_unstable();
        resolved.underlying_scans.dedup();
        if matches!(role, QueryRole::Recursive(..)) {
            // Its columns are not traced through the recursion, which can bring any two of its rows together.
            self.requests.add_all(&resolved.columns);
            resolved.underlying_scans.iter().for_each(|&scan| self.analysis.scans[scan].constraints.cte_reads += 2);
        }
        resolved.outer_reads = items.into_iter().filter(|&item| self.scope.items[item].level < depth).collect();
        self.references.items.extend(&resolved.outer_reads);
        resolved.can_fail = self.analysis.early_failures > earlier_failures;
        Ok(resolved)
    }

    /// `enclosing` are the queries that are just this one in brackets. Their `ORDER BY` and `LIMIT` belong to it.
    fn body<'q>(
        &mut self,
        query: &'q Query,
        role: QueryRole,
        mut enclosing: Vec<&'q Query>,
    ) -> Resolved<ResolvedQuery> {
        self.define_ctes(query)?;
        enclosing.push(query);
        if let [Branch::Query(inner)] = &query.branches[..] {
            return ensure_stack(|| self.body(inner, role, enclosing));
        }
        if let [Branch::Select(select)] = &query.branches[..] {
            let columns = self.select(select, role, &enclosing)?;
            return Ok(ResolvedQuery { columns, ..ResolvedQuery::default() });
        }
        let columns = self.branches(query, role)?;
        self.scope.levels.push(Level::default());
        self.limits(&enclosing, QueryRole::Inner)?;
        self.add_entry(Some("*VALUES*".into()), None, columns.clone());
        self.order(&enclosing, &columns)?;
        self.scope.levels.pop();
        Ok(ResolvedQuery { columns, ..ResolvedQuery::default() })
    }

    fn define_ctes(&mut self, query: &Query) -> Resolved<()> {
        let first = self.scope.ctes.len();
        if query.recursive {
            self.scope
                .ctes
                .extend(query.ctes.iter().map(|cte| CteEntry { name: cte.alias.name.clone(), resolved: None }));
        }
        for (index, cte) in (first..).zip(&query.ctes) {
            let role = if query.recursive { QueryRole::Recursive(index, cte) } else { QueryRole::Inner };
            let mut resolved = self.query(&cte.query, role)?;
            resolved.columns = resolved.columns.renamed(Some(&cte.alias));
            if let Some(traversal) = &cte.traversal {
                self.traversal(traversal, &mut resolved)?;
            }
            let entry = CteEntry { name: cte.alias.name.clone(), resolved: Some(resolved) };
            match self.scope.ctes.get_mut(index) {
                Some(declared) => *declared = entry,
                None => self.scope.ctes.push(entry),
            }
        }
        Ok(())
    }

    /// `SEARCH` and `CYCLE` add columns, and compare rows, which can fail.
    fn traversal(&mut self, traversal: &Traversal, resolved: &mut ResolvedQuery) -> Resolved<()> {
        for mark in &traversal.marks {
            let ExprKind::Cast(target) = &mark.kind else { continue };
            // Marks are compared by the negator of their type's equality, which no check of a type covers.
            let entry = self.type_named(target)?.and_then(|oid| self.context.catalog.types.get(oid));
            if !entry.is_some_and(|entry| entry.is_built_in()) {
                return Err(Refusal::unsupported("a CYCLE mark of this type", "Use a built-in type."));
            }
        }
        // `*` includes the added columns in some places only, so they count as columns whose names are not known.
        resolved.columns.others = Some(ExprInfo { is_aggregated: false, ..resolved.columns.any() });
        resolved.can_fail = true;
        resolved.is_traversal = true;
        self.analysis.early_failures += 1;
        Ok(())
    }

    fn branches(&mut self, query: &Query, role: QueryRole) -> Resolved<Columns> {
        let mut all = Vec::new();
        for branch in &query.branches {
            match branch {
                Branch::Select(select) => all.push(self.select(select, QueryRole::Inner, &[])?),
                Branch::Query(query) => all.push(self.query(query, QueryRole::Inner)?.columns),
                Branch::Values(rows) => {
                    self.scope.levels.push(Level::default());
                    let rows = rows.iter().map(|row| self.values_row(row)).collect::<Resolved<Vec<_>>>()?;
                    self.scope.levels.pop();
                    all.push(union_columns(&rows));
                }
            }
            if let (QueryRole::Recursive(index, cte), [first]) = (role, &all[..]) {
                // The rows so far are stored, so reading them reaches no table.
                let mut columns = first.clone().renamed(Some(&cte.alias));
                columns.known.iter_mut().for_each(|(_, info)| *info = ExprInfo::of(DERIVED, []));
                let is_traversal = cte.traversal.is_some();
                if is_traversal {
                    columns.others.get_or_insert(ExprInfo::of(DERIVED, []));
                }
                self.scope.ctes[index].resolved =
                    Some(ResolvedQuery { columns, is_traversal, ..ResolvedQuery::default() });
            }
        }
        let columns = union_columns(&all);
        let first_request = self.requests.columns.len();
        // Removing duplicates compares the columns.
        columns.infos().for_each(|info| self.note_key(info));
        if !query.compares_rows {
            self.requests.columns.truncate(first_request);
        }
        Ok(columns)
    }

    fn values_row(&mut self, row: &[Expr]) -> Resolved<Columns> {
        let mut columns = Columns::default();
        for expr in row {
            let more = self.output(expr, Some(String::new()))?;
            columns.append_outputs(&more)?;
        }
        if columns.others.is_some() {
            return Ok(Columns { known: Vec::new(), others: Some(columns.any()) });
        }
        (1..).zip(&mut columns.known).for_each(|(number, (name, _))| *name = format!("column{number}"));
        Ok(columns)
    }

    fn select(&mut self, select: &Select, role: QueryRole, enclosing: &[&Query]) -> Resolved<Columns> {
        self.analysis.table_keywords.extend(select.table_keyword.map(|token| (self.source, token)));
        self.scope.levels.push(Level::default());
        let first_item = self.scope.items.next_id();
        select.from.iter().try_for_each(|joins| self.joins(joins))?;
        // A condition from outside can reach any of them, whether or not this query uses their columns.
        let depth = self.scope.depth();
        self.references
            .items
            .extend(self.scope.items.ids_from(first_item).filter(|&item| self.scope.items[item].level == depth));
        self.note_where_clause(select);
        if let Some(condition) = &select.condition {
            self.condition(condition, &Clause::Where)?;
        }
        let first_unaggregated = self.references.unaggregated_columns.len();
        let mut columns = Columns::default();
        for output in &select.outputs {
            let first_request = self.requests.columns.len();
            let mut more = self.output(&output.expr, output.alias.clone().or_else(|| column_name(&output.expr)))?;
            if output.alias.is_none() && !matches!(output.expr.kind, ExprKind::Column(_) | ExprKind::Star(_)) {
                more.known.iter_mut().for_each(|(_, info)| info.is_name_guessed = true);
            }
            if !role.is_statement() {
                self.requests.defer(first_request, &output.expr, &mut more);
                more.infos().for_each(|info| self.note_early(info));
            }
            columns.append_outputs(&more)?;
        }
        if select.distinct {
            columns.infos().for_each(|info| self.note_key(info));
        }
        let mut grouping = Grouping::default();
        select.group_by.iter().try_for_each(|key| self.group_element(key, &columns, &mut grouping))?;
        if let Some(having) = &select.having {
            self.condition(having, &Clause::Having)?;
        }
        for key in &select.windows {
            let info = self.expression(key)?;
            self.note_key(&info);
        }
        select.distinct_on.iter().try_for_each(|key| self.sort_key(key, &columns).map(drop))?;
        self.limits(enclosing, role)?;
        let order = self.order(enclosing, &columns)?;
        if let Some(last) = select.group_by.last() {
            self.note_functional_dependencies(&grouping, first_unaggregated, last.span.end);
        }
        if role.is_statement() {
            self.analysis.streamable_select = Some(self.check_streamable(select, enclosing, &columns, &order));
        }
        self.note_extent(select, role, enclosing, &columns);
        self.scope.levels.pop();
        Ok(columns)
    }

    fn output(&mut self, expr: &Expr, name: Option<String>) -> Resolved<Columns> {
        if let ExprKind::Star(table) = &expr.kind {
            self.check_size()?;
            return Ok(self.star(table));
        }
        let info = self.expression(expr)?;
        Ok(match name.filter(|_| !matches!(expr.kind, ExprKind::Field(None))) {
            Some(name) => Columns { known: vec![(name, info)], others: None },
            None => Columns { known: Vec::new(), others: Some(info) },
        })
    }

    fn limits(&mut self, enclosing: &[&Query], role: QueryRole) -> Resolved<()> {
        for bound in enclosing.iter().flat_map(|query| query.limit.iter().chain(&query.offset)) {
            self.expression(bound)?;
            self.analysis.early_failures += usize::from(!role.is_statement() && self.integer(bound).is_none());
        }
        Ok(())
    }
}

/// The columns of rows from several sources.
fn union_columns(all: &[Columns]) -> Columns {
    let Some(first) = all.first() else { return Columns::default() };
    if all.iter().any(|columns| columns.others.is_some() || columns.known.len() != first.known.len()) {
        let any = ExprInfo { is_aggregated: false, ..ExprInfo::of(DERIVED, all.iter().flat_map(Columns::infos)) };
        return Columns { known: Vec::new(), others: Some(any) };
    }
    let known = first.known.iter().enumerate().map(|(index, (name, first))| {
        let column = all.iter().map(|columns| &columns.known[index].1);
        let is_aggregated = column.clone().all(|info| info.is_aggregated);
        (
            name.clone(),
            ExprInfo { is_aggregated, is_name_guessed: first.is_name_guessed, ..ExprInfo::of(DERIVED, column) },
        )
    });
    Columns { known: known.collect(), others: None }
}
