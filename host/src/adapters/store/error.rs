//! Why the database cannot be opened, or cannot do what it is asked.

use std::{io, path::PathBuf};

use crate::{
    adapters::tls::TlsError,
    base::{
        error::{Cause, Code, Error, SERVER_FAILED, with_sources},
        files::FileError,
        limits,
        secret::SecretError,
    },
};

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("the database {} is missing; restore it from a backup", .0.display())]
    Missing(PathBuf),
    #[error("the database {} is empty; restore it from a backup", .0.display())]
    Empty(PathBuf),
    #[error("`store.url` is not a PostgreSQL URL: {}", with_sources(.0))]
    BadUrl(tokio_postgres::Error),
    #[error("`store.url` holds a password; put it in `store.password_file`")]
    PasswordInUrl,
    #[error(transparent)]
    PasswordFile(#[from] SecretError),
    #[error(transparent)]
    Tls(TlsError),
    #[error(transparent)]
    NotCreated(#[from] DatabaseError),
    #[error("cannot open the database {name}: {cause}")]
    NotUsable { name: String, cause: StartError },
}

/// Why a database that is there cannot be put to use.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("it is empty, or is not Kennel's; if it has been lost, restore it from a backup")]
    NoSchema,
    #[error("it has schema version {found}, and this Kennel knows only up to {known}; use a newer one")]
    NewerSchema { found: usize, known: usize },
    #[error("it must be upgraded, and an older Kennel is still connected to it; stop every node first")]
    OlderNodeConnected,
    #[error(transparent)]
    Connect(#[from] DatabaseError),
    #[error(transparent)]
    Statement(#[from] Error),
    #[error("its encoding, {0}, cannot hold every name; make it with `createdb --encoding UTF8 --template template0`")]
    NarrowEncoding(String),
}

/// The database is out of reach, or refuses. Only the operator is told which.
#[derive(Debug, thiserror::Error)]
pub enum DatabaseError {
    #[error("{0}")]
    Sqlite(#[from] rusqlite::Error),
    #[error("{} has been moved, deleted or replaced while it was in use", .0.display())]
    FileReplaced(PathBuf),
    #[error(transparent)]
    Folder(#[from] FileError),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{}", with_sources(.0))]
    Postgres(#[from] tokio_postgres::Error),
    #[error("PostgreSQL does not answer")]
    NoAnswer,
    #[error("the server is no longer the primary")]
    NotPrimary,
    #[error(
        "the database has lost changes that this node has seen, up to audit record {up_to}, as after a failover \
         to a standby that lagged; restart the node, and make them again"
    )]
    ChangesLost { up_to: i64 },
}

impl Cause for DatabaseError {
    fn code(&self) -> Code {
        Code::StoreUnavailable
    }

    fn retry_after(&self) -> Option<u64> {
        Some(1)
    }

    fn public_message(&self) -> Option<&'static str> {
        Some("the database cannot be used; the server's log has the cause")
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("too many requests wait for the database")]
    Overloaded,
    #[error("`limit` is from 1 to {}", limits::PAGE)]
    BadPageSize,
    #[error("there is no {kind} {id:.100}")]
    NoSuchRecord { kind: &'static str, id: String },
    #[error("the target database is in use already, and is left as it is")]
    TargetInUse,
    #[error("the database is damaged: a column does not hold {wanted}")]
    DamagedColumn { wanted: &'static str },
    #[error("the database is damaged: a column does not hold a record ({0})")]
    DamagedRecord(serde_json::Error),
    #[error("the database is damaged: `{name}` in its table `meta` cannot be read")]
    DamagedSetting { name: String },
    #[error("an import has not ended, so revocations may be missing; if it has stopped, run it again")]
    ImportUnfinished,
}

impl Cause for StoreError {
    fn code(&self) -> Code {
        match self {
            Self::Overloaded => Code::Overloaded,
            Self::BadPageSize => Code::BadRequest,
            Self::NoSuchRecord { .. } => Code::NotFound,
            Self::TargetInUse => Code::Conflict,
            Self::ImportUnfinished => Code::NotReady,
            Self::DamagedColumn { .. } | Self::DamagedRecord(_) | Self::DamagedSetting { .. } => Code::Internal,
        }
    }

    fn retry_after(&self) -> Option<u64> {
        matches!(self, Self::Overloaded).then_some(1)
    }

    fn public_message(&self) -> Option<&'static str> {
        matches!(self, Self::DamagedSetting { .. }).then_some(SERVER_FAILED)
    }
}
