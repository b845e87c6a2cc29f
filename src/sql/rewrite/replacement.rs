//! What a hidden cell shows. The functions that this names are in `migrations/0011_masks.sql`.
//!
//! The server may work a replacement out for a hidden row too, so none can fail on any value.

use super::probe::{Probes, Reader};
use super::row::{Row, at_utc};
use crate::policy::{ColumnRule, Replacement, Replacements};
use crate::sql::Protection;
use crate::sql::catalog::{Catalog, Column, Object, Relation, TypeKind, oid};
use crate::sql::fragment::{Identifier, Literal, Sql, binary, sql};
use crate::sql::protection::Recipe;

impl<'a> Probes<'a> {
    /// A column's value if `shows` holds, and otherwise its replacement or NULL. That has the column's type and length,
    /// and leaves its collation in force.
    pub fn masked(&self, row: &Row, table: &Object<Relation>, index: usize, shows: &Sql) -> Sql {
        let column = &table.columns[index];
        let value = row.column(index);
        // A field of a NULL row passes no domain's check.
        let null =
            sql!("(NULL::{row_type}).{field}", row_type = table.qualified(), field = Identifier::new(&column.name));
        let replaced = |replacement| self.replaced(column, &value, replacement).unwrap_or_else(|| null.clone());
        let hidden = match (self.protection.replacements(table, index), self.purposes()) {
            (None, _) => null,
            (Some(masks), Some(purposes)) => replaced(masks.for_purposes(purposes)),
            (Some(masks), None) if masks.by_purpose.is_empty() => replaced(&masks.usual),
            (Some(masks), None) => {
                let arms = masks.distinct().into_iter().map(|replacement| {
                    sql!(
                        "WHEN {is_it} THEN {cell} ",
                        is_it = is_chosen(masks, replacement),
                        cell = replaced(replacement)
                    )
                });
                sql!("CASE {arms}ELSE {null} END", arms = Sql::join(arms, ""), null)
            }
        };
        sql!("CASE WHEN {shows} THEN {value} ELSE {hidden} END", shows, value, hidden)
    }

    pub(super) fn is_lifted(&self, masks: &Replacements) -> Sql {
        match self.purposes().map(|purposes| masks.for_purposes(purposes)) {
            Some(Replacement::Lifted) => "true".into(),
            Some(_) => "false".into(),
            None => is_chosen(masks, &Replacement::Lifted),
        }
    }

    /// `None` behind the wall, where only the running statement knows them. A data owner has none.
    fn purposes(&self) -> Option<Vec<&'a str>> {
        let Reader::Session(context, purposes) = self.reader else { return None };
        let purposes = purposes.iter().filter(|_| context.owner.is_empty());
        Some(purposes.map(|purpose| context.policy.purposes[purpose.0].name.as_str()).collect())
    }

    /// The statement reads it once, as a parameter that no plan shows. It is NULL without a purpose.
    fn pseudonym_key(&self) -> Sql {
        match self.purposes() {
            Some(purposes) => sql!("(SELECT pgconsent.pseudonym_key({purposes}))", purposes = text_array(purposes)),
            None => "(SELECT k.key FROM pgconsent.declared_pseudonym_key AS k)".into(),
        }
    }

    /// `None` stands for NULL.
    fn replaced(&self, column: &Column, value: &Sql, replacement: &Replacement) -> Option<Sql> {
        let catalog = self.protection.catalog;
        let kind = type_of(catalog, column)?;
        let text = sql!("{value}::pg_catalog.text", value);
        let pseudonym = |function: &'static str, value: &Sql| {
            sql!("pgconsent.{function}({key}, {value})", function, key = self.pseudonym_key(), value)
        };
        let computed = match self.protection.recipe(column, replacement).ok()? {
            Recipe::Null => return None,
            Recipe::Constant(text) => return constant(catalog, column, text),
            Recipe::IntegerPseudonym => pseudonym("mask_integer", &sql!("{value}::pg_catalog.int8", value)),
            Recipe::UuidPseudonym => pseudonym("mask_uuid", value),
            Recipe::TextPseudonym { ignores_case: false } => pseudonym("mask_text", &text),
            // This is how `citext` compares. The way through `bytea` sheds the explicit collation.
            Recipe::TextPseudonym { ignores_case: true } => {
                let lower = sql!("pg_catalog.lower({text} COLLATE pg_catalog.\"default\")", text);
                sql!("pg_catalog.encode(pg_catalog.decode({hex}, 'hex'), 'hex')", hex = pseudonym("mask_text", &lower))
            }
            Recipe::StartOfDate(unit) => sql!("pgconsent.mask_date('{unit}', {value})", unit, value),
            Recipe::StartOfTimestamp(unit) => sql!("pgconsent.mask_timestamp('{unit}', {value})", unit, value),
            // In the client's own time zone, each change of it would tell more.
            Recipe::StartOfInstant(unit) => {
                at_utc(&sql!("pgconsent.mask_timestamp('{unit}', {value})", unit, value = at_utc(value)))
            }
            Recipe::Band { width, bound, is_float } => sql!(
                "pgconsent.mask_band({value}{widened}::pg_catalog.numeric, {width}, {bound})",
                value,
                width,
                widened = if is_float { "::pg_catalog.float8" } else { "" },
                bound = Literal::new(&bound),
            ),
            Recipe::Prefix(length) => sql!("pg_catalog.left({text}, {length})", text, length),
            Recipe::Last(length) => sql!("pg_catalog.right({text}, {length})", text, length),
            Recipe::WithoutPaths(paths) => paths.iter().fold(value.clone(), |document, path| {
                let path = text_array(path.iter().map(String::as_str));
                sql!("pgconsent.mask_path({document}, {path})", document, path)
            }),
            Recipe::Expression(expression) => {
                let query = expression_query(&expression, column, &kind, "$1");
                sql!("pgconsent.mask_expression({query}, {value})", query = Literal::new(query.as_str()), value)
            }
        };
        Some(sql!("{computed}::{kind}", computed, kind))
    }
}

