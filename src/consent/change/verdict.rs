//! What a change means for one key and one purpose.
//!
//! A change in the ledger reads no row, so that an objection waits for no lock on the subject's table. Where a person's
//! basis depends on their row, the verdict has to be safe under each. The next reading makes it exact.

use jiff::Timestamp;

use super::live_change::LiveChange;
use crate::consent::hierarchy::History;
use crate::policy::{Basis, Purpose};

#[derive(Clone, Copy)]
pub enum Verdict<'a> {
    Is(bool),
    /// The same grant stands, so its noise is not drawn again.
    Unchanged,
    /// Whatever the last reading decided stands. A key that it did not see stays hidden.
    AsRead,
    /// Newly opted in, with the noise of this purpose.
    Granted(&'a str),
    /// Opted in, with no record of whether that is new. Those already admitted stay so.
    MaybeGranted(&'a str),
}

/// A person's answers, and the time at which they are judged.
pub type Judged<'h> = (&'h History, Timestamp);

impl<'a> Verdict<'a> {
    /// From the purposes whose grants opted the person in before and after.
    pub fn between(before: Option<&str>, after: Option<&'a str>) -> Self {
        match after {
            None => Self::Is(false),
            Some(_) if before == after => Self::Unchanged,
            Some(granted) => Self::Granted(granted),
        }
    }

    /// From answers alone, where it is not known what they were before.
    pub fn of_history(topic: &'a Purpose, (history, now): Judged<'_>) -> Self {
        match history.full_ground(topic, Basis::Consent, now) {
            Some(ground) => Self::MaybeGranted(ground),
            None if history.full_ground(topic, topic.bases.strictest(), now).is_some() => Self::AsRead,
            None => Self::Is(false),
        }
    }
}

impl LiveChange<'_> {
    /// From a person's answers before and after.
    pub fn verdict<'p>(&self, topic: &'p Purpose, (before, then): Judged<'_>, (after, now): Judged<'_>) -> Verdict<'p> {
        let had = |basis| before.full_ground(topic, basis, then);
        let has = |basis| after.full_ground(topic, basis, now);
        if !topic.bases.is_wide() {
            return Verdict::between(had(Basis::Consent), has(Basis::Consent));
        }
        let mut certain = [Basis::Consent, topic.bases.strictest()].into_iter();
        if let Some(ground) = certain.find_map(|basis| has(basis).filter(|_| had(basis).is_none())) {
            return Verdict::MaybeGranted(ground);
        }
        // The filters may still hold a grant that has just expired.
        let is_lost =
            |basis| before.ground(topic, basis, self.stored.expired_through).is_some() && has(basis).is_none();
        if has(topic.bases.widest()).is_none() || topic.bases.possible().any(is_lost) {
            Verdict::Is(false)
        } else {
            Verdict::AsRead
        }
    }
}
