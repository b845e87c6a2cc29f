//! Whether a person's ledger still bears out what a receipt claims.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use crate::consent::change::expiry_horizon;
use crate::consent::hierarchy::{Answer, History, is_below, lineage};
use crate::policy::{Attribute, Terms};
use crate::receipt::is_within;
use crate::store::receipts::Claim;
use crate::store::{Entries, Entry, Session, StoreError};

/// A ledger entry, kept.
pub struct RecordedEntry {
    topic: String,
    answer: Answer,
    at: Option<Timestamp>,
    expires_at: Option<Timestamp>,
    terms: Option<String>,
    recorded_at: Timestamp,
    pub notice: Option<String>,
    pub source: Option<String>,
}

/// One person's entries, in the order of recording.
pub struct PersonLedger {
    entries: Vec<RecordedEntry>,
    /// Every change that had committed by this time is among them.
    pub now: Timestamp,
}

impl RecordedEntry {
    fn of(entry: &Entry<'_>, recorded_at: Timestamp) -> Self {
        let [terms, notice, source] = [entry.terms, entry.notice, entry.source].map(|text| text.map(Into::into));
        let Entry { purpose, at, expires_at, .. } = *entry;
        Self { topic: purpose.into(), answer: Answer::of(entry), at, expires_at, terms, recorded_at, notice, source }
    }

    fn rank(&self) -> Rank {
        rank(self.at, self.expires_at)
    }

    fn grants(&self, topic: &str) -> bool {
        self.answer.granted && self.topic == topic
    }
}

/// Of a topic's grants the latest counts; of two at one time, the shorter.
type Rank = (Option<Timestamp>, Reverse<Timestamp>);

fn rank(at: Option<Timestamp>, expires_at: Option<Timestamp>) -> Rank {
    (at, Reverse(expires_at.unwrap_or(Timestamp::MAX)))
}

impl PersonLedger {
    pub async fn read(session: &Session, subject: &str, key: &str) -> Result<Self, StoreError> {
        let now = session.now().await?;
        let mut entries = Vec::new();
        let keep = |entry: Entry<'_>, recorded_at| entries.push(RecordedEntry::of(&entry, recorded_at));
        session.read_ledger(subject, Entries::Of(&[key]), keep).await?;
        Ok(Self::new(entries, now))
    }

    fn new(mut entries: Vec<RecordedEntry>, now: Timestamp) -> Self {
        entries.sort_by_key(|entry| entry.recorded_at);
        Self { entries, now }
    }

    /// The present, or the last recording if the clock is behind it.
    pub fn latest(&self) -> Timestamp {
        self.entries.last().map_or(self.now, |entry| entry.recorded_at.max(self.now))
    }

