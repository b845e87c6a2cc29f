//! Receipts, the log of their checks, and subjects' keys.

use std::collections::BTreeSet;
use std::net::IpAddr;

use jiff::Timestamp;
use serde::Serialize;
use tokio_postgres::Row;

use super::escape::ascii_json;
use super::{Session, StoreError};
use crate::policy::{QualifiedName, Terms};
use crate::receipt::{Bytes32, PublicKey, Receipt, Status};

const COLUMNS: &str =
    "subject, key, is_subjects, since, granted_at, expires_at, granted, allowed, terms, document, processor, cells";

/// The most checks that are read at once.
const CHECKS_PER_PAGE: i64 = 100;

/// A receipt, and what it says about the ledger.
pub struct StoredReceipt {
    pub subject: String,
    pub key: String,
    /// Signed by the subject rather than the controller.
    pub is_subjects: bool,
    /// When the ledger was found to bear the claim out.
    pub since: Timestamp,
    pub claim: Claim,
    pub receipt: Receipt,
    /// Set for a receipt over the person's data. `receipt` is then a fragment that shows nothing.
    pub disclosure: Option<Disclosure>,
}

pub struct Disclosure {
    pub processor: String,
    /// The topics of the grants for single cells on which the receipt also rests.
    pub cells: Vec<String>,
}

/// That grants with these times allow these topics.
#[derive(Debug, Clone, PartialEq)]
pub struct Claim {
    pub granted_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    /// A grant's topic, and one at or below it that is allowed.
    pub topics: Vec<(String, String)>,
    /// The sharing terms of each grant that narrows these topics, as the ledger has them.
    pub terms: BTreeSet<String>,
}

impl StoredReceipt {
    /// From this time on, by the times that the ledger's entries give, the receipt vouches for the consent.
    pub fn signed_at(&self) -> Timestamp {
        self.claim.granted_at.filter(|_| self.is_subjects).unwrap_or(self.since)
    }
}

impl Claim {
    /// What all of its terms allow.
    pub fn terms(&self) -> Terms {
        self.terms.iter().map(|text| Terms::stored(text)).fold(Terms::default(), Terms::and)
    }

    pub fn ends_at(&self) -> Option<Timestamp> {
        self.expires_at.into_iter().chain(self.terms().until).min()
    }

    /// The columns `granted`, `allowed` and `terms`.
    fn lists(&self) -> [Vec<&String>; 3] {
        let (granted, allowed) = self.topics.iter().map(|(granted, allowed)| (granted, allowed)).unzip();
        [granted, allowed, self.terms.iter().collect()]
    }
}

/// One question to the status provider.
#[derive(Serialize)]
pub struct Check {
    pub at: Timestamp,
    pub address: IpAddr,
    /// What the caller called itself.
    pub checker: Option<String>,
    pub status: Status,
}

impl Session {
    /// Does nothing if the receipt is there already.
    pub async fn file_receipt(&self, filed: &StoredReceipt) -> Result<(), StoreError> {
        let StoredReceipt { subject, key, is_subjects, since, claim, receipt, disclosure } = filed;
        let (processor, cells) = disclosure.as_ref().map(|one| (&one.processor, &one.cells)).unzip();
        let Claim { granted_at, expires_at, .. } = claim;
        let [granted, allowed, terms] = claim.lists();
        let id = receipt.id().0;
        let document = ascii_json(&serde_json::json!(receipt));
        let sql = format!(
            "INSERT INTO pgconsent.receipts (id, {COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)
             ON CONFLICT DO NOTHING"
        );
        self.execute(
            &sql,
            &[
                &id,
                subject,
                key,
                is_subjects,
                since,
                granted_at,
                expires_at,
                &granted,
                &allowed,
                &terms,
                &document,
                &processor,
                &cells,
            ],
        )
        .await
        .map(drop)
    }

    pub async fn receipt(&self, id: Bytes32) -> Result<Option<StoredReceipt>, StoreError> {
        let sql = format!("SELECT {COLUMNS} FROM pgconsent.receipts WHERE id = $1");
        self.query(&sql, &[&id.0]).await?.first().map(filed).transpose()
    }

