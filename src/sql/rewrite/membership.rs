//! The SQL that tests whether a key is in a published filter. It cannot fail on any key.

use crate::filter::KeyKind;
use crate::sql::catalog::{Object, Oid, Relation};
use crate::sql::fragment::{Fragment, Identifier, Sql, all, binary, bracketed, sql};
use crate::sql::resolve::{Bound, KeyRange};
use crate::sql::{CHUNK_BITS, Form, KeyType, Published, key_type_name};

/// A bitmap of this many chunks is fetched whole about as fast as one chunk is looked up.
const SMALL_BITMAP_CHUNKS: i64 = 2;

/// How the server is to run a probe. Its answer is the same either way.
#[derive(Clone, Copy)]
pub struct ProbeOptions {
    pub bitmap_access: BitmapAccess,
    pub list_access: ListAccess,
    /// The statement drops the rows outside this range itself, so the probe may be false for them.
    pub key_range: Option<KeyRange>,
    pub placement: Placement,
}

impl ProbeOptions {
    pub const MANY_ROWS: Self = Self {
        bitmap_access: BitmapAccess::Whole,
        list_access: ListAccess::Join,
        key_range: None,
        placement: Placement::Free,
    };

    /// For a table in one of the probe's own subqueries. Nothing of the client's runs there.
    pub fn within(self, table: &Object<Relation>) -> Self {
        let list_access = match self.list_access {
            ListAccess::Join => ListAccess::Join,
            ListAccess::Image { .. } => ListAccess::image(table),
        };
        Self { list_access, key_range: None, placement: Placement::Free, ..self }
    }

    /// For a key that is this column of the row, or else is computed. An image would compute it three times.
    pub fn for_key(self, column: Option<usize>) -> Self {
        Self {
            list_access: if column.is_some() { self.list_access } else { ListAccess::Join },
            key_range: self.key_range.filter(|range| Some(range.column) == column),
            ..self
        }
    }
}

#[derive(Clone, Copy)]
pub enum ListAccess {
    /// The planner chooses between the list's index and a hash table of all its keys.
    Join,
    /// Fetch the list's image, if it has one, unless the table with this OID turns out to be much smaller than that.
    Image { table: Option<Oid> },
}

impl ListAccess {
    /// The size of a table with children, or of a foreign one, says nothing of its rows.
    pub fn image(table: &Object<Relation>) -> Self {
        Self::Image { table: (table.children.is_empty() && table.takes_policies).then_some(table.oid) }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum BitmapAccess {
    /// Fetch it once for the statement, which pays if many rows are tested.
    Whole,
    /// Look up one chunk for each row.
    ByChunk,
}

#[derive(Clone, Copy)]
pub enum Placement {
    /// The probe is a filter on its table's scan.
    Pinned,
    /// The planner may make a semi-join of it, further up the plan.
    Free,
}

impl Placement {
    /// Written after an `EXISTS`, this keeps a pinned one from becoming a join.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Pinned => " IS TRUE",
            Self::Free => "",
        }
    }
}

/// True if `key` is in the filter; false or NULL if not. `alias` is a free name.
pub fn contains(filter: Published, key: &Sql, alias: &Identifier, options: ProbeOptions) -> Sql {
    let probe = Probe { id: filter.id, key, alias };
    match (filter.form, options.list_access) {
        (Form::Bitmap { first, last, has_outliers }, _) => probe.in_bitmap(first, last, has_outliers, options),
        (Form::Keys(kind), ListAccess::Image { table }) if filter.has_key_image => probe.in_image(kind, table),
        (Form::Keys(kind), _) => probe.in_list(kind, options.placement),
    }
}

struct Probe<'a> {
    id: i32,
    key: &'a Sql,
    alias: &'a Identifier,
}

