//! Plans a statement that makes or changes a derived relation.
//!
//! Its query is resolved and rewritten as any read is. Around it, in the same transaction, the session runs the
//! statements of a [`WriteSteps`]:
//!
//! ```sql
//! SELECT pgconsent.claim_derived(…)                  -- the table is the one that was planned for, and stays so
//! DELETE FROM marts.t WHERE (PROBE(t)) IS NOT TRUE   -- the statement meets no hidden row
//! INSERT INTO marts.t SELECT …                       -- the client's statement
//! SELECT pgconsent.record_derived(…)                 -- the lineage covers the new rows
//! ```
//!
//! Every name that is written to gets its schema, which is the session's workspace or its temporary schema.

mod lineage;
mod names;

use std::sync::Arc;

use self::names::{Place, Places};
use super::{Plan, Strategy, purposes_for};
use crate::policy::QualifiedName;
use crate::sql::derived::{Derived, Lineage, NewRow, Readable, Tracer, is_temporary};
use crate::sql::fragment::{Identifier, Literal, Sql, sql};
use crate::sql::parser::tree::{Name, Query, TypeName};
use crate::sql::parser::{self, Action, Contents, Effect, NewRelation, Source, Span, Write};
use crate::sql::protection::collect_subjects;
use crate::sql::resolve::{Analysis, Resolver};
use crate::sql::rewrite::{Rewriter, WriteEdit, deletion_of_hidden_rows};
use crate::sql::{Context, Refusal, purposes};

/// What the session runs around a write. If any of it fails, so does the transaction.
#[derive(Debug, Default)]
pub struct WriteSteps {
    pub before: Vec<Sql>,
    pub after: Vec<Sql>,
    /// The client sends the rows, by `COPY`.
    pub takes_rows: bool,
    /// Afterwards a name can mean another relation, and the session can have a temporary schema.
    pub changes_names: bool,
}

struct Planner<'a> {
    source: &'a Arc<Source>,
    context: &'a Context<'a>,
    places: Places<'a>,
    /// The lineage of an empty relation.
    blank: Lineage,
    analysis: Analysis<'a>,
    edits: Vec<WriteEdit>,
    steps: WriteSteps,
    /// For the access log.
    written: Vec<String>,
}

pub(super) fn plan_write<'a>(source: &'a Arc<Source>, context: &'a Context<'a>) -> Result<Plan, Refusal> {
    let write = parser::parse_write(source)?;
    let mut planner = Planner {
        source,
        context,
        places: Places::new(source, context),
        blank: Lineage::of_session(context)?,
        analysis: Analysis::new(source),
        edits: Vec::new(),
        steps: WriteSteps::default(),
        written: Vec::new(),
    };
    planner.plan(&write)?;
    let Planner { analysis, edits, steps, written, .. } = planner;
    if analysis.changes_settings {
        return Err(Refusal::unsupported("set_config in a write", "Send it as a statement of its own."));
    }
    let purposes = purposes_for(&analysis, context)?;
    let template = Rewriter::new(&analysis, context, &purposes).write(&edits)?;
    let strategy = if analysis.can_hide_data() || !analysis.subjects.is_empty() {
        Strategy::pushdown("it writes a derived table", template)
    } else {
        Strategy::pass(template)
    };
    let mut plan = Plan::new(source, context, &analysis, &purposes, strategy, Effect::Writes);
    plan.tables.extend(written);
    plan.tables.sort_unstable();
    plan.tables.dedup();
    Ok(Plan { signature: String::new(), write: Some(Arc::new(steps)), ..plan })
}

impl<'a> Planner<'a> {
    fn plan(&mut self, write: &Write) -> Result<(), Refusal> {
        match write {
            Write::CreateSchema(schema) => self.create_schema(schema),
            Write::CreateTable { table, if_not_exists, contents } => {
                self.create_table(table, if_not_exists.clone(), contents)
            }
            Write::CreateView { view, query } => self.create_view(view, query),
            Write::Maintain(tables) => tables.iter().try_for_each(|table| self.claim(table).map(drop)),
            Write::Alter { table, added, dropped } => self.alter(table, added, dropped),
            Write::Rename { relation, to } => self.rename(relation, to),
            Write::Comment(relation) => self.locate(relation).map(drop),
            Write::Drop(relations) => relations.iter().try_for_each(|relation| self.drop_relation(relation)),
            Write::Truncate(tables) => tables.iter().try_for_each(|table| self.truncate(table)),
            Write::Insert { table, columns, query } => self.insert(table, columns, query.as_ref()),
            Write::Modify { table, query, actions } => self.modify(table, query, actions),
        }
    }

