//! The keys `mask` and `mask_by_purpose` of a column: what its hidden cells show.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

const FORMS: &str = "\"pseudonym\", \"year\", \"month\", \"null\", \"none\", or a table with one of the keys constant, \
    band, prefix, last, remove_paths and expression";

/// What a column's hidden cells show, for each purpose.
#[derive(Debug, PartialEq)]
pub struct Replacements {
    pub usual: Replacement,
    /// An entry also holds for the purposes below its own, unless they have one.
    pub by_purpose: BTreeMap<String, Replacement>,
}

#[derive(Debug, PartialEq)]
pub enum Replacement {
    /// `"none"`: the mask hides nothing. A cell that another rule hides is NULL.
    Lifted,
    Null,
    /// A value as the column's type reads it from text.
    Constant(String),
    Pseudonym,
    /// The start of the year or the month.
    StartOf(&'static str),
    /// The start of the band of this width.
    Band(i64),
    Prefix(i32),
    Last(i32),
    /// Each path is a list of keys.
    WithoutPaths(Vec<Vec<String>>),
    /// SQL that reads the column by its name.
    Expression(String),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MaskEntry {
    constant: Option<String>,
    band: Option<i64>,
    prefix: Option<i32>,
    last: Option<i32>,
    remove_paths: Option<Vec<Vec<String>>>,
    expression: Option<String>,
}

impl Replacements {
    /// The one that holds for a session with these purposes. Where they disagree, it is NULL.
    pub fn for_purposes<'p>(&self, purposes: impl IntoIterator<Item = &'p str>) -> &Replacement {
        if self.by_purpose.is_empty() {
            return &self.usual;
        }
        let mut chosen = purposes.into_iter().map(|purpose| self.for_purpose(purpose));
        chosen.next().filter(|first| chosen.all(|other| other == *first)).unwrap_or(&Replacement::Null)
    }

    pub fn has_pseudonym(&self) -> bool {
        self.distinct().contains(&&Replacement::Pseudonym)
    }

    /// Each once, and the usual one first.
    pub fn distinct(&self) -> Vec<&Replacement> {
        let mut found = vec![&self.usual];
        for replacement in self.by_purpose.values() {
            if !found.contains(&replacement) {
                found.push(replacement);
            }
        }
        found
    }

    fn for_purpose(&self, purpose: &str) -> &Replacement {
        let mut upward = std::iter::successors(Some(purpose), |name| Some(name.rsplit_once('.')?.0));
        upward.find_map(|name| self.by_purpose.get(name)).unwrap_or(&self.usual)
    }
}

impl Replacement {
    /// Whether a cell that has a value can show NULL.
    pub fn can_give_null(&self) -> bool {
        matches!(self, Self::Lifted | Self::Null | Self::Expression(_))
    }

    fn fault(&self) -> Option<&'static str> {
        let in_text = |text: &String| text.contains('\0').then_some("PostgreSQL cannot hold a zero byte; remove it");
        match self {
            Self::Constant(text) | Self::Expression(text) => in_text(text),
            Self::Band(..1) | Self::Prefix(..1) | Self::Last(..1) => Some("write a number above zero"),
            Self::WithoutPaths(paths) if paths.is_empty() || paths.iter().any(Vec::is_empty) => {
                Some("list each path's keys, as in [[\"address\", \"street\"], [\"phone\"]]")
            }
            Self::WithoutPaths(paths) => paths.iter().flatten().find_map(in_text),
            Self::Lifted | Self::Null | Self::Pseudonym | Self::StartOf(_) => None,
            Self::Band(_) | Self::Prefix(_) | Self::Last(_) => None,
        }
    }
}

/// Derived tables store this spelling, so it must not change. A constant tells nothing of the cell, whatever it is.
impl fmt::Display for Replacement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lifted => f.write_str("none"),
            Self::Null => f.write_str("null"),
            Self::Constant(_) => f.write_str("constant"),
            Self::Pseudonym => f.write_str("pseudonym"),
            Self::StartOf(unit) => f.write_str(unit),
            Self::Band(width) => write!(f, "band {width}"),
            Self::Prefix(length) => write!(f, "prefix {length}"),
            Self::Last(length) => write!(f, "last {length}"),
            Self::WithoutPaths(paths) => write!(f, "remove_paths {}", serde_json::json!(paths)),
            Self::Expression(text) => write!(f, "expression {}", serde_json::json!(text)),
        }
    }
}

impl fmt::Display for Replacements {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.usual)?;
        self.by_purpose.iter().try_for_each(|(purpose, replacement)| write!(f, ", {replacement} for {purpose}"))
    }
}

impl<'de> Deserialize<'de> for Replacement {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NameOrTable)
    }
}

struct NameOrTable;

impl<'de> Visitor<'de> for NameOrTable {
    type Value = Replacement;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(FORMS)
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<Replacement, E> {
        Ok(match name {
            "none" => Replacement::Lifted,
            "null" => Replacement::Null,
            "pseudonym" => Replacement::Pseudonym,
            "year" => Replacement::StartOf("year"),
            "month" => Replacement::StartOf("month"),
            _ => return Err(E::custom(format!("there is no mask {name:?}; write {FORMS}"))),
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Replacement, A::Error> {
        let entry = MaskEntry::deserialize(MapAccessDeserializer::new(map))?;
        let given = [
            entry.constant.map(Replacement::Constant),
            entry.band.map(Replacement::Band),
            entry.prefix.map(Replacement::Prefix),
            entry.last.map(Replacement::Last),
            entry.remove_paths.map(Replacement::WithoutPaths),
            entry.expression.map(Replacement::Expression),
        ];
        let Ok([replacement]) = <[_; 1]>::try_from(Vec::from_iter(given.into_iter().flatten())) else {
            return Err(A::Error::custom(format!("a mask is one thing; write {FORMS}")));
        };
        match replacement.fault() {
            Some(fault) => Err(A::Error::custom(fault)),
            None => Ok(replacement),
        }
    }
}
