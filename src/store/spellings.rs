//! Keeps each person under one spelling, where their key has several. Everything else can then compare bytes.

use std::collections::HashMap;

use super::{Equality, Session, StoreError, WriteLock};
use crate::policy::Subject;
use crate::sql::Published;

/// Every key that the subject kind `$1` has in the store. Terms, picked rows and receipts come with a ledger entry.
const STORED_KEYS: &str = "
    SELECT key FROM pgconsent.ledger WHERE subject = $1 UNION
    SELECT key FROM pgconsent.levels WHERE subject = $1 UNION
    SELECT key FROM pgconsent.mask_ranges WHERE subject = $1 UNION
    SELECT key FROM pgconsent.subject_keys WHERE subject = $1 UNION
    SELECT texts[1] FROM pgconsent.constants c JOIN pgconsent.constraints n ON n.id = c.shape WHERE subject = $1";

/// Pairs each old spelling, and each new one, with the new one.
const MOVES: &str = "moves (old, new) AS (
    SELECT * FROM unnest($2::text[], $3::text[]) UNION SELECT new, new FROM unnest($3::text[]) new)";

/// For each table, what it is to hold in the place of the rows that are `gone`. Where a person's spellings disagree, the
/// one that shows less wins.
const MERGES: [(&str, &str); 5] = [
    ("levels", "SELECT $1, attribute, new, max(level) FROM gone GROUP BY attribute, new"),
    ("absences", "SELECT $1, new, max(noticed_at) FROM gone GROUP BY new"),
    ("subject_keys", "SELECT DISTINCT ON (new) $1, new, public_key FROM gone ORDER BY new, old = new DESC, old"),
    (
        "picked_rows",
        "SELECT $1, new, relation, rank, row_number() OVER (PARTITION BY new, relation ORDER BY min(place), rank)
         FROM gone GROUP BY new, relation, rank",
    ),
    (
        "mask_ranges",
        "SELECT DISTINCT ON (new, relation, since) $1, new, relation, since,
             CASE WHEN min(old) OVER log = max(old) OVER log THEN shown ELSE ARRAY(
                 SELECT name FROM unnest(shown) name WHERE NOT EXISTS (
                     SELECT FROM (SELECT DISTINCT ON (old) shown FROM gone
                                  WHERE new = entry.new AND relation = entry.relation AND since <= entry.since
                                  ORDER BY old, since DESC) in_force
                     WHERE name <> ALL (in_force.shown))) END
         FROM gone entry WINDOW log AS (PARTITION BY new, relation)",
    ),
];

const MOVE_CONSTANTS: &str = "
    , gone AS (DELETE FROM pgconsent.constants c USING pgconsent.constraints n, moves
               WHERE n.id = c.shape AND subject = $1 AND texts[1] = old RETURNING c.*, new)
    INSERT INTO pgconsent.constants
    SELECT DISTINCT ON (shape, new) shape, ints, ARRAY[new], uuids FROM gone ORDER BY shape, new";

/// A spelling in the store, and the one that is to take its place.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Move {
    pub old: String,
    pub new: String,
}

/// How the store spells a key.
pub enum Spelling {
    Stored(String),
    /// The store has nothing of the person. This is the least of their spellings among the keys asked about.
    New(String),
}

impl Spelling {
    pub fn text(&self) -> &str {
        let (Self::Stored(text) | Self::New(text)) = self;
        text
    }
}

impl Session {
    /// By each of `keys`.
    pub async fn spellings(
        &self,
        subject: &str,
        equality: &Equality,
        keys: &[&str],
    ) -> Result<HashMap<String, Spelling>, StoreError> {
        let given = equality.operand("given");
        let sql = format!(
            "SELECT given, min(given COLLATE \"C\") OVER (PARTITION BY {given}),
                 (SELECT min(key) FROM (SELECT subject, key FROM pgconsent.spellings WHERE hash = {} OFFSET 0) s
                  WHERE subject = $1 AND {} = {given})
             FROM unnest($2::text[]) given",
            equality.hash("given", "0"),
            equality.operand("key"),
        );
        let mut spellings = HashMap::new();
        for row in self.query(&sql, &[&subject, &keys]).await? {
            let stored: Option<String> = row.try_get(2)?;
            spellings.insert(row.try_get(0)?, stored.map_or(Spelling::New(row.try_get(1)?), Spelling::Stored));
        }
        Ok(spellings)
    }

