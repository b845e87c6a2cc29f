//! Plans statements as a session would, and runs nothing.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Serialize;
use tokio::task::block_in_place;
use tokio_postgres::error::SqlState;

use super::inspect::{published, sharing_rules};
use crate::consent::ConsentError;
use crate::policy::{Database, Policy, Processor, PurposeId, SubjectId};
use crate::sql::catalog::Catalog;
use crate::sql::derived::{DerivedRelations, Question, Reach};
use crate::sql::{self, Checked, Context, Published, Refusal, Safeguard, Source};
use crate::store::{self, CatalogReader, Session, Store, StoreError};

const LONGEST_IN_OUTLINE: usize = 40;

type Planned = Result<(Checked, Vec<Safeguard>), Refusal>;

pub struct Planner<'a> {
    policy: &'a Policy,
    /// Without one, every purpose is allowed.
    processor: Option<&'a Processor>,
    unrestricted: Processor,
    catalog: Catalog,
    /// Tells of derived tables, and looks up the key of a statement about one person.
    store: Session,
    search_path: Vec<String>,
    published: HashMap<(SubjectId, PurposeId), Published>,
    sharing_rules: sql::SharingRules,
    /// What is sent for a statement about one person shows whether they are admitted.
    pub looks_people_up: bool,
}

#[derive(Serialize)]
pub struct Explanation {
    pub plan: &'static str,
    pub reason: String,
    /// What the server would be sent.
    pub sql: Option<String>,
    /// The same, with what pgconsent added between `«` and `»`.
    pub marked: Option<String>,
    /// Where each addition starts and ends in `sql`, counted in characters. A client's own text can hold `«` too.
    additions: Vec<[usize; 2]>,
    /// As `marked`, with the middle of each long addition left out.
    #[serde(skip)]
    pub outline: Option<String>,
    pub remedies: Vec<Safeguard>,
    tables: Vec<String>,
    /// The names of those that can remove some of its rows.
    pub constraints: Vec<String>,
    /// The kind and the key of the person of whom the SQL may show whether they are admitted.
    #[serde(skip)]
    pub person: Option<(String, String)>,
    #[serde(flatten)]
    pub refusal: Option<Refused>,
}

#[derive(Serialize)]
pub struct Refused {
    pub sqlstate: String,
    pub hint: Option<String>,
}

impl<'a> Planner<'a> {
    pub async fn connect(policy: &'a Policy, processor: Option<&str>) -> Result<Self, ConsentError> {
        let named = |name| {
            policy.processor(name).ok_or_else(|| ConsentError::Invalid(format!("there is no processor {name:?}")))
        };
        let processor = processor.map(named).transpose()?;
        let catalog = CatalogReader::connect(&policy.database).await?.read().await?;
        sql::Protection { policy, catalog: &catalog }.verify()?;
        let database = processor.and_then(|processor| processor.database.as_ref()).unwrap_or(&policy.database);
        Ok(Self {
            policy,
            processor,
            unrestricted: unrestricted(policy),
            catalog,
            store: Store::new(policy.database.clone()).session().await?,
            search_path: store::search_path(database).await?,
            published: published(policy).await?,
            sharing_rules: sharing_rules(policy).await?,
            looks_people_up: true,
        })
    }

    /// Without a purpose, the processor's default holds.
    pub async fn explain(&self, purpose: Option<&str>, text: &str) -> Result<Explanation, ConsentError> {
        let Self { policy, search_path, .. } = self;
        let processor = self.processor.unwrap_or(&self.unrestricted);
        let purpose = purpose.or(processor.default_purpose.as_deref()).unwrap_or_default();
        let declared = sql::purposes::declared(purpose, policy, processor);
        let source = match declared.and_then(|_| block_in_place(|| sole_statement(text, policy))) {
            Ok(source) => source,
            Err(refusal) => return Ok(Explanation::of_refusal(&refusal)),
        };
        let derived = match Question::about(&source, &Reach { policy, processor, purpose, search_path }) {
            Some(question) => self.store.ask_about_derived(&question).await?,
            None => DerivedRelations::default(),
        };
        let (checked, remedies) = match block_in_place(|| self.plan(&source, purpose, &derived)) {
            Ok(planned) => planned,
            Err(refusal) => return Ok(Explanation::of_refusal(&refusal)),
        };
        let person = checked.plan().subjects.first().cloned().zip(checked.literal_key());
        let sent = self.for_given_key(&checked).await?.unwrap_or(checked);
        Ok(Explanation {
            plan: sent.plan().kind.name(),
            reason: sent.plan().reason.into(),
            sql: Some(sent.sql().into()),
            marked: Some(marked(&sent, usize::MAX)),
            additions: additions(&sent),
            outline: Some(marked(&sent, LONGEST_IN_OUTLINE)),
            remedies,
            tables: sent.plan().tables.clone(),
            constraints: sent.plan().constraints.clone(),
            person: person.filter(|_| self.looks_people_up),
            refusal: None,
        })
    }

