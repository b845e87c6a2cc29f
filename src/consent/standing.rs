//! What a person's answers and their basis together mean for a purpose.

use jiff::Timestamp;

use super::hierarchy::History;
use super::{ConsentError, Registry};
use crate::filter::Key;
use crate::policy::{Basis, Policy, Purpose, Subject, SubjectId};
use crate::store::{Scope, Session, StoreError};

/// One person's answers, and what their row says.
#[derive(Clone, Default)]
pub struct Standing {
    pub history: History,
    /// For each topic. Empty if there is no row, and then only a grant admits.
    pub bases: Vec<Basis>,
}

impl Standing {
    /// The [`History::full_ground`] for the topic of this number.
    pub fn full_ground<'p>(&self, number: usize, topic: &'p Purpose, now: Timestamp) -> Option<&'p str> {
        self.history.full_ground(topic, self.bases.get(number).copied().unwrap_or(Basis::Consent), now)
    }
}

impl<Name: AsRef<str>> History<Name> {
    /// If the person may be admitted under `basis`, perhaps on terms: the name that keys their noise.
    ///
    /// Where a grant is not always needed, that is the topic's own name. A grant is then no second draw, and being seen
    /// under one purpose does not show that an absence under its sibling is an objection.
    pub fn ground<'p>(&self, topic: &'p Purpose, basis: Basis, now: Timestamp) -> Option<&'p str> {
        let name = topic.name.as_str();
        match basis {
            Basis::Consent => {
                self.grant_for(name, now).map(|granted| if topic.bases.is_wide() { name } else { granted })
            }
            Basis::OptOut => self.is_unopposed(name, now).then_some(name),
            Basis::Required => Some(name),
        }
    }

    /// The same, unless terms narrow it. The filters hold only those who have none.
    pub fn full_ground<'p>(&self, topic: &'p Purpose, basis: Basis, now: Timestamp) -> Option<&'p str> {
        self.ground(topic, basis, now).filter(|_| basis == Basis::Required || !self.has_terms(&topic.name, now))
    }

    /// The same where terms do narrow it. No row is read for terms, so the strictest basis holds.
    pub fn ground_on_terms<'p>(&self, topic: &'p Purpose, now: Timestamp) -> Option<&'p str> {
        let basis = topic.bases.strictest();
        self.ground(topic, basis, now).filter(|_| self.full_ground(topic, basis, now).is_none())
    }
}

/// Which of `keys` were erased. It asks only where a basis makes that matter.
pub async fn erased(session: &Session, subject: &Subject, keys: &[&str]) -> Result<Vec<bool>, StoreError> {
    if keys.is_empty() || !subject.has_wide_basis() {
        return Ok(vec![false; keys.len()]);
    }
    let traces: Vec<_> = keys.iter().map(|&key| (key, None)).collect();
    let tombstones = session.tombstones(&subject.name, session.equality(subject).await?.as_ref(), &traces).await?;
    Ok(traces.into_iter().map(|trace| tombstones.erased_at(&subject.name, trace).is_some()).collect())
}

/// One person's basis for each topic, as their row gives it now: without a row, the strictest. Needs a transaction.
pub async fn bases_of(
    registry: &Registry,
    session: &Session,
    id: SubjectId,
    key: Key<'_>,
) -> Result<Vec<Basis>, ConsentError> {
    let subject = &registry.policy.subjects[id.0];
    let mut found = None;
    if subject.has_conditional_basis() {
        let read = async {
            let key_type = session.key_type(subject).await?;
            session.read_bases(subject, &key_type, Scope::Keys(&[key]), |_, bases| found = Some(bases.to_vec())).await
        };
        read.await.map_err(blame_bases(&registry.policy, id))?;
    }
    Ok(found.unwrap_or_else(|| subject.topics.iter().map(|topic| topic.bases.strictest()).collect()))
}

/// Names the configuration key behind a fault in reading the rows' bases.
pub fn blame_bases(policy: &Policy, id: SubjectId) -> impl Fn(StoreError) -> ConsentError {
    let subject = &policy.subjects[id.0];
    move |error| match error {
        StoreError::Source(problem) if subject.has_conditional_basis() => {
            policy.error("basis_when", format!("on the table {}: {problem}", subject.table)).into()
        }
        other => super::registry::blame(policy, id, "table")(other),
    }
}
