//! The SQL that admits a row on its subject's sharing terms: for a time, for some processors, or for some of their
//! rows.

use super::row::{Aliases, Row, stored_key, stored_name};
use super::sorted_copy::{StoreAccess, is_due, is_in_spans};
use crate::policy::{QualifiedName, TableRule};
use crate::sql::catalog::{Object, Relation};
use crate::sql::fragment::{Fragment, Identifier, Literal, Sql, all, any, binary, sql};
use crate::sql::{Protection, Refusal};

/// A row on the way from a statement's table to its subject, and the rule that leads on from it.
#[derive(Clone)]
pub struct Step<'a> {
    pub row: Row<'a>,
    pub rule: &'a TableRule,
}

/// Whether a row has to be among those that were picked for the terms' `max_rows`.
#[derive(Clone, Copy, PartialEq)]
pub enum RowLimit {
    Enforced,
    /// For finding the rows that could be picked.
    Ignored,
}

/// Writes conditions on the row of `pgconsent.terms` that has the alias `terms`.
pub struct TermsSql<'a, 'n> {
    protection: Protection<'a>,
    access: StoreAccess,
    pub terms: Identifier,
    pub aliases: &'n mut Aliases,
}

impl<'a, 'n> TermsSql<'a, 'n> {
    pub fn new(protection: Protection<'a>, aliases: &'n mut Aliases) -> Self {
        Self { protection, access: StoreAccess::ByRow, terms: aliases.next(), aliases }
    }

    pub fn with(self, access: StoreAccess) -> Self {
        Self { access, ..self }
    }

    /// Whether the subject with this key has terms for the topic that let the processors see these rows now.
    /// `topic` gives a text, and `processors` an array.
    pub fn admit(
        mut self,
        subject: &str,
        topic: impl Fragment,
        processors: impl Fragment,
        key: &Sql,
        path: &[Step],
    ) -> Result<Sql, Refusal> {
        const NOW: &str = "pg_catalog.statement_timestamp()";
        let subject = Literal::new(subject);
        let terms = self.terms.clone();
        let known = Sql::join(self.protection.policy.samples.iter().map(|sample| Literal::new(&sample.name)), ", ");
        let known = sql!("ARRAY[{known}]::pg_catalog.text[]", known);
        // `pgconsent.keys_on_terms` repeats these.
        let mut tests = vec![
            sql!("{terms}.subject {EQUALS} {subject} AND {terms}.purpose {EQUALS} {topic}", terms, subject, topic),
            sql!("{terms}.key {EQUALS} {key}", terms, key = stored_key(key)),
            binary(sql!("{terms}.since", terms), "<=", NOW),
            binary(sql!("{terms}.until", terms), ">", NOW),
            sql!(
                "({terms}.processors IS NULL OR {terms}.processors OPERATOR(pg_catalog.@>) {processors})",
                terms,
                processors
            ),
            // A sample that the configuration no longer has admits nothing.
            binary(sql!("{terms}.samples", terms), "<@", &known),
        ];
        let tests_of_person = tests.len();
        for Step { row, rule } in path {
            tests.extend(self.row_conditions(row, rule, RowLimit::Enforced)?);
        }
        let lookup = sql!("EXISTS (SELECT FROM pgconsent.terms AS {terms} WHERE {tests})", terms, tests = all(&tests));
        // Without conditions on rows, the planner can hash the lookup itself.
        let uses_copies = self.access == StoreAccess::InBulk && tests.len() > tests_of_person;
        let Some(Step { row, rule }) = path.first().filter(|_| uses_copies) else { return Ok(lookup) };
        let [has_terms, shows_all, has_limit] = ["any", "whole", "limited"].map(|kind| {
            let keys = sql!(
                "pgconsent.keys_on_terms({subject}, {topic}, {processors}, {known}, '{kind}')",
                subject,
                topic,
                processors,
                known,
                kind
            );
            sql!("pg_catalog.jsonb_exists((SELECT {keys}), {key})", keys, key = stored_key(key))
        });
        // The copies settle most rows, and give NULL for the rest.
        Ok(sql!(
            "coalesce(CASE WHEN {is_due} THEN CASE WHEN NOT {has_terms} THEN false WHEN {shows_all} THEN true \
             WHEN {has_limit} AND {is_unpicked} THEN false END END, {lookup})",
            has_terms,
            shows_all,
            has_limit,
            lookup,
            is_due = is_due("terms", 3, row),
            is_unpicked = self.is_unpicked(&subject, &topic, row, rule)?,
        ))
    }

