//! Reads the configuration file, and lays the environment over it.

use std::ffi::OsString;
use std::path::Path;

use config::{Config, ConfigError, FileFormat};

use super::Fault;
use super::file::File;

const OVERRIDE_PREFIX: &str = "PGCONSENT__";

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
