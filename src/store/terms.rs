//! Those who are admitted on sharing terms, as plain SQL probes them.

use jiff::Timestamp;
use serde_json::json;

use super::lock::Lock;
use super::{Session, StoreError, WriteLock};
use crate::policy::Terms;

/// A subject whom a topic admits on these terms.
pub struct TermsRow<'a> {
    pub key: &'a str,
    pub topic: &'a str,
    pub terms: Terms,
}

impl Session {
    /// The keys that have ever given terms.
    pub async fn keys_with_terms(&self, subject: &str) -> Result<Vec<String>, StoreError> {
        let sql = "SELECT ARRAY(SELECT DISTINCT key FROM pgconsent.ledger WHERE subject = $1 AND terms IS NOT NULL)";
        Ok(self.query_one(sql, &[&subject]).await?.try_get(0)?)
    }

    /// Replaces the terms of `keys`, or without those, of all.
    pub async fn replace_terms(
        &self,
        _: &WriteLock,
        subject: &str,
        keys: Option<&[&str]>,
        termed: &[TermsRow<'_>],
    ) -> Result<(), StoreError> {
        let all = "DELETE FROM pgconsent.terms WHERE subject = $1";
        match keys {
            Some(keys) => self.execute(&format!("{all} AND key = ANY ($2)"), &[&subject, &keys]).await?,
            None => self.execute(all, &[&subject]).await?,
        };
        if termed.is_empty() {
            return Ok(());
        }
        let [a, b, c, d, e, f, g, h, ..] = blake3::derive_key("pgconsent sample v1", &self.keyring().await?.0);
        let seed = i64::from_le_bytes([a, b, c, d, e, f, g, h]);
        let parts = termed.iter().flat_map(|row| (0_i32..).zip(row.terms.by_processor()).map(move |part| (row, part)));
        let rows = parts.map(|(TermsRow { key, topic, .. }, (part, terms))| {
            let Terms { from, until, processors, max_rows, share, samples, samples_for: _ } = terms;
            json!({
                "subject": subject, "purpose": topic, "key": key, "processors": processors, "samples": samples,
                "since": from.unwrap_or(Timestamp::UNIX_EPOCH), "until": until.unwrap_or(Timestamp::MAX),
                "seed": seed, "last_rank": share.map(|share| ((2.0 * share - 1.0) * i64::MAX as f64) as i64),
                "max_rows": max_rows, "part": part,
            })
        });
        let sql = "INSERT INTO pgconsent.terms SELECT * FROM json_populate_recordset(NULL::pgconsent.terms, $1)";
        self.execute(sql, &[&rows.collect::<serde_json::Value>()]).await.map(drop)
    }

    /// Runs the statements of [`crate::sql::row_picking_statements`] until they add nothing, if any of `keys` has a limit.
    pub async fn pick_rows(
        &self,
        subject: &str,
        keys: Option<&[&str]>,
        statements: &[String],
    ) -> Result<(), StoreError> {
        let limited = "SELECT FROM pgconsent.terms WHERE subject = $1 AND max_rows IS NOT NULL LIMIT 1";
        if self.query(limited, &[&subject]).await?.is_empty() {
            return Ok(());
        }
        self.begin().await?;
        self.lock(Lock::Import).await?;
        self.pass_wall().await?;
        for statement in statements {
            while self.client.execute(statement, &[&keys]).await? > 0 {}
        }
        self.check_unfiltered().await?;
        self.commit().await
    }
}
