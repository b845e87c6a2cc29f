//! Follows values through queries and joins.

use std::collections::{BTreeSet, HashMap};

use super::values::{OwnerId, Owners, Value, ValueId, bounded};
use super::{Ctes, Tracer};
use crate::policy::SubjectId;
use crate::sql::parser::ensure_stack;
use crate::sql::parser::tree::{
    self, Alias, Branch, Expr, ExprKind, Factor, Join, JoinConstraint, JoinKind, Joins, Query, Select,
};
use crate::sql::resolve::column_name;

/// The columns of a table, a join or a query.
#[derive(Clone, Default)]
pub struct Columns {
    known: Vec<(String, ValueId)>,
    /// If there are further columns: how many of the known ones come before them, and what they hold.
    others: Option<(usize, Vec<ValueId>)>,
}

#[derive(Default)]
pub struct Rows {
    pub columns: Columns,
    /// Those on whom it depends that a row is there, and so how many rows there are.
    pub owners: Owners,
}

/// One `SELECT`.
pub struct Level {
    /// The items of `FROM` that have a name.
    pub tables: Vec<(String, Columns)>,
    /// What a bare name can mean.
    pub columns: Columns,
    pub owners: Owners,
    /// Values before this one belong to queries around it.
    pub first_value: ValueId,
    /// The values that all rows of a group share.
    pub group_keys: BTreeSet<ValueId>,
    /// The columns of the table that the statement changes.
    pub target: Vec<ValueId>,
}

#[derive(Clone, Copy)]
pub struct Cte<'q> {
    pub definition: &'q tree::Cte,
    pub is_recursive: bool,
    /// How many levels enclose its definition.
    pub depth: usize,
}

impl Columns {
    pub fn of(known: Vec<(String, ValueId)>) -> Self {
        Self { known, others: None }
    }

    pub fn unknown(value: ValueId) -> Self {
        Self { known: Vec::new(), others: Some((0, vec![value])) }
    }

    /// The first columns, as far as their positions are certain.
    pub fn placed(&self) -> impl Iterator<Item = ValueId> {
        self.known.iter().take(self.placed_count()).map(|(_, value)| *value)
    }

    pub fn unplaced(&self) -> impl Iterator<Item = ValueId> {
        let named = self.known.iter().skip(self.placed_count()).map(|(_, value)| *value);
        named.chain(self.others.iter().flat_map(|(_, values)| values).copied())
    }

    pub fn all(&self) -> impl Iterator<Item = ValueId> {
        self.placed().chain(self.unplaced())
    }

    pub fn find(&self, name: &str) -> Option<ValueId> {
        self.known.iter().find(|(known, _)| known == name).map(|(_, value)| *value)
    }

    pub fn len(&self) -> usize {
        self.known.len() + self.others.as_ref().map_or(0, |(_, values)| values.len())
    }

    pub fn is_open(&self) -> bool {
        self.others.is_some()
    }

    pub fn renamed(mut self, alias: Option<&Alias>) -> Self {
        let names = alias.map_or(&[][..], |alias| &alias.columns);
        let placed = self.placed_count();
        if self.is_open() && names.len() > placed {
            self.others = Some((placed, self.unplaced().collect()));
            self.known.truncate(placed);
        }
        self.known.iter_mut().zip(names).for_each(|((name, _), new)| name.clone_from(new));
        self
    }

    fn append(&mut self, more: Self) {
        if let Some((placed, values)) = more.others {
            self.others.get_or_insert((self.known.len() + placed, Vec::new())).1.extend(values);
        }
        self.known.extend(more.known);
    }

    fn remove(&mut self, name: &str) {
        let Some(index) = self.known.iter().position(|(known, _)| known == name) else { return };
        self.known.remove(index);
        self.others.iter_mut().filter(|(placed, _)| *placed > index).for_each(|(placed, _)| *placed -= 1);
    }

    fn placed_count(&self) -> usize {
        self.others.as_ref().map_or(self.known.len(), |(placed, _)| *placed)
    }
}

impl Rows {
    pub fn unknown() -> Self {
        Self { columns: Columns::unknown(ValueId::UNKNOWN), owners: Owners::from([OwnerId::UNKNOWN]) }
    }
}