    /// What a session sends in its place if the statement is about one person whose key it gives.
    async fn for_given_key(&self, checked: &Checked) -> Result<Option<Checked>, StoreError> {
        let (Some(key), [subject]) = (checked.literal_key(), &checked.plan().subjects[..]) else {
            return Ok(checked.for_bound_key());
        };
        if !self.looks_people_up {
            return Ok(None);
        }
        let mut is_admitted = true;
        for purpose in &checked.plan().purposes {
            let ids = self.policy.subject_id(subject).zip(self.policy.purpose_id(purpose));
            // A filter that is not built yet has the id 0.
            let Some(&filter) = ids.and_then(|ids| self.published.get(&ids)).filter(|filter| filter.id != 0) else {
                return Ok(None);
            };
            is_admitted &= self.store.admits(filter, &key).await?;
        }
        Ok(checked.for_literal_key(|_| Some(is_admitted)))
    }

    /// No one clearance reads every derived table. So without a processor, those that made the tables are tried too.
    fn plan(&self, source: &Arc<Source>, purpose: &str, derived: &DerivedRelations) -> Planned {
        let mut planned = self.plan_as(self.processor.unwrap_or(&self.unrestricted), source, purpose, derived);
        for lineage in derived.lineages().filter(|_| self.processor.is_none()) {
            if planned.as_ref().is_err_and(|refusal| refusal.code == SqlState::INSUFFICIENT_PRIVILEGE)
                && let Ok(clearance) = self.policy.rank(&lineage.clearance)
            {
                let maker = Processor { name: lineage.processor.clone(), clearance, ..unrestricted(self.policy) };
                planned = self.plan_as(&maker, source, purpose, derived);
            }
        }
        planned
    }

    fn plan_as(
        &self,
        processor: &Processor,
        source: &Arc<Source>,
        purpose: &str,
        derived: &DerivedRelations,
    ) -> Planned {
        let Self { policy, catalog, search_path, published, sharing_rules, .. } = self;
        let published = &|subject, purpose| published.get(&(subject, purpose)).copied();
        let context = Context {
            policy,
            catalog,
            published,
            sharing_rules,
            processor,
            purpose,
            owner: "",
            search_path,
            parameter_types: &[],
            may_stream: true,
            own_backends: &Vec::new,
            derived,
        };
        Ok((sql::plan(source, &context)?, sql::safeguards(source, &context)?))
    }
}

impl Explanation {
    fn of_refusal(refusal: &Refusal) -> Self {
        Self {
            plan: "refuse",
            reason: refusal.to_string(),
            sql: None,
            marked: None,
            additions: Vec::new(),
            outline: None,
            remedies: Vec::new(),
            tables: Vec::new(),
            constraints: Vec::new(),
            person: None,
            refusal: Some(Refused { sqlstate: refusal.code.code().into(), hint: refusal.hint.clone() }),
        }
    }
}

fn sole_statement(text: &str, policy: &Policy) -> Result<Arc<Source>, Refusal> {
    match &sql::split(text, &policy.limits)?[..] {
        [source] => Ok(source.clone()),
        _ => Err(Refusal::unsupported("explaining several statements, or none", "Give one statement.")),
    }
}

/// A processor that may do whatever any of them may.
fn unrestricted(policy: &Policy) -> Processor {
    Processor {
        database: shared_database(policy),
        temporary_tables: policy.processors.iter().any(|processor| processor.temporary_tables),
        workspaces: policy.workspaces().cloned().collect(),
        ..Processor::unrestricted(policy)
    }
}

/// Where statements run, if all processors have one role. The wall is there for that role.
fn shared_database(policy: &Policy) -> Option<Database> {
    let (first, others) = policy.processors.split_first()?;
    first
        .database
        .clone()
        .filter(|_| others.iter().all(|other| policy.reading_role(other) == policy.reading_role(first)))
}

fn additions(statement: &Checked) -> Vec<[usize; 2]> {
    let starts: Vec<_> = statement.sql().char_indices().map(|(byte, _)| byte).collect();
    let character = |byte| starts.partition_point(|&start| start < byte);
    statement.additions().into_iter().map(|range| [range.start, range.end].map(character)).collect()
}

/// An addition of more than `longest` characters loses its middle.
fn marked(statement: &Checked, longest: usize) -> String {
    let mut text = statement.sql().to_owned();
    for range in statement.additions().into_iter().rev() {
        let mut added: Vec<_> = text[range.clone()].chars().collect();
        if added.len() > longest {
            added.splice(longest / 2..added.len() - longest / 2, ['…']);
        }
        text.replace_range(range, &format!("«{}»", String::from_iter(added)));
    }
    text
}
