//! Someone who has proved who they are, and for how long that lets them act as a processor.

use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Instant;

use jiff::Timestamp;
use tokio_rustls::rustls::pki_types::CertificateDer;

use super::certificate;
use crate::policy::Policy;
use crate::policy::logins::{Method, WebUrl};

pub struct Person {
    pub id: PersonId,
    groups: Vec<String>,
    evidence: Evidence,
    since: Instant,
    /// The last configuration under which the groups and the evidence were good.
    admitted_under: Mutex<Weak<Policy>>,
}

/// Two methods may give one name to two people.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct PersonId {
    method: Method,
    pub name: Arc<str>,
}

pub(super) enum Evidence {
    Password,
    Token { issuer: WebUrl, expires: Timestamp },
    Certificate { chain: Vec<CertificateDer<'static>>, expires: Timestamp },
}

/// Why a person may not act as a processor, or no longer.
#[derive(Debug, thiserror::Error)]
pub enum Lapse {
    #[error("none of your groups is mapped to this processor")]
    Unmapped,
    #[error("your {0} has expired")]
    Expired(&'static str),
    #[error("your {0} is no longer trusted")]
    Distrusted(&'static str),
    #[error("your session is older than logins.max_session_age")]
    TooOld,
}

impl Person {
    pub(super) fn new(name: &str, groups: Vec<String>, evidence: Evidence) -> Self {
        let method = match evidence {
            Evidence::Password => Method::Ldap,
            Evidence::Token { .. } => Method::Oidc,
            Evidence::Certificate { .. } => Method::Certificate,
        };
        let id = PersonId { method, name: name.into() };
        Self { id, groups, evidence, since: Instant::now(), admitted_under: Mutex::default() }
    }

    /// Cheap unless the configuration is new. Each call must name the same processor.
    pub fn may_act_as(&self, processor: &str, policy: &Arc<Policy>) -> Result<(), Lapse> {
        self.check_time(policy)?;
        let mut admitted_under = self.admitted_under.lock().unwrap_or_else(PoisonError::into_inner);
        if admitted_under.as_ptr() != Arc::as_ptr(policy) {
            let mapped = policy.processor(processor).ok_or(Lapse::Unmapped)?.groups.of(self.id.method);
            if !mapped.iter().any(|group| self.groups.contains(group)) {
                return Err(Lapse::Unmapped);
            }
            self.check_trust(policy)?;
            *admitted_under = Arc::downgrade(policy);
        }
        Ok(())
    }

    fn check_time(&self, policy: &Policy) -> Result<(), Lapse> {
        let expiry = match self.evidence {
            Evidence::Password => None,
            Evidence::Token { expires, .. } => Some(("token", expires)),
            Evidence::Certificate { expires, .. } => Some(("certificate", expires)),
        };
        if let Some((noun, _)) = expiry.filter(|(_, expires)| *expires <= Timestamp::now()) {
            return Err(Lapse::Expired(noun));
        }
        if self.since.elapsed() >= policy.logins.max_session_age { Err(Lapse::TooOld) } else { Ok(()) }
    }

    fn check_trust(&self, policy: &Policy) -> Result<(), Lapse> {
        let logins = &policy.logins;
        match &self.evidence {
            Evidence::Password => Ok(()),
            Evidence::Token { issuer, .. } => {
                logins.oidc.as_ref().filter(|oidc| oidc.issuer == *issuer).map(drop).ok_or(Lapse::Distrusted("token"))
            }
            Evidence::Certificate { chain, .. } => {
                let verified = logins.certificate.as_ref().and_then(|trust| certificate::verify(trust, chain).ok());
                verified.map(drop).ok_or(Lapse::Distrusted("certificate"))
            }
        }
    }
}