    fn create_schema(&mut self, schema: &str) -> Result<(), Refusal> {
        self.places.check_workspace(schema)?;
        let grant = |role| sql!("GRANT USAGE ON SCHEMA {schema} TO {role}", schema = Identifier::new(schema), role);
        self.steps.after.extend(self.store_role().map(grant));
        self.steps.changes_names = true;
        Ok(())
    }

    fn create_table(
        &mut self,
        table: &NewRelation,
        if_not_exists: Option<Span>,
        contents: &Contents,
    ) -> Result<(), Refusal> {
        let place = self.place_new(table)?;
        let mut lineage = self.blank.clone();
        match contents {
            Contents::Columns(types) => self.check_types(types)?,
            Contents::Query(query) => {
                self.analysis = self.resolver()?.statement(query)?;
                self.extend(&mut lineage, |tracer| vec![tracer.created(query)])?;
            }
        }
        if let Some(words) = if_not_exists {
            if place.existing.is_some() {
                // Were it dropped meanwhile, its successor would have no record.
                self.steps
                    .before
                    .push(sql!("SELECT FROM ONLY {table} WHERE tableoid IS NULL AND false", table = place.name));
                return Ok(());
            }
            // Success must mean that this statement made the table.
            self.edits.push(WriteEdit::Remove(words));
        }
        self.record(&place, &lineage);
        if let Some(role) = self.store_role().filter(|_| !is_temporary(&place.name.schema)) {
            self.steps.after.push(sql!("GRANT SELECT, DELETE ON {table} TO {role}", table = place.name, role));
        }
        Ok(())
    }

    /// The query is stored as the client wrote it, and is filtered each time that it is read.
    fn create_view(&mut self, view: &NewRelation, query: &Query) -> Result<(), Refusal> {
        let place = self.place_new(view)?;
        let analysis = self.resolver()?.statement(query)?;
        let mut lineage = self.blank.clone();
        lineage::add_sources(&mut lineage, &analysis, self.context);
        self.edits.push(WriteEdit::SealView(query.span.clone()));
        self.record(&place, &lineage);
        Ok(())
    }

    fn alter(&mut self, table: &Name, added: &[TypeName], dropped: &[String]) -> Result<(), Refusal> {
        self.check_types(added)?;
        let (place, Readable { derived, lineage, .. }) = self.claim(table)?;
        if !dropped.is_empty() {
            self.confine(&place);
        }
        let mut changed = lineage.clone();
        let dropped = dropped.iter().filter_map(|name| derived.attributes.get(derived.relation.position(name)?));
        dropped.for_each(|attribute| changed.forget_column(attribute.number, self.context.derived.began));
        self.record_change(&place, lineage, &changed);
        Ok(())
    }

    fn rename(&mut self, relation: &Name, to: &str) -> Result<(), Refusal> {
        let place = self.locate(relation)?;
        self.places.check_new_name(to)?;
        let old = Literal::new(&place.name.name);
        let new = Literal::of_name(&QualifiedName { name: to.into(), ..place.name });
        self.steps.after.push(sql!("SELECT pgconsent.rename_derived({new}, {old})", new, old));
        self.steps.changes_names = true;
        Ok(())
    }

    /// Whatever is there may go, so that a table which is too old, or has no record, can be built again.
    fn drop_relation(&mut self, relation: &Name) -> Result<(), Refusal> {
        let place = self.locate(relation)?;
        self.confine(&place);
        self.steps.changes_names = true;
        Ok(())
    }

    fn truncate(&mut self, table: &Name) -> Result<(), Refusal> {
        let place = self.locate(table)?;
        let derived = self.places.existing_table(&place, table)?;
        let lineage = derived.owned(self.context)?;
        self.lock(derived);
        self.record_change(&place, lineage, &self.blank.clone());
        Ok(())
    }

    fn insert(&mut self, table: &Name, columns: &[String], query: Option<&Query>) -> Result<(), Refusal> {
        if let Some(query) = query {
            self.analysis = self.resolver()?.statement(query)?;
        }
        let (place, Readable { derived, lineage, .. }) = self.claim(table)?;
        check_defaults(derived, columns)?;
        let mut changed = lineage.clone();
        match query {
            Some(query) => self.extend(&mut changed, |tracer| vec![tracer.inserted(query, derived, columns)])?,
            None => self.steps.takes_rows = true,
        }
        self.record_change(&place, lineage, &changed);
        Ok(())
    }

