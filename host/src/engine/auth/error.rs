//! Why a login fails, and what the caller is told of that.

use std::fmt;

use crate::{
    adapters::directory::{DirectoryError, SettingsError},
    base::{
        error::{Cause, Code, Error},
        limits,
    },
    model::name::NotADn,
};

/// Why a login failed, for the operator. Callers are told less than this.
#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("no entry matches {0}")]
    Unknown(SearchTarget),
    #[error("more than one entry matches {0}")]
    Ambiguous(SearchTarget),
    #[error("the directory refuses the password of {0}")]
    WrongPassword(String),
    #[error("the PIN of {0} is wrong, spent or unreadable")]
    WrongPin(String),
    #[error("{0} is locked, disabled or expired")]
    Locked(String),
    #[error("{dn} has no readable `{attribute}` to take the user name from")]
    NoUserName { dn: String, attribute: String },
    #[error("the password of {0} has been reset, and must be changed first")]
    PasswordReset(String),
    #[error(transparent)]
    Directory(#[from] DirectoryError),
    #[error(transparent)]
    Other(#[from] Error),
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Directory(error) => error.into(),
            Rejection::Other(error) => error,
            // Only someone who knows the password learns this.
            Rejection::PasswordReset(_) => LoginError::PasswordReset.into(),
            // One answer for all of these keeps a caller from learning which users exist.
            Rejection::Unknown(_)
            | Rejection::Ambiguous(_)
            | Rejection::WrongPassword(_)
            | Rejection::WrongPin(_)
            | Rejection::Locked(_)
            | Rejection::NoUserName { .. } => LoginError::WrongCredentials.into(),
        }
    }
}

/// What should have led to exactly one entry.
#[derive(Debug)]
pub enum SearchTarget {
    Filter { filter: String, base: String },
    TypedName(String),
    Dn(String),
    DnBelow { dn: String, base: String },
    EachUserName { attribute: String, dn: String },
}

impl fmt::Display for SearchTarget {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Filter { filter, base } => write!(out, "{filter} at {base}"),
            Self::TypedName(user) => write!(out, "{user:?}"),
            Self::Dn(dn) => write!(out, "{dn}"),
            Self::DnBelow { dn, base } => write!(out, "{dn} below {base}"),
            Self::EachUserName { attribute, dn } => write!(out, "each `{attribute}` of {dn}"),
        }
    }
}

/// Why a caller is not, or is no longer, logged in.
#[derive(Debug, thiserror::Error)]
pub enum LoginError {
    #[error("the credentials lack `{name}`")]
    MissingField { name: String },
    #[error("`{name}` is longer than the limit of {}", limits::FIELD)]
    FieldTooLong { name: String },
    #[error("the credentials are wrong")]
    WrongCredentials,
    #[error("{}", DirectoryError::PasswordReset)]
    PasswordReset,
    #[error("too many failed logins; try again later")]
    Throttled { wait_seconds: u64 },
    #[error("the token is unknown or has expired")]
    UnknownToken,
    #[error("the client certificate is revoked")]
    CertificateRevoked,
    #[error("the policy now reads `{attribute}`; log in again")]
    AttributeNotReadAtLogin { attribute: String },
}

impl Cause for LoginError {
    fn code(&self) -> Code {
        match self {
            Self::FieldTooLong { .. } => Code::BadRequest,
            Self::MissingField { .. } | Self::AttributeNotReadAtLogin { .. } => Code::Unauthenticated,
            Self::WrongCredentials | Self::PasswordReset | Self::UnknownToken | Self::CertificateRevoked => {
                Code::InvalidCredentials
            }
            Self::Throttled { .. } => Code::Throttled,
        }
    }

    fn retry_after(&self) -> Option<u64> {
        match self {
            Self::Throttled { wait_seconds } => Some(*wait_seconds),
            _ => None,
        }
    }
}

/// Why a name leads to no authenticator, or to no user.
#[derive(Debug, thiserror::Error)]
pub enum LookupError {
    #[error("there is no authenticator `{name}`; {help}")]
    NoSuchAuthenticator { name: String, help: String },
    #[error("that is not a user name")]
    NotAUserName,
    #[error("{0}")]
    NoSuchUser(Rejection),
}

impl Cause for LookupError {
    fn code(&self) -> Code {
        match self {
            Self::NoSuchAuthenticator { .. } | Self::NoSuchUser(_) => Code::NotFound,
            Self::NotAUserName => Code::BadRequest,
        }
    }
}

/// Why a portal refuses an applicant.
#[derive(Debug, thiserror::Error)]
pub enum RegistrationError {
    #[error("`{name}` is not a field of this form")]
    UnknownField { name: String },
    #[error("a user name has only ASCII letters, digits, `.`, `-` and `_`, and starts with a letter or a digit")]
    BadName,
    #[error("a password has at least {} characters", super::portal::SHORTEST_PASSWORD)]
    ShortPassword,
    #[error("someone here has that `cn` already; add a middle name or an initial")]
    CommonNameTaken,
    #[error("`{name}` is empty or has control characters")]
    BadField { name: String },
    #[error("that user name is taken")]
    NameTaken,
    #[error("the directory refuses the entry: {diagnostic}")]
    EntryRefused { diagnostic: String },
}

impl Cause for RegistrationError {
    fn code(&self) -> Code {
        match self {
            Self::BadName | Self::ShortPassword => Code::BadRequest,
            Self::UnknownField { .. } | Self::BadField { .. } | Self::EntryRefused { .. } => Code::BadRequest,
            Self::NameTaken | Self::CommonNameTaken => Code::Conflict,
        }
    }
}

/// What is wrong with the tables of `kennel.toml` that say how people log in.
#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("in [directories.{directory}]")]
    InDirectory { directory: String, source: Box<SettingsError> },
    #[error("in [authenticators.{authenticator}]")]
    InAuthenticator { authenticator: String, source: AuthenticatorSettingsError },
    #[error("in [authenticators.{authenticator}]: there is no directory `{directory}`; {help}")]
    NoSuchDirectory { authenticator: String, directory: String, help: String },
    #[error("[authenticators.{authenticator}] writes to its directory, which therefore needs a `bind_dn`")]
    AnonymousWrites { authenticator: String },
    #[error("[directories.{directory}] follows referrals, and therefore needs a `bind_dn`")]
    AnonymousReferrals { directory: String },
    #[error(
        "`login.authenticator` is `{authenticator}`, which is not an authenticator of kind password or direct-bind"
    )]
    BadMainAuthenticator { authenticator: String },
}

#[derive(Debug, thiserror::Error)]
pub enum AuthenticatorSettingsError {
    #[error("`{attribute}` is not a plain attribute name, or may hold a secret")]
    SecretAttribute { attribute: String },
    #[error("a portal may not let people set `{field}`; {help}")]
    ForbiddenPortalField { field: String, help: String },
    #[error("{0}")]
    BadFilter(Box<DirectoryError>),
    #[error("{0}")]
    BadBase(NotADn),
}
