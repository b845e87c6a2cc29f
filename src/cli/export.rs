//! `pgconsent export`

use std::path::PathBuf;

use crate::consent::Registry;
use crate::consent::ledger::{self, Output};
use crate::policy::Policy;
use crate::records::record_command;
use crate::store::Need;

/// Prints a subject kind's ledger in a form that `import` reads back.
#[derive(clap::Args)]
pub struct Export {
    /// The configuration file.
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The kind of person, by its name in the configuration.
    #[arg(long)]
    subject: String,
    #[arg(long, value_enum, default_value = "csv")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Csv,
    /// JSON Lines.
    Jsonl,
}

impl Export {
    pub async fn run(self) -> anyhow::Result<()> {
        let registry = Registry::for_need(Policy::load(&self.config)?, Need::Reading);
        let ending = self.carry_out(&registry).await;
        record_command(&registry.policy, "export-ledger", ending).await
    }

    async fn carry_out(&self, registry: &Registry) -> anyhow::Result<()> {
        let format = match self.format {
            Format::Csv => ledger::Format::Csv,
            Format::Jsonl => ledger::Format::Jsonl,
        };
        let mut output = Output::new(format, std::io::stdout())?;
        let mut written = Ok(());
        let entries = ledger::export(registry, &self.subject, |subject, entry, recorded_at| {
            if written.is_ok() {
                written = output.write(subject, &entry, Some(recorded_at));
            }
        });
        entries.await?;
        Ok(written.and_then(|()| output.finish())?)
    }
}
