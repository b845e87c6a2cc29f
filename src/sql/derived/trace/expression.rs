//! Follows values through names, expressions, aggregates and equalities.

use std::collections::BTreeSet;

use super::query::Columns;
use super::values::{Owners, ValueId};
use super::{Ctes, Tracer};
use crate::sql::key_type::KeyPart;
use crate::sql::parser::ensure_stack;
use crate::sql::parser::tree::{Call, Expr, ExprKind, Name, Select, TypeName};

/// dbt gives each version of a row in a snapshot this id, and finds the row by it alone.
const SNAPSHOT_ID: &str = "dbt_scd_id";

impl Tracer<'_> {
    pub(super) fn expression<'q>(&mut self, expr: &'q Expr, ctes: Ctes<'_, 'q>) -> ValueId {
        if !self.values.spend(5) {
            return ValueId::UNKNOWN;
        }
        if let Some(value) = self.copied(expr) {
            return value;
        }
        let args: Vec<_> = ensure_stack(|| expr.args.iter().map(|arg| self.expression(arg, ctes)).collect());
        let mut owners = self.values.owners_of(args.iter().copied());
        match &expr.kind {
            ExprKind::Column(name) => owners = self.uncertain(name),
            ExprKind::Star(table) => owners = self.values.owners_of(self.star(table).all()),
            ExprKind::Subquery(_, query) => {
                let rows = self.query(query, ctes);
                owners.extend(self.values.owners_of(rows.columns.all()));
                owners.extend(rows.owners);
            }
            ExprKind::Call(call) if call.has_window => owners = self.across_rows(owners, &self.partition_keys(expr)),
            ExprKind::Call(call) if self.may_aggregate(call) => {
                let keys = self.levels.last().map(|level| level.group_keys.clone()).unwrap_or_default();
                owners = self.across_rows(owners, &keys);
            }
            _ => {}
        }
        self.values.computed(owners)
    }

    pub(super) fn star(&self, table: &Name) -> Columns {
        let columns = match table.parts.last() {
            Some(name) => self.named_table(name),
            None => self.levels.last().map(|level| &level.columns),
        };
        columns
            .filter(|columns| self.values.spend(columns.len()))
            .cloned()
            .unwrap_or_else(|| Columns::unknown(ValueId::UNKNOWN))
    }

    /// The value by which `GROUP BY` groups, if the key is a column, or an output's name or position.
    pub(super) fn group_key(&self, key: &Expr, select: &Select) -> Option<ValueId> {
        let output = || match &key.kind {
            ExprKind::Column(name) => select.outputs.iter().find(|output| output.alias.as_slice() == name.parts),
            ExprKind::Literal(token) => {
                let position = self.text().token(*token).parse::<usize>().ok()?.checked_sub(1)?;
                let spreads = |expr: &Expr| matches!(expr.kind, ExprKind::Star(_) | ExprKind::Field(None));
                select.outputs.iter().take_while(|output| !spreads(&output.expr)).nth(position)
            }
            _ => None,
        };
        self.copied(key).or_else(|| self.copied(&output()?.expr))
    }

    /// Learns from the equalities that a condition requires. `is_bound` says which values are NULL where it fails.
    pub(super) fn note_equalities(&mut self, condition: &Expr, is_bound: &dyn Fn(ValueId) -> bool) {
        match (&condition.kind, &condition.args[..]) {
            (ExprKind::And, parts) => {
                ensure_stack(|| parts.iter().for_each(|part| self.note_equalities(part, is_bound)))
            }
            (ExprKind::Operator(name), [left, right]) if name.last() == "=" => {
                if let Some((one, other)) = self.copied(left).zip(self.copied(right)) {
                    self.note_equality([one, other], is_bound);
                    if [left, right].into_iter().all(is_snapshot_id) && self.updates_snapshot([one, other]) {
                        self.note_same_people([one, other], is_bound);
                    }
                }
            }
            _ => {}
        }
    }

    pub(super) fn note_equality(&mut self, [one, other]: [ValueId; 2], is_bound: &dyn Fn(ValueId) -> bool) {
        for (value, cover) in [(one, other), (other, one)].into_iter().filter(|(value, _)| is_bound(*value)) {
            self.values.add_cover(value, cover);
        }
    }

    /// Whether one value is a column of the table that is changed, and the other a column of another derived table.
    fn updates_snapshot(&self, sides: [ValueId; 2]) -> bool {
        let is_derived = |side: &ValueId| {
            let table = self.values[*side].origin.map(|origin| origin.table);
            self.analysis.scans.iter().any(|scan| scan.derived.is_some() && Some(scan.relation.oid) == table)
        };
        let target = self.levels.first().map_or(&[][..], |level| &level.target);
        sides.iter().any(|side| target.contains(side)) && sides.iter().all(is_derived)
    }

    /// Two rows are about the same people. That equates their keys, if each has just one of a kind of person.
    fn note_same_people(&mut self, sides: [ValueId; 2], is_bound: &dyn Fn(ValueId) -> bool) {
        let [left, right] = sides.map(|side| self.values.settled(&self.values[side].owners));
        let people = |owners: &BTreeSet<super::values::Owner>, link| {
            let keys = owners.iter().filter(|owner| owner.link == link);
            let keys = BTreeSet::from_iter(
                keys.map(|owner| Vec::from_iter(owner.parts.iter().filter_map(BTreeSet::first).copied())),
            );
            keys.first().filter(|_| keys.len() == 1).cloned().unwrap_or_default()
        };
        for link in left.iter().map(|owner| owner.link) {
            for (one, other) in people(&left, link).into_iter().zip(people(&right, link)) {
                self.note_equality([one, other], is_bound);
            }
        }
    }

    /// The value that the expression passes on unchanged, if it surely does.
    fn copied(&self, expr: &Expr) -> Option<ValueId> {
        match (&expr.kind, &expr.args[..]) {
            _ if !self.values.spend(1) => None,
            (ExprKind::Null, _) => Some(ValueId::NULL),
            (ExprKind::Column(name), _) => self.column(name),
            (ExprKind::Cast(target), [value]) => ensure_stack(|| self.copied(value))
                .filter(|&value| value == ValueId::NULL || keeps(target, self.values[value].key_part)),
            _ => None,
        }
    }

    fn column(&self, name: &Name) -> Option<ValueId> {
        self.values.spend(self.levels.iter().map(|level| level.tables.len() + level.columns.len()).sum::<usize>() / 50);
        if let Some(table) = name.qualifier() {
            return self.named_table(table)?.find(name.last());
        }
        let has_it = |columns: &&Columns| columns.is_open() || columns.find(name.last()).is_some();
        self.levels.iter().rev().map(|level| &level.columns).find(has_it)?.find(name.last())
    }

    /// The owners of all that a name could mean, which is no known column.
    fn uncertain(&self, name: &Name) -> Owners {
        let columns = match name.qualifier() {
            Some(table) => Vec::from_iter(self.named_table(table)),
            None => {
                let open = self.levels.iter().map(|level| &level.columns).filter(|columns| columns.is_open());
                open.chain(self.named_table(name.last())).collect()
            }
        };
        let namesakes = self.levels.iter().filter_map(|level| level.columns.find(name.last()));
        let unknown = columns.is_empty().then_some(ValueId::UNKNOWN);
        self.values.owners_of(columns.into_iter().flat_map(Columns::all).chain(namesakes).chain(unknown))
    }

    /// `None` also if two schemas' tables of that name are there.
    fn named_table(&self, name: &str) -> Option<&Columns> {
        let level = self.levels.iter().rfind(|level| level.tables.iter().any(|(known, _)| known == name))?;
        let mut namesakes = level.tables.iter().filter(|(known, _)| known == name);
        namesakes.next().filter(|_| namesakes.next().is_none()).map(|(_, columns)| columns)
    }

    /// The owners of a value that is computed from several rows, which share only the `keys` and outer queries' values.
    fn across_rows(&mut self, mut owners: Owners, keys: &BTreeSet<ValueId>) -> Owners {
        let Some(level) = self.levels.last() else { return self.values.owners_of([ValueId::UNKNOWN]) };
        let first_value = level.first_value;
        // An aggregate of outer values alone belongs to the outer query, and combines its rows.
        let is_local = |owner| level.owners.contains(owner);
        let is_outer = !owners.is_empty()
            && self.levels.len() > 1
            && !owners.iter().any(is_local)
            && self.has_outer_owner(&owners);
        owners.extend(&level.owners);
        let row_keys = keys.iter().copied().filter(|&key| self.values[key].is_row_key);
        let of_rows = self.values.settled(&self.values.owners_of(row_keys)).into_iter().flat_map(|owner| owner.parts);
        let keys: BTreeSet<_> = of_rows.flatten().chain(keys.iter().copied()).collect();
        self.values.covered_by(&owners, |value| {
            Some(value).filter(|value| !is_outer && (*value < first_value || keys.contains(value)))
        })
    }

    fn has_outer_owner(&self, owners: &Owners) -> bool {
        self.levels.iter().rev().skip(1).any(|level| !level.owners.is_disjoint(owners))
    }

    fn partition_keys(&self, call: &Expr) -> BTreeSet<ValueId> {
        let text = self.text();
        let starts_list =
            |arg: &Expr| text.follows(arg.span.start, &["by"]) && text.follows(arg.span.start - 1, &["partition"]);
        let keys = call.args.iter().skip_while(|arg| !starts_list(arg));
        let keys = keys.take_while(|arg| starts_list(arg) || text.follows(arg.span.start, &[","]));
        keys.filter_map(|key| self.copied(key)).collect()
    }

    /// Some aggregates of SQL/JSON are in no catalog.
    fn may_aggregate(&self, call: &Call) -> bool {
        let name = call.name.last();
        name.ends_with("agg") || self.context.catalog.functions.named(name).any(|function| function.is_aggregate)
    }
}

/// Whether a cast to this type leaves such a key as it is.
fn keeps(target: &TypeName, part: Option<KeyPart>) -> bool {
    let is_plain =
        !target.is_array && !target.has_modifier && target.name.qualifier().is_none_or(|schema| schema == "pg_catalog");
    is_plain
        && matches!(part, Some(KeyPart::Int | KeyPart::Uuid | KeyPart::Text))
        && KeyPart::of_built_in(target.name.last()) == part
}

fn is_snapshot_id(expr: &Expr) -> bool {
    let column = if let (ExprKind::Cast(_), [value]) = (&expr.kind, &expr.args[..]) { value } else { expr };
    matches!(&column.kind, ExprKind::Column(name) if name.last() == SNAPSHOT_ID)
}
