//! The SQL that asks a table's mask store whether a row shows a column. A row that it does not know shows none.

use super::mask_conditions::meets_chosen;
use super::row::{Aliases, Row, at_utc, stored_key, stored_name};
use super::sorted_copy::{StoreAccess, is_due, is_in_spans};
use crate::filter::KeyKind;
use crate::filter::mask_sketch::{MODULUS, SketchSize};
use crate::policy::{MaskStore, RowMasks};
use crate::sql::Protection;
use crate::sql::fragment::{Identifier, Literal, Sql, all, any, binary, bracketed, sql};
use crate::sql::protection::{RowKey, RuleError, SketchSpec};

/// `pgconsent.range_spans` gives each person this many numbers.
const NUMBERS_PER_PERSON: i64 = 1 << 23;
/// It has only the integer keys that are nearer to zero than this.
const COPIED_KEY_LIMIT: i64 = 1_000_000_000_000;

impl SketchSpec<'_> {
    /// A query for the fingerprint of each row whose key is an object in the JSON array `$1`, in order.
    pub fn fingerprints_query(&self) -> String {
        let fingerprint = self.fingerprint(&Row::new(self.table, Identifier::plain("r")), StoreAccess::ByRow);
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

    fn fingerprint(&self, row: &Row, access: StoreAccess) -> Sql {
        row.hash_of_key(&self.key, self.table, 0, access)
    }
}

/// `column` is an index into the columns of `masks`.
pub fn shows(
    protection: Protection,
    masks: &RowMasks,
    column: usize,
    row: &Row,
    key: &RowKey,
    access: StoreAccess,
    aliases: &mut Aliases,
) -> Result<Sql, RuleError> {
    match &masks.store {
        MaskStore::Sketch(size) => {
            let spec = protection.sketch_spec(masks, *size)?;
            let fingerprint = spec.fingerprint(row, access);
            let lookup = sketch_shows(&spec, *size, column, &fingerprint, aliases);
            Ok(access.choose(
                &is_due("sketched_rows", masks.columns.len(), row),
                sketch_copy_shows(&spec, *size, column, &fingerprint),
                lookup,
            ))
        }
        MaskStore::Conditions { subject, offered } => {
            let showing = offered.iter().filter(|condition| condition.shows.contains(&masks.columns[column]));
            meets_chosen(protection, masks, *subject, showing, row, &row.key(key), aliases)
        }
        MaskStore::Ranges { subject, time } => {
            let entry = aliases.next();
            let mut moment = row.named(&time.0);
            if !protection.has_time_zone(masks, time)? {
                moment = at_utc(&moment);
            }
            let name = Literal::new(&masks.columns[column].0);
            let subject = Literal::new(&protection.policy.subjects[subject.0].name);
            let relation = stored_name(protection.table(&masks.table)?);
            let is_integer = key.key_type.as_ref().is_some_and(|key_type| key_type.kind() == KeyKind::Int);
            let key = &row.key(key);
            let lookup = sql!(
                "(SELECT {name} {EQUALS} ANY ({entry}.shown) FROM pgconsent.mask_ranges AS {entry} \
                 WHERE {entry}.subject {EQUALS} {subject} AND {entry}.key {EQUALS} {key} \
                 AND {entry}.relation {EQUALS} {relation} AND {has_begun} ORDER BY {entry}.since DESC LIMIT 1)",
                entry,
                name,
                subject,
                relation,
                key = stored_key(key),
                has_begun = binary(sql!("{entry}.since", entry), "<=", &moment),
            );
            let mut uses_copy = vec![is_due("mask_ranges", masks.columns.len(), row)];
            if is_integer {
                uses_copy.extend([binary(key, ">", -COPIED_KEY_LIMIT), binary(key, "<", COPIED_KEY_LIMIT)]);
            }
            let log = sql!("{subject}, {relation}", subject, relation);
            Ok(access.choose(&all(&uses_copy), log_copy_shows(&log, &name, key, is_integer, &moment), lookup))
        }
    }
}

/// `log` is the two arguments that name a log.
fn log_copy_shows(log: &Sql, column: &Literal, key: &Sql, is_integer: bool, moment: &Sql) -> Sql {
    let people = sql!("(SELECT pgconsent.range_people({log}))", log);
    let person = if is_integer { key.clone() } else { bracketed(people, "->", stored_key(key)) };
    let first = bracketed(sql!("{person}::pg_catalog.int8", person), "*", NUMBERS_PER_PERSON);
    let starts_passed = sql!(
        "pg_catalog.width_bucket({moment}::pg_catalog.timestamptz, (SELECT pgconsent.range_starts({log})))",
        moment,
        log
    );
    let is_integer = if is_integer { "true" } else { "false" };
    let spans = sql!("pgconsent.range_spans({log}, {column}, {is_integer})", log, column, is_integer);
    is_in_spans(&binary(first, "+", starts_passed), &spans)
}

fn sketch_copy_shows(spec: &SketchSpec, size: SketchSize, column: usize, fingerprint: &Sql) -> Sql {
    let spans = sql!(
        "pgconsent.sketch_spans({relation}, {definition}, {skipped_bytes}, {width}, {depth})",
        relation = stored_name(spec.table),
        definition = Literal::new(&spec.definition),
        skipped_bytes = size.line(column, 0).start,
        width = size.width,
        depth = size.depth,
    );
    is_in_spans(fingerprint, &spans)
}

/// Repeats in SQL the double hashing by which `filter::mask_sketch` picks a row's cells.
fn sketch_shows(spec: &SketchSpec, size: SketchSize, column: usize, fingerprint: &Sql, aliases: &mut Aliases) -> Sql {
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
        fingerprint,
    )
}
