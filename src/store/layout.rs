//! A filter's decisions in the forms that plain SQL probes.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::key::{key_text, kind_name};
use super::{Session, StoreError};
use crate::filter::{Key, KeyKind};
use crate::sql::{CHUNK_BITS, Form, Published, key_type_name};

const CHUNK_BYTES: usize = CHUNK_BITS as usize / 8;

/// The bits of one chunk to clear, and then those to set.
type Edit = ([u8; CHUNK_BYTES], [u8; CHUNK_BYTES]);

/// Keys, each with whether it is to be admitted.
type Decisions<'a> = Vec<(Key<'a>, bool)>;

impl Session {
    /// Stores `admitted` under a new id. The keys must fit `form`.
    pub async fn create_layout<'a>(
        &self,
        form: Form,
        admitted: impl Iterator<Item = Key<'a>>,
    ) -> Result<Published, StoreError> {
        let (first, last, has_outliers) = match form {
            Form::Bitmap { first, last, has_outliers } => (Some(first), Some(last), has_outliers),
            Form::Keys(_) => (None, None, false),
        };
        let sql = "INSERT INTO pgconsent.layouts (first, last, has_outliers) VALUES ($1, $2, $3) RETURNING id";
        let id: i32 = self.query_one(sql, &[&first, &last, &has_outliers]).await?.try_get(0)?;
        let mut published = Published { id, form, has_key_image: false };
        match form {
            Form::Bitmap { first, last, .. } => {
                let (edits, outliers) = chunk_edits(first, last, admitted.map(|key| (key, true)));
                let mut copy = self.copy_in("pgconsent.chunks (filter, chunk, bits)").await?;
                for chunk in 0..=((last - first) / CHUNK_BITS) as i32 {
                    let bits = edits.get(&chunk).map_or(&[0; CHUNK_BYTES], |(_, set)| set);
                    copy.row(3).await?.bytes(&id.to_be_bytes()).bytes(&chunk.to_be_bytes()).bytes(bits);
                }
                copy.finish().await?;
                self.edit_list(published, outliers).await?;
                self.analyze_layouts(form).await?;
            }
            Form::Keys(kind) => {
                let mut copy = self.copy_in(&format!("{} (filter, key)", keys_table(kind))).await?;
                for key in admitted {
                    copy.row(2).await?.bytes(&id.to_be_bytes()).key(key);
                }
                copy.finish().await?;
                self.analyze_layouts(form).await?;
                published.has_key_image = self.create_key_image(id, kind).await?;
            }
        }
        Ok(published)
    }

    /// Admits or hides keys in place. Each key appears once, and those admitted must fit the form.
    pub async fn edit_layout<'a>(
        &self,
        published: Published,
        decisions: impl Iterator<Item = (Key<'a>, bool)>,
    ) -> Result<(), StoreError> {
        match published.form {
            Form::Bitmap { first, last, .. } => {
                let (edits, outliers) = chunk_edits(first, last, decisions);
                self.edit_chunks(published.id, edits).await?;
                self.edit_list(published, outliers).await
            }
            Form::Keys(_) => self.edit_list(published, decisions.collect()).await,
        }
    }

    async fn edit_list(
        &self,
        Published { id, form, .. }: Published,
        decisions: Decisions<'_>,
    ) -> Result<(), StoreError> {
        let mut added = Vec::new();
        let mut removed = Vec::new();
        for (key, admitted) in decisions {
            if admitted { &mut added } else { &mut removed }.push(key_text(key));
        }
        if !form.has_list() && !added.is_empty() {
            return Err(StoreError::Damaged("an admitted key lies outside its bitmap".into()));
        }
        let table = keys_table(form.key_kind());
        let keys = key_array(form.key_kind());
        let edits = [
            (removed, format!("DELETE FROM {table} WHERE filter = $1 AND key = ANY ({keys})")),
            (added, format!("INSERT INTO {table} SELECT $1, unnest({keys}) ON CONFLICT DO NOTHING")),
        ];
        for (texts, edit) in edits.into_iter().filter(|(texts, _)| !texts.is_empty()) {
            let sql = match form {
                Form::Bitmap { .. } => edit,
                // Without the note, the list's image would go on giving the old answer.
                Form::Keys(_) => format!(
                    "WITH edited AS ({edit} RETURNING key)
                     INSERT INTO pgconsent.key_edits SELECT $1, pgconsent.key_hash(key), now() FROM edited"
                ),
            };
            self.execute(&sql, &[&id, &texts]).await?;
        }
        Ok(())
    }

    async fn edit_chunks(&self, id: i32, edits: BTreeMap<i32, Edit>) -> Result<(), StoreError> {
        let stored = self.chunks(id, edits.keys().copied().collect()).await?;
        let mut numbers = Vec::new();
        let mut contents = Vec::new();
        for ((chunk, before), (clear, set)) in stored.into_iter().zip(edits.values()) {
            let after: Vec<u8> =
                before.iter().zip(clear).zip(set).map(|((old, clear), set)| old & !clear | set).collect();
            if after != before {
                numbers.push(chunk);
                contents.push(after);
            }
        }
        if !numbers.is_empty() {
            let sql = "UPDATE pgconsent.chunks SET bits = ($3::bytea[])[array_position($2, chunk)]
                       WHERE filter = $1 AND chunk = ANY ($2::int4[])";
            self.execute(sql, &[&id, &numbers, &contents]).await?;
        }
        Ok(())
    }

    /// Whether the layout admits each of `keys`.
    pub async fn probe(
        &self,
        Published { id, form, .. }: Published,
        keys: &[Key<'_>],
    ) -> Result<Vec<bool>, StoreError> {
        let places: Vec<_> = match form {
            Form::Bitmap { first, last, .. } => keys.iter().map(|&key| place(first, last, key)).collect(),
            Form::Keys(_) => vec![None; keys.len()],
        };
        let chunks = self.chunks(id, places.iter().flatten().map(|&(chunk, _)| chunk).collect()).await?;
        let others = keys.iter().zip(&places).filter(|(_, place)| place.is_none() && form.has_list());
        let mut listed =
            self.probe_list(id, form.key_kind(), others.map(|(&key, _)| key_text(key)).collect()).await?.into_iter();
        let is_admitted = |place: Option<(i32, usize)>| match place {
            Some((chunk, bit)) => chunks.get(&chunk).is_some_and(|bits| bit_is_set(bits, bit)),
            None => listed.next().unwrap_or(false),
        };
        Ok(places.into_iter().map(is_admitted).collect())
    }

    async fn probe_list(&self, id: i32, kind: KeyKind, keys: Vec<Cow<'_, str>>) -> Result<Vec<bool>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let sql = format!(
            "SELECT ARRAY(SELECT (SELECT true FROM {} a WHERE a.filter = $1 AND a.key = k) IS NOT NULL
                          FROM unnest({}) WITH ORDINALITY AS keys (k, n) ORDER BY n)",
            keys_table(kind),
            key_array(kind)
        );
        Ok(self.query_one(&sql, &[&id, &keys]).await?.try_get(0)?)
    }

    /// Calls `each` for every key that the layout admits. Returns false if a chunk is missing or cut.
    pub async fn read_layout(
        &self,
        Published { id, form, .. }: Published,
        mut each: impl FnMut(Key<'_>),
    ) -> Result<bool, StoreError> {
        if form.has_list() {
            let kind = form.key_kind();
            let query = format!("SELECT key FROM {} WHERE filter = {id}", keys_table(kind));
            self.copy_out(&query, StoreError::from, |mut row| row.key(kind).map(|key| key.map_or((), &mut each)))
                .await?;
        }
        let Form::Bitmap { first, last, .. } = form else { return Ok(true) };
        let sql = "SELECT chunk, bits FROM pgconsent.chunks
                   WHERE filter = $1 AND chunk BETWEEN 0 AND $2 AND length(bits) = $3 ORDER BY chunk";
        let last_chunk = ((last - first) / CHUNK_BITS) as i32;
        let rows = self.query(sql, &[&id, &last_chunk, &(CHUNK_BYTES as i32)]).await?;
        for row in &rows {
            let start = first + i64::from(row.try_get::<_, i32>(0)?) * CHUNK_BITS;
            let bits = row.try_get(1)?;
            let set = (0..CHUNK_BITS).filter(|&bit| bit_is_set(bits, bit as usize));
            set.for_each(|bit| each(Key::Int(start + bit)));
        }
        Ok(rows.len() == last_chunk as usize + 1)
    }

    /// Marks the layouts that no filter uses any more.
    pub async fn retire_layouts(&self) -> Result<(), StoreError> {
        let sql = "UPDATE pgconsent.layouts SET retired_at = clock_timestamp()
                   WHERE retired_at IS NULL AND id NOT IN (SELECT layout FROM pgconsent.filters)";
        self.execute(sql, &[]).await.map(drop)
    }

    /// Removes the layouts retired more than ten seconds ago.
    pub async fn drop_retired_layouts(&self) -> Result<(), StoreError> {
        self.begin().await?;
        let sql = "DELETE FROM pgconsent.layouts WHERE id IN (
                       SELECT id FROM pgconsent.layouts WHERE retired_at < now() - interval '10 seconds'
                       FOR UPDATE SKIP LOCKED)
                   RETURNING id";
        for row in self.query(sql, &[]).await? {
            let id: i32 = row.try_get(0)?;
            for table in ["key_images", "key_edits", "chunks", "admitted_int", "admitted_uuid", "admitted_text"] {
                self.execute(&format!("DELETE FROM pgconsent.{table} WHERE filter = $1"), &[&id]).await?;
            }
        }
        self.commit().await
    }

    /// Gives the planner the sizes of the layouts of this form.
    pub async fn analyze_layouts(&self, form: Form) -> Result<(), StoreError> {
        let table = match form {
            Form::Bitmap { .. } => "pgconsent.chunks".into(),
            Form::Keys(kind) => keys_table(kind),
        };
        // Waiting for the lock could deadlock a build with a live change.
        Ok(self.client.batch_execute(&format!("ANALYZE (SKIP_LOCKED) {table}")).await?)
    }

    async fn chunks(&self, id: i32, numbers: Vec<i32>) -> Result<BTreeMap<i32, Vec<u8>>, StoreError> {
        if numbers.is_empty() {
            return Ok(BTreeMap::new());
        }
        let sql = "SELECT chunk, bits FROM pgconsent.chunks WHERE filter = $1 AND chunk = ANY ($2)";
        let rows = self.query(sql, &[&id, &numbers]).await?;
        let chunks = rows.iter().map(|row| Ok((row.try_get(0)?, row.try_get(1)?)));
        let chunks: BTreeMap<i32, Vec<u8>> = chunks.collect::<Result<_, StoreError>>()?;
        if numbers.iter().any(|number| chunks.get(number).is_none_or(|bits| bits.len() != CHUNK_BYTES)) {
            return Err(StoreError::missing_chunk());
        }
        Ok(chunks)
    }
}

