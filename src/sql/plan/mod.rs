//! Gives a statement its plan, or refuses it.
//!
//! [`plan`] parses the statement, has the resolver analyse it, and picks the cheapest kind of plan that is safe.
//!
//! Invariants:
//!
//! - A client's statement is run only as a [`Checked`], and only this module and its submodules can make one.
//! - A [`Plan`] depends on nothing but the statement's tokens and the [`Context`]. Of a literal it depends only on the
//!   kind and the type, unless the analysis lists it as significant. The cache relies on that.

mod cache;
mod checked;
mod explain;
mod footprint;
mod point_lookup;
mod write;

use std::sync::Arc;

pub use self::cache::PlanCache;
pub use self::checked::Checked;
pub use self::explain::{Safeguard, safeguards};
pub use self::footprint::{Footprint, Stamps};
use self::point_lookup::PointLookup;
pub use self::write::WriteSteps;
use super::catalog::{Catalog, Object, Relation};
use super::data_owner::DataOwner;
use super::derived::{TEMPORARY_SCHEMA, is_temporary};
use super::fragment::sql;
use super::parser::{self, Command, Effect, Source, Statement, TokenIndex, TokenKind};
use super::resolve::{Analysis, LookupKey, NotStreamable, Resolver};
use super::rewrite::{RESERVED_PREFIX, Rewriter, Template};
use super::{Context, Refusal, allow, purposes};
use crate::policy::{PurposeId, SubjectId};

pub const ROW_SECURITY: &str = "row_security";

/// How to run every statement that has the same tokens but for its literals.
#[derive(Debug, Clone)]
pub struct Plan {
    pub kind: PlanKind,
    pub reason: &'static str,
    pub effect: Effect,
    /// The digest of the policy that it was made under.
    pub policy: blake3::Hash,
    /// The relations that the statement names, as `schema.name` without quotes, which is how the access log has them.
    pub tables: Vec<String>,
    /// Likewise the other relations whose rows it reads: those in its views, and the parents of its partitions.
    pub underlying_tables: Vec<String>,
    /// The kind and the key of the person for whom it reads personal data, if it acts for one.
    pub owner: Option<(String, String)>,
    pub purposes: Vec<String>,
    /// The names of the constraints that can remove some of its rows.
    pub constraints: Vec<String>,
    /// The kinds of subject whose consent it depends on.
    pub subjects: Vec<String>,
    /// For the `stream` plan, the kind of subject of each appended key.
    pub keys: Vec<String>,
    /// Dropping a person's rows from its output hides them. A point lookup, which has no appended keys, inherits this.
    pub can_drop_rows: bool,
    /// Differs if the result's columns do.
    pub signature: String,
    /// It holds a view's definition, or a name that the catalog lacks. The server would not notice if either changed.
    pub needs_current_catalog: bool,
    /// The part of the catalog that it depends on. `None` is all of it.
    pub footprint: Option<Arc<Footprint>>,
    /// The purpose and the owner that it was planned for, if the wall reads them while it runs.
    pub reads_settings: Option<[String; 2]>,
    /// It calls `pg_export_snapshot` by name. A snapshot that is exported in any other way cannot be imported.
    pub exports_snapshot: bool,
    /// It names the sessions that were open when it was made, so it is made again for each run.
    pub reads_sessions: bool,
    /// How long it takes for a derived table that it reads to get too old.
    pub time_left: Option<std::time::Duration>,
    /// Set if it is a write.
    pub write: Option<Arc<WriteSteps>>,
    /// The literals whose values shaped it. It fits only a statement that has the same text in these places.
    significant_literals: Vec<(TokenIndex, String)>,
    /// The tokens of the names that got a schema, each with the refusal that stands for "does not exist" there.
    qualified: Vec<(TokenIndex, Refusal)>,
    template: Template,
    point_lookup: Option<PointLookup>,
    /// The SQL has no probes. Before it runs, the proxy has to look this parameter up.
    pub bound_key: Option<LookupKey>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PlanKind {
    /// There is nothing to hide.
    Pass,
    /// The proxy decides from its own filters: it drops rows from the output, or looks one key up beforehand.
    Stream,
    /// The server hides the rows.
    Pushdown,
}

impl PlanKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Stream => "stream",
            Self::Pushdown => "pushdown",
        }
    }
}

