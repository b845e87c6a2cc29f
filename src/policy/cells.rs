//! Rules below the row: `[[columns]]` and criticality `[[levels]]`.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::Deserialize;

use super::InvalidValue;
use super::{ColumnName, Fault, Policy, Purpose, PurposeId, QualifiedName, Replacement, Replacements, SubjectId};

/// What a topic's name must not hold of a column's: above all the dot, which is the purposes' hierarchy.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_');

/// A column whose cells can be hidden.
#[derive(Debug)]
pub struct ColumnRule {
    pub attribute: Attribute,
    /// The cell needs a grant of its own.
    pub needs_consent: bool,
    /// The cell's level unless its subject sets another.
    pub level: Option<Rank>,
    pub is_locked: bool,
    /// The cell holds the key of this kind of subject.
    pub references: Option<SubjectId>,
    /// What a hidden cell shows in place of NULL.
    pub replacements: Option<Replacements>,
    /// For the people who are asked.
    pub description: String,
}

/// A column, as in `public.customers.email`.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Attribute {
    pub table: QualifiedName,
    pub column: ColumnName,
}

/// A level's place in the list of levels, from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank(pub i32);

#[derive(Debug, Deserialize, serde::Serialize)]
#[serde(deny_unknown_fields)]
pub struct Level {
    pub name: String,
    #[serde(default)]
    pub description: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ColumnEntry {
    table: QualifiedName,
    name: ColumnName,
    #[serde(default)]
    consent: bool,
    level: Option<String>,
    #[serde(default)]
    locked: bool,
    references: Option<String>,
    mask: Option<Replacement>,
    #[serde(default)]
    mask_by_purpose: BTreeMap<String, Replacement>,
    #[serde(default)]
    description: String,
}

impl ColumnRule {
    /// Its replacements, if it has no rule that says when to show the cell. They then hold for every cell.
    pub fn mask_alone(&self) -> Option<&Replacements> {
        self.replacements.as_ref().filter(|_| !self.needs_consent && self.level.is_none() && self.references.is_none())
    }

    /// Whether it only puts pseudonyms in the column's place, which is all that a column of a link can have.
    pub fn only_pseudonymizes(&self) -> bool {
        let keeps_joins =
            |replacement: &&Replacement| matches!(replacement, Replacement::Pseudonym | Replacement::Lifted);
        self.mask_alone().is_some_and(|masks| masks.distinct().iter().all(keeps_joins))
    }
}

impl Attribute {
    /// The name under which consent to this column for `purpose` is kept: `public/customers/email:marketing`.
    pub fn topic(&self, purpose: &str) -> String {
        format!("{}:{purpose}", self.path())
    }

    /// The attribute and the purpose in a topic's name. A whole row's topic is just its purpose.
    pub fn of_topic(topic: &str) -> (Option<Self>, &str) {
        let Some((path, purpose)) = topic.split_once(':') else { return (None, topic) };
        (Self::of_path(path), purpose)
    }

    pub fn of_path(path: &str) -> Option<Self> {
        Self::from_parts(
            path.split('/').map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned()).collect(),
        )
    }

    /// Names the column in the store.
    pub fn path(&self) -> String {
        let parts = [&self.table.schema, &self.table.name, &self.column.0];
        parts.map(|part| utf8_percent_encode(part, ESCAPED).to_string()).join("/")
    }

    fn from_parts(mut parts: Vec<String>) -> Option<Self> {
        let column = ColumnName(parts.pop()?);
        let name = parts.pop()?;
        let schema = parts.pop().unwrap_or_else(|| "public".into());
        parts.is_empty().then_some(Self { table: QualifiedName { schema, name }, column })
    }
}

impl TryFrom<String> for Attribute {
    type Error = InvalidValue;

    fn try_from(text: String) -> Result<Self, InvalidValue> {
        super::name::parts(&text)
            .and_then(Self::from_parts)
            .ok_or_else(|| InvalidValue::new("spell a column as in SQL: public.customers.email"))
    }
}

/// Spelled as in SQL, with quotes only where they are needed to read it back.
impl std::fmt::Display for Attribute {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&super::spell(&[&self.table.schema, &self.table.name, &self.column.0]))
    }
}

impl Policy {
    /// Reads a level's name or number.
    pub fn rank(&self, level: &str) -> Result<Rank, InvalidValue> {
        let found = (1..).zip(&self.levels).find(|(number, known)| known.name == level || level.parse() == Ok(*number));
        found.map(|(number, _)| Rank(number)).ok_or_else(|| {
            let names: Vec<_> = self.levels.iter().map(|level| level.name.as_str()).collect();
            InvalidValue::new(format!(
                "level {level:?} is not defined; use 1 to {}, or one of: {}",
                names.len(),
                names.join(", ")
            ))
        })
    }

    pub fn column(&self, attribute: &Attribute) -> Option<&ColumnRule> {
        self.columns.iter().find(|rule| rule.attribute == *attribute)
    }

