//! Ends a person's session once their login no longer holds, whatever the session is doing.

use std::convert::Infallible;
use std::time::Duration;

use tokio_postgres::error::SqlState;

use super::{End, Session};
use crate::identity::Lapse;
use crate::sql::Refusal;

/// How often a session is looked at between its client's messages.
const INTERVAL: Duration = Duration::from_millis(500);

impl Session<'_> {
    pub(super) async fn serve_while_admitted(&mut self) -> Result<Infallible, End> {
        let Some(person) = self.person.clone() else { return self.serve().await };
        let (proxy, processor) = (self.proxy, self.processor.clone());
        let watch = async {
            loop {
                if let Err(lapse) = person.may_act_as(&processor, &proxy.consent.current().policy) {
                    return lapsed(lapse);
                }
                tokio::time::sleep(INTERVAL).await;
            }
        };
        // A signal would wait behind the proxy's own statements, which can wait for a lock.
        tokio::select! {
            biased;
            end = watch => Err(end),
            ended = Box::pin(self.serve()) => ended,
        }
    }

    /// So that nothing new starts between two looks.
    pub(super) fn check_standing(&self) -> Result<(), End> {
        let Some(person) = &self.person else { return Ok(()) };
        person.may_act_as(&self.processor, &self.proxy.consent.current().policy).map_err(lapsed)
    }
}

fn lapsed(lapse: Lapse) -> End {
    let message = format!("terminating connection because {lapse}");
    End::Fatal(Refusal::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message).hint("Log in again."))
}
