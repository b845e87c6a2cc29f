//! Reads each row's lawful bases, and remembers which bases the operator has accepted.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::key::part_name;
use super::key_columns::KeyColumns;
use super::{Equality, MAX_KEY_BYTES, Scope, Session, StoreError};
use crate::filter::Key;
use crate::policy::{Bases, Basis, Subject};
use crate::sql::KeyType;

/// The version of `pgconsent.bases.accepted`.
const FORMAT: i32 = 1;

/// A purpose's bases for one kind of subject, and where the objections to it are found.
#[derive(PartialEq, Deserialize, Serialize)]
pub struct AcceptedBases {
    pub bases: Bases,
    pub people: People,
}

/// What ties an objection to a row.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub struct People {
    table: String,
    key: Vec<String>,
    /// The key's types and its collation, which decide how the ledger spells it. `None` with a consent query.
    spelling: Option<Vec<String>>,
}

impl Session {
    /// Calls `each` with the key of each row of the subject's table, and its basis for each topic. Needs a transaction.
    pub async fn read_bases(
        &self,
        subject: &Subject,
        key_type: &KeyType,
        scope: Scope<'_>,
        mut each: impl FnMut(Key<'_>, &[Basis]),
    ) -> Result<(), StoreError> {
        self.pass_wall().await?;
        let columns = KeyColumns::of(subject, key_type);
        let topics = subject.topics.iter().map(|topic| &topic.bases);
        let conditional: Vec<_> = topics.clone().enumerate().filter(|(_, bases)| bases.is_conditional()).collect();
        let choices: String = conditional.iter().map(|(_, bases)| format!(", {}", choice(bases))).collect();
        let within = columns.is_within(scope, self.equality(subject).await?.as_ref());
        let query = format!("SELECT {}{choices} FROM {} s WHERE {within}", columns.key(), subject.table);
        self.limit_time(scope).await?;
        let statement = self.client.prepare(&query).await.map_err(StoreError::in_source_text)?;
        if !statement.params().is_empty() || statement.columns().len() != 1 + conditional.len() {
            return Err(StoreError::Source("a condition must be one expression, without a parameter".into()));
        }
        let mut bases: Vec<_> = topics.map(Bases::strictest).collect();
        self.copy_out(&query, StoreError::in_source, |mut row| {
            let key = row.key(key_type.kind())?;
            for &(number, possible) in &conditional {
                let chosen = row.bytes()?;
                let mut known = possible.possible();
                bases[number] = known.find(|&basis| chosen == Some(&[code(basis)])).unwrap_or(possible.strictest());
            }
            match key {
                Some(Key::Text(text)) if text.len() > MAX_KEY_BYTES => {}
                Some(key) => each(key, &bases),
                None => {}
            }
            Ok(())
        })
        .await?;
        self.check_unfiltered().await
    }

    pub async fn people(&self, subject: &Subject, key_type: &KeyType) -> Result<People, StoreError> {
        let equality = self.equality(subject).await?;
        let collation = equality.as_ref().and_then(Equality::collation);
        let spelling = key_type.0.iter().map(|&part| part_name(part)).chain(collation).map(String::from);
        Ok(People {
            table: subject.table.to_string(),
            key: subject.key.iter().map(|column| column.0.clone()).collect(),
            spelling: subject.consent_query.is_none().then(|| spelling.collect()),
        })
    }

    /// By purpose. One that rests on consent alone has no entry.
    pub async fn accepted_bases(&self, subject: &str) -> Result<HashMap<String, AcceptedBases>, StoreError> {
        let mut accepted = HashMap::new();
        // The store of an earlier release has none.
        if self.query_one("SELECT to_regclass('pgconsent.bases') IS NULL", &[]).await?.try_get(0)? {
            return Ok(accepted);
        }
        let sql = "SELECT purpose, format, accepted FROM pgconsent.bases WHERE subject = $1";
        for row in self.query(sql, &[&subject]).await? {
            let format: i32 = row.try_get(1)?;
            if format > FORMAT {
                return Err(StoreError::Newer(format!("basis format {format}")));
            }
            // What cannot be read has to be accepted again.
            if let Ok(bases) = serde_json::from_value(row.try_get(2)?) {
                accepted.insert(row.try_get(0)?, bases);
            }
        }
        Ok(accepted)
    }

    /// Needs the build lock.
    pub async fn replace_accepted_bases(
        &self,
        subject: &str,
        accepted: &HashMap<String, AcceptedBases>,
    ) -> Result<(), StoreError> {
        self.execute("DELETE FROM pgconsent.bases WHERE subject = $1", &[&subject]).await?;
        let sql = "INSERT INTO pgconsent.bases SELECT $1, key, $2, value FROM jsonb_each($3)";
        self.execute(sql, &[&subject, &FORMAT, &serde_json::json!(accepted)]).await.map(drop)
    }

    /// Whether anything was ever built or recorded.
    pub async fn is_in_use(&self) -> Result<bool, StoreError> {
        Ok(self.query_one("SELECT version > 0 FROM pgconsent.state", &[]).await?.try_get(0)?)
    }
}

/// SQL for the [`code`] of a row's basis, which is NULL where a condition is. The line break ends a comment.
fn choice(bases: &Bases) -> String {
    let literal = |basis| format!("'{}'::pg_catalog.text", char::from(code(basis)));
    bases.cases.iter().rev().fold(literal(bases.otherwise), |rest, case| {
        format!("CASE NOT ({}\n) WHEN false THEN {} WHEN true THEN {rest} END", case.condition, literal(case.basis))
    })
}

fn code(basis: Basis) -> u8 {
    match basis {
        Basis::Consent => b'c',
        Basis::OptOut => b'o',
        Basis::Required => b'r',
    }
}
