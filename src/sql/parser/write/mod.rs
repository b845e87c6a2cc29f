//! The statements with which a client builds tables and views of its own.
//!
//! The grammar is a closed list. Outside a query, it has no place for an expression, a function or an operator class,
//! so nothing that is stored with a table can run later.

mod definitions;
mod rows;

use std::sync::Arc;

use super::cursor::{Cursor, Parsed};
use super::tree::{Name, Query, TypeName};
use super::{Source, Span, TokenIndex};
use crate::sql::Refusal;

#[derive(Debug)]
pub enum Write {
    CreateSchema(String),
    CreateTable {
        table: NewRelation,
        if_not_exists: Option<Span>,
        contents: Contents,
    },
    CreateView {
        view: NewRelation,
        query: Query,
    },
    /// `ANALYZE` or `RENAME COLUMN`. Each keeps the rows and the order of the columns.
    Maintain(Vec<Name>),
    /// `ALTER TABLE`, or `CREATE INDEX`.
    Alter {
        table: Name,
        added: Elements,
        dropped: Vec<String>,
        cascades: bool,
    },
    Rename {
        relation: Name,
        to: String,
        may_be_missing: bool,
    },
    Comment(Name),
    Drop {
        relations: Vec<Name>,
        cascades: bool,
    },
    Truncate(Vec<Name>),
    /// Without a query, the rows come from the client by `COPY`.
    Insert {
        table: Name,
        columns: Vec<String>,
        query: Option<Query>,
    },
    /// `UPDATE`, `DELETE` or `MERGE`. The query selects the new values from the table and from what it is joined to.
    Modify {
        table: Name,
        query: Query,
        actions: Vec<Action>,
    },
}

#[derive(Debug)]
pub struct NewRelation {
    pub name: Name,
    pub is_temporary: bool,
}

#[derive(Debug)]
pub enum Contents {
    Columns(Elements),
    Query(Box<Query>),
}

/// New columns and indexes.
#[derive(Debug, Default)]
pub struct Elements {
    pub columns: Vec<(String, TypeName)>,
    /// The names of the columns by which an index or a key is ordered.
    pub indexed: Vec<String>,
}

/// One way in which a statement makes a row.
#[derive(Debug)]
pub struct Action {
    /// The other columns keep their values.
    pub is_update: bool,
    /// None stands for the table's columns in their order.
    pub columns: Vec<String>,
    /// The outputs of the query that are assigned to them.
    pub outputs: std::ops::Range<usize>,
}

pub(super) const WRITE_STARTS: &[&str] =
    &["create", "alter", "drop", "comment", "truncate", "analyze", "analyse", "insert", "update", "delete", "merge"];

impl Source {
    /// Whether [`parse_write`] is the one to read it. [`super::parse`] refuses every such statement.
    pub fn is_write(&self) -> bool {
        self.starts_with_any(WRITE_STARTS)
            || self.starts_with_any(&["copy"]) && self.outer_keyword(TokenIndex::FIRST, "from").is_some()
            || self.starts_with_any(&["select", "with"]) && self.outer_keyword(TokenIndex::FIRST, "into").is_some()
    }

    /// The first use of a reserved word from `start` on that is outside all brackets, and is no label.
    fn outer_keyword(&self, start: TokenIndex, word: &str) -> Option<TokenIndex> {
        self.outer_keywords(start, word).next()
    }

    fn outer_keywords(&self, start: TokenIndex, word: &str) -> impl Iterator<Item = TokenIndex> {
        let outer = std::iter::successors(Some(start), |&at| Some(self.after_brackets(at)));
        outer.take_while(|&at| at < self.end()).filter(move |&at| self.is(at, word) && !self.follows(at, &["as", "."]))
    }
}

pub fn parse_write(source: &Arc<Source>) -> Parsed<Write> {
    let mut cursor = Cursor::new(source, TokenIndex::FIRST, 0);
    let write = match cursor.label()?.as_str() {
        "create" => cursor.create(),
        "select" | "with" => cursor.select_into(),
        "alter" => cursor.alter(),
        "drop" => cursor.drop_relations(),
        "comment" => cursor.comment(),
        "truncate" => cursor.truncate(),
        "analyze" | "analyse" => cursor.analyze(),
        "insert" => cursor.insert(),
        "copy" => cursor.copy_from(),
        "update" => cursor.update(),
        "delete" => cursor.delete(),
        "merge" => cursor.merge(),
        _ => Err(cursor.not_buildable()),
    }?;
    if cursor.at < source.end() { Err(cursor.unlisted_clause()) } else { Ok(write) }
}

impl Cursor<'_> {
    /// The refusal of a statement about any other kind of object.
    fn not_buildable(&self) -> Refusal {
        Refusal::write(&self.source.token(TokenIndex::FIRST).to_uppercase())
            .hint("Only temporary tables and views, and those of a workspace, can be written.")
    }

    fn unlisted_clause(&self) -> Refusal {
        self.unreadable().hint("Leave it out. docs/derived-tables.md lists what these statements can hold.")
    }

    fn require(&mut self, word: &str) -> Parsed<()> {
        if self.eat(word) { Ok(()) } else { Err(self.unlisted_clause()) }
    }

    /// A list in brackets. Anything else before the closing one is refused.
    fn bracketed_list<T>(&mut self, item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.require("(")?;
        let items = self.list(item)?;
        self.require(")").map(|()| items)
    }

    fn optional_columns(&mut self) -> Parsed<Vec<String>> {
        let is_listed = self.sees("(") && !self.source.opens_query(self.at);
        if is_listed { self.bracketed_list(Self::identifier) } else { Ok(Vec::new()) }
    }

    /// A table that has no children, so that `ONLY` changes nothing.
    fn plain_table(&mut self) -> Parsed<Name> {
        self.eat("only");
        self.dotted_name()
    }
}
