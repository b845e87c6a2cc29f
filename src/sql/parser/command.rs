//! The kinds of statement that a client may send.

use std::sync::Arc;

use super::cursor::{Cursor, Parsed};
use super::tree::{Expr, Name, Query, TypeName};
use super::write::WRITE_STARTS;
use super::{Source, TokenIndex, TokenKind, query, tokens_in};
use crate::sql::Refusal;

/// What a statement asks for, and what running it does to the session.
#[derive(Debug)]
pub struct Statement {
    pub command: Command,
    pub effect: Effect,
}

#[derive(Debug)]
pub enum Command {
    /// A query on its own.
    Query(Query),
    /// A query inside `COPY` or `DECLARE`.
    Wrapped(Query),
    Explain(Query),
    Prepare(Vec<TypeName>, Query),
    CopyTable {
        name: Name,
        columns: Option<super::Span>,
    },
    /// The arguments of `EXECUTE`.
    Execute(Vec<Expr>),
    Set(Setting),
    /// Sets a transaction's modes. It holds the token of each `WRITE` among them.
    TransactionModes(Vec<TokenIndex>),
    Lock(Vec<Name>),
    /// Reads no table and evaluates no expression.
    Utility,
}

#[derive(Debug)]
pub struct Setting {
    pub name: String,
    pub value: Value,
    /// It surely ends with the transaction.
    pub is_local: bool,
}

#[derive(Debug, PartialEq)]
pub enum Value {
    Default,
    Text(String),
    /// A list, or a constant that is not read here.
    Unread,
    /// An expression that the server works out.
    Computed,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Effect {
    None,
    ChangesSettings,
    Begins,
    /// Ends the transaction.
    Ends,
    /// Ends the transaction and begins another.
    Chains,
    Declares {
        name: String,
        holds: bool,
    },
    Fetches(String),
    /// Closes one cursor, or all.
    Closes(Option<String>),
    Prepares(String),
    Executes(String),
    /// Drops one prepared statement, or all.
    Deallocates(Option<String>),
    DiscardsAll,
    ImportsSnapshot(String),
    /// Makes or changes a derived relation.
    Writes,
}

const QUERY_STARTS: &[&str] = &["select", "with", "values", "table", "("];
/// Those that no client may send, besides the ones that build derived tables.
const OTHER_WRITES: &[&str] = &[
    "grant",
    "revoke",
    "vacuum",
    "cluster",
    "reindex",
    "refresh",
    "reassign",
    "import",
    "security",
    "notify",
    "checkpoint",
];

impl Source {
    /// Whether the statement can name tables, functions or types, so that planning it needs the catalog.
    pub fn needs_catalog(&self) -> bool {
        self.starts_with_any(QUERY_STARTS)
            || self.starts_with_any(WRITE_STARTS)
            || self.starts_with_any(&["copy", "declare", "prepare", "execute", "explain"])
    }
}

pub fn parse(source: &Arc<Source>) -> Parsed<Statement> {
    let mut cursor = Cursor::new(source, TokenIndex::FIRST, 0);
    let (command, effect) = cursor.statement()?;
    cursor.expect_end()?;
    Ok(Statement { command, effect })
}

impl Cursor<'_> {
    fn statement(&mut self) -> Parsed<(Command, Effect)> {
        if self.sees_any(QUERY_STARTS) || self.sees_write() {
            return Ok((Command::Query(self.query_to_end()?), Effect::None));
        }
        match self.kind() {
            Some(TokenKind::Word) => {}
            Some(_) => return Err(self.unreadable()),
            None => return Ok((Command::Utility, Effect::None)),
        }
        let word = self.label()?;
        let effect = match word.as_str() {
            "copy" => return Ok((self.copy()?, Effect::None)),
            "explain" => return Ok((self.explain()?, Effect::None)),
            "declare" => return self.declare(),
            "prepare" => return self.prepare(),
            "execute" => {
                let name = self.identifier()?;
                let arguments = if self.sees("(") { self.arguments()? } else { Vec::new() };
                return Ok((Command::Execute(arguments), Effect::Executes(name)));
            }
            "set" => return self.set(),
            "reset" => return Ok((self.reset()?, Effect::ChangesSettings)),
            "begin" | "start" => return Ok((self.transaction_modes()?, Effect::Begins)),
            "commit" | "end" | "rollback" | "abort" if !self.sees("prepared") => {
                self.eat_any(&["work", "transaction"]);
                let chains = self.eat_all(&["and", "chain"]);
                let effect = if self.sees("to") {
                    Effect::None
                } else if chains {
                    Effect::Chains
                } else {
                    Effect::Ends
                };
                self.plain_words().map(|()| effect)?
            }
            "discard" if self.eat("all") => Effect::DiscardsAll,
            "savepoint" | "release" | "show" | "discard" | "unlisten" => self.plain_words().map(|()| Effect::None)?,
            "lock" => return Ok((self.lock()?, Effect::None)),
            "fetch" | "move" => {
                let last = self.source.end() - 1;
                self.plain_words()?;
                self.at = last.max(TokenIndex::FIRST + 1);
                Effect::Fetches(self.identifier()?)
            }
            "close" => Effect::Closes(self.name_or_all()?),
            "deallocate" => {
                if self.source.is_name(self.at + 1) {
                    self.expect("prepare")?;
                }
                Effect::Deallocates(self.name_or_all()?)
            }
            "do" | "call" | "load" | "listen" | "commit" | "rollback" => {
                let construct = if self.sees("prepared") { "two-phase commit".into() } else { word.to_uppercase() };
                return Err(Refusal::unsupported(construct, "Only queries can be checked. Send it as a query."));
            }
            _ => return Err(self.source.unreadable(TokenIndex::FIRST)),
        };
        Ok((Command::Utility, effect))
    }

