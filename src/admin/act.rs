//! What a route of the admin API does, which settles the scope that it needs and how it is recorded.

use std::collections::BTreeSet;

use axum::http::StatusCode;

use crate::policy::Scope;
use crate::records::Outcome;

#[derive(Clone, Copy, PartialEq)]
pub enum Act {
    /// Tells callers who they are.
    Identify,
    /// Names the purposes, the kinds of subject and the processors.
    Overview,
    Monitor,
    Count,
    RecordConsent,
    /// Records consent, and may come by a signed address.
    Webhook,
    WebhookAddress,
    Look,
    ChangePreferences,
    Link,
    AcceptReceipt,
    SetSubjectKey,
    Export,
    DataReceipt,
    Erase,
    Reload,
    Refresh,
    Explain,
    ReadRecords,
}

impl Act {
    /// Each of these opens it.
    pub fn scopes(self) -> &'static [Scope] {
        match self {
            Self::Identify => &Scope::ALL,
            Self::Overview => &[Scope::People, Scope::Monitor, Scope::Operate, Scope::Explain, Scope::Audit],
            Self::Monitor => &[Scope::Monitor],
            Self::RecordConsent | Self::Webhook | Self::WebhookAddress => &[Scope::Record],
            Self::Look => &[Scope::People],
            Self::ChangePreferences => &[Scope::Preferences],
            Self::Link => &[Scope::Links],
            Self::AcceptReceipt | Self::SetSubjectKey => &[Scope::Receipts],
            Self::Export | Self::DataReceipt => &[Scope::Export],
            Self::Erase => &[Scope::Erase],
            Self::Reload | Self::Refresh => &[Scope::Operate],
            Self::Explain => &[Scope::Explain],
            Self::Count | Self::ReadRecords => &[Scope::Audit],
        }
    }

    pub fn is_open_to(self, held: &BTreeSet<Scope>) -> bool {
        self.scopes().iter().any(|scope| held.contains(scope))
    }

    pub fn takes_signed_address(self) -> bool {
        matches!(self, Self::Webhook | Self::WebhookAddress)
    }

    /// One that reads about nobody and changes nothing is recorded only if it is refused.
    pub fn is_routine(self) -> bool {
        matches!(self, Self::Identify | Self::Overview | Self::Monitor | Self::Count)
    }

    /// How records name it. A receipt is always a grant, so it has no name of its own.
    pub fn name(self) -> &'static str {
        match self {
            Self::Identify | Self::Overview => "overview",
            Self::Monitor => "monitor",
            Self::Count => "count",
            Self::RecordConsent | Self::Webhook | Self::AcceptReceipt => "record-consent",
            Self::WebhookAddress => "webhook-address",
            Self::Look => "look",
            Self::ChangePreferences => "change-preferences",
            Self::Link => "link",
            Self::SetSubjectKey => "subject-key",
            Self::Export => "export",
            Self::DataReceipt => "data-receipt",
            Self::Erase => "erase",
            Self::Reload => "reload",
            Self::Refresh => "refresh",
            Self::Explain => "explain",
            Self::ReadRecords => "read-records",
        }
    }

    /// A status that follows from what a person chose counts as `ok`, so that the record does not tell the choice.
    pub fn outcome(self, status: StatusCode) -> Outcome {
        let depends_on_choice =
            matches!(self, Self::RecordConsent | Self::Webhook | Self::AcceptReceipt | Self::DataReceipt);
        match status {
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => Outcome::Refused,
            StatusCode::NOT_FOUND | StatusCode::CONFLICT | StatusCode::UNPROCESSABLE_ENTITY if depends_on_choice => {
                Outcome::Ok
            }
            _ if status.is_success() => Outcome::Ok,
            _ => Outcome::Error,
        }
    }
}
