//! One constraint under one unifier, as the parts of a subquery that finds whether the statement's rows violate it.
//!
//! An atom that is unified with one of the statement's rows is not read again; that row stands in for it. So if
//!
//! ```sql
//! SELECT c.name FROM customers c JOIN orders o ON o.customer_id = c.id WHERE c.vip AND o.total > 100
//! ```
//!
//! is a constraint and the statement reads `customers`, then `c.vip` is an outer condition, `orders` is the one table,
//! `o.total > 100` is an inner condition, and `o.customer_id = c.id` is a correlation.

use super::row::{Aliases, Row};
use crate::sql::catalog::{Catalog, Oid};
use crate::sql::conjunctive::{AtomColumn, Comparison, Value};
use crate::sql::fragment::{Identifier, Sql, any, binary, sql};
use crate::sql::resolve::{Exclusion, Scans};
use crate::sql::sql_type::{SqlType, row_key};

/// How a constraint's other tables are read.
#[derive(Clone, Copy, PartialEq)]
pub enum Evaluation {
    ForEachRow,
    /// Once, into a hashed set.
    Hashed,
}

#[derive(Default)]
pub struct Violation {
    /// Conditions on the statement's rows alone.
    pub outer: Vec<Sql>,
    /// The subquery's tables. The stored constants come first, here and in `inner`.
    pub tables: Vec<Sql>,
    /// Conditions inside the subquery.
    pub inner: Vec<Sql>,
    pub correlations: Vec<Correlation>,
}

/// A value of the statement's rows that equals one of the subquery's.
pub struct Correlation {
    pub outer: Sql,
    pub inner: Sql,
    pub inner_type: ValueType,
    /// `inner` is a stored constant.
    pub is_slot: bool,
}

/// What decides how a value is compared. `UNION ALL` would change that for values that differ in it.
#[derive(Clone, Copy, PartialEq)]
pub struct ValueType {
    sql_type: SqlType,
    /// 0 for the default collation.
    collation: Oid,
}

impl Correlation {
    pub fn equality(&self) -> Sql {
        binary(&self.inner, "=", &self.outer)
    }
}

impl Violation {
    pub fn new(
        exclusion: &Exclusion,
        scans: &Scans,
        catalog: &Catalog,
        aliases: &mut Aliases,
        evaluation: Evaluation,
    ) -> Self {
        let mut builder = Builder {
            exclusion,
            scans,
            catalog,
            evaluation,
            inner_rows: Vec::new(),
            constants: aliases.next(),
            violation: Self::default(),
        };
        for (atom, table) in exclusion.query.atoms.iter().enumerate() {
            let stands_in =
                builder.outer_row(atom).is_some() && (evaluation == Evaluation::ForEachRow || builder.is_leaf(atom));
            builder.inner_rows.push((!stands_in).then(|| Row::new(table, aliases.next())));
        }
        builder.build()
    }
}

struct Builder<'a> {
    exclusion: &'a Exclusion<'a>,
    scans: &'a Scans<'a>,
    catalog: &'a Catalog,
    evaluation: Evaluation,
    /// By atom, the row in the subquery. `None` if one of the statement's stands in.
    inner_rows: Vec<Option<Row<'a>>>,
    /// The alias of the stored constants.
    constants: Identifier,
    violation: Violation,
}

impl<'a> Builder<'a> {
    fn build(mut self) -> Violation {
        let Exclusion { query, shapes, .. } = self.exclusion;
        self.add_same_rows();
        self.add_value_matches();
        if !shapes.is_empty() {
            self.violation.tables.push(sql!("pgconsent.constants AS {alias}", alias = self.constants));
            self.violation.inner.push(self.is_own_shape());
        }
        query.classes.iter().for_each(|class| self.add_class(class));
        query.comparisons.iter().for_each(|comparison| self.add_comparison(comparison));
        (0..query.atoms.len()).for_each(|atom| self.add_table(atom));
        self.violation
    }

