//! Why a person stands as they do under each topic, for the operator. Nothing here decides who is admitted.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::Serialize;

use crate::consent::hierarchy::{Answer, History, is_below};
use crate::policy::Basis;
use crate::receipt::is_within;

#[derive(Serialize)]
pub struct Review<'a> {
    standings: BTreeMap<&'a str, Standing<'a>>,
    /// One for each answer, in the order in which they were given to [`review`].
    history_notes: Vec<HistoryNote<'a>>,
}

/// An answer, with the operator's notes on it.
pub struct Given {
    pub topic: String,
    pub answer: Answer,
    pub source: Option<String>,
    pub notice: Option<String>,
}

#[derive(Serialize)]
struct Standing<'a> {
    state: State,
    /// The topic whose refusal stands in the way: this one, or one above or below it.
    through: Option<&'a str>,
}

#[derive(Serialize)]
struct HistoryNote<'a> {
    state: State,
    source: Option<&'a str>,
    notice: Option<&'a str>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum State {
    Granted,
    /// A no that ended a grant in force.
    Withdrawn,
    Refused,
    Expired,
    Unanswered,
    Unopposed,
    Objected,
    Erased,
    Required,
}

/// `answers` holds all of `given`. `topics` has the configured ones, each with this person's basis.
pub fn review<'a>(topics: &[(&'a str, Basis)], given: &'a [Given], answers: &'a History, now: Timestamp) -> Review<'a> {
    let replay = Replay::of(topics, given);
    let standing = |&(topic, basis): &(&'a str, Basis)| {
        let plain = |state| Standing { state, through: None };
        let against = answers.refusal_against(topic, now);
        let standing = match basis {
            Basis::Required => plain(State::Required),
            Basis::Consent | Basis::OptOut if answers.grant_for(topic, now).is_some() => plain(State::Granted),
            Basis::OptOut if answers.is_unopposed(topic, now) => plain(State::Unopposed),
            Basis::OptOut if against.is_some() => Standing { state: State::Objected, through: against },
            Basis::OptOut => plain(State::Erased),
            // At the earliest time, no grant has expired.
            Basis::Consent if answers.grant_for(topic, Timestamp::MIN).is_some() => plain(State::Expired),
            Basis::Consent if against.is_none() => plain(State::Unanswered),
            Basis::Consent if replay.ended.contains(topic) => Standing { state: State::Withdrawn, through: against },
            Basis::Consent => Standing { state: State::Refused, through: against },
        };
        (topic, standing)
    };
    let note = |Given { topic, answer, source, notice }: &'a Given| {
        let state = if answer.granted {
            State::Granted
        } else if topics.iter().any(|&(known, basis)| known == topic && basis != Basis::Consent) {
            State::Objected
        } else if replay.withdrawals.contains(&(answer.time(), topic.as_str())) {
            State::Withdrawn
        } else {
            State::Refused
        };
        HistoryNote { state, source: source.as_deref(), notice: notice.as_deref() }
    };
    Review { standings: topics.iter().map(standing).collect(), history_notes: given.iter().map(note).collect() }
}

/// What the answers did, each at its own time.
#[derive(Default)]
struct Replay<'a> {
    /// The topics whose last grant was ended by a refusal.
    ended: BTreeSet<&'a str>,
    /// The refusals that ended a grant of their topic, or of a part of it.
    withdrawals: BTreeSet<(Timestamp, &'a str)>,
}

