//! What the store records of a derived relation. `docs/store.md` describes the format.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::policy::QualifiedName;

const FORMAT: u32 = 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Lineage {
    format: u32,
    /// Who made it, or who wrote rows to it that only they may read.
    pub processor: String,
    pub purposes: BTreeSet<String>,
    /// The name of a level.
    pub clearance: String,
    /// It has rows that were read while some people's terms could name the processor.
    pub is_private: bool,
    /// The operator's tables that its rows come from, also by way of other derived tables.
    pub sources: Vec<SourceTable>,
    /// A row is shown only if each of these is NULL or admitted.
    pub keys: BTreeSet<TracedKey>,
    /// When the oldest of its rows were read from the sources.
    pub filled_at: Option<Timestamp>,
    /// The same for the rows whose personal data the keys do not account for.
    pub untraced_since: Option<Timestamp>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SourceTable {
    pub schema: String,
    pub name: String,
    /// The rules that held each time that it was read.
    pub rules: BTreeSet<String>,
}

/// A person whom the rows are about.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TracedKey {
    pub subject: String,
    /// For each part of the key, the numbers of the columns that hold it. The first is the one that is probed.
    pub parts: Vec<Vec<i16>>,
}

impl Lineage {
    /// That of a relation without rows.
    pub fn new(processor: &str, purposes: BTreeSet<String>, clearance: &str) -> Self {
        Self {
            format: FORMAT,
            processor: processor.into(),
            purposes,
            clearance: clearance.into(),
            is_private: false,
            sources: Vec::new(),
            keys: BTreeSet::new(),
            filled_at: None,
            untraced_since: None,
        }
    }

    /// `None` for a format that this release does not know.
    pub fn read(stored: serde_json::Value) -> Option<Self> {
        serde_json::from_value(stored).ok().filter(|lineage: &Self| lineage.format == FORMAT)
    }

    pub fn add_source(&mut self, source: SourceTable) {
        match self.sources.iter_mut().find(|known| known.qualified() == source.qualified()) {
            Some(known) => known.rules.retain(|rule| source.rules.contains(rule)),
            None => self.sources.push(source),
        }
    }

    pub fn make_private(&mut self, processor: &str) {
        self.is_private = true;
        self.processor = processor.into();
    }

    pub fn note_filled(&mut self, at: Timestamp) {
        self.filled_at = Some(self.filled_at.map_or(at, |earlier| earlier.min(at)));
    }

    pub fn note_untraced(&mut self, since: Timestamp) {
        self.untraced_since = Some(self.untraced_since.map_or(since, |earlier| earlier.min(since)));
    }

    /// Takes a dropped column out of the keys. A person whose last key it held can no longer be traced.
    pub fn forget_column(&mut self, number: i16, now: Timestamp) {
        for mut key in std::mem::take(&mut self.keys) {
            key.parts.iter_mut().for_each(|columns| columns.retain(|&column| column != number));
            if key.parts.iter().any(Vec::is_empty) {
                self.note_untraced(now);
            } else {
                self.keys.insert(key);
            }
        }
    }
}

impl TracedKey {
    /// The kind of subject, and the column that is probed for each part.
    pub fn probed(&self) -> (String, Vec<i16>) {
        (self.subject.clone(), self.parts.iter().filter_map(|columns| columns.first().copied()).collect())
    }
}

impl SourceTable {
    pub fn qualified(&self) -> QualifiedName {
        QualifiedName { schema: self.schema.clone(), name: self.name.clone() }
    }
}
