//! A statement without what could be personal in it.
//!
//! Nothing is searched for. A name is kept only if the database's catalog, PostgreSQL or the configuration has it too,
//! and no constant or comment is shown. A refusal can quote its statement anywhere, so the message that is shown is the
//! one that the planner gives for the redacted statement.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::policy::{Policy, quote};
use crate::sql::catalog::Catalog;
use crate::sql::{self, Command, OWNER_SETTING, PURPOSE_SETTING, Source, Statement, TokenIndex, TokenKind};

const LONGEST_SHAPE: usize = 200;

/// The words that say nothing of a person.
pub struct Vocabulary {
    names: HashSet<String>,
    /// The strings that the planner reads, and that a redacted statement needs in order to meet the same refusal.
    settings_and_purposes: HashSet<String>,
}

pub struct Redacted {
    /// To be planned.
    pub sql: String,
    /// To be shown.
    pub shape: String,
}

impl Vocabulary {
    pub fn new(policy: &Policy, catalog: &Catalog, keywords: Vec<String>, settings: Vec<String>) -> Self {
        let mut names = HashSet::from_iter(keywords);
        for relation in catalog.relations.iter() {
            names.extend([&relation.schema, &relation.name].map(String::clone));
            names.extend(relation.columns.iter().map(|column| column.name.clone()));
        }
        names.extend(catalog.functions.iter().flat_map(|one| [&one.schema, &one.name]).cloned());
        names.extend(catalog.types.iter().flat_map(|one| [&one.schema, &one.name]).cloned());
        names.extend(["pg_temp", &catalog.database].map(String::from));
        let purposes = policy.purposes.iter().map(|purpose| purpose.name.clone());
        let own = [PURPOSE_SETTING, OWNER_SETTING, "role", "session_authorization"].map(String::from);
        let settings_and_purposes: HashSet<_> = settings.into_iter().chain(own).chain(purposes).collect();
        names.extend(settings_and_purposes.iter().flat_map(|name| name.split('.')).map(String::from));
        Self { names, settings_and_purposes }
    }

    pub fn redact(&self, source: &Arc<Source>) -> Redacted {
        let setting = custom_setting(source).unwrap_or_default();
        let mut unknown = HashMap::new();
        let mut redacted = Redacted { sql: String::new(), shape: String::new() };
        for at in source.indexes() {
            let token = source.token(at);
            let (sql, is_constant) = match source.kind(at) {
                Some(TokenKind::Word | TokenKind::QuotedName) => {
                    let name = source.name(at);
                    let is_kept =
                        self.names.contains(&*name) || is_alias(&name) || setting.split('.').any(|part| part == name);
                    let spelled = if !is_kept {
                        let next = unknown.len() + 1;
                        format!("name_{}", unknown.entry(name.into_owned()).or_insert(next))
                    } else if token.eq_ignore_ascii_case(&name) {
                        token.into()
                    } else {
                        quote(&name)
                    };
                    (spelled, source.is_any(at, &["true", "false"]))
                }
                Some(TokenKind::String) => {
                    let known = source.string(at).filter(|text| self.settings_and_purposes.contains(text));
                    (format!("'{}'", known.as_deref().unwrap_or("?")), true)
                }
                Some(TokenKind::BitString) => ("B''".into(), true),
                Some(TokenKind::Number) => ("1".into(), true),
                Some(TokenKind::Parameter) => ("$1".into(), true),
                Some(TokenKind::Operator | TokenKind::Punctuation) | None => (token.into(), false),
            };
            redacted.push(if is_spaced(source, at) { " " } else { "" }, &sql, is_constant);
        }
        redacted
    }
}

impl Redacted {
    fn push(&mut self, space: &str, sql: &str, is_constant: bool) {
        self.sql.extend([space, sql]);
        let shape = &mut self.shape;
        if shape.len() > LONGEST_SHAPE {
            if !shape.ends_with('…') {
                shape.push_str(" …");
            }
        } else if is_constant && shape.ends_with("?,") {
            // Lists of any length have one shape.
            shape.pop();
        } else {
            shape.extend([space, if is_constant { "?" } else { sql }]);
        }
    }
}

/// The name of a setting such as `app.tenant`, if the statement is a `SET` of it. The fix has to name it.
fn custom_setting(source: &Arc<Source>) -> Option<String> {
    match source.starts_with_any(&["set", "reset"]).then(|| sql::parse(source))? {
        Ok(Statement { command: Command::Set(setting), .. }) => Some(setting.name).filter(|name| name.contains('.')),
        _ => None,
    }
}

/// One letter, with or without one digit.
fn is_alias(name: &str) -> bool {
    matches!(name.as_bytes(), [b'a'..=b'z'] | [b'a'..=b'z', b'0'..=b'9'])
}

fn is_spaced(source: &Source, at: TokenIndex) -> bool {
    at.previous().is_some_and(|previous| source.bytes(previous).end < source.bytes(at).start)
}
