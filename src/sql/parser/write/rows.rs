//! `INSERT`, `COPY FROM`, `UPDATE`, `DELETE` and `MERGE`.

use super::{Action, Write};
use crate::sql::Refusal;
use crate::sql::catalog::Inheritance;
use crate::sql::parser::cursor::{Cursor, Parsed};
use crate::sql::parser::keywords::Category;
use crate::sql::parser::tree::*;
use crate::sql::parser::{TokenIndex, query, tokens_in};

impl Cursor<'_> {
    pub(super) fn insert(&mut self) -> Parsed<Write> {
        self.refuse_returning()?;
        self.require("into")?;
        let table = self.dotted_name()?;
        let columns = self.optional_columns()?;
        if self.source.outer_keywords(self.at, "on").any(|at| self.source.is(at + 1, "conflict")) {
            return Err(Refusal::unsupported("ON CONFLICT", "Use MERGE, or DELETE and then INSERT."));
        }
        Ok(Write::Insert { table, columns, query: Some(self.query_until(self.source.end())?) })
    }

    pub(super) fn copy_from(&mut self) -> Parsed<Write> {
        let table = self.dotted_name()?;
        let columns = self.optional_columns()?;
        self.require("from")?;
        if !self.eat("stdin") {
            let refusal = Refusal::denied("permission denied to COPY from a file or a program on the server");
            return Err(refusal.hint("Use COPY … FROM STDIN, or psql's \\copy."));
        }
        if tokens_in(self.at..self.source.end()).any(|at| self.source.name(at) == "default") {
            return Err(Refusal::unsupported("the DEFAULT option of COPY", "Leave the column out of the list."));
        }
        self.options(self.source.end())?;
        Ok(Write::Insert { table, columns, query: None })
    }

    pub(super) fn update(&mut self) -> Parsed<Write> {
        let target = self.target()?;
        let mut outputs = Vec::new();
        let action = self.assignments(&mut outputs)?;
        self.joined_to(target, "from", outputs, vec![action])
    }

    pub(super) fn delete(&mut self) -> Parsed<Write> {
        self.require("from")?;
        let target = self.target()?;
        self.joined_to(target, "using", Vec::new(), Vec::new())
    }

    /// The source comes first in the query, because a name in `WHEN NOT MATCHED` can mean only its columns.
    pub(super) fn merge(&mut self) -> Parsed<Write> {
        self.require("into")?;
        let target = self.target()?;
        let on = self.source.outer_keywords(self.at, "on").last().filter(|_| self.sees("using"));
        let on = on.ok_or_else(|| self.unlisted_clause())?;
        let mut select = query::parse_from(self.source, self.at..on)?;
        self.at = on + 1;
        let table = target.name.clone();
        let constraint = JoinConstraint::On(self.expression()?);
        let ([source], None) = (&mut select.from[..], &select.condition) else { return Err(self.unreadable()) };
        source.rest.push(Join { factor: Factor::Table(target), kind: JoinKind::Left, constraint });
        let mut actions = Vec::new();
        while self.eat("when") {
            self.eat("not");
            self.require("matched")?;
            if self.eat("and") {
                select.outputs.push(self.value()?);
            }
            self.require("then")?;
            if self.eat("update") {
                actions.push(self.assignments(&mut select.outputs)?);
            } else if self.eat("insert") {
                let columns = self.optional_columns()?;
                self.require("values")?;
                let first = select.outputs.len();
                select.outputs.extend(self.bracketed_list(Self::value)?);
                actions.push(Action { is_update: false, columns, outputs: first..select.outputs.len() });
            } else if !self.eat("delete") && !self.eat_all(&["do", "nothing"]) {
                return Err(self.unlisted_clause());
            }
        }
        Ok(self.modification(table, select, actions))
    }

    fn target(&mut self) -> Parsed<Table> {
        self.refuse_returning()?;
        let start = self.at;
        let name = self.plain_table()?;
        let relation_span = start..self.at;
        let has_alias = self.eat("as") || self.source.category(self.at) == Some(Category::Free) && !self.sees("set");
        let alias = has_alias.then(|| self.identifier()).transpose()?.map(|name| Alias { name, columns: Vec::new() });
        Ok(Table { name, inheritance: Inheritance::Only, relation_span, alias, sample: None, span: start..self.at })
    }

    fn assignments(&mut self, outputs: &mut Vec<Output>) -> Parsed<Action> {
        self.require("set")?;
        let first = outputs.len();
        let columns = self.list(|cursor| {
            let column = cursor.identifier()?;
            cursor.require("=")?;
            outputs.push(cursor.value()?);
            Ok(column)
        })?;
        Ok(Action { is_update: true, columns, outputs: first..outputs.len() })
    }

    /// An expression that stands for one value.
    fn value(&mut self) -> Parsed<Output> {
        let expr = self.expression()?;
        if matches!(expr.kind, ExprKind::Star(_) | ExprKind::Field(None)) {
            return Err(Refusal::unsupported("* among the values that are assigned", "Name each column."));
        }
        Ok(Output { expr, alias: None, end: self.at })
    }

    /// Reads the other tables, which follow `keyword`, and the condition.
    fn joined_to(&mut self, target: Table, keyword: &str, outputs: Vec<Output>, actions: Vec<Action>) -> Parsed<Write> {
        let mut select = Select::default();
        if self.sees(keyword) {
            select = query::parse_from(self.source, self.at..self.source.end())?;
            self.at = self.source.end();
        } else if self.eat("where") {
            select.condition = Some(self.expression()?);
        }
        let table = target.name.clone();
        select.from.insert(0, Joins { first: Factor::Table(target), rest: Vec::new() });
        Ok(self.modification(table, Select { outputs, ..select }, actions))
    }

    fn modification(&self, table: Name, select: Select, actions: Vec<Action>) -> Write {
        let query =
            Query { span: self.source.all(), branches: vec![Branch::Select(Box::new(select))], ..Query::default() };
        Write::Modify { table, query, actions }
    }

    fn refuse_returning(&self) -> Parsed<()> {
        match self.source.outer_keyword(TokenIndex::FIRST, "returning") {
            Some(_) => Err(Refusal::unsupported("RETURNING", "Read the rows with a query afterwards.")),
            None => Ok(()),
        }
    }
}
