//! Keeps refusals in force when a key's type changes, and with it the key's spelling.
//!
//! Grants stay behind. As text, `42.50` and `42.5` may have been two people.

use std::collections::HashMap;

use crate::consent::ConsentError;
use crate::consent::change::LiveChange;
use crate::consent::ledger::{Event, Recorded};
use crate::filter::Population;
use crate::sql::KeyType;
use crate::store::{Entries, Entry, key_text, respell};

const SOURCE: &str = "refused before the key's type changed";

impl LiveChange<'_> {
    /// Records each refusal again whose key has another spelling under the stored type. Where a lost one would show the
    /// person, refusals and erasures also follow the rows whose keys the `old` type spelled otherwise.
    pub(super) async fn carry_over_refusals(&self, old: &KeyType, rows: &Population) -> Result<(), ConsentError> {
        let subject = &self.stored.name;
        let mut respelled_rows = HashMap::<String, Vec<String>>::new();
        for key in rows.all_keys().filter(|_| self.subject().takes_objections()).map(key_text) {
            if let Some(before) = respell(old, &key).ok().filter(|before| *before != key) {
                respelled_rows.entry(before.into_owned()).or_default().push(key.to_string());
            }
        }
        let tombstones = self.session.all_tombstones(self.subject(), std::iter::empty()).await?;
        for (_, keys) in
            respelled_rows.iter().filter(|(before, _)| tombstones.erased_at(subject, (before, None)).is_some())
        {
            for key in keys {
                self.erase(key).await?;
            }
        }
        let mut refusals = Vec::new();
        let keep = |entry: Entry<'_>, _| {
            let respelled = respell(&self.stored.key_type, entry.key).ok().filter(|key| key != entry.key);
            let of_rows = respelled_rows.get(entry.key).into_iter().flatten().cloned();
            let keys = of_rows.chain(respelled.map(Into::into)).filter(|_| !entry.granted);
            refusals.extend(keys.map(|key| (key, entry.purpose.to_owned(), entry.at)));
        };
        self.session.read_ledger(subject, Entries::All, keep).await?;
        let events = refusals.iter().map(|(key, purpose, at)| {
            let entry = Entry {
                key,
                purpose,
                granted: false,
                at: *at,
                expires_at: None,
                notice: None,
                source: Some(SOURCE),
                id: None,
                terms: None,
            };
            Event { subject, entry, is_live: false }
        });
        let events: Vec<_> = events.collect();
        self.record(&Vec::from_iter(events.iter().enumerate()), &mut Recorded::default()).await
    }
}
