//! The two queries that find what a session is shown of one person in one table.
//!
//! The first is planned for that person as the data owner, and says where their rows lie. The second is planned for the
//! session, and reads those places. Both must run in one snapshot.

use super::catalog::{Inheritance, Object, Relation};
use super::fragment::{Identifier, Literal, Sql, sql};
use super::protection::RequirementKind;
use super::wall::{self, Wall};
use super::{Protection, Refusal, SharingRules};
use crate::policy::{Attribute, ColumnName, Processor, QualifiedName};

const PLACE: &str = "pg_catalog.concat(t.tableoid, t.ctid)";

pub struct PersonalRows<'a> {
    table: &'a Object<Relation>,
    /// Without those that name another person, whose withdrawal nobody would learn of.
    pub columns: Vec<ReceiptColumn<'a>>,
    /// The columns, by table, that the processor's role needs in order to follow the rules.
    pub links: Vec<(QualifiedName, Vec<&'a str>)>,
}

pub struct ReceiptColumn<'a> {
    pub name: &'a str,
    /// The columns whose own grants it is shown by.
    pub grants: Vec<&'a Attribute>,
}

impl<'a> PersonalRows<'a> {
    /// Refuses a table of which a session could be shown less than the store's role finds by these queries.
    /// Of the columns that need consent, only those in `granted` are read.
    pub fn new(
        protection: Protection<'a>,
        rules: &SharingRules,
        processor: &'a Processor,
        name: &'a QualifiedName,
        granted: &[&Attribute],
    ) -> Result<Self, Refusal> {
        let table = protection.table(name).map_err(|error| Refusal::denied(error.to_string()))?;
        let mut family = protection.catalog.descendants(table).into_iter().chain([table]);
        if let Some(other) = family.find(|one| !one.takes_policies) {
            return Err(Refusal::denied(format!("{} is a foreign table or a materialized view", other.label())));
        }
        let enforcement = Wall::new(protection, processor).enforcement(table)?;
        if enforcement.has_outdated_cells {
            return Err(Refusal::denied("the wall's view of its masked columns is outdated"));
        }
        let mut linked = vec![name];
        let mut reached = 0;
        while let Some(&next) = linked.get(reached) {
            let others = protection.policy.rules_of(next).filter_map(|rule| rule.other_side());
            let new: Vec<_> = others.map(|(other, _)| other).filter(|other| !linked.contains(other)).collect();
            linked.extend(new);
            reached += 1;
        }
        if let Some(own) = linked.iter().find(|one| protection.table(one).is_ok_and(|one| one.has_own_row_security)) {
            return Err(Refusal::denied(format!("{own} has row-level security of its own")));
        }
        // Saying whose rows these are is a join with the person, which the second query does not show to a constraint.
        for constraint in &rules.constraints {
            let is_on_one_table = constraint.parsed.as_ref().is_ok_and(|query| query.tables().count() == 1);
            let mut unseen = linked.iter().skip(usize::from(is_on_one_table));
            if unseen.any(|one| constraint.concerns(one, protection)) {
                return Err(Refusal::denied(format!("the constraint {:?} could forbid the link", constraint.name)));
            }
        }
        let masks = protection.masks(table, Inheritance::WithChildren, None)?;
        let names_a_person = |index: usize| {
            let mut requirements = masks.iter().filter(|mask| mask.column == index).flat_map(|mask| &mask.requirements);
            requirements.any(|requirement| matches!(requirement.kind, RequirementKind::Consent(_)))
        };
        let cell_rules = protection.column_rules(table).into_iter().filter(|rule| rule.needs_consent);
        let attributes: Vec<_> = cell_rules.map(|rule| &rule.attribute).collect();
        let generations = protection.generations(table);
        let column = |index: usize| {
            let inputs = generations.iter().filter(|one| one.generated == index).map(|one| one.input).chain([index]);
            let inputs: Vec<_> = inputs.map(|input| &table.columns[input].name).collect();
            let grants: Vec<_> = attributes.iter().copied().filter(|one| inputs.contains(&&one.column.0)).collect();
            // A filter can still admit a grant that the ledger already counts as expired.
            let is_granted = grants.iter().all(|attribute| granted.contains(attribute));
            // Only a grant that is withheld would give a replacement, and so tell of the grant.
            let may_be_replaced = !grants.is_empty() && protection.replacements(table, index).is_some();
            let name = &table.columns[index].name;
            (is_granted && !may_be_replaced && !names_a_person(index)).then_some(ReceiptColumn { name, grants })
        };
        let rules = linked.iter().flat_map(|one| protection.policy.rules_of(one));
        let links = rules.filter(|_| enforcement.policy.is_none()).flat_map(|rule| {
            let other = rule.other_side().map(|(table, columns)| (table.clone(), names(columns.iter())));
            other.into_iter().chain([(rule.table.clone(), names(rule.columns()))])
        });
        Ok(Self { table, columns: (0..table.columns.len()).filter_map(column).collect(), links: links.collect() })
    }

    /// The table, and the view from which a role behind the wall reads its masked columns.
    pub fn sources(&self) -> [QualifiedName; 2] {
        [self.table.qualified(), wall::cells_view(self.table)]
    }

    /// Gives a JSON array of at most `limit` places.
    pub fn places_query(&self, limit: usize) -> String {
        self.as_json(&PLACE.into(), &sql!("LIMIT {limit}", limit), "r.concat")
    }

    /// Gives a JSON array with an object for each row that is shown.
    pub fn values_query(&self, columns: &[String], places: &[String]) -> String {
        let columns = Sql::join(columns.iter().map(|name| sql!("t.{name}", name = Identifier::new(name))), ", ");
        let places = Literal::new(&places.join(" "));
        let chosen = sql!("WHERE {PLACE} {EQUALS} ANY (pg_catalog.string_to_array({places}, ' '))", PLACE, places);
        self.as_json(&columns, &chosen, "r.*")
    }

    fn as_json(&self, columns: &Sql, clause: &Sql, element: &'static str) -> String {
        let query = sql!(
            "SELECT coalesce(pg_catalog.json_agg({element}), '[]')::pg_catalog.text \
             FROM (SELECT {columns} FROM {table} AS t {clause}) AS r",
            element,
            columns,
            clause,
            table = self.table.qualified(),
        );
        query.into_string()
    }
}

fn names<'a>(columns: impl Iterator<Item = &'a ColumnName>) -> Vec<&'a str> {
    columns.map(|column| column.0.as_str()).collect()
}
