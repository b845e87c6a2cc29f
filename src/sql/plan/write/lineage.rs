//! What a write adds to its table's lineage.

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

pub fn add_rows(
    lineage: &mut Lineage,
    analysis: &Analysis,
    context: &Context,
    trace: impl FnOnce() -> Vec<NewRow>,
) -> Result<(), Refusal> {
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
        lineage.is_private = true;
        lineage.processor.clone_from(&context.processor.name);
    }
    // A key says nothing of a cell's own consent, of a limit on someone's rows, or of a combination that is ruled out.
    let mut is_untraced =
        analysis.scans.iter().any(Scan::is_masked) || analysis.has_terms || !analysis.constraints.is_empty();
    if analysis.scans.iter().any(has_owners) {
        for NewRow { keys, has_uncovered_owner } in trace() {
            is_untraced |= has_uncovered_owner || keys.is_empty();
            keys.into_iter().try_for_each(|key| add_key(lineage, key))?;
        }
    }
    if is_untraced {
        lineage.note_untraced(began);
    }
    Ok(())
}

fn has_owners(scan: &Scan) -> bool {
    scan.derived.map_or(!scan.requirements().is_empty(), |readable| !readable.lineage.keys.is_empty())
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
