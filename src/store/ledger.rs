//! The history of consent events.

use jiff::{SignedDuration, Timestamp};
use postgres_protocol::escape::escape_literal;

use super::copy::Fields;
use super::escape::{escape, unescape};
use super::lock::WriteLock;
use super::{Session, StoreError};

const COLUMNS: &str = "key, purpose, granted, at, expires_at, notice, source, id, terms, recorded_at, is_escaped";

/// One row of the ledger.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Entry<'a> {
    pub key: &'a str,
    pub purpose: &'a str,
    pub granted: bool,
    /// `None` is older than every time.
    pub at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    pub notice: Option<&'a str>,
    pub source: Option<&'a str>,
    pub id: Option<&'a str>,
    /// As [`crate::policy::Terms::checked`] gives them.
    pub terms: Option<&'a str>,
}

impl Entry<'_> {
    /// The time by which it ranks among a person's answers. A refusal timed to a whole second or millisecond may have
    /// come at any moment of it, so it ranks at the last.
    pub fn ranks_at(&self) -> Option<Timestamp> {
        let at = self.at?;
        let rest = match at.subsec_microsecond() {
            _ if self.granted => 0,
            0 => 999_999,
            fraction if fraction % 1000 == 0 => 999,
            _ => 0,
        };
        Some(at.checked_add(SignedDuration::from_micros(rest)).unwrap_or(at))
    }
}

/// Which of a subject kind's entries to read.
#[derive(Clone, Copy)]
pub enum Entries<'a> {
    All,
    /// All of them, by key and then by time.
    Sorted,
    /// Those of some keys, oldest first.
    Of(&'a [&'a str]),
}

impl Session {
    /// Calls `each` with an entry and the time at which it was recorded.
    pub async fn read_ledger(
        &self,
        subject: &str,
        entries: Entries<'_>,
        mut each: impl FnMut(Entry<'_>, Timestamp),
    ) -> Result<(), StoreError> {
        let mut report = |entry: Entry<'_>, recorded_at, is_escaped: bool| {
            if !is_escaped {
                return each(entry, recorded_at);
            }
            let notes = [entry.notice, entry.source, entry.id].map(|note| note.map(unescape));
            let [notice, source, id] = notes.each_ref().map(Option::as_deref);
            each(Entry { notice, source, id, ..entry }, recorded_at);
        };
        let from = format!("SELECT {COLUMNS} FROM pgconsent.ledger WHERE subject =");
        let order = match entries {
            Entries::All => "",
            Entries::Sorted => "ORDER BY key, at NULLS FIRST, purpose, granted DESC",
            Entries::Of(keys) => {
                let sql = format!("{from} $1 AND key = ANY ($2) ORDER BY at NULLS FIRST, granted DESC, recorded_at");
                for row in self.query(&sql, &[&subject, &keys]).await? {
                    let entry = Entry {
                        key: row.try_get(0)?,
                        purpose: row.try_get(1)?,
                        granted: row.try_get(2)?,
                        at: row.try_get(3)?,
                        expires_at: row.try_get(4)?,
                        notice: row.try_get(5)?,
                        source: row.try_get(6)?,
                        id: row.try_get(7)?,
                        terms: row.try_get(8)?,
                    };
                    report(entry, row.try_get(9)?, row.try_get(10)?);
                }
                return Ok(());
            }
        };
        self.copy_out(&format!("{from} {} {order}", escape_literal(subject)), StoreError::from, |mut row| {
            let entry = copied_entry(&mut row)?;
            report(entry, row.time()?.unwrap_or_default(), row.is_true()?);
            Ok(())
        })
        .await
    }

    pub async fn append<'a>(
        &self,
        subject: &str,
        entries: impl Iterator<Item = Entry<'a>>,
        recorded_at: Timestamp,
    ) -> Result<(), StoreError> {
        let holds_unicode = self.holds_unicode().await?;
        let mut copy = self.copy_in(&format!("pgconsent.ledger (subject, {COLUMNS})")).await?;
        for Entry { key, purpose, granted, at, expires_at, notice, source, id, terms } in entries {
            let row = copy.row(12).await?.bytes(subject.as_bytes()).bytes(key.as_bytes()).bytes(purpose.as_bytes());
            row.bytes(&[granted.into()]).time(at).time(expires_at);
            let notes = [notice, source, id];
            let is_escaped = !holds_unicode && !notes.iter().flatten().all(|note| note.is_ascii());
            for note in notes {
                if is_escaped {
                    row.optional(note.map(escape));
                } else {
                    row.optional(note);
                }
            }
            row.optional(terms).time(Some(recorded_at)).bytes(&[is_escaped.into()]);
        }
        copy.finish().await
    }

    pub async fn analyze_ledger(&self) -> Result<(), StoreError> {
        Ok(self.client.batch_execute("ANALYZE (SKIP_LOCKED) pgconsent.ledger").await?)
    }

    /// At most `limit` keys that have a grant which expires after `from` and up to `through`.
    pub async fn expiring_keys(
        &self,
        subject: &str,
        (from, through): (Timestamp, Timestamp),
        limit: usize,
    ) -> Result<Vec<String>, StoreError> {
        let sql = "SELECT ARRAY(SELECT DISTINCT key FROM pgconsent.ledger
                                WHERE subject = $1 AND expires_at > $2 AND expires_at <= $3 LIMIT $4)";
        Ok(self.query_one(sql, &[&subject, &from, &through, &(limit as i64)]).await?.try_get(0)?)
    }

    /// Removes a subject's history and choices. Returns how many entries it had.
    pub async fn erase(&self, lock: &WriteLock, subject: &str, key: &str) -> Result<u64, StoreError> {
        let tables =
            ["changes", "levels", "terms", "picked_rows", "mask_ranges", "spellings", "absences", "repeated_keys"];
        for table in tables {
            self.execute(&format!("DELETE FROM pgconsent.{table} WHERE subject = $1 AND key = $2"), &[&subject, &key])
                .await?;
        }
        self.forget_choices(lock, subject, key).await?;
        self.erase_receipts(subject, key).await?;
        self.erase_entries(lock, subject, &[key]).await
    }

    /// Returns how many there were.
    pub async fn erase_entries(&self, _: &WriteLock, subject: &str, keys: &[&str]) -> Result<u64, StoreError> {
        self.execute("DELETE FROM pgconsent.ledger WHERE subject = $1 AND key = ANY ($2)", &[&subject, &keys]).await
    }

    /// Removes a subject's entries from up to `time`, but for a refusal that may [rank](Entry::ranks_at) after it.
    pub async fn erase_through(
        &self,
        _: &WriteLock,
        subject: &str,
        key: &str,
        time: Timestamp,
    ) -> Result<(), StoreError> {
        let sql = "DELETE FROM pgconsent.ledger WHERE subject = $1 AND key = $2
                   AND coalesce(CASE WHEN granted THEN at ELSE at + interval '1 second' END <= $3, true)";
        self.execute(sql, &[&subject, &key, &time]).await.map(drop)
    }
}

fn copied_entry<'a>(row: &mut Fields<'a>) -> Result<Entry<'a>, StoreError> {
    Ok(Entry {
        key: row.text()?.unwrap_or_default(),
        purpose: row.text()?.unwrap_or_default(),
        granted: row.is_true()?,
        at: row.time()?,
        expires_at: row.time()?,
        notice: row.text()?,
        source: row.text()?,
        id: row.text()?,
        terms: row.text()?,
    })
}