/// Queries that fail unless the rule's column can hold its replacements.
pub fn replacement_trials(protection: Protection, rule: &ColumnRule) -> Vec<String> {
    let catalog = protection.catalog;
    let trial = |replacement| {
        let table = catalog.relations.find(&rule.attribute.table.schema, &rule.attribute.table.name)?;
        let column = &table.columns[table.position(&rule.attribute.column.0)?];
        match protection.recipe(column, replacement).ok()? {
            Recipe::Constant(text) => constant_trial(catalog, column, text),
            Recipe::Expression(expression) => {
                let query = expression_query(&expression, column, &type_of(catalog, column)?, "(SELECT NULL)");
                // In `WHERE`, an aggregate, a window function or a function that returns a set is an error.
                let trial = sql!(
                    "SET LOCAL search_path = pg_catalog, pg_temp; {query} WHERE false AND {expression} IS NULL",
                    query,
                    expression,
                );
                Some(trial.into_string())
            }
            _ => None,
        }
    };
    rule.replacements.iter().flat_map(Replacements::distinct).filter_map(trial).collect()
}

/// Whether this is the replacement for the purposes of the running statement.
fn is_chosen(masks: &Replacements, replacement: &Replacement) -> Sql {
    let distinct = masks.distinct();
    let number = |replacement| distinct.iter().take_while(|known| **known != replacement).count();
    let choice = sql!(
        "(SELECT pgconsent.mask_choice({purposes}, ARRAY[{numbers}]))",
        purposes = text_array(masks.by_purpose.keys().map(String::as_str)),
        numbers = Sql::join(masks.by_purpose.values().map(number), ", "),
    );
    binary(choice, "=", number(replacement))
}

fn expression_query(expression: &Sql, column: &Column, kind: &Sql, value: &'static str) -> Sql {
    let name = Identifier::new(&column.name);
    sql!("SELECT {expression}::{kind} FROM (SELECT {value}::{kind}) AS cell ({name})", expression, kind, value, name)
}

fn text_array<'t>(texts: impl IntoIterator<Item = &'t str>) -> Sql {
    sql!("ARRAY[{texts}]::pg_catalog.text[]", texts = Sql::join(texts.into_iter().map(Literal::new), ", "))
}

fn constant_trial(catalog: &Catalog, column: &Column, text: &str) -> Option<String> {
    let value = constant(catalog, column, text)?;
    if [oid::JSON, oid::JSONB].contains(&catalog.base_type(column.type_oid)?.oid) {
        return Some(sql!("SELECT {value}", value).into_string());
    }
    // A cast cuts off a text that is too long, where a record's field rejects it.
    let trial = sql!(
        "SELECT {value} FROM pg_catalog.jsonb_to_record(pg_catalog.jsonb_build_object('cell', {text})) AS r (cell {kind})",
        value,
        text = Literal::new(text),
        kind = type_of(catalog, column)?,
    );
    Some(trial.into_string())
}

fn constant(catalog: &Catalog, column: &Column, text: &str) -> Option<Sql> {
    let entry = catalog.types.get(column.type_oid)?;
    if entry.kind != TypeKind::Domain {
        return Some(sql!("{text}::{kind}", text = Literal::new(text), kind = type_of(catalog, column)?));
    }
    // A cast would run the domain's checks on each row, hidden ones too. An array's run once, when it is parsed.
    let element = text.replace('\\', r"\\").replace('"', r#"\""#);
    let array = Literal::new(&format!("{{\"{element}\"}}"));
    Some(sql!("({array}::{domain}[])[1]", array, domain = entry.qualified()))
}

fn type_of(catalog: &Catalog, column: &Column) -> Option<Sql> {
    match &column.sized_type {
        Some(spelled) => Some(Sql::assume_quoted(spelled.clone())),
        None => Some(sql!("{name}", name = catalog.types.get(column.type_oid)?.qualified())),
    }
}
