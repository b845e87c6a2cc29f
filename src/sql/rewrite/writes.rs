//! The edits that only a write needs, and the SQL that goes with derived tables.

use super::edits::Layer;
use super::membership::ProbeOptions;
use super::probe::{Probes, Reader};
use super::row::{Row, reserved_name};
use super::{Rewriter, Template};
use crate::policy::PurposeId;
use crate::sql::catalog::{Object, Relation};
use crate::sql::derived::Derived;
use crate::sql::fragment::{Identifier, Literal, Sql, sql};
use crate::sql::id::SourceId;
use crate::sql::parser::{Span, TokenIndex};
use crate::sql::protection::Requirement;
use crate::sql::{Context, Refusal};

pub enum WriteEdit {
    /// Puts this schema before the name that starts at the token.
    Qualify(TokenIndex, String),
    Remove(Span),
    /// Makes a view's query one that the server can neither read nor write through.
    SealView(Span),
}

impl Rewriter<'_> {
    pub fn write(mut self, edits: &[WriteEdit]) -> Result<Template, Refusal> {
        let client = &mut self.edits[SourceId::CLIENT];
        for edit in edits {
            match edit {
                WriteEdit::Qualify(name, schema) => {
                    client.before(*name, Layer::Name, sql!(" {schema}.", schema = Identifier::new(schema)))
                }
                WriteEdit::Remove(words) => client.replace(words.clone(), " ".into()),
                WriteEdit::SealView(query) => {
                    // `pgconsent.derived_named` takes the condition off again.
                    let closing =
                        sql!(") AS {alias} WHERE pgconsent.only_through_proxy()", alias = reserved_name("view"));
                    client.wrap(query, Layer::Clause, " SELECT * FROM (".into(), closing)
                }
            }
        }
        self.pushdown()
    }
}

/// Raises an error unless the table is, in the statement's snapshot, as it was planned for. On a view it fails even
/// before the statement is planned, which would try the view's conditions on the statistics of hidden rows.
pub(super) fn stands(Derived { relation, revision, .. }: &Derived, row: &Row) -> Sql {
    sql!(
        "(SELECT pgconsent.derived_stands({name}, {revision})) AND (true OR {row}.tableoid IS NULL)",
        name = Literal::of_name(&relation.qualified()),
        revision = Literal::new(revision),
        row = row.name,
    )
}

pub fn deletion_of_hidden_rows(
    table: &Object<Relation>,
    requirements: &[Requirement],
    context: &Context,
    purposes: &[PurposeId],
) -> Result<Sql, Refusal> {
    Ok(sql!("DELETE {rows}", rows = hidden_rows(table, requirements, context, purposes)?))
}

/// A query that fails if the table has any hidden row.
pub fn refusal_of_hidden_rows(
    table: &Object<Relation>,
    requirements: &[Requirement],
    context: &Context,
    purposes: &[PurposeId],
) -> Result<Sql, Refusal> {
    let rows = hidden_rows(table, requirements, context, purposes)?;
    Ok(sql!("SELECT pgconsent.refuse_foreign_value({name}) {rows}", name = Literal::of_name(&table.qualified()), rows))
}

fn hidden_rows(
    table: &Object<Relation>,
    requirements: &[Requirement],
    context: &Context,
    purposes: &[PurposeId],
) -> Result<Sql, Refusal> {
    let row = Row::new(table, reserved_name("row"));
    let options = ProbeOptions::MANY_ROWS;
    let mut probes = Probes::new(context.protection(), Reader::Session(context, purposes));
    let is_admitted = probes.probe(&row, requirements, options)?;
    Ok(sql!(
        "FROM ONLY {table} AS {row} WHERE ({is_admitted}) IS NOT TRUE",
        table = table.qualified(),
        row = row.name,
        is_admitted
    ))
}