    /// For keys that are about to be stored, while the other writers are held off.
    pub async fn add_spellings(&self, subject: &str, equality: &Equality, keys: &[&str]) -> Result<(), StoreError> {
        let sql = format!(
            "INSERT INTO pgconsent.spellings SELECT $1, key, {} FROM unnest($2::text[]) key ON CONFLICT DO NOTHING",
            equality.hash("key", "0")
        );
        self.execute(&sql, &[&subject, &keys]).await.map(drop)
    }

    /// Each of `keys` with each of its spellings that any of `filters` admits. It reads all of their keys.
    pub async fn admitted_spellings(
        &self,
        filters: impl Iterator<Item = Published>,
        equality: &Equality,
        keys: &[&str],
    ) -> Result<Vec<(String, String)>, StoreError> {
        let ids: Vec<_> = filters.map(|filter| filter.id).collect();
        let sql = format!(
            "SELECT DISTINCT given, key FROM pgconsent.admitted_text JOIN unnest($2::text[]) given ON {} = {}
             WHERE filter = ANY ($1)",
            equality.operand("key"),
            equality.operand("given"),
        );
        let rows = self.client.query(&sql, &[&ids, &keys]).await?;
        rows.iter().map(|row| Ok((row.try_get(0)?, row.try_get(1)?))).collect()
    }

    /// Starts to follow `equality`, and returns the moves that leave each person with one spelling: that of the subject's
    /// table, if they have a row. The other writers must be held off until those moves are made.
    pub async fn follow_equality(
        &self,
        subject: &Subject,
        equality: Option<&Equality>,
    ) -> Result<Vec<Move>, StoreError> {
        let name = &subject.name;
        if self.followed_equality(name).await?.as_ref() != equality {
            self.execute("DELETE FROM pgconsent.spellings WHERE subject = $1", &[name]).await?;
            self.execute("DELETE FROM pgconsent.equalities WHERE subject = $1", &[name]).await?;
        }
        let Some(equality) = equality else { return Ok(Vec::new()) };
        self.record_equality(name, equality).await?;
        let sql = format!(
            "INSERT INTO pgconsent.spellings SELECT $1, key, {}
             FROM ({STORED_KEYS} EXCEPT SELECT key FROM pgconsent.spellings WHERE subject = $1) unlisted",
            equality.hash("key", "0")
        );
        self.client.execute(&sql, &[name]).await?;
        self.begin_reading_in_turn().await?;
        let stored = equality.operand("own.key");
        let sql = format!(
            "SELECT * FROM (
                 SELECT own.key AS old, coalesce(spelling, min(own.key) OVER (PARTITION BY hash, {stored})) AS new
                 FROM pgconsent.spellings own LEFT JOIN ({}) p ON p.key = {stored} WHERE subject = $1) moves
             WHERE old <> new",
            equality.people(subject, "true")
        );
        let rows = self.client.query(&sql, &[name]).await?;
        rows.iter().map(|row| Ok(Move { old: row.try_get(0)?, new: row.try_get(1)? })).collect()
    }

    /// Moves all that people have given or chosen. The filters and the terms are the caller's to work out again.
    pub async fn move_keys(
        &self,
        _: &WriteLock,
        subject: &str,
        equality: &Equality,
        moves: &[Move],
    ) -> Result<(), StoreError> {
        let (old, new): (Vec<_>, Vec<_>) = moves.iter().map(|one| (one.old.as_str(), one.new.as_str())).unzip();
        let renames = ["ledger", "receipts"].map(|table| {
            format!("UPDATE pgconsent.{table} SET key = new FROM moves WHERE subject = $1 AND key = old AND old <> new")
        });
        let merges = MERGES.map(|(table, merged)| {
            format!(
                ", gone AS (DELETE FROM pgconsent.{table} USING moves WHERE subject = $1 AND key = old RETURNING *)
                 INSERT INTO pgconsent.{table} {merged}"
            )
        });
        let others = [MOVE_CONSTANTS, "DELETE FROM pgconsent.spellings USING moves WHERE subject = $1 AND key = old"];
        for statement in renames.iter().chain(&merges).map(String::as_str).chain(others) {
            self.client.execute(&format!("WITH {MOVES} {statement}"), &[&subject, &old, &new]).await?;
        }
        self.add_spellings(subject, equality, &new).await
    }
}
