//! Signs what a processor is shown of one person, so that the proof of consent can travel with the data.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::item;
use super::shown::{Reading, ShownRow};
use super::validity::PersonLedger;
use crate::consent::{ConsentError, Registry, change};
use crate::policy::receipts::Receipts;
use crate::policy::{Attribute, Basis, Policy, QualifiedName, SubjectId, Terms, spell};
use crate::receipt::{Header, Item, MAX_BYTES, Receipt, Tree};
use crate::sql::purposes;
use crate::store::CatalogReader;
use crate::store::receipts::{Claim, Disclosure, StoredReceipt};

pub struct DataRequest<'a> {
    pub subject: &'a str,
    pub key: &'a str,
    pub purpose: &'a str,
    pub processor: &'a str,
    /// Without a list, every table about this kind of subject.
    pub tables: Option<&'a [QualifiedName]>,
}

/// The grants on which a receipt rests.
#[derive(PartialEq)]
struct Grounds<'a> {
    rows: Claim,
    cells: Vec<(&'a Attribute, Claim)>,
}

/// `None` if the processor is shown nothing of the person. Whatever the reason, nothing is filed.
pub async fn sign_data(registry: &Registry, request: &DataRequest<'_>) -> Result<Option<Receipt>, ConsentError> {
    let DataRequest { subject, key, purpose, processor, tables } = *request;
    let policy = &*registry.policy;
    let settings = registry.receipt_settings()?;
    let id = registry.ledger_subject(subject)?;
    let invalid = ConsentError::Invalid;
    let reader = policy.processor(processor).ok_or_else(|| invalid(format!("there is no processor {processor:?}")))?;
    let topic = policy.purpose_id(purpose).ok_or_else(|| invalid(format!("there is no purpose {purpose:?}")))?;
    // What is shown under that basis does not follow a grant or its terms.
    if policy.subjects[id.0].topics[topic.0].bases.widest() == Basis::Required {
        return Err(ConsentError::WrongSource(format!(
            "{purpose:?} can be required of people, so it has no data receipts"
        )));
    }
    purposes::declared(purpose, policy, reader).map_err(|refusal| invalid(refusal.to_string()))?;
    let tables = tables_about(policy, id, tables)?;

    let catalog = CatalogReader::connect(&policy.database).await?.read().await?;
    let session = registry.store().session().await?;
    let person = format!("{subject}:{}", change::table_key(registry, &session, subject, key).await?);
    let key = change::stored_key(registry, &session, subject, key).await?;
    session.begin_snapshot().await?;
    let ledger = PersonLedger::read(&session, subject, &key).await?;
    let since = ledger.latest();
    let grounds = Grounds::of(policy, request, &ledger, since);
    let granted_cells = grounds.iter().flat_map(|grounds| &grounds.cells).map(|&(attribute, _)| attribute).collect();
    let reading = Reading { processor: reader, purpose, person: &person, granted_cells };
    let shown = reading.read(registry, &catalog, &session, &tables).await?;
    session.rollback().await?;
    // A writer that holds the queue may be waiting for this connection.
    drop(session);

    let values: Vec<_> = tables.iter().zip(shown.rows).flat_map(|(table, rows)| cell_items(table, rows)).collect();
    let Some(grounds) = grounds.filter(|_| !values.is_empty()) else { return Ok(None) };
    let grounds = grounds.for_cells(&shown.grants);
    let expires_at = grounds.claims().filter_map(Claim::ends_at).min().map(Into::into);
    let header = Header { issued_at: since.into(), expires_at, provider: Some(settings.provider.clone()) };
    let items = own_items(settings, processor, &grounds).into_iter().chain(values);
    let leaves = items.map(|(id, value)| Item::new(id, value, vec![purpose.into()]).into());
    let issued = Receipt::issue(&settings.key, header, Tree::join(leaves.collect())?).ok();
    let receipt = issued.filter(|receipt| serde_json::to_vec(receipt).is_ok_and(|text| text.len() <= MAX_BYTES));
    let too_large = "the person's values are more than one receipt can hold; list fewer `tables`";
    let receipt = receipt.ok_or_else(|| ConsentError::WrongSource(too_large.into()))?;

    let _queue = registry.shared.changes.lock().await;
    let session = registry.store().session().await?;
    session.begin().await?;
    // So that no erasure misses it.
    session.hold_writers().await?;
    let ledger = PersonLedger::read(&session, subject, &key).await?;
    let current = Grounds::of(policy, request, &ledger, since).map(|current| current.for_cells(&shown.grants));
    if current.as_ref() != Some(&grounds) {
        return Err(ConsentError::WrongSource("the person's consent changed meanwhile; ask again".into()));
    }
    let cells = grounds.cells.into_iter().map(|(attribute, _)| attribute.topic(purpose)).collect();
    let filed = StoredReceipt {
        subject: subject.into(),
        key,
        is_subjects: false,
        since,
        claim: grounds.rows,
        receipt: receipt.redact(&[], &[])?,
        disclosure: Some(Disclosure { processor: processor.into(), cells }),
    };
    session.file_receipt(&filed).await?;
    session.commit().await?;
    Ok(Some(receipt))
}

