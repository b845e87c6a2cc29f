//! The outline of one query level, as tokens for sqlparser.
//!
//! sqlparser never sees the client's text. It gets PostgreSQL's clause keywords, punctuation, and a blank for every
//! other token, each located by its index. A subquery is a stub, to be parsed as a level of its own. Brackets after a
//! name are left out, and whoever reads that name has to explain them. Select lists, `SEARCH` and `CYCLE` are read
//! on the way, because only their grammar tells which of their words are keywords.
//!
//! ```text
//! SELECT lower(name) FROM t WHERE n > (SELECT max(n) FROM u)
//! SELECT *           FROM _ WHERE _ ? (SELECT *)
//! ```

use std::collections::HashMap;

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{self, Location, Token, TokenWithSpan, Word};

use super::cursor::{Cursor, Parsed};
use super::expression::CHAIN_FACTOR;
use super::tree::{Select, Traversal};
use super::{Source, Span, TokenIndex, TokenKind};
use crate::sql::Refusal;

/// What a token stands for. It travels as the token's line.
#[derive(Clone, Copy, PartialEq)]
pub enum TokenRole {
    Own = 1,
    /// The `SELECT` of a stub, located at the subquery's first token.
    Subquery,
    /// The `SELECT` that stands for `TABLE`.
    Table,
}

/// What the tokens are.
#[derive(PartialEq)]
pub enum Form {
    Query,
    /// A query with this `INTO` clause, which has been read already.
    WithInto(Span),
    /// `FROM` or `USING` in a write, with what follows it. It is read as a select without outputs.
    FromList,
}

/// The index of the client's token behind one of sqlparser's, if it has that role.
pub fn locate(span: tokenizer::Span, role: TokenRole) -> Option<TokenIndex> {
    (span.start.line == role as u64).then_some(token_behind(span))
}

/// The index of the client's token behind one of sqlparser's. It travels as the token's column.
pub fn token_behind(span: tokenizer::Span) -> TokenIndex {
    TokenIndex(span.start.column as usize)
}

#[derive(Default)]
pub struct Outline {
    pub tokens: Vec<TokenWithSpan>,
    /// The keywords and punctuation, which need no other explanation.
    pub explained: Vec<Span>,
    /// Each select as far as its outputs, by its keyword.
    pub select_lists: HashMap<TokenIndex, Select>,
    /// By the token after the CTE's query.
    pub traversals: HashMap<TokenIndex, Traversal>,
    /// A bound on how deep sqlparser will recurse.
    pub nesting: usize,
    open_brackets: usize,
    open_joins: usize,
    /// The joins whose `ON` or `USING` is still to come, innermost last.
    waiting_joins: Vec<WaitingJoin>,
    set_operations: usize,
    in_windows: bool,
    pub is_limited: bool,
    after_name: bool,
}

struct WaitingJoin {
    /// Where its right side starts in the outline's tokens.
    right_side: usize,
    open_brackets: usize,
    /// Its right side has a cross or a natural join, which sqlparser nests only in brackets.
    needs_brackets: bool,
}

impl Outline {
    pub fn new(mut cursor: Cursor, end: TokenIndex, form: &Form) -> Parsed<Self> {
        let mut outline = Self::default();
        if *form == Form::FromList {
            let keyword = cursor.advance();
            outline.keywords(&[Keyword::SELECT], keyword);
            outline.push(Token::Mul, keyword, TokenRole::Own);
            outline.keywords(&[Keyword::FROM], keyword);
            outline.select_lists.insert(keyword, Select::default());
            outline.explained.push(keyword.span());
        }
        while cursor.at < end {
            let start = cursor.at;
            let after_name = std::mem::take(&mut outline.after_name);
            if let Form::WithInto(clause) = form
                && clause.start == start
            {
                cursor.at = clause.end;
                outline.explained.push(clause.clone());
            } else if cursor.sees("[") || (cursor.sees("(") && after_name) {
                cursor.at = cursor.source.after_brackets(start);
            } else if cursor.source.opens_query(start) {
                outline.subquery(&mut cursor)?;
            } else if outline.punctuation(&mut cursor) || outline.phrase(&mut cursor, end)? {
                outline.explained.push(start..cursor.at);
            } else if cursor.at == start {
                outline.after_name = cursor.source.is_name(start);
                let blank =
                    if outline.after_name { word(Keyword::NoKeyword) } else { Token::Placeholder(String::new()) };
                outline.push(blank, cursor.advance(), TokenRole::Own);
            }
            outline.nesting = outline.nesting.max(outline.open_brackets + outline.open_joins);
        }
        let limit = cursor.source.max_depth();
        if outline.nesting > limit {
            return Err(Refusal::too_deep("the depth of joins and brackets", limit));
        }
        if outline.set_operations > limit * CHAIN_FACTOR {
            return Err(Refusal::too_deep("the number of set operations", limit * CHAIN_FACTOR));
        }
        Ok(outline)
    }

