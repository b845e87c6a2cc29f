//! `pgconsent init`

use std::io::{BufReader, IsTerminal, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use crate::onboarding::init::{
    self, BuildingFlags, ConsentOrigin, Decisions, Guesses, PROCESSOR, Request, Roles, SubjectSummary, Suggestions,
    Summary, Terminal,
};
use crate::onboarding::text::{one_line, shell_word};
use crate::onboarding::{dump, wall};
use crate::policy::{Database, Policy, Workspace};

/// Reads a database's catalog and prints a commented starting configuration. Changes nothing in the database.
#[derive(clap::Args)]
pub struct Init {
    /// The database, as postgres://user:password@host:port/name. The password may be in PGPASSWORD or a password file instead.
    #[arg(long, value_name = "URL", required_unless_present = "update")]
    database: Option<String>,
    /// Add the entries for new tables and columns to this configuration, and print the grants that they need.
    #[arg(long, value_name = "FILE", conflicts_with_all = ["subject", "keep_role", "temporary_tables", "workspace"])]
    update: Option<PathBuf>,
    /// The table of people. TABLE.COLUMN or 'TABLE(COLUMN, COLUMN)' names its key too. Repeat it for several kinds of people.
    #[arg(long, value_name = "TABLE")]
    subject: Vec<String>,
    /// A table that you know to be about nobody, a schema, or a pattern such as 'ref_*'. Can be repeated.
    #[arg(long, value_name = "TABLE")]
    public: Vec<String>,
    /// Let the processor make temporary tables and views.
    #[arg(long)]
    temporary_tables: bool,
    /// Let the processor build lasting tables and views for this purpose in this schema. Can be repeated.
    #[arg(long, value_name = "PURPOSE=SCHEMA")]
    workspace: Vec<Workspace>,
    /// Put in force the foreign keys and consent queries that only names suggest.
    #[arg(long)]
    accept_guesses: bool,
    /// Make public the tables that lead to no person, and in which nothing looks personal.
    #[arg(long)]
    accept_suggestions: bool,
    /// Whether to ask about the undecided tables. The answers are read from standard input.
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    ask: Ask,
    /// Write the configuration to this new file, for your eyes only, instead of printing it or updating it in place.
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write the SQL for the roles to this new file.
    #[arg(long, value_name = "FILE")]
    sql: Option<PathBuf>,
    /// Log in as the role in --database, instead of two new ones with the least privilege.
    #[arg(long, conflicts_with = "sql")]
    keep_role: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Ask {
    /// On a terminal.
    Auto,
    Always,
    Never,
}

impl Init {
    pub async fn run(self) -> Result<()> {
        for path in self.output.iter().chain(&self.sql) {
            let fix = "it may hold secrets that are in use, so move it away or name another";
            ensure!(path.symlink_metadata().is_err(), "{} exists; {fix}", path.display());
        }
        ensure!(self.sql.is_none() || self.sql != self.output, "--output and --sql name the same file");
        let database = self.database.clone().map(Database::try_from).transpose();
        let database = database.map_err(|problem| anyhow!("--database: {problem}"))?;
        let mut input = BufReader::new(std::io::stdin());
        let mut output = std::io::stderr();
        let decisions = Decisions {
            public: &self.public,
            guesses: if self.accept_guesses { Guesses::Accept } else { Guesses::CommentOut },
            suggestions: if self.accept_suggestions { Suggestions::Accept } else { Suggestions::Leave },
            terminal: self.asks().then_some(Terminal { input: &mut input, output: &mut output }),
        };
        match &self.update {
            Some(path) => self.update(path, database.as_ref(), decisions).await,
            None => self.start(&database.context("--database is missing")?, decisions).await,
        }
    }

    fn asks(&self) -> bool {
        match self.ask {
            Ask::Auto => std::io::stdin().is_terminal() && std::io::stderr().is_terminal(),
            Ask::Always => true,
            Ask::Never => false,
        }
    }

    async fn start(&self, database: &Database, decisions: Decisions<'_>) -> Result<()> {
        let request = Request {
            database,
            url: self.database.as_deref().unwrap_or_default(),
            subjects: &self.subject,
            roles: if self.keep_role { Roles::Keep } else { Roles::Create },
            building: BuildingFlags { temporary_tables: self.temporary_tables, workspaces: &self.workspace },
        };
        // These errors quote their causes already.
        let draft = init::run(request, decisions).await.map_err(|error| anyhow!("{error}"))?;
        match &self.output {
            Some(path) => write_private(path, &draft.configuration)?,
            None => std::io::stdout().write_all(draft.configuration.as_bytes())?,
        }
        // Second, because the roles are of no use without the passwords in the configuration.
        if let Some(path) = &self.sql {
            write_private(path, &(draft.role_sql.join("\n") + "\n"))?;
        }
        print_summary(&draft.summary);
        self.print_next_steps(&draft.summary);
        Ok(())
    }

    async fn update(&self, path: &Path, database: Option<&Database>, decisions: Decisions<'_>) -> Result<()> {
        let policy = Policy::load(path)?;
        let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
        let draft = init::update(database.unwrap_or(&policy.database), &policy, &text, decisions).await;
        let draft = draft.map_err(|error| anyhow!("{error}"))?;
        match &self.output {
            Some(output) => write_private(output, &draft.configuration)?,
            None if draft.configuration == text => {}
            None => replace(path, &draft.configuration).with_context(|| format!("cannot update {}", path.display()))?,
        }
        let sql: String = draft.role_sql.iter().map(|statement| format!("{statement}\n")).collect();
        match &self.sql {
            Some(path) => write_private(path, &sql)?,
            None => std::io::stdout().write_all(sql.as_bytes())?,
        }
        print_changes(&draft.summary);
        print_suggestion(&draft.summary, &shell_word(self.output.as_deref().unwrap_or(path).display()));
        Ok(())
    }

    fn print_next_steps(&self, summary: &Summary) {
        let file = shell_word(self.output.as_deref().unwrap_or(Path::new("FILE")).display());
        eprintln!("\nRead the configuration, which has the password of `{PROCESSOR}`. Then:");
        match &self.sql {
            _ if self.keep_role => {}
            Some(path) => eprintln!("  psql URL -f {}", shell_word(path.display())),
            None => eprintln!("  sed -n 's/^#| //p' {file} | psql URL"),
        }
        eprintln!("  pgconsent check --config {file}");
        for SubjectSummary { name, .. } in
            summary.subjects.iter().filter(|subject| matches!(subject.consent, ConsentOrigin::Ledger { .. }))
        {
            eprintln!(
                "  pgconsent import --config {file} --subject {name} CONSENT.csv   # until then, nobody is shown"
            );
        }
        for purpose in summary.purposes.iter().take(1) {
            let purpose = shell_word(purpose);
            eprintln!("  pgconsent preview --config {file} --purpose {purpose} QUERIES.sql   # what would be refused");
        }
        eprintln!("  pgconsent serve --config {file}");
        for purpose in summary.purposes.iter().take(1) {
            eprintln!("  {}   # a copy of what may be read, while it serves", dump::command(&file, purpose));
        }
        print_suggestion(summary, &file);
        eprintln!("\nTo have PostgreSQL itself enforce consent too, put up the wall:");
        if self.keep_role {
            eprintln!("  # first give the processor a role of its own; `check` prints the SQL");
        }
        wall::commands(&file).iter().for_each(|command| eprintln!("  {command}"));
    }
}

fn print_summary(summary: &Summary) {
    for SubjectSummary { name, table, consent } in &summary.subjects {
        let consent = match consent {
            ConsentOrigin::Query { tables } => format!("read from {}", tables.join(", ")),
            ConsentOrigin::Ledger { guessed_tables } if guessed_tables.is_empty() => "kept in the ledger".into(),
            ConsentOrigin::Ledger { guessed_tables } => {
                format!("kept in the ledger, though it may be in {}", guessed_tables.join(", "))
            }
        };
        eprintln!("Subject: {name} in {table}, with consent {consent}.");
    }
    eprintln!("Purposes: {}.", summary.purposes.join(", "));
    print_counts(summary);
    if summary.has_commented_guesses {
        eprintln!("What only names suggest is commented out. --accept-guesses puts it in force.");
    }
    print_cautions(summary);
}

fn print_changes(summary: &Summary) {
    let lists = [
        ("Added tables", &summary.new_tables),
        ("Hid columns", &summary.new_columns),
        ("Left for --accept-guesses", &summary.guessed_tables),
    ];
    for (label, names) in lists.iter().filter(|(_, names)| !names.is_empty()) {
        eprintln!("{label}: {}.", names.join(", "));
    }
    if summary.new_tables.is_empty() && summary.new_columns.is_empty() {
        eprintln!("There is nothing to add.");
    }
    print_counts(summary);
    print_cautions(summary);
}

fn print_counts(Summary { protected_tables, public_tables, refused_tables, .. }: &Summary) {
    eprintln!("Tables: {protected_tables} protected, {public_tables} public, {refused_tables} refused.");
}

fn print_cautions(summary: &Summary) {
    summary.cautions.iter().for_each(|caution| eprintln!("Caution: {}", one_line(caution)));
}

/// `file` is spelled for the shell.
fn print_suggestion(summary: &Summary, file: &str) {
    let names = summary.suggested_public.iter().filter(|name| !name.contains(char::is_control));
    let flags: String = names.map(|name| format!(" --public {}", shell_word(name))).collect();
    if !flags.is_empty() {
        eprintln!(
            "\nNothing in these refused tables looks personal. If they are about nobody, then once the roles exist:"
        );
        eprintln!("  pgconsent init --update {file}{flags} | psql URL");
    }
}

/// Puts `text` in place of the file at `path` in one step, and only if it loads.
fn replace(path: &Path, text: &str) -> Result<()> {
    let path = path.canonicalize()?;
    let metadata = path.metadata()?;
    let mut draft = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    draft.write_all(text.as_bytes())?;
    Policy::load(draft.path()).map_err(|error| anyhow!("the new entries do not fit the others: {error}"))?;
    std::os::unix::fs::fchown(draft.as_file(), Some(metadata.uid()), Some(metadata.gid()))?;
    draft.as_file().set_permissions(metadata.permissions())?;
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    Ok(())
}

fn write_private(path: &Path, text: &str) -> Result<()> {
    let file = std::fs::File::options().write(true).create_new(true).mode(0o600).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))
}
