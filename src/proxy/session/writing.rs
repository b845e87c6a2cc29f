//! Asks the server about derived relations, and runs the proxy's own steps around a client's write.
//!
//! A write and its steps share one transaction. Nothing of the client's is sent between them, so that it cannot commit
//! rows without their lineage.

use std::sync::Arc;

use tokio_postgres::error::SqlState;

use super::{End, Session, Stop};
use crate::proxy::frame::{self, Malformed};
use crate::proxy::protocol::frontend;
use crate::sql::derived::{DerivedRelations, Question};
use crate::sql::{Refusal, WriteSteps};

impl Session<'_> {
    pub(super) async fn ask_about_derived(&mut self, question: &Question) -> Result<Arc<DerivedRelations>, Stop> {
        self.catch_up().await?;
        let [schemas, names] = question.parameters();
        self.replies.answer = None;
        self.send_own(Question::SQL, &[&schemas, &names]);
        self.catch_up_cancellably().await?;
        let answer: DerivedRelations = serde_json::from_slice(&self.take_answer()?).map_err(|_| Malformed)?;
        let imported_age = self.imported.map(|origin| origin.as_of.time.elapsed());
        Ok(Arc::new(answer.in_snapshot_of_age(imported_age.unwrap_or_default())))
    }

    pub(super) async fn begin_write(&mut self, steps: &WriteSteps) -> Result<(), Stop> {
        self.catch_up().await?;
        steps.before.iter().for_each(|step| _ = self.send_own(step.as_str(), &[]));
        self.catch_up_cancellably().await
    }

    /// Call it as soon as the statement has been sent.
    pub(super) async fn finish_write(&mut self, steps: &WriteSteps) -> Result<(), Stop> {
        let errors = self.replies.errors;
        if steps.takes_rows {
            self.relay_copied_rows().await?;
        }
        self.drain().await?;
        if self.replies.errors > errors {
            return Ok(());
        }
        if steps.changes_names {
            self.settings.note_new_names();
        }
        steps.after.iter().for_each(|step| _ = self.send_own(step.as_str(), &[]));
        self.catch_up().await
    }

    /// Another session can hold a lock on a derived table for as long as it likes.
    async fn catch_up_cancellably(&mut self) -> Result<(), Stop> {
        self.may_cancel_own = true;
        let outcome = self.catch_up().await;
        self.may_cancel_own = false;
        outcome
    }

    async fn relay_copied_rows(&mut self) -> Result<(), End> {
        if self.replies.is_unsynced {
            self.send_flush();
        }
        while let Some(message) = self.next_copy_message().await? {
            match message[0] {
                frontend::COPY_DATA => self.server.output.extend_from_slice(&message),
                frontend::COPY_DONE | frontend::COPY_FAIL => {
                    self.server.output.extend_from_slice(&message);
                    self.replies.is_taking_rows = false;
                    break;
                }
                // The server ignores them too. libpq sends them before it knows that the statement is a COPY.
                frontend::FLUSH | frontend::SYNC => {}
                kind => {
                    let message = format!("unexpected message type 0x{kind:02X} during COPY from stdin");
                    return Err(End::Fatal(Refusal::new(SqlState::PROTOCOL_VIOLATION, message)));
                }
            }
        }
        Ok(())
    }

    /// Ends a `COPY FROM` that the server may be waiting on. Outside one, the server ignores this.
    pub(super) fn fail_copy(&mut self) {
        frame::write(&mut self.server.output, frontend::COPY_FAIL, |body| frame::put_text(body, "ended by pgconsent"));
        self.replies.is_taking_rows = false;
    }
}
