//! Plans a statement that makes or changes a derived relation.
//!
//! Its query is resolved and rewritten as any read is. Around it, in the same transaction, the session runs the
//! statements of a [`WriteSteps`]:
//!
//! ```sql
//! SELECT pgconsent.claim_derived(…)                  -- the table's other writers wait
//! SELECT pgconsent.derived_stands(…) FROM …          -- it is the one that was planned for, and stays so
//! DELETE FROM marts.t WHERE (PROBE(t)) IS NOT TRUE   -- the statement meets no hidden row
//! INSERT INTO marts.t SELECT …                       -- the client's statement
//! SELECT pgconsent.record_derived(…)                 -- the lineage covers the new rows
//! ```
//!
//! Every name that is written to gets its schema, which is the session's workspace or its temporary schema.

mod lineage;
mod names;
mod steps;

use std::sync::Arc;

use self::lineage::Doubts;
use self::names::{Place, Places};
use super::{Plan, Strategy, purposes_for};
use crate::policy::QualifiedName;
use crate::sql::catalog::{Catalog, Column, Object, Oid, RelationKind, TypeEntry, TypeKind};
use crate::sql::derived::{Derived, Lineage, NewRow, Readable, Tracer, is_temporary};
use crate::sql::fragment::{Identifier, Literal, Sql, sql};
use crate::sql::parser::tree::{Name, Query};
use crate::sql::parser::{self, Action, Contents, Effect, Elements, NewRelation, Source, Span, Write};
use crate::sql::resolve::{Analysis, Resolver};
use crate::sql::rewrite::{Rewriter, WriteEdit, refusal_of_hidden_rows};
use crate::sql::{Context, Refusal};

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

/// Works out the rows that a statement makes.
trait Trace: FnOnce(Tracer) -> Result<Vec<NewRow>, Refusal> {}

