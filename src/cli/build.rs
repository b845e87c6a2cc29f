//! `pgconsent build`

use std::path::PathBuf;

use indicatif::HumanBytes;

use super::progress::progress_bar;
use crate::consent::build::{self, BuildReason};
use crate::consent::{Registry, change, set_up};
use crate::filter::{Mechanism, effective_epsilon};
use crate::policy::{Bases, Policy};
use crate::records::record_command;
use crate::store::MAX_KEY_BYTES;

/// Builds every filter into the store, and prints its size and the share of opt-ins that it withholds.
#[derive(clap::Args)]
pub struct Build {
    /// The configuration file.
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Builds although privacy.secret has changed, which draws all noise again.
    #[arg(long)]
    accept_new_secret: bool,
    /// Builds although a purpose's basis has become wider, which shows people who were hidden.
    #[arg(long)]
    accept_wider_basis: bool,
}

impl Build {
    pub async fn run(self) -> anyhow::Result<()> {
        let registry = Registry::new(Policy::load(&self.config)?);
        let ending = self.carry_out(&registry).await;
        record_command(&registry.policy, "build", ending).await
    }

    async fn carry_out(&self, registry: &Registry) -> anyhow::Result<()> {
        set_up(registry).await?;
        let progress = progress_bar();
        let reason = BuildReason::Command {
            accept_new_secret: self.accept_new_secret,
            accept_wider_basis: self.accept_wider_basis,
        };
        let built = build::prepare(registry, reason, &progress).await?.commit().await?;
        progress.set_message("waiting for the proxies");
        build::analyze(registry, &built).await?;
        change::acknowledge(registry, built.version).await?;
        progress.finish_and_clear();
        for reports in built.filters.chunk_by(|a, b| a.subject == b.subject) {
            let subject = &registry.policy.subjects[reports[0].subject.0].name;
            let first = &reports[0];
            println!("{subject}: {} subjects, coverage {}", first.subjects, HumanBytes(first.coverage_bytes as u64));
            let long_keys = build::count_long_keys(registry, first.subject).await?;
            if long_keys > 0 {
                println!(
                    "  warning: rows whose key is not UTF-8 or longer than {MAX_KEY_BYTES} bytes are always hidden; there are {long_keys}"
                );
            }
            for report in reports {
                let purpose = &registry.policy.subjects[report.subject.0].topics[report.purpose.0];
                let share = report.withheld as f64 / report.opt_ins.max(1) as f64;
                let measured = match purpose.mechanism {
                    Mechanism::None => String::new(),
                    _ => format!("; measured effective ε = {:.1}", effective_epsilon(share)),
                };
                println!(
                    "  {}: {}, {} {}, {} withheld ({:.1}%); privacy {}{measured}",
                    purpose.name,
                    HumanBytes(report.bytes as u64),
                    report.opt_ins,
                    allowed(&purpose.bases),
                    report.withheld,
                    100.0 * share,
                    purpose.mechanism,
                );
            }
        }
        println!("version {} is in force", built.version);
        Ok(())
    }
}

/// What is true of those whom these bases allow.
fn allowed(bases: &Bases) -> String {
    if bases.is_wide() { format!("allowed (basis {bases})") } else { "opted in".into() }
}