    fn modify(&mut self, table: &Name, query: &Query, actions: &[Action]) -> Result<(), Refusal> {
        // What is not the client's to change is refused as a write, whether or not it could be read.
        self.places.locate(table)?;
        self.analysis = self.resolver()?.modification(query, table)?;
        let (place, Readable { derived, lineage, .. }) = self.claim(table)?;
        let mut insertions = actions.iter().filter(|action| !action.is_update);
        insertions.try_for_each(|action| check_defaults(derived, &action.columns))?;
        let mut changed = lineage.clone();
        if !actions.is_empty() {
            self.extend(&mut changed, |tracer| tracer.modified(query, derived, actions))?;
        }
        self.record_change(&place, lineage, &changed);
        Ok(())
    }

    fn resolver(&self) -> Result<Resolver<'a>, Refusal> {
        Resolver::new(self.source, self.context)
    }

    fn check_types(&self, types: &[TypeName]) -> Result<(), Refusal> {
        let mut resolver = self.resolver()?;
        types.iter().try_for_each(|type_name| resolver.column_type(type_name))
    }

    /// Adds what the statement reads, and the rows that it makes of that.
    fn extend(&self, lineage: &mut Lineage, trace: impl FnOnce(Tracer) -> Vec<NewRow>) -> Result<(), Refusal> {
        lineage::add_rows(lineage, &self.analysis, self.context, || trace(Tracer::new(self.context, &self.analysis)))
    }

    fn place_new(&mut self, relation: &NewRelation) -> Result<Place<'a>, Refusal> {
        let place = self.places.for_new(relation)?;
        self.steps.changes_names = true;
        Ok(self.pin(&relation.name, place))
    }

    fn locate(&mut self, name: &Name) -> Result<Place<'a>, Refusal> {
        Ok(self.pin(name, self.places.locate(name)?))
    }

    fn pin(&mut self, name: &Name, place: Place<'a>) -> Place<'a> {
        if name.qualifier().is_none() {
            self.edits.push(WriteEdit::Qualify(name.span.start, place.name.schema.clone()));
        }
        self.written.push(format!("{}.{}", place.name.schema, place.name.name));
        place
    }

    /// Readies a table for a statement that meets its rows.
    fn claim(&mut self, table: &Name) -> Result<(Place<'a>, Readable<'a>), Refusal> {
        let Context { policy, processor, purpose, .. } = self.context;
        let place = self.locate(table)?;
        let derived = self.places.existing_table(&place, table)?;
        let readable = derived.readable(self.context)?;
        self.lock(derived);
        if !readable.lineage.keys.is_empty() {
            let requirements = derived.requirements(readable.lineage, self.context.protection())?;
            collect_subjects(&requirements, &mut self.analysis.subjects);
            let purposes = purposes::declared(purpose, policy, processor)?;
            self.steps.before.push(deletion_of_hidden_rows(&derived.relation, &requirements, self.context, &purposes)?);
        }
        Ok((place, readable))
    }

    /// The subquery keeps the name from changing its meaning until the transaction ends, and fails on a view.
    fn lock(&mut self, Derived { relation, revision, .. }: &Derived) {
        self.steps.before.push(sql!(
            "SELECT pgconsent.claim_derived({name}, '{oid}', {revision}) \
             FROM (SELECT pg_catalog.count(tableoid) FROM ONLY {table} WHERE false) AS locked",
            name = Literal::of_name(&relation.qualified()),
            oid = relation.oid,
            revision = Literal::new(revision),
            table = relation.qualified(),
        ));
    }

    fn confine(&mut self, place: &Place) {
        let name = Literal::of_name(&place.name);
        self.steps.before.push(sql!("SELECT pgconsent.confine_change(pg_catalog.to_regclass({name}))", name));
    }

    fn record(&mut self, place: &Place, lineage: &Lineage) {
        let name = Literal::of_name(&place.name);
        let lineage = Literal::new(&serde_json::json!(lineage).to_string());
        self.steps.after.push(sql!("SELECT pgconsent.record_derived({name}, {lineage})", name, lineage));
    }

    fn record_change(&mut self, place: &Place, old: &Lineage, new: &Lineage) {
        if old != new {
            self.record(place, new);
        }
    }

    /// It answers access requests from the workspaces, and purges them. `None` if it runs the statements itself.
    fn store_role(&self) -> Option<Identifier> {
        let Context { policy, processor, .. } = self.context;
        policy.reading_role(processor).map(|_| Identifier::new(policy.database.user()))
    }
}

/// A domain's default runs for a column that a new row leaves out.
fn check_defaults(table: &Derived, named: &[String]) -> Result<(), Refusal> {
    let mut columns = table.relation.columns.iter().zip(&table.attributes);
    match columns.find(|(column, attribute)| attribute.has_type_default && !named.contains(&column.name)) {
        Some((column, _)) => Err(Refusal::unsupported(
            format!("the default of the type of column \"{}\"", column.name),
            "Name that column in the statement's list of columns.",
        )),
        None => Ok(()),
    }
}