/// The kind of plan that a statement gets, and its SQL.
struct Strategy {
    kind: PlanKind,
    reason: &'static str,
    template: Template,
    /// For the `stream` plan, whose keys are appended to each row.
    keys: Vec<SubjectId>,
}

impl Strategy {
    fn pass(template: Template) -> Self {
        Self { kind: PlanKind::Pass, reason: "it reads no personal data", template, keys: Vec::new() }
    }

    fn pushdown(reason: &'static str, template: Template) -> Self {
        Self { kind: PlanKind::Pushdown, reason, template, keys: Vec::new() }
    }
}

impl Plan {
    /// One that depends on the whole catalog.
    fn new(
        source: &Source,
        context: &Context,
        analysis: &Analysis,
        purposes: &[PurposeId],
        strategy: Strategy,
        effect: Effect,
    ) -> Self {
        let Strategy { kind, reason, template, keys } = strategy;
        let subject_names =
            |ids: &[SubjectId]| ids.iter().map(|id| context.policy.subjects[id.0].name.clone()).collect();
        let with_text = |&token: &TokenIndex| (token, source.token(token).to_owned());
        let bounds = analysis.bounding_literals.iter().filter(|_| kind != PlanKind::Stream);
        let own_qualifiers = analysis.qualifiers.iter().filter(|qualifier| qualifier.source.is_client());
        let tables = named_tables(analysis);
        let reads_people = analysis.reads_in_functions || analysis.scans.iter().any(|scan| scan.is_personal());
        let owner = context.owner.split_once(':').filter(|_| reads_people);
        Self {
            kind,
            reason,
            effect,
            policy: context.policy.digest,
            underlying_tables: underlying_tables(analysis, context.catalog, &tables),
            tables,
            owner: owner.map(|(kind, key)| (kind.into(), key.into())),
            constraints: analysis.constraints.clone(),
            purposes: purposes.iter().map(|id| context.policy.purposes[id.0].name.clone()).collect(),
            subjects: subject_names(&analysis.subjects),
            keys: subject_names(&keys),
            can_drop_rows: kind == PlanKind::Stream,
            reads_settings: analysis.is_behind_wall().then(|| [context.purpose, context.owner].map(String::from)),
            needs_current_catalog: analysis.has_unknown_names
                || analysis.reads_in_functions
                || analysis.sources.len() > 1,
            footprint: None,
            exports_snapshot: analysis.sources.iter().any(|source| calls(source, "pg_export_snapshot")),
            reads_sessions: analysis.reads_sessions,
            significant_literals: analysis.significant_literals.iter().chain(bounds).map(with_text).collect(),
            qualified: own_qualifiers.map(|qualifier| (qualifier.token, qualifier.refusal.clone())).collect(),
            signature: analysis.signature.clone(),
            time_left: analysis.scans.iter().filter_map(|scan| scan.derived?.time_left).min(),
            write: None,
            template,
            point_lookup: None,
            bound_key: None,
        }
    }
}

pub fn plan(source: &Arc<Source>, context: &Context) -> Result<Checked, Refusal> {
    check_names(source, context.catalog)?;
    if context.processor.builds() && source.is_write() {
        return Ok(Checked::new(Arc::new(write::plan_write(source, context)?), source));
    }
    let Statement { command, effect } = parser::parse(source)?;
    // Lets a test show that the wall holds whatever the proxy gets wrong.
    let is_unguarded = cfg!(feature = "test-build") && std::env::var_os("PGCONSENT_UNGUARDED").is_some();
    let command = if is_unguarded { Command::Utility } else { command };
    let analysis = analyse(source, &command, context)?;
    let effect = with_set_config(effect, &analysis)?;
    if context.processor.transaction_pooling && matches!(effect, Effect::Declares { holds: true, .. }) {
        return Err(Refusal::denied("permission denied to declare a cursor WITH HOLD in a session that clients share")
            .hint("Another client could read it. Declare it without HOLD, and read it in its transaction."));
    }
    let purposes = purposes_for(&analysis, context)?;
    if matches!(command, Command::Explain(_)) && !context.processor.allow_explain {
        check_explain(&analysis)?;
    }
    let rewriter = || Rewriter::new(&analysis, context, &purposes);
    let strategy = choose_strategy(&command, &analysis, context, rewriter())?;
    let footprint = Footprint::of(&command, &analysis, context).map(Arc::new);
    let mut plan = Plan { footprint, ..Plan::new(source, context, &analysis, &purposes, strategy, effect) };
    if let Some(key) = analysis.lookup_key
        && proxy_sees_rows(&command, context)
        && context.owner.is_empty()
    {
        plan.point_lookup = Some(PointLookup::new(&plan, key, rewriter)?);
    }
    Ok(Checked::new(Arc::new(plan), source))
}

