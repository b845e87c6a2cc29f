//! What the policy says about single cells, and about a session that acts for one person.

use super::Refusal;
use super::catalog::{Object, Relation};
use super::protection::{Link, Mask, Protection, Target, column_of};
use crate::policy::{ColumnRule, Policy, Processor, Rank, SubjectId};

pub const OWNER_SETTING: &str = "pgconsent.owner";

/// The person for whom a session acts.
#[derive(Debug, Clone, Copy)]
pub struct DataOwner<'a> {
    pub subject: SubjectId,
    pub key: &'a str,
}

impl<'a> DataOwner<'a> {
    /// Reads `customer:42`. An empty text names nobody.
    pub fn declared(text: &'a str, policy: &Policy, processor: &Processor) -> Result<Option<Self>, Refusal> {
        if text.is_empty() {
            return Ok(None);
        }
        if !processor.acts_for_owners {
            return Err(Refusal::denied(format!("processor \"{}\" may not act for a data owner", processor.name))
                .hint("The operator can set acts_for_owners."));
        }
        let found = text.split_once(':').and_then(|(kind, key)| Some(Self { subject: policy.subject_id(kind)?, key }));
        found.map(Some).ok_or_else(|| {
            Refusal::denied(format!("{OWNER_SETTING} names no kind of subject"))
                .hint("Write the kind and the key, as in 'customer:42'.")
        })
    }
}

impl<'a> Protection<'a> {
    /// The masks on a table's columns for a reader with this clearance. `None` reads their own data, and needs none.
    pub fn masks(
        self,
        table: &'a Object<Relation>,
        only: bool,
        clearance: Option<Rank>,
    ) -> Result<Vec<Mask<'a>>, Refusal> {
        if self.policy.columns.is_empty() {
            return Ok(Vec::new());
        }
        let rules = self.column_rules(table);
        self.check_children(table, only, |child| self.column_rules(child).len() > rules.len())?;
        let mut masks: Vec<Mask> = Vec::new();
        for rule in rules {
            let mask = self.mask(rule, table, clearance).map_err(|problem| self.misfit(table, &problem))?;
            match masks.iter_mut().find(|known| known.column == mask.column) {
                Some(known) => known.links.extend(mask.links),
                None if mask.links.is_empty() => {}
                None => masks.push(mask),
            }
        }
        Ok(masks)
    }

    fn column_rules(self, table: &'a Object<Relation>) -> Vec<&'a ColumnRule> {
        let rules =
            |listed: &'a Object<Relation>| self.policy.columns.iter().filter(|rule| listed.is(&rule.attribute.table));
        self.lineage(table).flat_map(rules).collect()
    }

    pub(super) fn mask(
        self,
        rule: &'a ColumnRule,
        table: &'a Object<Relation>,
        clearance: Option<Rank>,
    ) -> Result<Mask<'a>, String> {
        let (column, _) = column_of(table, &rule.attribute.column)?;
        if self.rules(table).iter().any(|own| own.column == rule.attribute.column) {
            return Err(format!(
                "{} ties the row to its subject, and cannot be hidden; remove the entry",
                rule.attribute
            ));
        }
        let mut links = Vec::new();
        if let Some(subject) = rule.references {
            links.push(Link { column, target: self.subject_target(subject, &table.columns[column])? });
        }
        let Some(clearance) = clearance else { return Ok(Mask { column, links }) };
        let owners = || self.listed_links(&rule.attribute.table, table);
        if rule.needs_consent {
            links.extend(retarget(owners()?, &|subject, kind| Target::Cell(subject, kind, &rule.attribute)));
        }
        let is_topmost = clearance.0 as usize >= self.policy.levels.len();
        match rule.level {
            Some(level) if rule.is_locked && level > clearance => links.push(Link { column, target: Target::Nobody }),
            Some(level) if !rule.is_locked && !is_topmost => {
                let attribute = &rule.attribute;
                links.extend(retarget(owners()?, &|subject, _| Target::Level {
                    subject,
                    attribute,
                    default: level,
                    clearance,
                }));
            }
            Some(_) | None => {}
        }
        Ok(Mask { column, links })
    }
}

/// The same ways from a row to its subjects, with another question for each of them.
fn retarget<'a>(links: Vec<Link<'a>>, ask: &dyn Fn(SubjectId, crate::filter::KeyKind) -> Target<'a>) -> Vec<Link<'a>> {
    let target = |target| match target {
        Target::Subject(subject, kind) => ask(subject, kind),
        Target::Parent { table, references, links } => {
            Target::Parent { table, references, links: retarget(links, ask) }
        }
        Target::Cell(..) | Target::Level { .. } | Target::Nobody => target,
    };
    links.into_iter().map(|link| Link { column: link.column, target: target(link.target) }).collect()
}
