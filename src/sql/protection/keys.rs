//! Binds a rule's key to a table's columns, and says how it compares with the columns that it refers to.

use super::{Condition, LinkComparison, Protection, Requirement, RequirementKind, RuleError, column_of};
use crate::policy::{ColumnName, Columns, KeySource, SubjectId};
use crate::sql::catalog::{Column, Object, Relation, TypeEntry, oid};
use crate::sql::key_type::{KeyPart, KeyType};

/// The values of a row that a requirement tests.
#[derive(Debug, Clone, Default)]
pub struct RowKey<'a> {
    /// Indexes into the table's columns.
    pub columns: Vec<usize>,
    /// The key is inside the one column.
    pub json: Option<JsonKey<'a>>,
    /// Set if the values are a subject's key.
    pub key_type: Option<KeyType>,
}

#[derive(Debug, Clone, Copy)]
pub struct JsonKey<'a> {
    pub steps: &'a [String],
    /// What the text there is read as.
    pub part: KeyPart,
    pub column_type: JsonType,
}

#[derive(Debug, Clone, Copy)]
pub enum JsonType {
    Jsonb,
    /// `json` is parsed for each row, and can hold escapes that have no character in the database's encoding.
    Json {
        is_utf8: bool,
    },
}

/// Another table's rows that are joined to a row by its [`RowKey`].
#[derive(Debug, Clone)]
pub struct Join<'a> {
    pub table: &'a Object<Relation>,
    /// Its column for each value of the key.
    pub columns: Vec<(&'a ColumnName, LinkComparison<'a>)>,
    /// Its rows refer to the row, and not the other way round.
    pub is_referrer: bool,
}

impl RowKey<'_> {
    pub fn of_column(column: usize) -> Self {
        Self { columns: vec![column], ..Self::default() }
    }

    /// The column, if the key is just one column's value.
    pub fn column(&self) -> Option<usize> {
        if let ([column], None) = (&self.columns[..], self.json) { Some(*column) } else { None }
    }
}

impl<'a> Protection<'a> {
    pub fn key_type(self, id: SubjectId) -> Result<KeyType, RuleError> {
        let subject = self.policy.subjects.get(id.0).ok_or(RuleError::UndefinedSubject)?;
        let table = self.table(&subject.table)?;
        let part = |name| {
            let (_, column) = column_of(table, name)?;
            let part = self.key_part(column)?;
            // The text that stands for several columns is compared by its bytes.
            if subject.key.len() > 1 && (part == KeyPart::Citext || !column.is_deterministic) {
                return Err(RuleError::CaselessKeyPart(name.clone()));
            }
            Ok(part)
        };
        subject.key.iter().map(part).collect::<Result<_, _>>().map(KeyType)
    }

