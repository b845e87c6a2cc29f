//! Gives each statement the verdict of the proxy's planner under one configuration.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde::Serialize;
use tokio_postgres::error::SqlState;

use super::input::{Gaps, Query};
use super::redaction::{Redacted, Vocabulary};
use super::session::{ComputedSetting, Session, Settings};
use crate::consent::{ConsentError, views};
use crate::policy::{Policy, Processor, PurposeId, SubjectId};
use crate::sql::catalog::Catalog;
use crate::sql::derived::{DerivedRelations, Question, Reach, TEMPORARY_SCHEMA};
use crate::sql::{
    self, Checked, Context, Effect, PlanCache, Protection, Published, Refusal, SharingRules, Source, TokenIndex,
};
use crate::store::{self, CatalogReader, SearchPaths, Store};

pub struct Judge<'a> {
    policy: &'a Policy,
    pub processor: &'a Processor,
    /// The one with which each session begins.
    pub purpose: &'a str,
    catalog: Catalog,
    pub store: store::Session,
    published: HashMap<(SubjectId, PurposeId), Published>,
    sharing_rules: SharingRules,
    search_paths: SearchPaths,
    vocabulary: Vocabulary,
    plans: PlanCache,
    sessions: HashMap<String, Session>,
    /// The names of the derived tables that allowed statements would have made.
    made: HashSet<String>,
}

#[derive(Clone)]
pub enum Verdict {
    Allowed,
    Refused(Refused),
    Undecided(Doubt),
}

/// It holds nothing that could be personal.
#[derive(Clone)]
pub struct Refused {
    pub cause: Cause,
    pub shape: String,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Cause {
    pub sqlstate: String,
    pub message: String,
    pub fix: String,
}

/// Why only running a statement would tell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    UnknownPrepared,
    UnmadeTable,
    ComputedSetting,
    LostConstant,
    PsqlVariable,
}

/// What a plan depends on in one session, as the server would tell it.
struct Situation<'s> {
    purpose: &'s str,
    owner: &'s str,
    search_path: Vec<String>,
    derived: DerivedRelations,
}

impl<'a> Judge<'a> {
    /// Without a name, the processor is the first that holds the purpose.
    pub async fn connect(
        policy: &'a Policy,
        processor: Option<&str>,
        purpose: Option<&'a str>,
    ) -> Result<Self, ConsentError> {
        let processor = choose_processor(policy, processor, purpose.unwrap_or_default())?;
        let catalog = CatalogReader::connect(&policy.database).await?.read().await?;
        Protection { policy, catalog: &catalog }.verify()?;
        let store = Store::new(policy.database.clone()).session().await?;
        Ok(Self {
            policy,
            processor,
            purpose: purpose.or(processor.default_purpose.as_deref()).unwrap_or_default(),
            vocabulary: Vocabulary::new(policy, &catalog, store.keywords().await?, store.setting_names().await?),
            catalog,
            store,
            published: views::published(policy).await?,
            sharing_rules: views::sharing_rules(policy).await?,
            search_paths: SearchPaths::connect(processor.database.as_ref().unwrap_or(&policy.database)).await?,
            plans: PlanCache::default(),
            sessions: HashMap::new(),
            made: HashSet::new(),
        })
    }

