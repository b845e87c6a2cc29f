//! Says why a statement's conditions were guarded and its tables fenced.

use std::sync::Arc;

use serde::Serialize;

use super::analyse;
use crate::sql::id::SourceId;
use crate::sql::resolve::Scan;
use crate::sql::{Context, Refusal, Source, parser};

/// One thing that the rewrite does to keep a client's expression safe. The JSON of `explain` lists them as `remedies`.
#[derive(Serialize)]
pub struct Safeguard {
    /// `guard` for a condition, `fence` for a table, and `schema` for a function or an operator.
    pub kind: &'static str,
    /// The text that it applies to.
    pub on: String,
    pub reason: String,
}

pub fn safeguards(source: &Arc<Source>, context: &Context) -> Result<Vec<Safeguard>, Refusal> {
    if source.is_write() {
        return Ok(Vec::new());
    }
    let analysis = analyse(source, &parser::parse(source)?.command, context)?;
    let text = |source: SourceId, tokens: &parser::Span| {
        let source = &analysis.sources[source];
        source.text()[source.bytes(tokens.start).start..source.bytes(tokens.end - 1).end].to_owned()
    };
    let is_guarded = analysis.scans.iter().any(Scan::hides_rows);
    let guards = analysis.guards.iter().filter(|_| is_guarded).map(|guard| Safeguard {
        kind: "guard",
        on: text(guard.source, &guard.condition),
        reason: guard.reason.into(),
    });
    let fences = analysis.scans.iter().filter_map(|scan| {
        Some(Safeguard {
            kind: "fence",
            on: text(scan.source, &scan.syntax.span),
            reason: analysis.fence(scan)?.into(),
        })
    });
    let schemas = analysis.qualifiers.iter().map(|qualifier| Safeguard {
        kind: "schema",
        on: text(qualifier.source, &qualifier.token.span()),
        reason: qualifier.refusal.message.clone(),
    });
    Ok(guards.chain(fences).chain(schemas).collect())
}
