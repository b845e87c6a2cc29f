//! The records of statements and of admin acts.

use jiff::Timestamp;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Serialize;
use serde_json::{Value, json};
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;

use super::escape::unescape;
use super::{Session, StoreError};

const FORMAT: i16 = 1;

/// With NUL among them, no text can fail a batch.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

/// The condition for a [`Search`], whose parameters come first. The table `*` is what a function may have read.
const MATCHES: &str = "
    ($1::timestamptz IS NULL OR at >= $1) AND ($2::timestamptz IS NULL OR at < $2)
    AND ($3::text IS NULL OR tables && ARRAY[$3, '*'])
    AND ($4::text IS NULL OR EXISTS (SELECT FROM unnest(purposes) p WHERE starts_with(p || '.', $4 || '.')))
    AND ($5::text IS NULL OR $5 IN (who, processor))
    AND ($6::text IS NULL OR act = $6 OR ($6 = 'admin' AND act <> 'statement'))
    AND ($7::text IS NULL OR (subjects <> '{}' AND subjects @> ARRAY[$7]))";

/// Which index serves depends on which parameters are null.
const SEARCH_SETTINGS: &str = "SET LOCAL plan_cache_mode = force_custom_plan; SET LOCAL statement_timeout = '60s'";

/// The server has to give up before the proxy does, or each further try would leave one more connection waiting.
const WRITE_SETTINGS: &str = "SET LOCAL lock_timeout = '2s'; SET LOCAL statement_timeout = '20s'";

#[derive(Clone, Serialize)]
pub struct Record {
    format: i16,
    pub time: Timestamp,
    #[serde(skip)]
    pub id: i64,
    #[serde(flatten)]
    pub facts: Facts,
    /// How many statements it stands for.
    pub count: i64,
}

/// What alike records have in common.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Facts {
    pub act: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub who: Option<String>,
    pub via: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub processor: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub purpose: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tables: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub subjects: Vec<String>,
    pub outcome: String,
}

/// A record matches if it agrees with all that is given.
#[derive(Default)]
pub struct Search {
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub table: Option<String>,
    /// It includes those below it.
    pub purpose: Option<String>,
    /// A person, a token or a processor.
    pub who: Option<String>,
    /// `admin` stands for every act but a statement.
    pub act: Option<String>,
    pub subject: Option<String>,
}

/// The statements that one person or processor ran on one table, for the same purposes.
#[derive(Serialize)]
pub struct Reader {
    pub table: String,
    pub who: Option<String>,
    pub processor: String,
    pub purpose: Vec<String>,
    pub for_owner: bool,
    pub statements: i64,
    pub first: Timestamp,
    pub last: Timestamp,
}

impl Record {
    pub fn new(time: Timestamp, facts: Facts) -> Self {
        Self { format: FORMAT, time, id: rand::random(), facts, count: 1 }
    }
}

impl Session {
    /// Skips those that are there already.
    pub async fn add_records(&self, records: &[Record]) -> Result<(), StoreError> {
        let rows: Value = records.iter().map(stored).collect();
        let sql = "INSERT INTO pgconsent.records
                   SELECT * FROM jsonb_populate_recordset(NULL::pgconsent.records, $1) ON CONFLICT DO NOTHING";
        self.begin().await?;
        self.client.batch_execute(WRITE_SETTINGS).await?;
        self.execute(sql, &[&rows]).await?;
        self.commit().await
    }