    fn push(&mut self, token: Token, index: TokenIndex, role: TokenRole) {
        let location = Location::new(role as u64, index.0 as u64);
        self.tokens.push(TokenWithSpan::new(token, tokenizer::Span::new(location, location)));
    }

    fn keywords(&mut self, keywords: &[Keyword], index: TokenIndex) {
        keywords.iter().for_each(|&keyword| self.push(word(keyword), index, TokenRole::Own));
    }

    fn subquery(&mut self, cursor: &mut Cursor) -> Parsed<()> {
        let is_cte = self.last_is(Keyword::AS) || self.last_is(Keyword::MATERIALIZED);
        self.stub(cursor.skip_brackets()?);
        if is_cte && cursor.sees_any(&["search", "cycle"]) {
            let start = cursor.at;
            self.traversals.insert(start, cursor.traversal()?);
            self.explained.push(start..cursor.at);
        }
        Ok(())
    }

    fn stub(&mut self, inside: Span) {
        self.push(Token::LParen, inside.start - 1, TokenRole::Own);
        self.push(word(Keyword::SELECT), inside.start, TokenRole::Subquery);
        self.push(Token::Mul, inside.start, TokenRole::Subquery);
        self.push(Token::RParen, inside.end, TokenRole::Own);
        self.explained.extend([inside.start - 1..inside.start, inside.end..inside.end + 1]);
    }

    fn punctuation(&mut self, cursor: &mut Cursor) -> bool {
        let token = match cursor.source.token(cursor.at) {
            "(" => Token::LParen,
            ")" => Token::RParen,
            "," => Token::Comma,
            "." => Token::Period,
            "*" => Token::Mul,
            _ => return false,
        };
        self.open_brackets += usize::from(token == Token::LParen);
        self.open_brackets = self.open_brackets.saturating_sub(usize::from(token == Token::RParen));
        self.push(token, cursor.advance(), TokenRole::Own);
        true
    }