    fn name_or_all(&mut self) -> Parsed<Option<String>> {
        if self.eat("all") { Ok(None) } else { self.identifier().map(Some) }
    }

    /// Steps over a tail in which PostgreSQL's grammar has no expression.
    fn plain_words(&mut self) -> Parsed<()> {
        while self.kind().is_some() {
            if self.sees_any(&["(", "["]) {
                return Err(self.unreadable());
            }
            self.advance();
        }
        Ok(())
    }

    fn sees_write(&self) -> bool {
        self.sees_any(WRITE_STARTS) || self.sees_any(OTHER_WRITES)
    }

    fn refuse_write(&self) -> Parsed<()> {
        if self.sees_write() { Err(Refusal::write(&self.source.token(self.at).to_uppercase())) } else { Ok(()) }
    }

    fn query_to_end(&mut self) -> Parsed<Query> {
        self.refuse_write()?;
        let span = self.at..self.source.end();
        self.at = span.end;
        query::parse(self.source, span, 0)
    }

    fn transaction_modes(&mut self) -> Parsed<Command> {
        let writes = tokens_in(self.at..self.source.end()).filter(|&at| self.source.is(at, "write")).collect();
        self.plain_words().map(|()| Command::TransactionModes(writes))
    }

    fn lock(&mut self) -> Parsed<Command> {
        self.eat("table");
        let tables = self.list(|cursor| {
            cursor.eat("only");
            cursor.dotted_name()
        })?;
        if !self.eat_all(&["in", "access", "share", "mode"]) {
            return Err(Refusal::write("LOCK TABLE").hint("Only ACCESS SHARE MODE is allowed."));
        }
        self.eat("nowait");
        Ok(Command::Lock(tables))
    }

    /// Options whose values are words, constants or lists of names.
    pub(super) fn options(&mut self, end: TokenIndex) -> Parsed<()> {
        while self.at < end {
            if self.sees_any(&["select", "where", "table", "values"]) || self.kind() == Some(TokenKind::Parameter) {
                return Err(self.unreadable());
            }
            self.advance();
        }
        Ok(())
    }

    fn copy(&mut self) -> Parsed<Command> {
        let command = if self.sees("(") {
            Cursor::new(self.source, self.at + 1, 0).refuse_write()?;
            Command::Wrapped(query::parse(self.source, self.skip_brackets()?, 0)?)
        } else {
            if self.sees("binary") {
                return Err(Refusal::unsupported("COPY BINARY", "Write COPY … TO STDOUT (FORMAT binary)."));
            }
            let name = self.dotted_name()?;
            let start = self.at;
            if self.sees("(") {
                self.bracketed(|cursor| cursor.list(Self::identifier))?;
            }
            Command::CopyTable { name, columns: (self.at > start).then(|| start + 1..self.at - 1) }
        };
        if self.sees("from") {
            return Err(Refusal::write("COPY FROM"));
        }
        self.expect("to")?;
        if !self.eat("stdout") {
            let refusal = Refusal::denied("permission denied to COPY to a file or a program on the server");
            return Err(refusal.hint("Use COPY … TO STDOUT, or psql's \\copy."));
        }
        self.options(self.source.end())?;
        Ok(command)
    }

