//! Keeps a purpose from admitting people without a grant until the operator has accepted that.

use std::collections::HashMap;

use crate::consent::ConsentError;
use crate::consent::registry::blame;
use crate::policy::{Policy, PolicyError, Subject, SubjectId};
use crate::sql::KeyType;
use crate::store::{AcceptedBases, People, Session, StoreError};

/// Makes the policy's bases for one kind of subject the store's. Needs the build lock.
pub async fn adopt_bases(
    policy: &Policy,
    session: &Session,
    id: SubjectId,
    accepts_wider: bool,
) -> Result<(), ConsentError> {
    let subject = &policy.subjects[id.0];
    let mut bases = HashMap::new();
    if subject.has_wide_basis() {
        let key_type = session.key_type(subject).await.map_err(blame(policy, id, "table"))?;
        if !accepts_wider {
            require_accepted(policy, session, id, &key_type).await?;
        }
        bases = configured(subject, &session.people(subject, &key_type).await?);
    }
    Ok(session.replace_accepted_bases(&subject.name, &bases).await?)
}

/// Every reading needs this, since a key's type can change without the configuration.
pub(super) async fn require_accepted(
    policy: &Policy,
    session: &Session,
    id: SubjectId,
    key_type: &KeyType,
) -> Result<(), ConsentError> {
    unaccepted_basis(policy, session, id, key_type).await?.map_or(Ok(()), |error| Err(error.into()))
}

/// The first purpose that may admit someone whom the store's bases hide. A new store takes any.
///
/// A purpose or a subject that is new to the store counts, since it may be an old one whose objections have another name.
pub async fn unaccepted_basis(
    policy: &Policy,
    session: &Session,
    id: SubjectId,
    key_type: &KeyType,
) -> Result<Option<PolicyError>, StoreError> {
    let subject = &policy.subjects[id.0];
    if !subject.has_wide_basis() || !session.is_in_use().await? {
        return Ok(None);
    }
    let accepted = session.accepted_bases(&subject.name).await?;
    let configured = configured(subject, &session.people(subject, key_type).await?);
    Ok(policy.purposes.iter().enumerate().find_map(|(index, purpose)| {
        let new = configured.get(&purpose.name)?;
        let change = match accepted.get(&purpose.name) {
            None => format!("is now {}, which shows people who never opted in", new.bases),
            Some(old) if old.people != new.people => {
                "now goes by another table, key, key type or source of consent, which may lack the objections so far"
                    .into()
            }
            Some(old) if old == new || new.bases.widest() <= old.bases.strictest() => return None,
            Some(old) if new.bases.is_conditional() => {
                format!("has other conditions than when it was {}, which may show more people", old.bases)
            }
            Some(old) => format!("was {} and is now {}, which shows more people", old.bases, new.bases),
        };
        let problem = format!(
            "the basis of {:?} for subject {:?} {change}. Undo the change, or accept it with \
             `pgconsent build --accept-wider-basis`",
            purpose.name, subject.name
        );
        Some(policy.error(format!("purposes[{index}].basis"), problem))
    }))
}

fn configured(subject: &Subject, people: &People) -> HashMap<String, AcceptedBases> {
    let wide = subject.topics.iter().filter(|topic| topic.bases.is_wide());
    wide.map(|topic| (topic.name.clone(), AcceptedBases { bases: topic.bases.clone(), people: people.clone() }))
        .collect()
}
