//! What the statements so far have made of a session.
//!
//! The proxy asks the server for a session's settings. Here no statement is run, so they are followed by its rules.

use std::collections::HashMap;
use std::sync::Arc;

use super::judge::Refused;
use crate::policy::quote;
use crate::sql::{
    self, Checked, Command, Effect, OWNER_SETTING, PURPOSE_SETTING, Setting, Source, Statement, TokenIndex, TokenKind,
    Value,
};

const SEARCH_PATH: &str = "search_path";

/// Those that a plan depends on. `None` is the value with which the session began.
#[derive(Clone, Default, PartialEq)]
pub struct Settings {
    pub purpose: Option<String>,
    pub owner: Option<String>,
    pub search_path: Option<String>,
}

#[derive(Default)]
pub struct Session {
    state: State,
    /// The state at the start of the transaction, and then at each savepoint.
    undo: Vec<(Option<String>, State)>,
    is_in_block: bool,
    /// Each `PREPARE` by its name, also one that is refused.
    pub prepared: HashMap<String, Arc<Source>>,
    pub refused_cursors: HashMap<String, Refused>,
}

#[derive(Clone, Default, PartialEq)]
struct State {
    current: Settings,
    /// What a commit leaves.
    lasting: Settings,
}

/// A statement gives one of the [`Settings`] a value that only the server would know.
pub struct ComputedSetting;

impl Session {
    pub fn settings(&self) -> &Settings {
        &self.state.current
    }

    /// Whether it is like a new one, so that nothing has to be kept of it.
    pub fn is_new(&self) -> bool {
        self.state == State::default()
            && !self.is_in_block
            && self.prepared.is_empty()
            && self.refused_cursors.is_empty()
    }

    /// Outside a block, the statements of one message are one transaction.
    pub fn end_message(&mut self) {
        if !self.is_in_block {
            self.commit();
        }
    }

    /// Takes the effect of a statement that the proxy allows.
    pub fn follow(&mut self, statement: &Checked) -> Result<(), ComputedSetting> {
        let source = statement.source();
        if self.undo.is_empty() {
            self.undo.push((None, self.state.clone()));
        }
        match &statement.plan().effect {
            Effect::Begins => self.is_in_block = true,
            effect @ (Effect::Ends | Effect::Chains) => {
                if let Some((_, start)) = self.undo.first().filter(|_| source.starts_with_any(&["rollback", "abort"])) {
                    self.state = start.clone();
                }
                self.commit();
                self.is_in_block = *effect == Effect::Chains;
            }
            Effect::None => self.follow_savepoint(source),
            Effect::ChangesSettings => return self.follow_settings(source),
            Effect::DiscardsAll => *self = Self::default(),
            Effect::Deallocates(Some(name)) => _ = self.prepared.remove(name),
            Effect::Deallocates(None) => self.prepared.clear(),
            Effect::Declares { name, .. } | Effect::Closes(Some(name)) => _ = self.refused_cursors.remove(name),
            Effect::Closes(None) => self.refused_cursors.clear(),
            Effect::Fetches(_)
            | Effect::Prepares(_)
            | Effect::Executes(_)
            | Effect::ImportsSnapshot(_)
            | Effect::Writes => {}
        }
        Ok(())
    }

    fn commit(&mut self) {
        self.state.current = self.state.lasting.clone();
        self.undo.clear();
    }

    fn follow_savepoint(&mut self, source: &Source) {
        if !source.starts_with_any(&["savepoint", "release", "rollback"]) {
            return;
        }
        let name = Some(source.name(source.end() - 1).into_owned());
        match self.undo.iter().rposition(|(known, _)| *known == name) {
            _ if source.starts_with_any(&["savepoint"]) => self.undo.push((name, self.state.clone())),
            Some(place) if source.starts_with_any(&["release"]) => self.undo.truncate(place),
            Some(place) => {
                self.state = self.undo[place].1.clone();
                self.undo.truncate(place + 1);
            }
            None => {}
        }
    }

    fn follow_settings(&mut self, source: &Arc<Source>) -> Result<(), ComputedSetting> {
        match sql::parse(source) {
            Ok(Statement { command: Command::Set(mut setting), .. }) => {
                if setting.name == SEARCH_PATH && setting.value != Value::Default {
                    setting.value = listed_schemas(source).map_or(Value::Unread, Value::Text);
                }
                self.assign(setting)
            }
            _ if source.starts_with_any(&["reset"]) => {
                self.state = State::default();
                Ok(())
            }
            _ => source.indexes().filter_map(|at| set_config_at(source, at)).try_for_each(|one| self.assign(one)),
        }
    }

    fn assign(&mut self, Setting { name, value, is_local }: Setting) -> Result<(), ComputedSetting> {
        let State { current, lasting } = &mut self.state;
        for settings in [Some(current), (!is_local).then_some(lasting)].into_iter().flatten() {
            let place = match name.as_str() {
                PURPOSE_SETTING => &mut settings.purpose,
                OWNER_SETTING => &mut settings.owner,
                SEARCH_PATH => &mut settings.search_path,
                _ => return Ok(()),
            };
            *place = match &value {
                Value::Default => None,
                Value::Text(text) => Some(text.clone()),
                Value::Unread | Value::Computed => return Err(ComputedSetting),
            };
        }
        Ok(())
    }
}

/// The list at the end of a `SET`, as the server stores it: each item is one name, even if it has a comma.
fn listed_schemas(source: &Source) -> Option<String> {
    let places = std::iter::successors(source.end().previous(), |&at| source.follows(at, &[","]).then(|| at - 2));
    let name = |at| if source.is_name(at) { Some(source.name(at).into_owned()) } else { string_at(source, at) };
    let mut names = places.map(|at| Some(quote(&name(at)?))).collect::<Option<Vec<_>>>()?;
    names.reverse();
    Some(names.join(", "))
}

fn set_config_at(source: &Source, at: TokenIndex) -> Option<Setting> {
    if !(source.is_name(at) && source.is(at + 1, "(") && source.name(at) == "set_config") {
        return None;
    }
    let value = string_at(source, at + 4).filter(|_| source.is(at + 5, ","));
    let last = source.after_brackets(at + 1) - 2;
    let is_local = source.is(last, "true") || string_at(source, last).is_some_and(|text| is_true(&text));
    let name = string_at(source, at + 2)?.to_ascii_lowercase();
    Some(Setting { name, value: value.map_or(Value::Computed, Value::Text), is_local })
}

fn string_at(source: &Source, at: TokenIndex) -> Option<String> {
    (source.kind(at) == Some(TokenKind::String)).then(|| source.string(at)).flatten()
}

fn is_true(boolean: &str) -> bool {
    boolean.starts_with(['t', 'T', 'y', 'Y', '1']) || boolean.eq_ignore_ascii_case("on")
}
