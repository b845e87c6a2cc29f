//! The policy and the views with which the server itself hides one table's rows and cells.

use super::membership::ProbeOptions;
use super::probe::{Probes, Reader};
use super::row::Row;
use super::wall_probe::ACTS_FOR_OWNER;
use crate::policy::{Owner, QualifiedName};
use crate::sql::catalog::{Column, Inheritance, Object, Relation};
use crate::sql::fragment::{Identifier, Literal, Sql, all, binary, sql};
use crate::sql::protection::{Join, Mask, Requirement, RequirementKind, collect_subjects};
use crate::sql::sql_type::SqlType;
use crate::sql::wall::{self, ROW_COLUMN, TABLE_COLUMN};
use crate::sql::{Protection, Refusal};

/// What the wall has for one table.
pub struct TableWall<'a> {
    pub table: &'a Object<Relation>,
    /// The condition of its policy.
    pub policy: Option<Sql>,
    /// The query of the view that names its admitted rows, for its own policy or its children's.
    pub rows: Option<Sql>,
    /// The query of the view that has its masked columns.
    pub cells: Option<Sql>,
    pub masks: Vec<Mask<'a>>,
    /// The tables whose views of rows its policy reads.
    pub sources: Vec<&'a Object<Relation>>,
}

impl<'a> TableWall<'a> {
    pub fn new(protection: Protection<'a>, table: &'a Object<Relation>) -> Result<Self, Refusal> {
        let requirements = protection.requirements(table, Inheritance::Only)?.unwrap_or_default();
        let masks = protection.all_masks(table)?;
        let builder = Builder { protection, table, row: Row::new(table, Identifier::new(&table.name)), requirements };
        let (policy, sources) = builder.policy()?;
        let has_rows = sources.iter().any(|source| source.oid == table.oid) || !builder.referenced().is_empty();
        Ok(Self {
            table,
            policy,
            rows: has_rows.then(|| builder.rows()).transpose()?,
            cells: (!masks.is_empty()).then(|| builder.cells(&masks)).transpose()?,
            masks,
            sources,
        })
    }
}

struct Builder<'a> {
    protection: Protection<'a>,
    table: &'a Object<Relation>,
    row: Row<'a>,
    requirements: Vec<Requirement<'a>>,
}

impl<'a> Builder<'a> {
    /// Also returns the tables whose views of rows it reads.
    fn policy(&self) -> Result<(Option<Sql>, Vec<&'a Object<Relation>>), Refusal> {
        let mut tests = self.without_stricter_children();
        let mut sources = Vec::new();
        if !self.requirements.is_empty() {
            tests.push(self.consent(&mut sources)?);
        }
        Ok(((!tests.is_empty()).then(|| keeping_most_rows(&all(&tests))), sources))
    }

    /// The reading role cannot see terms, so a row that they may admit is looked up in the table's own view.
    fn consent(&self, sources: &mut Vec<&'a Object<Relation>>) -> Result<Sql, Refusal> {
        let mut probes = Probes::new(self.protection, Reader::Policy);
        let view = wall::rows_view(self.table);
        let alias = probes.aliases.next();
        let row = &self.row.name;
        let is_row = wall::is_row(&alias, row);
        let in_view = sql!("EXISTS (SELECT FROM {view} AS {alias} WHERE {is_row})", view, alias, is_row);
        if !self.requirements.iter().all(|requirement| self.find_sources(requirement, sources)) {
            // The policy would have to read a table with the role's rights, so the table's own view decides.
            *sources = vec![self.table];
            return Ok(in_view);
        }
        let has_parents = !sources.is_empty();
        let in_filters = probes.probe(&self.row, &self.requirements, ProbeOptions::MANY_ROWS)?;
        let mut subjects = Vec::new();
        collect_subjects(&self.requirements, &mut subjects);
        if subjects.iter().all(|id| self.protection.policy.subjects[id.0].consent_query.is_some()) {
            return Ok(in_filters);
        }
        sources.push(self.table);
        // A plan from before anyone had terms gets a new plan for each row.
        let replanned = finds(&view, [TABLE_COLUMN, ROW_COLUMN], row);
        let with_terms = |otherwise: Sql| {
            sql!(
                "CASE WHEN pgconsent.expects_terms() THEN {in_view} \
                 WHEN (SELECT pgconsent.has_terms()) THEN {replanned} ELSE {otherwise} END",
                in_view,
                replanned,
                otherwise
            )
        };
        // Terms that admit a parent need not admit its children.
        if has_parents {
            return Ok(with_terms(in_filters));
        }
        Ok(sql!("({in_filters} OR {on_terms})", in_filters, on_terms = with_terms("false".into())))
    }

