//! A person's choice among the conditions on which their masked columns are shown.

use serde::Serialize;

use crate::consent::change::Actor;
use crate::consent::{ConsentError, Registry, change};
use crate::policy::{MaskCondition, OfferedCondition, Policy, SubjectId};

#[derive(Serialize)]
pub struct ConditionChoices {
    offered: Vec<ConditionChoice>,
    /// The names of the chosen ones that have been changed or removed since, and so show nothing.
    lapsed: Vec<String>,
}

#[derive(Serialize)]
struct ConditionChoice {
    name: String,
    description: String,
    table: String,
    shows: Vec<String>,
    active: bool,
}

/// Chooses a condition or lifts it, which also works for one that has lapsed. Returns the version to acknowledge.
pub async fn choose_condition(
    registry: &Registry,
    actor: Actor<'_>,
    subject: &str,
    key: &str,
    name: &str,
    is_active: bool,
) -> Result<(i64, ()), ConsentError> {
    let found = offered_to(&registry.policy, registry.subject_named(subject)?).find(|one| one.condition.name == name);
    change::with_write_lock(registry, actor, async |session, lock| {
        let key = change::claimed_key(registry, session, subject, key).await?;
        let (earlier, mut chosen): (Vec<_>, Vec<_>) = (session.chosen_conditions(subject, &key).await?.into_iter())
            .partition(|choice| MaskCondition::name_in(choice) == name);
        if found.is_none() && (is_active || earlier.is_empty()) {
            return Err(ConsentError::Invalid(format!("there is no condition {name:?} for subject {subject:?}")));
        }
        chosen.extend(found.filter(|_| is_active).map(stored_choice));
        Ok(session.replace_chosen_conditions(lock, subject, &key, &chosen).await?)
    })
    .await
}

pub async fn conditions_of(registry: &Registry, subject: &str, key: &str) -> Result<ConditionChoices, ConsentError> {
    let id = registry.subject_named(subject)?;
    let session = registry.store().session().await?;
    let key = change::stored_key(registry, &session, subject, key).await?;
    let chosen = session.chosen_conditions(subject, &key).await?;
    let offered = || offered_to(&registry.policy, id);
    let describe = |one @ OfferedCondition { masks, condition, .. }| ConditionChoice {
        name: condition.name.clone(),
        description: condition.description.clone(),
        table: format!("{}.{}", masks.table.schema, masks.table.name),
        shows: condition.shows.iter().map(|column| column.0.clone()).collect(),
        active: chosen.contains(&stored_choice(one)),
    };
    let lapsed = chosen.iter().filter(|&choice| offered().all(|one| stored_choice(one) != *choice));
    Ok(ConditionChoices {
        offered: offered().map(describe).collect(),
        lapsed: lapsed.map(|choice| MaskCondition::name_in(choice).into()).collect(),
    })
}

fn offered_to(policy: &Policy, subject: SubjectId) -> impl Iterator<Item = OfferedCondition<'_>> {
    policy.mask_conditions().filter(move |one| one.subject == subject)
}

fn stored_choice(OfferedCondition { masks, condition, .. }: OfferedCondition) -> String {
    condition.stored_choice(&masks.table)
}