    pub fn has_pseudonyms(&self) -> bool {
        self.columns.iter().filter_map(|rule| rule.replacements.as_ref()).any(Replacements::has_pseudonym)
    }

    /// `usual`, unless `attribute` differs from a listed column only in letter case.
    pub fn fix_for(&self, attribute: &Attribute, usual: &str) -> String {
        let mut listed = self.columns.iter().map(|rule| &rule.attribute);
        let meant = listed.find(|own| *own != attribute && own.path().eq_ignore_ascii_case(&attribute.path()));
        meant.map_or_else(|| usual.into(), |meant| format!("write {meant}, with its quotes"))
    }

    /// The filter of one subject kind's consent to a column, for a purpose.
    pub fn cell_topic(&self, subject: SubjectId, attribute: &Attribute, purpose: PurposeId) -> Option<PurposeId> {
        let name = attribute.topic(&self.purposes.get(purpose.0)?.name);
        self.subjects.get(subject.0)?.topics.iter().position(|topic| topic.name == name).map(PurposeId)
    }
}

pub(super) fn default_levels() -> Vec<Level> {
    let levels = [
        ("low", "Anyone who may use your data can see it."),
        ("medium", "Only those who deal with you can see it."),
        ("high", "Only the few who cannot work without it can see it."),
        ("critical", "Only those with the highest clearance can see it."),
    ];
    levels.map(|(name, description)| Level { name: name.into(), description: description.into() }).into()
}

/// Adds the column rules to a policy whose tables have been checked.
pub(super) fn add_columns(policy: &mut Policy, entries: Vec<ColumnEntry>) -> Result<(), Fault> {
    for (index, entry) in entries.into_iter().enumerate() {
        let rule = column(policy, entry, &format!("columns[{index}]"))?;
        policy.columns.push(rule);
    }
    for index in 0..policy.subjects.len() {
        let cells = policy
            .columns
            .iter()
            .filter(|rule| rule.needs_consent && policy.is_about(&rule.attribute.table, SubjectId(index)));
        let cells = cells.flat_map(|rule| {
            policy
                .purposes
                .iter()
                .map(|purpose| Purpose { name: rule.attribute.topic(&purpose.name), ..purpose.clone() })
        });
        policy.subjects[index].topics = policy.purposes.iter().cloned().chain(cells).collect();
    }
    Ok(())
}

fn column(policy: &Policy, entry: ColumnEntry, entry_key: &str) -> Result<ColumnRule, Fault> {
    let fault = |key: &str, problem: &dyn std::fmt::Display| Fault::new(format!("{entry_key}{key}"), problem);
    let level =
        entry.level.map(|level| policy.rank(&level)).transpose().map_err(|problem| fault(".level", &problem))?;
    let references = entry.references.map(|name| {
        policy
            .subject_id(&name)
            .ok_or_else(|| fault(".references", &format!("{name:?} is not defined; add it to [[subjects]]")))
    });
    let by_purpose = entry.mask_by_purpose;
    if let Some(name) = by_purpose.keys().find(|name| policy.purpose_id(name).is_none()) {
        return Err(fault(".mask_by_purpose", &format!("{name:?} is not defined; add it to [[purposes]]")));
    }
    if entry.mask.is_none() && !by_purpose.is_empty() {
        return Err(fault(".mask_by_purpose", &"say with `mask` what the other purposes get, such as \"none\""));
    }
    let replacements = entry.mask.map(|usual| Replacements { usual, by_purpose });
    let attribute = Attribute { table: entry.table, column: entry.name };
    let rule = ColumnRule {
        attribute,
        needs_consent: entry.consent,
        level,
        is_locked: entry.locked,
        references: references.transpose()?,
        replacements: replacements.filter(|masks| masks.distinct() != [&Replacement::Lifted]),
        description: entry.description,
    };
    let Attribute { table, column } = &rule.attribute;
    let mut row_rules = policy.rules.iter().filter(|own| own.table == *table).peekable();
    let is_about_subject = rule.needs_consent || rule.level.is_some();
    let (key, problem) = if row_rules.peek().is_none() && (is_about_subject || !policy.public_tables.contains(table)) {
        (
            ".table",
            format!(
                "{table} is not protected; list it in [[tables]], or with only `references` or `mask`, in public_tables"
            ),
        )
    } else if row_rules.any(|own| own.columns().any(|read| read == column)) && !rule.only_pseudonymizes() {
        (
            ".name",
            format!("{column} ties the row to its subject, and cannot be hidden; give it only `mask = \"pseudonym\"`"),
        )
    } else if policy.column(&rule.attribute).is_some() {
        (".name", format!("{column} is listed twice; join the entries"))
    } else if rule.is_locked && rule.level.is_none() {
        (".locked", "there is no level to lock; set `level`".into())
    } else if !is_about_subject && rule.references.is_none() && rule.replacements.is_none() {
        ("", "it hides nothing; set `consent`, `level`, `references` or `mask`".into())
    } else {
        return Ok(rule);
    };
    Err(fault(key, &problem))
}
