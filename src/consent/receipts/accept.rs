//! Takes a receipt that a subject has signed as that subject's grant.

use std::collections::BTreeSet;

use super::item;
use super::validity::PersonLedger;
use crate::consent::change::{Actor, LiveChange};
use crate::consent::ledger::{Event, MAX_NOTE_BYTES, Recorded};
use crate::consent::{ConsentError, Registry, change, ledger};
use crate::policy::InvalidValue;
use crate::policy::receipts::Receipts;
use crate::policy::{Attribute, Terms};
use crate::receipt::{Item, PublicKey, Receipt};
use crate::store::receipts::{Claim, StoredReceipt};
use crate::store::{Entry, Session};

const ITEMS: [&str; 5] = [item::CONTROLLER, item::SUBJECT, item::ATTRIBUTE, item::NOTICE, item::TERMS];

/// What a subject's receipt grants.
struct Grant<'a> {
    subject: &'a str,
    key: &'a str,
    topics: BTreeSet<String>,
    notice: Option<&'a str>,
    terms: Terms,
}

/// Registers the key whose receipts count as a subject's grants, in the place of any other.
pub async fn set_subject_key(
    registry: &Registry,
    subject: &str,
    key: &str,
    signer: PublicKey,
) -> Result<(), ConsentError> {
    registry.ledger_subject(subject)?;
    let session = registry.store().session().await?;
    session.begin().await?;
    session.hold_writers().await?;
    session.set_subject_key(subject, &change::claimed_key(registry, &session, subject, key).await?, signer).await?;
    session.commit().await?;
    Ok(())
}

/// Returns whether there was one.
pub async fn remove_subject_key(registry: &Registry, subject: &str, key: &str) -> Result<bool, ConsentError> {
    registry.subject_named(subject)?;
    let session = registry.store().session().await?;
    let was_there =
        session.remove_subject_key(subject, &change::stored_key(registry, &session, subject, key).await?).await?;
    Ok(was_there)
}

/// The kind and the key of the person whom a receipt names.
pub fn person_of(receipt: &Receipt) -> Option<(&str, &str)> {
    receipt.items().find(|item| item.id == item::SUBJECT)?.value.split_once(':')
}

/// Records the grants and files the receipt, or, unless the receipt is then established, neither.
pub async fn accept(registry: &Registry, receipt: &Receipt) -> Result<Recorded, ConsentError> {
    let settings = registry.receipt_settings()?;
    let Grant { subject, key, topics, notice, terms } = Grant::read(receipt, settings)?;
    let id = registry.ledger_subject(subject)?;
    let terms = terms.checked(&registry.policy)?;
    // The signed time dates the grants, so that a withdrawal outranks a replay.
    let at = Some(receipt.header().issued_at.timestamp());
    let expires_at = receipt.header().expires_at.map(|time| time.timestamp());
    let name = format!("receipt:{}", receipt.id());
    let events = topics.iter().map(|purpose| {
        let source = Some("receipt signed by the subject");
        let id = Some(name.as_str());
        let entry = Entry { key, purpose, granted: true, at, expires_at, notice, source, id, terms: terms.as_deref() };
        Event { subject, entry, is_live: true }
    });
    let events: Vec<_> = events.collect();
    events.iter().try_for_each(|event| registry.check_purpose(id, event.entry.purpose))?;
    if let Some(topic) = topics.iter().find_map(|topic| registry.policy.subjects[id.0].required_topic(topic)) {
        return Err(ConsentError::WrongSource(format!("a receipt cannot grant it, as {}", topic.why_required())));
    }

    let topics = topics.iter().map(|topic| (topic.clone(), topic.clone())).collect();
    let claim = Claim { granted_at: at, expires_at, topics, terms: terms.iter().cloned().collect() };
    let accept = change::with_write_lock(registry, Actor::Operator, async |session, lock| {
        let key = change::stored_key(registry, session, subject, key).await?;
        if !session.is_subject_key(subject, &key, receipt.signer()).await? {
            let problem = "the receipt is not signed by this subject's key; PUT /subject-keys registers one";
            return Err(ConsentError::Invalid(problem.into()));
        }
        if at > Some(lock.now) {
            let problem = format!("`issued_at` is in the future, as the database's clock says {}", lock.now);
            return Err(ConsentError::Invalid(problem));
        }
        if let Some(from) = claim.terms().from.filter(|&from| from > lock.now) {
            let problem = format!("its terms begin at {from}, and nothing is established before; send it then");
            return Err(ConsentError::WrongSource(problem));
        }
        let head = session.head().await?;
        let live_change = LiveChange { registry, session, lock, id, stored: registry.stored_subject(&head, id)? };
        let mut outcome = Recorded { version: lock.version, ..Recorded::default() };
        live_change.record(&events.iter().enumerate().collect::<Vec<_>>(), &mut outcome).await?;
        // Recording may have moved the person to the spelling of their row.
        let key = change::stored_key(registry, session, subject, &key).await?;
        file_if_established(session, subject.into(), key, claim, receipt.clone()).await.map(|()| outcome)
    });
    let (_, outcome) = accept.await?;
    ledger::pick_rows_for(registry, &events).await;
    Ok(outcome)
}

