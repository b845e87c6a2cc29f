//! One query level: sqlparser reads its clauses, and its tree is lowered to ours.

mod from;

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use sqlparser::ast;
use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::cursor::{Cursor, Parsed};
use super::outline::{Form, Outline, TokenRole, locate, token_behind};
use super::tree::*;
use super::{Source, Span, TokenIndex, with_stack};
use crate::sql::Refusal;

/// More than sqlparser's frames take for one level of nesting, unoptimised.
const STACK_PER_LEVEL: usize = 160 << 10;

/// Parses exactly the tokens of `span` as a query.
pub fn parse(source: &Arc<Source>, span: Span, depth: usize) -> Parsed<Query> {
    parse_form(source, span, depth, &Form::Query)
}

/// Parses a whole statement as a query, but for its `INTO` clause.
pub fn parse_around(source: &Arc<Source>, into: Span) -> Parsed<Query> {
    parse_form(source, source.all(), 0, &Form::WithInto(into))
}

/// Parses the tables that a write joins, and its condition. `span` starts with the keyword before them.
pub fn parse_from(source: &Arc<Source>, span: Span) -> Parsed<Select> {
    let unreadable = || source.unreadable(span.start);
    let Query { branches, order_by, is_limited, .. } = parse_form(source, span.clone(), 0, &Form::FromList)?;
    let Ok([Branch::Select(select)]) = <[_; 1]>::try_from(branches) else { return Err(unreadable()) };
    let has_groups = !select.group_by.is_empty() || select.having.is_some() || !select.windows.is_empty();
    if has_groups || is_limited || !order_by.is_empty() { Err(unreadable()) } else { Ok(*select) }
}

fn parse_form(source: &Arc<Source>, span: Span, depth: usize, form: &Form) -> Parsed<Query> {
    let Outline { tokens, explained, nesting, is_limited, select_lists, traversals, .. } =
        Outline::new(Cursor::new(source, span.start, depth), span.end, form)?;
    with_stack(STACK_PER_LEVEL * (nesting + 3), || {
        let dialect = OutlineDialect {
            source: source.clone(),
            depth,
            expressions: RefCell::default(),
            refusal: RefCell::default(),
        };
        let mut parser = Parser::new(&dialect).with_recursion_limit(nesting + 8).with_tokens_with_locations(tokens);
        let parsed = parser.parse_query();
        let rest = parser.peek_token();
        let outline = match parsed {
            Ok(outline) if rest.token == Token::EOF => outline,
            _ => {
                let stop = locate(rest.span, TokenRole::Own).unwrap_or(span.end);
                return Err(dialect.refusal.take().unwrap_or_else(|| source.unreadable(stop)));
            }
        };
        let expressions = dialect.expressions.take();
        let mut lowering =
            Lowering { source, depth, span: span.clone(), expressions, select_lists, traversals, explained };
        let query = Query { span: span.clone(), is_limited, ..lowering.query(*outline)? };
        lowering.check_explained(span)?;
        Ok(query)
    })
}

/// The dialect in which sqlparser reads a [`Outline`].
#[derive(Debug)]
struct OutlineDialect {
    source: Arc<Source>,
    depth: usize,
    /// By first token. sqlparser's tree holds a stand-in located there.
    expressions: RefCell<HashMap<TokenIndex, Expr>>,
    refusal: RefCell<Option<Refusal>>,
}

impl OutlineDialect {
    /// Drops the tokens of an expression. If one starts a clause, the two readers disagree, and a table could go
    /// unseen.
    fn step_over(&self, parser: &mut Parser, end: TokenIndex) -> Parsed<()> {
        use Keyword as K;
        const CLAUSES: &[Keyword] = &[
            K::SELECT,
            K::FROM,
            K::JOIN,
            K::ON,
            K::WHERE,
            K::GROUP,
            K::HAVING,
            K::WINDOW,
            K::ORDER,
            K::LIMIT,
            K::OFFSET,
            K::UNION,
            K::INTERSECT,
            K::EXCEPT,
        ];
        loop {
            let next = parser.peek_token_ref();
            let at = token_behind(next.span);
            if next.token == Token::EOF || at >= end {
                return Ok(());
            }
            let is_clause = matches!(&next.token, Token::Word(word) if CLAUSES.contains(&word.keyword));
            let is_operator = self.source.is(at, "from") && self.source.follows(at, &["distinct"]);
            if is_clause && !is_operator && locate(next.span, TokenRole::Subquery).is_none() {
                return Err(self.source.unreadable(at));
            }
            parser.advance_token();
        }
    }
}

