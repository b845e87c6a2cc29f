//! Finds whom a file's keys name.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;

use super::records::Records;
use super::text::{excerpt, trim};
use super::{Fault, ImportOptions};
use crate::consent::ConsentError;
use crate::consent::reading::Reader;
use crate::filter::{Key, KeyKind, Population};
use crate::policy::CASE_HINT;
use crate::store::{StoreError, key_text, parse_key};

pub struct Matcher<'a> {
    population: &'a Population,
    options: &'a ImportOptions,
    is_encoding_guessed: bool,
    /// For `--match`: under each of the file's values, folded, the table's values and keys that fold the same.
    candidates: HashMap<String, Vec<(String, String)>>,
}

impl<'a> Matcher<'a> {
    pub fn new(population: &'a Population, options: &'a ImportOptions, is_encoding_guessed: bool) -> Self {
        Self { population, options, is_encoding_guessed, candidates: HashMap::new() }
    }

    pub async fn look_up(&mut self, reader: &Reader<'_>, records: &Records) -> Result<(), ConsentError> {
        let Some(column) = &self.options.match_column else { return Ok(()) };
        self.candidates = records.entries().map(|entry| (fold(entry.key), Vec::new())).collect();
        let subject = &reader.policy.subjects[reader.id.0];
        let pairs = reader.session.read_column(subject, reader.kind, column, |key, value| {
            if let Some(candidates) = self.candidates.get_mut(&fold(value)) {
                candidates.push((value.to_owned(), key_text(key).into_owned()));
            }
        });
        pairs.await.map_err(|error| match error {
            StoreError::Source(problem) => {
                ConsentError::Invalid(format!("--match {column}: {problem} ({CASE_HINT}: --match '\"Email\"')"))
            }
            other => other.into(),
        })
    }

    /// Respells the keys as the ledger does, and returns those that name nobody. Their refusals stay where they have a
    /// key, as the row may be on its way; their grants go, lest a later owner of the key inherit them.
    pub fn apply(&self, records: &mut Records, remarks: &mut Vec<String>) -> Result<Vec<String>, Fault> {
        let (mut unmatched, read) = (BTreeSet::new(), records.len());
        records.respell_keys(|text, granted, keys| {
            let (key, exists) = match &self.options.match_column {
                Some(_) => self.by_column(text).map(|key| (key, key.is_some()))?,
                None => self.by_key(text).map(|(key, exists)| (Some(key), exists))?,
            };
            if !exists && self.is_encoding_guessed && !text.is_ascii() {
                return Err(format!(
                    "{} names nobody, and the file's code page is a guess; pass --encoding",
                    excerpt(text)
                ));
            }
            if !exists {
                unmatched.insert(trim(text).to_owned());
            }
            Ok(match key.filter(|_| exists || !granted || self.options.keep_unmatched) {
                Some(Key::Int(number)) => write!(keys, "{number}").is_ok(),
                Some(key) => keys.write_str(&key_text(key)).is_ok(),
                None => false,
            })
        })?;
        if read > records.len() {
            remarks.push(format!("left out, as their key names nobody: {}", read - records.len()));
        }
        Ok(unmatched.into_iter().collect())
    }

    fn by_key<'t>(&self, text: &'t str) -> Result<(Key<'t>, bool), String> {
        let coverage = self.population.coverage();
        // A text key may really have spaces round it.
        if let Some(key) = parse_key(coverage.kind(), text).ok().filter(|&key| coverage.slot(key).is_some()) {
            return Ok((key, true));
        }
        let mut tidy = trim(text);
        if coverage.kind() == KeyKind::Int {
            // As spreadsheets and data frames write whole numbers. "1.000" may be a thousand, and is not read.
            tidy = tidy.strip_prefix('\'').unwrap_or(tidy);
            tidy = [".0", ".00", ",0", ",00"].iter().find_map(|zeros| tidy.strip_suffix(zeros)).unwrap_or(tidy);
        }
        let key = parse_key(coverage.kind(), tidy).map_err(|expected| {
            format!("the key {} is not {expected}; to match on another column, pass --match COLUMN", excerpt(text))
        })?;
        Ok((key, coverage.slot(key).is_some()))
    }

    fn by_column(&self, text: &str) -> Result<Option<Key<'_>>, String> {
        let candidates = self.candidates.get(&fold(text)).map_or(&[][..], Vec::as_slice);
        match candidates {
            [] => Ok(None),
            [(_, key), others @ ..] if others.iter().all(|(_, other)| other == key) => {
                Ok(parse_key(self.population.coverage().kind(), key).ok())
            }
            _ => {
                let mut exact = candidates.iter().filter(|(value, _)| value == trim(text));
                let only = exact.next().filter(|_| exact.next().is_none());
                let problem =
                    || format!("{} matches {} people; --match needs a unique column", excerpt(text), candidates.len());
                Ok(parse_key(self.population.coverage().kind(), &only.ok_or_else(problem)?.1).ok())
            }
        }
    }
}

/// Case does not tell email addresses apart. It may well tell other identifiers apart.
fn fold(value: &str) -> String {
    if value.contains('@') { trim(value).to_lowercase() } else { trim(value).to_owned() }
}