    /// Deletes up to `most` records that are older than `days`, and returns how many.
    pub async fn drop_old_records(&self, days: u32, most: u32) -> Result<u64, StoreError> {
        let sql = "DELETE FROM pgconsent.records WHERE ctid = ANY (ARRAY(
                       SELECT ctid FROM pgconsent.records WHERE at < now() - $1::int8 * interval '24 hours'
                       ORDER BY at LIMIT $2 FOR UPDATE SKIP LOCKED))";
        self.execute(sql, &[&i64::from(days), &i64::from(most)]).await
    }

    /// Newest first. `before` is the time and the id of the last record of the page before.
    pub async fn records(
        &self,
        search: &Search,
        before: Option<(Timestamp, i64)>,
        most: u32,
    ) -> Result<Vec<Record>, StoreError> {
        let sql = format!(
            "SELECT * FROM pgconsent.records
             WHERE {MATCHES} AND ($8::timestamptz IS NULL OR (at, id) < ($8, $9::int8))
             ORDER BY at DESC, id DESC LIMIT $10"
        );
        let (time, id) = before.unzip();
        self.search(&sql, search, &[&time, &id, &i64::from(most)]).await?.iter().map(record).collect()
    }

    pub async fn readers(&self, search: &Search, most: u32) -> Result<Vec<Reader>, StoreError> {
        let sql = format!(
            "SELECT name, who, processor, purposes, subjects <> '{{}}' AS for_owner, sum(count)::int8 AS statements,
                    min(at) AS first, max(at) AS last
             FROM pgconsent.records, unnest(tables) name
             WHERE {MATCHES} AND ($3 IS NULL OR name IN ($3, '*')) AND processor IS NOT NULL
             GROUP BY 1, 2, 3, 4, 5 ORDER BY 1, 2, 3, 4, 5 LIMIT $8"
        );
        self.search(&sql, search, &[&i64::from(most)]).await?.iter().map(reader).collect()
    }

    async fn search(&self, sql: &str, search: &Search, more: &[&(dyn ToSql + Sync)]) -> Result<Vec<Row>, StoreError> {
        let Search { from, until, table, purpose, who, act, subject } = search;
        let [table, purpose, who, act, subject] =
            [table, purpose, who, act, subject].map(|text| text.as_deref().map(escape));
        let mut parameters: Vec<&(dyn ToSql + Sync)> = vec![from, until, &table, &purpose, &who, &act, &subject];
        parameters.extend(more);
        self.begin_snapshot().await?;
        self.client.batch_execute(SEARCH_SETTINGS).await?;
        let rows = self.query(sql, &parameters).await?;
        self.rollback().await?;
        Ok(rows)
    }
}

fn stored(Record { format, time, id, facts, count }: &Record) -> Value {
    let Facts { act, who, via, address, processor, purpose, tables, subjects, outcome } = facts;
    let [who, address, processor] = [who, address, processor].map(|text| text.as_deref().map(escape));
    let [purposes, tables, subjects] =
        [purpose, tables, subjects].map(|list| list.iter().map(|text| escape(text)).collect::<Value>());
    json!({
        "at": time, "id": id, "format": format, "act": act, "who": who, "via": via, "address": address,
        "processor": processor, "purposes": purposes, "tables": tables, "subjects": subjects, "outcome": outcome,
        "count": count,
    })
}

fn record(row: &Row) -> Result<Record, StoreError> {
    let format = row.try_get("format")?;
    if format > FORMAT {
        return Err(StoreError::Newer(format!("record format {format}")));
    }
    let facts = Facts {
        act: row.try_get("act")?,
        who: text(row, "who")?,
        via: row.try_get("via")?,
        address: text(row, "address")?,
        processor: text(row, "processor")?,
        purpose: list(row, "purposes")?,
        tables: list(row, "tables")?,
        subjects: list(row, "subjects")?,
        outcome: row.try_get("outcome")?,
    };
    Ok(Record { format, time: row.try_get("at")?, id: row.try_get("id")?, facts, count: row.try_get("count")? })
}

fn reader(row: &Row) -> Result<Reader, StoreError> {
    Ok(Reader {
        table: unescape(row.try_get("name")?).into(),
        who: text(row, "who")?,
        processor: unescape(row.try_get("processor")?).into(),
        purpose: list(row, "purposes")?,
        for_owner: row.try_get("for_owner")?,
        statements: row.try_get("statements")?,
        first: row.try_get("first")?,
        last: row.try_get("last")?,
    })
}

fn text(row: &Row, column: &str) -> Result<Option<String>, StoreError> {
    Ok(row.try_get::<_, Option<&str>>(column)?.map(|text| unescape(text).into()))
}

fn list(row: &Row, column: &str) -> Result<Vec<String>, StoreError> {
    Ok(row.try_get::<_, Vec<&str>>(column)?.into_iter().map(|text| unescape(text).into()).collect())
}

fn escape(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}