fn analyse<'a>(source: &Arc<Source>, command: &Command, context: &'a Context<'a>) -> Result<Analysis<'a>, Refusal> {
    let nothing = || Analysis::new(source);
    match command {
        Command::Query(query) | Command::Wrapped(query) | Command::Explain(query) => {
            Resolver::new(source, context)?.statement(query)
        }
        Command::Prepare(types, query) => {
            let mut resolver = Resolver::new(source, context)?;
            resolver.declare(types)?;
            resolver.statement(query)
        }
        Command::CopyTable { name, columns } => Resolver::new(source, context)?.copied_table(name, columns.as_ref()),
        Command::Execute(arguments) => Resolver::new(source, context)?.arguments(arguments),
        Command::Set(setting) if allow::substitute(setting, context.processor).is_some() => Ok(nothing()),
        Command::Set(setting) => {
            allow::check_pooling(setting, context.processor)?;
            allow::check_setting(setting, context.policy, context.processor).map(|()| nothing())
        }
        Command::TransactionModes(_) | Command::Lock(_) | Command::Utility => Ok(nothing()),
    }
}

fn choose_strategy(
    command: &Command,
    analysis: &Analysis,
    context: &Context,
    rewriter: Rewriter,
) -> Result<Strategy, Refusal> {
    if let Command::Set(setting) = command
        && let Some(assignment) = allow::substitute(setting, context.processor)
    {
        let set = if setting.is_local { "SET LOCAL" } else { "SET" };
        let statement = sql!("{set} {assignment}", set, assignment);
        return Ok(Strategy::pass(rewriter.replace_statement(statement)));
    }
    let stream_point = if proxy_sees_rows(command, context) {
        analysis.stream_point(context)
    } else {
        Err(NotStreamable::RowsStayOnServer)
    };
    Ok(match (command, stream_point) {
        (Command::Lock(tables), _) => Strategy::pass(rewriter.lock(tables)),
        // The request succeeds, and a write is refused when it comes.
        (Command::TransactionModes(writes), _) if !context.processor.builds() => {
            Strategy::pass(rewriter.replace_tokens(writes, "ONLY"))
        }
        // pg_dump switches it off, and any policy would then be an error.
        (Command::Set(setting), _) if setting.name == ROW_SECURITY && context.wall().is_present() => {
            Strategy::pass(rewriter.replace_statement("SET row_security = on".into()))
        }
        (Command::CopyTable { columns, .. }, _) => {
            let template = rewriter.copy(columns.clone())?;
            if analysis.can_hide_data() {
                Strategy::pushdown("it is a COPY", template)
            } else {
                Strategy::pass(template)
            }
        }
        _ if !analysis.can_hide_data() => Strategy::pass(rewriter.pushdown()?),
        (_, Err(why)) => Strategy::pushdown(why.reason(), rewriter.pushdown()?),
        (_, Ok(end)) => {
            let (template, keys) = rewriter.stream(end);
            let reason = "each output row comes from one row of each protected table";
            Strategy { kind: PlanKind::Stream, reason, template, keys }
        }
    })
}

/// A plan shows which values are common among hidden rows, and how many rows a condition removed.
fn check_explain(analysis: &Analysis) -> Result<(), Refusal> {
    let topic = match (analysis.can_hide_data(), analysis.reads_sessions) {
        (true, _) => "personal data",
        (false, true) => "sessions",
        (false, false) => return Ok(()),
    };
    Err(Refusal::denied(format!("permission denied to EXPLAIN a query on {topic}")).hint(
        "A plan tells of hidden rows. Run the query itself: in Django leave out explain(), and in postgres_fdw set \
         use_remote_estimate to false. Or ask the operator to set allow_explain.",
    ))
}

