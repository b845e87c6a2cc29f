//! What is left of erased subjects: keyed hashes of their keys and of their grants' ids, and the time.

use std::collections::HashMap;

use jiff::Timestamp;
use unicode_normalization::UnicodeNormalization;

use super::{Entry, Equality, Session, StoreError, WriteLock};

/// A key, with the id of one of its events or alone.
pub type Trace<'a> = (&'a str, Option<&'a str>);

/// When subjects were erased.
pub struct Tombstones {
    secret: [u8; 32],
    /// Where keys have several spellings, the hash that those of each key share.
    hashes: HashMap<String, i64>,
    erased: HashMap<[u8; 32], Timestamp>,
}

impl Session {
    /// Those that could concern `traces`.
    pub async fn tombstones(
        &self,
        subject: &str,
        equality: Option<&Equality>,
        traces: &[Trace<'_>],
    ) -> Result<Tombstones, StoreError> {
        let tombstones = self.without_erasures(equality, traces.iter().map(|(key, _)| *key)).await?;
        let digests = tombstones.all_digests(subject, traces);
        let sql = "SELECT digest, erased_at FROM pgconsent.tombstones WHERE digest = ANY ($1)";
        tombstones.with_erasures(&self.query(sql, &[&digests]).await?)
    }

    /// The same for more `keys` than are worth looking up.
    pub async fn all_tombstones<'a>(
        &self,
        subject: &crate::policy::Subject,
        keys: impl Iterator<Item = &'a str>,
    ) -> Result<Tombstones, StoreError> {
        let rows = self.query("SELECT digest, erased_at FROM pgconsent.tombstones", &[]).await?;
        let equality = if rows.is_empty() { None } else { self.equality(subject).await? };
        self.without_erasures(equality.as_ref(), keys).await?.with_erasures(&rows)
    }

    pub async fn add_tombstones(
        &self,
        lock: &WriteLock,
        subject: &str,
        equality: Option<&Equality>,
        traces: &[Trace<'_>],
    ) -> Result<(), StoreError> {
        let tombstones = self.without_erasures(equality, traces.iter().map(|(key, _)| *key)).await?;
        let sql = "INSERT INTO pgconsent.tombstones SELECT unnest($1::bytea[]), $2
                   ON CONFLICT (digest) DO UPDATE SET erased_at = excluded.erased_at";
        self.execute(sql, &[&tombstones.all_digests(subject, traces), &lock.now]).await.map(drop)
    }

    async fn without_erasures<'a>(
        &self,
        equality: Option<&Equality>,
        keys: impl Iterator<Item = &'a str>,
    ) -> Result<Tombstones, StoreError> {
        let salt = self.keyring().await?.0;
        let mut hashes = HashMap::new();
        if let Some(equality) = equality {
            // With a seed that anyone knows, a key could be made to share another's tombstone.
            let [a, b, c, d, e, f, g, h, ..] = blake3::derive_key("pgconsent tombstone seed v1", &salt);
            let seed = i64::from_le_bytes([a, b, c, d, e, f, g, h]);
            let sql = format!("SELECT key, {} FROM unnest($1::text[]) key", equality.hash("key", "$2"));
            for row in self.query(&sql, &[&Vec::from_iter(keys), &seed]).await? {
                hashes.insert(row.try_get(0)?, row.try_get(1)?);
            }
        }
        Ok(Tombstones { secret: blake3::derive_key("pgconsent tombstone v1", &salt), hashes, erased: HashMap::new() })
    }
}

impl Tombstones {
    pub fn is_empty(&self) -> bool {
        self.erased.is_empty()
    }

    /// Whether the entry is from before its subject was erased.
    pub fn void(&self, subject: &str, entry: &Entry<'_>) -> bool {
        self.erased_at(subject, (entry.key, None)).is_some_and(|erased| entry.ranks_at() <= Some(erased))
    }

    /// With an id, only if a grant with that id was erased.
    pub fn erased_at(&self, subject: &str, trace: Trace<'_>) -> Option<Timestamp> {
        if self.is_empty() {
            return None;
        }
        self.digests(subject, trace).filter_map(|digest| self.erased.get(&digest).copied()).max()
    }

    fn with_erasures(mut self, rows: &[tokio_postgres::Row]) -> Result<Self, StoreError> {
        for row in rows {
            let digest = row.try_get::<_, &[u8]>(0)?.try_into();
            self.erased.insert(digest.map_err(|_| StoreError::Damaged("a tombstone is cut".into()))?, row.try_get(1)?);
        }
        Ok(self)
    }

    /// Of each trace, and of its key alone.
    fn all_digests(&self, subject: &str, traces: &[Trace<'_>]) -> Vec<[u8; 32]> {
        let keys_alone = traces.iter().filter(|(_, id)| id.is_some()).map(|&(key, _)| (key, None));
        let traces = traces.iter().copied().chain(keys_alone);
        let mut digests: Vec<_> = traces.flat_map(|trace| self.digests(subject, trace)).collect();
        digests.sort_unstable();
        digests.dedup();
        digests
    }

    /// One for this spelling, which outlasts a change of the collation, and one for all that are equal to it.
    /// An id has a third, for all that could be equal under another collation.
    fn digests(&self, subject: &str, (key, id): Trace<'_>) -> impl Iterator<Item = [u8; 32]> + use<> {
        let digest = |person: &[u8]| {
            let mut hasher = blake3::Hasher::new_keyed(&self.secret);
            hasher.update(subject.as_bytes()).update(&[0]).update(person);
            if let Some(id) = id {
                hasher.update(&[0]).update(id.as_bytes());
            }
            <[u8; 32]>::from(hasher.finalize())
        };
        // No key starts with 0xff or 0xfe, which are not UTF-8.
        let shared = self.hashes.get(key).map(|hash| digest(&[&[0xff][..], &hash.to_le_bytes()].concat()));
        let alike = id.map(|_| digest(&[&[0xfe], skeleton(key).as_bytes()].concat()));
        std::iter::once(digest(key.as_bytes())).chain(shared).chain(alike)
    }
}

/// A key without what collations disregard: case, accents, width, punctuation and a number's leading zeros. An id cannot
/// stand alone, since the grants of many people may share one.
fn skeleton(key: &str) -> String {
    let mut skeleton = String::new();
    let letters = key.nfkd().flat_map(char::to_uppercase).flat_map(char::to_lowercase);
    for letter in letters.filter(|letter| letter.is_alphanumeric()) {
        if letter != '0' || skeleton.ends_with(|last: char| last.is_ascii_digit()) {
            skeleton.push(letter);
        }
    }
    skeleton
}

#[cfg(test)]
mod tests {
    use super::skeleton;

    #[test]
    fn spellings_that_a_collation_may_equate_share_a_skeleton() {
        for (one, other) in [("Zoë", "ZOE"), ("Straße", "STRASSE"), ("ａ-007", "a7"), ("e\u{301}", "é")] {
            assert_eq!(skeleton(one), skeleton(other));
        }
        assert_ne!(skeleton("10"), skeleton("1"));
    }
}
