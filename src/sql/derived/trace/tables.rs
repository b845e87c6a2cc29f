//! Where values start: at a table, whose rules or traced keys give its owners. Views and CTEs are walked through.

use std::collections::BTreeSet;

use super::query::{Columns, Cte, Rows};
use super::values::{Link, Owner, OwnerId, Owners, TableColumn, Value, ValueId};
use super::{Ctes, Readable, Tracer, key_part};
use crate::sql::id::SourceId;
use crate::sql::parser::tree::Table;
use crate::sql::parser::{self, Command};
use crate::sql::protection::{Requirement, RequirementKind};
use crate::sql::resolve::{Access, Scan};

impl Tracer<'_> {
    pub(super) fn table<'q>(&mut self, table: &'q Table, ctes: Ctes<'_, 'q>) -> Rows {
        let is_here = |scan: &&Scan| scan.source == self.source && scan.syntax.span == table.span;
        self.values.spend(self.analysis.scans.len() / 10);
        match self.analysis.scans.iter().find(is_here) {
            Some(scan @ Scan { access: Access::Expanded(definition), .. }) => self.view(scan, *definition),
            Some(scan) => self.stored(scan),
            None => self.cte(table.name.last(), ctes),
        }
    }

    fn cte<'q>(&mut self, name: &str, ctes: Ctes<'_, 'q>) -> Rows {
        let Some(index) = ctes.iter().rposition(|cte| cte.definition.alias.name == name) else {
            return Rows::unknown();
        };
        let cte = ctes[index];
        if cte.definition.traversal.is_some()
            || !self.values.spend(ctes.len() * if cte.is_recursive { ctes.len() } else { 1 })
        {
            return Rows::unknown();
        }
        // A recursive one can name itself and those after it, whose rows then count as not known.
        let is_hidden = |earlier: &Cte| {
            cte.is_recursive
                && ctes[index..].iter().any(|later| later.definition.alias.name == earlier.definition.alias.name)
        };
        let visible: Vec<_> = ctes[..index].iter().copied().filter(|earlier| !is_hidden(earlier)).collect();
        let rows = self.outside(cte.depth, |tracer| tracer.query(&cte.definition.query, &visible));
        Rows { columns: rows.columns.renamed(Some(&cte.definition.alias)), ..rows }
    }

    fn view(&mut self, scan: &Scan, definition: SourceId) -> Rows {
        if !self.values.spend(self.analysis.sources[definition].text().len()) {
            return Rows::unknown();
        }
        let parsed = parser::parse(&self.analysis.sources[definition]).map(|statement| statement.command);
        let Ok(Command::Query(query)) = parsed else { return Rows::unknown() };
        let outer = std::mem::replace(&mut self.source, definition);
        let rows = self.outside(0, |tracer| tracer.query(&query, &[]));
        self.source = outer;
        let columns = scan.relation.columns.iter().map(|column| column.name.clone()).collect();
        Rows { columns: rows.columns.renamed(Some(&parser::tree::Alias { name: String::new(), columns })), ..rows }
    }

    fn stored(&mut self, scan: &Scan) -> Rows {
        let table = scan.relation;
        let values = table.columns.iter().enumerate().map(|(column, details)| {
            self.values.add(Value {
                key_part: key_part(self.context.catalog, details),
                stored_as: Some((details.type_oid, details.sized_type.clone())),
                is_row_key: details.in_primary_key && details.is_unique,
                origin: Some(TableColumn { table: table.oid, column }),
                ..Value::default()
            })
        });
        let mut values: Vec<_> = values.collect();
        let owners: Owners = match scan.derived {
            Some(readable) => self.traced_owners(readable, &values),
            None => scan.requirements().iter().filter_map(|requirement| self.owner(requirement, &values)).collect(),
        };
        values.iter().for_each(|&value| self.values[value].owners.clone_from(&owners));
        // A cell can be hidden later while its row stays, and what stands for it is no key.
        let purposes = self.context.held_purposes();
        for mask in scan.masking.masks.iter().filter(|mask| !mask.is_lifted_for(&purposes)) {
            values[mask.column] = self.values.computed(owners.iter().copied().chain([OwnerId::UNKNOWN]).collect());
        }
        if let Some(level) = self.levels.last_mut().filter(|_| scan.is_target) {
            level.target.clone_from(&values);
        }
        let names = table.columns.iter().map(|column| column.name.clone());
        Rows { columns: Columns::of(names.zip(values).collect()), owners }
    }

    fn traced_owners(&mut self, Readable { derived, lineage, .. }: Readable, values: &[ValueId]) -> Owners {
        let owner = |key: &super::TracedKey| {
            let link = self.context.policy.subject_id(&key.subject).map_or(Link::Unknown, Link::Key);
            let holders = |numbers: &Vec<i16>| {
                numbers.iter().filter_map(|&number| values.get(derived.position(number)?)).copied().collect()
            };
            self.keyed(Owner { link, parts: key.parts.iter().map(holders).collect() })
        };
        lineage.keys.iter().map(owner).collect()
    }

    /// `None` if the requirement is about nobody.
    fn owner(&mut self, requirement: &Requirement, values: &[ValueId]) -> Option<OwnerId> {
        use RequirementKind::*;
        let link = match &requirement.kind {
            Meets(_) | Owned { .. } | ReadForPurpose => return None,
            // An optional link is NULL where it does not apply. One with a `when` then holds something else.
            When(_, inner) if inner.rule.is_some_and(|rule| rule.when.is_none()) => return self.owner(inner, values),
            _ if requirement.key.json.is_some() => Link::Unknown,
            Consent(subject) => Link::Key(*subject),
            Via(_, beyond) => requirement.as_foreign_key().map_or(Link::Unknown, |(table, references)| {
                let column = table.position(&references.0);
                match &beyond[..] {
                    [only @ Requirement { kind: Consent(subject), .. }]
                        if only.key.column() == column && self.holds_key(only, requirement, values) =>
                    {
                        Link::Key(*subject)
                    }
                    _ => column.map_or(Link::Unknown, |column| Link::Row(TableColumn { table: table.oid, column })),
                }
            }),
            When(..) | Referrers(..) | CellConsent(..) | Level { .. } | LockedLevel(_) | Lifted(_) | RowMask(..) => {
                Link::Unknown
            }
        };
        let parts = requirement.key.columns.iter().map(|&column| BTreeSet::from_iter(values.get(column).copied()));
        Some(self.keyed(Owner { link, parts: parts.collect() }))
    }

    /// Whether the column of `link` has a type that can hold the key to which it leads.
    fn holds_key(&self, key: &Requirement, link: &Requirement, values: &[ValueId]) -> bool {
        let wanted = key.key.key_type.as_ref().and_then(|key_type| key_type.0.first());
        let own = link.key.column().and_then(|column| self.values[*values.get(column)?].key_part);
        wanted.zip(own).is_some_and(|(wanted, own)| wanted.is_held_by(own))
    }

    /// Adds an owner, and marks the values that hold their key.
    fn keyed(&mut self, owner: Owner) -> OwnerId {
        if let Some(subject) = owner.subject() {
            owner.parts.iter().flatten().for_each(|&value| self.values[value].key_of = Some(subject));
        }
        self.values.add_owner(owner)
    }
}
