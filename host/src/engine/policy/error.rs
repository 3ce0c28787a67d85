//! Why the policy refuses a request, and why it cannot be loaded or changed.

use super::{PolicyFailure, rights::Right, signature::UnusableKey};
use crate::{
    adapters::sandbox,
    base::{
        digest::Digest,
        error::{Cause, Code},
        limits,
        problem::Problems,
    },
    model::contract::Question,
    pki::x509,
};

/// Why an instance cannot start with its policy.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("`policy.acls` and `policy.trusted_keys` cannot be combined: a change in LDAP has no signature")]
    SignaturesWithDirectoryAcls,
    #[error("`policy.acls.directory` names no directory")]
    UnknownDirectory,
    #[error("the policy cannot be loaded: {detail}")]
    Unloadable { detail: String },
    #[error("the database holds no policy; give it one with `kennel policy recover`")]
    NoPolicy,
    /// It is the source too, so that a command can find it and show the lines.
    #[error("{0}")]
    Invalid(#[from] Problems),
    #[error(transparent)]
    TrustedKey(#[from] UnusableKey),
    #[error(transparent)]
    Sandbox(#[from] sandbox::StartError),
}

/// Why a revision cannot be found.
#[derive(Debug, thiserror::Error)]
pub enum RevisionError {
    #[error("a revision is named by 6 to 64 hexadecimal digits")]
    BadPrefix,
    #[error("more than one revision starts with {0}")]
    AmbiguousPrefix(String),
    #[error("there is no revision {0}")]
    UnknownPrefix(String),
    #[error("there is no revision {0}")]
    Unknown(Digest),
    #[error("the stored files of revision {0} have been altered")]
    Altered(Digest),
    #[error("no candidate is running in shadow")]
    NoShadow,
}

impl Cause for RevisionError {
    fn code(&self) -> Code {
        match self {
            Self::BadPrefix | Self::AmbiguousPrefix(_) => Code::BadRequest,
            Self::UnknownPrefix(_) | Self::Unknown(_) | Self::NoShadow => Code::NotFound,
            Self::Altered(_) => Code::Internal,
        }
    }
}

/// Why the caller should try again later.
#[derive(Debug, thiserror::Error)]
pub enum Unavailable {
    #[error("this node has not been able to load the active policy")]
    NotLoaded,
    #[error("too many candidates are being compiled")]
    TooManyCandidates,
    #[error("another replay is running")]
    ReplayRunning,
}

impl Cause for Unavailable {
    fn code(&self) -> Code {
        match self {
            Self::NotLoaded => Code::NotReady,
            Self::TooManyCandidates | Self::ReplayRunning => Code::Overloaded,
        }
    }

    fn retry_after(&self) -> Option<u64> {
        match self {
            Self::NotLoaded => Some(5),
            Self::TooManyCandidates | Self::ReplayRunning => Some(10),
        }
    }
}

/// Why a valid bundle does not become the active one.
#[derive(Debug, thiserror::Error)]
pub enum ChangeError {
    #[error("the active revision is no longer the one in If-Match")]
    NotTheExpectedRevision,
    #[error("another node changed the policy meanwhile")]
    ChangedByOtherNode,
    #[error("the policy folder is read-only; make the change where it is deployed from")]
    ReadOnlyFolder,
    #[error("the change would lock you out: you would lose {0}")]
    AuthorLosesRight(Question),
    #[error("the change would lock you out: {0}")]
    AuthorsRightsUndecided(PolicyFailure),
}

impl Cause for ChangeError {
    fn code(&self) -> Code {
        match self {
            Self::NotTheExpectedRevision | Self::ChangedByOtherNode => Code::RevisionChanged,
            Self::ReadOnlyFolder => Code::ReadOnly,
            Self::AuthorLosesRight(_) | Self::AuthorsRightsUndecided(_) => Code::WouldLockOut,
        }
    }
}

/// Why a revision refuses a request.
#[derive(Debug, thiserror::Error)]
pub enum DecisionError {
    #[error("{user} lacks the right `{}` on {}", right.name, right.resource)]
    LacksRight { user: String, right: Right },
    #[error("there is no profile `{name}`; {suggestion}")]
    UnknownProfile { name: String, suggestion: String },
    #[error("the profile `{0}` is not enabled")]
    Disabled(String),
    #[error("the profile `{0}` only renews the certificates of other profiles")]
    OnlyForRenewals(String),
    #[error("the profile has no input `{name}`; {help}")]
    UnknownInput { name: String, help: String },
    #[error("the profile needs the input `{0}`")]
    MissingInput(String),
    #[error("the input `{0}` is longer than the limit of {limit}", limit = limits::FIELD)]
    InputTooLong(String),
    #[error("the certificate to renew cannot be read: {0}")]
    NotRenewable(x509::Error),
    #[error("the issuer does not sign with the algorithm {0}")]
    OtherAlgorithm(String),
    #[error("{user} may not enrol")]
    MayNotEnroll { user: String },
    #[error("{user} may not use the profile `{profile}`")]
    MayNotUseProfile { user: String, profile: String },
    #[error("{user} may not log in")]
    MayNotLogIn { user: String },
    #[error("{0}")]
    BadCsr(x509::Error),
    #[error("{reason}")]
    ComponentRefused { code: String, reason: String },
    #[error("{objections}")]
    GuardRefused { objections: String },
}

impl Cause for DecisionError {
    fn code(&self) -> Code {
        match self {
            Self::UnknownInput { .. } | Self::MissingInput(_) | Self::InputTooLong(_) | Self::OnlyForRenewals(_) => {
                Code::BadRequest
            }
            Self::LacksRight { .. }
            | Self::Disabled(_)
            | Self::NotRenewable(_)
            | Self::MayNotEnroll { .. }
            | Self::MayNotUseProfile { .. }
            | Self::MayNotLogIn { .. } => Code::AccessDenied,
            Self::UnknownProfile { .. } => Code::NotFound,
            Self::BadCsr(_) => Code::BadCsr,
            Self::ComponentRefused { .. } => Code::PolicyRefused,
            Self::GuardRefused { .. } | Self::OtherAlgorithm(_) => Code::GuardRefused,
        }
    }

    fn policy_code(&self) -> Option<&str> {
        match self {
            Self::ComponentRefused { code, .. } => Some(code),
            _ => None,
        }
    }
}
