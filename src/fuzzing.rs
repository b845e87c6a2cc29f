//! Entry points for the fuzz targets in `fuzz/`. Each panics if an invariant breaks.

use crate::filter::KeyKind;
use crate::policy::Policy;
use crate::sql::catalog::Catalog;
use crate::sql::{self, Context, Form, PlanKind, Published};
use crate::store::CatalogReader;
use crate::throwaway::Throwaway;

pub use crate::filter::fuzzing::stored_filter;
pub use crate::proxy::fuzzing::frames;
pub use crate::receipt::fuzzing::receipt;

/// Plans text against the catalog of a real database.
pub struct Planner {
    policy: Policy,
    catalog: Catalog,
}

impl Planner {
    /// `policy` names the database as `@URL@`.
    pub fn new(schema: &str, policy: &str) -> anyhow::Result<Self> {
        let server = Throwaway::start()?;
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("pgconsent.toml");
        std::fs::write(&path, policy.replace("@URL@", &server.url("postgres")))?;
        let policy = Policy::load(&path)?;
        let catalog = tokio::runtime::Runtime::new()?.block_on(async {
            crate::store::connect(&policy.database).await?.batch_execute(schema).await?;
            anyhow::Ok(CatalogReader::connect(&policy.database).await?.read().await?)
        })?;
        Ok(Self { policy, catalog })
    }

    pub fn plan(&self, text: &str) {
        let Self { policy, catalog } = self;
        let form = if text.len().is_multiple_of(2) {
            Form::Keys(KeyKind::Int)
        } else {
            Form::Bitmap { first: -5, last: 999_999, has_outliers: true }
        };
        let context = Context {
            sharing_rules: &crate::sql::SharingRules::default(),
            policy,
            catalog,
            published: &|_, _| Some(Published { id: 1, form, has_key_image: true }),
            processor: &policy.processors[0],
            purpose: &policy.purposes[0].name,
            owner: "",
            search_path: &["pg_catalog".into(), "public".into()],
            parameter_types: &[],
            may_stream: true,
            own_backends: &Vec::new,
            derived: &Default::default(),
        };
        for source in sql::split(text, &policy.limits).unwrap_or_default() {
            let Ok(checked) = sql::plan(&source, &context) else { continue };
            let plan = checked.plan();
            assert!(plan.kind != PlanKind::Pass || plan.tables.iter().all(|table| !table.contains("customers")));
            // An edit must never open a string or a comment, or unbalance the brackets.
            let mut roomy = policy.limits.clone();
            roomy.max_statement_depth = 100_000;
            roomy.max_statement_tokens = usize::MAX - 1;
            assert_eq!(sql::split(checked.sql(), &roomy).map(|sent| sent.len()).ok(), Some(1), "{}", checked.sql());
            checked.client_position(text.len());
        }
    }
}
