//! Binds a column's `mask` to the column's type, and says which links read a masked column.

use super::{Protection, RuleError};
use crate::policy::{ColumnName, ColumnRule, Replacement, Replacements};
use crate::sql::catalog::{Column, Object, Relation, TypeKind, oid};
use crate::sql::fragment::Sql;
use crate::sql::key_type::KeyPart;
use crate::sql::parser;
use crate::sql::sql_type::SqlType;

/// How many characters the pseudonym of a text has, unless its column holds fewer.
const PSEUDONYM_LENGTH: usize = 32;

/// A replacement that fits its column.
pub enum Recipe<'a> {
    Null,
    Constant(&'a str),
    IntegerPseudonym,
    UuidPseudonym,
    TextPseudonym {
        ignores_case: bool,
    },
    StartOfDate(&'static str),
    StartOfTimestamp(&'static str),
    StartOfInstant(&'static str),
    /// The column holds every whole number that is no further from zero than `bound`.
    Band {
        width: i64,
        bound: String,
        is_float: bool,
    },
    Prefix(i32),
    Last(i32),
    WithoutPaths(&'a [Vec<String>]),
    /// The operator's text, in brackets.
    Expression(Sql),
}

impl<'a> Protection<'a> {
    /// What the column's hidden cells show, if not NULL.
    pub fn replacements(self, table: &'a Object<Relation>, column: usize) -> Option<&'a Replacements> {
        let name = &table.columns.get(column)?.name;
        self.rules_for_column(table, name).find_map(|rule| rule.replacements.as_ref())
    }

    /// Whether every cell of the column shows a pseudonym for this purpose.
    pub fn is_pseudonymized(self, table: &'a Object<Relation>, column: &str, purpose: &str) -> bool {
        let mut masks = self.rules_for_column(table, column).filter_map(ColumnRule::mask_alone);
        masks.any(|masks| *masks.for_purposes([purpose]) == Replacement::Pseudonym)
    }

    /// How many characters a pseudonym has in this column of text.
    pub fn pseudonym_length(self, column: &Column) -> usize {
        let is_text = matches!(SqlType::of(self.catalog, column), Some(SqlType::Text | SqlType::Bpchar));
        let limit = modifiers(column).first().copied().filter(|_| is_text);
        limit.and_then(|limit| usize::try_from(limit).ok()).map_or(PSEUDONYM_LENGTH, |own| own.min(PSEUDONYM_LENGTH))
    }

    pub(in crate::sql) fn has_column_rule(self, table: &'a Object<Relation>, column: &str) -> bool {
        self.rules_for_column(table, column).next().is_some()
    }

    /// Whether one of the table's own rules reads the column.
    pub(in crate::sql) fn is_rule_column(self, table: &'a Object<Relation>, column: &str) -> bool {
        self.table_rules(table).iter().any(|rule| rule.columns().any(|read| read.0 == column))
    }

    /// Whether the way from the table's rows to their people leads through a masked column.
    pub(in crate::sql) fn has_masked_link(self, table: &'a Object<Relation>) -> bool {
        let mut tables = vec![table];
        let mut next = 0;
        while let Some(&own) = tables.get(next) {
            next += 1;
            for rule in self.table_rules(own) {
                if rule.columns().any(|column| self.has_column_rule(own, &column.0)) {
                    return true;
                }
                let Some((name, columns)) = rule.other_side() else { continue };
                let Ok(other) = self.table(name) else { continue };
                if columns.iter().any(|column| self.has_column_rule(other, &column.0)) {
                    return true;
                }
                if tables.iter().all(|known| known.oid != other.oid) {
                    tables.push(other);
                }
            }
        }
        false
    }

    pub(in crate::sql) fn recipe(self, column: &Column, replacement: &'a Replacement) -> Result<Recipe<'a>, RuleError> {
        let entry = self.catalog.types.get(column.type_oid);
        // A domain's check could fail on a computed value.
        let is_scalar =
            entry.is_some_and(|entry| matches!(entry.kind, TypeKind::Base | TypeKind::Enum | TypeKind::Range));
        let sql_type = SqlType::of(self.catalog, column).filter(|_| is_scalar);
        let is_citext = is_scalar && KeyPart::of(self.catalog, column) == Some(KeyPart::Citext);
        let is_text = is_citext || matches!(sql_type, Some(SqlType::Text | SqlType::Bpchar));
        let (recipe, needs) = match replacement {
            Replacement::Lifted | Replacement::Null => return Ok(Recipe::Null),
            Replacement::Constant(text) => return Ok(Recipe::Constant(text)),
            Replacement::Pseudonym => (
                match sql_type {
                    Some(SqlType::Int) => Some(Recipe::IntegerPseudonym),
                    Some(SqlType::Uuid) => Some(Recipe::UuidPseudonym),
                    _ => (is_text && column.is_deterministic)
                        .then_some(Recipe::TextPseudonym { ignores_case: is_citext }),
                },
                "integers, uuids, or text with a deterministic collation",
            ),
            Replacement::StartOf(unit) => (
                match sql_type {
                    Some(SqlType::Date) => Some(Recipe::StartOfDate(unit)),
                    Some(SqlType::Timestamp) => Some(Recipe::StartOfTimestamp(unit)),
                    Some(SqlType::TimestampTz) => Some(Recipe::StartOfInstant(unit)),
                    _ => None,
                },
                "dates or timestamps",
            ),
            &Replacement::Band(width) => {
                let is_float = matches!(sql_type, Some(SqlType::Float4 | SqlType::Float8));
                let bound = sql_type.and_then(|sql_type| bound(column, sql_type));
                (bound.map(|bound| Recipe::Band { width, bound, is_float }), "numbers that can be whole")
            }
            &Replacement::Prefix(length) => (is_text.then_some(Recipe::Prefix(length)), "text"),
            &Replacement::Last(length) => (is_text.then_some(Recipe::Last(length)), "text"),
            Replacement::WithoutPaths(paths) => {
                ((column.type_oid == oid::JSONB).then_some(Recipe::WithoutPaths(paths)), "jsonb")
            }
            Replacement::Expression(text) => {
                (is_scalar.then_some(Recipe::Expression(self.expression(text)?)), "a type that is not composite")
            }
        };
        recipe.ok_or_else(|| RuleError::MisfitMask {
            column: ColumnName(column.name.clone()),
            found: entry.map_or_else(String::new, Object::label),
            needs,
        })
    }

    /// Checks that each of the rule's replacements fits, and that no other level of inheritance would undercut it.
    pub(super) fn check_replacements(
        self,
        rule: &'a ColumnRule,
        table: &'a Object<Relation>,
        column: usize,
    ) -> Result<(), RuleError> {
        let Some(own) = &rule.replacements else { return Ok(()) };
        let is_constant =
            |masks: &Replacements| masks.by_purpose.is_empty() && matches!(masks.usual, Replacement::Constant(_));
        if self.replacements(table, column).is_some_and(|used| used != own && !(is_constant(used) && is_constant(own)))
        {
            return Err(RuleError::TwoMasks(rule.attribute.column.clone()));
        }
        own.distinct()
            .into_iter()
            .try_for_each(|replacement| self.recipe(&table.columns[column], replacement).map(drop))
    }

    fn rules_for_column(self, table: &'a Object<Relation>, name: &str) -> impl Iterator<Item = &'a ColumnRule> {
        self.column_rules(table).into_iter().filter(move |rule| rule.attribute.column.0 == name)
    }

    /// A subquery in the expression would read its tables unfiltered.
    fn expression(self, text: &str) -> Result<Sql, RuleError> {
        let bracketed = format!("({text}\n)");
        let sources = parser::split(&bracketed, &self.policy.limits)?;
        let [source] = &sources[..] else { return Err(RuleError::NotAnExpression) };
        let mut depth = 0;
        for token in source.indexes() {
            let is_past_end = depth == 0 && token != source.all().start;
            depth += i32::from(source.is(token, "(")) - i32::from(source.is(token, ")"));
            if is_past_end || source.is_any(token, &["select", "table"]) {
                return Err(RuleError::NotAnExpression);
            }
        }
        Ok(Sql::assume_quoted(bracketed))
    }
}

fn bound(column: &Column, sql_type: SqlType) -> Option<String> {
    Some(match (sql_type, &modifiers(column)[..]) {
        (SqlType::Int, _) if column.type_oid == oid::INT2 => i16::MAX.to_string(),
        (SqlType::Int, _) if column.type_oid == oid::INT4 => i32::MAX.to_string(),
        (SqlType::Int, _) => i64::MAX.to_string(),
        (SqlType::Float4, _) => "1e38".into(),
        (SqlType::Float8 | SqlType::Numeric, []) => "1e308".into(),
        (SqlType::Numeric, &[precision, scale]) if (0..precision).contains(&scale) => {
            "9".repeat(usize::try_from(precision - scale).ok()?)
        }
        _ => return None,
    })
}

/// The numbers in `varchar(12)` or `numeric(9,2)`.
fn modifiers(column: &Column) -> Vec<i32> {
    let list = column.sized_type.as_deref().and_then(|spelled| spelled.split(['(', ')']).nth(1));
    list.into_iter().flat_map(|list| list.split(',')).filter_map(|number| number.trim().parse().ok()).collect()
}
