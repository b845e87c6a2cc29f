//! What a person's answers mean for a purpose in the dotted hierarchy.

use std::cmp::Reverse;

use jiff::Timestamp;

use crate::store::Entry;

/// `a`, `a.b` and `a.b.c` for `a.b.c`.
pub fn lineage(purpose: &str) -> impl Iterator<Item = &str> {
    purpose.match_indices('.').map(|(dot, _)| &purpose[..dot]).chain([purpose])
}

pub fn is_below(child: &str, parent: &str) -> bool {
    child.strip_prefix(parent).is_some_and(|rest| rest.starts_with('.'))
}

/// A yes or a no, with its times in microseconds.
#[derive(Debug, Clone, Copy)]
pub struct Answer {
    pub granted: bool,
    at: i64,
    expires_at: i64,
    has_terms: bool,
}

impl Answer {
    pub fn undated(granted: bool) -> Self {
        Self { granted, at: i64::MIN, expires_at: i64::MAX, has_terms: false }
    }

    pub fn of(entry: &Entry<'_>) -> Self {
        let at = entry.ranks_at().map_or(i64::MIN, Timestamp::as_microsecond);
        let expires_at = entry.expires_at.map_or(i64::MAX, Timestamp::as_microsecond);
        Self { granted: entry.granted, at, expires_at, has_terms: entry.terms.is_some() }
    }

    /// The time at which it ranks among others.
    pub fn time(&self) -> Timestamp {
        Timestamp::from_microsecond(self.at).unwrap_or(Timestamp::MIN)
    }
}

/// One person's answers, reduced to those that can still matter. The order of adding is of no account.
#[derive(Debug, Clone, Default)]
pub struct History<Name = String> {
    topics: Vec<TopicHistory<Name>>,
    /// Earlier answers were erased, and any of them may have been an objection.
    pub is_erased: bool,
}

#[derive(Debug, Clone)]
struct TopicHistory<Name> {
    purpose: Name,
    refused_at: Option<i64>,
    /// The latest grant; of two at one time, the shorter.
    grant: Option<(i64, Reverse<i64>)>,
    /// The time of the latest grant with terms.
    terms_at: Option<i64>,
}

impl<Name: AsRef<str>> History<Name> {
    pub fn blank(is_erased: bool) -> Self {
        Self { topics: Vec::new(), is_erased }
    }

    pub fn clear(&mut self) {
        self.topics.clear();
    }

    pub fn add<'a>(&mut self, purpose: &'a str, answer: Answer)
    where
        Name: From<&'a str>,
    {
        let index = self.topics.iter().position(|topic| topic.purpose.as_ref() == purpose).unwrap_or_else(|| {
            self.topics.push(TopicHistory { purpose: purpose.into(), refused_at: None, grant: None, terms_at: None });
            self.topics.len() - 1
        });
        let topic = &mut self.topics[index];
        if answer.granted {
            topic.grant = topic.grant.max(Some((answer.at, Reverse(answer.expires_at))));
            topic.terms_at = topic.terms_at.max(answer.has_terms.then_some(answer.at));
        } else {
            topic.refused_at = topic.refused_at.max(Some(answer.at));
        }
    }

    /// The broadest purpose whose grant opts this person in to `purpose` at time `now`.
    pub fn grant_for<'p>(&self, purpose: &'p str, now: Timestamp) -> Option<&'p str> {
        self.resolve(purpose, now, None)
    }

    /// Whether no objection to `purpose` stands at time `now`.
    pub fn is_unopposed(&self, purpose: &str, now: Timestamp) -> bool {
        self.resolve(purpose, now, (!self.is_erased).then_some(purpose)).is_some()
    }

    /// Of the refusals that stand at, above or below `purpose`: its own, or else the latest.
    pub fn refusal_against(&self, purpose: &str, now: Timestamp) -> Option<&str> {
        let standing = self.topics.iter().filter(|topic| topic.refuses(now.as_microsecond()));
        let named = standing.map(|topic| (topic.purpose.as_ref(), topic.refused_at));
        let bearing = named.filter(|&(name, _)| name == purpose || is_below(name, purpose) || is_below(purpose, name));
        bearing.max_by_key(|&(name, at)| (name == purpose, at)).map(|(name, _)| name)
    }

    /// `presumed` stands for a grant that is broader and older than every answer.
    fn resolve<'p>(&self, purpose: &'p str, now: Timestamp, presumed: Option<&'p str>) -> Option<&'p str> {
        let now = now.as_microsecond();
        if self.topics.iter().any(|topic| topic.refuses(now) && is_below(topic.purpose.as_ref(), purpose)) {
            return None;
        }
        let mut granted = presumed;
        let mut last_refusal = None;
        for name in lineage(purpose) {
            let Some(topic) = self.topics.iter().find(|topic| topic.purpose.as_ref() == name) else { continue };
            last_refusal = last_refusal.max(topic.refused_at);
            if topic.refuses(now) {
                granted = None;
            } else if topic.granted_at(now) > last_refusal {
                granted = granted.or(Some(name));
            }
        }
        granted
    }

    /// Whether terms bind `purpose`.
    pub fn has_terms(&self, purpose: &str, now: Timestamp) -> bool {
        self.binding(purpose, now).next().is_some()
    }

    /// Whether the terms of the grant of `granted` at this time bind `purpose`.
    pub fn binds(&self, granted: &str, at: Option<Timestamp>, purpose: &str, now: Timestamp) -> bool {
        let at = Some(at.map_or(i64::MIN, Timestamp::as_microsecond));
        self.binding(purpose, now).any(|topic| topic.purpose.as_ref() == granted && topic.terms_at == at)
    }

    /// The grants in force that have terms, for the purpose itself or one above or below it.
    fn binding(&self, purpose: &str, now: Timestamp) -> impl Iterator<Item = &TopicHistory<Name>> {
        let covers = |above: &str, below: &str| above == below || is_below(below, above);
        self.topics.iter().filter(move |topic| {
            let name = topic.purpose.as_ref();
            let at = topic.terms_at;
            let is_refused =
                |other: &TopicHistory<Name>| covers(other.purpose.as_ref(), name) && other.refused_at >= at;
            at.is_some()
                && topic.granted_at(now.as_microsecond()) == at
                && (covers(name, purpose) || covers(purpose, name))
                && !self.topics.iter().any(is_refused)
        })
    }
}