fn proxy_sees_rows(command: &Command, context: &Context) -> bool {
    matches!(command, Command::Query(_)) && context.may_stream
}

/// A query that calls `set_config` has the effect of a `SET`, and the session can track only one effect at a time.
fn with_set_config(effect: Effect, analysis: &Analysis) -> Result<Effect, Refusal> {
    if !analysis.changes_settings {
        return Ok(effect);
    }
    let construct = if effect != Effect::None {
        "set_config in a cursor, PREPARE or EXECUTE"
    } else if analysis.is_behind_wall() && analysis.changes_purpose {
        "changing the purpose or the owner in a statement that reads behind the wall"
    } else {
        return Ok(Effect::ChangesSettings);
    };
    Err(Refusal::unsupported(construct, "Send it as a statement of its own."))
}

/// The purposes that the statement reads for. Personal data needs one, or else a data owner.
fn purposes_for(analysis: &Analysis, context: &Context) -> Result<Vec<PurposeId>, Refusal> {
    let declared = || purposes::declared(context.purpose, context.policy, context.processor);
    let Some(personal) = analysis.scans.iter().find(|scan| scan.is_personal()) else {
        // If a function does read personal data, the wall asks for a purpose.
        return if analysis.reads_in_functions { declared() } else { Ok(Vec::new()) };
    };
    let purposes = declared()?;
    if DataOwner::declared(context.owner, context.policy, context.processor)?.is_none() && purposes.is_empty() {
        return Err(purposes::missing(
            &format!("{} holds personal data", personal.relation.label()),
            context.processor,
        ));
    }
    Ok(purposes)
}

fn calls(source: &Source, function: &str) -> bool {
    source.indexes().any(|token| source.is(token + 1, "(") && source.is_name(token) && source.name(token) == function)
}

fn named_tables(analysis: &Analysis) -> Vec<String> {
    listed_names(analysis.scans.iter().filter(|scan| scan.source.is_client()).map(|scan| scan.relation))
}

fn underlying_tables(analysis: &Analysis, catalog: &Catalog, named: &[String]) -> Vec<String> {
    let read = analysis.scans.iter().map(|scan| scan.relation);
    let mut tables = listed_names(read.flat_map(|table| catalog.ancestors(table).into_iter().chain([table])));
    tables.retain(|table| named.binary_search(table).is_err());
    // Which tables a function reads is not known.
    tables.extend(analysis.reads_in_functions.then(|| "*".into()));
    tables
}

fn listed_names<'a>(relations: impl Iterator<Item = &'a Object<Relation>>) -> Vec<String> {
    let schema = |table: &Object<Relation>| {
        if is_temporary(&table.schema) { TEMPORARY_SCHEMA.into() } else { table.schema.clone() }
    };
    let mut tables: Vec<_> = relations.map(|table| format!("{}.{}", schema(table), table.name)).collect();
    tables.sort_unstable();
    tables.dedup();
    tables
}

/// Refuses a name that could clash with one that the rewrite adds, or that the server could read otherwise.
fn check_names(source: &Source, catalog: &Catalog) -> Result<(), Refusal> {
    for token in source.indexes().filter(|&token| source.is_name(token)) {
        let text = source.token(token);
        let is_quoted = source.kind(token) == Some(TokenKind::QuotedName);
        let is_ascii = text.is_ascii() && !source.is_unicode_name(token);
        let construct = if is_quoted && source.name(token).starts_with(RESERVED_PREFIX) {
            format!("names that start with \"{RESERVED_PREFIX}\"")
        } else if !catalog.is_utf8 && !is_ascii && (!is_quoted || text.len() > 63) {
            // In other encodings, PostgreSQL folds and cuts such names by other rules.
            "long or unquoted names beyond ASCII in a database that is not UTF-8".into()
        } else {
            continue;
        };
        return Err(Refusal::unsupported(construct, "Quote the name, or choose another.").at(source.position(token)));
    }
    Ok(())
}
