//! Counts verdicts, in memory that does not grow with the input.

use std::collections::BTreeMap;

use serde::Serialize;

use super::input::Query;
use super::judge::{Cause, Doubt, Refused, Verdict};

const MOST_LINES: usize = 100;
const MOST_SHAPES: usize = 1000;
const EXAMPLES: usize = 3;

/// How often something was met, and on which lines first.
#[derive(Default, Serialize)]
pub struct Occurrences {
    pub count: u64,
    pub lines: Vec<u64>,
}

#[derive(Default)]
pub struct Tally {
    pub allowed: u64,
    pub refusals: Refusals,
    pub doubts: BTreeMap<Doubt, Occurrences>,
}

#[derive(Default)]
pub struct Refusals(BTreeMap<Cause, (Occurrences, BTreeMap<String, Example>)>);

/// What a second configuration does to the verdicts.
#[derive(Default)]
pub struct Changes {
    /// By the new cause.
    pub newly_refused: Refusals,
    /// By the old cause.
    pub no_longer_refused: Refusals,
}

/// The statements that are refused for one cause.
#[derive(Serialize)]
pub struct Group {
    #[serde(flatten)]
    pub cause: Cause,
    #[serde(flatten)]
    pub occurrences: Occurrences,
    /// The commonest shapes.
    pub examples: Vec<Example>,
}

#[derive(Serialize)]
pub struct Example {
    pub statement: String,
    pub count: u64,
    pub line: Option<u64>,
}

impl Occurrences {
    fn add(&mut self, query: &Query) {
        self.count = self.count.saturating_add(query.calls);
        if query.line > 0 && self.lines.len() < MOST_LINES {
            self.lines.push(query.line);
        }
    }
}

impl Tally {
    pub fn add(&mut self, query: &Query, verdict: &Verdict) {
        match verdict {
            Verdict::Allowed => self.allowed = self.allowed.saturating_add(query.calls),
            Verdict::Refused(refused) => self.refusals.add(query, refused),
            Verdict::Undecided(doubt) => self.doubts.entry(*doubt).or_default().add(query),
        }
    }
}

impl Refusals {
    fn add(&mut self, query: &Query, Refused { cause, shape }: &Refused) {
        let (occurrences, shapes) = self.0.entry(cause.clone()).or_default();
        occurrences.add(query);
        if shapes.len() < MOST_SHAPES || shapes.contains_key(shape) {
            let new =
                || Example { statement: shape.clone(), count: 0, line: Some(query.line).filter(|&line| line > 0) };
            let example = shapes.entry(shape.clone()).or_insert_with(new);
            example.count = example.count.saturating_add(query.calls);
        }
    }

    /// The commonest cause first.
    pub fn into_groups(self) -> Vec<Group> {
        let group = |(cause, (occurrences, shapes)): (_, (_, BTreeMap<_, Example>))| {
            let mut examples: Vec<_> = shapes.into_values().collect();
            examples.sort_by_key(|example| (u64::MAX - example.count, example.line));
            examples.truncate(EXAMPLES);
            Group { cause, occurrences, examples }
        };
        let mut groups: Vec<_> = self.0.into_iter().map(group).collect();
        groups.sort_by_key(|group| u64::MAX - group.occurrences.count);
        groups
    }
}

impl Changes {
    /// A text that one of the two cannot split has one verdict there, which then stands for each statement.
    pub fn add(&mut self, query: &Query, old: &[Verdict], new: &[Verdict]) {
        for pair in old.iter().cycle().zip(new.iter().cycle()).take(old.len().max(new.len())) {
            match pair {
                (Verdict::Refused(_), Verdict::Refused(_)) => {}
                (_, Verdict::Refused(refused)) => self.newly_refused.add(query, refused),
                (Verdict::Refused(refused), _) => self.no_longer_refused.add(query, refused),
                _ => {}
            }
        }
    }
}
