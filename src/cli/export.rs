//! `pgconsent export`

use std::path::PathBuf;

use crate::consent::{Format, Output, Writer};
use crate::policy::Policy;

/// Prints a subject kind's ledger in a form that `import` reads back.
#[derive(clap::Args)]
pub struct Export {
    /// The configuration file.
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The kind of person, by its name in [[subjects]].
    #[arg(long)]
    subject: String,
    #[arg(long, value_enum, default_value = "csv")]
    format: Format,
}

impl Export {
    pub async fn run(self) -> anyhow::Result<()> {
        let writer = Writer::new(Policy::load(&self.config)?);
        let (mut output, mut written) = (Output::new(self.format, std::io::stdout())?, Ok(()));
        let entries = writer.export(&self.subject, |entry, recorded_at| {
            if written.is_ok() {
                written = output.write(&entry, Some(recorded_at));
            }
        });
        entries.await?;
        Ok(written.and_then(|()| output.finish())?)
    }
}
