//! `pgconsent purge`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::consent::Registry;
use crate::consent::purge::{self, Purged};
use crate::onboarding::text::one_line;
use crate::policy::{Policy, spell};
use crate::records::record_command;
use crate::sql::derived::Expiry;

/// Deletes from the workspaces' tables the rows of people who withdrew or were erased, and names what it cannot clear.
#[derive(clap::Args)]
pub struct Purge {
    /// The configuration file.
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Print the counts, and keep the rows.
    #[arg(long)]
    dry_run: bool,
    /// Also empty the tables that are refused for being older than consent.max_derived_age.
    #[arg(long)]
    expired: bool,
}

impl Purge {
    pub async fn run(self) -> Result<()> {
        let registry = Registry::new(Policy::load(&self.config)?);
        let ending = self.carry_out(&registry).await;
        if self.dry_run { ending } else { record_command(&registry.policy, "purge", ending).await }
    }

    async fn carry_out(&self, registry: &Registry) -> Result<()> {
        let purge = purge::Purge { registry, is_trial: self.dry_run, empties_expired: self.expired };
        let relations = purge.relations().await?;
        if relations.is_empty() {
            eprintln!("note: no workspace has any table");
        }
        let mut failures = 0;
        // The work goes on when nobody reads the output any more.
        let mut written = Ok(());
        for name in &relations {
            let report = purge.run(name).await.map(|purged| self.describe(purged)).unwrap_or_else(|error| {
                failures += 1;
                Some(format!("failed: {error}"))
            });
            if let Some(report) = report {
                let line = one_line(&format!("{}: {report}", spell(&[&name.schema, &name.name])));
                written = written.and_then(|()| writeln!(std::io::stdout(), "{line}"));
            }
        }
        ensure!(failures == 0, "{failures} of the workspaces' tables could not be purged");
        Ok(written?)
    }

    fn describe(&self, purged: Purged) -> Option<String> {
        let verb = if self.dry_run { "would delete" } else { "deleted" };
        let count = |rows: u64| format!("{verb} {rows} {}", if rows == 1 { "row" } else { "rows" });
        Some(match purged {
            Purged::NoRows => return None,
            Purged::Unrecorded => "not cleared: there is no record of where its rows came from, so drop it".into(),
            Purged::Emptied { deleted } => format!("{}, which is all, because it is too old", count(deleted)),
            Purged::ByKeys { deleted, expiry: None } => count(deleted),
            Purged::ByKeys { deleted, expiry: Some(Expiry { at, has_passed }) } => {
                let age = match has_passed {
                    true => format!("has been too old since {at:.0}, so --expired empties it"),
                    false => format!("gets too old at {at:.0}"),
                };
                format!("{}; not cleared: it has untraced rows, and {age}", count(deleted))
            }
        })
    }
}
