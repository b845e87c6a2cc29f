//! Loads a file of consent records into the ledger, all of it or nothing.

mod answers;
mod columns;
mod dates;
mod decision;
mod delimited;
mod error;
mod field;
mod file;
mod header;
mod json;
mod key_cells;
mod load;
mod mapping;
mod matching;
mod options;
mod padding;
mod parse;
mod plan;
mod platforms;
mod questions;
mod quotes;
mod records;
mod remedies;
mod replies;
mod rows;
mod signs;
mod status;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod time;
mod time_columns;
mod unread;
mod url_encoded;
mod vocabulary;
mod webhook;
mod workbook;
mod yes_no_columns;

pub use self::error::ImportError;
pub use self::matching::bare_address;
pub use self::options::{ImportOptions, Platform};
pub use self::status::yes_or_no;
pub use self::text::{trim, unmarked_utf16};
pub use self::time::{DateOrder, Span};

pub use self::load::{Import, check_options, read_file, record};
pub use self::webhook::receive;
