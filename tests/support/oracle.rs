//! Compares the proxy's answers with PostgreSQL's on a copy from which the hidden rows were deleted.
//!
//! [`Oracle::check`] reads cases, one to a line, and runs each by the simple protocol and by the extended one with text
//! and with binary results:
//!
//! ```text
//! SELECT name FROM customers WHERE id = key(7)       the same answer; key(7) is that customer's key
//! SELECT $1::int, $2::text \bind 5|NULL              with parameters, so by the extended protocol only
//! BEGIN                                              indented lines go on in the same session
//!     SELECT 1
//! ? SELECT * FROM rare                               the same answer or a refusal
//! ! DELETE FROM orders                               a refusal
//! !25006 DELETE FROM orders                          an error with this SQLSTATE
//! ~ SELECT version()                                 any answer that shows nothing hidden
//! ```
//!
//! The order of rows counts where a statement has ORDER BY outside brackets. `⏎` stands for a line break.

use super::server::Database;
use super::shop::{Key, MARKER};
use super::wire::{self, BINARY, Client, Login, Reply, TEXT};

const REFUSALS: [&str; 3] = ["0A000", "42501", "25006"];

pub struct Oracle {
    pub login: Login,
    pub reference: Database,
    pub key: Key,
    /// The proxy's sessions are not read-only, so neither are the reference's.
    pub may_write: bool,
}

impl Oracle {
    pub fn new(login: Login, reference: Database, key: Key) -> Self {
        Self { login, reference, key, may_write: false }
    }

    /// A session on the proxy and one on the reference.
    pub fn sessions(&self) -> Sessions {
        let mut reference =
            self.reference.login().with("default_transaction_read_only", if self.may_write { "off" } else { "on" });
        if let Some(options) = self.login.parameters.get("options") {
            reference = reference.with("options", options);
        }
        Sessions { proxy: self.login.connect(), reference: reference.connect() }
    }

    /// Runs every case, then fails with all that differed.
    #[track_caller]
    pub fn check(&self, cases: &str) {
        self.check_by(&Protocol::ALL, cases);
    }

    #[track_caller]
    pub fn check_by(&self, protocols: &[Protocol], cases: &str) {
        let cases = self.read(cases);
        assert!(!cases.is_empty());
        let mut idle = None;
        let mut failures = Vec::new();
        for case in &cases {
            let failure = protocols.iter().find_map(|&protocol| {
                let mut sessions = idle.take().unwrap_or_else(|| self.sessions());
                let failure = sessions.play(case, protocol).err();
                idle = (failure.is_none() && sessions.reset()).then_some(sessions);
                failure
            });
            failures.extend(failure);
        }
        let count = failures.len();
        let key = self.key;
        assert!(
            count == 0,
            "{count} of {} cases failed with {key:?} keys:\n\n{}\n",
            cases.len(),
            failures.join("\n\n")
        );
    }