    /// Each grant that is in force, with the broadest of the `answerable_topics` topics that it allows.
    pub fn claims<'a>(&'a self, answerable_topics: &BTreeSet<&'a str>) -> Vec<(&'a RecordedEntry, Claim)> {
        let now = self.latest();
        let claim = |&granted: &&'a str| {
            let mut replay = Replay::of(granted);
            replay.add(&self.entries);
            let grant = replay.grant?;
            let below = answerable_topics.iter().filter(|topic| is_within(topic, granted));
            let mut allowed: BTreeMap<_, _> =
                below.filter_map(|&topic| Some((topic, replay.terms(topic, now)?))).collect();
            allowed.retain(|_, terms| terms.iter().all(|text| has_begun(&Terms::stored(text), now)));
            let at = grant.at;
            let expires_at = grant.expires_at;
            let mut claim = Claim { granted_at: at, expires_at, topics: Vec::new(), terms: BTreeSet::new() };
            for (&topic, terms) in &allowed {
                if lineage(topic).find(|above| allowed.contains_key(above)) == Some(topic) {
                    claim.topics.push((granted.into(), topic.into()));
                    claim.terms.extend(terms.iter().map(|&text| text.into()));
                }
            }
            (!claim.topics.is_empty()).then_some((grant, claim))
        };
        answerable_topics.iter().filter_map(claim).collect()
    }

    /// The grant that allowed this one topic at `time`, by what had been recorded until then.
    pub fn claim_to(&self, topic: &str, time: Timestamp) -> Option<Claim> {
        let known = &self.entries[..self.entries.partition_point(|entry| entry.recorded_at <= time)];
        let claims = lineage(topic).filter_map(|granted| {
            let mut replay = Replay::of(granted);
            replay.add(known);
            let RecordedEntry { at, expires_at, .. } = *replay.grant?;
            let terms = replay.terms(topic, time)?.into_iter().map(Into::into).collect();
            Some(Claim { granted_at: at, expires_at, topics: vec![(granted.into(), topic.into())], terms })
        });
        claims.last().filter(|claim| has_begun(&claim.terms(), time))
    }

    /// When `claim` was first seen not to hold, from `since` on. A later grant does not bring it back.
    pub fn vanished_at(&self, claim: &Claim, since: Timestamp, signed_at: Timestamp) -> Option<Timestamp> {
        let gaps = claim.topics.iter().filter_map(|(granted, allowed)| self.gap(claim, granted, allowed, since));
        let gap = gaps.chain(self.first_refusal(claim, signed_at).map(|time| time.max(since))).min()?;
        Some(claim.ends_at().map_or(gap, |end| end.min(gap)))
    }

    /// When a refusal of any part of `claim`, dated `signed_at` or later, was recorded. A replay misses one that a
    /// grant had already covered by then.
    fn first_refusal(&self, claim: &Claim, signed_at: Timestamp) -> Option<Timestamp> {
        let topics = || claim.topics.iter().flat_map(|(_, allowed)| [allowed, Attribute::of_topic(allowed).1]);
        let touches = |refused: &str| topics().any(|topic| is_within(topic, refused) || is_within(refused, topic));
        let mut refusals = self.entries.iter().filter(|entry| !entry.answer.granted && entry.at >= Some(signed_at));
        refusals.find(|entry| touches(&entry.topic)).map(|entry| entry.recorded_at)
    }

    /// Replays the ledger. Between two recordings consent can only run out, so it is enough to look around each.
    fn gap(&self, claim: &Claim, granted: &str, allowed: &str, since: Timestamp) -> Option<Timestamp> {
        let stated = claim.terms();
        let is_stated = |text: &&str| Terms::stored(text).and(stated.clone()) == stated;
        let holds = |replay: &Replay<'_>, time| {
            replay.grant.is_some_and(|grant| grant.rank() == rank(claim.granted_at, claim.expires_at))
                && replay.terms(allowed, time).is_some_and(|terms| terms.iter().all(is_stated))
                && !has_ended(&stated, time)
        };
        let (earlier, later) = self.entries.split_at(self.entries.partition_point(|entry| entry.recorded_at <= since));
        let mut replay = Replay::of(granted);
        replay.add(earlier);
        if !holds(&replay, since) {
            return Some(since);
        }
        for batch in later.chunk_by(|one, next| one.recorded_at == next.recorded_at) {
            let time = batch.first()?.recorded_at;
            let held_before = holds(&replay, time);
            replay.add(batch);
            if !held_before || !holds(&replay, time) {
                return Some(time);
            }
        }
        (!holds(&replay, self.latest())).then_some(self.latest())
    }
}

/// Follows what the grants of one topic allow.
struct Replay<'a> {
    granted: &'a str,
    /// The one that counts.
    grant: Option<&'a RecordedEntry>,
    whole: History,
    /// Without the broader grants, which have receipts of their own and do not keep this one alive.
    own: History,
    with_terms: Vec<&'a RecordedEntry>,
}

impl<'a> Replay<'a> {
    fn of(granted: &'a str) -> Self {
        Self { granted, grant: None, whole: History::default(), own: History::default(), with_terms: Vec::new() }
    }

    fn add(&mut self, ledger: &'a [RecordedEntry]) {
        for entry in ledger {
            self.whole.add(&entry.topic, entry.answer);
            if !(entry.answer.granted && is_below(self.granted, &entry.topic)) {
                self.own.add(&entry.topic, entry.answer);
            }
            if entry.grants(self.granted) && self.grant.is_none_or(|grant| entry.rank() > grant.rank()) {
                self.grant = Some(entry);
            }
            self.with_terms.extend(entry.terms.is_some().then_some(entry));
        }
    }

    /// The terms on which the grant allows `topic`, if it does. A cell needs its row too.
    fn terms(&self, topic: &str, time: Timestamp) -> Option<Vec<&'a str>> {
        let horizon = expiry_horizon(time);
        let (_, row) = Attribute::of_topic(topic);
        let binds =
            |entry: &&&RecordedEntry| [topic, row].iter().any(|t| self.whole.binds(&entry.topic, entry.at, t, horizon));
        let terms: Vec<_> = self.with_terms.iter().filter(binds).filter_map(|entry| entry.terms.as_deref()).collect();
        let is_allowed = self.own.grant_for(topic, horizon) == Some(self.granted)
            && self.whole.grant_for(row, horizon).is_some()
            && !terms.iter().any(|text| has_ended(&Terms::stored(text), time));
        is_allowed.then_some(terms)
    }
}

fn has_begun(terms: &Terms, time: Timestamp) -> bool {
    terms.from.is_none_or(|from| from <= time)
}

fn has_ended(terms: &Terms, time: Timestamp) -> bool {
    terms.until.is_some_and(|until| until <= expiry_horizon(time))
}
