//! Lists a subject's receipts, and signs one for each grant that lacks it.
//!
//! Signing on demand keeps the key away from imports, and gives receipts to grants from before there was a key.

use std::collections::BTreeSet;

use super::status::Validity;
use super::status::validity;
use super::validity::{PersonLedger, RecordedEntry};
use super::{Listed, item};
use crate::consent::{ConsentError, Registry, change};
use crate::policy::receipts::Receipts;
use crate::policy::{Attribute, SubjectId};
use crate::receipt::{Bytes32, Header, Item, Receipt, Tree};
use crate::store::Session;
use crate::store::receipts::{Claim, StoredReceipt};

/// The grants in force, by whether they have an established receipt of the controller's.
#[derive(Default)]
struct InForce<'f> {
    signed: Vec<Bytes32>,
    unsigned: Vec<(&'f RecordedEntry, Claim)>,
}

/// Newest first: all, or the `recent` ones and those in force. There are none without `[receipts]`, or where
/// consent is not in the ledger.
pub async fn list(
    registry: &Registry,
    subject: &str,
    key: &str,
    recent: Option<i64>,
) -> Result<Vec<Listed>, ConsentError> {
    let id = registry.subject_named(subject)?;
    let is_in_ledger = registry.policy.subjects[id.0].consent_query.is_none();
    let Some(settings) = registry.policy.receipts.as_ref().filter(|_| is_in_ledger) else { return Ok(Vec::new()) };
    let mut session = registry.store().session().await?;
    let key = change::stored_key(registry, &session, subject, key).await?;
    let mut ledger = PersonLedger::read(&session, subject, &key).await?;
    let InForce { mut signed, unsigned } = in_force(registry, &session, settings, id, &key, &ledger).await?;
    if !unsigned.is_empty() {
        // A writer that holds the queue may be waiting for this connection.
        drop(session);
        signed = sign_missing(registry, settings, id, &key).await?;
        session = registry.store().session().await?;
    }
    let filed = session.receipts(subject, &key, recent, &signed).await?;
    // Again, so that no receipt is newer than the facts that judge it.
    ledger = PersonLedger::read(&session, subject, &key).await?;
    let mut listed = Vec::new();
    for filed in filed {
        let (status, vanished_at) = match validity(registry, &filed, &ledger) {
            Validity::Established => ("established", None),
            Validity::Vanished(time) => ("vanished", Some(time)),
            Validity::Unknown => ("unknown", None),
        };
        let (check_count, checks) = session.checks(filed.receipt.id(), None).await?;
        let (attribute, purposes) = scope(&filed.claim);
        listed.push(Listed {
            id: filed.receipt.id(),
            signed_by: if filed.is_subjects { "subject" } else { "controller" },
            purposes,
            attribute: attribute.map(|attribute| attribute.to_string()),
            processor: filed.disclosure.map(|disclosure| disclosure.processor),
            status,
            vanished_at,
            check_count,
            checks,
            receipt: filed.receipt,
        });
    }
    Ok(listed)
}

/// Returns the receipts of the grants in force.
async fn sign_missing(
    registry: &Registry,
    settings: &Receipts,
    id: SubjectId,
    key: &str,
) -> Result<Vec<Bytes32>, ConsentError> {
    let _queue = registry.shared.changes.lock().await;
    let subject = &registry.policy.subjects[id.0].name;
    let session = registry.store().session().await?;
    session.begin().await?;
    // So that no other proxy signs the same, and no erasure misses these.
    session.hold_writers().await?;
    let ledger = PersonLedger::read(&session, subject, key).await?;
    let InForce { mut signed, unsigned } = in_force(registry, &session, settings, id, key, &ledger).await?;
    for (grant, claim) in unsigned {
        let header = Header {
            issued_at: ledger.now.into(),
            expires_at: claim.ends_at().map(Into::into),
            provider: Some(settings.provider.clone()),
        };
        let receipt = Receipt::issue(&settings.key, header, items(registry, settings, id, key, grant, &claim)?)?;
        signed.push(receipt.id());
        let subject = subject.clone();
        let key = key.into();
        let since = ledger.latest();
        session
            .file_receipt(&StoredReceipt { subject, key, is_subjects: false, since, claim, receipt, disclosure: None })
            .await?;
    }
    session.commit().await?;
    Ok(signed)
}

