//! The lawful basis on which a purpose admits people.

use serde::{Deserialize, Serialize};

use super::{Fault, InvalidValue, Policy, Purpose, Subject};
use crate::filter::Mechanism;

/// Strictest first: whom one admits, the later ones admit too.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case", try_from = "String")]
pub enum Basis {
    #[default]
    Consent,
    OptOut,
    Required,
}

/// A purpose's basis for each person.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, Serialize)]
pub struct Bases {
    /// The first whose condition is not false decides. NULL gives the [strictest](Self::strictest).
    pub cases: Vec<BasisCase>,
    pub otherwise: Basis,
}

/// One entry of `basis_when`.
#[derive(Debug, Clone, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "a table with condition and basis")]
pub struct BasisCase {
    /// Without one, it is for every kind of subject.
    subject: Option<String>,
    /// SQL about a row of the subject's table.
    pub condition: String,
    pub basis: Basis,
}

impl Bases {
    pub fn possible(&self) -> impl Iterator<Item = Basis> {
        self.cases.iter().map(|case| case.basis).chain([self.otherwise])
    }

    pub fn strictest(&self) -> Basis {
        self.possible().fold(self.otherwise, Basis::min)
    }

    pub fn widest(&self) -> Basis {
        self.possible().fold(self.otherwise, Basis::max)
    }

    /// Whether anyone can be admitted without a grant.
    pub fn is_wide(&self) -> bool {
        self.widest() > Basis::Consent
    }

    /// Whether it takes a person's row to tell their basis.
    pub fn is_conditional(&self) -> bool {
        self.strictest() != self.widest()
    }

    pub(super) fn for_subject(&self, name: &str) -> Self {
        let cases = self.cases.iter().filter(|case| case.subject.as_ref().is_none_or(|own| own == name));
        Self { cases: cases.cloned().collect(), otherwise: self.otherwise }
    }
}

impl Purpose {
    /// What someone is told who objects, while the purpose is required of them.
    pub fn why_required(&self) -> String {
        let reason = self.reason.as_ref().map_or(String::new(), |reason| format!(": {reason}"));
        format!("purpose {:?} is required, and takes no objection{reason}", self.name)
    }
}

impl Subject {
    pub fn topic(&self, name: &str) -> Option<&Purpose> {
        self.topics.iter().find(|topic| topic.name == name)
    }

    /// The topic of this name, if it is required of everyone.
    pub fn required_topic(&self, name: &str) -> Option<&Purpose> {
        self.topic(name).filter(|topic| topic.bases.strictest() == Basis::Required)
    }

    /// Whether having a row can be enough to be admitted for some purpose.
    pub fn has_wide_basis(&self) -> bool {
        self.topics.iter().any(|topic| topic.bases.is_wide())
    }

    pub fn takes_objections(&self) -> bool {
        self.topics.iter().any(|topic| topic.bases.possible().any(|basis| basis == Basis::OptOut))
    }

    pub fn has_conditional_basis(&self) -> bool {
        self.topics.iter().any(|topic| topic.bases.is_conditional())
    }
}

impl TryFrom<String> for Basis {
    type Error = InvalidValue;

    fn try_from(name: String) -> Result<Self, InvalidValue> {
        let found = [Self::Consent, Self::OptOut, Self::Required].into_iter().find(|basis| basis.to_string() == name);
        found.ok_or_else(|| InvalidValue::new(r#"write "consent", "opt-out" or "required""#))
    }
}

impl std::fmt::Display for Basis {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Consent => "consent",
            Self::OptOut => "opt-out",
            Self::Required => "required",
        })
    }
}

/// As in `consent or opt-out`.
impl std::fmt::Display for Bases {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let possible = std::collections::BTreeSet::from_iter(self.possible());
        f.write_str(&Vec::from_iter(possible.iter().map(Basis::to_string)).join(" or "))
    }
}

/// Checks the purposes' bases, and gives each topic those of its own kind of subject. A cell always needs consent.
pub(super) fn settle(policy: &mut Policy) -> Result<(), Fault> {
    for (index, purpose) in policy.purposes.iter().enumerate() {
        check(policy, purpose).map_err(|(key, problem)| Fault::new(format!("purposes[{index}].{key}"), problem))?;
    }
    for subject in &mut policy.subjects {
        let (rows, cells) = subject.topics.split_at_mut(policy.purposes.len());
        rows.iter_mut().for_each(|topic| topic.bases = topic.bases.for_subject(&subject.name));
        for topic in cells {
            (topic.bases, topic.reason, topic.global_privacy_control) = (Bases::default(), None, false);
        }
    }
    Ok(())
}

/// Fails with a key of the purpose, and its problem.
fn check(policy: &Policy, purpose: &Purpose) -> Result<(), (&'static str, String)> {
    let bases = &purpose.bases;
    let mut named = bases.cases.iter().filter_map(|case| case.subject.as_ref());
    let may_be_required = bases.widest() == Basis::Required;
    Err(if let Some(name) = named.find(|name| policy.subject_id(name).is_none()) {
        ("basis_when", format!("subject {name:?} is not defined; add it to [[subjects]]"))
    } else if bases.cases.iter().any(|case| case.condition.trim().is_empty() || case.condition.contains('\0')) {
        ("basis_when", "a condition is empty or has a zero byte; write SQL, as in \"country = 'US'\"".into())
    } else if !bases.cases.is_empty() && !bases.is_conditional() {
        ("basis_when", "every condition gives the purpose's own basis; name another, or remove the key".into())
    } else if may_be_required && purpose.mechanism != Mechanism::None {
        ("privacy", "a required purpose admits everyone, and noise would withhold some; write \"none\"".into())
    } else if !may_be_required && purpose.reason.is_some() {
        ("reason", "it says why a purpose is required, and this one is not; use `description`".into())
    } else if bases.strictest() == Basis::Required && purpose.global_privacy_control {
        ("global_privacy_control", "a required purpose takes no objection; remove the key".into())
    } else {
        return Ok(());
    })
}