    pub fn protection(&self) -> Protection<'_> {
        Protection { policy: self.policy, catalog: &self.catalog }
    }

    pub fn disconnect(&mut self, session: &str) {
        self.sessions.remove(session);
    }

    /// One verdict for each statement, or one for all if the text cannot be split. A refused statement has no effect,
    /// and so does not fail the rest of its transaction.
    pub async fn judge(&mut self, query: &Query) -> Result<Vec<Verdict>, ConsentError> {
        let name = query.sender.session.clone().unwrap_or_default();
        let mut session = self.sessions.remove(&name).unwrap_or_default();
        let mut verdicts = Vec::new();
        match sql::split(&query.text, &self.policy.limits) {
            // These refusals quote nothing.
            Err(refusal) => {
                verdicts.push(Verdict::Refused(Refused { cause: Cause::of(&refusal), shape: "…".into() }))
            }
            Ok(sources) => {
                for source in &sources {
                    verdicts.push(self.run(source, query.gaps, &mut session).await?);
                }
            }
        }
        session.end_message();
        if !session.is_new() && query.gaps != Some(Gaps::Constants) {
            self.sessions.insert(name, session);
        }
        Ok(verdicts)
    }

    async fn run(
        &mut self,
        source: &Arc<Source>,
        gaps: Option<Gaps>,
        session: &mut Session,
    ) -> Result<Verdict, ConsentError> {
        let name = || source.name(TokenIndex::FIRST + 1).into_owned();
        if source.starts_with_any(&["prepare"]) {
            session.prepared.insert(name(), source.clone());
        }
        let statement = match self.check(source, gaps, session.settings()).await? {
            Ok(statement) => statement,
            Err(Verdict::Refused(refused)) if source.starts_with_any(&["declare"]) => {
                session.refused_cursors.insert(name(), refused.clone());
                return Ok(Verdict::Refused(refused));
            }
            Err(verdict) => return Ok(verdict),
        };
        if let Err(ComputedSetting) = session.follow(&statement) {
            return Ok(Verdict::Undecided(Doubt::ComputedSetting));
        }
        let verdict = match &statement.plan().effect {
            // The proxy plans a prepared statement again under the settings of the moment.
            Effect::Executes(name) => match session.prepared.get(name) {
                Some(prepared) => self.check(prepared, gaps, session.settings()).await?.err(),
                None => Some(Verdict::Undecided(Doubt::UnknownPrepared)),
            },
            Effect::Fetches(name) => session.refused_cursors.get(name).cloned().map(Verdict::Refused),
            Effect::Writes => {
                self.note_made(&statement);
                None
            }
            _ => None,
        };
        Ok(verdict.unwrap_or(Verdict::Allowed))
    }

    /// The plan, or else the verdict.
    async fn check(
        &mut self,
        source: &Arc<Source>,
        gaps: Option<Gaps>,
        settings: &Settings,
    ) -> Result<Result<Checked, Verdict>, ConsentError> {
        let Self { policy, processor, .. } = *self;
        let purpose = settings.purpose.as_deref().unwrap_or(self.purpose);
        let search_path = self.search_paths.schemas(settings.search_path.as_deref()).await?;
        let derived = match Question::about(source, &Reach { policy, processor, purpose, search_path: &search_path }) {
            Some(question) => self.store.ask_about_derived(&question).await?,
            None => DerivedRelations::default(),
        };
        let situation =
            Situation { purpose, owner: settings.owner.as_deref().unwrap_or_default(), search_path, derived };
        let mut source = source.clone();
        let mut planned = self.plan(&source, &situation);
        // pg_stat_statements also puts parameters where the grammar allows none, as in `interval $1`.
        if gaps == Some(Gaps::Constants)
            && planned.as_ref().is_err_and(|refusal| refusal.doubts_syntax)
            && let Some(filled) = self.sole_statement(&with_constants(&source))
        {
            planned = self.plan(&filled, &situation);
            source = filled;
        }
        Ok(planned.map_err(|refusal| match self.doubt(&source, gaps, &refusal) {
            Some(doubt) => Verdict::Undecided(doubt),
            None => Verdict::Refused(self.redacted(&source, &refusal, &situation)),
        }))
    }

    fn plan(&self, source: &Arc<Source>, situation: &Situation) -> Result<Checked, Refusal> {
        let Situation { purpose, owner, search_path, derived } = situation;
        let context = Context {
            policy: self.policy,
            catalog: &self.catalog,
            derived,
            published: &|subject, purpose| self.published.get(&(subject, purpose)).copied(),
            sharing_rules: &self.sharing_rules,
            processor: self.processor,
            purpose,
            owner,
            search_path,
            parameter_types: &[],
            may_stream: true,
            own_backends: &Vec::new,
        };
        self.plans.plan(source, &context, 0)
    }

    /// Whether the refusal may be due to what the input lacks.
    fn doubt(&self, source: &Source, gaps: Option<Gaps>, refusal: &Refusal) -> Option<Doubt> {
        let names = || source.indexes().filter(|&at| source.is_name(at)).map(|at| source.name(at));
        let sets = || source.starts_with_any(&["set"]) || names().any(|name| name == "set_config");
        let has_parameter = || source.indexes().any(|at| source.parameter(at).is_some());
        match gaps {
            Some(Gaps::PsqlVariables) if refusal.doubts_syntax => Some(Doubt::PsqlVariable),
            Some(Gaps::Constants) if sets() && has_parameter() => Some(Doubt::LostConstant),
            _ => (refusal.code == SqlState::UNDEFINED_TABLE && names().any(|name| self.made.contains(&*name)))
                .then_some(Doubt::UnmadeTable),
        }
    }

    fn redacted(&self, source: &Arc<Source>, refusal: &Refusal, situation: &Situation) -> Refused {
        let Redacted { sql, shape } = self.vocabulary.redact(source);
        let harmless = self.sole_statement(&sql).and_then(|redacted| self.plan(&redacted, situation).err());
        let cause = match harmless.filter(|harmless| harmless.code == refusal.code && harmless.hint == refusal.hint) {
            Some(harmless) => Cause::of(&harmless),
            None => Cause {
                sqlstate: refusal.code.code().into(),
                message: "the cause lies in a name or a constant that is not shown".into(),
                fix: "Give the statement to `pgconsent explain`, which prints the proxy's own message.".into(),
            },
        };
        Refused { cause, shape }
    }

    fn sole_statement(&self, text: &str) -> Option<Arc<Source>> {
        sql::split(text, &self.policy.limits).ok()?.pop()
    }

    fn note_made(&mut self, statement: &Checked) {
        let tables = statement.plan().tables.iter().filter_map(|table| table.split_once('.'));
        let made =
            tables.filter(|(schema, _)| *schema == TEMPORARY_SCHEMA || self.policy.workspace_in(schema).is_some());
        self.made.extend(made.map(|(_, name)| name.to_owned()));
    }
}

