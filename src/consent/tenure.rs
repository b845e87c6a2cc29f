//! The time for which someone may act as one person.

use jiff::Timestamp;

use super::{ConsentError, Writer};
use crate::store::Session;

/// It ends at `until`, or with an erasure, after which the key may name someone else.
#[derive(Clone)]
pub struct Tenure {
    pub subject: String,
    /// In the store's spelling.
    pub key: String,
    pub since: Timestamp,
    pub until: Timestamp,
}

/// Who asks for a change.
#[derive(Clone, Copy)]
pub enum Actor<'a> {
    Operator,
    /// Their tenure is checked in the change's own turn, so no erasure can come between.
    Person(&'a Tenure),
}

impl Tenure {
    pub(super) async fn check(&self, session: &Session, now: Timestamp) -> Result<(), ConsentError> {
        let tombstones = session.tombstones(&self.subject, Some(&[&self.key])).await?;
        let has_ended = now >= self.until || tombstones.is_erased_since(&self.subject, &self.key, Some(self.since));
        if has_ended { Err(ConsentError::TenureEnded) } else { Ok(()) }
    }
}

impl Writer {
    /// What was read before this passes is the person's own.
    pub async fn check_tenure(&self, tenure: &Tenure) -> Result<(), ConsentError> {
        let session = self.store().session().await?;
        let outcome = tenure.check(&session, session.now().await?).await;
        self.store().release(session);
        outcome
    }
}
