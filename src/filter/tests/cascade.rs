use std::collections::BTreeSet;
use std::ops::Range;

use super::*;

fn ints(range: Range<i64>) -> impl Iterator<Item = Key<'static>> + Clone {
    range.map(Key::Int)
}

fn build(tuning: Tuning, noise: Noise) -> PurposeFilter {
    PurposeFilter::build(ints(0..22_000), ints(22_000..40_000), tuning, noise, &secret(1))
}

fn admitted_share(filter: &PurposeFilter, range: Range<i64>) -> f64 {
    ints(range.clone()).filter(|&key| filter.admits(key)).count() as f64 / range.count() as f64
}

proptest! {
    #![proptest_config(cases(100))]

    #[test]
    fn no_series_of_changes_admits_an_opt_out(
        initial in prop::collection::vec(any::<bool>(), 0..150),
        changes in prop::collection::vec((0..300i64, any::<bool>()), 0..25),
        bits in 1..5u32,
        noise in prop::sample::select(vec![
            Noise::None, Noise::None, Noise::Geometric(epsilon(2.0)), Noise::RandomizedResponse(epsilon(2.0)),
        ]),
        seed: u64,
    ) {
        let chose = |choice| (0..).zip(&initial).filter(move |&(_, &made)| made == choice).map(|(id, _)| Key::Int(id));
        let tuning = Tuning::default().with_bits_per_element(bits).unwrap();
        let mut filter = PurposeFilter::build(chose(true), chose(false), tuning, noise, &secret(seed));
        let mut opt_outs: BTreeSet<_> = chose(false).collect();
        prop_assert!(!opt_outs.iter().any(|&key| filter.admits(key)));
        for (id, granted) in changes {
            if granted {
                opt_outs.remove(&Key::Int(id));
                prop_assert_eq!(filter.grant([Key::Int(id)], opt_outs.iter().copied()), noise == Noise::None);
            } else {
                opt_outs.insert(Key::Int(id));
                filter.refuse(Key::Int(id));
            }
            prop_assert!(!opt_outs.iter().any(|&key| filter.admits(key)));
        }
    }
}

#[test]
fn a_grant_in_place_is_safe_only_with_the_opt_outs_walked_again() {
    let mut filter = build(Tuning::default(), Noise::None);
    let mut as_published = filter.clone();
    assert!(as_published.grant(ints(40_000..41_000), []));
    assert!(admitted_share(&as_published, 22_000..40_000) > 0.01);

    assert!(filter.grant(ints(40_000..41_000), ints(22_000..40_000)));
    assert_eq!(admitted_share(&filter, 22_000..40_000), 0.0);
    assert!(admitted_share(&filter, 40_000..41_000) > 0.9);
}

#[test]
fn both_ways_of_sizing_and_the_threshold_give_the_predicted_layers() {
    let bits = |bits| Tuning::default().with_bits_per_element(bits).unwrap();
    let by_rate = Tuning::default().with_first_layer_rate(0.02).unwrap();
    let strict = bits(7).with_loss_threshold(0.03).unwrap();
    for (tuning, layers) in [(bits(3), 6), (bits(5), 4), (bits(7), 2), (strict, 4), (by_rate, 4)] {
        let filter = build(tuning, Noise::None);
        assert_eq!(filter.layer_sizes().count(), layers);
        assert_near(1.0 - admitted_share(&filter, 0..22_000), tuning.expected_loss(Noise::None), 0.006);
    }
    assert_eq!(build(bits(5), Noise::None).layer_sizes().next(), Some(5 * 22_000));
    let let_through = build(by_rate, Noise::None).layer_sizes().nth(1).unwrap() / 4;
    assert_near(let_through as f64 / 18_000.0, 0.02, 0.004);
}

#[test]
fn a_key_in_both_sets_is_an_opt_out() {
    let exhaustive = Tuning::default().with_loss_threshold(0.0).unwrap();
    let filter = PurposeFilter::build(ints(0..600), ints(500..1_000), exhaustive, Noise::None, &secret(1));
    assert_eq!((admitted_share(&filter, 0..500), admitted_share(&filter, 500..1_000)), (1.0, 0.0));
}

#[test]
fn the_count_estimate_is_exact_without_noise_and_unbiased_with_it() {
    let estimate =
        |epsilon, seed| CountingFilter::build(ints(0..300), 2_000, 4, epsilon, &secret(seed)).unwrap().estimate_count();
    assert_eq!(estimate(None, 1), 300.0);
    let errors: Vec<_> = (0..200).map(|seed| estimate(Some(epsilon(4.0)), seed) - 300.0).collect();
    let ratio = (-1f64).exp();
    let deviation = (2_000.0 * 2.0 * ratio).sqrt() / (1.0 - ratio) / 4.0;
    assert_near(errors.iter().sum::<f64>() / 200.0, 0.0, deviation / 4.0);
    assert_near((errors.iter().map(|error| error * error).sum::<f64>() / 200.0).sqrt(), deviation, deviation / 6.0);
}

#[test]
fn a_counting_filter_holds_its_members_and_checks_its_size() {
    let filter = CountingFilter::build(ints(0..100), 10_000, 4, None, &secret(1)).unwrap();
    assert!(ints(0..100).all(|key| filter.contains(key)) && !ints(100..200).any(|key| filter.contains(key)));
    let error = |cells, hashes| CountingFilter::build([], cells, hashes, None, &secret(1)).unwrap_err().to_string();
    assert!(error(0, 3).starts_with("`cells`") && error(10, 0).starts_with("`hashes`"));
}
