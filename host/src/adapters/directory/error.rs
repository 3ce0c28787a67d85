//! Why a directory cannot be opened, or does not give an answer.

use std::io;

use ldap3::{LdapError, LdapResult};

use super::{LdapUrl, groups::GroupsError, password::HashError};
use crate::{
    adapters::tls::TlsError,
    base::{
        error::{Cause, Code, Error},
        files::FileError,
        problem::Problems,
        secret::SecretError,
        time::Period,
    },
    model::name::NotADn,
};

pub type Result<T, E = DirectoryError> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum DirectoryError {
    #[error("the directory cannot be reached: {0}")]
    Unavailable(Outage),
    #[error("too many requests wait for the directory")]
    Busy,
    #[error("the server's {0} limit cut the search short")]
    Limit(Limit),
    #[error("referrals lead further than the limit of {0} hops")]
    TooManyHops(usize),
    /// The [`result_code`], and what the server said.
    #[error("{1} (LDAP result {0})")]
    Refused(u32, String),
    #[error("{0:?} is not an LDAP filter")]
    BadFilter(String),
    #[error("the user's groups cannot all be listed: {0}")]
    IncompleteGroups(GroupsError),
    #[error("the password has been reset, and must be changed first")]
    PasswordReset,
    #[error("whether {dn} is locked cannot be told: Kennel may not read {}", attributes.join(", "))]
    HiddenLocks { dn: String, attributes: Vec<&'static str> },
}

impl DirectoryError {
    /// Whether it says nothing about what was asked, since the directory could not be asked at all.
    pub fn is_outage(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Busy)
    }

    pub(super) fn connection_lost(error: LdapError) -> Self {
        Outage::ConnectionLost(Box::new(error)).into()
    }
}

impl Cause for DirectoryError {
    fn code(&self) -> Code {
        match self {
            Self::IncompleteGroups(_) => Code::IncompleteGroups,
            _ => Code::DirectoryUnavailable,
        }
    }

    fn retry_after(&self) -> Option<u64> {
        match self {
            Self::Busy => Some(1),
            Self::IncompleteGroups(_) => None,
            _ => Some(5),
        }
    }

    fn public_message(&self) -> Option<&'static str> {
        match self {
            Self::Busy => None,
            Self::IncompleteGroups(_) => Some("the user's groups cannot all be listed"),
            _ => Some("the directory cannot be used; the server's log has the cause"),
        }
    }
}

/// Why there is no answer from the directory, or none that can be used.
#[derive(Debug, thiserror::Error)]
pub enum Outage {
    /// It has a failure for each server that was tried.
    #[error("{}", list(.0))]
    NoConnection(Vec<ConnectFailure>),
    #[error("the connection was lost ({0})")]
    ConnectionLost(Box<LdapError>),
    #[error("no answer within {0}")]
    TimedOut(Period),
    /// The server has answered that it is busy or unavailable.
    #[error("{0}")]
    ServerUnavailable(Box<LdapResult>),
    #[error("the server's answer is not LDAP")]
    MalformedResponse,
    #[error("the search ended without a result")]
    SearchDied,
    /// An entry has come with a DN that cannot be parsed.
    #[error("{0}")]
    BadDn(NotADn),
    /// The embedded directory's text cannot be read, parsed or written.
    #[error("{0}")]
    Ldif(LdifError),
    #[error("{0}")]
    Hashing(HashError),
    #[error("{0}")]
    PasswordCheckDied(tokio::task::JoinError),
    /// The store cannot give or keep the list of hidden groups.
    #[error("{0}")]
    Store(Error),
}

impl From<Outage> for DirectoryError {
    fn from(outage: Outage) -> Self {
        Self::Unavailable(outage)
    }
}

fn list(failures: &[ConnectFailure]) -> String {
    let failures: Vec<_> = failures.iter().map(ConnectFailure::to_string).collect();
    failures.join("; ")
}

/// Which of a server's limits a search has met.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Limit {
    #[error("time")]
    Time,
    #[error("size")]
    Size,
    #[error("administrative")]
    Administrative,
    /// The server does not give the rest of an attribute that it sends in ranges.
    #[error("range")]
    Range,
}

#[derive(Debug, thiserror::Error)]
#[error("{url}: {error}")]
pub struct ConnectFailure {
    pub url: Box<LdapUrl>,
    pub error: ConnectError,
}

/// Why a connection to one server cannot be opened.
#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error("cannot connect: {0}")]
    Tcp(io::Error),
    #[error("{0}")]
    SocketSetup(io::Error),
    #[error("TLS failed: {0}")]
    Tls(Box<LdapError>),
    #[error("no answer within {0}")]
    TimedOut(Period),
    #[error("{0}")]
    LostDuringBind(Box<LdapError>),
    #[error("the service account {dn} cannot bind: {error}")]
    BindFailed { dn: String, error: Box<DirectoryError> },
    #[error("the service account {dn} cannot bind, and is not tried again until {file} changes")]
    PasswordRefusedBefore { dn: String, file: String },
}

/// Why the embedded directory's text cannot be read, parsed or written.
#[derive(Debug, thiserror::Error)]
pub enum LdifError {
    /// It is the source too, so that a command can find it and show the lines.
    #[error("{0}")]
    Invalid(#[from] Problems),
    #[error(transparent)]
    BadDn(#[from] NotADn),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Lock(#[from] io::Error),
    #[error(transparent)]
    Store(#[from] Error),
}

/// What is wrong with a directory's table in `kennel.toml`, or with a file that it names.
#[derive(Debug, thiserror::Error)]
pub enum SettingsError {
    #[error("give one of `urls`, `file` and `in_store`")]
    NotOneBackend,
    #[error("`base`")]
    BadBase(#[source] NotADn),
    #[error("`groups.base`")]
    BadGroupBase(#[source] NotADn),
    #[error("{0} would carry passwords in clear text; use ldaps://, `start_tls` or `allow_clear_text`")]
    ClearText(LdapUrl),
    #[error("`max_connections` is from 1 to 10000, and at least `min_connections`")]
    BadPoolSize,
    #[error("`bind_dn` and `bind_password_file` go together")]
    IncompleteServiceAccount,
    #[error(transparent)]
    PasswordFile(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error(transparent)]
    Ldif(#[from] LdifError),
}