    /// Reads keywords. False if there are none, or if what it stepped over is for someone else to explain.
    fn phrase(&mut self, cursor: &mut Cursor, end: TokenIndex) -> Parsed<bool> {
        let source = cursor.source;
        let at = cursor.at;
        let after = |words: &[&str]| source.follows(at, words);
        if after(&["."]) || (after(&["as"]) && self.last_is(Keyword::AS)) {
            return Ok(false);
        }
        refuse_writes(source, at)?;
        if cursor.sees("as") && source.is(at + 1, "(") && !source.opens_query(at + 1) {
            // A window's definition, or the columns of a function's record.
            if self.in_windows {
                self.keywords(&[Keyword::AS], at);
                self.push(Token::LParen, at + 1, TokenRole::Own);
                self.push(Token::RParen, at + 1, TokenRole::Own);
            }
            cursor.at = source.after_brackets(at + 1);
            return Ok(false);
        }
        if cursor.eat("tablesample") {
            cursor.dotted_name()?;
            cursor.skip_brackets()?;
            if cursor.eat("repeatable") {
                cursor.skip_brackets()?;
            }
            return Ok(false);
        }
        if source.starts_rows_from(at) {
            self.push(word(Keyword::NoKeyword), at, TokenRole::Own);
            cursor.at = source.after_brackets(at + 2);
            return Ok(false);
        }
        if !source.is(at + 1, "(") && cursor.sort_operator()?.is_some() {
            return Ok(false);
        }
        if cursor.eat("select") {
            self.in_windows = false;
            self.keywords(&[Keyword::SELECT], at);
            self.push(Token::Mul, at, TokenRole::Own);
            self.select_lists.insert(at, cursor.select_list(end)?);
        } else if cursor.eat("table") {
            self.push(word(Keyword::SELECT), at, TokenRole::Table);
            self.push(Token::Mul, at, TokenRole::Table);
            self.keywords(&[Keyword::FROM], at);
        } else if cursor.eat_all(&["group", "by"]) {
            cursor.eat_any(&["all", "distinct"]);
            self.keywords(&[Keyword::GROUP, Keyword::BY], at);
        } else if cursor.eat_all(&["fetch", "first"]) || cursor.eat_all(&["fetch", "next"]) {
            self.is_limited = true;
            self.keywords(&[Keyword::LIMIT], at);
            if cursor.sees_any(&["row", "rows"]) {
                self.keywords(&[Keyword::ALL], at);
            }
        } else if self.is_limited && !after(&["limit", "offset"]) && cursor.eat_any(&["row", "rows"]) {
            let _ = cursor.eat("only") || cursor.eat_all(&["with", "ties"]);
        } else if after(&["from", "join", ",", "("]) && is_function(source, at + 1) && cursor.eat("lateral") {
            // A function in FROM is lateral anyway.
        } else {
            return Ok(self.plain_phrase(cursor));
        }
        Ok(true)
    }

    fn plain_phrase(&mut self, cursor: &mut Cursor) -> bool {
        use Keyword as K;
        let source = cursor.source;
        let at = cursor.at;
        if source.kind(at) != Some(TokenKind::Word) {
            return false;
        }
        let ahead = |by: usize, word: &str| source.is(at + by, word);
        let names_cte = || self.tokens.is_empty();
        let keywords: &[Keyword] = match &*source.name(at) {
            "distinct" => &[K::DISTINCT],
            "all" => &[K::ALL],
            "from" => &[K::FROM],
            "only" => &[K::ONLY],
            "lateral" => &[K::LATERAL],
            "cross" if ahead(1, "join") => &[K::CROSS, K::JOIN],
            "join" => &[K::JOIN],
            "inner" => &[K::INNER],
            "left" if !ahead(1, "(") => &[K::LEFT],
            "right" if !ahead(1, "(") => &[K::RIGHT],
            "full" => &[K::FULL],
            "outer" => &[K::OUTER],
            "natural" => &[K::NATURAL],
            "on" => &[K::ON],
            "using" => &[K::USING],
            "where" => &[K::WHERE],
            "having" => &[K::HAVING],
            "window" => &[K::WINDOW],
            "union" => &[K::UNION],
            "intersect" => &[K::INTERSECT],
            "except" => &[K::EXCEPT],
            "order" if ahead(1, "by") => &[K::ORDER, K::BY],
            "asc" => &[K::ASC],
            "desc" => &[K::DESC],
            "nulls" if ahead(1, "first") => &[K::NULLS, K::FIRST],
            "nulls" if ahead(1, "last") => &[K::NULLS, K::LAST],
            "limit" => &[K::LIMIT],
            "offset" => &[K::OFFSET],
            "values" if ahead(1, "(") => &[K::VALUES],
            "with" if ahead(1, "ordinality") && !names_cte() => &[K::WITH, K::ORDINALITY],
            "with" if ahead(1, "recursive") && !ahead(2, "as") && !ahead(2, "(") => &[K::WITH, K::RECURSIVE],
            "with" => &[K::WITH],
            "as" if ahead(1, "materialized") && source.opens_query(at + 2) => &[K::AS, K::MATERIALIZED],
            "as" if ahead(1, "not") && ahead(2, "materialized") => &[K::AS, K::NOT, K::MATERIALIZED],
            "as" => &[K::AS],
            _ => return false,
        };
        match keywords {
            [K::JOIN] => self.open_joins += 1,
            [K::ON | K::USING] => self.open_joins = self.open_joins.saturating_sub(1),
            [K::UNION | K::INTERSECT | K::EXCEPT] => self.set_operations += 1,
            [K::WINDOW] => self.in_windows = true,
            [K::LIMIT | K::OFFSET] => self.is_limited = true,
            _ => {}
        }
        self.nest_joins(keywords, at);
        self.keywords(keywords, at);
        cursor.at += keywords.len();
        true
    }