impl<Name> TopicHistory<Name> {
    fn granted_at(&self, now: i64) -> Option<i64> {
        self.grant.filter(|&(_, Reverse(expires_at))| now < expires_at).map(|(at, _)| at)
    }

    /// A refusal stands unless a later grant of the same purpose is in force.
    fn refuses(&self, now: i64) -> bool {
        self.refused_at.is_some() && self.granted_at(now) <= self.refused_at
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads `+a@1~5` as a grant of `a` at time 1 that expires at 5, and lists the purposes opted in to at time 10.
    /// A `*` at the end gives it terms.
    fn opted_in(answers: &str) -> String {
        allowed(answers, |history, purpose, now| history.grant_for(purpose, now).is_some())
    }

    fn allowed(answers: &str, is_allowed: fn(&History, &str, Timestamp) -> bool) -> String {
        let outcome = |answers: Vec<&str>| {
            let mut history = History::<String>::default();
            for text in answers {
                let has_terms = text.ends_with('*');
                let text = text.trim_end_matches('*');
                let (rest, expiry) = text.split_once('~').map_or((text, i64::MAX), |(a, b)| (a, b.parse().unwrap()));
                let (rest, at) = rest.split_once('@').map_or((rest, i64::MIN), |(a, b)| (a, b.parse().unwrap()));
                history.add(&rest[1..], Answer { granted: rest.starts_with('+'), at, expires_at: expiry, has_terms });
            }
            let now = Timestamp::from_microsecond(10).unwrap();
            let purposes = ["a", "a.b", "a.b.c", "a.d", "ab"].into_iter();
            purposes
                .filter(|purpose| is_allowed(&history, purpose, now) && !history.has_terms(purpose, now))
                .collect::<Vec<_>>()
                .join(" ")
        };
        let forward = outcome(answers.split(' ').collect());
        assert_eq!(forward, outcome(answers.rsplit(' ').collect()));
        forward
    }

    #[test]
    fn the_latest_answer_wins_and_a_tie_is_a_no() {
        assert_eq!(opted_in("-ab@1 +ab@2"), "ab");
        assert_eq!(opted_in("+ab@1 -ab@2"), "");
        assert_eq!(opted_in("+ab@2 -ab@2"), "");
        assert_eq!(opted_in("+ab -ab@1"), "");
        assert_eq!(opted_in("+ab"), "ab");
    }

    #[test]
    fn a_refusal_covers_the_whole_second_or_millisecond_that_it_names() {
        let is_opted_in = |refused: &str, granted: &str| {
            let mut history = History::<String>::default();
            for (granted, seconds) in [(false, refused), (true, granted)] {
                let at = format!("2026-01-10T09:00:{seconds}Z").parse().ok();
                let entry = Entry {
                    key: "1",
                    purpose: "a",
                    granted,
                    at,
                    expires_at: None,
                    notice: None,
                    source: None,
                    id: None,
                    terms: None,
                };
                history.add("a", Answer::of(&entry));
            }
            history.grant_for("a", Timestamp::UNIX_EPOCH).is_some()
        };
        assert!(!is_opted_in("02", "02.999999"));
        assert!(is_opted_in("02", "03"));
        assert!(!is_opted_in("02.250", "02.250999"));
        assert!(is_opted_in("02.250", "02.251"));
        assert!(is_opted_in("02.250001", "02.250002"));
        assert!(!is_opted_in("02.000001", "02"));
    }

    #[test]
    fn a_parent_covers_its_children_until_one_is_refused() {
        assert_eq!(opted_in("+a@1"), "a a.b a.b.c a.d");
        assert_eq!(opted_in("+a.b@1"), "a.b a.b.c");
        assert_eq!(opted_in("+a@1 -a.b@2"), "a.d");
        assert_eq!(opted_in("-a.b@1 +a@2"), "a.d");
        assert_eq!(opted_in("+a@1 -a.b.c@2"), "a.d");
        assert_eq!(opted_in("+a@1 -a.b@2 +a.b@3"), "a a.b a.b.c a.d");
        assert_eq!(opted_in("+a@1 -a.b@2 +a.b.c@3"), "a.b.c a.d");
    }

    #[test]
    fn withdrawing_a_parent_covers_earlier_grants_of_its_children() {
        assert_eq!(opted_in("+a.b@1 +a.d@2 -a@2"), "");
        assert_eq!(opted_in("-a@1 +a.b@2"), "a.b a.b.c");
        assert_eq!(opted_in("-a.b@1 +a.b@2 -a@3 +a@4"), "a a.b a.b.c a.d");
    }

    #[test]
    fn terms_bind_above_and_below_until_their_grant_ends() {
        assert_eq!(opted_in("+a@1 +a.b@2*"), "a.d");
        assert_eq!(opted_in("+a@1* +a.b@2"), "");
        assert_eq!(opted_in("+ab@1* +ab@2"), "ab");
        assert_eq!(opted_in("+ab@2* +ab@2~20"), "");
        assert_eq!(opted_in("+ab@1 +ab@2~5*"), "");
        assert_eq!(opted_in("+a@1 +a.b@2~5*"), "a a.b a.b.c a.d");
        assert_eq!(opted_in("+a.b@1* -a@2 +a@3"), "a a.b a.b.c a.d");
    }

    #[test]
    fn an_objection_reaches_above_and_below_until_a_grant_lifts_it() {
        for (answers, unopposed) in [
            ("+ab@1~5", "a a.b a.b.c a.d ab"),
            ("-a@1", "ab"),
            ("-a.b@1", "a.d ab"),
            ("-a.b@1 +a@2", "a.d ab"),
            ("-a.b@1 +a.b@2", "a a.b a.b.c a.d ab"),
            ("-a.b@1 +a.b@2~5", "a.d ab"),
            ("-a@1 +a.b@2", "a.b a.b.c ab"),
            ("+a.b@1 -a@2", "ab"),
            ("-a +a.b", "ab"),
            ("+a.b@1*", "a.d ab"),
        ] {
            assert_eq!(allowed(answers, History::is_unopposed), unopposed, "{answers}");
        }
        let erased = |history: &History, purpose: &str, now| {
            History { is_erased: true, ..history.clone() }.is_unopposed(purpose, now)
        };
        assert_eq!(allowed("+a.b@1", erased), "a.b a.b.c");
    }

    #[test]
    fn an_expired_grant_revives_nothing() {
        assert_eq!(opted_in("+ab@1~11"), "ab");
        assert_eq!(opted_in("+ab@1~10"), "");
        assert_eq!(opted_in("+ab@1 +ab@2~5"), "");
        assert_eq!(opted_in("+ab@2 +ab@2~5"), "");
        assert_eq!(opted_in("+a.b@1 -a@2 +a@3~5"), "");
        assert_eq!(opted_in("+a@1 -a.b@2 +a.b@3~5"), "a.d");
        assert_eq!(opted_in("+a@1 +a.b@3~5"), "a a.b a.b.c a.d");
    }
}
