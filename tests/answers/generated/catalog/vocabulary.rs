//! The server's own types, functions, operators and casts, as far as the specimens have values for them.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::support::server::Database;

/// A type's OID.
pub type Type = u32;

pub const BOOL: Type = 16;
pub const INT4: Type = 23;
pub const TEXT: Type = 25;
pub const DATE: Type = 1082;
pub const TIMESTAMP: Type = 1114;
pub const TIMESTAMPTZ: Type = 1184;
pub const INTERVAL: Type = 1186;

pub const NUMBERS: char = 'N';

#[derive(Deserialize)]
pub struct Vocabulary {
    pub samples: Vec<Sample>,
    pub types: BTreeMap<Type, TypeFacts>,
    /// The types of `extras.sql`, which no column has.
    pub extra_types: Vec<Type>,
    /// Sorted by form and name.
    pub routines: Vec<Routine>,
    /// The pairs that have an `=`, if need be after implicit casts.
    pub comparable: Vec<(Type, Type)>,
}

impl Vocabulary {
    pub fn read(database: &Database) -> Self {
        serde_json::from_str(&database.connect().value(include_str!("vocabulary.sql"))).unwrap()
    }

    /// The sampled columns of a table or a view.
    pub fn columns_of(&self, table: &str) -> impl Iterator<Item = &Sample> {
        let has_all = !table.ends_with("specimens");
        self.samples.iter().filter(move |sample| has_all || sample.is_on_specimens)
    }
}

/// A column of the specimens, with values as PostgreSQL reads them.
#[derive(Deserialize)]
pub struct Sample {
    pub column: String,
    /// The type with its modifier and collation.
    pub declaration: String,
    pub ty: Type,
    pub tame: Vec<String>,
    pub extreme: Vec<String>,
    is_on_specimens: bool,
}

#[derive(Deserialize)]
pub struct TypeFacts {
    pub name: String,
    /// PostgreSQL's letter for a family of types, such as [`NUMBERS`].
    pub category: char,
    pub is_collatable: bool,
    pub array: Option<Type>,
    /// The types that convert to this one unasked, and itself.
    pub sources: Vec<Type>,
}

/// A polymorphic routine is listed once for each type that it can take.
#[derive(Deserialize)]
pub struct Routine {
    pub form: Form,
    pub name: String,
    /// Whether it is from `extras.sql`.
    pub is_extra: bool,
    pub arguments: Vec<Type>,
    pub result: Type,
}

#[derive(Deserialize, Clone, Copy, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    Function,
    Aggregate,
    Operator,
    Cast,
}
