//! The login of a person: by the certificate that the client showed, or else by a password or a token.
//!
//! What is asked of the client, and what it is told of a failure, follows from the configuration's sections alone. So it
//! does not show which people or processors exist.

use pgwire::messages::startup::Authentication;
use tokio_postgres::error::SqlState;

use super::{Login, NoSession, tls_required};
use crate::identity::oidc::Token;
use crate::identity::{Denial, Person, certificate, ldap, oidc};
use crate::policy::logins::{Logins, Method, PERSON_SEPARATOR};
use crate::proxy::frame::{Body, Malformed};
use crate::sql::Refusal;

impl Login<'_> {
    /// The person, once it is known that they may act as `processor`.
    pub(super) async fn person(&mut self, name: &str, processor: &str) -> Result<Person, NoSession> {
        // Neither loopback nor `allow_plaintext` is an exception, since the password itself would be sent.
        if !self.is_encrypted {
            return Err(tls_required("people log in only over TLS").into());
        }
        // One count for all of a person's spellings and processors.
        let counted = format!("{}{PERSON_SEPARATOR}", name.to_lowercase());
        self.check_throttle(&counted)?;
        let person = match self.by_certificate(name, processor) {
            Some(decided) => decided.map_err(|denial| self.deny(denial, name, &counted))?,
            None => self.by_password(name, processor, &counted).await?,
        };
        person.may_act_as(processor, self.policy).map_err(|lapse| {
            let message = format!("\"{}\" may not log in as \"{processor}\": {lapse}", person.id.name);
            Refusal::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message)
        })?;
        Ok(person)
    }

    /// `None` if a password is to decide. libpq shows the certificate in the home folder to every server that asks for one.
    fn by_certificate(&self, name: &str, processor: &str) -> Option<Result<Person, Denial>> {
        let logins = &self.policy.logins;
        let identified = certificate::log_in(logins.certificate.as_ref()?, name, &self.certificates);
        if logins.ldap.is_none() && logins.oidc.is_none() {
            return Some(identified);
        }
        let cause = match identified {
            Ok(person) => match person.may_act_as(processor, self.policy) {
                Ok(()) => return Some(Ok(person)),
                Err(_) => "the certificate's groups are not mapped to the processor".into(),
            },
            Err(denial) => denial.to_string(),
        };
        if !self.certificates.is_empty() {
            tracing::info!(peer = %self.peer, "a password is asked for, since {cause}");
        }
        None
    }

    async fn by_password(&mut self, name: &str, processor: &str, counted: &str) -> Result<Person, NoSession> {
        self.send(&Authentication::CleartextPassword)?;
        let message = self.password_message().await?;
        let password = Body::of(&message).0.strip_suffix(&[0]).filter(|text| !text.contains(&0)).ok_or(Malformed)?;
        let throttle = &self.proxy.throttle;
        let _turn = if Token::parse(password).is_none() { throttle.turn(self.peer.ip(), counted).await } else { None };
        self.check_throttle(counted)?;
        let identified = self.check_password(name, password, processor).await;
        // Guesses made side by side all passed the earlier checks.
        self.check_throttle(counted)?;
        Ok(identified.map_err(|denial| self.deny(denial, name, counted))?)
    }

    /// Whatever has the shape of a token is never sent to the directory.
    async fn check_password(&self, name: &str, password: &[u8], processor: &str) -> Result<Person, Denial> {
        let Logins { ldap, oidc, timeout, .. } = &self.policy.logins;
        match (Token::parse(password), oidc, ldap) {
            (Some(token), Some(settings), _) => {
                oidc::log_in(&self.proxy.provider, settings, (name, &token), *timeout).await
            }
            (None, _, Some(directory)) => {
                let groups = self.policy.processor(processor).map(|processor| processor.groups.of(Method::Ldap));
                ldap::log_in(directory, (name, password), groups.unwrap_or_default(), *timeout).await
            }
            (Some(_), None, _) => Err(Denial::wrong("the password is a token, and there is no [logins.oidc]")),
            (None, _, None) => Err(Denial::wrong("the password is no JSON Web Token")),
        }
    }

    fn deny(&self, denial: Denial, name: &str, counted: &str) -> Refusal {
        match denial {
            Denial::Wrong(cause) => {
                self.proxy.throttle.note_failure(self.peer.ip(), counted, &self.policy.limits);
                tracing::info!(peer = %self.peer, "a person was not recognized: {cause}");
                Refusal::new(SqlState::INVALID_PASSWORD, format!("authentication failed for \"{name}\""))
                    .hint("The proxy's log has the cause.")
            }
            Denial::Unavailable(cause) => {
                tracing::error!(peer = %self.peer, "a person's login cannot be checked: {cause:#}");
                Refusal::new(SqlState::CANNOT_CONNECT_NOW, "pgconsent cannot reach the service that checks your login")
                    .hint("Try again shortly. The proxy's log has the cause.")
            }
        }
    }
}
