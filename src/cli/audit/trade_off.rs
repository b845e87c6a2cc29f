//! The audit's picture: what each loss of rows buys in doubt, and the ε with which each mechanism loses that much.

use std::path::Path;

use super::Choices;
use crate::cli::chart::{self, Panel, Series};
use crate::consent::views::trade_off::{Curve, Point, curves};
use crate::filter::Mechanism;

/// Lines are theory for this population's opt-in rate. The dot is the audited mechanism, measured.
pub fn draw(path: &Path, choices: &Choices<'_>, audited: &Mechanism) -> anyhow::Result<()> {
    let audit = choices.under(audited);
    let outcome = audit.outcome();
    let curves = curves(audited, outcome.opt_ins as f64 / choices.population.len().max(1) as f64);

    let series = |name: &str, curve: &Curve, height: fn(&Point) -> f64, measured: Option<f64>| Series {
        name: name.into(),
        line: curve.points.iter().map(|point| (100.0 * point.withheld, height(point))).collect(),
        dots: Vec::from_iter(measured.map(|height| (100.0 * outcome.withheld_share(), height))),
    };
    let sureness = |curve| {
        let measured = audit.certainty(&outcome).map(|certainty| 100.0 * certainty);
        series("every mechanism", curve, |point| 100.0 * point.certainty, measured)
    };
    let budget = |curve: &Curve| {
        let configured = audited.epsilon().filter(|_| audited.name() == curve.mechanism);
        series(curve.mechanism, curve, |point| point.epsilon, configured.map(|epsilon| epsilon.get()))
    };
    let panel =
        |title: &str, y_label, series| Panel { title: title.into(), x_label: "% of opt-ins withheld", y_label, series };
    let doubt = panel("How sure that an absent person refused", "% sure", Vec::from_iter(curves.first().map(sureness)));
    let budgets = panel("The ε that withholds as many", "configured ε", curves.iter().map(budget).collect());
    chart::save(path, &[doubt, budgets])
}
