//! Finds whom a value of the key's own column names, although another system may have changed its spelling.

use std::collections::HashSet;

use super::directory::{Directory, Owner, is_caseless};
use crate::consent::import::{bare_address, trim};
use crate::filter::Key;
use crate::policy::Subject;
use crate::sql::{KeyPart, KeyType};
use crate::store::{Session, StoreError, key_text, respell};

/// Keys with leading zeros are sought up to this length.
const MAX_PADDED_LENGTH: usize = 20;

/// The rows of the subject's table that some values may name.
pub struct KeyLookup {
    key_type: KeyType,
    /// The values that name a row as they are.
    exact: HashSet<String>,
    addresses: Directory,
    /// The [`loose`] forms of the rows that are near a value which names none.
    near: HashSet<String>,
    /// A row that comes later with an address in another letter case would be shown.
    needs_rows_of_addresses: bool,
}

impl KeyLookup {
    pub async fn new(
        session: &Session,
        subject: &Subject,
        key_type: KeyType,
        values: &[&str],
    ) -> Result<Self, StoreError> {
        let mut exact = HashSet::new();
        let mut addresses = Directory::seeking(values.iter().copied().map(trim));
        let mut near = HashSet::new();
        let mut needs_rows_of_addresses = false;
        if let ([column], [KeyPart::Text | KeyPart::Char | KeyPart::Citext]) = (&*subject.key, &key_type.0[..]) {
            let given: Vec<_> = values.iter().flat_map(|&value| [value, trim(value)]).collect();
            let keep = |key: Key<'_>, _: &str| exact.extend([key_text(key).into_owned()]);
            session.find_by_column(subject, &key_type, column, &given, &[], keep).await?;
            // Only these need the search in any letter case, which the key's index does not serve.
            let mut missing: Vec<_> =
                values.iter().filter(|&&value| !exact.contains(value)).map(|value| trim(value)).collect();
            missing.retain(|&value| !exact.contains(value));
            if let Some(equality) = session.equality(subject).await? {
                exact.extend(session.table_spellings(subject, &equality, &missing).await?.into_keys());
                missing.retain(|&value| !exact.contains(value));
            } else {
                needs_rows_of_addresses = subject.takes_objections();
            }
            if !missing.is_empty() {
                let padded: Vec<_> = missing.iter().copied().flat_map(near_spellings).collect();
                let padded: Vec<_> = padded.iter().map(String::as_str).collect();
                let missing = missing.into_iter().map(bare_address);
                let missing: Vec<_> = missing.filter(|value| value.contains(char::is_alphabetic)).collect();
                let found = session.find_by_column(subject, &key_type, column, &padded, &missing, |key, value| {
                    addresses.add(key, value);
                    near.insert(loose(value));
                });
                found.await?;
            }
        }
        Ok(Self { key_type, exact, addresses, near, needs_rows_of_addresses })
    }

    /// The key to record under. It may have no row yet, so that a refusal is kept until the row arrives.
    pub fn key<'a>(&'a self, value: &'a str) -> Option<&'a str> {
        // A text key may really have spaces round it.
        let value = if self.exact.contains(value) { value } else { trim(value) };
        match self.addresses.owner(value) {
            Owner::One(key) if is_caseless(value) && !self.exact.contains(value) => Some(key),
            Owner::One(_) | Owner::Nobody | Owner::Several(_) => {
                respell(&self.key_type, value).is_ok().then_some(value)
            }
        }
    }

    /// Whether `value` leads to no row, while somebody has nearly that key, or may sign up with it and be shown.
    pub fn is_near_miss(&self, value: &str) -> bool {
        let has_row = self.exact.contains(value) || self.exact.contains(trim(value));
        let is_address = is_caseless(value) && matches!(self.addresses.owner(trim(value)), Owner::One(_));
        let may_be_missed = self.needs_rows_of_addresses && is_caseless(value);
        !has_row && !is_address && (may_be_missed || self.near.contains(&loose(trim(value))))
    }
}

/// A key without what other systems change in it: letter case, what stands round it, and a number's zeros and marks.
pub fn loose(key: &str) -> String {
    // The values of a key of several columns stand in quotes.
    let values: Vec<_> = bare_address(key).split('"').map(unpadded).collect();
    values.join("\"").to_lowercase()
}

fn unpadded(value: &str) -> &str {
    let value = value.trim().trim_start_matches('\'');
    value.strip_suffix(".0").unwrap_or(value).trim_start_matches(['+', '0'])
}

/// The value with a stray space, and a number with and without its leading zeros or its plus sign.
fn near_spellings(value: &str) -> impl Iterator<Item = String> {
    let digits = unpadded(value);
    let longest = if digits.bytes().all(|byte| byte.is_ascii_digit()) { MAX_PADDED_LENGTH } else { 0 };
    let padded = (digits.len()..=longest).map(move |width| format!("{digits:0>width$}"));
    padded.chain([format!("+{digits}"), format!("{value} "), format!(" {value}")])
}
