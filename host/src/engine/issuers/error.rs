//! Why the issuers cannot be loaded, or one of them cannot be used.

use std::path::PathBuf;

use super::{history::HISTORY_FILE, setup::NoPublicUrl};
use crate::{
    base::{
        error::{Cause, Code, Error},
        files::FileError,
        secret::SecretError,
    },
    model::issuer::{GenerationId, IssuerName},
    pki::{
        guard::UnusableChain,
        keys::KeyError,
        x509::{
            self,
            certificate::{LoadError, Unusable},
        },
    },
};

pub type Result<T, E = IssuerError> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum IssuerError {
    #[error("this CA still waits for its certificate; give it with `kennel init --dir {} --chain FILE`", folder.display())]
    AwaitsCertificate { folder: PathBuf },
    #[error("the CA's certificate {0}")]
    Unusable(Unusable),
    #[error("change {number} in {HISTORY_FILE} cannot be read: {cause}; take the file from a backup or another node")]
    DamagedChange { number: usize, cause: serde_json::Error },
    #[error("change {number} in {HISTORY_FILE} does not follow the one before it")]
    OutOfOrder { number: usize },
    #[error("{HISTORY_FILE} has format {format}, and this Kennel reads format {known}")]
    NewerFormat { format: u32, known: u32 },
    #[error("{0}")]
    Unwritable(serde_json::Error),
    #[error(
        "`ca.certificate` is now for another key than when {HISTORY_FILE} was written; to change keys, use `kennel issuer rotate`"
    )]
    OtherOriginal,
    #[error(
        "change {number} to the issuers is not the same in the database and in {HISTORY_FILE}; if the database has \
         the right one, take that file from another node"
    )]
    Diverged { number: usize },
    #[error(
        "change {number} to the issuers, in the database, is not signed by a key that this node trusts; if an \
         operator made it, copy {HISTORY_FILE} and any new key from the folder where that was done"
    )]
    Unsigned { number: usize },
    #[error(
        "the key of {id} cannot be taken from the database: {cause}; `ca.key_sharing_secret_file` must be the same \
         on each node, or else copy the key's file here"
    )]
    KeyNotShared { id: GenerationId, cause: Box<IssuerError> },
    #[error(
        "the other nodes can get a key's file only sealed with a secret that they have, and the CA's present key is \
         none; set `ca.key_sharing_secret_file` on each node, or make the new key in a token"
    )]
    NoSharingSecret,
    #[error("the key of {id} cannot be opened: {cause}")]
    KeyNotOpen { id: GenerationId, cause: Box<IssuerError> },
    #[error("the limits of the new issuer `{name}` cannot be read: {cause}")]
    LimitsUnreadable { name: IssuerName, cause: String },
    #[error("every key of this instance is offline or retired, so nothing can sign its audit log")]
    NoKeyOnline,
    #[error("cannot lock {}: {cause}", folder.display())]
    Lock { folder: PathBuf, cause: std::io::Error },
    #[error(transparent)]
    NoPublicUrl(#[from] NoPublicUrl),
    #[error(transparent)]
    Certificate(#[from] LoadError),
    #[error(transparent)]
    Encoding(#[from] x509::Error),
    #[error(transparent)]
    Chain(#[from] UnusableChain),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Store(#[from] Error),
}

/// Why a request cannot have the issuer that it needs.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Unavailable {
    #[error("there is no issuer `{name}`; {help}")]
    UnknownIssuer { name: IssuerName, help: String },
    #[error("there is no generation `{0}`")]
    UnknownGeneration(GenerationId),
    #[error("the issuer `{0}` has no certificate yet, or is not yet due to issue")]
    NotStarted(IssuerName),
    #[error("the issuer's key {0} has been retired")]
    Retired(GenerationId),
    #[error("the issuer's key {0}, or one above it, has been revoked as compromised")]
    Compromised(GenerationId),
    #[error("the issuer's key {0} has stopped issuing, as it had at the CA that it was imported from")]
    StatusOnly(GenerationId),
    #[error("the issuer's key {0} is offline")]
    Offline(GenerationId),
    #[error("this node cannot open the issuer's key {0}; its log has the cause")]
    KeyNotOpen(GenerationId),
}

impl Cause for Unavailable {
    fn code(&self) -> Code {
        match self {
            Self::UnknownIssuer { .. } | Self::UnknownGeneration(_) => Code::NotFound,
            Self::NotStarted(_) | Self::Retired(_) | Self::Compromised(_) | Self::Offline(_) => Code::GuardRefused,
            Self::StatusOnly(_) => Code::GuardRefused,
            Self::KeyNotOpen(_) => Code::NotReady,
        }
    }
}