impl Dialect for OutlineDialect {
    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<ast::Expr, ParserError>> {
        let first = parser.peek_token();
        let start = if first.token == Token::EOF { self.source.end() } else { token_behind(first.span) };
        let read = Cursor::new(&self.source, start, self.depth).expression();
        Some(match read.and_then(|expr| self.step_over(parser, expr.span.end).map(|()| expr)) {
            Ok(expr) => {
                self.expressions.borrow_mut().insert(start, expr);
                Ok(ast::Expr::Value(ast::Value::Null.with_span(first.span)))
            }
            Err(refusal) => {
                self.refusal.borrow_mut().get_or_insert(refusal);
                // The one error after which sqlparser tries nothing else.
                Err(ParserError::RecursionLimitExceeded)
            }
        })
    }

    fn get_next_precedence(&self, _: &Parser) -> Option<Result<u8, ParserError>> {
        Some(Ok(0))
    }

    fn is_table_factor_alias(&self, _: bool, keyword: &Keyword, _: &mut Parser) -> bool {
        *keyword == Keyword::NoKeyword
    }

    fn is_identifier_start(&self, _: char) -> bool {
        false
    }

    fn is_identifier_part(&self, _: char) -> bool {
        false
    }

    fn supports_cte_materialization(&self) -> bool {
        true
    }

    fn supports_table_inheritance_markers(&self) -> bool {
        true
    }

    fn supports_left_associative_joins_without_parens(&self) -> bool {
        false
    }
}

struct Lowering<'a> {
    source: &'a Arc<Source>,
    depth: usize,
    span: Span,
    expressions: HashMap<TokenIndex, Expr>,
    select_lists: HashMap<TokenIndex, Select>,
    traversals: HashMap<TokenIndex, Traversal>,
    explained: Vec<Span>,
}

impl<'a> Lowering<'a> {
    fn check_explained(mut self, span: Span) -> Parsed<()> {
        self.explained.sort_unstable_by_key(|explained| explained.start);
        let mut reached = span.start;
        for explained in self.explained.iter().take_while(|explained| explained.start <= span.end) {
            if explained.start > reached {
                break;
            }
            reached = reached.max(explained.end);
        }
        // What the outline has read counts as explained, so none of it may be left out of the tree.
        let left_out = self.select_lists.keys().chain(self.traversals.keys()).min();
        let reached = left_out.copied().unwrap_or(reached);
        if reached == span.end { Ok(()) } else { Err(self.source.unreadable(reached)) }
    }

    fn unreadable(&self) -> Refusal {
        self.source.unreadable(self.span.start)
    }