pub(super) fn keys_table(kind: KeyKind) -> String {
    format!("pgconsent.admitted_{}", kind_name(kind))
}

fn key_array(kind: KeyKind) -> String {
    format!("$2::text[]::{}[]", key_type_name(kind))
}

/// A key's chunk, and its bit there.
fn place(first: i64, last: i64, key: Key<'_>) -> Option<(i32, usize)> {
    match key {
        Key::Int(key) if (first..=last).contains(&key) => {
            Some((((key - first) / CHUNK_BITS) as i32, ((key - first) % CHUNK_BITS) as usize))
        }
        _ => None,
    }
}

/// In the order of PostgreSQL's `get_bit`.
fn bit_is_set(bits: &[u8], bit: usize) -> bool {
    bits.get(bit / 8).is_some_and(|byte| byte >> (bit % 8) & 1 == 1)
}

/// Also returns the decisions for the keys outside the bitmap.
fn chunk_edits<'a>(
    first: i64,
    last: i64,
    decisions: impl Iterator<Item = (Key<'a>, bool)>,
) -> (BTreeMap<i32, Edit>, Decisions<'a>) {
    let mut edits = BTreeMap::<_, Edit>::new();
    let mut outside = Vec::new();
    for (key, admitted) in decisions {
        match place(first, last, key) {
            Some((chunk, bit)) => {
                let (clear, set) = edits.entry(chunk).or_insert_with(|| ([0; CHUNK_BYTES], [0; CHUNK_BYTES]));
                (if admitted { set } else { clear })[bit / 8] |= 1 << (bit % 8);
            }
            None => outside.push((key, admitted)),
        }
    }
    (edits, outside)
}
