//! Runs each condition of `basis_when` as a build would, and compares the bases with those that the store has accepted.
//! It also names the mechanisms that frequent readings wear down.

use super::error::CheckError;
use super::finding::Finding;
use super::finding::Severity::{Error, Warning};
use super::inspection::Inspection;
use crate::consent::build::unaccepted_basis;
use crate::filter::Mechanism;
use crate::policy::{Policy, SubjectId};
use crate::store::{Scope, Store, StoreError};

pub async fn findings(inspection: &Inspection<'_>) -> Result<Vec<Finding>, CheckError> {
    let policy = inspection.policy;
    let mut findings = worn_cascades(policy);
    for (index, subject) in policy.subjects.iter().enumerate().filter(|(_, subject)| subject.has_wide_basis()) {
        let session = Store::new(policy.database.clone()).session().await?;
        session.begin_snapshot().await?;
        let key_type = session.key_type(subject).await?;
        if session.has_store().await? {
            let fix = "A start or a reload stops until you do one or the other.";
            let unaccepted = unaccepted_basis(policy, &session, SubjectId(index), &key_type).await?;
            findings.extend(unaccepted.map(|error| Error.finding("wider-basis", error.to_string(), fix)));
        }
        if subject.has_conditional_basis() {
            match session.read_bases(subject, &key_type, Scope::All, |_, _| ()).await {
                Ok(()) => {}
                Err(StoreError::Source(cause)) => {
                    let problem = format!("basis_when, on the table {}: {cause}", subject.table);
                    let fix = "Correct it. It must be a boolean that the store's role can compute for every row.";
                    findings.push(Error.finding("basis-condition", problem, fix));
                }
                Err(error) => return Err(error.into()),
            }
        }
        session.rollback().await?;
    }
    Ok(findings)
}

/// Each reading decides all of a kind's purposes anew, and an observer can remember everyone who ever appeared.
fn worn_cascades(policy: &Policy) -> Vec<Finding> {
    let read = policy.subjects.iter().filter(|subject| subject.has_wide_basis());
    let purposes =
        read.flat_map(|subject| subject.topics.iter().take(policy.purposes.len()).map(move |topic| (subject, topic)));
    let cascades = purposes.filter(|(_, purpose)| {
        matches!(purpose.mechanism, Mechanism::Geometric(..) | Mechanism::RandomizedResponse(..))
    });
    let findings = cascades.map(|(subject, purpose)| {
        let problem = format!(
            "{:?} has the mechanism {}, which withholds other people after each reading of {:?}, so a lasting absence \
             comes to prove a refusal",
            purpose.name,
            purpose.mechanism.name(),
            subject.name
        );
        Warning.finding("worn-cascade", problem, "Use `one-sided`, which withholds the same people every time.")
    });
    findings.collect()
}