    /// Makes `a JOIN (b CROSS JOIN c) ON …` of `a JOIN b CROSS JOIN c ON …`. The keywords are yet to be added.
    fn nest_joins(&mut self, keywords: &[Keyword], at: TokenIndex) {
        use Keyword as K;
        let open_brackets = self.open_brackets;
        match keywords {
            [K::CROSS, K::JOIN] | [K::NATURAL] => {
                let outer = self.waiting_joins.last_mut().filter(|join| join.open_brackets == open_brackets);
                outer.into_iter().for_each(|join| join.needs_brackets = true);
            }
            // The longest is `NATURAL LEFT OUTER JOIN`.
            [K::JOIN] if !self.last_keywords().take(3).any(|keyword| keyword == K::NATURAL) => {
                let right_side = self.tokens.len() + 1;
                self.waiting_joins.push(WaitingJoin { right_side, open_brackets, needs_brackets: false });
            }
            [K::ON | K::USING] => {
                if let Some(join) = self.waiting_joins.pop().filter(|join| join.needs_brackets) {
                    self.push(Token::LParen, at, TokenRole::Own);
                    self.tokens[join.right_side..].rotate_right(1);
                    self.push(Token::RParen, at, TokenRole::Own);
                }
            }
            _ => {}
        }
    }

    /// The keywords at the end of the outline so far, last first.
    fn last_keywords(&self) -> impl Iterator<Item = Keyword> {
        self.tokens.iter().rev().map_while(|last| match &last.token {
            Token::Word(word) if word.keyword != Keyword::NoKeyword => Some(word.keyword),
            _ => None,
        })
    }

    fn last_is(&self, keyword: Keyword) -> bool {
        self.last_keywords().next() == Some(keyword)
    }
}

fn word(keyword: Keyword) -> Token {
    Token::Word(Word { value: String::new(), quote_style: None, keyword })
}

/// Whether `ROWS FROM`, or a name and a bracket, start here.
fn is_function(source: &Source, mut at: TokenIndex) -> bool {
    while source.is_name(at) && source.is(at + 1, ".") {
        at += 2;
    }
    source.starts_rows_from(at) || (source.is_name(at) && source.is(at + 1, "("))
}

fn refuse_writes(source: &Source, at: TokenIndex) -> Parsed<()> {
    const WRITES: &[&str] = &["insert", "update", "delete", "merge"];

    let writes = |at: TokenIndex| source.is_any(at, WRITES) && source.is_name(at + 1);
    let what = if source.is(at, "into") {
        "SELECT INTO".into()
    } else if source.is(at, "for") && source.is_any(at + 1, &["update", "no", "share", "key"]) {
        "SELECT with a locking clause".into()
    } else if source.is_any(at, &["as", "materialized"]) && source.is(at + 1, "(") && writes(at + 2) {
        source.token(at + 2).to_uppercase()
    } else if source.follows(at, &[")"]) && writes(at) && (source.is(at + 1, "into") || follows_ctes(source, at)) {
        source.token(at).to_uppercase()
    } else {
        return Ok(());
    };
    Err(Refusal::write(&what))
}

/// Whether only a `WITH` list lies between the start of the statement and `at`.
fn follows_ctes(source: &Source, at: TokenIndex) -> bool {
    let mut outline = std::iter::successors(Some(TokenIndex::FIRST), |&index| {
        Some(source.after_brackets(index)).filter(|&next| next < at)
    });
    source.is(TokenIndex::FIRST, "with") && !outline.any(|index| source.is_any(index, &["select", "table"]))
}
