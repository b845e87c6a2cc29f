//! What each loss of rows buys in doubt, and the ε with which each mechanism loses that much, by theory.

use serde::Serialize;

use crate::filter::{Epsilon, Mechanism, Tuning, effective_epsilon};

/// The losses that are compared are those of an effective ε of 0.2, 0.4 and so on, up to 6.
const STEP: f64 = 0.2;
const STEPS: u32 = 30;
/// How far a mechanism's effective ε may be from the one that is sought.
const TOLERANCE: f64 = 0.005;

#[derive(Serialize)]
pub struct Curve {
    pub mechanism: &'static str,
    /// A cascade's loss has a floor, a ceiling and jumps, so it has no point for some losses.
    pub points: Vec<Point>,
}

#[derive(Serialize)]
pub struct Point {
    /// The one to configure.
    pub epsilon: f64,
    /// The share of opt-ins. Every curve takes it from the same list.
    pub withheld: f64,
    /// The share of the absent who did not opt in.
    pub certainty: f64,
}

/// One curve for each mechanism, tuned like `around`, whose own loss is among those compared. The first is that of
/// `one-sided`. `opted_in` is a share of all subjects.
pub fn curves(around: &Mechanism, opted_in: f64) -> Vec<Curve> {
    let tuning = match *around {
        Mechanism::Geometric(_, tuning) | Mechanism::RandomizedResponse(_, tuning) => tuning,
        Mechanism::None | Mechanism::OneSided(_) => Tuning::default(),
    };
    let Ok(any) = Epsilon::new(STEP) else { return Vec::new() };
    let own = around.epsilon().map(|_| around.expected_loss());
    let steps = (1..=STEPS).map(|step| STEP * f64::from(step));
    let others = steps.filter(|step| own.is_none_or(|own| (effective_epsilon(own) - step).abs() > STEP / 4.0));
    let mut losses: Vec<_> = others.map(|step| (-step).exp()).chain(own).collect();
    losses.sort_by(|one, other| other.total_cmp(one));
    let curve = |family: Mechanism| {
        let point = |&withheld: &f64| {
            let configured = around.epsilon().filter(|_| family.name() == around.name() && own == Some(withheld));
            let absent = (1.0 - opted_in + opted_in * withheld).max(f64::MIN_POSITIVE);
            let epsilon = configured.or_else(|| epsilon_for(family, withheld))?.get();
            Some(Point { epsilon, withheld, certainty: (1.0 - opted_in) / absent })
        };
        Curve { mechanism: family.name(), points: losses.iter().filter_map(point).collect() }
    };
    [Mechanism::OneSided(any), Mechanism::Geometric(any, tuning), Mechanism::RandomizedResponse(any, tuning)]
        .map(curve)
        .into()
}

/// By bisection, since the loss falls as ε grows.
fn epsilon_for(family: Mechanism, withheld: f64) -> Option<Epsilon> {
    let loss = |epsilon| family.with_epsilon(epsilon).expected_loss();
    let (mut low, mut high) = (0.0, 100.0);
    while high - low > 1e-6 {
        let middle = f64::midpoint(low, high);
        if loss(Epsilon::new(middle).ok()?) > withheld {
            low = middle;
        } else {
            high = middle;
        }
    }
    let found = Epsilon::new(high).ok()?;
    ((effective_epsilon(loss(found)) - effective_epsilon(withheld)).abs() < TOLERANCE).then_some(found)
}
