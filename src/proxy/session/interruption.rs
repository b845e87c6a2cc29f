//! Ends a statement that the server already has, and leaves the session as any error would.

use super::{End, Session};
use crate::proxy::protocol::object;
use crate::proxy::replies::Audience;
use crate::sql::Refusal;

impl Session<'_> {
    /// Fails this request and those behind it, which by the rules of `pipelining` change no setting and no transaction.
    pub(super) async fn interrupt(&mut self, request: u64, refusal: Refusal) -> Result<(), End> {
        let is_aborting = self.replies.is_overruling();
        self.replies.overrule(request, refusal.clone());
        if is_aborting {
            return Ok(());
        }
        self.cancel().await?;
        self.fail_copy();
        // The cancel request may come too late, so the transaction is aborted by other means as well.
        let was_synced = !self.replies.is_unsynced;
        self.close_names_made_since(request);
        self.refuse_extended(refusal, None);
        if was_synced {
            self.send_sync(Audience::Proxy);
        }
        Ok(())
    }

    /// Nothing more is sent meanwhile. If the cancel request's fate is unknown, nothing more may be.
    pub(super) async fn cancel(&self) -> Result<(), End> {
        Box::pin(self.canceller.cancel()).await.map_err(|_| End::ServerGone)
    }

    /// The client is told that these were never made.
    fn close_names_made_since(&mut self, request: u64) {
        for name in self.statements.made_since(request) {
            let ticket = self.send_close(object::STATEMENT, &name);
            self.statements.remove(ticket, Some(&name));
        }
        for name in self.portals.made_since(request) {
            let ticket = self.send_close(object::PORTAL, &name);
            self.portals.remove(ticket, Some(&name));
        }
    }
}
