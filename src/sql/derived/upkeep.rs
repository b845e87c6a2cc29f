//! What the store's role does with a workspace's tables: it purges them, and finds one person's rows in them.
//!
//! This is the operator's own work, so no purpose or clearance is asked for. Each statement is right only while the table
//! is locked, and for an answer that was given after the lock was taken.

use jiff::Timestamp;

use super::{Derived, DerivedRelations, Lineage, TracedKey};
use crate::policy::{Processor, PurposeId, QualifiedName, SubjectId};
use crate::sql::catalog::RelationKind;
use crate::sql::fragment::sql;
use crate::sql::rewrite::{deletion_of_hidden_rows, rows_of_owner};
use crate::sql::{Context, Protection, Published, Refusal, SharingRules, purposes};

/// A table or a view that was made through a proxy, and has not been changed past it.
#[derive(Clone, Copy)]
pub struct Recorded<'a> {
    pub lineage: &'a Lineage,
    derived: &'a Derived,
    answer: &'a DerivedRelations,
}

/// When a table gets too old.
#[derive(Clone, Copy)]
pub struct Expiry {
    pub at: Timestamp,
    pub has_passed: bool,
}

impl DerivedRelations {
    pub fn recorded(&self, name: &QualifiedName) -> Option<Recorded<'_>> {
        let derived = self.find(&name.schema, &name.name)?;
        let lineage = derived.lineage.as_ref().filter(|_| derived.relation.kind != RelationKind::Other)?;
        Some(Recorded { lineage, derived, answer: self })
    }

    pub fn lineages(&self) -> impl Iterator<Item = &Lineage> {
        self.relations.iter().filter_map(|derived| derived.lineage.as_ref())
    }
}

impl<'a> Recorded<'a> {
    pub fn is_view(self) -> bool {
        self.derived.relation.kind == RelationKind::View
    }

    /// `None` while its keys alone keep it right.
    pub fn expiry(self, protection: Protection, sharing_rules: &SharingRules) -> Option<Expiry> {
        let since = self.lineage.ages_since(protection, sharing_rules)?;
        let at = since.checked_add(protection.policy.consent.max_derived_age).unwrap_or(Timestamp::MAX);
        Some(Expiry { at, has_passed: at < self.answer.now })
    }

    /// The names of the columns that are tested for this key.
    pub fn key_columns(self, key: &TracedKey) -> Vec<&'a str> {
        let positions = key.parts.iter().filter_map(|numbers| self.derived.position(*numbers.first()?));
        positions.map(|position| self.derived.relation.columns[position].name.as_str()).collect()
    }

    /// Deletes what a write by the table's own processor would delete first.
    pub fn deletion_of_hidden_rows(
        self,
        protection: Protection,
        sharing_rules: &SharingRules,
        published: &dyn Fn(SubjectId, PurposeId) -> Option<Published>,
    ) -> Result<String, Refusal> {
        let policy = protection.policy;
        let processor = Processor { name: self.lineage.processor.clone(), ..Processor::unrestricted(policy) };
        let purpose = Vec::from_iter(self.lineage.purposes.iter().map(String::as_str)).join(",");
        let purposes = purposes::declared(&purpose, policy, &processor).ok().filter(|ids| !ids.is_empty());
        let purposes = purposes.ok_or_else(|| {
            Refusal::denied(format!("its purpose \"{purpose}\" is no longer configured")).hint("Drop it.")
        })?;
        let context = Context { published, purpose: &purpose, ..self.context(protection, sharing_rules, &processor) };
        let requirements = self.derived.requirements(self.lineage, protection)?;
        Ok(deletion_of_hidden_rows(&self.derived.relation, &requirements, &context, &purposes)?.into_string())
    }

    pub fn deletion_of_all_rows(self) -> String {
        sql!("DELETE FROM ONLY {table}", table = self.derived.relation.qualified()).into_string()
    }

    /// A query for one JSON text, with the rows that have the key of `owner` and nobody else's.
    pub fn rows_of(self, protection: Protection, owner: &str) -> Result<String, Refusal> {
        let (sharing_rules, processor) = (SharingRules::default(), Processor::unrestricted(protection.policy));
        let context = Context { owner, ..self.context(protection, &sharing_rules, &processor) };
        let requirements = self.derived.requirements(self.lineage, protection)?;
        Ok(rows_of_owner(&self.derived.relation, &requirements, &context)?.into_string())
    }

    fn context(self, protection: Protection<'a>, rules: &'a SharingRules, processor: &'a Processor) -> Context<'a> {
        Context {
            policy: protection.policy,
            catalog: protection.catalog,
            derived: self.answer,
            published: &|_, _| None,
            sharing_rules: rules,
            processor,
            purpose: "",
            owner: "",
            search_path: &[],
            parameter_types: &[],
            may_stream: false,
            own_backends: &Vec::new,
        }
    }
}
