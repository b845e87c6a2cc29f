//! Keeps refusals and erasures in force when a key's type changes, and with it the key's spelling.
//!
//! Grants stay behind. As text, `42.50` and `42.5` may have been two people.

use std::collections::HashMap;

use crate::consent::ConsentError;
use crate::consent::change::{LiveChange, Verdict, distinct_keys};
use crate::consent::hierarchy::History;
use crate::consent::ledger::{Event, Recorded};
use crate::filter::Population;
use crate::sql::KeyType;
use crate::store::{Entries, Entry, key_text, respell};

const REFUSED: &str = "refused before the key's type changed";
const ON_TERMS: &str = "had terms before the key's type changed";

/// The keys of rows, under the other spelling that they had before the change.
type RespelledRows = HashMap<String, Vec<String>>;

impl LiveChange<'_> {
    /// `rows` have keys of the stored type, and had them of the `old` one.
    pub(super) async fn follow_key_type(&self, old: &KeyType, rows: &Population) -> Result<(), ConsentError> {
        let mut respelled = RespelledRows::new();
        for key in rows.all_keys().map(key_text) {
            if let Some(before) = respell(old, &key).ok().filter(|before| *before != key) {
                respelled.entry(before.into_owned()).or_default().push(key.to_string());
            }
        }
        self.carry_over_erasures(&respelled).await?;
        self.carry_over_refusals(&respelled).await
    }

    async fn carry_over_erasures(&self, rows: &RespelledRows) -> Result<(), ConsentError> {
        let subject = &self.stored.name;
        let tombstones = self.session.all_tombstones(self.subject(), std::iter::empty()).await?;
        let erased = rows.iter().filter(|(before, _)| tombstones.erased_at(subject, (before, None)).is_some());
        let keys: Vec<_> = erased.flat_map(|(_, keys)| keys).collect();
        if keys.is_empty() {
            return Ok(());
        }
        let traces: Vec<_> = keys.iter().map(|key| (key.as_str(), None)).collect();
        self.session.add_tombstones(self.lock, subject, self.equality().await?.as_ref(), &traces).await?;
        // The ledger may have entries under the new spelling, which the erasure did not reach.
        self.session.erase_entries(self.lock, subject, &Vec::from_iter(keys.iter().map(|key| key.as_str()))).await?;
        let history = History::blank(true);
        let verdict = |_, _, topic| Verdict::of_history(topic, (&history, self.now()));
        self.apply(&distinct_keys(self.stored.kind(), keys.into_iter()), verdict).await
    }

    /// Where silence admits, a grant on terms that stayed behind would lift its terms, so it becomes a refusal.
    async fn carry_over_refusals(&self, rows: &RespelledRows) -> Result<(), ConsentError> {
        let subject = &self.stored.name;
        let takes_objections = self.subject().takes_objections();
        let mut refusals = Vec::new();
        let mut is_any_lost = false;
        let keep = |entry: Entry<'_>, _| {
            let source = match (entry.granted, entry.terms) {
                (false, _) => REFUSED,
                (true, Some(_)) if takes_objections => ON_TERMS,
                (true, _) => return,
            };
            let read = |text| respell(&self.stored.key_type, text);
            let respelled = read(entry.key).or_else(|_| read(entry.key.trim())).ok();
            is_any_lost |= respelled.is_none();
            let of_rows = rows.get(entry.key).into_iter().flatten().cloned();
            let keys = of_rows.chain(respelled.filter(|key| key != entry.key).map(Into::into));
            refusals.extend(keys.map(|key| (key, entry.purpose.to_owned(), entry.at, source)));
        };
        self.session.read_ledger(subject, Entries::All, keep).await?;
        if is_any_lost {
            tracing::warn!(subject, "some refusals have keys that do not fit the key's new type, and no longer count");
        }
        let events = refusals.iter().map(|(key, purpose, at, source)| {
            let entry = Entry {
                key,
                purpose,
                granted: false,
                at: *at,
                expires_at: None,
                notice: None,
                source: Some(source),
                id: None,
                terms: None,
            };
            Event { subject, entry, is_live: false }
        });
        let events: Vec<_> = events.collect();
        self.record(&Vec::from_iter(events.iter().enumerate()), &mut Recorded::default()).await
    }
}
