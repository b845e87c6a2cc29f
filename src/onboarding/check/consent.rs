//! Runs each `consent_query` as a build would, and compares `privacy.secret` with the store's.

use std::collections::BTreeMap;

use super::error::CheckError;
use super::finding::Finding;
use super::finding::Severity::{Error, Warning};
use super::inspection::{Inspection, nearest};
use super::needed::consent_tables;
use super::privileges::unreadable_consent;
use crate::filter::Mechanism;
use crate::onboarding::survey::RolePrivileges;
use crate::policy::{Basis, Purpose, Subject};
use crate::store::{Scope, Session, Store, StoreError};

/// Keeps a query that returns some other column as `purpose` from filling the memory.
const MOST_PURPOSES: usize = 10_000;

pub async fn findings(inspection: &Inspection<'_>, privileges: &RolePrivileges) -> Result<Vec<Finding>, CheckError> {
    let Inspection { policy, survey, .. } = inspection;
    let session = Store::new(policy.database.clone()).session().await?;
    let mut findings = Vec::new();
    for (index, subject) in policy.subjects.iter().enumerate() {
        let Some(query) = &subject.consent_query else { continue };
        let key = format!("subjects[{index}].consent_query");
        session.begin_snapshot().await?;
        match granted_purposes(&session, subject, query).await {
            Ok(granted) => findings.extend(ungranted(inspection, subject, &key, &granted)),
            Err(StoreError::Source(cause)) => {
                let mut denials = unreadable_consent(&survey.user, privileges, &consent_tables(survey, subject));
                if denials.is_empty() {
                    let fix = "Correct it. It must return the columns key, purpose and granted.";
                    denials.push(Error.finding("consent-query", format!("{key}: {cause}"), fix));
                }
                findings.extend(denials);
            }
            Err(error) => return Err(error.into()),
        }
        session.rollback().await?;
    }
    // Before an upgrade the store's schema is an older one, but every version has the keyring.
    let has_keyring = survey.store.as_ref().is_some_and(|store| !store.table_owners.is_empty());
    if has_keyring && policy.purposes.iter().any(|purpose| purpose.mechanism != Mechanism::None) {
        let (_, stored) = session.keyring().await?;
        if stored.is_some_and(|stored| stored != policy.noise_key().fingerprint()) {
            let fix = "Restore the old one. `pgconsent build --accept-new-secret` draws all noise again, which shows \
                        who refused to anyone who compares answers.";
            findings.push(Error.finding(
                "new-secret",
                "privacy.secret is not the one that keyed the stored filters",
                fix,
            ));
        }
    }
    Ok(findings)
}

/// Each purpose that the query returns, and whether anyone granted it.
async fn granted_purposes(
    session: &Session,
    subject: &Subject,
    sql: &str,
) -> Result<BTreeMap<String, bool>, StoreError> {
    let mut purposes = BTreeMap::<String, bool>::new();
    let key_type = session.key_type(subject).await?;
    let reading = session.read_answers(subject, sql, &key_type, Scope::All, |_, purpose, granted| {
        if let Some(is_granted) = purposes.get_mut(purpose) {
            *is_granted |= granted;
        } else if purposes.len() < MOST_PURPOSES {
            purposes.insert(purpose.to_owned(), granted);
        }
    });
    reading.await?;
    Ok(purposes)
}

fn ungranted(inspection: &Inspection, subject: &Subject, key: &str, answers: &BTreeMap<String, bool>) -> Vec<Finding> {
    let policy = inspection.policy;
    let finding = |Purpose { name, bases, .. }: &Purpose| {
        let ancestors = name.match_indices('.').map(|(end, _)| &name[..end]).chain([name.as_str()]);
        let mut returned = ancestors.filter_map(|name| answers.get(name));
        if bases.strictest() == Basis::Required || returned.any(|&is_granted| is_granted || bases.is_wide()) {
            return None;
        }
        let unknown = answers.keys().filter(|answer| policy.purpose_id(answer).is_none());
        let fix = match nearest(name, unknown.map(|answer| (answer.clone(), answer))) {
            Some(answer) => format!("It does return {answer:?}. Spell the two alike."),
            None => "Check the purpose's spelling, or wait for the first answer.".into(),
        };
        let problem = if bases.is_wide() {
            format!("{key} returns no row about {name:?}, so nobody counts as having objected")
        } else {
            format!("{key} returns no grant of {name:?}, so it shows nobody")
        };
        Some(Warning.finding("no-consent", problem, fix))
    };
    subject.topics.iter().take(policy.purposes.len()).filter_map(finding).collect()
}
