//! From text to a tree whose every node knows its tokens.
//!
//! Where pgconsent and PostgreSQL read a statement differently, data can leak. So the text is lexed by PostgreSQL's
//! rules. sqlparser reads the clauses of one query level at a time, and hands each expression to a dialect hook that
//! follows PostgreSQL's precedence. Select lists, and the forms that only PostgreSQL has, are read here too. A token
//! that the resulting tree does not explain refuses the statement.

mod command;
mod cursor;
mod expression;
mod json;
mod keywords;
mod lexer;
mod operand;
mod outline;
mod query;
mod select_list;
mod source;
mod span;
mod table_function;
mod traversal;
pub mod tree;
mod type_name;
mod unicode;
mod write;
mod xml;

pub use command::{Command, Effect, Setting, Statement, Value, parse};
pub use lexer::TokenKind;
pub use source::{Source, split};
pub use span::{Span, TokenIndex, tokens_in};
pub use write::{Action, Contents, Elements, NewRelation, Write, parse_write};

/// Runs one step of a recursion that the client's text drives, on a stack with room for it.
pub fn ensure_stack<T>(step: impl FnOnce() -> T) -> T {
    with_stack(256 << 10, step)
}

fn with_stack<T>(bytes: usize, step: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(bytes, bytes + (2 << 20), step)
}
