//! The flags that say how to read a file.

use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use super::status::{Status, status};
use super::time::DateOrder;
use crate::policy::ColumnName;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub struct ImportOptions {
    /// Takes FIELD from the file's column NAME; an empty NAME leaves the field out. FIELD is key, purpose, granted, at,
    /// expires_at, notice, source, event_id, or a purpose that has a column of its own.
    #[arg(long = "column", value_name = "FIELD=NAME", value_parser = |text: &str| pair(text.split_once('=')))]
    pub columns: Vec<(String, String)>,
    /// The purpose of every record.
    #[arg(long)]
    pub purpose: Option<String>,
    /// The answer of every record: yes or no.
    #[arg(long, value_parser = answer)]
    pub status: Option<bool>,
    /// Reads true as a refusal and false as a grant, for a column such as "Unsubscribed".
    #[arg(long, conflicts_with = "status")]
    pub invert: bool,
    /// A further word for a grant.
    #[arg(long, value_name = "WORD")]
    pub yes: Vec<String>,
    /// A further word for a refusal.
    #[arg(long, value_name = "WORD")]
    pub no: Vec<String>,
    /// Reads the file's purpose NAME as PURPOSE; an empty PURPOSE skips its records.
    #[arg(long = "rename", value_name = "NAME=PURPOSE", value_parser = |text: &str| pair(text.rsplit_once('=')))]
    pub renames: Vec<(String, String)>,
    /// The file's keys are values of this unique column of the subject's table, such as email.
    #[arg(long = "match", value_name = "COLUMN", value_parser = |text: &str| ColumnName::try_from(text.to_owned()))]
    pub match_column: Option<ColumnName>,
    /// Also imports the grants of keys that are not in the subject's table. Whoever gets such a key inherits them.
    #[arg(long, conflicts_with = "match_column")]
    pub keep_unmatched: bool,
    /// How to read dates such as 03/04/2026, where the file does not show it.
    #[arg(long, value_enum)]
    pub date_order: Option<DateOrder>,
    /// The zone of times that name none, such as Europe/Berlin or +02:00.
    #[arg(long, default_value = "UTC", value_parser = zone, allow_hyphen_values = true)]
    pub time_zone: TimeZone,
    /// The file's encoding, such as windows-1250, if it is not UTF-8 or UTF-16.
    #[arg(long, value_parser = |label: &str| Encoding::for_label(label.as_bytes()).ok_or("no such encoding"))]
    pub encoding: Option<&'static Encoding>,
    /// The notice of records that name none.
    #[arg(long)]
    pub notice: Option<String>,
    /// The source of records that name none.
    #[arg(long)]
    pub source: Option<String>,
}

fn pair(halves: Option<(&str, &str)>) -> Result<(String, String), &'static str> {
    halves.map(|(left, right)| (left.trim().to_owned(), right.trim().to_owned())).ok_or("the = is missing")
}

fn answer(word: &str) -> Result<bool, &'static str> {
    match status(word) {
        Some(Status::Truth(granted) | Status::Choice(granted)) => Ok(granted),
        Some(Status::Unanswered) | None => Err("write yes or no"),
    }
}

fn zone(name: &str) -> Result<TimeZone, jiff::Error> {
    jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(name)
}
