//! `pgconsent preview`

mod text;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use encoding_rs::Encoding;

use super::progress::progress_bar;
use crate::policy::Policy;
use crate::preview::{self, Format, PreviewError, Request, Workload};

/// Tells which statements the proxy would refuse and why, and what share of each table each purpose would see. Runs no
/// statement, changes nothing, and shows no personal data.
#[derive(clap::Args)]
pub struct Preview {
    /// The configuration file.
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The purpose with which each session begins; several are joined by commas.
    #[arg(long)]
    purpose: Option<String>,
    /// Judge with this processor's rights. The default is the first that holds the purpose.
    #[arg(long, value_name = "NAME")]
    processor: Option<String>,
    /// Also tell what would change under this configuration.
    #[arg(long, value_name = "FILE")]
    against: Option<PathBuf>,
    /// A SQL script, a server log or an export of pg_stat_statements, or - for standard input.
    #[arg(group = "workload")]
    file: Option<PathBuf>,
    /// Read the statements from the database's pg_stat_statements.
    #[arg(long, group = "workload")]
    pg_stat_statements: bool,
    /// What the file is, if its first lines mislead.
    #[arg(long, value_enum, requires = "file")]
    format: Option<Format>,
    /// The file's encoding, such as latin1, if it is not UTF-8 or UTF-16.
    #[arg(long, requires = "file", value_parser = |label: &str| Encoding::for_label(label.as_bytes()).ok_or("no such encoding"))]
    encoding: Option<&'static Encoding>,
    /// The setting under which the log was written, if the server has another now.
    #[arg(long, value_name = "PREFIX", requires = "file")]
    log_line_prefix: Option<String>,
    /// Judge only the statements that this role sent.
    #[arg(long, value_name = "ROLE")]
    user: Option<String>,
    /// Judge the statements that were sent to this database, and not to the configuration's.
    #[arg(long, value_name = "NAME")]
    dbname: Option<String>,
    /// Leave out the shares, and so read neither consent nor any row.
    #[arg(long, requires = "workload")]
    no_shares: bool,
    /// Fail if a statement is refused; with --against, only if it is newly refused.
    #[arg(long, requires = "workload")]
    strict: bool,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

impl Preview {
    pub async fn run(self) -> Result<()> {
        let policy = Policy::load(&self.config)?;
        let other = self.against.as_deref().map(Policy::load).transpose()?;
        let request = Request {
            policy: &policy,
            other: other.as_ref(),
            processor: self.processor.as_deref(),
            purpose: self.purpose.as_deref(),
            user: self.user.as_deref(),
            database: self.dbname.as_deref(),
            measures_shares: !self.no_shares,
        };
        let unreadable = || format!("cannot read {}", self.file.as_deref().unwrap_or(Path::new("the input")).display());
        let workload = self.workload().with_context(unreadable)?;
        let outcome = preview::run(&request, workload, &progress_bar()).await;
        let report = outcome.map_err(|error| match error {
            PreviewError::Input(_) => anyhow!(error).context(unreadable()),
            PreviewError::Consent(_) | PreviewError::Store(_) => error.into(),
        })?;
        let printed = if self.json { serde_json::to_string_pretty(&report)? } else { text::render(&report, &request) };
        writeln!(std::io::stdout(), "{printed}")?;
        let failing = report.statements.as_ref().map(|all| all.newly_refused.as_ref().unwrap_or(&all.refused));
        ensure!(!self.strict || failing.is_none_or(Vec::is_empty), "the proxy would refuse some of the statements");
        Ok(())
    }

    fn workload(&self) -> std::io::Result<Option<Workload>> {
        let Some(path) = &self.file else { return Ok(self.pg_stat_statements.then_some(Workload::Statistics)) };
        let source: Box<dyn Read> =
            if path == Path::new("-") { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
        let Self { format, encoding, .. } = *self;
        Ok(Some(Workload::File { source, format, encoding, log_line_prefix: self.log_line_prefix.clone() }))
    }
}
