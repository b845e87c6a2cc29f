//! The SQL that asks a table's mask store whether a row shows a column. A row that it does not know shows none.

use super::mask_conditions::meets_chosen;
use super::row::{Aliases, Row, at_utc, stored_key, stored_name};
use crate::filter::mask_sketch::{MODULUS, SketchSize};
use crate::policy::{MaskStore, RowMasks};
use crate::sql::Protection;
use crate::sql::fragment::{Fragment, Identifier, Literal, Sql, any, binary, sql};
use crate::sql::protection::{RuleError, SketchSpec};

impl SketchSpec<'_> {
    /// A query for the fingerprint of each row whose key is an object in the JSON array `$1`, in order.
    pub fn fingerprints_query(&self) -> String {
        let fingerprint = self.fingerprint(&Row::new(self.table, Identifier::plain("r")));
        let fields = self.key.iter().map(|(name, sql_type)| {
            sql!("{name} {type_name}", name = Identifier::new(name), type_name = sql_type.type_name())
        });
        let query = sql!(
            "SELECT {fingerprint} FROM json_array_elements($1) WITH ORDINALITY AS e (object, place),
                     json_to_record(e.object) AS r ({fields}) ORDER BY e.place",
            fingerprint,
            fields = Sql::join(fields, ", "),
        );
        query.into_string()
    }

    fn fingerprint(&self, row: &Row) -> Sql {
        row.hash_of_key(&self.key, self.table, 0)
    }
}

/// `column` is an index into the columns of `masks`.
pub fn shows(
    protection: Protection,
    masks: &RowMasks,
    column: usize,
    row: &Row,
    key: &Sql,
    aliases: &mut Aliases,
) -> Result<Sql, RuleError> {
    match &masks.store {
        MaskStore::Sketch(size) => {
            Ok(sketch_shows(&protection.sketch_spec(masks, *size)?, *size, column, row, aliases))
        }
        MaskStore::Conditions { subject, offered } => {
            let showing = offered.iter().filter(|condition| condition.shows.contains(&masks.columns[column]));
            meets_chosen(protection, masks, *subject, showing, row, key, aliases)
        }
        MaskStore::Ranges { subject, time } => {
            let entry = aliases.next();
            let mut moment = row.named(&time.0);
            if !protection.has_time_zone(masks, time)? {
                moment = at_utc(&moment);
            }
            Ok(sql!(
                "(SELECT {name} {EQUALS} ANY ({entry}.shown) FROM pgconsent.mask_ranges AS {entry} \
                 WHERE {entry}.subject {EQUALS} {subject} AND {entry}.key {EQUALS} {key} \
                 AND {entry}.relation {EQUALS} {relation} AND {has_begun} ORDER BY {entry}.since DESC LIMIT 1)",
                entry,
                name = Literal::new(&masks.columns[column].0),
                subject = Literal::new(&protection.policy.subjects[subject.0].name),
                key = stored_key(key),
                relation = stored_name(protection.table(&masks.table)?),
                has_begun = binary(sql!("{entry}.since", entry), "<=", moment),
            ))
        }
    }
}

/// Repeats in SQL the double hashing by which `filter::mask_sketch` picks a row's cells.
fn sketch_shows(spec: &SketchSpec, size: SketchSize, column: usize, row: &Row, aliases: &mut Aliases) -> Sql {
    let sketch = aliases.next();
    let seen = aliases.next();
    let from = sql!(
        "FROM pgconsent.mask_sketches AS {sketch} WHERE {sketch}.relation {EQUALS} {relation} \
         AND {sketch}.definition {EQUALS} {definition}",
        sketch,
        relation = stored_name(spec.table),
        definition = Literal::new(&spec.definition),
    );
    let known = sql!("{seen}.fingerprint", seen);
    let [low, high] = [&known, &bracketed(&known, ">>", 32)].map(|half| bracketed(half, "&", u32::MAX));
    // The cells are joined by AND, so one without the bit shows the column.
    let is_clear = any((0..size.depth).map(|depth| {
        let sum = bracketed(&low, "+", bracketed(&high, "*", depth));
        let cell = bracketed(bracketed(sum, "%", MODULUS), "%", size.width);
        let bytes = size.line(column, depth);
        let start = bytes.start + 1;
        let length = bytes.len();
        let line =
            sql!("(SELECT pg_catalog.substr({sketch}.bits, {start}, {length}) {from})", sketch, start, length, from);
        sql!("pg_catalog.get_bit({line}, {cell}) {EQUALS} 0", line, cell)
    }));
    sql!(
        "(SELECT {is_clear} FROM pgconsent.sketched_rows AS {seen} \
         WHERE {seen}.sketch {EQUALS} (SELECT {sketch}.id {from}) AND {known} {EQUALS} {fingerprint})",
        is_clear,
        seen,
        sketch,
        from,
        known,
        fingerprint = spec.fingerprint(row),
    )
}

/// `OPERATOR(…)` has one precedence whatever the operator, so arithmetic needs brackets.
fn bracketed(left: impl Fragment, operator: &'static str, right: impl Fragment) -> Sql {
    sql!("({inside})", inside = binary(left, operator, right))
}
