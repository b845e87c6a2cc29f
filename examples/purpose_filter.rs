//! Builds a Purpose Filter in both ways of sizing it and with both kinds of noise, then changes one in place.

use std::ops::Range;

use pgconsent::filter::{Epsilon, Key, Noise, NoiseKey, ParameterError, PurposeFilter, Tuning};

const OPT_INS: Range<i64> = 0..55_000;
const OPT_OUTS: Range<i64> = 55_000..100_000;
const STRANGERS: Range<i64> = 100_000..101_000;

fn main() -> Result<(), ParameterError> {
    let secret = NoiseKey::new(&rand::random::<[u8; 32]>());
    let build = |name, tuning, noise| {
        let filter =
            PurposeFilter::build(OPT_INS.map(Key::Int), OPT_OUTS.map(Key::Int), tuning, noise, &secret.derive(name));
        describe(name, &filter);
        filter
    };
    let (tuning, epsilon) = (Tuning::default(), Epsilon::new(8.0)?);
    build("geometric noise", tuning, Noise::Geometric(epsilon));
    build("randomized response", tuning, Noise::RandomizedResponse(epsilon));
    build("first-layer rate 0.02", tuning.with_first_layer_rate(0.02)?, Noise::None);
    build("loss threshold 0.1%", tuning.with_loss_threshold(0.001)?, Noise::None);
    let mut filter = build("5 bits an element", tuning.with_bits_per_element(5)?, Noise::None);

    filter.refuse(Key::Int(7));
    if filter.grant(STRANGERS.map(Key::Int), OPT_OUTS.chain([7]).map(Key::Int)) {
        describe("strangers opted in", &filter);
    }
    println!("7 withdrew, and is admitted: {}", filter.admits(Key::Int(7)));
    Ok(())
}

fn describe(name: &str, filter: &PurposeFilter) {
    let [opt_ins, opt_outs, strangers] =
        [OPT_INS, OPT_OUTS, STRANGERS].map(|ids| ids.filter(|&id| filter.admits(Key::Int(id))).count());
    let bits: usize = filter.layer_sizes().sum();
    println!("{name:22} {bits} bits admit {opt_ins} opt-ins, {opt_outs} opt-outs and {strangers} strangers");
}
