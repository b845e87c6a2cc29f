//! The configuration as it is written.

use std::ffi::OsString;
use std::path::Path;
use std::time::Duration;

use config::{Config, ConfigError, FileFormat};
use serde::Deserialize;

use super::privacy::Privacy;
use super::{Admin, ColumnName, ConsentSettings, Database, Fault, Limits, Password, Proxy, QualifiedName, Secret};

const OVERRIDE_PREFIX: &str = "PGCONSENT__";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    #[serde(default)]
    pub proxy: Proxy,
    pub admin: Admin,
    pub database: DatabaseSection,
    #[serde(default)]
    pub privacy: PrivacySection,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub consent: ConsentSettings,
    #[serde(default)]
    pub public_tables: Vec<QualifiedName>,
    #[serde(default)]
    pub trusted_functions: Vec<QualifiedName>,
    #[serde(default)]
    pub allowed_settings: Vec<String>,
    #[serde(default)]
    pub processors: Vec<ProcessorEntry>,
    #[serde(default)]
    pub purposes: Vec<PurposeEntry>,
    #[serde(default)]
    pub subjects: Vec<SubjectEntry>,
    #[serde(default)]
    pub tables: Vec<TableEntry>,
    #[serde(default)]
    pub columns: Vec<super::cells::ColumnEntry>,
    #[serde(default = "super::cells::default_levels")]
    pub levels: Vec<super::Level>,
    #[serde(default)]
    pub watch: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DatabaseSection {
    pub url: Database,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PrivacySection {
    pub secret: Option<Secret>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ProcessorEntry {
    pub name: String,
    pub password: Password,
    pub purposes: Vec<String>,
    pub default_purpose: Option<String>,
    pub database_url: Option<Database>,
    #[serde(default)]
    pub allow_explain: bool,
    pub clearance: Option<String>,
    #[serde(default)]
    pub acts_for_owners: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PurposeEntry {
    pub name: String,
    pub privacy: Option<Privacy>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SubjectEntry {
    pub name: String,
    pub table: QualifiedName,
    pub key: ColumnName,
    pub consent_query: Option<String>,
    #[serde(default, deserialize_with = "super::settings::optional_duration")]
    pub refresh_interval: Option<Duration>,
    #[serde(default, deserialize_with = "super::settings::optional_duration")]
    pub max_age: Option<Duration>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TableEntry {
    pub name: QualifiedName,
    pub subject: Option<String>,
    pub key: Option<ColumnName>,
    pub via: Option<ViaEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ViaEntry {
    pub column: ColumnName,
    pub table: QualifiedName,
    pub references: ColumnName,
}

type Variable = (OsString, OsString);

pub(super) fn read(path: &Path, environment: impl IntoIterator<Item = Variable>) -> Result<File, Fault> {
    let bytes = std::fs::read(path).map_err(|error| Fault::new("", format!("cannot be read: {error}")))?;
    // Follows a byte-order mark, as Windows editors write one.
    let (text, _, damaged) = encoding_rs::UTF_8.decode(&bytes);
    if damaged || text.contains('\0') {
        let line = text.lines().position(|line| line.contains(['\u{fffd}', '\0'])).unwrap_or(0) + 1;
        return Err(Fault::new("", format!("line {line} is not UTF-8; save the file as UTF-8")));
    }
    parse(&text, environment)
}

pub(super) fn parse(text: &str, environment: impl IntoIterator<Item = Variable>) -> Result<File, Fault> {
    let mut builder = Config::builder().add_source(config::File::from_str(text, FileFormat::Toml));
    let mut overrides = Vec::new();
    for (name, value) in environment {
        let Some((name, key)) = name.to_str().and_then(|name| Some((name, override_key(name)?))) else { continue };
        let value = value.into_string().map_err(|_| Fault::new(name, "the value is not UTF-8"))?;
        builder = builder.set_override(&key, value).map_err(|error| Fault::new(name, error.to_string()))?;
        overrides.push((key, name.to_owned()));
    }
    let config = builder.build().map_err(|error| Fault::new("", without_source_line(&error.to_string())))?;
    serde_path_to_error::deserialize(config).map_err(|error| {
        let mut key = error.path().to_string().trim_start_matches('.').to_owned();
        if let Some((_, variable)) = overrides.iter().find(|(overridden, _)| *overridden == key) {
            key = format!("{key} (set by {variable})");
        }
        Fault::new(key, problem(error.inner()))
    })
}

/// `PGCONSENT__PROCESSORS__0__PASSWORD` overrides `processors[0].password`.
fn override_key(variable: &str) -> Option<String> {
    let steps = variable.strip_prefix(OVERRIDE_PREFIX)?.split("__").map(|step| match step.parse::<u8>() {
        Ok(index) => format!("[{index}]"),
        Err(_) => format!(".{}", step.to_lowercase()),
    });
    Some(steps.collect::<String>().trim_start_matches('.').to_owned())
}

/// The TOML parser quotes the offending line, which may hold a secret.
fn without_source_line(message: &str) -> String {
    let quotes = |line: &str| line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|');
    message.lines().filter(|line| !line.is_empty() && !quotes(line)).collect::<Vec<_>>().join(": ")
}

fn problem(error: &ConfigError) -> String {
    match error {
        ConfigError::At { error, .. } => problem(error),
        ConfigError::Type { expected, .. } => format!("the value has the wrong type; write {expected}"),
        ConfigError::NotFound(key) => format!("`{}` is missing; add it", key.rsplit(['.', ']']).next().unwrap_or(key)),
        other => {
            let message = other.to_string();
            match message.strip_prefix("unknown field ") {
                Some(rest) if rest.starts_with("`public_tables`") || rest.starts_with("`trusted_functions`") => {
                    "this key belongs to no section; move it above the first [section]".into()
                }
                Some(rest) => format!("unknown key {rest}; correct or remove it"),
                None => message,
            }
        }
    }
}
