//! `CREATE`, `ALTER`, `DROP` and the like.

use super::{Contents, Elements, NewRelation, Write};
use crate::sql::Refusal;
use crate::sql::parser::cursor::{Cursor, Parsed};
use crate::sql::parser::tree::Query;
use crate::sql::parser::{Span, TokenIndex, TokenKind, query};

/// With their default operator classes, these run only what comparing the column's values would.
const INDEX_METHODS: &[&str] = &["btree", "hash", "gin", "gist", "brin"];

impl Cursor<'_> {
    pub(super) fn create(&mut self) -> Parsed<Write> {
        if self.eat("schema") {
            self.if_not_exists();
            return self.identifier().map(Write::CreateSchema);
        }
        if self.eat("index") || self.eat_all(&["unique", "index"]) {
            return self.index();
        }
        self.eat_all(&["or", "replace"]);
        let is_temporary = self.persistence();
        if self.eat("view") {
            let view = NewRelation { name: self.dotted_name()?, is_temporary };
            self.optional_columns()?;
            self.require("as")?;
            return Ok(Write::CreateView { view, query: self.query_until(self.source.end())? });
        }
        if self.sees("materialized") {
            return Err(self.not_buildable().hint("Make a table from the query, or a plain view."));
        }
        if !self.eat("table") {
            return Err(self.not_buildable());
        }
        let if_not_exists = self.if_not_exists();
        let table = NewRelation { name: self.dotted_name()?, is_temporary };
        Ok(Write::CreateTable { table, if_not_exists, contents: self.contents()? })
    }

    pub(super) fn select_into(&mut self) -> Parsed<Write> {
        let start = self.source.outer_keyword(TokenIndex::FIRST, "into").ok_or_else(|| self.unreadable())?;
        if self.source.follows(start, &["insert", "merge"]) {
            return Err(Refusal::unsupported("WITH before a write", "Put the WITH list in the statement's query."));
        }
        self.at = start + 1;
        // Each of these words can also be the table's name.
        let is_temporary =
            self.source.is_name(self.at + 1) && !self.source.is(self.at + 1, "from") && self.persistence();
        self.eat("table");
        let table = NewRelation { name: self.dotted_name()?, is_temporary };
        let query = query::parse_around(self.source, start..self.at)?;
        self.at = self.source.end();
        Ok(Write::CreateTable { table, if_not_exists: None, contents: Contents::Query(Box::new(query)) })
    }

    pub(super) fn alter(&mut self) -> Parsed<Write> {
        if !self.eat_any(&["table", "view"]) {
            return Err(self.not_buildable());
        }
        let may_be_missing = self.eat_all(&["if", "exists"]);
        let table = self.plain_table()?;
        if self.eat_all(&["rename", "to"]) {
            return Ok(Write::Rename { relation: table, to: self.identifier()?, may_be_missing });
        }
        if may_be_missing {
            return Err(Refusal::unsupported("ALTER TABLE IF EXISTS without RENAME TO", "Leave out IF EXISTS."));
        }
        if self.eat("rename") {
            self.eat("column");
            self.identifier()?;
            self.require("to")?;
            return self.identifier().map(|_| Write::Maintain(vec![table]));
        }
        let (mut added, mut dropped, mut cascades) = (Elements::default(), Vec::new(), false);
        self.list(|cursor| {
            if cursor.eat("add") {
                cursor.eat("column");
                cursor.if_not_exists();
                cursor.table_element(&mut added)?;
            } else {
                cursor.require("drop")?;
                cursor.eat("column");
                cursor.eat_all(&["if", "exists"]);
                dropped.push(cursor.identifier()?);
                cascades |= cursor.cascades();
            }
            Ok(())
        })?;
        Ok(Write::Alter { table, added, dropped, cascades })
    }

    pub(super) fn drop_relations(&mut self) -> Parsed<Write> {
        if !self.eat_any(&["table", "view", "index"]) {
            return Err(self.not_buildable());
        }
        self.refuse_concurrently()?;
        self.eat_all(&["if", "exists"]);
        let relations = self.list(Self::dotted_name)?;
        Ok(Write::Drop { relations, cascades: self.cascades() })
    }

    fn cascades(&mut self) -> bool {
        !self.eat("restrict") && self.eat("cascade")
    }

    pub(super) fn comment(&mut self) -> Parsed<Write> {
        self.require("on")?;
        let is_on_column = self.eat("column");
        if !is_on_column && !self.eat_any(&["table", "view"]) {
            return Err(self.not_buildable());
        }
        let mut name = self.dotted_name()?;
        if is_on_column {
            name.parts.pop();
            if name.parts.is_empty() {
                return Err(self.unreadable());
            }
            name.span.end = name.span.end - 2;
        }
        self.require("is")?;
        self.constant().map(|()| Write::Comment(name))
    }

    pub(super) fn truncate(&mut self) -> Parsed<Write> {
        self.eat("table");
        self.list(Self::plain_table).map(Write::Truncate)
    }

    pub(super) fn analyze(&mut self) -> Parsed<Write> {
        // Without a table it would analyse them all, and `VERBOSE` counts the rows that were removed.
        if self.kind().is_none() || self.sees_any(&["verbose", "("]) {
            return Err(self.not_buildable());
        }
        let table = |cursor: &mut Self| {
            let name = cursor.dotted_name()?;
            cursor.optional_columns().map(|_| name)
        };
        self.list(table).map(Write::Maintain)
    }

    /// Returns whether the relation is temporary.
    fn persistence(&mut self) -> bool {
        let is_temporary =
            |word: &&str| self.eat(word) || ["local", "global"].iter().any(|scope| self.eat_all(&[scope, word]));
        ["temp", "temporary"].iter().any(is_temporary) || {
            self.eat("unlogged");
            false
        }
    }

    fn if_not_exists(&mut self) -> Option<Span> {
        let start = self.at;
        self.eat_all(&["if", "not", "exists"]).then_some(start..self.at)
    }

    fn contents(&mut self) -> Parsed<Contents> {
        let has_query = self.source.outer_keyword(self.at, "as").is_some();
        let mut elements = Elements::default();
        if has_query {
            self.optional_columns()?;
        } else if !self.eat_all(&["(", ")"]) {
            self.bracketed_list(|cursor| cursor.table_element(&mut elements))?;
        }
        if self.eat_all(&["on", "commit"]) && !self.eat("drop") {
            self.eat_any(&["preserve", "delete"]);
            self.require("rows")?;
        }
        if !has_query {
            return Ok(Contents::Columns(elements));
        }
        self.require("as")?;
        let end = self.source.end();
        let endings: [&[&str]; 2] = [&["with", "data"], &["with", "no", "data"]];
        let ends_with = |words: &&[&str]| Cursor::new(self.source, end - words.len(), 0).eat_all(words);
        let query = self.query_until(end - endings.into_iter().find(ends_with).map_or(0, <[_]>::len))?;
        self.at = end;
        Ok(Contents::Query(Box::new(query)))
    }

    pub(super) fn query_until(&mut self, end: TokenIndex) -> Parsed<Query> {
        if self.at >= end {
            return Err(self.unreadable());
        }
        let start = std::mem::replace(&mut self.at, end);
        query::parse(self.source, start..end, 0)
    }

    /// Reads a column or a key.
    fn table_element(&mut self, elements: &mut Elements) -> Parsed<()> {
        self.constraint_name()?;
        if self.eat_key() {
            return self.bracketed_list(Self::identifier).map(|columns| elements.indexed.extend(columns));
        }
        if self.sees_any(&["like", "check", "foreign", "exclude"]) {
            return Err(self.unlisted_clause());
        }
        let name = self.identifier()?;
        elements.columns.push((name.clone(), self.type_name()?));
        loop {
            self.constraint_name()?;
            if self.eat("default") {
                self.constant()?;
            } else if self.eat_key() {
                elements.indexed.push(name.clone());
            } else if !self.eat_all(&["not", "null"]) && !self.eat("null") {
                return Ok(());
            }
        }
    }

    fn constraint_name(&mut self) -> Parsed<()> {
        if self.eat("constraint") { self.identifier().map(drop) } else { Ok(()) }
    }

    fn eat_key(&mut self) -> bool {
        self.eat_all(&["primary", "key"]) || self.eat("unique")
    }

    fn constant(&mut self) -> Parsed<()> {
        if self.sees("-") && self.source.kind(self.at + 1) == Some(TokenKind::Number) {
            self.advance();
        }
        if !matches!(self.kind(), Some(TokenKind::Number | TokenKind::String))
            && !self.sees_any(&["null", "true", "false"])
        {
            return Err(self.unlisted_clause());
        }
        self.advance();
        Ok(())
    }

    /// An expression or a condition would also run on the rows that were just removed, and could quote them.
    fn index(&mut self) -> Parsed<Write> {
        self.refuse_concurrently()?;
        self.if_not_exists();
        if !self.sees("on") {
            self.identifier()?;
        }
        self.require("on")?;
        let table = self.plain_table()?;
        if self.eat("using") && !self.eat_any(INDEX_METHODS) {
            return Err(self.unlisted_clause());
        }
        let indexed = self.bracketed_list(|cursor| {
            let column = cursor.identifier().map_err(|_| cursor.unlisted_clause())?;
            cursor.eat_any(&["asc", "desc"]);
            let _ = cursor.eat_all(&["nulls", "first"]) || cursor.eat_all(&["nulls", "last"]);
            Ok(column)
        })?;
        if self.eat("include") {
            self.bracketed_list(Self::identifier)?;
        }
        Ok(Write::Alter {
            table,
            added: Elements { columns: Vec::new(), indexed },
            dropped: Vec::new(),
            cascades: false,
        })
    }

    /// It would commit by itself, apart from the proxy's own statements.
    fn refuse_concurrently(&self) -> Parsed<()> {
        if self.sees("concurrently") { Err(self.unlisted_clause()) } else { Ok(()) }
    }
}