    fn explain(&mut self) -> Parsed<Command> {
        if self.sees("(") && !self.source.opens_query(self.at) {
            self.options(self.source.after_brackets(self.at))?;
        } else {
            self.eat_any(&["analyze", "analyse"]);
            self.eat("verbose");
        }
        if self.sees_any(&["execute", "declare"]) {
            let construct = format!("EXPLAIN {}", self.source.token(self.at).to_uppercase());
            return Err(Refusal::unsupported(construct, "Explain the query itself."));
        }
        self.query_to_end().map(Command::Explain)
    }

    fn declare(&mut self) -> Parsed<(Command, Effect)> {
        let name = self.identifier()?;
        while self.eat_any(&["binary", "asensitive", "insensitive", "no", "scroll"]) {}
        self.expect("cursor")?;
        let holds = !self.eat_all(&["without", "hold"]) && self.eat_all(&["with", "hold"]);
        self.expect("for")?;
        Ok((Command::Wrapped(self.query_to_end()?), Effect::Declares { name, holds }))
    }

    fn prepare(&mut self) -> Parsed<(Command, Effect)> {
        let name = self.identifier()?;
        let types = if self.sees("(") { self.bracketed(|cursor| cursor.list(Self::type_name))? } else { Vec::new() };
        self.expect("as")?;
        Ok((Command::Prepare(types, self.query_to_end()?), Effect::Prepares(name)))
    }

    fn set(&mut self) -> Parsed<(Command, Effect)> {
        let names_a_setting = |cursor: &Self| cursor.source.is_any(cursor.at + 1, &["=", "to", "."]);
        let may_have_scope =
            !names_a_setting(self) && !self.source.is_any(self.at + 1, &["authorization", "characteristics"]);
        let is_local = may_have_scope && !self.eat("session") && self.eat("local");
        let name = if names_a_setting(self) {
            let name = self.setting_name()?;
            if !self.eat_any(&["=", "to"]) {
                return Err(self.unreadable());
            }
            name
        } else if self.eat_all(&["transaction", "snapshot"]) {
            let is_string = self.kind() == Some(TokenKind::String);
            let name = is_string.then(|| self.source.string(self.at)).flatten().ok_or_else(|| self.unreadable())?;
            self.advance();
            return Ok((Command::Utility, Effect::ImportsSnapshot(name)));
        } else if self.eat("transaction") || self.eat_all(&["session", "characteristics"]) {
            return Ok((self.transaction_modes()?, Effect::ChangesSettings));
        } else if self.eat("constraints") {
            return self.plain_words().map(|()| (Command::Utility, Effect::ChangesSettings));
        } else {
            self.spelled_out_setting().ok_or_else(|| self.unreadable())?
        };
        let value = match (self.kind(), self.source.kind(self.at + 1)) {
            _ if self.sees("default") => Value::Default,
            (Some(TokenKind::String), None) => self.source.string(self.at).map_or(Value::Unread, Value::Text),
            (Some(_), None) => Value::Text(self.source.name(self.at).into()),
            _ => Value::Unread,
        };
        self.plain_words()?;
        Ok((Command::Set(Setting { name, value, is_local }), Effect::ChangesSettings))
    }

    fn reset(&mut self) -> Parsed<Command> {
        if self.eat("all") {
            return Ok(Command::Utility);
        }
        let name = match self.spelled_out_setting() {
            Some(name) => name,
            None => self.setting_name()?,
        };
        Ok(Command::Set(Setting { name, value: Value::Default, is_local: false }))
    }

    fn setting_name(&mut self) -> Parsed<String> {
        Ok(self.dotted_labels()?.parts.join(".").to_ascii_lowercase())
    }

    fn spelled_out_setting(&mut self) -> Option<String> {
        const SPELLINGS: &[(&[&str], &str)] = &[
            (&["time", "zone"], "timezone"),
            (&["schema"], "search_path"),
            (&["names"], "client_encoding"),
            (&["role"], "role"),
            (&["session", "authorization"], "session_authorization"),
            (&["transaction", "isolation", "level"], "transaction_isolation"),
            (&["xml", "option"], "xmloption"),
        ];
        SPELLINGS.iter().find(|(words, _)| self.eat_all(words)).map(|(_, name)| (*name).to_owned())
    }
}
