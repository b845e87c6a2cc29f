//! `pgconsent explain`

use std::collections::HashMap;
use std::io::{BufRead, Write};
use std::path::PathBuf;

use anyhow::Context as _;
use serde_json::json;

use crate::policy::{Policy, Processor, PurposeId, SubjectId};
use crate::sql::catalog::Catalog;
use crate::sql::{self, Checked, Context, Published, Refusal};
use crate::store::{self, CatalogReader};

/// Prints a statement's plan, the reason for it, and the SQL that the server would be sent. Runs nothing.
#[derive(clap::Args)]
pub struct Explain {
    /// The configuration file.
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The purpose to declare; several are joined by commas.
    #[arg(long)]
    purpose: Option<String>,
    /// Plan with this processor's rights, not with every purpose allowed.
    #[arg(long, value_name = "NAME")]
    processor: Option<String>,
    /// Print JSON. Without SQL, read one JSON string a line from standard input and answer each.
    #[arg(long)]
    json: bool,
    #[arg(required_unless_present = "json", allow_hyphen_values = true)]
    sql: Option<String>,
}

struct Planner<'a> {
    policy: &'a Policy,
    processor: &'a Processor,
    purpose: &'a str,
    catalog: Catalog,
    search_path: Vec<String>,
    published: HashMap<(SubjectId, PurposeId), Published>,
    provisions: sql::Provisions,
}

impl Explain {
    pub async fn run(self) -> anyhow::Result<()> {
        let policy = Policy::load(&self.config)?;
        let operator = Processor::unrestricted(&policy);
        let processor = match &self.processor {
            Some(name) => policy.processor(name).with_context(|| format!("there is no processor {name:?}"))?,
            None => &operator,
        };
        let catalog = CatalogReader::connect(&policy.database).await?.read().await?;
        sql::Protection { policy: &policy, catalog: &catalog }.verify()?;
        let session = store::connect(processor.database.as_ref().unwrap_or(&policy.database)).await?;
        let planner = Planner {
            policy: &policy,
            processor,
            purpose: self.purpose.as_deref().or(processor.default_purpose.as_deref()).unwrap_or_default(),
            catalog,
            search_path: session
                .query_one("SELECT pg_catalog.current_schemas(true)::pg_catalog.text[]", &[])
                .await?
                .try_get(0)?,
            published: crate::consent::published(&policy).await?,
            provisions: crate::consent::provisions(&policy).await?,
        };
        let mut output = std::io::stdout().lock();
        match &self.sql {
            Some(text) if self.json => writeln!(output, "{}", as_json(&planner.plan(text)))?,
            Some(text) => write!(output, "{}", as_text(&planner.plan(text)))?,
            None => {
                for (index, line) in std::io::stdin().lock().lines().enumerate() {
                    let text: String = serde_json::from_str(&line?)
                        .with_context(|| format!("line {} is not a JSON string", index + 1))?;
                    writeln!(output, "{}", as_json(&planner.plan(&text)))?;
                }
            }
        }
        Ok(())
    }
}

impl Planner<'_> {
    fn plan(&self, text: &str) -> Result<Checked, Refusal> {
        let Self { policy, processor, purpose, catalog, search_path, published, provisions } = self;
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

fn as_text(planned: &Result<Checked, Refusal>) -> String {
    match planned {
        Ok(checked) => {
            let plan = checked.plan();
            let constraints: String = plan.constraints.iter().map(|name| format!("constraint: {name}\n")).collect();
            format!("{}\nreason: {}\n{constraints}sql: {}\n", plan.kind.name(), plan.reason, checked.sql())
        }
        Err(refusal) => {
            let hint = refusal.hint.as_ref().map(|hint| format!("hint: {hint}\n")).unwrap_or_default();
            format!("refuse\nreason: {refusal} (SQLSTATE {})\n{hint}", refusal.code.code())
        }
    }
}

fn as_json(planned: &Result<Checked, Refusal>) -> serde_json::Value {
    match planned {
        Ok(checked) => {
            let plan = checked.plan();
            json!({
                "plan": plan.kind.name(), "reason": plan.reason, "sql": checked.sql(), "tables": plan.tables,
                "constraints": plan.constraints,
            })
        }
        Err(refusal) => json!({
            "plan": "refuse", "reason": refusal.message, "sql": null, "tables": [], "sqlstate": refusal.code.code(), "hint": refusal.hint,
        }),
    }
}
