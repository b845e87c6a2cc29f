//! `[[row_masks.conditions]]`: the circumstances in which a person can choose to show a table's masked columns.

use std::collections::BTreeSet;

use jiff::civil::Time;
use serde::{Deserialize, Serialize};

use super::{ColumnName, InvalidValue, MaskStore, Policy, QualifiedName, RowMasks, SubjectId};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MaskCondition {
    pub name: String,
    /// For the people who choose it.
    #[serde(default)]
    pub description: String,
    pub shows: Vec<ColumnName>,
    #[serde(rename = "where")]
    pub comparisons: Option<String>,
    pub daily: Option<Daily>,
}

/// The same hours of every day. They run past midnight if `until` is the earlier.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Daily {
    pub column: ColumnName,
    pub from: ClockTime,
    pub until: ClockTime,
    pub time_zone: Option<TimeZoneName>,
}

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct ClockTime(pub Time);

/// A name that PostgreSQL cannot take for an abbreviation, whose meaning is a client's setting.
#[derive(Debug, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct TimeZoneName(pub String);

/// A condition, with the entry that offers it.
#[derive(Clone, Copy)]
pub struct OfferedCondition<'a> {
    pub masks: &'a RowMasks,
    pub subject: SubjectId,
    pub condition: &'a MaskCondition,
}

impl MaskCondition {
    /// How the store spells the choice of this condition: the format, a digest of what it shows and when, and its name.
    /// So nobody has chosen a condition that was changed afterwards.
    pub fn stored_choice(&self, table: &QualifiedName) -> String {
        let shows = BTreeSet::from_iter(self.shows.iter().map(|column| &column.0));
        let daily = self.daily.as_ref().map(|daily| (&daily.column.0, daily.from, daily.until, &daily.time_zone));
        let meaning = serde_json::json!([table.to_string(), shows, self.comparisons, daily]).to_string();
        format!("1 {:.16} {}", blake3::hash(meaning.as_bytes()).to_hex(), self.name)
    }

    /// The name in a [`Self::stored_choice`].
    pub fn name_in(stored_choice: &str) -> &str {
        stored_choice.splitn(3, ' ').last().unwrap_or_default()
    }
}

impl Policy {
    pub fn mask_conditions(&self) -> impl Iterator<Item = OfferedCondition<'_>> {
        let stores = self.row_masks.iter().filter_map(|masks| match &masks.store {
            MaskStore::Conditions { subject, offered } => Some((masks, *subject, offered)),
            MaskStore::Sketch(_) | MaskStore::Ranges { .. } => None,
        });
        stores.flat_map(|(masks, subject, offered)| {
            offered.iter().map(move |condition| OfferedCondition { masks, subject, condition })
        })
    }
}

impl TryFrom<String> for ClockTime {
    type Error = InvalidValue;

    fn try_from(text: String) -> Result<Self, InvalidValue> {
        let time = Time::strptime("%H:%M", &text);
        time.map(Self).map_err(|_| InvalidValue::new(format!("{text:?} is not a time from \"00:00\" to \"23:59\"")))
    }
}

impl TryFrom<String> for TimeZoneName {
    type Error = InvalidValue;

    fn try_from(name: String) -> Result<Self, InvalidValue> {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/_+-".contains(&byte));
        if name == "UTC" || (is_plain && name.contains('/')) {
            return Ok(Self(name));
        }
        Err(InvalidValue::new(format!(
            "{name:?} is not a time zone's full name; write \"UTC\" or as in \"Europe/Oslo\""
        )))
    }
}

/// Checks what needs no catalog. `columns` are those of the entry that is about to be added to `policy`.
pub(super) fn check(policy: &Policy, columns: &[ColumnName], offered: &[MaskCondition]) -> Result<(), InvalidValue> {
    let mut names: BTreeSet<_> = policy.mask_conditions().map(|known| &known.condition.name).collect();
    for MaskCondition { name, shows, daily, .. } in offered {
        let problem = if name.is_empty() || name.contains('\0') || !names.insert(name) {
            "its name is empty or used twice; give each condition its own"
        } else if shows.is_empty() || shows.iter().any(|column| !columns.contains(column)) {
            "`shows` must list one or more of the entry's `columns`"
        } else if daily.as_ref().is_some_and(|daily| daily.from == daily.until) {
            "`from` and `until` are the same; leave `daily` out for the whole day"
        } else {
            continue;
        };
        return Err(InvalidValue::new(format!("condition {name:?}: {problem}")));
    }
    Ok(())
}
