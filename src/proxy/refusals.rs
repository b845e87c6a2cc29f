//! The latest causes for which statements were refused, for the console.
//!
//! A refusal can quote a client's text, and that can be a row's value. So what it quotes is left out, and the rest stays
//! in memory: it goes into no log and no store.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};
use tokio_postgres::error::SqlState;

use crate::policy::Policy;
use crate::sql::Refusal;

const MOST_CAUSES: usize = 20;
const LONGEST_TEXT: usize = 600;

/// Newest first.
#[derive(Default)]
pub struct RecentRefusals(Mutex<VecDeque<Tally>>);

#[derive(Serialize)]
struct Tally {
    #[serde(flatten)]
    cause: Cause,
    count: u64,
    last_at: Timestamp,
}

#[derive(Serialize, PartialEq)]
struct Cause {
    processor: String,
    sqlstate: String,
    message: String,
    hint: Option<String>,
}

impl RecentRefusals {
    #[cold]
    pub fn note(&self, policy: &Policy, processor: &str, refusal: &Refusal) {
        let cleaned = |text: &str| without_quotations(text, configured_names(policy));
        // A syntax error gives the client's text after a colon, as PostgreSQL's does.
        let before_colon = refusal.message.split(": ").next().filter(|_| refusal.code == SqlState::SYNTAX_ERROR);
        let cause = Cause {
            processor: processor.into(),
            sqlstate: refusal.code.code().into(),
            message: cleaned(before_colon.unwrap_or(&refusal.message)),
            hint: refusal.hint.as_deref().map(cleaned),
        };
        let mut tallies = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let earlier = tallies.iter().position(|tally| tally.cause == cause).and_then(|index| tallies.remove(index));
        let count = earlier.map_or(0, |tally| tally.count) + 1;
        tallies.push_front(Tally { cause, count, last_at: Timestamp::now() });
        tallies.truncate(MOST_CAUSES);
    }

    pub fn list(&self) -> Value {
        json!(*self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

fn configured_names(policy: &Policy) -> impl Iterator<Item = &str> + Clone {
    let processors = policy.processors.iter().map(|one| one.name.as_str());
    processors
        .chain(policy.purposes.iter().map(|one| one.name.as_str()))
        .chain(policy.subjects.iter().map(|one| one.name.as_str()))
        .chain(policy.constraints.iter().map(|one| one.name.as_str()))
}

/// Keeps a quotation only if it is one of `names`, or follows a schema, as the catalog's names do. Any other can hold
/// quotes itself, so it is taken to run to the last.
fn without_quotations<'n>(text: &str, names: impl Iterator<Item = &'n str> + Clone) -> String {
    let mut kept = String::new();
    let mut rest = text;
    while let Some((before, quoted)) = rest.split_once('"') {
        let known = names.clone().find_map(|name| {
            let after = quoted.strip_prefix(name)?.strip_prefix('"')?;
            (after.is_empty() || after.starts_with([' ', '.', ','])).then_some((name, after))
        });
        let known = known.or_else(|| quoted.split_once('"').filter(|_| before.ends_with('.')));
        let (shown, after) = known.unwrap_or_else(|| ("…", quoted.rsplit_once('"').map_or("", |(_, after)| after)));
        kept.extend([before, "\"", shown, "\""]);
        rest = after;
    }
    kept.chars().chain(rest.chars()).take(LONGEST_TEXT).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_configured_names_stay_quoted() {
        for (text, expected) in [
            (r#"permission denied for public."T""#, r#"permission denied for public."T""#),
            (r#"relation "a."Ada"" is missing"#, r#"relation "…" is missing"#),
            (r#"processor "ann" may not read for "ads""#, r#"processor "ann" may not read for "ads""#),
            (r#"processor "ann" may not read for "Ada""#, r#"processor "ann" may not read for "…""#),
            (r#"the syntax at "'a "b" Ada "c'" here"#, r#"the syntax at "…" here"#),
            (r#"relation "ann"Ada" is missing"#, r#"relation "…" is missing"#),
            (r#"at "Ada"#, r#"at "…""#),
        ] {
            assert_eq!(without_quotations(text, ["ann", "ads"].into_iter()), expected);
        }
    }
}
