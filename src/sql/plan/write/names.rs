//! Which relation a write's name means, and whether it is the client's to write.

use tokio_postgres::error::SqlState;

use crate::policy::QualifiedName;
use crate::sql::catalog::{Catalog, Object, RelationKind, TypeEntry, TypeKind};
use crate::sql::derived::{Derived, TEMPORARY_SCHEMA, is_temporary, temporary_schema};
use crate::sql::parser::tree::Name;
use crate::sql::parser::{NewRelation, TokenIndex};
use crate::sql::{Context, Refusal, Source};

/// A name of more bytes than this may be one that PostgreSQL has cut, at the end of a character.
const LONGEST_UNCUT: usize = 59;

/// A name in the session's workspace or in its temporary schema.
pub struct Place<'a> {
    pub name: QualifiedName,
    pub existing: Option<&'a Derived>,
}

pub struct Places<'a> {
    source: &'a Source,
    context: &'a Context<'a>,
    workspace: Option<&'a str>,
    temporary: Option<&'a str>,
}

impl<'a> Places<'a> {
    pub fn new(source: &'a Source, context: &'a Context<'a>) -> Self {
        let own = temporary_schema(context.search_path).unwrap_or(TEMPORARY_SCHEMA);
        let temporary = context.processor.temporary_tables.then_some(own);
        Self { source, context, workspace: context.reach().own_workspace(), temporary }
    }

    pub fn for_new(
        &self,
        NewRelation { name, is_temporary: is_declared_temporary }: &NewRelation,
    ) -> Result<Place<'a>, Refusal> {
        // The search path also lists the schemas that PostgreSQL adds to it.
        let mut chosen = self.context.search_path.iter().filter(|schema| !schema.starts_with("pg_"));
        let default = if *is_declared_temporary { Some(TEMPORARY_SCHEMA) } else { chosen.next().map(String::as_str) };
        let place = self.place(name.qualifier().or(default), name)?;
        self.check_new_name(name.last()).map(|()| place)
    }

    /// If nothing has the name, it stands for a relation that is missing from a schema of the client's.
    pub fn locate(&self, name: &Name) -> Result<Place<'a>, Refusal> {
        let Context { catalog, derived, search_path, .. } = self.context;
        let has_it = |schema: &&str| match derived.speaks_for(schema) {
            true => derived.find(schema, name.last()).is_some(),
            false => catalog.relations.find(schema, name.last()).is_some(),
        };
        let on_path = || search_path.iter().map(String::as_str);
        let own = || on_path().find(|schema| Some(*schema) == self.workspace).or(self.temporary);
        self.place(name.qualifier().or_else(|| on_path().find(has_it)).or_else(own), name)
    }

    pub fn existing_table(&self, place: &Place<'a>, name: &Name) -> Result<&'a Derived, Refusal> {
        let refusal = match place.existing {
            Some(table) if table.relation.kind == RelationKind::Table => return Ok(table),
            Some(_) => Refusal::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{}\" is not a table", name.last())),
            None => Refusal::missing_relation(name),
        };
        Err(refusal.at(self.source.position(name.span.start)))
    }

    pub fn check_workspace(&self, schema: &str) -> Result<(), Refusal> {
        if self.workspace == Some(schema) { Ok(()) } else { Err(self.outside()) }
    }

    /// A relation brings a type of its name and an array type. Ahead of another type in the search path, one of them
    /// would turn a cast that cannot fail into one that quotes a hidden value. A cast to a row is guarded anyway.
    pub fn check_new_name(&self, name: &str) -> Result<(), Refusal> {
        let catalog = self.context.catalog;
        let is_namesake =
            |entry: &&Object<TypeEntry>| could_be_named(name, &entry.name) && !is_row_type(catalog, entry);
        let construct = match catalog.types.iter().find(is_namesake) {
            Some(entry) => format!("a table or a view with the name of the type {}", entry.label()),
            None if name.starts_with("pg_") => "a table or a view whose name starts with pg_".into(),
            None => return Ok(()),
        };
        Err(Refusal::unsupported(construct, "Choose another name."))
    }

    fn place(&self, schema: Option<&str>, name: &Name) -> Result<Place<'a>, Refusal> {
        let schema = schema.and_then(|schema| if schema == TEMPORARY_SCHEMA { self.temporary } else { Some(schema) });
        let own = [self.workspace, self.temporary].into_iter().flatten().find(|own| Some(*own) == schema);
        let schema = own.ok_or_else(|| self.outside())?;
        let existing = self.context.derived.find(schema, name.last());
        // The session's own can be made only by this name, and a rollback can undo its making.
        let schema = if is_temporary(schema) { TEMPORARY_SCHEMA } else { schema };
        Ok(Place { name: QualifiedName { schema: schema.into(), name: name.last().into() }, existing })
    }

    fn outside(&self) -> Refusal {
        let hint = match (self.workspace, self.temporary) {
            (Some(schema), Some(_)) => format!("Only the schema \"{schema}\" and temporary tables can be written."),
            (Some(schema), None) => format!("Only the schema \"{schema}\" can be written."),
            (None, Some(_)) => "Under this purpose, only temporary tables and views can be written.".into(),
            (None, None) => "This processor has no workspace for this purpose.".into(),
        };
        Refusal::write(&self.source.token(TokenIndex::FIRST).to_uppercase()).hint(hint)
    }
}

/// Whether the type of a relation, or its array type, could get the name `taken`. That of an array is the element's behind
/// underscores, cut where it is too long.
fn could_be_named(relation: &str, taken: &str) -> bool {
    let [stem, taken_stem] = [relation, taken].map(|name| name.trim_start_matches('_'));
    stem == taken_stem || taken.len() > LONGEST_UNCUT && stem.starts_with(taken_stem)
}

fn is_row_type(catalog: &Catalog, entry: &Object<TypeEntry>) -> bool {
    let element = entry.element.and_then(|oid| catalog.types.get(oid));
    element.unwrap_or(entry).kind == TypeKind::Composite
}
