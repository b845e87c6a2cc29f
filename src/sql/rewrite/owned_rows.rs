//! The query that finds a data owner's rows in a derived table, for an access request.

use super::membership::ProbeOptions;
use super::probe::{Probes, Reader};
use super::row::{Row, reserved_name};
use crate::sql::catalog::{Column, Object, Relation};
use crate::sql::fragment::{Identifier, Sql, any, sql};
use crate::sql::protection::{Requirement, RequirementKind};
use crate::sql::{Context, Refusal};

/// Gives one JSON text. A row whose keys are all NULL meets the requirements too, but is nobody's.
pub fn rows_of_owner(
    table: &Object<Relation>,
    requirements: &[Requirement],
    context: &Context,
) -> Result<Sql, Refusal> {
    let row = Row::new(table, reserved_name("row"));
    let options = ProbeOptions::MANY_ROWS;
    let mut probes = Probes::new(context.protection(), Reader::Session(context, &[]));
    let mut names_owner = Vec::new();
    for requirement in requirements {
        if let RequirementKind::When(_, if_present) = &requirement.kind {
            names_owner.push(probes.probe(&row, std::slice::from_ref(if_present), options)?);
        }
    }
    let cell = |(index, column): (usize, &Column)| {
        let (value, name) = (row.column(index), Identifier::new(&column.name));
        if context.catalog.base_type(column.type_oid).is_some_and(Object::is_built_in) {
            return sql!("{value} AS {name}", value, name);
        }
        // Its type's owner could give it a cast to JSON, which would run with the rights of the store's role.
        sql!(
            "CASE WHEN pg_catalog.num_nulls({value}) {EQUALS} 0 THEN pg_catalog.format('%s', {value}) END AS {name}",
            value,
            name
        )
    };
    Ok(sql!(
        "SELECT coalesce(pg_catalog.json_agg({found}.*), '[]')::pg_catalog.text \
         FROM (SELECT {cells} FROM ONLY {table} AS {row} WHERE {names_owner} AND {names_nobody_else}) AS {found}",
        found = reserved_name("found"),
        cells = Sql::join(table.columns.iter().enumerate().map(cell), ", "),
        table = table.qualified(),
        row = row.name,
        names_owner = any(names_owner),
        names_nobody_else = probes.probe(&row, requirements, options)?,
    ))
}