impl<'a> Replay<'a> {
    fn of(topics: &[(&'a str, Basis)], given: &'a [Given]) -> Self {
        let mut in_order: Vec<_> = given.iter().collect();
        in_order.sort_by_key(|one| one.answer.time());
        let mut replay = Self::default();
        let mut history = History::<&str>::default();
        for together in in_order.chunk_by(|one, other| one.answer.time() == other.answer.time()) {
            let time = together[0].answer.time();
            let in_force = |history: &History<&str>| -> BTreeSet<&'a str> {
                let names = topics.iter().map(|&(topic, _)| topic);
                names.filter(|topic| history.grant_for(topic, time).is_some()).collect()
            };
            let before = in_force(&history);
            for &Given { topic, answer, .. } in together {
                let ends_a_grant = before.iter().any(|held| is_within(held, topic) || is_below(topic, held));
                if !answer.granted && ends_a_grant {
                    replay.withdrawals.insert((time, topic.as_str()));
                }
                history.add(topic, *answer);
            }
            replay.ended.extend(before);
            let after = in_force(&history);
            replay.ended.retain(|topic| !after.contains(topic));
        }
        replay
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Entry;

    /// Reads `+a@1~5` as a grant of `a` in second 1 that expires in second 5. Gives the states of `a`, `a.b` and `a.c`
    /// in second 10, and then those of the answers.
    fn reviewed(basis: Basis, answers: &str) -> String {
        let second = |text: &str| Timestamp::from_second(text.parse().unwrap()).unwrap();
        let read = |text: &str| {
            let (rest, expires_at) = text.split_once('~').map_or((text, None), |(rest, end)| (rest, Some(second(end))));
            let (rest, at) = rest.split_once('@').map_or((rest, None), |(rest, at)| (rest, Some(second(at))));
            let (purpose, granted) = (&rest[1..], rest.starts_with('+'));
            let entry =
                Entry { key: "1", purpose, granted, at, expires_at, notice: None, source: None, id: None, terms: None };
            Given { topic: purpose.into(), answer: Answer::of(&entry), source: None, notice: None }
        };
        let given: Vec<_> = answers.split_whitespace().filter(|&text| text != "erased").map(read).collect();
        let mut history = History::blank(answers.starts_with("erased"));
        given.iter().for_each(|one| history.add(&one.topic, one.answer));
        let review = review(&["a", "a.b", "a.c"].map(|topic| (topic, basis)), &given, &history, second("10"));
        let standings = review.standings.iter().map(|(topic, Standing { state, through })| {
            through.filter(|other| other != topic).map_or(format!("{state:?}"), |other| format!("{state:?}({other})"))
        });
        let notes = review.history_notes.iter().map(|note| format!("{:?}", note.state));
        Vec::from_iter(standings.chain(["/".into()]).chain(notes)).join(" ")
    }

    #[test]
    fn a_no_is_a_withdrawal_only_if_it_ended_a_grant_in_force() {
        for (answers, expected) in [
            ("", "Unanswered Unanswered Unanswered /"),
            ("-a@1", "Refused Refused(a) Refused(a) / Refused"),
            ("+a@1 -a@2", "Withdrawn Withdrawn(a) Withdrawn(a) / Granted Withdrawn"),
            ("-a@2 +a@1", "Withdrawn Withdrawn(a) Withdrawn(a) / Withdrawn Granted"),
            ("+a -a@2 -a@3", "Withdrawn Withdrawn(a) Withdrawn(a) / Granted Withdrawn Refused"),
            ("+a -a", "Refused Refused(a) Refused(a) / Granted Refused"),
            ("+a@1 -a.b@2", "Withdrawn(a.b) Withdrawn Granted / Granted Withdrawn"),
            ("+a.b@1 -a@2", "Refused Withdrawn(a) Refused(a) / Granted Withdrawn"),
            ("+a.b@1 -a.c@2", "Refused(a.c) Granted Refused / Granted Refused"),
            ("-a@1 -a.b@1 +a@2", "Refused(a.b) Refused Granted / Refused Refused Granted"),
            ("+a@1~5", "Expired Expired Expired / Granted"),
            ("+a@1~5 -a@6", "Refused Refused(a) Refused(a) / Granted Refused"),
            ("+a@1 -a@2 +a@3~5", "Expired Expired Expired / Granted Withdrawn Granted"),
            ("+a@1 -a@2 +a@3~5 -a@6", "Refused Refused(a) Refused(a) / Granted Withdrawn Granted Refused"),
        ] {
            assert_eq!(reviewed(Basis::Consent, answers), expected, "{answers}");
        }
    }

    #[test]
    fn under_a_wider_basis_a_no_is_an_objection() {
        for (answers, expected) in [
            ("", "Unopposed Unopposed Unopposed /"),
            ("+a.b@1~5", "Unopposed Unopposed Unopposed / Granted"),
            ("+a.c@1 -a.b@2", "Objected(a.b) Objected Granted / Granted Objected"),
            ("-a@1 +a@2~5", "Objected Objected(a) Objected(a) / Objected Granted"),
            ("erased +a.b@1", "Erased Granted Erased / Granted"),
        ] {
            assert_eq!(reviewed(Basis::OptOut, answers), expected, "{answers}");
        }
        assert_eq!(reviewed(Basis::Required, "-a@1"), "Required Required Required / Objected");
    }
}
