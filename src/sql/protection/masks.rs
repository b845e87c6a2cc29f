//! Column rules and mask stores, which hide single cells of a row that is shown.

use super::error::ColumnRole;
use super::requirement::replace_consent;
use super::{Condition, Protection, Requirement, RequirementKind, RowKey, RuleError, column_of};
use crate::policy::{
    ColumnName, ColumnRule, Columns, MaskStore, QualifiedName, Rank, Replacement, RowMasks, SubjectId, TableRule,
};
use crate::sql::Refusal;
use crate::sql::catalog::{Inheritance, Object, Relation};

/// A condition on a cell: it is hidden unless all of the requirements hold.
#[derive(Debug)]
pub struct Mask<'a> {
    /// An index into the table's columns. A column that ties its row to a subject can only have a pseudonym.
    pub column: usize,
    pub requirements: Vec<Requirement<'a>>,
}

/// A generated column, and one of the columns that it is computed from. Both are indexes into the table's columns.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Generation {
    pub generated: usize,
    pub input: usize,
}

impl Mask<'_> {
    /// Whether it hides nothing from a session with these purposes.
    pub fn is_lifted_for(&self, purposes: &[&str]) -> bool {
        self.requirements.iter().all(|requirement| {
            matches!(requirement.kind, RequirementKind::Lifted(masks)
                if *masks.for_purposes(purposes.iter().copied()) == Replacement::Lifted)
        })
    }

    fn add_to(self, masks: &mut Vec<Self>) {
        match masks.iter_mut().find(|known| known.column == self.column) {
            Some(known) => known.requirements.extend(self.requirements),
            None if self.requirements.is_empty() => {}
            None => masks.push(self),
        }
    }
}