impl Probe<'_> {
    fn in_list(&self, kind: KeyKind, placement: Placement) -> Sql {
        let Self { key, alias, .. } = self;
        sql!(
            "(SELECT {exists}) AND EXISTS (SELECT FROM pgconsent.admitted_{suffix} AS {alias} WHERE {in_filter} AND \
             {alias}.key {EQUALS} {key}{collation}){pin}",
            alias,
            key,
            exists = self.exists(),
            in_filter = self.in_filter(),
            suffix = list_suffix(kind),
            collation = key_collation(kind),
            pin = placement.suffix(),
        )
    }

    /// `migrations/0016_images.sql` explains the sums. Where the image is silent or missing, they give NULL.
    fn in_image(&self, kind: KeyKind, table: Option<Oid>) -> Sql {
        let Self { id, key, .. } = self;
        let table = table.map_or("NULL".into(), |oid| sql!("'{oid}'", oid));
        let field = |name: &'static str, of_type: Sql| {
            sql!("pgconsent.image_field({id}, {table}, '{name}', NULL::{of_type})", id, table, name, of_type)
        };
        let once = |value: Sql| sql!("(SELECT {value})", value);
        let [slots, last_bucket] = ["slots", "last_bucket"].map(|name| once(field(name, "pg_catalog.int4".into())));
        let shifts = once(field("shifts", "pg_catalog.bytea".into()));
        let key_type = key_type_name(kind);
        let key = sql!("{key}::{key_type}{collation}", key, key_type, collation = key_collation(kind));
        let hash = sql!("pgconsent.key_hash({key})", key);
        let shift = sql!("pg_catalog.get_byte({shifts}, {bucket})", shifts, bucket = binary(&hash, "&", last_bucket));
        let place = sql!("pgconsent.key_place({hash}, {slots}, {shift})", hash, slots, shift);
        // An operator with an empty operand takes the keys out of their TOAST table, so that no row has to.
        let found = match kind {
            KeyKind::Int | KeyKind::Uuid => {
                let keys = field(list_suffix(kind), sql!("{key_type}[]", key_type));
                sql!("{keys}[{place}]", keys = once(sql!("pg_catalog.array_cat({keys}, '{{}}')", keys)), place)
            }
            KeyKind::Text => {
                let keys = once(binary(field("text", "pg_catalog.jsonb".into()), "#>", "'{}'"));
                bracketed(keys, "->>", place)
            }
        };
        let is_listed = sql!("coalesce({found} {EQUALS} {key}, pgconsent.lists({id}, {key}))", found, key, id);
        // The planner takes this to keep most rows. Its guess of a half for a boolean would shrink with every join.
        let keeps = binary(sql!("pg_catalog.int4({is_listed})", is_listed), "<>", 0);
        sql!("{exists} AND {keeps}", exists = once(self.exists()), keeps)
    }

    fn in_bitmap(&self, first: i64, last: i64, has_outliers: bool, options: ProbeOptions) -> Sql {
        let Self { id, key, alias } = *self;
        let [mut low, mut high] = [first, last].map(number);
        let offset = |key: &Sql| if first == 0 { key.clone() } else { bracketed(key, "-", number(first)) };
        let bit = offset(key);
        let is_large = last.saturating_sub(first) >= SMALL_BITMAP_CHUNKS * CHUNK_BITS;
        let value = if options.bitmap_access == BitmapAccess::ByChunk && is_large {
            sql!(
                "coalesce((SELECT pg_catalog.get_bit({alias}.bits, {bit} OPERATOR(pg_catalog.%) {CHUNK_BITS}) \
                 FROM pgconsent.chunks AS {alias} WHERE {in_filter} AND {alias}.chunk {EQUALS} \
                 ({bit} OPERATOR(pg_catalog./) {CHUNK_BITS})), pg_catalog.num_nulls({exists}))",
                alias,
                bit,
                CHUNK_BITS,
                in_filter = self.in_filter(),
                exists = self.exists(),
            )
        } else if let Some(range) = options.key_range {
            low = range.low.map_or(low, |bound| clamped(bound, first, last));
            high = range.high.map_or(high, |bound| clamped(bound, first, last));
            // A bitmap, and so each of its chunks, starts at a multiple of their size.
            let start = bracketed(&low, "&", number(-CHUNK_BITS));
            let part = sql!("pgconsent.image_part({id}, {from}, {to})", id, from = offset(&low), to = offset(&high));
            sql!("pg_catalog.get_bit((SELECT {part}), {bit})", part, bit = bracketed(key, "-", start))
        } else {
            sql!("pg_catalog.get_bit((SELECT pgconsent.image({id})), {bit})", id, bit)
        };
        let in_range = all(&[binary(key, ">=", low), binary(key, "<=", high)]);
        let outliers = has_outliers.then(|| {
            sql!(
                "WHEN (SELECT {exists}) AND {key} {EQUALS} ANY \
                 (SELECT {alias}.key FROM pgconsent.admitted_int AS {alias} WHERE {in_filter}) THEN 1 ",
                key,
                alias,
                exists = self.exists(),
                in_filter = self.in_filter(),
            )
        });
        // `get_bit` quotes a key that is out of range. The planner takes `<> 0` to keep most rows, and `= 1` few.
        sql!(
            "CASE WHEN {in_range} THEN {value} {outliers}END OPERATOR(pg_catalog.<>) 0",
            in_range,
            value,
            outliers = outliers.unwrap_or_default()
        )
    }

    fn in_filter(&self) -> Sql {
        sql!("{alias}.filter {EQUALS} {id}", alias = self.alias, id = self.id)
    }

    /// Without it, a filter that has been replaced would silently admit nobody.
    fn exists(&self) -> Sql {
        sql!("pgconsent.published({id})", id = self.id)
    }
}

