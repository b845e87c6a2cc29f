//! The kinds of input, and how each starts.

use super::{log, statistics};

/// A log that was cut out of a longer one can start with this many lines that say nothing.
const TELLING_LINES: usize = 50;
const STATEMENT_STARTS: &str = "abort alter analyze begin call close comment commit copy create deallocate declare \
    delete discard do drop end execute explain fetch grant insert listen lock merge move notify prepare refresh \
    release reset revoke rollback savepoint select set show start table truncate unlisten update vacuum values with";

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// Statements that end with semicolons, as psql reads them.
    Sql,
    /// One statement on each line.
    Lines,
    /// A server's log as plain text.
    Stderr,
    Csvlog,
    Jsonlog,
    /// pg_stat_statements as CSV with a header.
    Statistics,
}

impl Format {
    /// `sample` has no blank lines.
    pub(super) fn detect(sample: &[&str]) -> Option<Self> {
        // In a log, a tab starts each further line of a statement.
        let mut telling = sample.iter().filter(|line| !line.starts_with('\t')).take(TELLING_LINES);
        let is_script = || sample.iter().all(|line| line.starts_with('\t')).then_some(Self::Sql);
        match telling.find_map(|line| Self::of_line(line)).or_else(is_script)? {
            Self::Sql if has_one_statement_a_line(sample) => Some(Self::Lines),
            format => Some(format),
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Sql => "a SQL script",
            Self::Lines => "a file with one statement on each line",
            Self::Stderr => "a server log",
            Self::Csvlog => "a csvlog",
            Self::Jsonlog => "a jsonlog",
            Self::Statistics => "pg_stat_statements",
        }
    }

    fn of_line(line: &str) -> Option<Self> {
        let line = line.trim_start();
        if ["--", "/*", "\\"].iter().any(|start| line.starts_with(start)) {
            Some(Self::Sql)
        } else if line.starts_with("{\"timestamp\"") {
            Some(Self::Jsonlog)
        } else if log::starts_csv_record(line) {
            Some(Self::Csvlog)
        } else if log::split_at_severity(line).is_some_and(|(prefix, ..)| !prefix.contains('\'')) {
            Some(Self::Stderr)
        } else if starts_statement(line) {
            Some(Self::Sql)
        } else {
            statistics::could_be_header(line).then_some(Self::Statistics)
        }
    }
}

fn starts_statement(line: &str) -> bool {
    let word = line.trim_start_matches('(').split(|next: char| !next.is_alphanumeric() && next != '_').next();
    STATEMENT_STARTS.split(' ').any(|start| word.is_some_and(|word| word.eq_ignore_ascii_case(start)))
}

fn has_one_statement_a_line(sample: &[&str]) -> bool {
    let statements: Vec<_> = sample.iter().filter(|line| !line.starts_with("--")).collect();
    // Every other piece between quotes is a string.
    let ends_early = |line: &str| line.split('\'').step_by(2).any(|outside| outside.contains([';', '\\']));
    statements.len() > 1 && statements.iter().all(|line| starts_statement(line) && !ends_early(line))
}