    /// True only if the row counts towards a limit, and no picked row has the rank that the usual seed gives it.
    fn is_unpicked(
        &self,
        subject: &Literal,
        topic: impl Fragment,
        row: &Row,
        rule: &TableRule,
    ) -> Result<Sql, Refusal> {
        let table = listed_table(self.protection, &rule.table)?;
        let seed = sql!("(SELECT pgconsent.usual_seed({subject}, {topic}))", subject, topic);
        let rank = row.fingerprint(self.protection.catalog, table, seed, self.access);
        let Some(rank) = rank.filter(|_| !self.protection.is_subjects_own_rule(rule)) else {
            return Ok("false".into());
        };
        let picked = sql!("pgconsent.picked_spans({subject}, {relation})", subject, relation = stored_name(table));
        Ok(sql!(
            "{is_due} AND NOT {is_picked}",
            is_due = is_due("picked_rows", 1, row),
            is_picked = is_in_spans(&rank, &picked)
        ))
    }

    /// What the terms require of one table's row.
    pub fn row_conditions(&mut self, row: &Row, rule: &TableRule, limit: RowLimit) -> Result<Vec<Sql>, Refusal> {
        let terms = self.terms.clone();
        let table = listed_table(self.protection, &rule.table)?;
        let mut tests = self.samples(row, table)?;
        if self.protection.is_subjects_own_rule(rule) {
            return Ok(tests);
        }
        // Without a primary key, no row can be told to be among the chosen ones.
        let rank = self.rank(row, table).unwrap_or("NULL::pg_catalog.int8".into());
        let is_within = binary(&rank, "<=", sql!("{terms}.last_rank", terms));
        tests.push(sql!("({terms}.last_rank IS NULL OR {is_within})", terms, is_within));
        if limit == RowLimit::Enforced {
            let picked = self.picked(table, Some(&rank));
            tests.push(sql!("({terms}.max_rows IS NULL OR EXISTS (SELECT {picked}))", terms, picked));
        }
        Ok(tests)
    }

    /// The row's place in the random order of these terms. `None` if its table has no primary key.
    pub fn rank(&self, row: &Row, table: &Object<Relation>) -> Option<Sql> {
        row.fingerprint(self.protection.catalog, table, sql!("{terms}.seed", terms = self.terms), self.access)
    }

    /// `FROM` and `WHERE` for the picked rows of a table that lie within the limit, or for one of them.
    pub fn picked(&mut self, table: &Object<Relation>, rank: Option<&Sql>) -> Sql {
        let picked = self.aliases.next();
        let terms = &self.terms;
        let mut tests = vec![
            sql!("{picked}.subject {EQUALS} {terms}.subject", picked, terms),
            sql!("{picked}.key {EQUALS} {terms}.key", picked, terms),
            sql!("{picked}.relation {EQUALS} {relation}", picked, relation = stored_name(table)),
            binary(sql!("{picked}.place", picked), "<=", sql!("{terms}.max_rows", terms)),
        ];
        tests.extend(rank.map(|rank| sql!("{picked}.rank {EQUALS} {rank}", picked, rank)));
        sql!("FROM pgconsent.picked_rows AS {picked} WHERE {tests}", picked, tests = all(&tests))
    }

    /// For each sample of the table: the terms do not name it, or the row is in it.
    fn samples(&self, row: &Row, table: &'a Object<Relation>) -> Result<Vec<Sql>, Refusal> {
        let protection = self.protection;
        let applies = |name| protection.self_and_ancestors(table).any(|listed| listed.is(name));
        let mut samples: Vec<_> = protection.policy.samples.iter().filter(|sample| applies(&sample.table)).collect();
        samples.sort_by_key(|sample| &sample.name);
        let mut tests = Vec::new();
        for named in samples.chunk_by(|one, other| one.name == other.name) {
            let name = Literal::new(&named[0].name);
            let mut alternatives = vec![sql!("NOT {name} {EQUALS} ANY ({terms}.samples)", name, terms = self.terms)];
            for sample in named {
                let query = protection.sample(sample).map_err(|error| error.refusal(table))?;
                alternatives.push(row.compared(&query));
            }
            tests.push(any(alternatives));
        }
        Ok(tests)
    }
}

pub fn listed_table<'a>(protection: Protection<'a>, name: &QualifiedName) -> Result<&'a Object<Relation>, Refusal> {
    protection.table(name).map_err(|error| Refusal::denied(error.to_string()))
}