    /// The key of a subject, as `table` holds it. Fails unless the types fit.
    pub(super) fn subject_key(
        self,
        id: SubjectId,
        source: &'a KeySource,
        table: &'a Object<Relation>,
    ) -> Result<RowKey<'a>, RuleError> {
        let key_type = self.key_type(id)?;
        let key = self.row_key(source, table, key_type.0.first().copied())?;
        if key.json.is_none() {
            self.check_holds_key(id, &key_type, key.columns.iter().map(|&index| &table.columns[index]))?;
        }
        Ok(RowKey { key_type: Some(key_type), ..key })
    }

    /// What a copy of a subject's key requires of a derived table's row, in which NULL stands for nobody. `None` unless
    /// the types fit.
    pub(in crate::sql) fn copied_key(
        self,
        id: SubjectId,
        table: &'a Relation,
        columns: Vec<usize>,
    ) -> Option<Requirement<'a>> {
        let key_type = self.key_type(id).ok().filter(|key_type| key_type.0.len() == columns.len())?;
        self.check_holds_key(id, &key_type, columns.iter().map(|&index| &table.columns[index])).ok()?;
        let key = RowKey { columns, json: None, key_type: Some(key_type) };
        let consent = Requirement { key: key.clone(), kind: RequirementKind::Consent(id), rule: None };
        let kind = RequirementKind::When(Condition::IsPresent(key.clone()), Box::new(consent));
        Some(Requirement { key, kind, rule: None })
    }

    /// The type of a subject's key, if this one column can hold it.
    pub(super) fn key_in_column(self, id: SubjectId, column: &'a Column) -> Result<KeyType, RuleError> {
        let key_type = self.key_type(id)?;
        if key_type.0.len() > 1 {
            return Err(RuleError::KeyOfSeveralColumns(self.policy.subjects[id.0].name.clone()));
        }
        self.check_holds_key(id, &key_type, [column].into_iter()).map(|()| key_type)
    }

    /// The key in `table` that refers to `references` in `parent`, and the join by it.
    pub(super) fn foreign_key(
        self,
        source: &'a KeySource,
        table: &'a Object<Relation>,
        parent: &'a Object<Relation>,
        references: &'a Columns,
    ) -> Result<(RowKey<'a>, Join<'a>), RuleError> {
        let referenced = references.iter().map(|name| Ok(column_of(parent, name)?.1));
        let referenced = referenced.collect::<Result<Vec<_>, RuleError>>()?;
        let json_part = match (source, referenced.first()) {
            (KeySource::Json(_), Some(column)) => Some(self.key_part(column)?),
            _ => None,
        };
        let key = self.row_key(source, table, json_part)?;
        let pairs = referenced.iter().zip(&key.columns);
        let equalities = pairs.map(|(referenced, &own)| match key.json {
            Some(_) => Ok(self.json_equality(referenced)),
            None => self.equality(referenced, &table.columns[own]),
        });
        let columns = references.iter().zip(equalities.collect::<Result<Vec<_>, _>>()?).collect();
        Ok((key, Join { table: parent, columns, is_referrer: false }))
    }

    /// The key in `table` to which `columns` of `referrer` refer, and the join by it.
    pub(super) fn referenced_key(
        self,
        source: &'a KeySource,
        table: &'a Object<Relation>,
        referrer: &'a Object<Relation>,
        columns: &'a Columns,
    ) -> Result<(RowKey<'a>, Join<'a>), RuleError> {
        let key = self.row_key(source, table, None)?;
        let pairs = columns
            .iter()
            .zip(&key.columns)
            .map(|(name, &own)| Ok((name, self.equality(&table.columns[own], column_of(referrer, name)?.1)?)));
        let join = Join { table: referrer, columns: pairs.collect::<Result<_, RuleError>>()?, is_referrer: true };
        Ok((key, join))
    }

    pub(super) fn type_name(self, column: &Column) -> String {
        let name = |entry: &Object<TypeEntry>| if entry.is_built_in() { entry.name.clone() } else { entry.label() };
        self.catalog.base_type(column.type_oid).map(name).unwrap_or_default()
    }

    /// `json_part` is what a key inside JSON is read as.
    fn row_key(
        self,
        source: &'a KeySource,
        table: &'a Object<Relation>,
        json_part: Option<KeyPart>,
    ) -> Result<RowKey<'a>, RuleError> {
        let columns = source.columns().iter().map(|name| Ok(column_of(table, name)?.0));
        let mut key = RowKey { columns: columns.collect::<Result<_, RuleError>>()?, ..RowKey::default() };
        if let KeySource::Json(path) = source {
            let (_, column) = column_of(table, &path.column)?;
            let column_type = match self.catalog.base_type(column.type_oid).map(|entry| entry.oid) {
                Some(oid::JSONB) => JsonType::Jsonb,
                Some(oid::JSON) => JsonType::Json { is_utf8: self.catalog.is_utf8 },
                _ => return Err(RuleError::NotJson { column: path.column.clone(), found: self.type_name(column) }),
            };
            // Such a name is usually written with escapes, and those have to be blanked out.
            if matches!(column_type, JsonType::Json { is_utf8: false })
                && !path.steps.iter().all(|step| step.is_ascii())
            {
                return Err(RuleError::UnreadablePath(path.column.clone()));
            }
            key.json = Some(JsonKey { steps: &path.steps, part: json_part.unwrap_or(KeyPart::Text), column_type });
        }
        Ok(key)
    }

    fn check_holds_key(
        self,
        id: SubjectId,
        key_type: &KeyType,
        columns: impl Iterator<Item = &'a Column>,
    ) -> Result<(), RuleError> {
        for (part, column) in key_type.0.iter().zip(columns) {
            if !part.is_held_by(self.key_part(column)?) {
                return Err(RuleError::KeyTypeMismatch {
                    column: column.name.clone(),
                    found: self.type_name(column),
                    subject: self.policy.subjects[id.0].name.clone(),
                });
            }
        }
        Ok(())
    }

    fn key_part(self, column: &Column) -> Result<KeyPart, RuleError> {
        KeyPart::of(self.catalog, column)
            .ok_or_else(|| RuleError::NotAKeyType { column: column.name.clone(), found: self.type_name(column) })
    }
}
