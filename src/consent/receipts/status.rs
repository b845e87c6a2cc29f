//! The status provider's view of the ledger.

use std::net::IpAddr;

use jiff::Timestamp;

use super::validity::PersonLedger;
use crate::consent::{ConsentError, Registry};
use crate::receipt::{Bytes32, Receipt, Status};
use crate::store::receipts::{Check, Claim, StoredReceipt};

pub(super) enum Validity {
    Established,
    Vanished(Timestamp),
    /// The ledger bears it out, but under this configuration a withdrawal would not reach the ledger.
    Unknown,
}

/// The time of a check, and when the consent vanished if it has. Returns once the check is in the log.
///
/// A receipt that was never filed has vanished just now, as has an erased one, so the two look alike.
pub async fn check(
    registry: &Registry,
    id: Bytes32,
    address: IpAddr,
    checker: Option<String>,
) -> Result<(Timestamp, Option<Timestamp>), ConsentError> {
    let session = registry.store().session().await?;
    let Some(filed) = session.receipt(id).await? else {
        let now = session.now().await?;
        drop(session);
        return Ok((now, Some(now)));
    };
    let ledger = PersonLedger::read(&session, &filed.subject, &filed.key).await?;
    let (status, vanished_at) = match validity(registry, &filed, &ledger) {
        Validity::Established => (Status::Established, None),
        Validity::Vanished(time) => (Status::Vanished, Some(time)),
        Validity::Unknown => {
            drop(session);
            let problem = "this provider no longer follows the consent behind this receipt; ask the controller";
            return Err(ConsentError::WrongSource(problem.into()));
        }
    };
    let check = Check { at: ledger.now, address, checker, status };
    session.log_check(id, &check, registry.receipt_settings()?.log_days).await?;
    Ok((ledger.now, vanished_at))
}

pub async fn stored(registry: &Registry, id: Bytes32) -> Result<Option<Receipt>, ConsentError> {
    let session = registry.store().session().await?;
    let filed = session.receipt(id).await?;
    Ok(filed.map(|filed| filed.receipt))
}

/// A page of a receipt's checks, newest first.
pub async fn checks(registry: &Registry, id: Bytes32, before: Option<Timestamp>) -> Result<Vec<Check>, ConsentError> {
    let session = registry.store().session().await?;
    let (_, checks) = session.checks(id, before).await?;
    Ok(checks)
}

pub(super) fn validity(registry: &Registry, filed: &StoredReceipt, ledger: &PersonLedger) -> Validity {
    let cells = || filed.disclosure.iter().flat_map(|disclosure| &disclosure.cells);
    let is_followed = registry.ledger_subject(&filed.subject).is_ok_and(|id| {
        let mut topics = filed.claim.topics.iter().map(|(_, allowed)| allowed).chain(cells());
        topics.all(|allowed| registry.withdrawable_topics(id).any(|topic| topic == allowed))
    });
    let end_of = |claim: &Claim| ledger.vanished_at(claim, filed.since, filed.signed_at());
    let cell_ends =
        cells().filter_map(|topic| ledger.claim_to(topic, filed.since).as_ref().map_or(Some(filed.since), end_of));
    match cell_ends.chain(end_of(&filed.claim)).min() {
        Some(time) => Validity::Vanished(time),
        None if is_followed => Validity::Established,
        None => Validity::Unknown,
    }
}
