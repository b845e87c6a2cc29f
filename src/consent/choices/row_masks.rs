//! Records which columns are private in which rows.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde::Deserialize;
use serde_json::{Value, json};

use super::row_key::RowKey;
use crate::consent::change::Actor;
use crate::consent::{ConsentError, Registry, change};
use crate::filter::mask_sketch::MaskSketch;
use crate::policy::{ColumnName, MaskStore, QualifiedName, RowMasks};
use crate::sql::Protection;
use crate::store::Log;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with row and private")]
pub struct MaskedRow {
    row: RowKey,
    private: Vec<ColumnName>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with from, private and optionally until")]
pub struct MaskedRange {
    from: String,
    until: Option<String>,
    private: Vec<ColumnName>,
}

/// Adds rows to a table's sketch, which with `rebuilds` starts empty. Returns the version, and how many of the rows
/// hide more than they ask to.
pub async fn mask_rows(
    registry: &Registry,
    table: &QualifiedName,
    rows: &[MaskedRow],
    rebuilds: bool,
) -> Result<(i64, usize), ConsentError> {
    let masks = row_masks(registry, table)?;
    let MaskStore::Sketch(size) = masks.store else { return Err(other_store(masks)) };
    let protection = Protection { policy: &registry.policy, catalog: registry.catalog().await? };
    let sketched = protection.sketch_spec(masks, size).map_err(|error| ConsentError::Invalid(error.to_string()))?;
    let read = |(index, MaskedRow { row, private }): (usize, &MaskedRow)| {
        let key = sketched.check_key(&row.0).map_err(|error| ConsentError::Invalid(error.to_string()));
        key.and_then(|()| bits(masks, private)).map_err(|error| error.within("row", index))
    };
    let asked = rows.iter().enumerate().map(read).collect::<Result<Vec<_>, _>>()?;
    let session = registry.store().session().await?;
    let keys = rows.iter().map(|masked| json!(masked.row.0)).collect();
    let seen = session.fingerprints(&sketched.fingerprints_query(), &keys).await?;
    drop(session);
    let seen = seen.ok_or_else(|| ConsentError::Invalid("a value in `row` is not of its column's type".into()))?;
    let relation = table.to_string();
    let columns = masks.columns.len();
    change::with_write_lock(registry, Actor::Operator, async |session, lock| {
        if rebuilds {
            session.drop_sketch(lock, &relation).await?;
        }
        let mut sketch = match session.sketch(lock, &relation).await? {
            None => MaskSketch::new(size, columns),
            Some((definition, bytes)) => {
                let stored = MaskSketch::from_bytes(size, columns, bytes).filter(|_| definition == sketched.definition);
                let problem = "the stored sketch has another size, key or columns; send all rows with `rebuild`";
                stored.ok_or_else(|| ConsentError::WrongSource(problem.into()))?
            }
        };
        seen.iter().zip(&asked).for_each(|(&row, &mask)| sketch.insert(row, mask));
        session.save_sketch(lock, &relation, &sketched.definition, sketch.bytes(), &seen).await?;
        Ok(seen.iter().zip(&asked).filter(|&(&row, &mask)| sketch.mask(row) != mask).count())
    })
    .await
}

/// Writes into a subject's log, in order. Returns the version.
pub async fn mask_ranges(
    registry: &Registry,
    table: &QualifiedName,
    key: &str,
    ranges: &[MaskedRange],
) -> Result<i64, ConsentError> {
    let (masks, subject, time) = range_log(registry, table)?;
    let protection = Protection { policy: &registry.policy, catalog: registry.catalog().await? };
    let is_zoned = protection.has_time_zone(masks, time).map_err(|error| ConsentError::Invalid(error.to_string()))?;
    let read = |range: &MaskedRange| {
        let from = moment(&range.from, is_zoned)?;
        let until = range.until.as_deref().map(|until| moment(until, is_zoned)).transpose()?;
        if until.is_some_and(|until| until <= from) {
            return Err(ConsentError::Invalid("`until` must be after `from`".into()));
        }
        let private = bits(masks, &range.private)?;
        let shown = masks.columns.iter().enumerate().filter(|(bit, _)| private >> bit & 1 == 0);
        Ok(((from, until), shown.map(|(_, name)| name.0.as_str()).collect::<Vec<_>>()))
    };
    let entries = ranges.iter().enumerate().map(|(index, range)| read(range).map_err(|e| e.within("range", index)));
    let entries = entries.collect::<Result<Vec<_>, _>>()?;
    let relation = table.to_string();
    let written = change::with_write_lock(registry, Actor::Operator, async |session, lock| {
        let log =
            Log { subject, key: &change::claimed_key(registry, session, subject, key).await?, relation: &relation };
        for (period, shown) in &entries {
            session.set_range(lock, &log, *period, shown).await?;
        }
        Ok(())
    });
    Ok(written.await?.0)
}

/// A subject's log. Each entry holds until the next.
pub async fn masked_ranges(registry: &Registry, table: &QualifiedName, key: &str) -> Result<Value, ConsentError> {
    let (masks, subject, _) = range_log(registry, table)?;
    let session = registry.store().session().await?;
    let log = Log {
        subject,
        key: &change::stored_key(registry, &session, subject, key).await?,
        relation: &table.to_string(),
    };
    let entries = session.ranges(&log).await?;
    let describe = |(from, shown): (Timestamp, Vec<String>)| {
        let private: Vec<_> = masks.columns.iter().map(|name| &name.0).filter(|name| !shown.contains(name)).collect();
        json!({ "from": from, "private": private })
    };
    Ok(entries.into_iter().map(describe).collect())
}

fn row_masks<'r>(registry: &'r Registry, table: &QualifiedName) -> Result<&'r RowMasks, ConsentError> {
    let found = registry.policy.row_masks.iter().find(|masks| masks.table == *table);
    found.ok_or_else(|| ConsentError::Invalid(format!("{table} is not in [[row_masks]]")))
}

