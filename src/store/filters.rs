//! The stored filters: what describes them, their encoded bytes, and the changes that lie over those.

use jiff::Timestamp;
use tokio_postgres::Row;

use super::key::{kind_name, part_name, part_named};
use super::lock::WriteLock;
use super::{Session, StoreError};
use crate::filter::KeyKind;
use crate::sql::{Form, KeyType, Published};

/// The version of the rows of `pgconsent.subjects` and `pgconsent.filters`.
const FORMAT: i32 = 2;

/// The store at one moment, without the encoded bytes.
pub struct Head {
    pub version: i64,
    pub now: Timestamp,
    pub subjects: Vec<SubjectHead>,
}

#[derive(Clone)]
pub struct SubjectHead {
    pub name: String,
    pub key_type: KeyType,
    /// Empty if an earlier release built the filters.
    pub key_columns: Vec<String>,
    pub source: Vec<u8>,
    pub recipe: Vec<u8>,
    pub read_at: Timestamp,
    pub expired_through: Timestamp,
    pub next_expiry: Option<Timestamp>,
    pub encoded: i64,
    pub encoded_at: Timestamp,
    pub key_count: i64,
    pub coverage_bytes: i32,
    pub filters: Vec<FilterHead>,
}

#[derive(Clone)]
pub struct FilterHead {
    pub purpose: String,
    pub mechanism: serde_json::Value,
    pub published: Published,
    pub bytes: i32,
}

/// A subject's coverage, and the decisions of each of its filters in their order.
pub struct Encoded {
    pub key_count: i64,
    pub coverage: Vec<u8>,
    pub decisions: Vec<Vec<u8>>,
}

/// What a build says of a subject beside its bytes.
pub struct Definition<'a> {
    pub name: &'a str,
    pub key_type: &'a KeyType,
    pub key_columns: &'a [String],
    pub source: &'a [u8],
    pub recipe: &'a [u8],
    pub read_at: Timestamp,
    pub expired_through: Timestamp,
    pub filters: &'a [FilterHead],
}

/// A key, and the purposes that now admit it.
pub struct Change {
    pub key: String,
    pub admitted: Vec<String>,
}

impl Head {
    pub fn subject(&self, name: &str) -> Option<&SubjectHead> {
        self.subjects.iter().find(|subject| subject.name == name)
    }
}

impl SubjectHead {
    pub fn kind(&self) -> KeyKind {
        self.key_type.kind()
    }

    pub fn filter(&self, purpose: &str) -> Option<&FilterHead> {
        self.filters.iter().find(|filter| filter.purpose == purpose)
    }
}

impl Session {
    pub async fn head(&self) -> Result<Head, StoreError> {
        let sql = "
            SELECT t.version, clock_timestamp() AS now, s.name, s.source, s.recipe, s.read_at,
                coalesce(s.key_parts, ARRAY[s.key_kind]) AS key_parts, coalesce(s.key_columns, '{}') AS key_columns,
                s.expired_through, e.next_expiry, s.encoded, s.encoded_at, s.format, s.key_count,
                octet_length(s.coverage) AS coverage_bytes, f.purpose, f.mechanism, octet_length(f.decisions) AS bytes,
                l.id, l.first, l.last, l.has_outliers,
                (i.bytes > 0 AND i.made_in = (SELECT pgconsent.this_database())) IS TRUE AS has_image
            FROM pgconsent.state t
            LEFT JOIN pgconsent.subjects s ON true
            LEFT JOIN LATERAL (
                SELECT min(expires_at) AS next_expiry FROM pgconsent.ledger
                WHERE subject = s.name AND expires_at > s.expired_through) e ON true
            LEFT JOIN pgconsent.filters f ON f.subject = s.name AND f.attribute = ''
            LEFT JOIN pgconsent.layouts l ON l.id = f.layout
            LEFT JOIN pgconsent.key_images i ON i.filter = l.id
            ORDER BY s.name, f.purpose";
        let rows = self.query(sql, &[]).await?;
        let first = rows.first().ok_or_else(|| StoreError::Damaged("pgconsent.state is empty".into()))?;
        let mut head = Head { version: first.try_get("version")?, now: first.try_get("now")?, subjects: Vec::new() };
        for row in &rows {
            let Some(name) = row.try_get::<_, Option<&str>>("name")? else { continue };
            if head.subjects.last().is_none_or(|subject| subject.name != name) {
                head.subjects.push(subject_head(row)?);
            }
            if let (Some(subject), Some(purpose)) = (head.subjects.last_mut(), row.try_get("purpose")?) {
                let form = match (row.try_get("first")?, row.try_get("last")?) {
                    (Some(first), Some(last)) => {
                        Form::Bitmap { first, last, has_outliers: row.try_get("has_outliers")? }
                    }
                    _ => Form::Keys(subject.kind()),
                };
                let published = Published { id: row.try_get("id")?, form, has_key_image: row.try_get("has_image")? };
                let mechanism = row.try_get("mechanism")?;
                let bytes = row.try_get("bytes")?;
                subject.filters.push(FilterHead { purpose, mechanism, published, bytes });
            }
        }
        Ok(head)
    }

