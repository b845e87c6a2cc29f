//! The sharing terms and the constraints that are in force: what a plan must know of the store besides its filters.

use super::conjunctive::{ParsedQuery, QueryError};
use super::{Protection, ProxyKeys};
use crate::policy::{NamedConstraint, Policy, QualifiedName};

/// The store's rules and the configuration's constraints, with each constraint parsed once for all plans.
#[derive(Debug, Default)]
pub struct SharingRules {
    pub stored: StoredSharingRules,
    pub(super) constraints: Vec<Constraint>,
}

/// What the store holds of the sharing rules. The configuration has the rest.
#[derive(Debug, Default, PartialEq)]
pub struct StoredSharingRules {
    /// The kinds of subject and the topics for which someone is admitted on terms.
    pub terms: Vec<(String, String)>,
    /// The id, the name and the kind of subject of each named constraint that someone has chosen.
    pub chosen: Vec<(i32, String, String)>,
    /// The id and the text of each shape of free constraints.
    pub shapes: Vec<(i32, String)>,
    pub keys: ProxyKeys,
}

#[derive(Debug)]
pub(super) struct Constraint {
    pub name: String,
    /// An error is kept, because it has to refuse the statements that the constraint might have applied to.
    pub parsed: Result<ParsedQuery, QueryError>,
    /// Its id in `pgconsent.constants`, if it binds for each row there.
    pub constants: Option<i32>,
}

impl SharingRules {
    pub fn new(policy: &Policy, stored: StoredSharingRules) -> Self {
        let named = policy.constraints.iter().filter_map(|NamedConstraint { name, never, subject, .. }| {
            let constants = match subject {
                // One that nobody has chosen is not in force.
                Some(subject) => Some(stored.id_of_chosen(name, subject)?),
                None => None,
            };
            Some(Constraint { name: name.clone(), parsed: ParsedQuery::parse(never), constants })
        });
        let free = stored.shapes.iter().map(|(id, text)| Constraint {
            name: format!("shape {id}"),
            parsed: ParsedQuery::parse_shape(text),
            constants: Some(*id),
        });
        Self { constraints: named.chain(free).collect(), stored }
    }

    pub fn is_empty(&self) -> bool {
        self.constraints.is_empty() && self.stored.terms.is_empty()
    }

    pub fn has_terms(&self, subject: &str, topic: &str) -> bool {
        self.stored.terms.iter().any(|(own_subject, own_topic)| own_subject == subject && own_topic == topic)
    }
}

impl Constraint {
    /// Whether it names the table, or a relative whose rows that can have. One that cannot be read may name any.
    pub fn concerns(&self, table: &QualifiedName, Protection { catalog, .. }: Protection) -> bool {
        let found = catalog.relations.find(&table.schema, &table.name);
        let relatives =
            found.map(|found| [catalog.ancestors(found), catalog.descendants(found)].concat()).unwrap_or_default();
        let is_named = |name: &QualifiedName| name == table || relatives.iter().any(|relative| relative.is(name));
        self.parsed.as_ref().map_or(true, |query| query.tables().any(is_named))
    }
}

impl StoredSharingRules {
    fn id_of_chosen(&self, name: &str, subject: &str) -> Option<i32> {
        let found = self.chosen.iter().find(|(_, own_name, own_subject)| own_name == name && own_subject == subject);
        found.map(|(id, ..)| *id)
    }
}