    /// Adds the parents whose views of rows a policy needs for this requirement. False if views will not do.
    fn find_sources(&self, requirement: &Requirement<'a>, sources: &mut Vec<&'a Object<Relation>>) -> bool {
        use RequirementKind::*;
        match &requirement.kind {
            Via(join, _) => {
                sources.push(join.table);
                self.can_join_view(requirement, join)
            }
            Referrers(..) => false,
            When(condition, inner) => !condition.reads_another_table() && self.find_sources(inner, sources),
            Meets(condition) => !condition.reads_another_table(),
            Owned { has_owner, needs_none, .. } => {
                !has_owner.reads_another_table() && !needs_none.reads_another_table()
            }
            Consent(_) | ReadForPurpose | CellConsent(..) | Level { .. } | LockedLevel(_) | Lifted(_) | RowMask(..) => {
                true
            }
        }
    }

    fn rows(&self) -> Result<Sql, Refusal> {
        let columns = self.referenced().into_iter().map(|column| self.row.named(&column.name));
        self.view(columns.collect(), &mut Probes::new(self.protection, Reader::View { folds_terms: true }), Vec::new())
    }

    fn cells(&self, masks: &[Mask]) -> Result<Sql, Refusal> {
        let mut probes = Probes::new(self.protection, Reader::View { folds_terms: false });
        let is_masked = |index: usize| masks.iter().any(|mask| mask.column == index);
        let key =
            self.table.columns.iter().enumerate().filter(|(index, column)| column.in_primary_key && !is_masked(*index));
        let mut columns: Vec<_> = key.map(|(index, _)| self.row.column(index)).collect();
        let for_owner = self.protection.masks(self.table, Inheritance::Only, None)?;
        for mask in masks {
            let to_owner = match for_owner.iter().find(|own| own.column == mask.column) {
                Some(own) => probes.probe(&self.row, &own.requirements, ProbeOptions::MANY_ROWS)?,
                None => "true".into(),
            };
            let to_others = probes.probe(&self.row, &mask.requirements, ProbeOptions::MANY_ROWS)?;
            let shows = sql!(
                "CASE WHEN {ACTS_FOR_OWNER} THEN {to_owner} ELSE {to_others} END",
                ACTS_FOR_OWNER,
                to_owner,
                to_others
            );
            let name = Identifier::new(&self.table.columns[mask.column].name);
            columns.push(sql!(
                "{cell} AS {name}",
                cell = probes.masked(&self.row, self.table, mask.column, &shows),
                name
            ));
        }
        // The view has its owner's rights, and the operator's own policies have to hold all the same.
        let own_policies = self
            .table
            .has_own_row_security
            .then(|| finds(&self.table.qualified(), ["tableoid", "ctid"], &self.row.name));
        let mut replacements = masks.iter().filter_map(|mask| self.protection.replacements(self.table, mask.column));
        let depends_on_purpose = replacements.any(|masks| masks.has_pseudonym() || !masks.by_purpose.is_empty());
        let further = own_policies.into_iter().chain(depends_on_purpose.then(has_first_purpose));
        self.view(columns, &mut probes, further.collect())
    }