fn number(value: i64) -> Sql {
    sql!("'{value}'::pg_catalog.int8", value)
}

/// The nearest key that the bitmap has a bit for.
fn clamped(bound: Bound, first: i64, last: i64) -> Sql {
    match bound {
        Bound::Number(value) => number(value.max(first).min(last)),
        Bound::Parameter(parameter, type_name) => sql!(
            "least(greatest(${parameter}::pg_catalog.{type_name}, {first}), {last})",
            parameter,
            type_name,
            first = number(first),
            last = number(last),
        ),
    }
}

/// A query that tells whether the key in the text parameter `$1` is in the filter.
pub fn key_membership_query(filter: Published) -> String {
    let key = sql!("$1::pg_catalog.text::{key_type}", key_type = key_type_name(filter.form.key_kind()));
    let options = ProbeOptions { bitmap_access: BitmapAccess::ByChunk, ..ProbeOptions::MANY_ROWS };
    let test = contains(filter, &key, &Identifier::plain("probe"), options);
    sql!("SELECT ({test}) IS TRUE", test).into_string()
}

/// Whether `value` is the key that `text`, an expression of that type, spells.
pub fn is_key(value: &Sql, text: impl Fragment, key_type: &KeyType) -> Sql {
    let kind = key_type.kind();
    let text = key_type.respelled(text);
    match kind {
        KeyKind::Int | KeyKind::Uuid => {
            sql!("{value} {EQUALS} {text}::{key_type}", value, text, key_type = key_type_name(kind))
        }
        // The first equality uses the column's index, and the second tells apart what its collation may not.
        KeyKind::Text => {
            let collation = key_collation(kind);
            sql!("{value} {EQUALS} {text} AND {value} {EQUALS} {text}{collation}", value, text, collation)
        }
    }
}

/// Ends the name of the table that lists admitted keys of this kind.
pub fn list_suffix(kind: KeyKind) -> &'static str {
    match kind {
        KeyKind::Int => "int",
        KeyKind::Uuid => "uuid",
        KeyKind::Text => "text",
    }
}

pub fn key_collation(kind: KeyKind) -> &'static str {
    if kind == KeyKind::Text { " COLLATE pg_catalog.\"C\"" } else { "" }
}
