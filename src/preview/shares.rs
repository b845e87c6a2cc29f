//! What share of each protected table's rows each purpose sees.
//!
//! The server says on whom each row depends, and the decisions are applied here. So no list of admitted keys is sent to
//! the server, whose log would keep it.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::judge::Judge;
use crate::consent::build::{Forecast, forecast};
use crate::consent::{ConsentError, Progress};
use crate::policy::{PurposeId, QualifiedName, SubjectId, spell};
use crate::sql::{Census, purposes};
use crate::store::StoreError;

/// A share of fewer people, or of rows that are largely one person's, would tell of their choices.
const FEWEST_PEOPLE: usize = 50;
const LARGEST_PART: f64 = 0.2;
/// Nearer than this to none or to all, so would the exact figure.
const MARGIN_PERCENT: f64 = 5.0;
const SAMPLE_ROWS: u64 = 100_000;

#[derive(Serialize)]
pub struct Shares {
    pub purposes: Vec<String>,
    pub tables: Vec<TableShares>,
    /// The kinds of subject whose consent would come from a ledger that is not there yet.
    pub without_ledger: Vec<String>,
}

#[derive(Serialize)]
pub struct TableShares {
    pub table: String,
    /// One for each purpose, or none.
    pub shares: Vec<String>,
    /// Why there are none.
    pub omitted: Option<String>,
    pub is_sampled: bool,
    pub masked_columns: Vec<String>,
}

/// When a row is shown, as [`Census`] gives it.
#[derive(Deserialize)]
#[serde(untagged)]
enum Test {
    Fixed(bool),
    Person(usize, Option<String>),
    Combined(Combination),
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Combination {
    All(Vec<Test>),
    Any(Vec<Test>),
}

#[derive(Default)]
struct Count {
    rows: usize,
    /// For each purpose.
    shown: Vec<usize>,
    /// For each kind of subject, how many rows depend on each person.
    people: HashMap<usize, HashMap<String, usize>>,
}

/// For every purpose of the configuration, and for the session's own if that is a list of several.
pub async fn measure(judge: &Judge<'_>, progress: &dyn Progress) -> Result<Shares, ConsentError> {
    let protection = judge.protection();
    let policy = protection.policy;
    let mut readings: Vec<_> = (0..policy.purposes.len()).map(|id| vec![PurposeId(id)]).collect();
    readings.extend(purposes::declared(judge.purpose, policy, judge.processor).ok().filter(|own| own.len() > 1));
    let mut forecasts = Vec::new();
    for id in 0..policy.subjects.len() {
        forecasts.push(forecast(policy, &judge.store, SubjectId(id), progress).await?);
    }
    let mut names: Vec<_> = policy.rules.iter().map(|rule| &rule.table).collect();
    names.sort_by_key(|name| (&name.schema, &name.name));
    names.dedup();
    let mut tables = Vec::new();
    progress.set_total(names.len() as u64);
    for name in names {
        progress.stage("counting rows");
        progress.set_done(tables.len() as u64);
        tables.push(measure_table(judge, name, &readings, &forecasts).await?);
    }
    let label = |ids: &Vec<PurposeId>| Vec::from_iter(ids.iter().map(|id| &*policy.purposes[id.0].name)).join(",");
    let without_ledger = policy.subjects.iter().zip(&forecasts).filter(|(_, forecast)| forecast.lacks_ledger);
    Ok(Shares {
        purposes: readings.iter().map(label).collect(),
        tables,
        without_ledger: without_ledger.map(|(subject, _)| subject.name.clone()).collect(),
    })
}

async fn measure_table(
    judge: &Judge<'_>,
    name: &QualifiedName,
    readings: &[Vec<PurposeId>],
    forecasts: &[Forecast],
) -> Result<TableShares, ConsentError> {
    let table = spell(&[&name.schema, &name.name]);
    let blank = TableShares { table, shares: Vec::new(), omitted: None, is_sampled: false, masked_columns: Vec::new() };
    let census = match Census::of(judge.protection(), name, judge.processor.clearance) {
        Ok(census) => census,
        Err(refusal) => return Ok(TableShares { omitted: Some(refusal.message.clone()), ..blank }),
    };
    let blank = TableShares { masked_columns: census.masked_columns.clone(), ..blank };
    let mut count = Count { shown: vec![0; readings.len()], ..Count::default() };
    let read = judge.store.read_census(&census, SAMPLE_ROWS, |test| count.add(&test, readings, forecasts));
    Ok(match read.await {
        Err(StoreError::Source(problem)) => TableShares { omitted: Some(problem), ..blank },
        Err(other) => return Err(other.into()),
        Ok(_) if count.singles_people_out() => TableShares { omitted: Some("too few people".into()), ..blank },
        Ok(is_sampled) => {
            let shares = count.shown.iter().map(|&shown| rounded(100.0 * shown as f64 / count.rows as f64));
            TableShares { shares: shares.collect(), is_sampled, ..blank }
        }
    })
}

fn rounded(percent: f64) -> String {
    if percent < MARGIN_PERCENT {
        format!("under {MARGIN_PERCENT}%")
    } else if percent > 100.0 - MARGIN_PERCENT {
        format!("over {}%", 100.0 - MARGIN_PERCENT)
    } else {
        format!("{percent:.0}%")
    }
}

impl Count {
    fn add(&mut self, test: &Test, readings: &[Vec<PurposeId>], forecasts: &[Forecast]) {
        self.rows += 1;
        for (shown, purposes) in self.shown.iter_mut().zip(readings) {
            let admits =
                |subject: usize, key: &str| forecasts.get(subject).is_some_and(|own| own.admits(key, purposes));
            *shown += usize::from(test.holds(&admits));
        }
        let mut people = test.people();
        people.retain(|&(subject, key)| forecasts.get(subject).is_some_and(|own| own.knows(key)));
        people.sort_unstable();
        people.dedup();
        for (subject, key) in people {
            *self.people.entry(subject).or_default().entry(key.into()).or_default() += 1;
        }
    }

    /// An empty table gets the same answer as a small one.
    fn singles_people_out(&self) -> bool {
        let is_telling = |rows: &HashMap<String, usize>| {
            rows.len() < FEWEST_PEOPLE || rows.values().any(|&own| own as f64 > LARGEST_PART * self.rows as f64)
        };
        self.people.is_empty() || self.people.values().any(is_telling)
    }
}

impl Test {
    fn holds(&self, admits: &dyn Fn(usize, &str) -> bool) -> bool {
        match self {
            Self::Fixed(holds) => *holds,
            Self::Person(subject, key) => key.as_ref().is_some_and(|key| admits(*subject, key)),
            Self::Combined(Combination::All(tests)) => tests.iter().all(|test| test.holds(admits)),
            Self::Combined(Combination::Any(tests)) => tests.iter().any(|test| test.holds(admits)),
        }
    }

    fn people(&self) -> Vec<(usize, &str)> {
        match self {
            Self::Fixed(_) | Self::Person(_, None) => Vec::new(),
            Self::Person(subject, Some(key)) => vec![(*subject, key)],
            Self::Combined(Combination::All(tests) | Combination::Any(tests)) => {
                tests.iter().flat_map(Self::people).collect()
            }
        }
    }
}