impl Cause {
    fn of(refusal: &Refusal) -> Self {
        let fix = match &refusal.hint {
            Some(hint) => hint,
            None if refusal.code == SqlState::UNDEFINED_TABLE => {
                "No schema in the reading role's search path has it. Check the name, the path and the role's USAGE."
            }
            None => "Change the statement.",
        };
        Self { sqlstate: refusal.code.code().into(), message: refusal.message.clone(), fix: fix.into() }
    }
}

impl Doubt {
    pub fn text(self) -> &'static str {
        match self {
            Self::UnknownPrepared => "It executes a statement whose PREPARE is not in the input.",
            Self::UnmadeTable => "It uses a derived table that an earlier statement would have made.",
            Self::ComputedSetting => {
                "It computes the purpose, the owner or the search path. Later statements were judged under the old one."
            }
            Self::LostConstant => "It changes a setting, and pg_stat_statements has dropped the name or the value.",
            Self::PsqlVariable => "It has a variable of psql's.",
        }
    }
}

fn choose_processor<'a>(policy: &'a Policy, name: Option<&str>, purpose: &str) -> Result<&'a Processor, ConsentError> {
    let is_named = |processor: &&Processor| name.is_none_or(|name| processor.name == name);
    let holds = |processor: &&Processor| sql::purposes::declared(purpose, policy, processor).is_ok();
    policy.processors.iter().filter(is_named).find(holds).ok_or_else(|| {
        let list = |processor: &Processor| format!("{} ({})", processor.name, processor.purposes.join(", "));
        let known = Vec::from_iter(policy.processors.iter().map(list)).join(", ");
        let named = name.map(|name| format!(" named {name:?}")).unwrap_or_default();
        let holding = if purpose.is_empty() { String::new() } else { format!(" with the purpose {purpose:?}") };
        policy.error("processors", format!("there is none{named}{holding}; the file has: {known}")).into()
    })
}

/// The statement with a string in the place of each parameter.
fn with_constants(source: &Source) -> String {
    let token = |at| if source.parameter(at).is_some() { "'1'" } else { source.token(at) };
    Vec::from_iter(source.indexes().map(token)).join(" ")
}
