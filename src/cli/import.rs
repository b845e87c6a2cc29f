//! `pgconsent import`

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::import_flags::ImportFlags;
use super::progress::progress_bar;
use crate::consent::ledger::{Format, Output};
use crate::consent::{Registry, import};
use crate::policy::Policy;
use crate::records::record_command;

const LISTED_KEYS: usize = 20;

/// The rest of the file is in force, so this has an exit status of its own.
#[derive(Debug, thiserror::Error)]
#[error(
    "refusals that match nobody or have no key are NOT recorded; there are {0}. They stop no other record. Find \
     out whose they are, or pass --unmatched FILE to list their keys and accept that"
)]
pub struct UnrecordedRefusals(usize);

impl UnrecordedRefusals {
    pub const STATUS: u8 = 3;
}

/// Loads consent records from CSV, TSV, JSON, JSON Lines or .xlsx into the ledger, all of them or none.
#[derive(clap::Args)]
pub struct Import {
    /// The configuration file.
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The kind of person, by its name in the configuration.
    #[arg(long)]
    subject: String,
    /// The records, or - for standard input.
    file: PathBuf,
    /// Prints what was read, as CSV, and imports nothing.
    #[arg(long)]
    dry_run: bool,
    /// Writes every key that names nobody to this file, as a JSON array. Without it, a refusal that cannot be
    /// recorded gives exit status 3.
    #[arg(long, value_name = "FILE")]
    unmatched: Option<PathBuf>,
    #[command(flatten)]
    flags: ImportFlags,
}

impl Import {
    pub async fn run(self) -> anyhow::Result<()> {
        let registry = Registry::new(Policy::load(&self.config)?);
        let is_trial = self.dry_run;
        let ending = self.carry_out(&registry).await;
        if is_trial { ending } else { record_command(&registry.policy, "import", ending).await }
    }

    async fn carry_out(self, registry: &Registry) -> anyhow::Result<()> {
        let contents = contents(&self.file).with_context(|| format!("cannot read {}", self.file.display()))?;
        let progress = progress_bar();
        let options = self.flags.options(&self.file);
        let import = import::read_file(registry, &self.subject, contents, &options, &progress).await;
        let import = import.with_context(|| format!("nothing was imported from {}", self.file.display()))?;
        if let Some(path) = &self.unmatched {
            let list = serde_json::to_string_pretty(&import.unmatched)? + "\n";
            std::fs::write(path, list).with_context(|| format!("cannot write {}", path.display()))?;
        }
        let summary = summary(&import);
        let unrecorded = import.unrecorded_refusals();
        let is_complete = unrecorded == 0 || self.unmatched.is_some();
        let outcome = if is_complete { Ok(()) } else { Err(UnrecordedRefusals(unrecorded).into()) };
        if self.dry_run {
            progress.finish_and_clear();
            let mut output = Output::new(Format::Csv, std::io::stdout())?;
            let subject = &registry.policy.subjects[registry.ledger_subject(&self.subject)?.0];
            import.entries().try_for_each(|entry| output.write(subject, &entry, None))?;
            output.finish()?;
            eprintln!("{summary}\nnothing was imported: this is a dry run");
            return outcome;
        }
        let done = import::record(registry, import, &progress).await?;
        progress.finish_and_clear();
        println!("{summary}");
        println!("recorded: {}; repeats: {}; from before an erasure: {}", done.recorded, done.repeated, done.void);
        println!("version {} is in force", done.version);
        outcome
    }
}

fn contents(path: &Path) -> std::io::Result<Vec<u8>> {
    if path != Path::new("-") {
        return std::fs::read(path);
    }
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes).map(|_| bytes)
}

fn summary(import: &import::Import) -> String {
    let (grants, refusals) = import.counts();
    let mut lines = vec![format!("grants: {grants}; refusals: {refusals}"), import.summary.to_string()];
    for (title, keys) in
        [("unmatched keys", &import.unmatched), ("refusers who match nobody", &import.unmatched_refusers)]
    {
        if !keys.is_empty() {
            let listed: Vec<_> = keys.iter().take(LISTED_KEYS).map(|key| format!("{key:?}")).collect();
            let more = if keys.len() > LISTED_KEYS { ", … (--unmatched FILE lists all)" } else { "" };
            lines.push(format!("{title}: {} ({}{more})", keys.len(), listed.join(", ")));
        }
    }
    lines.join("\n")
}
