//! `pgconsent audit`: what a filter withholds and what it gives away.

mod report;
mod synthetic;
mod trade_off;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, bail};

use super::progress::progress_bar;
use crate::consent::views;
use crate::filter::audit::Audit;
use crate::filter::{BitSet, Coverage, Decider, Decisions, Epsilon, Mechanism, NoiseKey, Population};
use crate::policy::{Bases, Policy, PurposeId, SubjectId, mechanism_from_keys};

/// Measures what a filter withholds and what it gives away, as configured or with another ε. Changes nothing.
#[derive(clap::Args)]
pub struct AuditCommand {
    /// Audit the consent in this configuration's database
    #[arg(long, value_name = "FILE", conflicts_with = "synthetic", required_unless_present = "epsilon")]
    config: Option<PathBuf>,
    /// Only this purpose
    #[arg(long, requires = "config")]
    purpose: Option<String>,
    /// Only this kind of subject
    #[arg(long, requires = "config")]
    subject: Option<String>,
    /// Simulate this many rebuilds, and report who stays withheld through all of them
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u16).range(..=1000))]
    rebuilds: u16,
    /// The share of opt-ins that withdraws before each rebuild; twice as many others grant
    #[arg(long, default_value_t = 0.01, value_parser = share, requires = "rebuilds")]
    churn: f64,
    /// Draw the trade-off between rows and deniability
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    what_if: WhatIf,
    #[command(flatten)]
    synthetic: synthetic::Arguments,
}

#[derive(clap::Args)]
#[command(next_help_heading = "What if")]
struct WhatIf {
    /// Try this ε
    #[arg(long, allow_negative_numbers = true)]
    epsilon: Option<f64>,
    /// Try this mechanism [default: the configured one, else one-sided]
    #[arg(long, requires = "epsilon", value_parser = ["one-sided", "geometric", "randomized-response"])]
    mechanism: Option<String>,
    /// Cells and hash functions an element in each layer of a cascade [default: 3]
    #[arg(long, requires = "mechanism")]
    bits_per_element: Option<f64>,
    /// Size a cascade by its first layer's false positive rate instead
    #[arg(long, requires = "mechanism")]
    first_layer_rate: Option<f64>,
    /// The share of opt-ins that a cascade may lose apart from the noise [default: 0.05]
    #[arg(long, requires = "mechanism")]
    loss_threshold: Option<f64>,
}

/// The consent of one kind of subject to one purpose.
struct Choices<'a> {
    title: String,
    subject: &'a str,
    bases: &'a Bases,
    secret: &'a NoiseKey,
    population: &'a Population,
    grants: &'a [(&'a str, &'a BitSet)],
    /// The filter in the store, if that is the one under audit.
    stored: Option<(Coverage, Decisions)>,
}

impl Choices<'_> {
    fn under(&self, mechanism: &Mechanism) -> Audit<'_> {
        let decider = Decider::new(mechanism, self.secret, self.subject);
        Audit { decider, population: self.population, grants: self.grants }
    }
}

impl AuditCommand {
    pub async fn run(self) -> anyhow::Result<()> {
        let what_if = self.what_if.instead_of(Mechanism::None)?;
        if let Some(path) = &self.config {
            return self.audit_configured(&Policy::load(path)?).await;
        }
        let (population, opted_in) = self.synthetic.generate()?;
        let choices = Choices {
            title: "Made-up subjects".into(),
            subject: "subject",
            bases: &Bases::default(),
            secret: &self.synthetic.secret(),
            population: &population,
            grants: &[("purpose", &opted_in)],
            stored: None,
        };
        self.report(&choices, &what_if)
    }

    async fn audit_configured(&self, policy: &Policy) -> anyhow::Result<()> {
        let subjects = select("subject", &self.subject, policy.subjects.iter().map(|subject| subject.name.as_str()))?;
        let purposes = select("purpose", &self.purpose, policy.purposes.iter().map(|purpose| purpose.name.as_str()))?;
        if self.svg.is_some() && subjects.len() * purposes.len() > 1 {
            bail!("--svg draws one filter; pick it with --purpose and --subject");
        }
        let secret = policy.noise_key();
        for id in subjects.into_iter().map(SubjectId) {
            let subject = &policy.subjects[id.0].name;
            let reading = views::read(policy, id, &progress_bar()).await?;
            for &index in &purposes {
                let purpose = &policy.purposes[index];
                let mechanism = self.what_if.instead_of(purpose.mechanism)?;
                let is_configured = mechanism == purpose.mechanism;
                let choices = Choices {
                    title: format!("{subject}, {}{}", purpose.name, if is_configured { "" } else { ", what if" }),
                    subject,
                    bases: &policy.subjects[id.0].topics[index].bases,
                    secret: &secret,
                    population: &reading.population,
                    grants: &reading.grants(PurposeId(index)),
                    stored: if is_configured { views::stored(policy, id, PurposeId(index)).await? } else { None },
                };
                self.report(&choices, &mechanism)?;
            }
        }
        Ok(())
    }

    fn report(&self, choices: &Choices<'_>, mechanism: &Mechanism) -> anyhow::Result<()> {
        let report = report::write(choices, mechanism, self.rebuilds.into(), self.churn)?;
        writeln!(std::io::stdout(), "{report}")?;
        self.svg.as_ref().map_or(Ok(()), |path| trade_off::draw(path, choices, mechanism))
    }
}

/// The index of the `wanted` name, or of all of them.
fn select<'a>(what: &str, wanted: &Option<String>, names: impl Iterator<Item = &'a str>) -> anyhow::Result<Vec<usize>> {
    let names: Vec<_> = names.collect();
    let Some(wanted) = wanted else { return Ok((0..names.len()).collect()) };
    let index = names.iter().position(|name| name == wanted);
    Ok(vec![index.with_context(|| format!("no {what} is named {wanted:?}; pick one of {}", names.join(", ")))?])
}

impl WhatIf {
    fn instead_of(&self, configured: Mechanism) -> anyhow::Result<Mechanism> {
        let Some(name) = &self.mechanism else {
            let epsilon = self.epsilon.map(Epsilon::new).transpose()?;
            return Ok(epsilon.map_or(configured, |epsilon| configured.with_epsilon(epsilon)));
        };
        let numbers = [
            ("epsilon", self.epsilon),
            ("bits_per_element", self.bits_per_element),
            ("first_layer_rate", self.first_layer_rate),
            ("loss_threshold", self.loss_threshold),
        ];
        let given = numbers.into_iter().filter_map(|(key, value)| Some((key.into(), value?.into())));
        let keys = given.chain([("mechanism".into(), name.as_str().into())]).collect();
        mechanism_from_keys(&keys).map_err(anyhow::Error::msg).context("the mechanism cannot be tried")
    }
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("write a share from 0 to 1, such as 0.55")
}
