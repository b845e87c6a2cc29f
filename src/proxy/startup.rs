//! What a client asks for in its startup message.

use tokio_postgres::error::SqlState;

use super::frame::Body;
use crate::policy::logins::PERSON_SEPARATOR;
use crate::policy::{Policy, Processor};
use crate::sql::catalog::Catalog;
use crate::sql::wall::Wall;
use crate::sql::{
    OWNER_SETTING, PURPOSE_SETTING, Protection, ProxyKeys, ROW_SECURITY, Refusal, Setting, Value, check_setting,
    substitute,
};

#[derive(Default)]
pub struct Startup {
    /// The user name is `processor+purpose` or `person/processor+purpose`, and the purpose is optional.
    user: String,
    pub person: Option<String>,
    pub processor: String,
    /// Protocol extensions that the client asked for. None is supported.
    pub extensions: Vec<String>,
    database: Option<String>,
    /// Later ones win.
    settings: Vec<(String, String)>,
    pub options: String,
}

impl Startup {
    /// Without `has_people`, a `/` is a character like any other.
    pub fn read(mut body: Body, has_people: bool) -> Result<Self, Refusal> {
        let mut startup = Self::default();
        while let name @ [_, ..] = body.text()?.as_bytes() {
            let name = String::from_utf8_lossy(name).into_owned();
            let value = body.text()?;
            match name.as_str() {
                "user" => {
                    // A person's name may hold any character, while those of processors and purposes may not.
                    let named = value.rsplit_once(PERSON_SEPARATOR).filter(|_| has_people);
                    let role = named.map_or(value, |(_, role)| role);
                    let (processor, purpose) = role.split_once('+').unwrap_or((role, ""));
                    startup.user = value.into();
                    startup.person = named.map(|(person, _)| person.into());
                    startup.processor = processor.into();
                    if !purpose.is_empty() {
                        startup.options.insert_str(
                            0,
                            &format!("--{PURPOSE_SETTING}={} ", purpose.replace('\\', "\\\\").replace(' ', "\\ ")),
                        );
                    }
                }
                "database" => startup.database = Some(value.to_owned()).filter(|name| !name.is_empty()),
                "options" => startup.options.push_str(value),
                "replication" if ["false", "off", "no", "0"].contains(&value) => {}
                "replication" => return Err(Refusal::unsupported("replication", "Connect to the database itself.")),
                _ if name.starts_with("_pq_.") => startup.extensions.push(name),
                _ => startup.settings.push((name, value.into())),
            }
        }
        body.end()?;
        if startup.processor.is_empty() || startup.person.as_ref().is_some_and(String::is_empty) {
            let message = "no PostgreSQL user name specified in startup packet";
            return Err(Refusal::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message));
        }
        Ok(startup)
    }

    /// The settings with which the server's session starts, and to which `RESET` returns.
    pub fn session_settings(
        self,
        policy: &Policy,
        processor: &Processor,
        catalog: &Catalog,
        keys: &ProxyKeys,
    ) -> Result<Vec<(String, String)>, Refusal> {
        // libpq fills in the user name when no database is named.
        let is_default = |name: &String| *name == self.user || name.split('+').next() == Some(&self.processor);
        if let Some(name) = self.database.as_ref().filter(|name| **name != catalog.database && !is_default(name)) {
            return Err(Refusal::new(SqlState::INVALID_CATALOG_NAME, format!("database \"{name}\" does not exist"))
                .hint(format!("This proxy serves the database \"{}\".", catalog.database)));
        }
        let fixed = [
            ("client_encoding", "UTF8"),
            ("standard_conforming_strings", "on"),
            ("default_transaction_read_only", if processor.builds() { "off" } else { "on" }),
            (OWNER_SETTING, ""),
            (PURPOSE_SETTING, processor.default_purpose.as_deref().unwrap_or_default()),
        ];
        let eager = catalog.has_eager_aggregation.then_some(("enable_eager_aggregate", "off"));
        // The arms of a policy that never run raise a plan's cost, and compiling them takes longer than most statements.
        let jit = Wall::new(Protection { policy, catalog }, processor).is_present().then_some(("jit", "off"));
        let mut settings: Vec<_> = fixed
            .into_iter()
            .chain(eager)
            .chain(jit)
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect();
        for (name, value) in options(&self.options)?.into_iter().chain(self.settings) {
            let setting =
                Setting { name: name.to_ascii_lowercase(), value: Value::Text(value.clone()), is_local: false };
            // The session starts as the stand-in would leave it.
            if substitute(&setting, processor).is_some() {
                continue;
            }
            check_setting(&setting, policy, processor)?;
            settings.retain(|(earlier, _)| *earlier != setting.name);
            settings.push((setting.name, value));
        }
        if policy.reading_role(processor).is_some() {
            // The wall may be put up while the session lasts.
            settings.retain(|(name, _)| name != ROW_SECURITY);
            settings.push((ROW_SECURITY.into(), "on".into()));
            settings.push((keys.session_setting.expose().into(), processor.name.clone()));
        }
        Ok(settings)
    }
}

/// Reads `-c name=value` and `--name=value`, split at spaces that no backslash precedes.
pub fn options(text: &str) -> Result<Vec<(String, String)>, Refusal> {
    let mut words = vec![String::new()];
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        match (character, words.last_mut()) {
            ('\\', Some(word)) => word.extend(characters.next()),
            (_, Some(word)) if !character.is_ascii_whitespace() => word.push(character),
            _ => words.push(String::new()),
        }
    }
    let mut words = words.iter().filter(|word| !word.is_empty());
    let mut settings = Vec::new();
    while let Some(word) = words.next() {
        let assignment = match word.as_str() {
            "-c" => words.next().map(String::as_str),
            _ => word.strip_prefix("--").or_else(|| word.strip_prefix("-c")),
        };
        let (name, value) = assignment.and_then(|assignment| assignment.split_once('=')).ok_or_else(|| {
            Refusal::unsupported(format!("the option \"{word}\""), "Write each option as -c name=value.")
        })?;
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    Ok(settings)
}