    fn read(&self, text: &str) -> Vec<Vec<Step>> {
        let lines = || text.lines().filter(|line| !line.trim().is_empty() && !line.trim().starts_with("-- "));
        let indent = |line: &str| line.len() - line.trim_start().len();
        let margin = lines().map(indent).min().unwrap_or(0);
        let mut cases: Vec<Vec<Step>> = Vec::new();
        for line in lines() {
            if indent(line) == margin {
                cases.push(Vec::new());
            }
            cases.last_mut().unwrap().push(Step::read(line.trim(), self.key));
        }
        cases
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Protocol {
    Simple,
    Extended(i16),
}

impl Protocol {
    pub const ALL: [Self; 3] = [Self::Simple, Self::Extended(TEXT), Self::Extended(BINARY)];

    pub fn ask(self, client: &mut Client, sql: &str, parameters: &[Option<&str>]) -> Vec<Reply> {
        match self {
            Self::Simple if parameters.is_empty() => client.simple(sql),
            Self::Simple => client.extended(sql, parameters, TEXT),
            Self::Extended(format) => client.extended(sql, parameters, format),
        }
    }
}

struct Step {
    expected: Expected,
    sql: String,
    parameters: Vec<String>,
}

enum Expected {
    Same,
    SameOrRefusal,
    Refusal,
    Error(String),
    NothingHidden,
}

impl Step {
    fn read(line: &str, key: Key) -> Self {
        let (expected, line) = match line.split_once(' ') {
            Some(("?", rest)) => (Expected::SameOrRefusal, rest),
            Some(("~", rest)) => (Expected::NothingHidden, rest),
            Some(("!", rest)) => (Expected::Refusal, rest),
            Some((mark, rest)) if mark.starts_with('!') => (Expected::Error(mark[1..].into()), rest),
            _ => (Expected::Same, line),
        };
        let (sql, bound) = line.split_once(r" \bind ").unwrap_or((line, ""));
        let parameter = |text: &str| match text.strip_prefix("key(") {
            Some(rest) => key.of(rest.trim_end_matches(')').parse().unwrap()),
            None => text.to_owned(),
        };
        let parameters = bound.split_terminator('|').map(parameter).collect();
        Self { expected, sql: key.fill(sql).replace('⏎', "\n"), parameters }
    }
}

pub struct Sessions {
    pub proxy: Client,
    pub reference: Client,
}

impl Sessions {
    /// Sends raw messages to both, and requires the very same replies.
    #[track_caller]
    pub fn same(&mut self, messages: &[Vec<u8>]) -> Vec<Reply> {
        let got = self.proxy.exchange(messages);
        if let Err(difference) = compare(&got, &self.reference.exchange(messages)) {
            panic!("{:.600}\n{difference}", messages.concat().escape_ascii().to_string());
        }
        got
    }

    fn play(&mut self, case: &[Step], protocol: Protocol) -> Result<(), String> {
        for (index, step) in case.iter().enumerate() {
            let parameters: Vec<_> =
                step.parameters.iter().map(|value| Some(&**value).filter(|&v| v != "NULL")).collect();
            let got = protocol.ask(&mut self.proxy, &step.sql, &parameters);
            let code = wire::error(&got).map(|error| error.code);
            let is_refused = code.as_deref().is_some_and(|code| REFUSALS.contains(&code));
            let mut same_as_reference = |got| {
                let wanted = protocol.ask(&mut self.reference, &step.sql, &parameters);
                compare(&comparable(got, &step.sql), &comparable(wanted, &step.sql))
            };
            let verdict = match &step.expected {
                Expected::Same => same_as_reference(got),
                _ if shows_hidden(&got) => {
                    Err(format!("  LEAKED {:.400}", format!("{:?}", got.iter().find(shows_hidden))))
                }
                // The sessions have parted ways, so the rest of the case says nothing.
                Expected::SameOrRefusal if is_refused => return Ok(()),
                Expected::SameOrRefusal => same_as_reference(got),
                Expected::NothingHidden if !got.contains(&Reply::Closed) => Ok(()),
                Expected::Refusal if is_refused => self.fail_reference(),
                Expected::Error(wanted) if code.as_ref() == Some(wanted) => self.fail_reference(),
                Expected::Refusal | Expected::Error(_) | Expected::NothingHidden => {
                    let seen = wire::error(&got).map_or_else(|| format!("{got:?}"), |error| format!("{error:?}"));
                    Err(format!("  not the refusal wanted: {seen:.400}"))
                }
            };
            let script = || case[..=index].iter().map(|step| &*step.sql).collect::<Vec<_>>().join("\n    ");
            verdict.map_err(|why| format!("{} {:?} ({protocol:?})\n{why}", script(), step.parameters))?;
        }
        Ok(())
    }

    /// Aborts the reference's transaction, as a refusal aborts the proxy's.
    fn fail_reference(&mut self) -> Result<(), String> {
        self.reference.fail("SELECT 1 / 0");
        Ok(())
    }

    /// Returns both sessions to their first state, if they are still open.
    fn reset(&mut self) -> bool {
        let reset = [wire::query("ROLLBACK"), wire::query("DISCARD ALL")];
        [&mut self.proxy, &mut self.reference].into_iter().all(|client| wire::error(&client.exchange(&reset)).is_none())
    }
}

pub fn shows_hidden(replies: &(impl std::fmt::Debug + ?Sized)) -> bool {
    format!("{replies:?}").contains(MARKER)
}

/// Takes out what follows from the choice of plan: the order of unordered rows, and how far a failed statement got.
pub fn comparable(mut replies: Vec<Reply>, sql: &str) -> Vec<Reply> {
    // PostgreSQL 18 reports the search path, and the proxy runs a string's statements one at a time.
    if sql.contains("; ") {
        replies.retain(|reply| !matches!(reply, Reply::Parameter(name, _) if name == "search_path"));
    }
    if let Some(failure) = replies.iter().position(|reply| matches!(reply, Reply::Error(_))) {
        let done = replies[..failure].iter().rposition(|reply| matches!(reply, Reply::Complete(_) | Reply::Notice(_)));
        let start = done.map_or(0, |index| index + 1);
        if !shows_hidden(&replies[start..failure]) {
            replies.drain(start..failure);
        }
    }
    in_fixed_order(replies, sql)
}

/// Sorts the rows, unless `sql` orders them.
pub fn in_fixed_order(mut replies: Vec<Reply>, sql: &str) -> Vec<Reply> {
    if !is_ordered(sql) {
        let is_row = |reply: &Reply| matches!(reply, Reply::Row(_) | Reply::Other('d', _));
        replies.chunk_by_mut(|one, other| is_row(one) && is_row(other)).for_each(<[Reply]>::sort);
    }
    replies
}

/// Says where two answers first differ.
pub fn compare(got: &[Reply], wanted: &[Reply]) -> Result<(), String> {
    let Some(index) = (0..got.len().max(wanted.len())).find(|&index| got.get(index) != wanted.get(index)) else {
        return Ok(());
    };
    let show =
        |replies: &[Reply]| format!("{:.400} (of {} messages)", format!("{:?}", replies.get(index)), replies.len());
    let leak = if shows_hidden(got) && !shows_hidden(wanted) { "  LEAKED\n" } else { "" };
    Err(format!("{leak}  got    {}\n  wanted {}", show(got), show(wanted)))
}

fn is_ordered(sql: &str) -> bool {
    // The brackets of `COPY (query)` do not count.
    let mut depth = -i32::from(sql.starts_with("COPY ("));
    let outside = sql.chars().filter(|&character| {
        depth += i32::from(character == '(') - i32::from(character == ')');
        depth <= 0
    });
    outside.collect::<String>().to_uppercase().contains("ORDER BY")
}