    /// The statement's row that is unified with an atom.
    fn outer_row(&self, atom: usize) -> Option<Row<'a>> {
        let pair = self.exclusion.unifier.pairs.iter().find(|pair| pair.atom == atom)?;
        Some(Row::of(&self.scans[pair.scan]))
    }

    /// Whether one value ties the atom to the rest. Leaving out any other could turn a join into a product.
    fn is_leaf(&self, atom: usize) -> bool {
        let query = &self.exclusion.query;
        let is_elsewhere = |place: AtomColumn| place.atom != atom || query.slots().any(|slot| slot.place == place);
        let ties = query.classes.iter().filter(|class| {
            class.iter().any(|&(place, _)| place.atom == atom) && class.iter().any(|&(place, _)| is_elsewhere(place))
        });
        ties.count() <= 1 && query.slots().all(|slot| slot.place.atom != atom || slot.operator == "=")
    }

    /// Several scans that are unified with one atom have to be at the same row.
    fn add_same_rows(&mut self) {
        for pair in &self.exclusion.unifier.pairs {
            let own = Row::of(&self.scans[pair.scan]);
            let Some(first) = self.outer_row(pair.atom).filter(|first| first.name != own.name) else { continue };
            let tests: Vec<_> = match row_key(self.catalog, self.exclusion.query.atoms[pair.atom]) {
                Some(key) => {
                    let value = |row: &Row, (name, sql_type): (&str, SqlType)| sql_type.operand(row.named(name));
                    key.into_iter().map(|part| binary(value(&own, part), "=", value(&first, part))).collect()
                }
                None => ["tableoid", "ctid"].map(|name| binary(own.named(name), "=", first.named(name))).into(),
            };
            self.violation.outer.extend(tests);
        }
    }

    fn add_value_matches(&mut self) {
        for value_match in &self.exclusion.unifier.value_matches {
            let scan = &self.scans[value_match.scan];
            let value = |column: usize| {
                let sql_type = SqlType::of(self.catalog, &scan.relation.columns[column]);
                sql_type.unwrap_or(SqlType::Text).operand(Row::of(scan).column(column))
            };
            let tests = value_match.requested.iter().map(|&other| binary(value(value_match.column), "=", value(other)));
            self.violation.outer.push(any(tests));
        }
    }

    /// Equates the inner members with each other, the outer ones likewise, and the two sides once.
    fn add_class(&mut self, class: &[(AtomColumn, SqlType)]) {
        let query = &self.exclusion.query;
        let slots = query.slots().filter(|slot| slot.operator == "=" && class.contains(&(slot.place, slot.sql_type)));
        let mut inner: Vec<_> =
            slots.map(|slot| (self.value(slot), ValueType { sql_type: slot.sql_type, collation: 0 })).collect();
        let is_slot = !inner.is_empty();
        let mut outer = Vec::new();
        for &(place, sql_type) in class {
            let side = if self.inner_rows[place.atom].is_some() { &mut inner } else { &mut outer };
            side.push((
                self.operand(place, sql_type),
                ValueType { sql_type, collation: query.column(place).collation },
            ));
        }
        let equality = |pair: &[(Sql, ValueType)]| binary(&pair[0].0, "=", &pair[1].0);
        // The planner knows nothing of the constants, and would join on one that many rows have, before the key.
        let is_filter = self.evaluation == Evaluation::Hashed
            && matches!(class, [(place, _)]
                if !query.column(*place).is_unique && query.single_row_atoms().contains(&place.atom));
        let tests = inner.windows(2).map(equality);
        self.violation.inner.extend(tests.map(|test| if is_filter { sql!("({test}) IS TRUE", test) } else { test }));
        self.violation.outer.extend(outer.windows(2).map(equality));
        if let Some(((outer, _), (inner, inner_type))) = outer.into_iter().zip(inner).next() {
            self.violation.correlations.push(Correlation { outer, inner, inner_type, is_slot });
        }
    }

    fn add_comparison(&mut self, comparison: &Comparison) {
        let is_slot = matches!(comparison.value, Value::Slot(_));
        if is_slot && comparison.operator == "=" {
            // Its class has it.
            return;
        }
        let operand = self.operand(comparison.place, comparison.sql_type);
        let test = binary(operand, comparison.operator, self.value(comparison));
        if is_slot || self.inner_rows[comparison.place.atom].is_some() {
            self.violation.inner.push(test);
        } else {
            self.violation.outer.push(test);
        }
    }

    /// Reads an atom in the subquery. If it is unified, the statement's row must have its key, or else its values.
    fn add_table(&mut self, atom: usize) {
        let Some(row) = &self.inner_rows[atom] else { return };
        let query = &self.exclusion.query;
        let table = query.atoms[atom];
        self.violation.tables.push(sql!("{table} AS {alias}", table = table.qualified(), alias = row.name));
        let Some(outer) = self.outer_row(atom) else { return };
        let compared = query.classes.iter().flatten().filter(|(place, _)| place.atom == atom);
        let compared = compared.map(|&(place, sql_type)| (query.column(place).name.as_str(), sql_type));
        for (name, sql_type) in row_key(self.catalog, table).unwrap_or_else(|| compared.collect()) {
            let collation = table.position(name).map_or(0, |column| table.columns[column].collation);
            self.violation.correlations.push(Correlation {
                outer: sql_type.operand(outer.named(name)),
                inner: sql_type.operand(row.named(name)),
                inner_type: ValueType { sql_type, collation },
                is_slot: false,
            });
        }
    }

    fn operand(&self, place: AtomColumn, sql_type: SqlType) -> Sql {
        let row = self.inner_rows[place.atom].clone().or_else(|| self.outer_row(place.atom));
        row.map_or_else(|| "NULL".into(), |row| sql_type.operand(row.named(&self.exclusion.query.column(place).name)))
    }

    fn is_own_shape(&self) -> Sql {
        let row = &self.constants;
        match &self.exclusion.shapes[..] {
            [id] => sql!("{row}.shape {EQUALS} {id}", row, id),
            ids => sql!("{row}.shape {EQUALS} ANY (ARRAY[{ids}])", row, ids = Sql::join(ids, ", ")),
        }
    }

    fn value(&self, Comparison { sql_type, value, .. }: &Comparison) -> Sql {
        let number = match value {
            Value::Constant(text) => return sql_type.literal(text),
            Value::Slot(number) => number,
        };
        let row = &self.constants;
        match sql_type {
            SqlType::Int => sql!("{row}.ints[{number}]", row, number),
            SqlType::Uuid => sql!("{row}.uuids[{number}]", row, number),
            SqlType::Text | SqlType::Bpchar | SqlType::Enum(_) => {
                sql_type.converted(sql!("{row}.texts[{number}]", row, number))
            }
            // Without the CASE, the cast could meet another shape's constant, and quote it.
            _ => {
                let is_own = self.is_own_shape();
                sql_type.converted(sql!("CASE WHEN {is_own} THEN {row}.texts[{number}] END", is_own, row, number))
            }
        }
    }
}