    /// The bytes that `subject` describes, or `None` if a checksum fails. Needs the snapshot that gave `subject`.
    pub async fn load(&self, subject: &SubjectHead) -> Result<Option<Encoded>, StoreError> {
        let checked = |row: Row, purpose: &str| {
            let bytes: Vec<u8> = row.try_get(0)?;
            let expected = checksum(&subject.name, purpose, subject.encoded, &bytes);
            Ok::<_, StoreError>((expected == row.try_get::<_, &[u8]>(1)?).then_some(bytes))
        };
        let sql = "SELECT coverage, checksum FROM pgconsent.subjects WHERE name = $1";
        let Some(coverage) = checked(self.query_one(sql, &[&subject.name]).await?, "")? else { return Ok(None) };
        let mut decisions = Vec::new();
        for FilterHead { purpose, .. } in &subject.filters {
            let sql = "SELECT decisions, checksum FROM pgconsent.filters
                       WHERE subject = $1 AND purpose = $2 AND attribute = ''";
            let Some(bytes) = checked(self.query_one(sql, &[&subject.name, purpose]).await?, purpose)? else {
                return Ok(None);
            };
            decisions.push(bytes);
        }
        Ok(Some(Encoded { key_count: subject.key_count, coverage, decisions }))
    }

    /// Replaces a subject's rows, and forgets the changes up to version `folded`, which `encoded` takes in.
    pub async fn save(
        &self,
        lock: &WriteLock,
        subject: &Definition<'_>,
        encoded: &Encoded,
        folded: i64,
    ) -> Result<(), StoreError> {
        let Definition { name, key_type, key_columns, source, recipe, read_at, expired_through, filters } = subject;
        let key_parts: Vec<_> = key_type.0.iter().map(|&part| part_name(part)).collect();
        self.execute("DELETE FROM pgconsent.subjects WHERE name = $1", &[name]).await?;
        self.execute(
            "INSERT INTO pgconsent.subjects VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)",
            &[
                name,
                &kind_name(key_type.kind()),
                source,
                recipe,
                read_at,
                expired_through,
                &lock.version,
                &lock.now,
                &FORMAT,
                &encoded.key_count,
                &encoded.coverage,
                &checksum(name, "", lock.version, &encoded.coverage),
                key_columns,
                &key_parts,
            ],
        )
        .await?;
        for (FilterHead { purpose, mechanism, published, .. }, bytes) in filters.iter().zip(&encoded.decisions) {
            let sql = "INSERT INTO pgconsent.filters VALUES ($1, $2, '', $3, $4, $5, $6)";
            let checksum = checksum(name, purpose, lock.version, bytes);
            self.execute(sql, &[name, purpose, mechanism, &published.id, bytes, &checksum]).await?;
        }
        self.execute("DELETE FROM pgconsent.changes WHERE subject = $1 AND version <= $2", &[name, &folded]).await?;
        Ok(())
    }

    /// Removes a subject's filters. Its ledger stays.
    pub async fn drop_subject(&self, _: &WriteLock, name: &str) -> Result<(), StoreError> {
        self.execute("DELETE FROM pgconsent.subjects WHERE name = $1", &[&name]).await?;
        self.replace_repeated_keys(name, &[]).await?;
        self.execute("DELETE FROM pgconsent.bases WHERE subject = $1", &[&name]).await?;
        self.execute("DELETE FROM pgconsent.changes WHERE subject = $1", &[&name]).await.map(drop)
    }

