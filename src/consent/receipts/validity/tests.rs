//! Receipts against the rule that admits rows, over seeded histories.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const TOPICS: [&str; 6] = ["a", "a.b", "a.b.c", "a.d", "s/t/c:a", "s/t/c:a.b"];

/// A topic, a yes or no, how far back it is dated, how long it lasts, and its terms.
type Step = (&'static str, bool, i64, Option<i64>, Option<&'static str>);

fn second(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap()
}

/// The ledger at second `now`, where a step is recorded every ten seconds.
fn ledger(steps: &[Step], now: i64) -> PersonLedger {
    let recorded = steps.iter().zip((10..=now).step_by(10)).map(|(&(purpose, granted, back, lasts, terms), time)| {
        let at = Some(second(time - back));
        let expires_at = lasts.map(|lasts| second(time + lasts));
        let entry = Entry { key: "", purpose, granted, at, expires_at, notice: None, source: None, id: None, terms };
        RecordedEntry::of(&entry, second(time))
    });
    PersonLedger::new(recorded.collect(), second(now))
}

fn claims(ledger: &PersonLedger) -> Vec<Claim> {
    ledger.claims(&TOPICS.into()).into_iter().map(|(_, claim)| claim).collect()
}

/// The topics that the proxy would show, on terms too or only in full.
fn shown(ledger: &PersonLedger, on_terms: bool) -> Vec<&'static str> {
    let mut history = History::<String>::default();
    ledger.entries.iter().for_each(|entry| history.add(&entry.topic, entry.answer));
    let is_in =
        |topic| history.grant_for(topic, ledger.now).is_some() && (on_terms || !history.has_terms(topic, ledger.now));
    TOPICS.into_iter().filter(|&topic| is_in(topic) && is_in(Attribute::of_topic(topic).1)).collect()
}

fn allowed(claims: &[Claim]) -> Vec<&'static str> {
    let allows = |topic: &&str| claims.iter().flat_map(|claim| &claim.topics).any(|(_, a)| is_within(topic, a));
    TOPICS.into_iter().filter(allows).collect()
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let back = prop::sample::select(&[0, 0, 0, 10, 25][..]);
    let terms = prop::option::weighted(0.2, prop::sample::select(&[r#"{"max_rows":1}"#, r#"{"share":0.1}"#][..]));
    let step = (prop::sample::select(&TOPICS[..]), prop::bool::weighted(0.7), back, prop::option::of(1..60i64), terms);
    prop::collection::vec(step, 1..10)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn new_receipts_allow_exactly_what_is_shown(steps in steps(), now in 10..110i64) {
        let ledger = ledger(&steps, now);
        prop_assert_eq!(allowed(&claims(&ledger)), shown(&ledger, true));
    }

    #[test]
    fn a_receipt_vanishes_no_later_than_its_rows_and_for_good(steps in steps(), since in 10..60i64) {
        for claim in claims(&ledger(&steps, since)) {
            let mut has_vanished = false;
            for now in since..120 {
                let ledger = ledger(&steps, now);
                let stands = ledger.vanished_at(&claim, second(since), second(since)).is_none();
                let allowed = allowed(std::slice::from_ref(&claim));
                let shown = shown(&ledger, !claim.terms.is_empty());
                prop_assert!(!stands || (!has_vanished && allowed.iter().all(|topic| shown.contains(topic))));
                has_vanished = !stands;
            }
        }
    }
}

#[test]
fn only_what_ends_a_grant_ends_its_receipt() {
    let vanishes_at = |next: Step| {
        let steps = [("a.b", true, 0, Some(50), None), next];
        ledger(&steps, 100)
            .vanished_at(&claims(&ledger(&steps, 10))[0], second(10), second(10))
            .map(Timestamp::as_second)
    };
    let endings = [("a.b", false, 0), ("a", false, 0), ("a.b.c", false, 0), ("a.b", true, 0), ("a.b", false, 10)];
    let others = [("a.d", false, 0), ("a", true, 0), ("a.b.c", true, 0), ("a.b", true, 11), ("a.b", false, 11)];
    for (cases, time) in [(endings, 20), (others, 60)] {
        for (topic, granted, back) in cases {
            assert_eq!(vanishes_at((topic, granted, back, None, None)), Some(time), "{topic} {granted} {back}");
        }
    }
}

#[test]
fn a_refusal_ends_a_receipt_although_it_arrives_after_the_grant_that_covers_it() {
    for (granted, refused) in [("a", "a.b"), ("s/t/c:a.b", "a.b.c")] {
        let steps = [
            ("a", true, 0, None, None),
            (granted, true, 0, None, None),
            (refused, true, 0, None, None),
            (refused, false, 15, None, None),
        ];
        let claim = claims(&ledger(&steps, 20)).pop().unwrap();
        let vanished_at = |since, signed_at| ledger(&steps, 100).vanished_at(&claim, second(since), second(signed_at));
        let times = [vanished_at(20, 20), vanished_at(50, 20), vanished_at(26, 26)];
        assert_eq!(times, [Some(second(40)), Some(second(50)), None], "{granted}");
    }
}
