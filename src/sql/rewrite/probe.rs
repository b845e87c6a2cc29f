//! The SQL that asks the store whether a row is admitted.
//!
//! Every name is qualified, because the client chooses the search path. No probe can fail on a row.

use postgres_protocol::escape::escape_literal;

use super::RESERVED_PREFIX;
use crate::filter::KeyKind;
use crate::policy::{PurposeId, SubjectId, quote};
use crate::sql::protection::{Link, Target};
use crate::sql::resolve::Scan;
use crate::sql::{CHUNK_BITS, Context, Form, Published, Refusal};

const EQUALS: &str = "OPERATOR(pg_catalog.=)";
/// A bitmap of this many chunks is fetched whole about as fast as one chunk is looked up.
const SMALL_BITMAP_CHUNKS: i64 = 2;

/// How to refer to a table's row.
pub struct Row<'a> {
    pub name: String,
    columns: Vec<&'a str>,
}

impl<'a> Row<'a> {
    pub fn of(scan: &'a Scan) -> Self {
        let name = quote(scan.alias.as_ref().unwrap_or(&scan.relation.name));
        Self { name, columns: scan.columns.iter().map(String::as_str).collect() }
    }

    pub fn column(&self, index: usize) -> String {
        format!("{}.{}", self.name, quote(self.columns[index]))
    }
}

/// Raises an error if the name no longer means the table that was planned for. The planner folds it away.
pub fn is_same_table(scan: &Scan) -> String {
    let (name, oid) = (escape_literal(&scan.relation.qualified().to_string()), scan.relation.oid);
    format!("{name}::pg_catalog.regclass::pg_catalog.oid {EQUALS} '{oid}' OR pgconsent.schema_changed()")
}

pub struct Probes<'a> {
    context: &'a Context<'a>,
    purposes: &'a [PurposeId],
    aliases: usize,
}

impl<'a> Probes<'a> {
    pub fn new(context: &'a Context<'a>, purposes: &'a [PurposeId]) -> Self {
        Self { context, purposes, aliases: 0 }
    }

    pub fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("\"{RESERVED_PREFIX}{}\"", self.aliases)
    }

    /// A pinned probe is a filter on the scan. Otherwise the planner may make it a semi-join.
    pub fn admits(&mut self, scan: &Scan, is_pinned: bool) -> Result<String, Refusal> {
        self.all(&Row::of(scan), scan.links(), scan.is_pinpointed, is_pinned)
    }

    /// Also true for the NULLs that an outer join puts in a row's place, but not for a row whose key is NULL.
    pub fn admits_or_absent(&mut self, scan: &Scan) -> Result<String, Refusal> {
        let probe = self.admits(scan, true)?;
        Ok(if scan.is_nullable { format!("({}.tableoid IS NULL OR {probe})", Row::of(scan).name) } else { probe })
    }

    fn all(&mut self, row: &Row, links: &[Link], few_rows: bool, is_pinned: bool) -> Result<String, Refusal> {
        let pin = if is_pinned { " IS TRUE" } else { "" };
        let mut tests = Vec::new();
        for link in links {
            let value = row.column(link.column);
            match &link.target {
                Target::Subject(subject, kind) => {
                    for &purpose in self.purposes {
                        let filter = self.published(*subject, purpose, *kind)?;
                        tests.push(self.subject(&value, filter, few_rows, pin));
                    }
                }
                Target::Parent { table, references, links } => {
                    let parent =
                        Row { name: self.alias(), columns: table.columns.iter().map(|column| &*column.name).collect() };
                    let admitted = self.all(&parent, links, few_rows, false)?;
                    let (table, alias) = (table.qualified(), parent.name);
                    tests.push(format!(
                        "EXISTS (SELECT FROM {table} AS {alias} WHERE {alias}.{references} {EQUALS} {value} AND {admitted}){pin}"
                    ));
                }
            }
        }
        Ok(if tests.is_empty() { "false".into() } else { tests.join(" AND ") })
    }

    fn published(&self, subject: SubjectId, purpose: PurposeId, kind: KeyKind) -> Result<Published, Refusal> {
        (self.context.published)(subject, purpose)
            .filter(|filter| filter.form.key_kind() == kind)
            .ok_or_else(Refusal::unbuilt_filter)
    }

    fn subject(&mut self, key: &str, Published { id, form }: Published, few_rows: bool, pin: &str) -> String {
        let alias = self.alias();
        let lookup = format!("{alias}.filter {EQUALS} {id}");
        // Without it, a filter that has been replaced would silently admit nobody.
        let exists = format!("(SELECT pgconsent.published({id}))");
        match form {
            Form::Keys(kind) => {
                let (table, collation) = match kind {
                    KeyKind::Int => ("admitted_int", ""),
                    KeyKind::Uuid => ("admitted_uuid", ""),
                    KeyKind::Text => ("admitted_text", " COLLATE pg_catalog.\"C\""),
                };
                format!(
                    "{exists} AND EXISTS (SELECT FROM pgconsent.{table} AS {alias} WHERE {lookup} AND \
                     {alias}.key {EQUALS} {key}{collation}){pin}"
                )
            }
            Form::Bitmap { first, last } => {
                let int8 = |number: i64| format!("'{number}'::pg_catalog.int8");
                let in_range = format!(
                    "{key} OPERATOR(pg_catalog.>=) {} AND {key} OPERATOR(pg_catalog.<=) {}",
                    int8(first),
                    int8(last)
                );
                let bit =
                    if first == 0 { key.to_owned() } else { format!("({key} OPERATOR(pg_catalog.-) {})", int8(first)) };
                let value = if few_rows && last.saturating_sub(first) >= SMALL_BITMAP_CHUNKS * CHUNK_BITS {
                    format!(
                        "coalesce((SELECT pg_catalog.get_bit({alias}.bits, {bit} OPERATOR(pg_catalog.%) {CHUNK_BITS}) \
                         FROM pgconsent.chunks AS {alias} WHERE {lookup} AND {alias}.chunk {EQUALS} \
                         ({bit} OPERATOR(pg_catalog./) {CHUNK_BITS})), pgconsent.published({id})::pg_catalog.int4 OPERATOR(pg_catalog.*) 0)"
                    )
                } else {
                    format!("pg_catalog.get_bit((SELECT pgconsent.image({id})), {bit})")
                };
                // `get_bit` quotes a key that is out of range. The planner takes `<> 0` to keep most rows, and `= 1` few.
                format!("CASE WHEN {in_range} THEN {value} END OPERATOR(pg_catalog.<>) 0")
            }
        }
    }
}