/// With the kind of subject and the column of times.
pub fn range_log<'r>(
    registry: &'r Registry,
    table: &QualifiedName,
) -> Result<(&'r RowMasks, &'r str, &'r ColumnName), ConsentError> {
    let masks = row_masks(registry, table)?;
    match &masks.store {
        MaskStore::Ranges { subject, time, .. } => Ok((masks, &registry.policy.subjects[subject.0].name, time)),
        MaskStore::Sketch(_) | MaskStore::Conditions { .. } => Err(other_store(masks)),
    }
}

fn bits(masks: &RowMasks, private: &[ColumnName]) -> Result<u64, ConsentError> {
    private.iter().try_fold(0, |mask, name| {
        let bit = masks.columns.iter().position(|column| column == name);
        Ok(mask | 1 << bit.ok_or_else(|| ConsentError::Invalid(format!("{name} is not among the masked columns")))?)
    })
}

/// The log holds a time without a zone as if it were in UTC.
fn moment(text: &str, is_zoned: bool) -> Result<Timestamp, ConsentError> {
    let (time, example) = match text.parse::<Timestamp>() {
        zoned if is_zoned => (zoned.ok(), "with its offset, as in 2026-03-01T09:00:00Z"),
        zoned => {
            let civil = text.parse::<DateTime>().ok().filter(|_| zoned.is_err());
            (
                civil.and_then(|civil| TimeZone::UTC.to_timestamp(civil).ok()),
                "without an offset, as its column has none",
            )
        }
    };
    let time = time.filter(|&time| time >= Timestamp::UNIX_EPOCH);
    let stored = time.and_then(|time| Timestamp::from_microsecond(time.as_microsecond()).ok());
    stored.ok_or_else(|| ConsentError::Invalid(format!("write a time from 1970 on, {example}")))
}

fn other_store(RowMasks { table, store, .. }: &RowMasks) -> ConsentError {
    let takes = match store {
        MaskStore::Sketch(_) => "`rows`",
        MaskStore::Ranges { .. } => "`key` and `ranges`",
        MaskStore::Conditions { .. } => "choices at /mask-conditions",
    };
    ConsentError::WrongSource(format!("the mask store of {table} takes {takes}"))
}