impl<F: FnOnce(Tracer) -> Result<Vec<NewRow>, Refusal>> Trace for F {}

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
            Write::Alter { table, added, dropped, cascades } => self.alter(table, added, dropped, *cascades),
            Write::Rename { relation, to, may_be_missing } => self.rename(relation, to, *may_be_missing),
            Write::Comment(relation) => self.locate(relation).map(drop),
            Write::Drop { relations, cascades } => self.drop_relations(relations, *cascades),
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
            Contents::Columns(elements) => self.check_elements(elements, &[])?,
            Contents::Query(query) => {
                self.analysis = self.resolver()?.statement(query)?;
                self.extend(&mut lineage, |tracer| tracer.created(query))?;
            }
        }
        if let Some(words) = if_not_exists {
            if let Some(table) = place.existing.filter(|existing| existing.relation.kind == RelationKind::Table) {
                // Were it dropped meanwhile, its successor would have no record.
                self.steps.before.push(steps::locking(&table.relation));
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

    fn alter(&mut self, table: &Name, added: &Elements, dropped: &[String], cascades: bool) -> Result<(), Refusal> {
        let (place, Readable { derived, lineage, untraced_since, .. }) = self.claim(table)?;
        self.check_elements(added, &derived.relation.columns)?;
        if !dropped.is_empty() {
            self.confine(&place, cascades);
        }
        let mut changed = lineage.clone();
        let dropped = dropped.iter().filter_map(|name| derived.attributes.get(derived.relation.position(name)?));
        dropped.for_each(|attribute| changed.forget_column(attribute.number, self.context.derived.began));
        if changed.keys != lineage.keys {
            // The keys may have been all that showed the table to be ageing, or kept its rows from other processors.
            untraced_since.into_iter().for_each(|since| changed.note_untraced(since));
            if lineage.has_terms(self.context.sharing_rules) {
                changed.make_private(&self.context.processor.name);
            }
        }
        self.record_change(&place, lineage, &changed);
        Ok(())
    }

    fn rename(&mut self, relation: &Name, to: &str, may_be_missing: bool) -> Result<(), Refusal> {
        let place = self.locate(relation)?;
        self.places.check_new_name(to)?;
        self.steps.changes_names = true;
        let Some(existing) = place.existing else {
            // A relation that is made meanwhile loses its record with its name, and is then refused.
            return if may_be_missing { Ok(()) } else { Err(Refusal::missing_relation(relation)) };
        };
        if existing.lineage.is_some() {
            self.lock(existing);
        }
        let old = Literal::new(&place.name.name);
        let new = Literal::of_name(&QualifiedName { name: to.into(), ..place.name });
        self.steps.after.push(sql!("SELECT pgconsent.rename_derived(pg_catalog.to_regclass({new}), {old})", new, old));
        Ok(())
    }

    /// Whatever is there may go, so that a table which is too old, or has no record, can be built again.
    fn drop_relations(&mut self, relations: &[Name], cascades: bool) -> Result<(), Refusal> {
        let places = relations.iter().map(|relation| self.locate(relation)).collect::<Result<Vec<_>, _>>()?;
        // The wait for one relation's locks can be long, so those before it are checked again.
        let checked_again = places.iter().rev().skip(1).filter(|_| cascades);
        places.iter().chain(checked_again).for_each(|place| self.confine(place, cascades));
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
        self.steps.takes_rows = query.is_none();
        self.add_rows(&place, derived, lineage, |tracer| tracer.inserted(query, derived, columns))
    }

    fn modify(&mut self, table: &Name, query: &Query, actions: &[Action]) -> Result<(), Refusal> {
        // What is not the client's to change is refused as a write, whether or not it could be read.
        self.places.locate(table)?;
        self.analysis = self.resolver()?.modification(query, table)?;
        let (place, Readable { derived, lineage, .. }) = self.claim(table)?;
        let mut insertions = actions.iter().filter(|action| !action.is_update);
        insertions.try_for_each(|action| check_defaults(derived, &action.columns))?;
        if actions.is_empty() {
            return Ok(());
        }
        self.add_rows(&place, derived, lineage, |tracer| tracer.modified(query, derived, actions))
    }

    fn add_rows(&mut self, place: &Place, table: &'a Derived, old: &Lineage, trace: impl Trace) -> Result<(), Refusal> {
        let mut new = old.clone();
        let doubts = self.extend(&mut new, trace)?;
        if doubts.about_old_rows {
            let check = self.on_hidden_rows(table, &new, refusal_of_hidden_rows)?;
            self.steps.before.push(check);
        }
        if doubts.about_new_rows {
            let check = self.on_hidden_rows(table, &new, refusal_of_hidden_rows)?;
            self.steps.after.push(check);
        }
        self.record_change(place, old, &new);
        Ok(())
    }

    fn resolver(&self) -> Result<Resolver<'a>, Refusal> {
        Resolver::new(self.source, self.context)
    }

    /// An index also compares the values of rows that are deleted, so comparing must not be able to fail.
    fn check_elements(&self, elements: &Elements, existing: &[Column]) -> Result<(), Refusal> {
        let mut resolver = self.resolver()?;
        let mut columns: Vec<_> = existing.iter().map(|column| (&column.name, column.type_oid)).collect();
        for (name, type_name) in &elements.columns {
            columns.push((name, resolver.column_type(type_name)?));
        }
        columns.retain(|&(name, type_oid)| {
            elements.indexed.contains(name) && !is_comparable(self.context.catalog, type_oid)
        });
        columns.first().map_or(Ok(()), |(name, _)| {
            let construct = format!("an index on the column \"{name}\", whose values have parts that may not compare");
            Err(Refusal::unsupported(construct, "Copy the parts to columns of their own, and index those."))
        })
    }

    /// Adds what the statement reads, and the rows that it makes of that.
    fn extend(&self, lineage: &mut Lineage, trace: impl Trace) -> Result<Doubts, Refusal> {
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
}

fn is_comparable(catalog: &Catalog, type_oid: Oid) -> bool {
    let is_ordered = |&part: &Oid| catalog.base_type(part).is_some_and(|entry| entry.is_ordered);
    let has_ordered_parts = |entry: &Object<TypeEntry>| entry.element.iter().chain(&entry.parts).all(is_ordered);
    catalog.base_type(type_oid).is_some_and(|entry| entry.kind != TypeKind::Composite && has_ordered_parts(entry))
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