impl<'a> Grounds<'a> {
    fn of(policy: &'a Policy, request: &DataRequest, ledger: &PersonLedger, time: Timestamp) -> Option<Self> {
        let DataRequest { purpose, processor, .. } = *request;
        let attributes = policy.columns.iter().filter(|rule| rule.needs_consent).map(|rule| &rule.attribute);
        let cells =
            attributes.filter_map(|attribute| Some((attribute, ledger.claim_to(&attribute.topic(purpose), time)?)));
        let cells = cells.filter(|(_, claim)| claim.terms().processors.is_none_or(|listed| listed.contains(processor)));
        Some(Self { rows: ledger.claim_to(purpose, time)?, cells: cells.collect() })
    }

    /// To rest on a grant that the mechanism withheld would tell it from a refusal.
    fn for_cells(mut self, shown: &[Attribute]) -> Self {
        self.cells.retain(|(attribute, _)| shown.contains(attribute));
        self
    }

    fn claims(&self) -> impl Iterator<Item = &Claim> {
        self.cells.iter().map(|(_, claim)| claim).chain([&self.rows])
    }
}

fn tables_about<'a>(
    policy: &'a Policy,
    subject: SubjectId,
    listed: Option<&'a [QualifiedName]>,
) -> Result<Vec<&'a QualifiedName>, ConsentError> {
    if let Some(other) = listed.into_iter().flatten().find(|table| !policy.is_about(table, subject)) {
        return Err(ConsentError::Invalid(format!("{other} is not a table about this kind of subject")));
    }
    let mut tables: Vec<_> = policy.rules.iter().map(|rule| &rule.table).collect();
    tables.retain(|table| policy.is_about(table, subject) && listed.is_none_or(|listed| listed.contains(table)));
    tables.sort_by_key(|table| (&table.schema, &table.name));
    tables.dedup();
    Ok(tables)
}

/// None of them names the person, whose key the session may not be shown. Nor do they tell of other processors, or of
/// rows that the terms leave out.
fn own_items(settings: &Receipts, processor: &str, grounds: &Grounds) -> [(String, String); 5] {
    let Terms { until, processors, .. } = grounds.claims().map(Claim::terms).fold(Terms::default(), Terms::and);
    let processors = processors.map(|_| BTreeSet::from([processor.into()]));
    [
        (item::CONTROLLER, settings.controller.clone()),
        ("contact", settings.contact.clone()),
        ("withdrawal", settings.withdrawal.clone()),
        ("processor", processor.into()),
        (item::TERMS, serde_json::json!(Terms { until, processors, ..Terms::default() }).to_string()),
    ]
    .map(|(id, value)| (id.into(), value))
}

/// Each cell's value, under an id such as `public.orders/1/amount`.
fn cell_items(table: &QualifiedName, rows: Vec<ShownRow>) -> impl Iterator<Item = (String, String)> {
    let escaped = |name: &str| name.replace('%', "%25").replace(',', "%2C").replace('/', "%2F");
    let table = escaped(&spell(&[&table.schema, &table.name]));
    let cells = (1_usize..).zip(rows).flat_map(|(number, row)| row.into_iter().map(move |cell| (number, cell)));
    cells.map(move |(number, (column, value))| (format!("{table}/{number}/{}", escaped(&column)), value))
}
