//! Who may read a derived relation, which of its rows, and for how long.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;
use tokio_postgres::error::SqlState;

use super::{Derived, Lineage, TracedKey};
use crate::sql::catalog::RelationKind;
use crate::sql::protection::Requirement;
use crate::sql::sharing_rules::Constraint;
use crate::sql::{Context, Protection, Refusal, SharingRules, allow, purposes};

/// A derived relation that the session has been found to own, and that is not too old.
#[derive(Clone, Copy)]
pub struct Readable<'a> {
    pub derived: &'a Derived,
    pub lineage: &'a Lineage,
    /// When its oldest rows that cannot be traced were read from their sources.
    pub untraced_since: Option<Timestamp>,
    /// How much longer those may be served.
    pub time_left: Option<Duration>,
}

impl Lineage {
    /// That of an empty relation which this session makes.
    pub fn of_session(context: &Context) -> Result<Self, Refusal> {
        let Context { policy, processor, .. } = context;
        if !context.owner.is_empty() {
            return Err(Refusal::denied("permission denied for derived tables while acting for a data owner")
                .hint("They belong to a purpose. Reset pgconsent.owner."));
        }
        let declared = purposes::declared(context.purpose, policy, processor)?;
        let names: BTreeSet<_> = declared.iter().map(|id| policy.purposes[id.0].name.clone()).collect();
        if names.is_empty() {
            return Err(purposes::missing("a derived table belongs to a purpose", processor));
        }
        let level = usize::try_from(processor.clearance.0 - 1).ok().and_then(|index| policy.levels.get(index));
        Ok(Self::new(&processor.name, names, level.map_or("", |level| &level.name)))
    }

    /// When the table's age starts to count. `None` while its keys alone keep it right.
    pub fn ages_since(&self, protection: Protection, sharing_rules: &SharingRules) -> Option<Timestamp> {
        let has_new_rule = self.sources.iter().any(|source| {
            let table = protection.catalog.relations.find(&source.schema, &source.name);
            table.is_none_or(|table| !protection.rule_marks(table).is_subset(&source.rules))
        });
        let has_terms = self.has_terms(sharing_rules);
        let is_constrained = sharing_rules.constraints.iter().any(|constraint| self.is_under(constraint, protection));
        let outdated = self.filled_at.filter(|_| has_new_rule || has_terms || is_constrained);
        outdated.into_iter().chain(self.untraced_since).min()
    }

    /// Whether some of the people in it may be admitted on terms.
    pub(in crate::sql) fn has_terms(&self, sharing_rules: &SharingRules) -> bool {
        self.keys.iter().any(|key| self.purposes.iter().any(|purpose| sharing_rules.has_terms(&key.subject, purpose)))
    }

    /// Whether the constraint names a table that some of the rows may come from.
    pub(in crate::sql) fn is_under(&self, constraint: &Constraint, protection: Protection) -> bool {
        self.sources.iter().any(|source| constraint.concerns(&source.qualified(), protection))
    }
}

impl Derived {
    /// Its lineage, if it was made under the session's purposes and clearance.
    pub fn owned(&self, context: &Context) -> Result<&Lineage, Refusal> {
        let session = Lineage::of_session(context)?;
        let denied =
            |hint: String| Err(Refusal::denied(format!("permission denied for {}", self.relation.label())).hint(hint));
        match self.lineage.as_ref().filter(|_| self.relation.kind != RelationKind::Other) {
            None => denied("pgconsent has no record of where its rows came from. Drop it, and build it again.".into()),
            Some(made) if made.purposes != session.purposes => {
                denied(format!("It belongs to the purpose {}.", Vec::from_iter(made.purposes.clone()).join(",")))
            }
            Some(made) if made.clearance != session.clearance => {
                denied(format!("It belongs to the clearance \"{}\".", made.clearance))
            }
            Some(made) if made.is_private && made.processor != session.processor => {
                denied(format!("It has rows that were shared on terms with the processor \"{}\".", made.processor))
            }
            Some(made) => Ok(made),
        }
    }

    pub fn readable(&self, context: &Context) -> Result<Readable<'_>, Refusal> {
        let Context { policy, catalog, sharing_rules, .. } = context;
        let lineage = self.owned(context)?;
        if self.revision.is_empty() {
            let message = format!("{} has changed since the transaction began", self.relation.label());
            return Err(Refusal::new(SqlState::T_R_SERIALIZATION_FAILURE, message).hint("Run the transaction again."));
        }
        self.relation.columns.iter().try_for_each(|column| allow::check_type(column.type_oid, catalog, policy))?;
        let untraced_since = lineage.ages_since(context.protection(), sharing_rules);
        let age = untraced_since.map(|since| context.derived.now.duration_since(since).unsigned_abs());
        if age.is_some_and(|age| age > policy.consent.max_derived_age) {
            let message = format!("{} is too old: its rows cannot all be traced to consent", self.relation.label());
            return Err(Refusal::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message).hint(
                "Rebuild it from its sources, as with dbt's --full-refresh. The limit is consent.max_derived_age.",
            ));
        }
        Ok(Readable {
            derived: self,
            lineage,
            untraced_since,
            time_left: age.map(|age| policy.consent.max_derived_age - age),
        })
    }

    /// What the keys require of each row. There is always at least one, so that no statement reads the table unchecked.
    pub(in crate::sql) fn requirements<'a>(
        &'a self,
        lineage: &Lineage,
        protection: Protection<'a>,
    ) -> Result<Vec<Requirement<'a>>, Refusal> {
        let mut requirements = vec![Requirement::always()];
        for (subject, numbers) in BTreeSet::from_iter(lineage.keys.iter().map(TracedKey::probed)) {
            let columns: Option<Vec<_>> = numbers.into_iter().map(|number| self.position(number)).collect();
            let found = protection.policy.subject_id(&subject).zip(columns);
            let requirement =
                found.and_then(|(subject, columns)| protection.copied_key(subject, &self.relation, columns));
            requirements.push(requirement.ok_or_else(|| {
                let message = format!("the key in {} no longer fits the subject \"{subject}\"", self.relation.label());
                Refusal::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message).hint("Drop it, and build it again.")
            })?);
        }
        Ok(requirements)
    }
}
