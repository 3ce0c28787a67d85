//! Why a request was not granted, in terms that a caller can act on.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{
    digest::Digest,
    problem::{Problem, Problems},
};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A stable name for each kind of error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    BadRequest,
    BadCsr,
    Unauthenticated,
    InvalidCredentials,
    AccessDenied,
    PolicyRefused,
    GuardRefused,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    Conflict,
    ReadOnly,
    WouldLockOut,
    RevisionChanged,
    TooLarge,
    HeadersTooLarge,
    InvalidPolicy,
    RevisionRequired,
    Throttled,
    PolicyFault,
    Internal,
    NotOffered,
    DirectoryUnavailable,
    IncompleteGroups,
    StoreUnavailable,
    Overloaded,
    NotReady,
}

impl Code {
    pub fn status(self) -> u16 {
        match self {
            Self::BadRequest | Self::BadCsr => 400,
            Self::Unauthenticated | Self::InvalidCredentials => 401,
            Self::AccessDenied | Self::PolicyRefused | Self::GuardRefused => 403,
            Self::NotFound => 404,
            Self::MethodNotAllowed => 405,
            Self::RequestTimeout => 408,
            Self::Conflict | Self::ReadOnly | Self::WouldLockOut => 409,
            Self::RevisionChanged => 412,
            Self::TooLarge => 413,
            Self::InvalidPolicy => 422,
            Self::RevisionRequired => 428,
            Self::Throttled => 429,
            Self::HeadersTooLarge => 431,
            Self::PolicyFault | Self::Internal => 500,
            Self::NotOffered => 501,
            Self::DirectoryUnavailable
            | Self::IncompleteGroups
            | Self::StoreUnavailable
            | Self::Overloaded
            | Self::NotReady => 503,
        }
    }

    pub fn name(self) -> String {
        crate::base::text::variant_name(&self)
    }

    pub fn because(self, detail: impl fmt::Display) -> Error {
        Error(Box::new(Details {
            code: self,
            detail: detail.to_string(),
            policy_code: None,
            revision: None,
            problems: Vec::new(),
            retry_after: None,
        }))
    }

    /// Logs the cause for the operator, and tells the caller only `detail`.
    pub fn hiding(self, detail: &str, cause: impl fmt::Display) -> Error {
        tracing::error!(cause = ?format!("{cause:#}"), "{detail}");
        self.because(detail)
    }
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", .0.detail)]
pub struct Error(pub Box<Details>);

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = ErrorDetails)]
pub struct Details {
    pub code: Code,
    /// The cause, for people.
    pub detail: String,
    /// The code that a policy component gave for its refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy_code: Option<String>,
    /// The policy revision that decided.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revision: Option<Digest>,
    /// What is wrong with a policy, and where.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Problem>,
    /// Seconds to wait before trying again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<u64>,
}

impl Error {
    pub fn code(&self) -> Code {
        self.0.code
    }

    pub fn under(mut self, revision: Digest) -> Self {
        self.0.revision = Some(revision);
        self
    }

    pub fn retry_after(mut self, seconds: u64) -> Self {
        self.0.retry_after = Some(seconds);
        self
    }

    pub fn internal(cause: impl fmt::Display) -> Self {
        Code::Internal.hiding("the server failed; its log has the cause", cause)
    }
}

impl From<Problems> for Error {
    fn from(problems: Problems) -> Self {
        let mut error = Code::InvalidPolicy.because(problems.summary());
        error.0.problems = problems.0;
        error
    }
}

/// Runs work that may take a while on a thread where it stalls no request.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)
}
