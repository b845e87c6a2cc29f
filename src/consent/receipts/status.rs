//! The status provider's view of the ledger.

use std::net::IpAddr;

use jiff::Timestamp;

use super::standing::Facts;
use crate::consent::{ConsentError, Writer};
use crate::receipt::{Bytes32, Receipt, Status};
use crate::store::receipts::{Check, Filed};

pub(super) enum Standing {
    Established,
    Vanished(Timestamp),
    /// The ledger bears it out, but under this configuration a withdrawal would not reach the ledger.
    Unknown,
}

impl Writer {
    /// The time of a check, and when the consent vanished if it has. Returns once the check is in the log.
    ///
    /// A receipt that was never filed has vanished just now, as has an erased one, so the two look alike.
    pub async fn check_receipt(
        &self,
        id: Bytes32,
        address: IpAddr,
        checker: Option<String>,
    ) -> Result<(Timestamp, Option<Timestamp>), ConsentError> {
        let session = self.store().session().await?;
        let Some(filed) = session.receipt(id).await? else {
            let now = session.now().await?;
            self.store().release(session);
            return Ok((now, Some(now)));
        };
        let facts = Facts::read(&session, &filed.subject, &filed.key).await?;
        let (status, vanished_at) = match self.standing(&filed, &facts) {
            Standing::Established => (Status::Established, None),
            Standing::Vanished(time) => (Status::Vanished, Some(time)),
            Standing::Unknown => {
                self.store().release(session);
                let problem = "this provider no longer follows the consent behind this receipt; ask the controller";
                return Err(ConsentError::WrongSource(problem.into()));
            }
        };
        let check = Check { at: facts.now, address, checker, status };
        session.log_check(id, &check, self.receipt_settings()?.log_days).await?;
        self.store().release(session);
        Ok((facts.now, vanished_at))
    }

    pub async fn receipt(&self, id: Bytes32) -> Result<Option<Receipt>, ConsentError> {
        let session = self.store().session().await?;
        let filed = session.receipt(id).await?;
        self.store().release(session);
        Ok(filed.map(|filed| filed.receipt))
    }

    /// A page of a receipt's checks, newest first.
    pub async fn receipt_checks(&self, id: Bytes32, before: Option<Timestamp>) -> Result<Vec<Check>, ConsentError> {
        let session = self.store().session().await?;
        let (_, checks) = session.checks(id, before).await?;
        self.store().release(session);
        Ok(checks)
    }

    pub(super) fn standing(&self, filed: &Filed, facts: &Facts) -> Standing {
        let is_followed = self.ledger_subject(&filed.subject).is_ok_and(|id| {
            filed.claim.topics.iter().all(|(_, allowed)| self.answerable(id).any(|topic| topic == allowed))
        });
        match facts.vanished_at(&filed.claim, filed.since, filed.signed_at()) {
            Some(time) => Standing::Vanished(time),
            None if is_followed => Standing::Established,
            None => Standing::Unknown,
        }
    }
}