    fn cursor_at(&self, ident: &ast::Ident) -> Parsed<Cursor<'a>> {
        let at = locate(ident.span, TokenRole::Own).ok_or_else(|| self.unreadable())?;
        Ok(Cursor::new(self.source, at, self.depth))
    }

    /// Reads on from `cursor`, and counts what was read as explained.
    fn read<T>(&mut self, cursor: &mut Cursor<'a>, read: impl FnOnce(&mut Cursor<'a>) -> Parsed<T>) -> Parsed<T> {
        let start = cursor.at;
        let value = read(cursor)?;
        self.explained.push(start..cursor.at);
        Ok(value)
    }

    fn identifier(&mut self, ident: &ast::Ident) -> Parsed<String> {
        self.read(&mut self.cursor_at(ident)?, Cursor::identifier)
    }

    fn expr(&mut self, stand_in: &ast::Expr) -> Parsed<Expr> {
        let ast::Expr::Value(value) = stand_in else { return Err(self.unreadable()) };
        let expr = self.expressions.remove(&token_behind(value.span)).ok_or_else(|| self.unreadable())?;
        self.explained.push(expr.span.clone());
        Ok(expr)
    }

    fn exprs<'e>(&mut self, stand_ins: impl IntoIterator<Item = &'e ast::Expr>) -> Parsed<Vec<Expr>> {
        stand_ins.into_iter().map(|stand_in| self.expr(stand_in)).collect()
    }

    fn optional(&mut self, stand_in: Option<&ast::Expr>) -> Parsed<Option<Expr>> {
        stand_in.map(|stand_in| self.expr(stand_in)).transpose()
    }

    fn query(&mut self, outline: ast::Query) -> Parsed<Query> {
        let recursive = outline.with.as_ref().is_some_and(|with| with.recursive);
        let ctes = outline.with.map(|with| with.cte_tables).unwrap_or_default();
        let ctes = ctes.into_iter().map(|cte| {
            let alias = self.alias(&mut self.cursor_at(&cte.alias.name)?)?;
            let query = self.subquery(&cte.query)?;
            let traversal = self.traversals.remove(&(query.span.end + 1));
            Ok(Cte { alias, query, traversal })
        });
        let ctes = ctes.collect::<Parsed<_>>()?;
        let mut branches = Vec::new();
        let mut pending = vec![outline.body];
        let mut compares_rows = false;
        while let Some(next) = pending.pop() {
            match *next {
                ast::SetExpr::SetOperation { left, right, op, set_quantifier } => {
                    compares_rows |= (op, set_quantifier) != (ast::SetOperator::Union, ast::SetQuantifier::All);
                    pending.extend([right, left]);
                }
                ast::SetExpr::Select(select) => branches.push(Branch::Select(Box::new(self.select(*select)?))),
                ast::SetExpr::Query(query) => branches.push(Branch::Query(Box::new(self.subquery(&query)?))),
                ast::SetExpr::Values(values) => {
                    let rows = values.rows.iter().map(|row| self.exprs(&row.content));
                    branches.push(Branch::Values(rows.collect::<Parsed<_>>()?));
                }
                _ => return Err(self.unreadable()),
            }
        }
        let order_by = match outline.order_by.map(|order_by| order_by.kind) {
            None => Vec::new(),
            Some(ast::OrderByKind::Expressions(keys)) => self.sort_keys(&keys)?,
            Some(ast::OrderByKind::All(_)) => return Err(self.unreadable()),
        };
        let (limit, offset) = match &outline.limit_clause {
            None => (None, None),
            Some(ast::LimitClause::LimitOffset { limit, offset, .. }) => {
                (self.optional(limit.as_ref())?, self.optional(offset.as_ref().map(|offset| &offset.value))?)
            }
            Some(ast::LimitClause::OffsetCommaLimit { .. }) => return Err(self.unreadable()),
        };
        Ok(Query {
            span: Span::default(),
            recursive,
            ctes,
            branches,
            compares_rows,
            order_by,
            limit,
            offset,
            is_limited: false,
        })
    }

    fn sort_keys(&mut self, outline: &[ast::OrderByExpr]) -> Parsed<Vec<Expr>> {
        let mut keys = Vec::new();
        for key in outline {
            let key = self.expr(&key.expr)?;
            let mut cursor = Cursor::new(self.source, key.span.end, self.depth);
            keys.push(key);
            keys.extend(self.read(&mut cursor, Cursor::sort_operator)?);
        }
        Ok(keys)
    }

    fn subquery(&mut self, stub: &ast::Query) -> Parsed<Query> {
        let start = stub.body.as_select().and_then(|select| locate(select.select_token.0.span, TokenRole::Subquery));
        let start = start.ok_or_else(|| self.unreadable())?;
        let span = start..self.source.after_brackets(start - 1) - 1;
        self.explained.push(span.clone());
        parse(self.source, span, self.depth)
    }

    fn select(&mut self, outline: ast::Select) -> Parsed<Select> {
        let keyword = outline.select_token.0.span;
        let mut select = match locate(keyword, TokenRole::Table) {
            Some(at) => Select { table_keyword: Some(at), outputs: vec![Output::star(at)], ..Select::default() },
            None => self.select_lists.remove(&token_behind(keyword)).ok_or_else(|| self.unreadable())?,
        };
        let before_from = self.explained.len();
        select.from = outline.from.into_iter().map(|joins| self.joins(joins)).collect::<Parsed<_>>()?;
        select.from_end = self.explained[before_from..].iter().map(|span| span.end).max().unwrap_or_default();
        while select.from_end < self.span.end && self.source.is_any(select.from_end, &[")", "with", "ordinality"]) {
            select.from_end += 1;
        }
        select.condition = self.optional(outline.selection.as_ref())?;
        let ast::GroupByExpr::Expressions(keys, _) = &outline.group_by else { return Err(self.unreadable()) };
        select.group_by = self.exprs(keys)?;
        select.having = self.optional(outline.having.as_ref())?;
        for ast::NamedWindowDefinition(name, _) in &outline.named_window {
            select.windows.extend(self.read(&mut self.cursor_at(name)?, |cursor| {
                cursor.identifier()?;
                cursor.expect("as")?;
                cursor.window()
            })?);
        }
        // Spelled out as `SELECT * FROM`, these would turn an error into an answer.
        let is_bare_table = matches!(&select.from[..], [Joins { first: Factor::Table(Table { alias: None, .. }), rest }] if rest.is_empty());
        match select.table_keyword {
            Some(at) if !is_bare_table || select.condition.is_some() || !select.group_by.is_empty() => {
                Err(self.source.unreadable(at))
            }
            _ => Ok(select),
        }
    }

    fn cursor_at_name(&self, name: &ast::ObjectName) -> Parsed<Cursor<'a>> {
        self.cursor_at(name.0.first().and_then(ast::ObjectNamePart::as_ident).ok_or_else(|| self.unreadable())?)
    }
}