impl Tracer<'_> {
    pub(super) fn query<'q>(&mut self, query: &'q Query, outer_ctes: Ctes<'_, 'q>) -> Rows {
        if !self.values.spend(50 + outer_ctes.len() + query.ctes.len()) {
            return Rows::unknown();
        }
        let depth = self.levels.len();
        let own = query.ctes.iter().map(|definition| Cte { definition, is_recursive: query.recursive, depth });
        let ctes: Vec<_> = outer_ctes.iter().copied().chain(own).collect();
        let first_value = self.values.next_id();
        let branch = |branch: &'q Branch| match branch {
            Branch::Select(select) => self.select(select, &ctes),
            Branch::Query(query) => self.query(query, &ctes),
            Branch::Values(rows) => self.listed_rows(rows, &ctes),
        };
        let mut branches: Vec<_> = ensure_stack(|| query.branches.iter().map(branch).collect());
        if branches.len() == 1 { branches.remove(0) } else { self.union(&branches, first_value) }
    }

    /// The values of the outputs, and those of the table that the statement changes.
    pub(super) fn modification(&mut self, select: &Select) -> (Vec<ValueId>, Vec<ValueId>) {
        self.open_level(select, &[]);
        let outputs = select.outputs.iter().map(|output| self.expression(&output.expr, &[])).collect();
        (outputs, self.levels.last().map(|level| level.target.clone()).unwrap_or_default())
    }

    /// For the actions of a `MERGE` on matched rows, its condition holds as that of an inner join does.
    pub(super) fn note_match(&mut self, select: &Select) {
        if let [Joins { rest, .. }] = &select.from[..]
            && let Some(Join { constraint: JoinConstraint::On(condition), .. }) = rest.last()
        {
            self.note_equalities(condition, &|value| value > ValueId::UNKNOWN);
        }
    }

    fn listed_rows<'q>(&mut self, rows: &'q [Vec<Expr>], ctes: Ctes<'_, 'q>) -> Rows {
        let values: BTreeSet<_> = rows.iter().flatten().map(|expr| self.expression(expr, ctes)).collect();
        let value = self.values.computed(self.values.owners_of(values));
        let known = (1..=rows.first().map_or(0, Vec::len)).map(|number| (format!("column{number}"), value));
        let spreads = rows.iter().flatten().any(|expr| matches!(expr.kind, ExprKind::Star(_) | ExprKind::Field(None)));
        Rows {
            columns: if spreads { Columns::unknown(value) } else { Columns::of(known.collect()) },
            ..Rows::default()
        }
    }

    fn select<'q>(&mut self, select: &'q Select, ctes: Ctes<'_, 'q>) -> Rows {
        let first_value = self.open_level(select, ctes);
        let keys: Vec<_> = select.group_by.iter().filter_map(|key| self.group_key(key, select)).collect();
        self.levels.last_mut().into_iter().for_each(|level| level.group_keys.extend(&keys));
        let mut columns = Columns::default();
        for output in &select.outputs {
            columns.append(match (&output.expr.kind, output.alias.clone().or_else(|| column_name(&output.expr))) {
                (ExprKind::Star(table), _) => self.star(table),
                (ExprKind::Field(None), _) => Columns::unknown(self.expression(&output.expr, ctes)),
                (_, name) => Columns::of(vec![(name.unwrap_or_default(), self.expression(&output.expr, ctes))]),
            });
        }
        // A grouping set can blank a key and keep the values beside it.
        let has_sets = select.group_by.iter().any(|key| match &key.kind {
            ExprKind::Call(call) => ["rollup", "cube"].contains(&call.name.last()),
            other => matches!(other, ExprKind::GroupingSets),
        });
        for (_, value) in &mut columns.known {
            // An outer join around this query would blank its copy of an outer value, and not the value itself.
            if *value < first_value && *value > ValueId::UNKNOWN {
                *value = self.values.computed(self.values.owners_of([*value]));
            }
        }
        if has_sets {
            columns
                .all()
                .filter(|&value| value >= first_value)
                .for_each(|value| _ = self.values[value].owners.insert(OwnerId::UNKNOWN));
        }
        // An output can return a set, and then the number of rows depends on its value.
        let owners =
            &self.levels.pop().map(|level| level.owners).unwrap_or_default() | &self.values.owners_of(columns.all());
        Rows { columns, owners: bounded(owners) }
    }

    /// Reads `FROM` and `WHERE`, and returns the level's first value.
    fn open_level<'q>(&mut self, select: &'q Select, ctes: Ctes<'_, 'q>) -> ValueId {
        let first_value = self.values.next_id();
        self.levels.push(Level {
            tables: Vec::new(),
            columns: Columns::default(),
            owners: Owners::new(),
            first_value,
            group_keys: BTreeSet::new(),
            target: Vec::new(),
        });
        for joins in &select.from {
            let columns = self.joins(joins, ctes);
            self.levels.last_mut().into_iter().for_each(|level| level.columns.append(columns.clone()));
        }
        if let Some(condition) = &select.condition {
            self.note_equalities(condition, &|value| value >= first_value);
        }
        first_value
    }

    fn joins<'q>(&mut self, joins: &'q Joins, ctes: Ctes<'_, 'q>) -> Columns {
        let first_value = self.values.next_id();
        let mut columns = self.factor(&joins.first, ctes);
        for join in &joins.rest {
            let right_value = self.values.next_id();
            let right = self.beside(&columns, |tracer| tracer.factor(&join.factor, ctes));
            // The values of a side that the join preserves are there whether or not its condition holds.
            let is_bound = |value: ValueId| match join.kind {
                JoinKind::Inner => value >= first_value,
                JoinKind::Left => value >= right_value,
                JoinKind::Right => (first_value..right_value).contains(&value),
                JoinKind::Full => false,
            };
            columns = self.joined(columns, right, join, &is_bound);
        }
        columns
    }

    /// Walks with these columns as the only ones of the innermost level that a bare name is known to mean.
    fn beside<T>(&mut self, columns: &Columns, walk: impl FnOnce(&mut Self) -> T) -> T {
        let before = self.levels.last_mut().filter(|level| self.values.spend(columns.len() + level.columns.len())).map(
            |level| {
                let mut visible = columns.clone();
                visible.append(level.columns.clone());
                std::mem::replace(&mut level.columns, visible)
            },
        );
        let walked = walk(self);
        self.levels.last_mut().zip(before).into_iter().for_each(|(level, before)| level.columns = before);
        walked
    }

    fn joined(
        &mut self,
        mut left: Columns,
        mut right: Columns,
        join: &Join,
        is_bound: &dyn Fn(ValueId) -> bool,
    ) -> Columns {
        let shared: Vec<_> = match &join.constraint {
            JoinConstraint::Using(names, _) => names.clone(),
            JoinConstraint::Natural if left.is_open() || right.is_open() => return self.mixed(&left, &right),
            JoinConstraint::Natural => {
                left.known.iter().map(|(name, _)| name).filter(|name| right.find(name).is_some()).cloned().collect()
            }
            JoinConstraint::Cross | JoinConstraint::On(_) => Vec::new(),
        };
        let mut columns = Columns::default();
        for name in shared {
            let Some((one, other)) = left.find(&name).zip(right.find(&name)) else { return self.mixed(&left, &right) };
            self.note_equality([one, other], is_bound);
            let merged = match join.kind {
                JoinKind::Inner | JoinKind::Left if self.values[one].key_part == self.values[other].key_part => one,
                JoinKind::Right if self.values[one].key_part == self.values[other].key_part => other,
                JoinKind::Full => self.either(one, other),
                _ => self.values.computed(self.values.owners_of([one, other])),
            };
            left.remove(&name);
            right.remove(&name);
            columns.known.push((name, merged));
        }
        columns.append(left);
        columns.append(right);
        if let JoinConstraint::On(condition) = &join.constraint {
            self.beside(&columns, |tracer| tracer.note_equalities(condition, is_bound));
        }
        columns
    }

    /// The column that a full join merges. It equals each side that is there.
    fn either(&mut self, one: ValueId, other: ValueId) -> ValueId {
        let merged = self.merged([one, other].into_iter());
        self.values[merged].owners = self.values.owners_of([one, other]);
        [one, other].into_iter().for_each(|side| self.values.add_cover(side, merged));
        merged
    }

    /// The columns of a join of which it is not known where each ends up.
    fn mixed(&mut self, left: &Columns, right: &Columns) -> Columns {
        Columns::unknown(self.values.computed(self.values.owners_of(left.all().chain(right.all()))))
    }

    fn factor<'q>(&mut self, factor: &'q Factor, ctes: Ctes<'_, 'q>) -> Columns {
        let (rows, alias, own_name) = match factor {
            Factor::Table(table) => (self.table(table, ctes), &table.alias, Some(table.name.last())),
            Factor::Subquery { query, lateral: true, alias } => (self.query(query, ctes), alias, None),
            Factor::Subquery { query, lateral: false, alias } => {
                (self.outside(self.levels.len().saturating_sub(1), |tracer| tracer.query(query, ctes)), alias, None)
            }
            Factor::Function(function) => {
                let results: Vec<_> = function.calls.iter().map(|call| self.expression(&call.call, ctes)).collect();
                let owners = self.values.owners_of(results);
                (
                    Rows { columns: Columns::unknown(self.values.computed(owners.clone())), owners },
                    &function.alias,
                    None,
                )
            }
            Factor::Joins { joins, alias } => {
                let earlier = self.levels.last().map_or(0, |level| level.tables.len());
                let columns = ensure_stack(|| self.joins(joins, ctes));
                // An alias hides the names inside.
                self.levels
                    .last_mut()
                    .filter(|_| alias.is_some())
                    .into_iter()
                    .for_each(|level| level.tables.truncate(earlier));
                (Rows { columns, ..Rows::default() }, alias, None)
            }
        };
        let columns = if self.values.spend(rows.columns.len()) {
            rows.columns.renamed(alias.as_ref())
        } else {
            Columns::default()
        };
        if let Some(level) = self.levels.last_mut() {
            let name = alias.as_ref().map(|alias| alias.name.as_str()).or(own_name);
            level.tables.extend(name.map(|name| (name.to_owned(), columns.clone())));
            level.owners = bounded(&level.owners | &rows.owners);
        }
        columns
    }

    /// Walks with only the first `depth` levels in sight.
    pub(super) fn outside<T>(&mut self, depth: usize, walk: impl FnOnce(&mut Self) -> T) -> T {
        let hidden = self.levels.split_off(depth.min(self.levels.len()));
        let walked = walk(self);
        self.levels.extend(hidden);
        walked
    }

    /// A column holds a key only if it does so, or is NULL, in every branch.
    fn union(&mut self, branches: &[Rows], first_value: ValueId) -> Rows {
        let placed: Vec<Vec<_>> = branches.iter().map(|rows| rows.columns.placed().collect()).collect();
        let width = placed.iter().map(Vec::len).min().unwrap_or(0);
        let merged: Vec<_> = (0..width).map(|index| self.merged(placed.iter().map(|values| values[index]))).collect();
        let mut owners = Owners::new();
        let mut unplaced = Owners::new();
        let mut compound_keys = BTreeSet::new();
        for (rows, values) in branches.iter().zip(&placed) {
            let mut places = HashMap::<_, Vec<_>>::new();
            values.iter().zip(&merged).for_each(|(value, merged)| places.entry(*value).or_default().push(*merged));
            let replace =
                |value| if value < first_value { vec![value] } else { places.get(&value).cloned().unwrap_or_default() };
            // Most columns of a branch have the same owners.
            let mut moved = HashMap::new();
            for (&value, &merged) in values.iter().zip(&merged) {
                let own = self.values[value].owners.clone();
                let new = moved.entry(own).or_insert_with_key(|own| self.values.covered_by(own, replace));
                self.values[merged].owners = bounded(&self.values[merged].owners | new);
            }
            let of_branch = moved.into_values().flatten().map(|id| self.values.owner(id).clone());
            let of_branch: BTreeSet<_> = of_branch.filter(|owner| owner.parts.len() > 1).collect();
            compound_keys.extend(Some(of_branch).filter(|keys| !keys.is_empty()));
            owners.extend(self.values.covered_by(&rows.owners, replace));
            unplaced.extend(self.values.covered_by(&self.values.owners_of(rows.columns.all().skip(width)), replace));
        }
        // Each key is tested in every row, and columns that make a key in one branch need not do so in another.
        for &value in merged.iter().filter(|_| compound_keys.len() > 1) {
            let is_shared = |id: &OwnerId| {
                let owner = self.values.owner(*id);
                owner.parts.len() <= 1 || compound_keys.iter().all(|keys| keys.contains(owner))
            };
            let shared = self.values[value].owners.iter().copied().filter(is_shared);
            self.values[value].owners = shared.chain([OwnerId::UNKNOWN]).collect();
        }
        let names = branches.iter().take(1).flat_map(|rows| &rows.columns.known).map(|(name, _)| name.clone());
        let mut columns = Columns::of(names.zip(merged).collect());
        if branches.iter().any(|rows| rows.columns.is_open()) {
            columns.append(Columns::unknown(self.values.computed(unplaced)));
        }
        Rows { columns, owners: bounded(owners) }
    }

    fn merged(&mut self, values: impl Iterator<Item = ValueId>) -> ValueId {
        let present: Vec<_> = values.filter(|&value| value != ValueId::NULL).collect();
        let key_part = present.first().and_then(|&first| self.values[first].key_part);
        let key_part = key_part.filter(|_| present.iter().all(|&value| self.values[value].key_part == key_part));
        let mut subjects = (0..self.context.policy.subjects.len()).map(SubjectId).filter(|_| key_part.is_some());
        let key_of = subjects.find(|&subject| present.iter().all(|&value| self.values.is_key(value, subject)));
        self.values.add(Value { key_part, key_of, ..Value::default() })
    }
}