async fn file_if_established(
    session: &Session,
    subject: String,
    key: String,
    claim: Claim,
    receipt: Receipt,
) -> Result<(), ConsentError> {
    let ledger = PersonLedger::read(session, &subject, &key).await?;
    let since = session.receipt(receipt.id()).await?.map_or(ledger.latest(), |filed| filed.since);
    let filed = StoredReceipt { subject, key, is_subjects: true, since, claim, receipt, disclosure: None };
    if ledger.vanished_at(&filed.claim, since, filed.signed_at()).is_some() {
        let problem = "the receipt has expired, or the ledger overrules it by a refusal, a later grant, narrower \
                       terms or an erasure; nothing was recorded";
        return Err(ConsentError::WrongSource(problem.into()));
    }
    Ok(session.file_receipt(&filed).await?)
}

impl<'a> Grant<'a> {
    /// Refuses whatever the ledger could not honour in full, as the grant would then be wider than what was signed.
    fn read(receipt: &'a Receipt, settings: &Receipts) -> Result<Self, InvalidValue> {
        if !receipt.is_whole() {
            return Err(InvalidValue::new(
                "a fragment is no grant, as what it omits could narrow it; send the whole receipt",
            ));
        }
        if let Some(other) = receipt.items().find(|item| !ITEMS.contains(&item.id.as_str())) {
            return Err(InvalidValue::new(format!("a grant has no item {:?}; use {}", other.id, ITEMS.join(", "))));
        }
        if receipt.header().provider.as_ref().is_some_and(|provider| !settings.is_own(provider)) {
            return Err(InvalidValue::new(format!(
                "a withdrawal at another status provider would not reach the ledger; name none, or {} with the key {}",
                settings.provider.url, settings.provider.key
            )));
        }
        let value = |id| receipt.items().find(|item| item.id == id).map(|item| item.value.as_str());
        if value(item::CONTROLLER) != Some(&settings.controller) {
            return Err(InvalidValue::new(format!("the item \"controller\" must be {:?}", settings.controller)));
        }
        let (subject, key) = person_of(receipt)
            .ok_or_else(|| InvalidValue::new("the item \"subject\" must be a kind and a key, as in \"customer:42\""))?;
        let notice = value(item::NOTICE);
        if notice.is_some_and(|text| text.len() > MAX_NOTE_BYTES || text.contains('\0')) {
            return Err(InvalidValue::new(format!(
                "the item \"notice\" must be text of at most {MAX_NOTE_BYTES} bytes, without NUL"
            )));
        }
        let terms = serde_json::from_str(value(item::TERMS).unwrap_or("{}"));
        let terms = terms.map_err(|error| InvalidValue::new(format!("the item \"terms\": {error}")))?;
        let attribute = value(item::ATTRIBUTE).map(|name| Attribute::try_from(name.to_owned())).transpose()?;
        let mut purposes = receipt.items().flat_map(|item| &item.purposes);
        if let Some(cell) = purposes.find(|purpose| Attribute::of_topic(purpose).0.is_some()) {
            return Err(InvalidValue::new(format!("{cell:?} is no purpose; name a column in the item \"attribute\"")));
        }
        let topic = |purpose: &String| attribute.as_ref().map_or_else(|| purpose.clone(), |a| a.topic(purpose));
        let topics_of = |item: &Item| item.purposes.iter().map(topic).collect::<BTreeSet<_>>();
        let topics = receipt.items().next().map(topics_of).unwrap_or_default();
        if topics.is_empty() || receipt.items().any(|item| topics_of(item) != topics) {
            return Err(InvalidValue::new("every item must have the same purposes, and at least one"));
        }
        Ok(Self { subject, key, topics, notice, terms })
    }
}