impl<'a> Protection<'a> {
    /// The masks on a table's columns for a reader with this clearance. `None` reads their own data, and needs none.
    pub fn masks(
        self,
        table: &'a Object<Relation>,
        inheritance: Inheritance,
        clearance: Option<Rank>,
    ) -> Result<Vec<Mask<'a>>, Refusal> {
        if self.policy.columns.is_empty() && self.policy.row_masks.is_empty() {
            return Ok(Vec::new());
        }
        let rules = self.column_rules(table);
        let stores = self.mask_stores(table);
        let has_more =
            |child| self.column_rules(child).len() + self.mask_stores(child).len() > rules.len() + stores.len();
        self.check_children(table, inheritance, has_more)?;
        let by_rule = rules.iter().map(|rule| self.bind_column_rule(rule, table, clearance));
        let by_row = stores.iter().filter(|_| clearance.is_some()).flat_map(|store| self.row_masks(store, table));
        let mut masks: Vec<Mask> = Vec::new();
        for mask in by_rule.chain(by_row) {
            mask.map_err(|error| error.refusal(table))?.add_to(&mut masks);
        }
        // A generated column would show its input, so it gets the input's mask too.
        for generation in self.generations(table) {
            let Some(on_input) = masks.iter().find(|mask| mask.column == generation.input) else { continue };
            self.check_generation(table, generation).map_err(|error| error.refusal(table))?;
            Mask { column: generation.generated, requirements: on_input.requirements.clone() }.add_to(&mut masks);
        }
        Ok(masks)
    }

    /// Every mask that the table itself can have, whoever reads it. The wall takes these columns from its roles.
    pub fn all_masks(self, table: &'a Object<Relation>) -> Result<Vec<Mask<'a>>, Refusal> {
        // Below the lowest clearance, every rule gives a mask.
        self.masks(table, Inheritance::Only, Some(Rank(0)))
    }

    /// Each generated column with each of its inputs. A child can generate a column that its parent only stores.
    pub fn generations(self, table: &'a Object<Relation>) -> Vec<Generation> {
        let children = self.catalog.descendants(table);
        let columns = children.into_iter().chain([table]).flat_map(|relation| &relation.columns);
        let names = columns.flat_map(|column| column.generated_from.iter().map(move |input| (&column.name, input)));
        let find = |(generated, input): (&String, &String)| {
            Some(Generation { generated: table.position(generated)?, input: table.position(input)? })
        };
        let mut generations: Vec<_> = names.filter_map(find).collect();
        generations.sort_unstable();
        generations.dedup();
        generations
    }

    pub(in crate::sql) fn column_rules(self, table: &'a Object<Relation>) -> Vec<&'a ColumnRule> {
        let rules =
            |listed: &'a Object<Relation>| self.policy.columns.iter().filter(|rule| listed.is(&rule.attribute.table));
        self.self_and_ancestors(table).flat_map(rules).collect()
    }

    pub(super) fn bind_column_rule(
        self,
        rule: &'a ColumnRule,
        table: &'a Object<Relation>,
        clearance: Option<Rank>,
    ) -> Result<Mask<'a>, RuleError> {
        let attribute = &rule.attribute;
        let column = match self.maskable(table, &attribute.column) {
            Err(RuleError::Unmaskable { role: ColumnRole::RuleColumn | ColumnRole::ReferencedByRule, .. })
                if rule.only_pseudonymizes() =>
            {
                column_of(table, &attribute.column)?.0
            }
            other => other?,
        };
        self.check_replacements(rule, table, column)?;
        let mut requirements = Vec::new();
        if let Some(subject) = rule.references {
            let key_type = Some(self.key_in_column(subject, &table.columns[column])?);
            let key = RowKey { key_type, ..RowKey::of_column(column) };
            requirements.push(Requirement { key, kind: RequirementKind::Consent(subject), rule: None });
        }
        // A data owner is shown their own cells, but a public table's are not theirs.
        if let Some(masks) = rule.mask_alone()
            && (clearance.is_some() || self.policy.public_tables.contains(&attribute.table))
        {
            requirements.push(Requirement::keyless(if masks.distinct().contains(&&Replacement::Lifted) {
                RequirementKind::Lifted(masks)
            } else {
                RequirementKind::Meets(Condition::NEVER)
            }));
        }
        let Some(clearance) = clearance else { return Ok(Mask { column, requirements }) };
        let for_each_owner = |test: &dyn Fn(Option<SubjectId>) -> RequirementKind<'a>| {
            // A row has the owners of every level of inheritance, whichever of them the rule names.
            let paths = self.requirements(table, Inheritance::Only)?.unwrap_or_default();
            Ok::<_, RuleError>(paths.into_iter().map(|path| replace_consent(path, test)).collect::<Vec<_>>())
        };
        if rule.needs_consent {
            requirements.extend(for_each_owner(&|owner| match owner {
                Some(subject) => RequirementKind::CellConsent(subject, attribute),
                None => RequirementKind::Meets(Condition::NEVER),
            })?);
        }
        let is_topmost = clearance.0 as usize >= self.policy.levels.len();
        match rule.level {
            Some(level) if rule.is_locked && level > clearance => {
                requirements.push(Requirement::keyless(RequirementKind::LockedLevel(level)))
            }
            Some(level) if !rule.is_locked && !is_topmost => {
                requirements.extend(for_each_owner(&|owner| match owner {
                    Some(subject) => RequirementKind::Level { subject, attribute, default: level },
                    None => RequirementKind::LockedLevel(level),
                })?);
            }
            Some(_) | None => {}
        }
        Ok(Mask { column, requirements })
    }

    /// Checks that each column which is generated from a masked one can be masked too.
    pub(super) fn verify_generations(self, name: &QualifiedName) -> Result<(), RuleError> {
        let table = self.table(name)?;
        let by_rule = self.column_rules(table).into_iter().map(|rule| &rule.attribute.column);
        let by_row = self.mask_stores(table).into_iter().flat_map(|store| &store.columns);
        let masked: Vec<_> = by_rule.chain(by_row).collect();
        let mut generations = self.generations(table);
        generations.retain(|generation| masked.iter().any(|name| name.0 == table.columns[generation.input].name));
        generations.into_iter().try_for_each(|generation| self.check_generation(table, generation))
    }

    /// The index of a column, if it can be masked.
    pub(super) fn maskable(self, table: &'a Object<Relation>, name: &ColumnName) -> Result<usize, RuleError> {
        match self.revealing_role(table, name) {
            Some(role) => Err(RuleError::Unmaskable { column: name.clone(), role }),
            None => Ok(column_of(table, name)?.0),
        }
    }

    fn check_generation(self, table: &'a Object<Relation>, generation: Generation) -> Result<(), RuleError> {
        let name = |index: usize| ColumnName(table.columns[index].name.clone());
        let generated = name(generation.generated);
        match self.revealing_role(table, &generated) {
            Some(role) => Err(RuleError::UnmaskableInput { generated, role, input: name(generation.input) }),
            None => Ok(()),
        }
    }

    /// The roles that even a pseudonym cannot have come first.
    fn revealing_role(self, table: &'a Object<Relation>, name: &ColumnName) -> Option<ColumnRole> {
        let relatives: Vec<_> = self.self_and_ancestors(table).chain(self.catalog.descendants(table)).collect();
        let is_this_column = |(table, columns): (&QualifiedName, &Columns)| {
            columns.contains(name) && relatives.iter().any(|relative| relative.is(table))
        };
        let chooses_range = |masks: &&RowMasks| match &masks.store {
            MaskStore::Ranges { time, .. } => time == name,
            MaskStore::Sketch(_) | MaskStore::Conditions { .. } => false,
        };
        let mut columns = relatives.iter().flat_map(|relative| &relative.columns);
        if self.mask_stores(table).iter().any(chooses_range) {
            Some(ColumnRole::MaskRangeKey)
        } else if columns.any(|column| column.is_partition_key && column.name == name.0) {
            Some(ColumnRole::PartitionKey)
        } else if self.is_rule_column(table, &name.0) {
            Some(ColumnRole::RuleColumn)
        } else if self.policy.rules.iter().filter_map(TableRule::other_side).any(is_this_column) {
            Some(ColumnRole::ReferencedByRule)
        } else {
            None
        }
    }
}
