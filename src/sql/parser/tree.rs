//! A query, reduced to what decides its plan.

use super::{Span, TokenIndex};
use crate::sql::catalog::Inheritance;

/// A name of one or more parts, as PostgreSQL stores them.
#[derive(Debug, Clone)]
pub struct Name {
    pub parts: Vec<String>,
    pub span: Span,
}

impl Name {
    /// The built-in object behind a piece of syntax.
    pub fn built_in(name: &str, span: Span) -> Self {
        Self { parts: vec!["pg_catalog".into(), name.into()], span }
    }

    pub fn bare(name: &str, span: Span) -> Self {
        Self { parts: vec![name.into()], span }
    }

    pub fn last(&self) -> &str {
        self.parts.last().map_or("", String::as_str)
    }

    /// The part before the last: the schema of a table, function, operator or type.
    pub fn qualifier(&self) -> Option<&str> {
        self.parts.iter().rev().nth(1).map(String::as_str)
    }
}

#[derive(Debug, Default)]
pub struct Query {
    pub span: Span,
    pub recursive: bool,
    pub ctes: Vec<Cte>,
    /// The operands of the set operations, left to right; one if there are none.
    pub branches: Vec<Branch>,
    /// Some set operation is not `UNION ALL`.
    pub compares_rows: bool,
    pub order_by: Vec<Expr>,
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
    /// It has `LIMIT`, `OFFSET` or `FETCH`, which need not have an expression.
    pub is_limited: bool,
}

#[derive(Debug)]
pub struct Cte {
    pub alias: Alias,
    pub query: Query,
    pub traversal: Option<Traversal>,
}

/// `SEARCH`, `CYCLE` or both.
#[derive(Debug)]
pub struct Traversal {
    /// The constants after `TO` and `DEFAULT`.
    pub marks: Vec<Expr>,
}

#[derive(Debug)]
pub enum Branch {
    Select(Box<Select>),
    Values(Vec<Vec<Expr>>),
    Query(Box<Query>),
}

#[derive(Debug, Default)]
pub struct Select {
    pub distinct: bool,
    pub distinct_on: Vec<Expr>,
    pub outputs: Vec<Output>,
    /// The `TABLE` keyword, if that short form stands for this select.
    pub table_keyword: Option<TokenIndex>,
    pub from: Vec<Joins>,
    /// The token after the `FROM` clause.
    pub from_end: TokenIndex,
    pub condition: Option<Expr>,
    pub group_by: Vec<Expr>,
    pub having: Option<Expr>,
    /// The expressions of the `WINDOW` clause.
    pub windows: Vec<Expr>,
}

#[derive(Debug)]
pub struct Output {
    pub expr: Expr,
    pub alias: Option<String>,
    /// The token after the expression and its alias.
    pub end: TokenIndex,
}

#[derive(Debug)]
pub struct Joins {
    pub first: Factor,
    pub rest: Vec<Join>,
}

#[derive(Debug)]
pub struct Join {
    pub factor: Factor,
    pub kind: JoinKind,
    pub constraint: JoinConstraint,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JoinKind {
    /// Also a cross join.
    Inner,
    Left,
    Right,
    Full,
}

impl JoinKind {
    /// Whether the join can put NULLs in place of a row of its left side.
    pub fn is_left_nullable(self) -> bool {
        matches!(self, Self::Right | Self::Full)
    }

