//! Tells what the proxy would do with a workload, before anyone is switched over to it.
//!
//! `input` reads statements from a script, a log or `pg_stat_statements`. `judge` gives each to the proxy's planner, in
//! the state that `session` has followed, and `tally` counts the verdicts. `shares` counts the rows that purposes see.
//!
//! Invariants:
//!
//! - No statement of the input is sent to the server. Only the value of a `search_path` is, as a parameter.
//! - Nothing is written, and no store is needed.
//! - Text from the input reaches a [`Report`] only by way of `redaction`.

mod input;
mod judge;
mod redaction;
mod session;
mod shares;
mod tally;

use std::io::Read;

use encoding_rs::Encoding;
use serde::Serialize;

use self::input::{Event, Input, Note, Notes, Query, Sender};
pub use self::input::{Format, InputError};
use self::judge::Judge;
pub use self::shares::{Shares, TableShares};
use self::tally::{Changes, Tally};
pub use self::tally::{Example, Group, Occurrences};
use crate::consent::{ConsentError, Progress};
use crate::policy::Policy;
use crate::store::{CountedStatement, StoreError};

pub struct Request<'a> {
    pub policy: &'a Policy,
    /// The configuration to compare it with.
    pub other: Option<&'a Policy>,
    pub processor: Option<&'a str>,
    pub purpose: Option<&'a str>,
    /// Only this user's statements count.
    pub user: Option<&'a str>,
    /// Only this database's statements count. The default is the configuration's.
    pub database: Option<&'a str>,
    pub measures_shares: bool,
}

pub enum Workload {
    File {
        source: Box<dyn Read>,
        format: Option<Format>,
        encoding: Option<&'static Encoding>,
        /// The default is the server's own.
        log_line_prefix: Option<String>,
    },
    /// The database's `pg_stat_statements`.
    Statistics,
}

#[derive(Serialize)]
pub struct Report {
    format: u32,
    pub processor: String,
    pub purpose: String,
    pub statements: Option<Statements>,
    pub shares: Option<Shares>,
    /// Under the other configuration.
    pub other_shares: Option<Shares>,
}

#[derive(Serialize)]
pub struct Statements {
    pub input: Format,
    pub allowed: u64,
    pub refused: Vec<Group>,
    pub undecided: Vec<Remark>,
    pub notes: Vec<Remark>,
    /// Under the other configuration.
    pub newly_refused: Option<Vec<Group>>,
    pub no_longer_refused: Option<Vec<Group>>,
}

#[derive(Serialize)]
pub struct Remark {
    pub text: &'static str,
    #[serde(flatten)]
    pub occurrences: Occurrences,
}

#[derive(Debug, thiserror::Error)]
pub enum PreviewError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Consent(#[from] ConsentError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// The judges of both configurations, and what they have found so far.
struct Hearing<'a> {
    request: &'a Request<'a>,
    judge: Judge<'a>,
    other: Option<Judge<'a>>,
    tally: Tally,
    changes: Changes,
    notes: Notes,
}

pub async fn run(
    request: &Request<'_>,
    workload: Option<Workload>,
    progress: &dyn Progress,
) -> Result<Report, PreviewError> {
    let judge = Judge::connect(request.policy, request.processor, request.purpose).await?;
    let other = match request.other {
        Some(policy) => Some(Judge::connect(policy, Some(&judge.processor.name), request.purpose).await?),
        None => None,
    };
    let (tally, changes, notes) = Default::default();
    let mut hearing = Hearing { request, judge, other, tally, changes, notes };
    progress.stage("judging statements");
    let format = match workload {
        Some(workload) => Some(hearing.hear_all(workload).await?),
        None => None,
    };
    let measure = async |judge: Option<&Judge<'_>>| match judge.filter(|_| request.measures_shares) {
        Some(judge) => shares::measure(judge, progress).await.map(Some),
        None => Ok(None),
    };
    Ok(Report {
        format: 1,
        processor: hearing.judge.processor.name.clone(),
        purpose: hearing.judge.purpose.into(),
        shares: measure(Some(&hearing.judge)).await?,
        other_shares: measure(hearing.other.as_ref()).await?,
        statements: format.map(|format| hearing.into_statements(format)),
    })
}

impl Hearing<'_> {
    async fn hear_all(&mut self, workload: Workload) -> Result<Format, PreviewError> {
        let Workload::File { source, format, encoding, log_line_prefix } = workload else {
            for CountedStatement { text, calls, user, database } in self.judge.store.counted_statements().await? {
                let sender = Sender { session: None, user: Some(user), database: Some(database) };
                let row = Query { text, calls, sender, ..Query::default() };
                if let Some(event) = input::statistics::event(row, &mut self.notes) {
                    self.hear(event).await?;
                }
            }
            return Ok(Format::Statistics);
        };
        let prefix = match log_line_prefix {
            Some(prefix) => prefix,
            None => self.judge.store.log_line_prefix().await?,
        };
        let mut input = Input::open(source, format, encoding, &prefix)?;
        while let Some(event) = input.next_event()? {
            self.hear(event).await?;
        }
        let format = input.format;
        self.notes.0.extend(input.into_notes().0);
        Ok(format)
    }

    async fn hear(&mut self, event: Event) -> Result<(), PreviewError> {
        let query = match event {
            Event::Query(query) => query,
            Event::Disconnection(session) => {
                self.other.iter_mut().chain([&mut self.judge]).for_each(|judge| judge.disconnect(&session));
                return Ok(());
            }
        };
        if let Some(reason) = self.reason_to_pass_over(&query)? {
            self.notes.add(reason, query.line);
            return Ok(());
        }
        let verdicts = self.judge.judge(&query).await?;
        verdicts.iter().for_each(|verdict| self.tally.add(&query, verdict));
        if let Some(other) = &mut self.other {
            self.changes.add(&query, &verdicts, &other.judge(&query).await?);
        }
        Ok(())
    }

    fn reason_to_pass_over(&self, Query { sender, line, .. }: &Query) -> Result<Option<Note>, InputError> {
        let database = self.request.database.unwrap_or(&self.judge.protection().catalog.database);
        match (self.request.user, &sender.user) {
            _ if sender.database.as_ref().is_some_and(|own| own != database) => Ok(Some(Note::OtherDatabase)),
            (Some(_), None) => Err(InputError::NoUser(*line)),
            (Some(wanted), Some(user)) => Ok((wanted != user).then_some(Note::OtherUser)),
            (None, _) => Ok(None),
        }
    }

    fn into_statements(self, input: Format) -> Statements {
        let Self { other, tally, changes, notes, .. } = self;
        let note = |(note, (count, line)): (Note, _)| Remark {
            text: note.text(),
            occurrences: Occurrences { count, lines: Vec::from_iter((line > 0).then_some(line)) },
        };
        let doubts = tally.doubts.into_iter();
        Statements {
            input,
            allowed: tally.allowed,
            refused: tally.refusals.into_groups(),
            undecided: doubts.map(|(doubt, occurrences)| Remark { text: doubt.text(), occurrences }).collect(),
            notes: notes.0.into_iter().map(note).collect(),
            newly_refused: other.is_some().then(|| changes.newly_refused.into_groups()),
            no_longer_refused: other.is_some().then(|| changes.no_longer_refused.into_groups()),
        }
    }
}
