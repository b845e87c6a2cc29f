//! Plans statements as a session would, and runs nothing.

use std::collections::HashMap;

use serde::Serialize;

use crate::consent::{ConsentError, provisions, published};
use crate::policy::{Policy, Processor, PurposeId, SubjectId};
use crate::sql::catalog::Catalog;
use crate::sql::{self, Checked, Context, Published, Refusal};
use crate::store::{self, CatalogReader, StoreError};

pub struct Planner<'a> {
    policy: &'a Policy,
    /// Without one, every purpose is allowed.
    processor: Option<&'a Processor>,
    unrestricted: Processor,
    catalog: Catalog,
    search_path: Vec<String>,
    published: HashMap<(SubjectId, PurposeId), Published>,
    provisions: sql::Provisions,
}

#[derive(Serialize)]
pub struct Explanation {
    pub plan: &'static str,
    pub reason: String,
    /// What the server would be sent.
    pub sql: Option<String>,
    tables: Vec<String>,
    /// The names of those that can remove some of its rows.
    pub constraints: Vec<String>,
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
        let search_path = async {
            let sql = "SELECT pg_catalog.current_schemas(true)::pg_catalog.text[]";
            Ok::<_, StoreError>(store::connect(database).await?.query_one(sql, &[]).await?.try_get(0)?)
        };
        Ok(Self {
            policy,
            processor,
            unrestricted: Processor::unrestricted(policy),
            catalog,
            search_path: search_path.await?,
            published: published(policy).await?,
            provisions: provisions(policy).await?,
        })
    }

    /// Without a purpose, the processor's default holds.
    pub fn explain(&self, purpose: Option<&str>, text: &str) -> Explanation {
        match self.plan(purpose, text) {
            Ok(checked) => Explanation {
                plan: checked.plan().kind.name(),
                reason: checked.plan().reason.into(),
                sql: Some(checked.sql().into()),
                tables: checked.plan().tables.clone(),
                constraints: checked.plan().constraints.clone(),
                refusal: None,
            },
            Err(refusal) => Explanation {
                plan: "refuse",
                reason: refusal.to_string(),
                sql: None,
                tables: Vec::new(),
                constraints: Vec::new(),
                refusal: Some(Refused { sqlstate: refusal.code.code().into(), hint: refusal.hint.clone() }),
            },
        }
    }

    fn plan(&self, purpose: Option<&str>, text: &str) -> Result<Checked, Refusal> {
        let Self { policy, catalog, search_path, published, provisions, .. } = self;
        let processor = self.processor.unwrap_or(&self.unrestricted);
        let purpose = purpose.or(processor.default_purpose.as_deref()).unwrap_or_default();
        sql::purposes::declared(purpose, policy, processor)?;
        let [source] = &sql::split(text, &policy.limits)?[..] else {
            return Err(Refusal::unsupported("explaining several statements, or none", "Give one statement."));
        };
        let published = &|subject, purpose| published.get(&(subject, purpose)).copied();
        sql::plan(
            source,
            &Context {
                policy,
                catalog,
                published,
                provisions,
                processor,
                purpose,
                owner: "",
                search_path,
                parameter_types: &[],
                may_stream: true,
            },
        )
    }
}
