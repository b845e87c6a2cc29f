//! The SQL that asks the store whether a row is admitted.
//!
//! Every name is qualified, because the client chooses the search path. No probe can fail on a row.

use postgres_protocol::escape::escape_literal;

use super::RESERVED_PREFIX;
use super::membership::{self, EQUALS, Manner};
use crate::filter::KeyKind;
use crate::policy::{PurposeId, SubjectId, quote};
use crate::sql::masks::DataOwner;
use crate::sql::protection::{Link, Mask, Target};
use crate::sql::resolve::Scan;
use crate::sql::{Context, Published, Refusal};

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

    pub fn admits(&mut self, scan: &Scan, is_pinned: bool) -> Result<String, Refusal> {
        self.all(&Row::of(scan), scan.links(), Manner { few_rows: scan.is_pinpointed, is_pinned })
    }

    pub fn shows(&mut self, scan: &Scan, mask: &Mask) -> Result<String, Refusal> {
        self.all(&Row::of(scan), &mask.links, Manner { few_rows: scan.is_pinpointed, is_pinned: true })
    }

    /// Also true for the NULLs that an outer join puts in a row's place, but not for a row whose key is NULL.
    pub fn admits_or_absent(&mut self, scan: &Scan) -> Result<String, Refusal> {
        let probe = self.admits(scan, true)?;
        Ok(if scan.is_nullable { format!("({}.tableoid IS NULL OR {probe})", Row::of(scan).name) } else { probe })
    }

    fn all(&mut self, row: &Row, links: &[Link], manner: Manner) -> Result<String, Refusal> {
        let pin = manner.pin();
        let mut tests = Vec::new();
        for link in links {
            let value = row.column(link.column);
            match &link.target {
                Target::Subject(subject, kind) if !self.context.owner.is_empty() => {
                    tests.push(self.is_owner(&value, *subject, *kind)?)
                }
                Target::Cell(subject, kind, attribute) => {
                    for &purpose in self.purposes {
                        let topic = self
                            .context
                            .policy
                            .cell_topic(*subject, attribute, purpose)
                            .ok_or_else(Refusal::unbuilt_filter)?;
                        tests.push(membership::contains(
                            self.published(*subject, topic, *kind)?,
                            &value,
                            &self.alias(),
                            manner,
                        ));
                    }
                }
                Target::Level { subject, attribute, default, clearance } => {
                    // The store lists only those who set a level, so the test is for the exception to the default.
                    let (negation, comparison) = if default <= clearance { ("NOT ", ">") } else { ("", "<=") };
                    let (alias, path) = (self.alias(), escape_literal(&attribute.path()));
                    let subject = escape_literal(&self.context.policy.subjects[subject.0].name);
                    tests.push(format!(
                        "{negation}EXISTS (SELECT FROM pgconsent.levels AS {alias} WHERE {alias}.subject {EQUALS} {subject} \
                         AND {alias}.attribute {EQUALS} {path} AND {alias}.level OPERATOR(pg_catalog.{comparison}) {} \
                         AND {alias}.key {EQUALS} {value}::pg_catalog.text COLLATE pg_catalog.\"C\")",
                        clearance.0
                    ));
                }
                Target::Nobody => tests.push("false".into()),
                Target::Subject(subject, kind) => {
                    for &purpose in self.purposes {
                        let filter = self.published(*subject, purpose, *kind)?;
                        tests.push(membership::contains(filter, &value, &self.alias(), manner));
                    }
                }
                Target::Parent { table, references, links } => {
                    let parent =
                        Row { name: self.alias(), columns: table.columns.iter().map(|column| &*column.name).collect() };
                    let admitted = self.all(&parent, links, Manner { is_pinned: false, ..manner })?;
                    let (table, alias) = (table.qualified(), parent.name);
                    tests.push(format!(
                        "EXISTS (SELECT FROM {table} AS {alias} WHERE {alias}.{references} {EQUALS} {value} AND {admitted}){pin}"
                    ));
                }
            }
        }
        Ok(if tests.is_empty() { "false".into() } else { tests.join(" AND ") })
    }

    fn is_owner(&self, value: &str, subject: SubjectId, kind: KeyKind) -> Result<String, Refusal> {
        let Context { owner, policy, processor, .. } = self.context;
        let Some(owner) = DataOwner::declared(owner, policy, processor)?.filter(|owner| owner.subject == subject)
        else {
            return Ok("false".into());
        };
        let key = escape_literal(owner.key);
        // For text, the first equality uses the column's index, and the second tells apart what its collation may not.
        Ok(match kind {
            KeyKind::Int => format!("{value} {EQUALS} {key}::pg_catalog.int8"),
            KeyKind::Uuid => format!("{value} {EQUALS} {key}::pg_catalog.uuid"),
            KeyKind::Text => format!("{value} {EQUALS} {key} AND {value} {EQUALS} {key} COLLATE pg_catalog.\"C\""),
        })
    }

    fn published(&self, subject: SubjectId, purpose: PurposeId, kind: KeyKind) -> Result<Published, Refusal> {
        (self.context.published)(subject, purpose)
            .filter(|filter| filter.form.key_kind() == kind)
            .ok_or_else(Refusal::unbuilt_filter)
    }
}
