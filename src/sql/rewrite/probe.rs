//! The SQL that asks the store whether a row is admitted.
//!
//! Every name is qualified, because the client chooses the search path. No probe can fail on a row.

use postgres_protocol::escape::escape_literal;

use super::membership::{self, EQUALS, Manner};
use super::row::{Aliases, Row, stored_key};
use super::terms::{Step, TermsSql};
use super::{exclusion, row_masks};
use crate::filter::KeyKind;
use crate::policy::{PurposeId, SubjectId};
use crate::sql::masks::DataOwner;
use crate::sql::protection::{Link, Mask, Target};
use crate::sql::resolve::{Exclusion, Scan};
use crate::sql::{Context, Protection, Refusal};

/// Raises an error if the name no longer means the table that was planned for. The planner folds it away.
pub fn is_same_table(scan: &Scan) -> String {
    let (name, oid) = (escape_literal(&scan.relation.qualified().to_string()), scan.relation.oid);
    format!("{name}::pg_catalog.regclass::pg_catalog.oid {EQUALS} '{oid}' OR pgconsent.schema_changed()")
}

pub struct Probes<'a> {
    context: &'a Context<'a>,
    purposes: &'a [PurposeId],
    scans: &'a [Scan<'a>],
    aliases: Aliases,
}

impl<'a> Probes<'a> {
    pub fn new(context: &'a Context<'a>, purposes: &'a [PurposeId], scans: &'a [Scan<'a>]) -> Self {
        Self { context, purposes, scans, aliases: Aliases::default() }
    }

    pub fn alias(&mut self) -> String {
        self.aliases.next()
    }

    /// The whole condition on a table's rows.
    pub fn admits(&mut self, scan: &Scan, is_pinned: bool) -> Result<String, Refusal> {
        let consent = match scan.links() {
            [] => format!("({})", is_same_table(scan)),
            links => self.all(&Row::of(scan), links, &[], Manner { few_rows: scan.is_pinpointed, is_pinned })?,
        };
        Ok(if scan.exclusions.is_empty() { consent } else { format!("{consent} AND {}", self.keeps(&scan.exclusions)) })
    }

    pub fn keeps(&mut self, exclusions: &[Exclusion]) -> String {
        exclusion::keeps(exclusions, self.scans, self.context.catalog, &mut self.aliases)
    }

    pub fn shows(&mut self, scan: &Scan, mask: &Mask) -> Result<String, Refusal> {
        self.all(&Row::of(scan), &mask.links, &[], Manner { few_rows: scan.is_pinpointed, is_pinned: true })
    }

    /// Also true for the NULLs that an outer join puts in a row's place, but not for a row whose key is NULL.
    pub fn admits_or_absent(&mut self, scan: &Scan) -> Result<String, Refusal> {
        let probe = self.admits(scan, true)?;
        Ok(if scan.is_nullable { format!("({}.tableoid IS NULL OR {probe})", Row::of(scan).name) } else { probe })
    }

    /// `path` holds the rows that led to this one.
    fn all(&mut self, row: &Row, links: &[Link], path: &[Step], manner: Manner) -> Result<String, Refusal> {
        let Context { policy, catalog, .. } = self.context;
        let mut tests = Vec::new();
        for link in links {
            let value = row.column(link.column);
            let path: Vec<_> = path.iter().cloned().chain(link.rule.map(|rule| (row.clone(), rule))).collect();
            match &link.target {
                Target::Subject(subject, kind) if !self.context.owner.is_empty() => {
                    tests.push(self.is_owner(&value, *subject, *kind)?)
                }
                Target::Subject(subject, kind) => {
                    for &purpose in self.purposes {
                        tests.push(self.consents((*subject, purpose, *kind), &value, &path, manner)?);
                    }
                }
                Target::Cell(subject, kind, attribute) => {
                    for &purpose in self.purposes {
                        let topic =
                            policy.cell_topic(*subject, attribute, purpose).ok_or_else(Refusal::unbuilt_filter)?;
                        tests.push(self.consents((*subject, topic, *kind), &value, &path, manner)?);
                    }
                }
                Target::Level { subject, attribute, default, clearance } => {
                    // The store lists only those who set a level, so the test is for the exception to the default.
                    let (negation, comparison) = if default <= clearance { ("NOT ", ">") } else { ("", "<=") };
                    let (alias, path) = (self.alias(), escape_literal(&attribute.path()));
                    let subject = escape_literal(&policy.subjects[subject.0].name);
                    tests.push(format!(
                        "{negation}EXISTS (SELECT FROM pgconsent.levels AS {alias} WHERE {alias}.subject {EQUALS} {subject} \
                         AND {alias}.attribute {EQUALS} {path} AND {alias}.level OPERATOR(pg_catalog.{comparison}) {} \
                         AND {alias}.key {EQUALS} {})",
                        clearance.0,
                        stored_key(&value)
                    ));
                }
                Target::Unmasked(masks, column) => {
                    let shows =
                        row_masks::shows(Protection { policy, catalog }, masks, *column, row, &mut self.aliases);
                    tests.push(
                        shows.map_err(|problem| Refusal::unsupported("these row masks as they are now", problem))?,
                    );
                }
                Target::Nobody => tests.push("false".into()),
                Target::Parent { table, references, links } => {
                    let parent = Row::new(table, self.alias());
                    let admitted = self.all(&parent, links, &path, Manner { is_pinned: false, ..manner })?;
                    let (table, alias, pin) = (table.qualified(), parent.name, manner.pin());
                    tests.push(format!(
                        "EXISTS (SELECT FROM {table} AS {alias} WHERE {alias}.{references} {EQUALS} {value} AND {admitted}){pin}"
                    ));
                }
            }
        }
        Ok(if tests.is_empty() { "false".into() } else { tests.join(" AND ") })
    }

    /// Whether the key is in the topic's filter, or else has terms that admit the rows of `path`.
    fn consents(
        &mut self,
        (subject, topic, kind): (SubjectId, PurposeId, KeyKind),
        key: &str,
        path: &[Step],
        manner: Manner,
    ) -> Result<String, Refusal> {
        let Context { policy, catalog, published, provisions, processor, .. } = self.context;
        let filter = published(subject, topic).filter(|filter| filter.form.key_kind() == kind);
        let is_in_filter =
            membership::contains(filter.ok_or_else(Refusal::unbuilt_filter)?, key, &self.alias(), manner);
        let subject = &policy.subjects[subject.0];
        let topic = &subject.topics[topic.0].name;
        if !provisions.has_terms(&subject.name, topic) {
            return Ok(is_in_filter);
        }
        let terms = TermsSql::new(Protection { policy, catalog }, &mut self.aliases);
        Ok(format!("({is_in_filter} OR {})", terms.admit([&subject.name, topic, &processor.name], key, path)?))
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
}
