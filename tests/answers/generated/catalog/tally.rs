//! Compares the two worlds' answers, and counts how statements ended.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Instant;

use super::script::Script;
use crate::support::oracle::{compare, shows_hidden};
use crate::support::wire::{self, Reply};

pub struct Tally {
    start: Instant,
    outcomes: BTreeMap<Outcome, usize>,
    /// Reports of differences, by the error that came with them, so that a common fault does not bury a rare one.
    differences: BTreeMap<String, Vec<String>>,
}

impl Tally {
    pub fn new() -> Self {
        Self { start: Instant::now(), outcomes: BTreeMap::new(), differences: BTreeMap::new() }
    }

    pub fn record(&mut self, seed: u64, script: &Script, answers: [Vec<Reply>; 2]) {
        assert!(!answers.iter().any(|replies| replies.contains(&Reply::Closed)), "seed {seed} hung up:\n{script}");
        let [outcome, other_outcome] = answers.each_ref().map(|replies| Outcome::of(replies));
        let outcome = if other_outcome == Outcome::OutOfResources { other_outcome } else { outcome };
        *self.outcomes.entry(outcome).or_default() += 1;
        if outcome == Outcome::OutOfResources {
            return;
        }
        let [tame, extreme] = answers.map(without_row_order);
        if let Err(difference) = compare(&extreme, &tame) {
            let error = wire::error(&extreme).or_else(|| wire::error(&tame));
            let kind = error.map_or("other rows".into(), |error| format!("{} {}", error.code, gist(&error.message)));
            self.differences.entry(kind).or_default().push(format!("seed {seed}:\n{script}{difference}"));
        }
    }

    #[track_caller]
    pub fn assert_no_differences(&self) {
        let shortest = self.differences.iter().map(|(kind, reports)| {
            format!("{} with {kind}, such as {}", reports.len(), reports.iter().min_by_key(|text| text.len()).unwrap())
        });
        let report = shortest.collect::<Vec<_>>().join("\n\n");
        assert!(report.is_empty(), "the extreme world's answer (got) is not the tame one's (wanted):\n\n{report}\n");
    }

    /// Statements that are refused or wrongly typed would agree in both worlds, and prove nothing.
    #[track_caller]
    pub fn assert_healthy(&self) {
        let total = self.total();
        let percent = |outcome| 100 * self.count(outcome) / total;
        let is_healthy = || {
            percent(Outcome::Rows) >= 40
                && percent(Outcome::Invalid) + percent(Outcome::Refused) <= 30
                && percent(Outcome::OutOfResources) == 0
        };
        assert!(!self.is_large() || is_healthy(), "too few statements prove anything: {self}");
    }

    /// Whether enough statements ran to judge their mix.
    pub fn is_large(&self) -> bool {
        self.total() >= 300
    }

    fn count(&self, outcome: Outcome) -> usize {
        self.outcomes.get(&outcome).copied().unwrap_or(0)
    }

    fn total(&self) -> usize {
        self.outcomes.values().sum()
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} statements in {:.1?}: {} gave rows, {} gave none, {} failed on a value, {} were invalid, \
             {} were refused, {} ran out of time or memory; {} differed",
            self.total(),
            self.start.elapsed(),
            self.count(Outcome::Rows),
            self.count(Outcome::NoRows),
            self.count(Outcome::Failed),
            self.count(Outcome::Invalid),
            self.count(Outcome::Refused),
            self.count(Outcome::OutOfResources),
            self.differences.values().map(Vec::len).sum::<usize>(),
        )
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Rows,
    NoRows,
    Failed,
    Invalid,
    Refused,
    /// Outside the contract.
    OutOfResources,
}

impl Outcome {
    fn of(replies: &[Reply]) -> Self {
        let Some(error) = wire::error(replies) else {
            return if replies.iter().any(is_row) { Self::Rows } else { Self::NoRows };
        };
        match error.code.as_str() {
            code if code == "42501" || error.message.starts_with("pgconsent") => Self::Refused,
            code if code == "57014" || code.starts_with("53") => Self::OutOfResources,
            code if code.starts_with("42") => Self::Invalid,
            _ => Self::Failed,
        }
    }
}

/// Takes out what follows from the order in which rows are read, even across the fetches of a cursor: that order
/// itself, and which rows came before an error.
fn without_row_order(replies: Vec<Reply>) -> Vec<Reply> {
    let has_failed = wire::error(&replies).is_some();
    let (mut rows, mut others): (Vec<_>, Vec<_>) = replies.into_iter().partition(is_row);
    rows.retain(|row| !has_failed || shows_hidden(row));
    rows.sort();
    others.extend(rows);
    others
}

fn is_row(reply: &Reply) -> bool {
    matches!(reply, Reply::Row(_) | Reply::Other('d', _))
}

/// The first words of a message, without the values that it quotes.
fn gist(message: &str) -> String {
    let unquoted = message.split('"').step_by(2).flat_map(str::split_whitespace);
    unquoted.filter(|word| !word.contains(|c: char| c.is_ascii_digit())).take(5).collect::<Vec<_>>().join(" ")
}
