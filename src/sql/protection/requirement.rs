//! The conditions under which a row or a cell is shown, in the one form that the resolver and the rewrite know.
//!
//! No match on [`RequirementKind`] has a wildcard arm, here or elsewhere. So a new kind does not compile until every
//! place that depends on the kind has decided what to do with it.

use super::keys::{Join, RowKey};
use crate::filter::KeyKind;
use crate::policy::{Attribute, ColumnName, Rank, Replacements, RowMasks, SubjectId, TableRule};
use crate::sql::catalog::{Object, Relation};

/// One condition on a row.
#[derive(Debug, Clone)]
pub struct Requirement<'a> {
    pub key: RowKey<'a>,
    pub kind: RequirementKind<'a>,
    /// The table rule that it comes from, if the key says whose row this is. Sharing terms apply to such rows.
    pub rule: Option<&'a TableRule>,
}

#[derive(Debug, Clone)]
pub enum RequirementKind<'a> {
    /// The key is that of a subject who is admitted.
    Consent(SubjectId),
    /// All of the requirements hold for some row that the key joins.
    Via(Join<'a>, Vec<Requirement<'a>>),
    /// All of the requirements hold for every row that the key joins.
    Referrers(Join<'a>, Vec<Requirement<'a>>),
    /// The requirement holds, if the row meets the condition.
    When(Condition<'a>, Box<Requirement<'a>>),
    /// The row meets the condition.
    Meets(Condition<'a>),
    /// The row is about someone. Or it may be shown though it is about nobody, and then `for_nobody` holds.
    Owned { has_owner: Condition<'a>, needs_none: Condition<'a>, for_nobody: Box<Requirement<'a>> },
    /// The session reads for a purpose, and not for a data owner.
    ReadForPurpose,
    /// The key is that of a subject whose grant for this attribute is admitted.
    CellConsent(SubjectId, &'a Attribute),
    /// The key is that of a subject whose level for this attribute is within the reader's clearance.
    Level { subject: SubjectId, attribute: &'a Attribute, default: Rank },
    /// This level, which nobody can change, is within the reader's clearance.
    LockedLevel(Rank),
    /// The session's purposes all have `"none"` for their mask.
    Lifted(&'a Replacements),
    /// The table's mask store shows the column for this row. The index is into [`RowMasks::columns`].
    RowMask(&'a RowMasks, usize),
}

/// A fact about a row that depends on nobody's choice. It is true or false, and never NULL.
#[derive(Debug, Clone)]
pub enum Condition<'a> {
    /// No part of the key is NULL.
    IsPresent(RowKey<'a>),
    /// The text of the column with this index is one of these.
    IsOneOf(usize, &'a [String]),
    IsJoined(RowKey<'a>, Join<'a>),
    Not(Box<Condition<'a>>),
    All(Vec<Condition<'a>>),
    Any(Vec<Condition<'a>>),
}

impl<'a> Requirement<'a> {
    /// One that tests no key.
    pub(super) fn keyless(kind: RequirementKind<'a>) -> Self {
        Self { key: RowKey::default(), kind, rule: None }
    }

    pub fn always() -> Self {
        Self::keyless(RequirementKind::Meets(Condition::ALWAYS))
    }

    /// The requirement as a test of one column, if it holds exactly when that column's value is an admitted key.
    ///
    /// The proxy can then test it in its own filter, which the `stream` plan and point lookups rely on. `None` is
    /// always safe: the server probes.
    pub fn as_direct_key(&self) -> Option<DirectKey> {
        let RequirementKind::Consent(subject) = self.kind else { return None };
        let key_type = self.key.key_type.as_ref().filter(|key_type| key_type.is_plain())?;
        Some(DirectKey { subject, column: self.key.column()?, kind: key_type.kind() })
    }

    /// The parent and its column, if the requirement holds for every row that is joined to an admitted parent by them.
    ///
    /// A statement that has this join then needs no probe for it. `None` is always safe: the probe stays.
    pub fn as_foreign_key(&self) -> Option<(&'a Object<Relation>, &'a ColumnName)> {
        let RequirementKind::Via(Join { table, columns, .. }, _) = &self.kind else { return None };
        let &(references, equality) = self.key.column().and(columns.first())?;
        equality.is_plain().then_some((*table, references))
    }

    /// Whether it holds only for a row that leads to some person.
    pub(super) fn reaches_a_person(&self) -> bool {
        use RequirementKind::*;
        match &self.kind {
            Consent(_) | CellConsent(..) | Level { .. } => true,
            Via(_, requirements) => requirements.iter().any(Self::reaches_a_person),
            Referrers(..)
            | When(..)
            | Meets(_)
            | Owned { .. }
            | ReadForPurpose
            | LockedLevel(_)
            | Lifted(_)
            | RowMask(..) => false,
        }
    }

    /// Whether testing it means looking for hidden rows.
    pub fn looks_for_referrers(&self) -> bool {
        use RequirementKind::*;
        match &self.kind {
            Referrers(..) => true,
            Via(_, requirements) => requirements.iter().any(Self::looks_for_referrers),
            When(_, inner) => inner.looks_for_referrers(),
            Consent(_)
            | CellConsent(..)
            | Level { .. }
            | Meets(_)
            | Owned { .. }
            | ReadForPurpose
            | LockedLevel(_)
            | Lifted(_)
            | RowMask(..) => false,
        }
    }
}

#[derive(Clone, Copy)]
pub struct DirectKey {
    pub subject: SubjectId,
    /// An index into the table's columns.
    pub column: usize,
    pub kind: KeyKind,
}

impl Condition<'_> {
    pub const ALWAYS: Self = Self::All(Vec::new());
    pub const NEVER: Self = Self::Any(Vec::new());

    pub fn reads_another_table(&self) -> bool {
        match self {
            Self::IsPresent(_) | Self::IsOneOf(..) => false,
            Self::IsJoined(..) => true,
            Self::Not(inner) => inner.reads_another_table(),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(Self::reads_another_table),
        }
    }
}

/// Adds the kinds of subject on whose choices the requirements depend.
pub fn collect_subjects(requirements: &[Requirement], subjects: &mut Vec<SubjectId>) {
    use RequirementKind::*;
    for requirement in requirements {
        match &requirement.kind {
            Consent(subject) | CellConsent(subject, _) | Level { subject, .. } => {
                if !subjects.contains(subject) {
                    subjects.push(*subject);
                }
            }
            Via(_, requirements) | Referrers(_, requirements) => collect_subjects(requirements, subjects),
            When(_, inner) => collect_subjects(std::slice::from_ref(inner), subjects),
            Meets(_) | Owned { .. } | ReadForPurpose | LockedLevel(_) | Lifted(_) | RowMask(..) => {}
        }
    }
}

/// The same paths from a row to its subjects, with another test at the end of each. `test` gets `None` for a row that is
/// about nobody.
pub(super) fn replace_consent<'a>(
    requirement: Requirement<'a>,
    test: &dyn Fn(Option<SubjectId>) -> RequirementKind<'a>,
) -> Requirement<'a> {
    use RequirementKind::*;
    let in_each = |all: Vec<_>| all.into_iter().map(|one| replace_consent(one, test)).collect();
    let kind = match requirement.kind {
        Consent(subject) => test(Some(subject)),
        ReadForPurpose => test(None),
        Via(join, requirements) => Via(join, in_each(requirements)),
        Referrers(join, requirements) => Referrers(join, in_each(requirements)),
        When(condition, inner) => When(condition, Box::new(replace_consent(*inner, test))),
        Owned { has_owner, needs_none, for_nobody } => {
            Owned { has_owner, needs_none, for_nobody: Box::new(replace_consent(*for_nobody, test)) }
        }
        kind @ (Meets(_) | CellConsent(..) | Level { .. } | LockedLevel(_) | Lifted(_) | RowMask(..)) => kind,
    };
    Requirement { kind, ..requirement }
}