    /// Records that a reading found nothing to change.
    pub async fn mark_read(&self, name: &str, read_at: Timestamp) -> Result<(), StoreError> {
        self.execute("UPDATE pgconsent.subjects SET read_at = $2 WHERE name = $1", &[&name, &read_at]).await.map(drop)
    }

    pub async fn mark_expired(&self, _: &WriteLock, name: &str, through: Timestamp) -> Result<(), StoreError> {
        let sql = "UPDATE pgconsent.subjects SET expired_through = $2 WHERE name = $1";
        self.execute(sql, &[&name, &through]).await.map(drop)
    }

    pub async fn switch_layout(&self, _: &WriteLock, from: Published, to: Published) -> Result<(), StoreError> {
        self.execute("UPDATE pgconsent.filters SET layout = $2 WHERE layout = $1", &[&from.id, &to.id]).await?;
        self.retire_layouts().await
    }

    pub async fn record_changes(&self, lock: &WriteLock, subject: &str, changes: &[Change]) -> Result<(), StoreError> {
        let keys: Vec<_> = changes.iter().map(|change| &change.key).collect();
        // A purpose's name holds no comma.
        let admitted: Vec<_> = changes.iter().map(|change| change.admitted.join(",")).collect();
        let sql = "INSERT INTO pgconsent.changes
                   SELECT $1, $2, key, string_to_array(admitted, ',') FROM unnest($3::text[], $4::text[]) c (key, admitted)";
        self.execute(sql, &[&subject, &lock.version, &keys, &admitted]).await.map(drop)
    }

    /// The changes after `version`, oldest first.
    pub async fn changes_after(&self, subject: &str, version: i64) -> Result<Vec<Change>, StoreError> {
        let sql = "SELECT key, admitted FROM pgconsent.changes WHERE subject = $1 AND version > $2 ORDER BY version";
        let rows = self.query(sql, &[&subject, &version]).await?;
        rows.iter().map(|row| Ok(Change { key: row.try_get(0)?, admitted: row.try_get(1)? })).collect()
    }

    /// The store's random salt, and the check of the secret that keyed its noise.
    pub async fn keyring(&self) -> Result<(Vec<u8>, Option<Vec<u8>>), StoreError> {
        let row = self.query_one("SELECT salt, secret_check FROM pgconsent.keyring", &[]).await?;
        Ok((row.try_get(0)?, row.try_get(1)?))
    }

    pub async fn set_secret_check(&self, check: &[u8]) -> Result<(), StoreError> {
        self.execute("UPDATE pgconsent.keyring SET secret_check = $1", &[&check]).await.map(drop)
    }
}

fn subject_head(row: &Row) -> Result<SubjectHead, StoreError> {
    let format: i32 = row.try_get("format")?;
    if format > FORMAT {
        return Err(StoreError::Newer(format!("filter format {format}")));
    }
    let part_names: Vec<&str> = row.try_get("key_parts")?;
    let parts: Option<Vec<_>> = part_names.into_iter().map(part_named).collect();
    Ok(SubjectHead {
        name: row.try_get("name")?,
        key_type: parts.map(KeyType).ok_or_else(|| StoreError::Newer("an unknown kind of key".into()))?,
        key_columns: row.try_get("key_columns")?,
        source: row.try_get("source")?,
        recipe: row.try_get("recipe")?,
        read_at: row.try_get("read_at")?,
        expired_through: row.try_get("expired_through")?,
        next_expiry: row.try_get("next_expiry")?,
        encoded: row.try_get("encoded")?,
        encoded_at: row.try_get("encoded_at")?,
        key_count: row.try_get("key_count")?,
        coverage_bytes: row.try_get("coverage_bytes")?,
        filters: Vec::new(),
    })
}

/// Covers the names and the version too, so that sound bytes in the wrong row fail.
fn checksum(subject: &str, purpose: &str, version: i64, bytes: &[u8]) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new();
    hasher.update(format!("{subject}\0{purpose}\0{version}\0").as_bytes()).update(bytes);
    hasher.finalize().into()
}
