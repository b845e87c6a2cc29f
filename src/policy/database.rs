//! A libpq connection string.

use std::path::PathBuf;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::Deserialize;
use tokio_postgres::config::SslMode;

/// A PostgreSQL server and the role to use there.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Database {
    pub config: tokio_postgres::Config,
    pub tls: TlsMode,
    /// `sslrootcert`. Without it, certificates are checked against the system's roots.
    pub root_certificates: Option<PathBuf>,
}

/// libpq's `sslmode`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TlsMode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

impl Database {
    pub fn user(&self) -> &str {
        self.config.get_user().unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        self.config.get_dbname().unwrap_or(self.user())
    }

    /// The connection string `text`, which gave this value, with another login. Neither part of it may need escaping.
    pub fn respell(&self, text: &str, user: &str, password: &str) -> String {
        let (rest, _) = take_parameters(text.trim(), &["user", "password"]);
        // Without a database's name, the user's stands for it.
        let implied = self.config.get_dbname().is_none().then(|| self.name());
        let Some((scheme, rest)) = rest.split_once("://").filter(|_| is_url(&rest)) else {
            let name = implied.map(|name| format!(" dbname='{}'", name.replace('\\', r"\\").replace('\'', r"\'")));
            return format!("{} user={user} password={password}{}", rest.trim(), name.unwrap_or_default());
        };
        let place = rest.split_once('@').map_or(rest, |(_, place)| place).trim_end_matches('?');
        let separator = if place.contains('?') { '&' } else { '?' };
        let name = implied.map(|name| format!("{separator}dbname={}", utf8_percent_encode(name, NON_ALPHANUMERIC)));
        format!("{scheme}://{user}:{password}@{place}{}", name.unwrap_or_default())
    }
}

impl TryFrom<String> for Database {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        // tokio-postgres knows neither the verifying modes nor `sslrootcert`.
        let (rest, taken) = take_parameters(text.trim(), &["sslmode", "sslrootcert"]);
        let value = |name: &str| taken.iter().rfind(|(key, _)| key == name).map(|(_, value)| value.as_str());
        let mut config: tokio_postgres::Config = rest.parse().map_err(|error: tokio_postgres::Error| {
            // Other causes quote the text, which may hold the password.
            let cause = std::error::Error::source(&error).map(ToString::to_string);
            let cause = cause.filter(|cause| cause.contains("option")).unwrap_or_else(|| error.to_string());
            format!("{cause}; write postgres://user:password@host:port/database")
        })?;
        if config.get_user().is_none() || (config.get_hosts().is_empty() && config.get_hostaddrs().is_empty()) {
            return Err("the user or the host is missing; write postgres://user:password@host:port/database".into());
        }
        let root = value("sslrootcert");
        let tls = match value("sslmode") {
            None if root == Some("system") => TlsMode::VerifyFull,
            Some("disable") => TlsMode::Disable,
            None | Some("allow" | "prefer") => TlsMode::Prefer,
            Some("require") if root.is_none() => TlsMode::Require,
            Some("require" | "verify-ca") => TlsMode::VerifyCa,
            Some("verify-full") => TlsMode::VerifyFull,
            Some(other) => {
                return Err(format!(
                    "sslmode {other:?} is unknown; use disable, prefer, require, verify-ca or verify-full"
                ));
            }
        };
        let root_certificates = root.filter(|&root| root != "system").map(PathBuf::from);
        if tls == TlsMode::VerifyCa && root_certificates.is_none() {
            return Err(
                "any public certificate would pass this sslmode; name a file in sslrootcert, or use verify-full".into(),
            );
        }
        config.ssl_mode(match tls {
            TlsMode::Disable => SslMode::Disable,
            TlsMode::Prefer => SslMode::Prefer,
            TlsMode::Require | TlsMode::VerifyCa | TlsMode::VerifyFull => SslMode::Require,
        });
        Ok(Self { config, tls, root_certificates })
    }
}

fn is_url(text: &str) -> bool {
    text.starts_with("postgres://") || text.starts_with("postgresql://")
}

/// Splits the named parameters off a connection string in either of libpq's forms.
fn take_parameters(text: &str, names: &[&str]) -> (String, Vec<(String, String)>) {
    let mut taken = Vec::new();
    let mut kept = Vec::new();
    if is_url(text) {
        let host = text.find('@').unwrap_or(0);
        let Some(mark) = text[host..].find('?').map(|mark| host + mark) else { return (text.to_owned(), taken) };
        for pair in text[mark + 1..].split('&') {
            match pair.split_once('=') {
                Some((key, value)) if names.contains(&key) => {
                    taken.push((key.to_owned(), percent_decode_str(value).decode_utf8_lossy().into_owned()));
                }
                _ => kept.push(pair),
            }
        }
        return (format!("{}?{}", &text[..mark], kept.join("&")), taken);
    }
    let mut rest = text;
    while let Some((key, after)) = rest.split_once('=') {
        let (value, after) = keyword_value(after.trim_start());
        if names.contains(&key.trim()) {
            taken.push((key.trim().to_owned(), value));
        } else {
            kept.push(&rest[..rest.len() - after.len()]);
        }
        rest = after;
    }
    kept.push(rest);
    (kept.join(" "), taken)
}

fn keyword_value(text: &str) -> (String, &str) {
    let quoted = text.starts_with('\'');
    let mut value = String::new();
    let mut characters = text[usize::from(quoted)..].chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => value.extend(characters.next()),
            '\'' if quoted => break,
            _ if character.is_whitespace() && !quoted => break,
            _ => value.push(character),
        }
    }
    (value, characters.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_carry_the_tls_settings() {
        for text in [
            "postgres://u:p%20sslmode=x@localhost/d?sslmode=verify-full&application_name=a&sslrootcert=/my%20ca.pem",
            "host=localhost sslmode = verify-full user=u password='p sslmode=x' sslrootcert='/my ca.pem' dbname=d",
        ] {
            let database = Database::try_from(text.to_owned()).unwrap();
            assert_eq!(database.tls, TlsMode::VerifyFull);
            assert_eq!(database.root_certificates, Some("/my ca.pem".into()));
            assert_eq!(database.config.get_password(), Some(&b"p sslmode=x"[..]));
            assert_eq!((database.user(), database.name()), ("u", "d"));
        }
    }

    #[test]
    fn another_login_keeps_the_database_and_drops_the_old_password() {
        for text in [
            "postgres://d:hunter2@localhost:7/d?sslmode=require",
            "postgres://d:hunter2@localhost:7?sslmode=require",
            "postgresql://localhost:7/d?user=u&sslmode=require&password=hunter2",
            "host=localhost password='hunter2' port=7 user=d sslmode=require",
        ] {
            let respelled = Database::try_from(text.to_owned()).unwrap().respell(text, "new", "secret");
            assert!(!respelled.contains("hunter2"), "{respelled}");
            let wanted = "postgres://new:secret@localhost:7/d?sslmode=require";
            assert_eq!(Database::try_from(respelled), Database::try_from(wanted.to_owned()));
        }
    }
}
