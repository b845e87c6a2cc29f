//! Sharing terms, which narrow a grant, and the `[[samples]]` that they can name.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::InvalidValue;
use super::{Fault, Policy, QualifiedName};

/// The most rows of one table that terms can count out.
const MAX_ROWS: u32 = 100_000;

/// What a grant is limited to. Its JSON is what the API takes and what the ledger holds.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, Serialize)]
#[serde(
    deny_unknown_fields,
    expecting = "an object with from, until, processors, max_rows, share, samples or samples_for"
)]
pub struct Terms {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub processors: Option<BTreeSet<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_rows: Option<u32>,
    /// The size of a random sample, from 0 to 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub share: Option<f64>,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub samples: BTreeSet<String>,
    /// Further samples for some of the `processors`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub samples_for: BTreeMap<String, BTreeSet<String>>,
}

/// A predicate that terms can name. Entries with the same name and table are alternatives.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sample {
    pub name: String,
    pub table: QualifiedName,
    #[serde(rename = "where")]
    pub condition: String,
}

impl Terms {
    /// The text for the ledger, or `None` if these terms limit nothing.
    pub fn checked(&self, policy: &Policy) -> Result<Option<String>, InvalidValue> {
        let is_sample = |name: &String| policy.samples.iter().any(|sample| sample.name == *name);
        let is_listed = |name: &String| self.processors.as_ref().is_some_and(|listed| listed.contains(name));
        let mut samples = self.samples.iter().chain(self.samples_for.values().flatten());
        let problem = if let Some(name) = self.processors.iter().flatten().find(|n| policy.processor(n).is_none()) {
            format!("processor {name:?} is not configured")
        } else if let Some(name) = self.samples_for.keys().find(|name| !is_listed(name)) {
            format!("`samples_for` names {name:?}, so `processors` must list it")
        } else if let Some(name) = samples.find(|name| !is_sample(name)) {
            format!("sample {name:?} is not configured; add it to [[samples]]")
        } else if self.from.iter().chain(&self.until).any(|&time| time < Timestamp::UNIX_EPOCH) {
            "`from` and `until` must be from 1970 on".into()
        } else if self.from.zip(self.until).is_some_and(|(from, until)| until <= from) {
            "`until` must be after `from`".into()
        } else if self.max_rows.is_some_and(|rows| rows > MAX_ROWS) {
            format!("`max_rows` must be at most {MAX_ROWS}")
        } else if self.share.is_some_and(|share| !(0.0..=1.0).contains(&share)) {
            "`share` must be from 0 to 1".into()
        } else {
            return Ok((*self != Self::default()).then(|| serde_json::json!(self).to_string()));
        };
        Err(InvalidValue::new(format!("terms: {problem}")))
    }

    /// Reads the ledger's text. What cannot be read admits no processor.
    pub fn stored(text: &str) -> Self {
        serde_json::from_str(text).unwrap_or_else(|_| Self { processors: Some(BTreeSet::new()), ..Self::default() })
    }

    /// The same limits without `samples_for`, as terms for different processors. They admit whom any of them admits.
    pub fn by_processor(&self) -> Vec<Self> {
        if self.samples_for.is_empty() {
            return vec![self.clone()];
        }
        let mut groups = BTreeMap::<_, BTreeSet<_>>::new();
        for name in self.processors.iter().flatten() {
            let samples = self.samples_for.get(name).map_or_else(|| self.samples.clone(), |own| own | &self.samples);
            groups.entry(samples).or_default().insert(name.clone());
        }
        // Terms that admit no processor need their row too.
        if groups.is_empty() {
            groups.insert(BTreeSet::new(), BTreeSet::new());
        }
        let part = |(samples, names)| Self { processors: Some(names), samples, samples_for: BTreeMap::new(), ..*self };
        groups.into_iter().map(part).collect()
    }

    /// What both allow.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        fn both<T>(one: Option<T>, other: Option<T>, narrower: fn(T, T) -> T) -> Option<T> {
            one.into_iter().chain(other).reduce(narrower)
        }
        let mut samples_for = self.samples_for;
        for (processor, samples) in other.samples_for {
            samples_for.entry(processor).or_default().extend(samples);
        }
        Self {
            from: both(self.from, other.from, Ord::max),
            until: both(self.until, other.until, Ord::min),
            processors: both(self.processors, other.processors, |one, other| &one & &other),
            max_rows: both(self.max_rows, other.max_rows, Ord::min),
            share: both(self.share, other.share, f64::min),
            samples: &self.samples | &other.samples,
            samples_for,
        }
    }
}

pub(super) fn check(policy: &Policy) -> Result<(), Fault> {
    for (index, Sample { table, .. }) in policy.samples.iter().enumerate() {
        let problem = if policy.subjects.iter().any(|subject| subject.table == *table) {
            "a sample chooses among a person's rows, and this table has just one for each"
        } else if policy.rules.iter().all(|rule| rule.table != *table) {
            "it is not protected; list it in [[tables]]"
        } else {
            continue;
        };
        return Err(Fault::new(format!("samples[{index}].table"), problem));
    }
    Ok(())
}