/// A receipt counts only while its key and its address are still the controller's.
async fn in_force<'f>(
    registry: &'f Registry,
    session: &Session,
    settings: &Receipts,
    id: SubjectId,
    key: &str,
    ledger: &'f PersonLedger,
) -> Result<InForce<'f>, ConsentError> {
    let stands = |filed: &StoredReceipt| {
        filed.receipt.header().provider.as_ref().is_some_and(|provider| settings.is_own(provider))
            && ledger.vanished_at(&filed.claim, filed.since, filed.signed_at()).is_none()
    };
    let claims = ledger.claims(&registry.withdrawable_topics(id).collect());
    let mut grants = InForce::default();
    for (grant, claim) in claims {
        match session.latest_receipt(&registry.policy.subjects[id.0].name, key, &claim).await?.filter(stands) {
            Some(filed) => grants.signed.push(filed.receipt.id()),
            None => grants.unsigned.push((grant, claim)),
        }
    }
    Ok(grants)
}

/// One item for each essential, so that each can be omitted.
fn items(
    registry: &Registry,
    settings: &Receipts,
    id: SubjectId,
    key: &str,
    grant: &RecordedEntry,
    claim: &Claim,
) -> Result<Tree, ConsentError> {
    let (attribute, purposes) = scope(claim);
    let or_unknown = |text: Option<String>| text.unwrap_or_else(|| "not recorded".into());
    let values = [
        (item::CONTROLLER, settings.controller.clone()),
        ("contact", settings.contact.clone()),
        (item::SUBJECT, format!("{}:{key}", registry.policy.subjects[id.0].name)),
        ("data_types", attribute.map_or_else(|| data_types(registry, id), |attribute| attribute.to_string())),
        (item::NOTICE, or_unknown(grant.notice.clone())),
        ("source", or_unknown(grant.source.clone())),
        ("granted_at", or_unknown(claim.granted_at.map(|time| time.to_string()))),
        ("validity", claim.ends_at().map_or("until withdrawn".into(), |time| format!("until {time}"))),
        (item::TERMS, serde_json::json!(claim.terms()).to_string()),
        ("withdrawal", settings.withdrawal.clone()),
    ];
    let items = values.into_iter().map(|(id, value)| Item::new(id.into(), value, purposes.clone()).into());
    Ok(Tree::join(items.collect())?)
}

/// The tables about a kind of subject, but for the columns that need a grant of their own.
fn data_types(registry: &Registry, id: SubjectId) -> String {
    let policy = &registry.policy;
    let tables = policy.rules.iter().map(|rule| &rule.table).filter(|table| policy.is_about(table, id));
    let columns = policy.columns.iter().filter(|rule| rule.needs_consent).map(|rule| &rule.attribute);
    let columns = columns.filter(|attribute| policy.is_about(&attribute.table, id));
    let list = |names: BTreeSet<String>| Vec::from_iter(names).join(", ");
    let tables = list(tables.map(ToString::to_string).collect());
    let columns = list(columns.map(ToString::to_string).collect());
    if columns.is_empty() { tables } else { format!("{tables}; without {columns}") }
}

/// The column, if the claim is about one, and the purposes.
fn scope(claim: &Claim) -> (Option<Attribute>, Vec<String>) {
    let topics = || claim.topics.iter().map(|(_, allowed)| Attribute::of_topic(allowed));
    (topics().find_map(|(attribute, _)| attribute), topics().map(|(_, purpose)| purpose.into()).collect())
}