    /// Newest first. With `recent`, only so many of the controller's, besides those in `kept`.
    pub async fn receipts(
        &self,
        subject: &str,
        key: &str,
        recent: Option<i64>,
        kept: &[Bytes32],
    ) -> Result<Vec<StoredReceipt>, StoreError> {
        let sql = format!(
            "SELECT {COLUMNS} FROM (SELECT *, row_number() OVER (ORDER BY since DESC, allowed, id) AS place
                                    FROM pgconsent.receipts WHERE subject = $1 AND key = $2) AS numbered
             WHERE place <= coalesce($3::bigint, place) OR is_subjects OR id = ANY ($4) ORDER BY place"
        );
        let kept: Vec<_> = kept.iter().map(|id| id.0).collect();
        self.query(&sql, &[&subject, &key, &recent, &kept]).await?.iter().map(filed).collect()
    }

    /// The controller's latest consent receipt with this claim. If that has vanished, so have the earlier ones.
    pub async fn latest_receipt(
        &self,
        subject: &str,
        key: &str,
        claim: &Claim,
    ) -> Result<Option<StoredReceipt>, StoreError> {
        let sql = format!(
            "SELECT {COLUMNS} FROM pgconsent.receipts
             WHERE subject = $1 AND key = $2 AND NOT is_subjects AND granted = $5 AND allowed = $6 AND terms = $7
               AND granted_at IS NOT DISTINCT FROM $3 AND expires_at IS NOT DISTINCT FROM $4 AND processor IS NULL
             ORDER BY since DESC LIMIT 1"
        );
        let Claim { granted_at, expires_at, .. } = claim;
        let [granted, allowed, terms] = claim.lists();
        let rows = self.query(&sql, &[&subject, &key, granted_at, expires_at, &granted, &allowed, &terms]).await?;
        rows.first().map(filed).transpose()
    }

    /// Removes a subject's receipts, their checks, and the subject's key.
    pub(super) async fn erase_receipts(&self, subject: &str, key: &str) -> Result<(), StoreError> {
        self.execute("DELETE FROM pgconsent.receipts WHERE subject = $1 AND key = $2", &[&subject, &key]).await?;
        self.remove_subject_key(subject, key).await.map(drop)
    }

    /// Logs nothing for a receipt that has just been erased. Forgets some checks that are older than `days`.
    pub async fn log_check(&self, receipt: Bytes32, check: &Check, days: u16) -> Result<(), StoreError> {
        let sql = "WITH forgotten AS (
                       DELETE FROM pgconsent.receipt_checks WHERE ctid = ANY (ARRAY(
                           SELECT ctid FROM pgconsent.receipt_checks
                           WHERE at < $2::timestamptz - make_interval(days => $6)
                           ORDER BY at LIMIT 1000 FOR UPDATE SKIP LOCKED)))
                   INSERT INTO pgconsent.receipt_checks
                   SELECT id, $2, $3, $4, $5 FROM pgconsent.receipts WHERE id = $1 FOR KEY SHARE";
        let Check { at, address, checker, status } = check;
        let was_established = *status == Status::Established;
        self.execute(sql, &[&receipt.0, at, address, checker, &was_established, &i32::from(days)]).await.map(drop)
    }

    /// How many checks there are, and a page of them, newest first.
    pub async fn checks(&self, receipt: Bytes32, before: Option<Timestamp>) -> Result<(i64, Vec<Check>), StoreError> {
        let sql = "SELECT at, address, checker, was_established, count(*) OVER () FROM pgconsent.receipt_checks
                   WHERE receipt = $1 AND at < coalesce($2::timestamptz, 'infinity') ORDER BY at DESC LIMIT $3";
        let mut count = 0;
        let mut checks = Vec::new();
        for row in self.query(sql, &[&receipt.0, &before, &CHECKS_PER_PAGE]).await? {
            let status = if row.try_get(3)? { Status::Established } else { Status::Vanished };
            checks.push(Check { at: row.try_get(0)?, address: row.try_get(1)?, checker: row.try_get(2)?, status });
            count = row.try_get(4)?;
        }
        Ok((count, checks))
    }

    /// Those of `columns` that the role may read in any of `sources`. It needs some privilege on the first.
    pub async fn readable_columns(
        &self,
        role: &str,
        sources: &[QualifiedName],
        columns: &[&str],
    ) -> Result<Vec<String>, StoreError> {
        let sql = "SELECT ARRAY(SELECT DISTINCT attname::text FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
                                WHERE attrelid IN (SELECT to_regclass(unnest($2::text[]))) AND attname::text = ANY ($3)
                                  AND has_schema_privilege($1::name, relnamespace, 'USAGE')
                                  AND has_column_privilege($1::name, attrelid, attnum, 'SELECT')
                                  AND has_any_column_privilege($1::name, ($2::text[])[1], 'SELECT'))";
        let sources: Vec<_> = sources.iter().map(ToString::to_string).collect();
        Ok(self.query_one(sql, &[&role, &sources, &columns]).await?.try_get(0)?)
    }

    pub async fn set_subject_key(&self, subject: &str, key: &str, signer: PublicKey) -> Result<(), StoreError> {
        let sql = "INSERT INTO pgconsent.subject_keys VALUES ($1, $2, $3)
                   ON CONFLICT (subject, key) DO UPDATE SET public_key = excluded.public_key";
        self.execute(sql, &[&subject, &key, &signer.0.0]).await.map(drop)
    }

    /// Returns whether there was one.
    pub async fn remove_subject_key(&self, subject: &str, key: &str) -> Result<bool, StoreError> {
        let sql = "DELETE FROM pgconsent.subject_keys WHERE subject = $1 AND key = $2";
        Ok(self.execute(sql, &[&subject, &key]).await? > 0)
    }

    /// Keeps the key from being changed until the transaction ends.
    pub async fn is_subject_key(&self, subject: &str, key: &str, signer: PublicKey) -> Result<bool, StoreError> {
        let sql = "SELECT FROM pgconsent.subject_keys WHERE subject = $1 AND key = $2 AND public_key = $3 FOR SHARE";
        Ok(!self.query(sql, &[&subject, &key, &signer.0.0]).await?.is_empty())
    }
}

fn filed(row: &Row) -> Result<StoredReceipt, StoreError> {
    let (granted, allowed): (Vec<String>, Vec<String>) = (row.try_get("granted")?, row.try_get("allowed")?);
    let topics = granted.into_iter().zip(allowed).collect();
    let terms = row.try_get::<_, Vec<String>>("terms")?.into_iter().collect();
    let receipt = Receipt::decode(row.try_get::<_, &str>("document")?.as_bytes());
    let disclosure = Option::zip(row.try_get("processor")?, row.try_get("cells")?);
    Ok(StoredReceipt {
        disclosure: disclosure.map(|(processor, cells)| Disclosure { processor, cells }),
        subject: row.try_get("subject")?,
        key: row.try_get("key")?,
        is_subjects: row.try_get("is_subjects")?,
        since: row.try_get("since")?,
        claim: Claim { granted_at: row.try_get("granted_at")?, expires_at: row.try_get("expires_at")?, topics, terms },
        receipt: receipt.map_err(|_| StoreError::Damaged("a receipt does not verify, or has a newer format".into()))?,
    })
}
