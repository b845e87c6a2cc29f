//! The image of a list of admitted keys: a copy as a perfect hash table, which a statement fetches in one piece.
//!
//! Each later edit of the list is noted, and a probe asks the list about the buckets that were edited. So an image
//! gives the right answer at any age, and renewing it only restores its speed.

use std::time::Duration;

use tokio::task::block_in_place;
use tokio_postgres::error::SqlState;
use uuid::Uuid;

use super::key::{key_text, part_named};
use super::layout::keys_table;
use super::{Session, StoreError};
use crate::filter::perfect_hash::PerfectHash;
use crate::filter::{Key, KeyKind, OwnedKey};
use crate::sql::KeyType;

/// The version of the rows of `pgconsent.key_images`.
const FORMAT: i32 = 1;
/// A server process holds two copies of an image for each probe, and `work_mem` does not limit them.
const MAX_LIST_BYTES: i64 = 56 << 20;

impl Session {
    /// For a list that this transaction has created.
    pub(super) async fn create_key_image(&self, filter: i32, kind: KeyKind) -> Result<bool, StoreError> {
        self.execute("INSERT INTO pgconsent.key_images (filter) VALUES ($1)", &[&filter]).await?;
        self.write_key_image(filter, kind).await
    }

    /// Renews each image that is missing, has many edits, or has had one for `max_age`, as an erased key must not stay.
    pub async fn renew_key_images(&self, max_age: Duration) -> Result<(), StoreError> {
        const DUE: &str = "
            SELECT i.filter, s.key_kind FROM pgconsent.key_images i
            JOIN pgconsent.filters f ON f.layout = i.filter JOIN pgconsent.subjects s ON s.name = f.subject
            WHERE ((i.format, i.made_in) IS DISTINCT FROM ($1, pgconsent.this_database()) OR (
                SELECT count(*) > 100 + i.key_count / 500 OR extract(epoch FROM now() - min(made_at)) >= $2::float8
                FROM pgconsent.key_edits e WHERE e.filter = i.filter))";
        let max_age = max_age.as_secs_f64();
        for row in self.query(DUE, &[&FORMAT, &max_age]).await? {
            let filter: i32 = row.try_get(0)?;
            let Some(part) = part_named(row.try_get(1)?) else { continue };
            // With one snapshot, just those edits are deleted that the new image has taken in.
            self.begin_repeatable().await?;
            let claim = format!("{DUE} AND i.filter = $3 FOR UPDATE OF i SKIP LOCKED");
            let is_claimed = match self.client.query(&claim, &[&FORMAT, &max_age, &filter]).await {
                // Another proxy has just renewed it.
                Err(error) if error.code() == Some(&SqlState::T_R_SERIALIZATION_FAILURE) => false,
                rows => !rows?.is_empty(),
            };
            if is_claimed {
                self.write_key_image(filter, KeyType(vec![part]).kind()).await?;
                self.execute("DELETE FROM pgconsent.key_edits WHERE filter = $1", &[&filter]).await?;
            }
            self.commit().await?;
        }
        Ok(())
    }

    /// Returns whether the list has an image now.
    async fn write_key_image(&self, filter: i32, kind: KeyKind) -> Result<bool, StoreError> {
        let list = format!("FROM {} WHERE filter = {filter}", keys_table(kind));
        let (least_bytes, key_bytes) = match kind {
            KeyKind::Int => (8, "8"),
            KeyKind::Uuid => (16, "16"),
            KeyKind::Text => (16, "greatest(16, 4 + octet_length(key))"),
        };
        let measure = format!(
            "SELECT count(*)::int4, sum({key_bytes})::int8 FROM (SELECT key {list} LIMIT {}) list",
            MAX_LIST_BYTES / least_bytes + 1
        );
        let size = self.client.query_one(&measure, &[]).await?;
        let count: i32 = size.try_get(0)?;
        let bytes = size.try_get::<_, Option<i64>>(1)?.filter(|&bytes| bytes <= MAX_LIST_BYTES);
        let mut keys = Vec::new();
        let mut hashes = Vec::new();
        if bytes.is_some() {
            let query = format!("SELECT key, pgconsent.key_hash(key)::int8 {list}");
            let reading = self.copy_out(&query, StoreError::from, |mut row| {
                if let (Some(key), Some(Key::Int(hash))) = (row.key(kind)?, row.key(KeyKind::Int)?) {
                    keys.push(OwnedKey::from(key));
                    hashes.push(hash as u32);
                }
                Ok(())
            });
            reading.await?;
        }
        let table = bytes.map(|_| block_in_place(|| PerfectHash::new(&hashes)));
        let Columns { ints, uuids, texts } = table.as_ref().map(|table| Columns::new(table, &keys)).unwrap_or_default();
        let sql = "UPDATE pgconsent.key_images SET format = $2, made_in = pgconsent.this_database(), key_count = $3,
                       bytes = $4::int8, slots = $5, shifts = $6, ints = $7, uuids = $8, texts = to_jsonb($9::text[])
                   WHERE filter = $1";
        let slots = table.as_ref().map(|table| table.slots as i32);
        let shifts = table.as_ref().map(|table| &table.shifts);
        self.execute(sql, &[&filter, &FORMAT, &count, &bytes, &slots, &shifts, &ints, &uuids, &texts]).await?;
        Ok(table.is_some())
    }
}

/// The keys in the order of their places, in the one column that is for their kind.
#[derive(Default)]
struct Columns {
    ints: Option<Vec<i64>>,
    uuids: Option<Vec<Uuid>>,
    texts: Option<Vec<String>>,
}

impl Columns {
    fn new(table: &PerfectHash, keys: &[OwnedKey]) -> Self {
        let mut columns = Self::default();
        // A free place repeats an admitted key, as a NULL would make each subscript a search.
        let Some(filler) = keys.iter().min_by_key(|key| key.as_key().with_bytes(<[u8]>::len)) else { return columns };
        for (place, key) in table.places.iter().enumerate() {
            match key.map_or(filler, |key| &keys[key as usize]).as_key() {
                // An array counts from 1, and JSON from 0.
                Key::Int(_) | Key::Uuid(_) if place == 0 => {}
                Key::Int(number) => columns.ints.get_or_insert_default().push(number),
                Key::Uuid(bytes) => columns.uuids.get_or_insert_default().push(Uuid::from_bytes(bytes)),
                text @ Key::Text(_) => columns.texts.get_or_insert_default().push(key_text(text).into_owned()),
            }
        }
        columns
    }
}
