//! The part of a grant's terms that a verifier can test: the period and the processors.

use jiff::Timestamp;
use serde::Deserialize;

use super::{Receipt, ReceiptError, Time};

/// The id of the item that holds a grant's terms.
pub const TERMS_ITEM: &str = "terms";

/// The other terms choose rows, which a verifier does not have.
#[derive(Deserialize)]
struct Limits {
    from: Option<Timestamp>,
    until: Option<Timestamp>,
    processors: Option<Vec<String>>,
}

impl Receipt {
    /// Checks that the terms allow a use at `time` by `processor`. One who gives no name is none of those that terms list.
    pub fn check_terms(&self, processor: Option<&str>, time: Time) -> Result<(), ReceiptError> {
        let broken = |problem: String| Err(ReceiptError::Terms(problem));
        let Some(item) = self.items().find(|item| item.id == TERMS_ITEM) else {
            let may_be_omitted = processor.is_some() && !self.is_whole();
            return if may_be_omitted { broken("this fragment does not show them".into()) } else { Ok(()) };
        };
        // A signer may use the id for prose.
        if !item.value.trim_start_matches([' ', '\t', '\n', '\r']).starts_with('{') {
            return Ok(());
        }
        let Ok(Limits { from, until, processors }) = serde_json::from_str(&item.value) else {
            return broken("they cannot be read".into());
        };
        if let Some(from) = from.map(Time::from).filter(|&from| time < from) {
            return broken(format!("they begin at {from}"));
        }
        if let Some(until) = until.map(Time::from).filter(|&until| time >= until) {
            return broken(format!("they ended at {until}"));
        }
        match processors {
            Some(listed) if !listed.iter().any(|name| Some(name.as_str()) == processor) => {
                broken(format!("they are only for the processors {listed:?}, and --processor names none of those"))
            }
            Some(_) | None => Ok(()),
        }
    }
}
