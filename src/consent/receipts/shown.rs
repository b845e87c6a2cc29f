//! What a processor's session is shown of one person, read with the plans that the session would get.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::consent::{ConsentError, Registry};
use crate::policy::{Attribute, Processor, PurposeId, QualifiedName, SubjectId};
use crate::sql::catalog::Catalog;
use crate::sql::{self, Context, PersonalRows, Protection, Refusal, SharingRules};
use crate::store::{Session, StoreError};

/// The most rows that a person may have in a table of a receipt.
const MAX_ROWS: usize = 10_000;

/// The cells of a row that are not NULL, by their columns.
pub type ShownRow = BTreeMap<String, String>;

#[derive(Default)]
pub struct Shown {
    /// Each table's rows, in an order that depends only on what is shown.
    pub rows: Vec<Vec<ShownRow>>,
    /// The columns whose own grants show some of those cells.
    pub grants: Vec<Attribute>,
}

pub struct Reading<'a> {
    pub processor: &'a Processor,
    pub purpose: &'a str,
    /// As in `customer:42`.
    pub person: &'a str,
    /// The columns for which the receipt will follow the person's grant.
    pub granted_cells: Vec<&'a Attribute>,
}

impl Reading<'_> {
    /// `session` must be reading one snapshot.
    pub async fn read(
        &self,
        registry: &Registry,
        catalog: &Catalog,
        session: &Session,
        tables: &[&QualifiedName],
    ) -> Result<Shown, ConsentError> {
        let policy = &*registry.policy;
        let head = session.head().await?;
        let stored = registry.subject_ids().map(|id| registry.stored_subject(&head, id));
        let stored = stored.collect::<Result<Vec<_>, _>>()?;
        let rules = SharingRules::new(policy, session.sharing_rules().await?);
        let operator = Processor::unrestricted(policy);
        // The store's role runs the statements, so they must not leave anything to the wall.
        let Processor { name, clearance, .. } = self.processor;
        let unwalled = Processor { name: name.clone(), clearance: *clearance, ..Processor::unrestricted(policy) };
        let plan = |query: &str, processor, sharing_rules, purpose, owner| {
            let context = Context {
                policy,
                catalog,
                published: &|subject: SubjectId, topic: PurposeId| {
                    let topic = &policy.subjects[subject.0].topics[topic.0];
                    stored[subject.0].filter(&topic.name).map(|filter| filter.published)
                },
                sharing_rules,
                processor,
                purpose,
                owner,
                search_path: &["pg_catalog".into()],
                parameter_types: &[],
                may_stream: false,
                own_backends: &Vec::new,
                derived: &Default::default(),
            };
            let source = sql::split(query, &policy.limits)?.pop();
            sql::plan(&source.ok_or_else(|| Refusal::denied("there is no statement"))?, &context)
        };
        let no_rules = SharingRules::default();
        let role = self.processor.database.as_ref().unwrap_or(&policy.database).user();
        let mut shown = Shown::default();
        for &table in tables {
            let unfit = |cause: String| {
                ConsentError::WrongSource(format!(
                    "{table} cannot be in a receipt: {cause}; list the others in `tables`"
                ))
            };
            let refused = |refusal: Refusal| unfit(refusal.to_string());
            let protection = Protection { policy, catalog };
            let rows =
                PersonalRows::new(protection, &rules, self.processor, table, &self.granted_cells).map_err(refused)?;
            let columns = readable_columns(session, role, &rows).await?;
            if columns.is_empty() {
                shown.rows.push(Vec::new());
                continue;
            }
            let finding = plan(&rows.places_query(MAX_ROWS + 1), &operator, &no_rules, "", self.person);
            let places: Vec<String> = parsed(&session.text_of(&finding.map_err(refused)?).await?)?;
            let reading = plan(&rows.values_query(&columns, &places), &unwalled, &rules, self.purpose, "");
            let found = sorted_rows(&session.text_of(&reading.map_err(refused)?).await?)?;
            // The error must not tell of a hidden person.
            if places.len() > MAX_ROWS && !found.is_empty() {
                return Err(unfit(format!("the person has more than {MAX_ROWS} rows in it")));
            }
            let filled = rows.columns.iter().filter(|column| found.iter().any(|row| row.contains_key(column.name)));
            shown.grants.extend(filled.flat_map(|column| &column.grants).map(|&attribute| attribute.clone()));
            shown.rows.push(found);
        }
        Ok(shown)
    }
}

/// None if the role could not follow the table's rules.
async fn readable_columns(session: &Session, role: &str, rows: &PersonalRows<'_>) -> Result<Vec<String>, StoreError> {
    for (table, needed) in &rows.links {
        let readable = session.readable_columns(role, std::slice::from_ref(table), needed).await?;
        if !needed.iter().all(|column| readable.iter().any(|name| name == column)) {
            return Ok(Vec::new());
        }
    }
    session
        .readable_columns(role, &rows.sources(), &Vec::from_iter(rows.columns.iter().map(|column| column.name)))
        .await
}

/// A string stands for itself, and any other value is its JSON text, with every digit.
fn sorted_rows(json: &str) -> Result<Vec<ShownRow>, StoreError> {
    let text = |value: &RawValue| serde_json::from_str(value.get()).unwrap_or_else(|_| value.get().to_owned());
    let cells = |row: BTreeMap<String, Option<&RawValue>>| {
        row.into_iter().filter_map(|(column, value)| Some((column, text(value?)))).collect()
    };
    let mut rows: Vec<ShownRow> = parsed::<Vec<_>>(json)?.into_iter().map(cells).collect();
    rows.sort_unstable();
    Ok(rows)
}

/// The parser's own error could quote a value.
fn parsed<'a, T: serde::Deserialize<'a>>(json: &'a str) -> Result<T, StoreError> {
    serde_json::from_str(json).map_err(|_| StoreError::Database("a person's rows did not come as JSON".into()))
}
