//! `[[row_masks]]`: tables in which each row has its own private columns.

use serde::Deserialize;

use super::InvalidValue;
use super::{ColumnName, Fault, MaskCondition, Owner, Policy, QualifiedName, SubjectId, TableRule};
use crate::filter::mask_sketch::{MAX_COLUMNS, SketchSize};

#[derive(Debug)]
pub struct RowMasks {
    pub table: QualifiedName,
    pub columns: Vec<ColumnName>,
    pub store: MaskStore,
}

#[derive(Debug)]
pub enum MaskStore {
    Sketch(SketchSize),
    /// A log for each subject, whom the table's one rule names, over the times in `time`.
    Ranges {
        subject: SubjectId,
        time: ColumnName,
    },
    /// Each subject, whom the table's one rule names, chooses among the conditions.
    Conditions {
        subject: SubjectId,
        offered: Vec<MaskCondition>,
    },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RowMasksEntry {
    table: QualifiedName,
    columns: Vec<ColumnName>,
    store: String,
    time: Option<ColumnName>,
    error: Option<f64>,
    confidence: Option<f64>,
    #[serde(default)]
    conditions: Vec<MaskCondition>,
}

pub(super) fn add(policy: &mut Policy, entries: Vec<RowMasksEntry>) -> Result<(), Fault> {
    for (index, entry) in entries.into_iter().enumerate() {
        let masks = checked(policy, entry).map_err(|problem| Fault::new(format!("row_masks[{index}]"), problem))?;
        policy.row_masks.push(masks);
    }
    Ok(())
}

fn checked(policy: &Policy, entry: RowMasksEntry) -> Result<RowMasks, InvalidValue> {
    let RowMasksEntry { table, columns, store, time, error, confidence, conditions } = entry;
    let rules: Vec<_> = policy.rules.iter().filter(|rule| rule.table == table).collect();
    if rules.is_empty() {
        return Err(InvalidValue::new(format!("{table} is not protected; list it in [[tables]]")));
    }
    if policy.row_masks.iter().any(|known| known.table == table) {
        return Err(InvalidValue::new(format!("{table} is listed twice; join the entries")));
    }
    let is_repeated = |index: usize| columns[..index].contains(&columns[index]);
    if !(1..=MAX_COLUMNS).contains(&columns.len()) || (0..columns.len()).any(is_repeated) {
        return Err(InvalidValue::new(format!("list from 1 to {MAX_COLUMNS} `columns`, each once")));
    }
    if store != "conditions" && !conditions.is_empty() {
        return Err(InvalidValue::new("`conditions` need store = \"conditions\""));
    }
    let store = match (store.as_str(), time, error.or(confidence), &rules[..]) {
        ("sketch", None, ..) => MaskStore::Sketch(
            SketchSize::new(error.unwrap_or(0.001), confidence.unwrap_or(0.99)).map_err(InvalidValue::new)?,
        ),
        ("ranges", Some(time), None, [TableRule { owner: Owner::Subject(subject), when: None, .. }]) => {
            MaskStore::Ranges { subject: *subject, time }
        }
        ("conditions", None, None, [TableRule { owner: Owner::Subject(subject), when: None, .. }]) => {
            super::mask_conditions::check(policy, &columns, &conditions)?;
            MaskStore::Conditions { subject: *subject, offered: conditions }
        }
        ("ranges", Some(_), None, _) | ("conditions", None, None, _) => {
            return Err(InvalidValue::new(format!(
                "{store} are kept for each subject, so {table} needs one rule, with `subject` and `key`"
            )));
        }
        _ => {
            return Err(InvalidValue::new(
                "write store = \"ranges\" with `time`, store = \"conditions\", or store = \"sketch\" with optional \
                 `error` and `confidence`",
            ));
        }
    };
    Ok(RowMasks { table, columns, store })
}
