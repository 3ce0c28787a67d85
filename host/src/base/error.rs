//! Why a request was not granted, in terms that a caller can act on.
//!
//! Each part has an enum of its own errors, which carry the values and implement [`Cause`]. [`Error`] takes any of
//! them across the layers. Only the edges turn it into a problem document or a message.

use std::{any::Any, fmt, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    digest::Digest,
    problem::{Problem, Problems},
    text,
};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller is told of a fault whose cause is only for the operator.
pub const SERVER_FAILED: &str = "the server failed; its log has the cause";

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
        text::variant_name(&self)
    }

    /// Whether the server has failed, as opposed to refusing.
    pub fn is_fault(self) -> bool {
        self.status() >= 500
    }

    /// For the edges, where an error is a message from the start.
    pub fn because(self, detail: impl fmt::Display) -> Error {
        Error::from(Details {
            code: self,
            detail: detail.to_string(),
            policy_code: None,
            revision: None,
            problems: Vec::new(),
            retry_after: None,
        })
    }
}

/// One part's own error. Its `Display` is the detail that the caller gets, unless [`public_message`](Self::public_message)
/// gives another.
pub trait Cause: std::error::Error + Any + Send + Sync {
    fn code(&self) -> Code;

    /// Seconds to wait before trying again.
    fn retry_after(&self) -> Option<u64> {
        None
    }

    /// If this gives a text, the caller gets only that, and the error itself is logged for the operator.
    fn public_message(&self) -> Option<&'static str> {
        None
    }

    /// The code that a policy component gave for its refusal.
    fn policy_code(&self) -> Option<&str> {
        None
    }

    /// What is wrong with a policy, and where.
    fn problems(&self) -> &[Problem] {
        &[]
    }
}

#[derive(Clone, Debug)]
pub struct Error {
    cause: Arc<dyn Cause>,
    revision: Option<Digest>,
}

impl Error {
    /// For what should never happen. The cause is logged, and the caller is not told it.
    pub fn internal(cause: impl fmt::Display) -> Self {
        Unexpected(format!("{cause:#}")).into()
    }

    pub fn code(&self) -> Code {
        self.cause.code()
    }

    /// Says which revision of the policy decided.
    pub fn under(self, revision: Digest) -> Self {
        Self { revision: Some(revision), ..self }
    }

    /// The error that it was made from, if that is a `C`.
    pub fn cause<C: Cause>(&self) -> Option<&C> {
        (&*self.cause as &dyn Any).downcast_ref()
    }

    /// All that a caller is told.
    pub fn details(&self) -> Details {
        Details {
            code: self.code(),
            detail: self.to_string(),
            policy_code: self.cause.policy_code().map(String::from),
            revision: self.revision.or(self.cause::<Details>().and_then(|details| details.revision)),
            problems: self.cause.problems().into(),
            retry_after: self.cause.retry_after(),
        }
    }
}

impl<C: Cause> From<C> for Error {
    fn from(cause: C) -> Self {
        if let Some(message) = cause.public_message() {
            tracing::error!(cause = ?cause.to_string(), "{message}");
        }
        Self { cause: Arc::new(cause), revision: None }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.cause.public_message() {
            Some(message) => out.write_str(message),
            None => fmt::Display::fmt(&self.cause, out),
        }
    }
}

impl std::error::Error for Error {}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{detail}")]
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

impl Cause for Details {
    fn code(&self) -> Code {
        self.code
    }

    fn retry_after(&self) -> Option<u64> {
        self.retry_after
    }

    fn policy_code(&self) -> Option<&str> {
        self.policy_code.as_deref()
    }

    fn problems(&self) -> &[Problem] {
        &self.problems
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Unexpected(String);

impl Cause for Unexpected {
    fn code(&self) -> Code {
        Code::Internal
    }

    fn public_message(&self) -> Option<&'static str> {
        Some(SERVER_FAILED)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{}", .0.summary())]
struct InvalidPolicy(Problems);

impl Cause for InvalidPolicy {
    fn code(&self) -> Code {
        Code::InvalidPolicy
    }

    fn problems(&self) -> &[Problem] {
        &self.0.0
    }
}

impl From<Problems> for Error {
    fn from(problems: Problems) -> Self {
        InvalidPolicy(problems).into()
    }
}

/// An error of a library and each of its sources, on one line.
pub fn with_sources(error: &dyn std::error::Error) -> String {
    let mut line = error.to_string();
    let mut next = error.source();
    while let Some(source) = next {
        // Some errors quote their source as well as giving it.
        let text = source.to_string();
        if !line.contains(&text) {
            line = format!("{line}: {text}");
        }
        next = source.source();
    }
    line
}
