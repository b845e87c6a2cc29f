use super::super::audit::{Audit, LayerTrial};
use super::*;

fn audit<T>(mechanism: Mechanism, measure: impl Fn(&Audit<'_>) -> T) -> T {
    let decider = Decider::new(&mechanism, &secret(1), "customer");
    measure(&Audit { decider, population: &serial(20_000), grants: &[("marketing", &choices(20_000, 0.55, 1))] })
}

#[test]
fn peeling_recovers_a_plain_filter_and_less_the_more_noise_there_is() {
    let trial = LayerTrial { universe: 12_000, members: 1_125, cells: 8_192, hashes: 5 };
    let scores =
        [Some(1.0), Some(10.0), Some(25.0), None].map(|budget| trial.peel(budget.map(epsilon), &secret(1)).unwrap());
    assert!(scores.is_sorted() && scores[0] < 0.1 && scores[2] > 0.8 && scores[3] == 1.0, "{scores:?}");
}

#[test]
fn a_layer_errs_as_theory_predicts() {
    let trial = LayerTrial { universe: 50_000, members: 10_000, cells: 52_429, hashes: 3 };
    for noise in [Noise::None, Noise::Geometric(epsilon(4.0)), Noise::RandomizedResponse(epsilon(4.0))] {
        for (seen, expected) in trial.errors(noise, &secret(1)).unwrap().into_iter().zip(trial.expected_errors(noise)) {
            assert_near(seen as f64, expected, 0.06 * expected);
        }
    }
}

#[test]
fn stored_layers_would_prove_refusals_and_admit_strangers() {
    let layers = audit(geometric(), |audit| audit.layer_exposure()).unwrap();
    assert_near(layers.provable_refusals as f64 / 9_000.0, 0.24, 0.03);
    assert_near(layers.unseen_admitted, 0.20, 0.02);
    assert_eq!(audit(geometric(), |audit| audit.provable_refusals(&audit.outcome())), 0);
}

#[test]
fn an_observer_is_as_sure_as_bayes_says() {
    let certainty = |mechanism| audit(mechanism, |audit| audit.certainty(&audit.outcome())).unwrap();
    assert_eq!(certainty(Mechanism::None), 1.0);
    assert_near(certainty(Mechanism::OneSided(epsilon(2.0))), 0.45 / (0.45 + 0.55 * (-2f64).exp()), 0.01);
}

#[test]
fn rebuilds_wear_down_a_cascade_but_not_the_one_sided_coin() {
    let kept =
        |mechanism: Mechanism| audit(mechanism, |audit| audit.withheld_throughout(3, 0.05)) / mechanism.expected_loss();
    assert_near(kept(Mechanism::OneSided(epsilon(2.0))), 1.0, 0.07);
    assert!((0.3..0.8).contains(&kept(geometric())));
}
