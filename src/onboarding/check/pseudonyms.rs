//! Links whose two ends do not show the same pseudonym.

use std::collections::BTreeSet;

use super::finding::Finding;
use super::finding::Severity::Warning;
use super::inspection::Inspection;
use crate::policy::{ColumnName, KeySource, Owner, QualifiedName, spell};
use crate::sql::catalog::{Object, Relation};

/// A table and the name of one of its columns.
type End<'a> = (&'a Object<Relation>, &'a str);

pub fn findings(inspection: &Inspection) -> Vec<Finding> {
    if !inspection.policy.has_pseudonyms() {
        return Vec::new();
    }
    let links = configured_links(inspection).into_iter().chain(foreign_keys(inspection));
    let problems: BTreeSet<_> = links.filter_map(|ends| mismatch(inspection, ends)).collect();
    problems.into_iter().map(|(problem, fix)| Warning.finding("pseudonym-link", problem, fix)).collect()
}

/// The problem and its fix.
fn mismatch<'a>(inspection: &Inspection<'a>, ends: [End<'a>; 2]) -> Option<(String, &'static str)> {
    let protection = inspection.protection();
    let [one, other] = ends.map(|(table, column)| spell(&[&table.schema, &table.name, column]));
    let lengths =
        ends.map(|(table, column)| Some(protection.pseudonym_length(&table.columns[table.position(column)?])));
    inspection.policy.purposes.iter().find_map(|purpose| {
        let purpose = &purpose.name;
        let half = |masked: &str, bare: &str| {
            let problem = format!("{masked} is a pseudonym for {purpose}, but {bare}, which is linked to it, is not");
            (
                problem,
                "Joins between them go wrong, and true keys show. Give both `mask = \"pseudonym\"` and no other rule.",
            )
        };
        match ends.map(|(table, column)| protection.is_pseudonymized(table, column, purpose)) {
            [true, false] => Some(half(&one, &other)),
            [false, true] => Some(half(&other, &one)),
            [true, true] if lengths[0] != lengths[1] => Some((
                format!("{one} and {other} cut their pseudonyms to different lengths, so they do not join"),
                "Give both columns one length, or at least 32 characters.",
            )),
            [true, true] | [false, false] => None,
        }
    })
}

fn configured_links<'a>(inspection: &Inspection<'a>) -> Vec<[End<'a>; 2]> {
    let policy = inspection.policy;
    let end = |table: &QualifiedName, column: &'a ColumnName| {
        Some((inspection.catalog.relations.find(&table.schema, &table.name)?, column.0.as_str()))
    };
    let mut links = Vec::new();
    for rule in &policy.rules {
        let (other, references) = match &rule.owner {
            Owner::Subject(id) => (&policy.subjects[id.0].table, &policy.subjects[id.0].key),
            Owner::Via { table, references: columns } | Owner::ReferencedBy { table, columns } => (table, columns),
        };
        let own = match &rule.key {
            KeySource::Columns(columns) => Vec::from_iter(columns.iter()),
            KeySource::Json(path) => vec![&path.column],
        };
        let pairs = own.into_iter().zip(references.iter());
        links.extend(pairs.filter_map(|(own, key)| Some([end(&rule.table, own)?, end(other, key)?])));
    }
    links.extend(policy.columns.iter().filter_map(|rule| {
        let subject = &policy.subjects[rule.references?.0];
        Some([end(&rule.attribute.table, &rule.attribute.column)?, end(&subject.table, subject.key.iter().next()?)?])
    }));
    links
}

/// Those between tables that clients can read.
fn foreign_keys<'a>(inspection: &Inspection<'a>) -> Vec<[End<'a>; 2]> {
    let served = |table| inspection.relation(table).filter(|relation| inspection.protection().is_listed(relation));
    let mut links = Vec::new();
    for table in inspection.survey.listable() {
        for link in inspection.foreign_keys.of(table) {
            let Some((own, target)) = served(table).zip(served(link.target)) else { continue };
            links.extend(link.pairs.iter().map(|(column, key)| [(own, column.name.text()), (target, key.name.text())]));
        }
    }
    links
}