    pub fn is_right_nullable(self) -> bool {
        matches!(self, Self::Left | Self::Full)
    }
}

#[derive(Debug)]
pub enum JoinConstraint {
    Cross,
    On(Expr),
    Using(Vec<String>, Option<String>),
    Natural,
}

#[derive(Debug)]
pub enum Factor {
    Table(Table),
    Subquery { query: Box<Query>, lateral: bool, alias: Option<Alias> },
    Function(TableFunction),
    Joins { joins: Box<Joins>, alias: Option<Alias> },
}

#[derive(Debug)]
pub struct TableFunction {
    /// Only `ROWS FROM` can have several.
    pub calls: Vec<FunctionCall>,
    pub is_rows_from: bool,
    pub ordinality: bool,
    pub alias: Option<Alias>,
    /// Where it ends, with its alias.
    pub end: TokenIndex,
}

/// A function in `FROM`, `XMLTABLE` or `JSON_TABLE`.
#[derive(Debug)]
pub struct FunctionCall {
    pub call: Expr,
    /// Its columns, if the statement defines them.
    pub definitions: Vec<Definition>,
}

#[derive(Debug)]
pub struct Definition {
    pub name: String,
    pub type_name: TypeName,
}

#[derive(Debug)]
pub struct Table {
    pub name: Name,
    pub inheritance: Inheritance,
    /// The name with its `ONLY` or `*`.
    pub relation_span: Span,
    pub alias: Option<Alias>,
    /// `TABLESAMPLE`, as a call of its method.
    pub sample: Option<Expr>,
    /// All of it, with alias and sample.
    pub span: Span,
}

#[derive(Debug)]
pub struct Alias {
    pub name: String,
    pub columns: Vec<String>,
}

#[derive(Debug)]
pub struct TypeName {
    pub name: Name,
    pub is_array: bool,
    pub has_modifier: bool,
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub args: Vec<Expr>,
    /// With the brackets around it.
    pub span: Span,
    pub height: usize,
}

#[derive(Debug)]
pub enum ExprKind {
    /// A number, string or bit string.
    Literal(TokenIndex),
    Null,
    Boolean,
    Parameter(usize),
    Column(Name),
    /// `*`, with the name before it if any.
    Star(Name),
    /// `CURRENT_DATE` and the like.
    Keyword(String),
    And,
    Or,
    Not,
    /// `IS NULL` or `IS NOT NULL`.
    NullTest,
    /// `IS TRUE` and the like.
    TruthTest,
    /// `IS DOCUMENT` or `IS JSON`.
    FormatTest,
    /// The operator of `ORDER BY … USING`, which follows its key as if it were another.
    SortOperator(Name),
    /// With one operand or two. `LIKE` and the like appear as the operators behind them.
    Operator(Name),
    /// The first argument is compared with each other one by these operators: `BETWEEN`, `IN`, `IS DISTINCT FROM`.
    Compare(&'static [&'static str]),
    /// `x op ANY (array)` or `ALL`.
    Quantified(Name),
    Subquery(Sublink, Box<Query>),
    /// Without an argument, it is the type to which a form of XML or JSON converts its result.
    Cast(Box<TypeName>),
    Collate,
    /// The arguments are the operand if any, then conditions and results in turn, then the `ELSE` if any.
    Case {
        has_operand: bool,
    },
    Row,
    Array,
    Subscript,
    /// `(x).name`, or `(x).*`.
    Field(Option<Name>),
    /// `COALESCE`, `GREATEST`, `LEAST`, `NULLIF`, `GROUPING`, a form of XML, or `JSON_TABLE`.
    Construct(String),
    GroupingSets,
    Call(Box<Call>),
}

#[derive(Debug)]
pub enum Sublink {
    Exists,
    Scalar,
    Array,
    /// `x IN (…)`, `x op ANY (…)` or `ALL`; `x` is the argument.
    Compare(Name),
}

#[derive(Debug)]
pub struct Call {
    pub name: Name,
    /// How many of the expression's arguments are the function's. Sort keys, filter and window follow them.
    pub arity: usize,
    /// It has `DISTINCT`, `ORDER BY` or `WITHIN GROUP`.
    pub sorts: bool,
    pub has_window: bool,
    /// It names an argument or passes one as `VARIADIC`, so positions say nothing.
    pub irregular: bool,
}

impl Drop for Expr {
    /// Without recursion: `a + b + …` is as high as it is long.
    fn drop(&mut self) {
        let mut pending = std::mem::take(&mut self.args);
        while let Some(mut next) = pending.pop() {
            pending.append(&mut next.args);
        }
    }
}
