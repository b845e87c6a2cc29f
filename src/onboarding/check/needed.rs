//! The tables that the proxy's roles have to read.

use super::inspection::Inspection;
use crate::onboarding::survey::{Survey, Table, TableKind};
use crate::policy::Subject;

/// The tables that statements read. A view is read from its definition, with the reader's privileges.
pub fn listed<'a>(inspection: &Inspection<'a>) -> Vec<&'a Table> {
    let survey = inspection.survey;
    let public = inspection.public().flat_map(|(_, table)| match table.kind {
        TableKind::View => survey.sources(table),
        TableKind::Plain | TableKind::Partitioned | TableKind::Foreign | TableKind::Materialized => vec![table],
    });
    let protected = inspection.policy.rules.iter().filter_map(|rule| survey.table(&rule.table));
    in_order(protected.chain(public))
}

/// The tables that the configuration's constraints read.
pub fn constrained<'a>(inspection: &Inspection<'a>) -> Vec<&'a Table> {
    in_order(inspection.policy.constraints.iter().flat_map(|entry| tables_read(inspection.survey, &entry.never)))
}

/// The tables that the subject's `consent_query` reads.
pub fn consent_tables<'a>(survey: &'a Survey, subject: &Subject) -> Vec<&'a Table> {
    subject.consent_query.iter().flat_map(|query| tables_read(survey, query)).collect()
}

/// The tables whose names follow `FROM`, `JOIN` or a comma in a query. Good enough to propose grants.
fn tables_read<'a>(survey: &'a Survey, sql: &str) -> Vec<&'a Table> {
    let sql = sql.to_lowercase();
    let is_in_name = |c: char| c.is_alphanumeric() || "_.$\"".contains(c);
    let is_read = |name: &str| {
        sql.match_indices(&name.to_lowercase()).any(|(start, found)| {
            let before = sql[..start].trim_end();
            ["from", "join", ","].iter().any(|word| before.ends_with(word))
                && !sql[start + found.len()..].starts_with(is_in_name)
        })
    };
    let is_named = |table: &&Table| {
        is_read(&table.to_string()) || (table.schema.text() == "public" && is_read(table.name.spelled()))
    };
    survey.tables.iter().filter(is_named).collect()
}

fn in_order<'a>(tables: impl Iterator<Item = &'a Table>) -> Vec<&'a Table> {
    let mut tables: Vec<_> = tables.filter(|table| table.kind != TableKind::View).collect();
    tables.sort_by_key(|table| (&table.schema, &table.name));
    tables.dedup();
    tables
}
