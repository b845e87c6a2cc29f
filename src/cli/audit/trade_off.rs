//! The audit's picture: what each ε costs in rows, and what it buys in doubt.

use std::path::Path;

use super::Choices;
use crate::cli::chart::{self, Panel, Series};
use crate::filter::{Epsilon, Mechanism, Tuning};

/// Lines are theory for this population's opt-in rate. The dot is the audited mechanism, measured.
pub fn draw(path: &Path, choices: &Choices<'_>, audited: &Mechanism) -> anyhow::Result<()> {
    let audit = choices.under(audited);
    let outcome = audit.outcome();
    let opted_in = outcome.opt_ins as f64 / choices.population.len().max(1) as f64;
    let certainty = |loss: f64| (1.0 - opted_in) / (1.0 - opted_in + opted_in * loss).max(f64::MIN_POSITIVE);
    let tuning = match *audited {
        Mechanism::Geometric(_, tuning) | Mechanism::RandomizedResponse(_, tuning) => tuning,
        Mechanism::None | Mechanism::OneSided(_) => Tuning::default(),
    };
    let widest = audited.epsilon().map_or(0.0, Epsilon::get).max(16.0);
    let budgets: Vec<_> =
        (1..=80).map(|step| Epsilon::new(widest * f64::from(step) / 80.0)).collect::<Result<_, _>>()?;
    let any = budgets[0];

    let panel = |title: &str, y_label, of_loss: &dyn Fn(f64) -> f64, measured: Option<f64>| {
        let series = |family: Mechanism| {
            let point =
                |&budget: &Epsilon| (budget.get(), 100.0 * of_loss(family.with_epsilon(budget).expected_loss()));
            let here = audited.epsilon().zip(measured).filter(|_| audited.name() == family.name());
            let dots = here.map(|(budget, value)| (budget.get(), 100.0 * value)).into_iter().collect();
            Series { name: family.name().into(), line: budgets.iter().map(point).collect(), dots }
        };
        let families =
            [Mechanism::OneSided(any), Mechanism::Geometric(any, tuning), Mechanism::RandomizedResponse(any, tuning)];
        Panel { title: title.into(), x_label: "configured ε", y_label, series: families.map(series).into() }
    };
    let cost = panel("Opt-ins withheld", "% of opt-ins", &|loss| loss, Some(outcome.withheld_share()));
    let doubt = panel("How sure that an absent person refused", "% sure", &certainty, audit.certainty(&outcome));
    chart::save(path, &[cost, doubt])
}
