//! The audit's text.

use std::fmt::{self, Write};

use super::Choices;
use crate::cli::table::{count, percent};
use crate::filter::audit::{Audit, LayerExposure};
use crate::filter::{Coverage, Decisions, Mechanism, Outcome, effective_epsilon};

pub fn write(choices: &Choices<'_>, mechanism: &Mechanism, rebuilds: usize, churn: f64) -> Result<String, fmt::Error> {
    let audit = choices.under(mechanism);
    let mut report = Report { text: format!("{}: {mechanism}\n", choices.title), outcome: audit.outcome(), audit };
    if choices.bases.is_wide() {
        report.line("basis", format!("{}; below, all whom it allows count as opted in", choices.bases))?;
    }
    report.withholding()?;
    if rebuilds > 0 {
        report.rebuilds(rebuilds, churn)?;
    }
    report.encoding()?;
    if let Some((coverage, decisions)) = &choices.stored {
        report.store(coverage, decisions)?;
    }
    if let Some(layers) = report.audit.layer_exposure() {
        report.layers(&layers)?;
    }
    Ok(report.text)
}

struct Report<'a> {
    text: String,
    audit: Audit<'a>,
    outcome: Outcome,
}

impl Report<'_> {
    fn withholding(&mut self) -> fmt::Result {
        let subjects = self.subjects();
        let Outcome { opt_ins, withheld, .. } = &self.outcome;
        let opt_ins = *opt_ins;
        let withheld = *withheld;
        self.line("subjects", count(subjects as f64))?;
        self.line("opted in", part(opt_ins, subjects))?;
        self.line("opt-ins withheld", part(withheld, opt_ins))?;
        self.line("effective ε", epsilon(self.outcome.withheld_share()))?;
        let certainty = self.audit.certainty(&self.outcome).map_or("nobody is absent".into(), |certainty| {
            format!("{} sure ({} before looking)", percent(certainty), percent(share(self.opt_outs(), subjects)))
        });
        self.line("an absent person refused", certainty)
    }

    fn rebuilds(&mut self, rebuilds: usize, churn: f64) -> fmt::Result {
        let leaving = percent(churn);
        let joining = percent(2.0 * churn);
        writeln!(self.text, "After {rebuilds} rebuilds, each with {leaving} of opt-ins leaving and {joining} joining")?;
        let withheld = self.audit.withheld_throughout(rebuilds, churn);
        self.line("opt-ins never seen", percent(withheld))?;
        self.line("effective ε", epsilon(withheld))
    }

    fn encoding(&mut self) -> fmt::Result {
        writeln!(self.text, "What a build stores")?;
        let decisions = &self.outcome.decisions;
        let coverage = self.audit.population.coverage();
        let bound = entropy(share(decisions.admitted(), self.subjects()));
        let decisions_size = self.size(decisions.to_bytes().len(), decisions.size_in_memory());
        let coverage_size = self.size(coverage.to_bytes().len(), coverage.size_in_memory());
        self.line("decisions", format!("{decisions_size}; entropy {bound:.3}"))?;
        self.line("coverage, for all purposes", coverage_size)?;
        self.line("opt-outs provable", part(self.audit.provable_refusals(&self.outcome), self.opt_outs()))?;
        let jaccard = 1.0 - self.outcome.withheld_share();
        self.line("reconstruction (Jaccard)", format!("{jaccard:.3}: the admitted, as any query shows them"))
    }

    fn store(&mut self, coverage: &Coverage, decisions: &Decisions) -> fmt::Result {
        writeln!(self.text, "The filter in the store, without live changes since it was encoded")?;
        let (opt_ins, others) = self.audit.admitted_by(coverage, decisions);
        self.line("opt-ins absent", part(self.outcome.opt_ins - opt_ins, self.outcome.opt_ins))?;
        self.line("no longer opted in", count(others as f64))
    }

    fn layers(&mut self, layers: &LayerExposure) -> fmt::Result {
        writeln!(self.text, "If the cascade's layers were stored instead")?;
        self.line("layers", format!("{:.3} bits a subject", share(layers.bits, self.subjects())))?;
        self.line("opt-outs provable", part(layers.provable_refusals, self.opt_outs()))?;
        self.line("unseen keys admitted", percent(layers.unseen_admitted))?;
        let peeling = layers.peeling.map_or("there are no counters to peel".into(), |score| format!("{score:.3}"));
        self.line("peeling (Jaccard)", peeling)
    }

    fn size(&self, stored: usize, in_memory: usize) -> String {
        let [stored_bits, memory_bits] = [stored, in_memory].map(|bytes| share(8 * bytes, self.subjects()));
        format!("{} bytes, {stored_bits:.3} bits a subject ({memory_bits:.3} in memory)", count(stored as f64))
    }

    fn subjects(&self) -> usize {
        self.audit.population.len()
    }

    fn opt_outs(&self) -> usize {
        self.subjects() - self.outcome.opt_ins
    }

    fn line(&mut self, label: &str, value: String) -> fmt::Result {
        writeln!(self.text, "  {label:28}{value}")
    }
}

fn share(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

fn part(part: usize, whole: usize) -> String {
    format!("{} ({})", count(part as f64), percent(share(part, whole)))
}

fn epsilon(withheld: f64) -> String {
    if withheld > 0.0 { format!("{:.2}", effective_epsilon(withheld)) } else { "unbounded: nobody is withheld".into() }
}

/// Bits needed for each of many independent choices.
fn entropy(share: f64) -> f64 {
    [share, 1.0 - share].iter().map(|&chance| if chance > 0.0 { chance * chance.recip().log2() } else { 0.0 }).sum()
}
