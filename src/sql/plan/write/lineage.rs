//! What a write adds to its table's lineage.

use std::collections::BTreeSet;

use crate::sql::derived::{Lineage, NewRow, SourceTable, TracedKey};
use crate::sql::resolve::{Access, Analysis, Scan};
use crate::sql::{Context, Refusal};

/// Adds the operator's tables that the statement reads, and those behind the derived tables that it reads.
pub fn add_sources(lineage: &mut Lineage, analysis: &Analysis, context: &Context) {
    for scan in analysis.scans.iter().filter(|scan| matches!(scan.access, Access::Public | Access::Protected(_))) {
        let table = scan.relation;
        let own = || SourceTable {
            schema: table.schema.clone(),
            name: table.name.clone(),
            rules: context.protection().rule_marks(table),
        };
        let sources = scan.derived.map_or_else(|| vec![own()], |readable| readable.lineage.sources.clone());
        sources.into_iter().for_each(|source| lineage.add_source(source));
    }
}

/// What has to be checked so that a write hides no row by mistake.
#[derive(Default)]
pub struct Doubts {
    /// The rows that are there already will be tested by a further key.
    pub about_old_rows: bool,
    /// A column that is tested gets values that may be no keys.
    pub about_new_rows: bool,
}

pub fn add_rows(
    lineage: &mut Lineage,
    analysis: &Analysis,
    context: &Context,
    trace: impl FnOnce() -> Result<Vec<NewRow>, Refusal>,
) -> Result<Doubts, Refusal> {
    let began = context.derived.began;
    add_sources(lineage, analysis, context);
    if !lineage.sources.is_empty() {
        lineage.note_filled(began);
    }
    let mut is_private = analysis.has_terms;
    for source in analysis.scans.iter().filter_map(|scan| scan.derived) {
        source.lineage.filled_at.into_iter().for_each(|at| lineage.note_filled(at));
        source.untraced_since.into_iter().for_each(|since| lineage.note_untraced(since));
        is_private |= source.lineage.is_private;
    }
    if is_private {
        lineage.make_private(&context.processor.name);
    }
    let reads_people = analysis.scans.iter().any(has_owners);
    let rows = if reads_people || !lineage.keys.is_empty() { trace()? } else { Vec::new() };
    // A key says nothing of a limit on someone's rows, or of a combination that is ruled out.
    let is_narrowed = analysis.has_terms || !analysis.constraints.is_empty();
    if is_narrowed || reads_people && rows.iter().any(|row| row.has_uncovered_owner || row.keys.is_empty()) {
        lineage.note_untraced(began);
    }
    let probed_before: BTreeSet<_> = lineage.keys.iter().map(TracedKey::probed).collect();
    rows.iter().flat_map(|row| &row.keys).try_for_each(|key| add_key(lineage, key.clone()))?;
    let mut doubts = Doubts::default();
    for mut key in std::mem::take(&mut lineage.keys) {
        for row in &rows {
            doubts.about_new_rows |= !narrow(&mut key, row);
        }
        doubts.about_old_rows |= !probed_before.contains(&key.probed());
        lineage.keys.insert(key);
    }
    Ok(doubts)
}

/// Drops the further copies of the key that the new row spoils. False if it may spoil the columns that are probed.
fn narrow(key: &mut TracedKey, row: &NewRow) -> bool {
    let (subject, probed) = key.probed();
    let is_same = |other: &&TracedKey| {
        other.subject == subject && other.parts.iter().zip(&probed).all(|(columns, column)| columns.contains(column))
    };
    let same = row.keys.iter().find(is_same);
    for (index, columns) in key.parts.iter_mut().enumerate() {
        let copies = same.and_then(|same| same.parts.get(index)).map_or(&[][..], Vec::as_slice);
        columns.retain(|column| {
            probed.get(index) == Some(column) || copies.contains(column) || !row.assigned.contains(column)
        });
    }
    same.is_some() || probed.iter().all(|column| !row.assigned.contains(column))
}

fn has_owners(scan: &Scan) -> bool {
    scan.derived.map_or(scan.is_personal(), |readable| !readable.lineage.keys.is_empty())
}

/// Every key is probed in every row, so one column cannot serve two kinds of people.
fn add_key(lineage: &mut Lineage, key: TracedKey) -> Result<(), Refusal> {
    let clashes = |known: &&TracedKey| known.subject != key.subject && known.parts == key.parts;
    if let Some(known) = lineage.keys.iter().find(clashes) {
        let construct = format!("keys of \"{}\" and of \"{}\" in one column", known.subject, key.subject);
        return Err(Refusal::unsupported(construct, "Give each kind of subject a column of its own."));
    }
    lineage.keys.insert(key);
    Ok(())
}
