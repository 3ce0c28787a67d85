//! An order and its authorizations, as they are stored. No authorization serves two orders.

use serde::{Deserialize, Serialize};

use super::{
    error::AcmeError,
    problem::{Problem, ProblemType},
};
use crate::{
    adapters::{
        challenges::ChallengeType,
        store::{Db, orders::StoredOrder},
    },
    base::{
        base64,
        digest::Digest,
        error::Result,
        secret, text,
        time::{Period, Time},
    },
    model::serial::Serial,
    pki::x509::identifier::Identifier,
};

pub const MOST_IDENTIFIERS: usize = 100;
/// How long there is for the challenges and for finalizing.
pub(super) const LIFETIME: Period = Period::days(1);
/// How long an order is kept after it has expired, or after its certificate has.
pub(super) const KEPT_FOR: Period = Period::days(7);

#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    pub id: String,
    pub(super) account: String,
    pub expires: Time,
    pub authorizations: Vec<Authorization>,
    /// As the client has sent it.
    pub replaces: Option<String>,
    pub progress: Progress,
    pub(super) review_at: Time,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Progress {
    /// It has not been finalized.
    Open,
    /// `key` is the fingerprint of the CSR's.
    Queued {
        request: String,
        key: Digest,
    },
    Issued {
        serial: Serial,
        key: Digest,
    },
    Failed(Problem),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum OrderStatus {
    Pending,
    Ready,
    Processing,
    Valid,
    Invalid,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Authorization {
    /// As it was ordered, so it may be a wildcard.
    pub identifier: Identifier,
    /// All of its challenges share it.
    pub token: String,
    pub state: AuthorizationState,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AuthorizationState {
    Pending,
    Validating {
        challenge: ChallengeType,
        since: Time,
    },
    Validated {
        challenge: ChallengeType,
        at: Time,
    },
    Failed {
        challenge: ChallengeType,
        problem: Problem,
    },
    /// The operator has waived the profile's challenges.
    Waived,
    Deactivated,
}

impl OrderStatus {
    pub fn name(self) -> String {
        text::variant_name(&self)
    }
}

impl AuthorizationState {
    pub fn is_undecided(&self) -> bool {
        matches!(self, Self::Pending | Self::Validating { .. })
    }

    pub fn is_granted(&self) -> bool {
        matches!(self, Self::Validated { .. } | Self::Waived)
    }
}

impl Authorization {
    pub(super) fn new(identifier: Identifier, state: AuthorizationState) -> Self {
        Self { identifier, token: base64::encode_url(secret::random::<32>()), state }
    }

    /// What its challenges are about. For a wildcard, that is the domain.
    pub fn challenged(&self) -> Identifier {
        self.identifier.wildcard_base().unwrap_or_else(|| self.identifier.clone())
    }
}

impl StoredOrder for Order {
    fn id(&self) -> &str {
        &self.id
    }

    fn account(&self) -> &str {
        &self.account
    }

    fn serial(&self) -> Option<&Serial> {
        match &self.progress {
            Progress::Issued { serial, .. } => Some(serial),
            _ => None,
        }
    }

    fn review_at(&self) -> Time {
        self.review_at
    }
}

impl Order {
    pub(super) fn load(db: &mut Db, id: &str) -> Result<Self> {
        Ok(db.order(id)?.ok_or(AcmeError::NotFound("order"))?)
    }

    pub fn identifiers(&self) -> Vec<Identifier> {
        self.authorizations.iter().map(|authorization| authorization.identifier.clone()).collect()
    }

    pub fn authorization(&self, index: usize) -> Result<&Authorization, AcmeError> {
        self.authorizations.get(index).ok_or(AcmeError::NotFound("authorization"))
    }

    /// While it waits for an agent, the end that a client is shown stays a day ahead.
    pub fn shown_expiry(&self) -> Time {
        if self.status() == OrderStatus::Processing { Time::now() + LIFETIME } else { self.expires }
    }

    pub fn has_expired(&self) -> bool {
        Time::now() >= self.expires
    }

    /// RFC 8555, 7.1.6. An order that waits for an agent does not expire.
    pub fn status(&self) -> OrderStatus {
        match self.progress {
            Progress::Queued { .. } => OrderStatus::Processing,
            Progress::Issued { .. } => OrderStatus::Valid,
            _ if self.problem().is_some() => OrderStatus::Invalid,
            _ if self.authorizations.iter().all(|it| it.state.is_granted()) => OrderStatus::Ready,
            _ => OrderStatus::Pending,
        }
    }

    /// Why it is invalid, if it is.
    pub fn problem(&self) -> Option<Problem> {
        let unauthorized = |detail: String| Problem { kind: ProblemType::Unauthorized, status: 403, detail };
        match &self.progress {
            Progress::Queued { .. } | Progress::Issued { .. } => return None,
            Progress::Failed(problem) => return Some(problem.clone()),
            Progress::Open => {}
        }
        let of_authorization = self.authorizations.iter().find_map(|authorization| match &authorization.state {
            AuthorizationState::Failed { problem, .. } => Some(problem.clone()),
            AuthorizationState::Deactivated => {
                Some(unauthorized(format!("the authorization for {} is deactivated", authorization.identifier)))
            }
            _ => None,
        });
        of_authorization.or_else(|| self.has_expired().then(|| unauthorized(AcmeError::OrderExpired.to_string())))
    }

    pub(super) fn require_ready(&self) -> Result<(), AcmeError> {
        match self.status() {
            OrderStatus::Ready => Ok(()),
            status => Err(AcmeError::OrderNotReady(status)),
        }
    }

    /// It is kept while the certificate is valid, as it is what lets the account revoke that.
    pub(super) fn complete(&mut self, serial: Serial, key: Digest, not_after: Time) {
        self.progress = Progress::Issued { serial, key };
        self.review_at = not_after + KEPT_FOR;
    }
}