    fn view(&self, columns: Vec<Sql>, probes: &mut Probes, further: Vec<Sql>) -> Result<Sql, Refusal> {
        let mut tests = self.without_stricter_children();
        let row = &self.row.name;
        if !self.requirements.is_empty() {
            tests.push(keeping_most_rows(&probes.probe(&self.row, &self.requirements, ProbeOptions::MANY_ROWS)?));
        }
        tests.extend(further);
        let [table_column, row_column] = [TABLE_COLUMN, ROW_COLUMN].map(Identifier::new);
        let row_id =
            sql!("{row}.tableoid AS {table_column}, {row}.ctid AS {row_column}", row, table_column, row_column);
        let columns = Sql::join([row_id].into_iter().chain(columns), ", ");
        Ok(sql!(
            "SELECT {columns} FROM {table} WHERE {tests}",
            columns,
            table = self.table.qualified(),
            tests = all(&tests)
        ))
    }

    /// Only the policies of the table that a statement names apply, also to the rows of its children.
    fn without_stricter_children(&self) -> Vec<Sql> {
        let protection = self.protection;
        let own = self.protection.rule_count(self.table);
        let mut children = protection.catalog.descendants(self.table);
        children.retain(|child| protection.rule_count(child) > own);
        let mut names: Vec<_> = children.iter().map(|child| Literal::of_name(&child.qualified())).collect();
        names.sort_unstable();
        let holder = sql!("{row}.tableoid", row = self.row.name);
        names.iter().map(|name| binary(&holder, "<>", sql!("{name}::pg_catalog.regclass", name))).collect()
    }

    /// The columns to which other tables' `via` rules refer, and that the view of rows can offer them.
    fn referenced(&self) -> Vec<&'a Column> {
        let is_referenced = |column: &&Column| {
            self.protection.policy.rules.iter().any(|rule| match &rule.owner {
                Owner::Via { table, references } => {
                    self.table.is(table) && references.iter().any(|name| name.0 == column.name)
                }
                Owner::Subject(_) | Owner::ReferencedBy { .. } => false,
            })
        };
        self.table.columns.iter().filter(is_referenced).filter(|column| self.is_offered(self.table, column)).collect()
    }

    /// The reading role can read a view of rows, so that has no masked column. And the column's equality has to pass
    /// the view's barrier to reach an index.
    fn is_offered(&self, table: &'a Object<Relation>, column: &Column) -> bool {
        !self.protection.has_column_rule(table, &column.name)
            && matches!(
                SqlType::of(self.protection.catalog, column),
                Some(SqlType::Int | SqlType::Uuid | SqlType::Text | SqlType::Bpchar)
            )
    }

    /// Whether the policy can test a `Via` by joining the parent's view of rows.
    fn can_join_view(&self, requirement: &Requirement, join: &Join<'a>) -> bool {
        // A view of rows offers only the columns that rules refer to.
        let is_offered = requirement.rule.is_some_and(|rule| matches!(rule.owner, Owner::Via { .. }));
        let mut pairs = requirement.key.columns.iter().zip(&join.columns);
        is_offered
            && pairs.all(|(&own, (references, _))| {
                let own = &self.table.columns[own];
                let key = join.table.position(&references.0).map(|column| &join.table.columns[column]);
                key.is_some_and(|key| {
                    self.is_offered(join.table, key) && SqlType::are_comparable(self.protection.catalog, key, own)
                })
            })
    }
}

/// Whether the purpose and the owner are those with which the view was first read. A cursor `WITH HOLD` takes its last
/// rows at the commit, and could otherwise give one purpose's people the masks of another.
fn has_first_purpose() -> Sql {
    let declared = "ARRAY[pg_catalog.current_setting('pgconsent.purpose', true), \
                    pg_catalog.current_setting('pgconsent.owner', true)]";
    sql!("{declared} {EQUALS} (SELECT {declared})", declared)
}

/// The same test, in a form that the planner takes to keep most rows.
fn keeping_most_rows(test: &Sql) -> Sql {
    binary(sql!("CASE WHEN {test} THEN 1 ELSE 0 END", test), "<>", 0)
}

/// Whether the caller finds the row in `source`, by a query that is planned when it runs.
fn finds(source: &QualifiedName, columns: [&str; 2], row: &Identifier) -> Sql {
    let source = Literal::of_name(source);
    let [table_column, row_column] = columns.map(Literal::new);
    sql!(
        "pgconsent.finds({source}, {table_column}, {row_column}, {row}.tableoid, {row}.ctid)",
        source,
        table_column,
        row_column,
        row
    )
}
