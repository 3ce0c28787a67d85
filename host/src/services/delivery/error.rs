//! Why deliveries cannot be set up, and why one has failed.

use std::path::PathBuf;

use crate::{
    adapters::{directory::DirectoryError, tls::TlsError},
    base::{error::Error, secret::SecretError},
    engine::issuers::Unavailable,
};

#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("`publishing.directory`: there is no directory `{name}`; {help}")]
    NoSuchDirectory { name: String, help: String },
    #[error("`publishing.issuers`: `{0}` is not a DN")]
    NotADn(String),
    #[error("`webhooks.{name}`: {problem}")]
    InWebhook { name: String, problem: WebhookProblem },
}

#[derive(Debug, thiserror::Error)]
pub enum WebhookProblem {
    #[error("`url` is not a URL such as https://hooks.example.com/kennel")]
    NotAUrl,
    #[error("`url` would carry people's names in clear text; use https://, or set `allow_clear_text`")]
    ClearText,
    #[error("{} must hold at least 24 bytes in base64, as `openssl rand -base64 32` gives", .0.display())]
    WeakSecret(PathBuf),
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] TlsError),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum DeliveryError {
    #[error(transparent)]
    Directory(#[from] DirectoryError),
    #[error(transparent)]
    Issuer(#[from] Unavailable),
    #[error(transparent)]
    Webhook(#[from] WebhookProblem),
    #[error("the receiver cannot be reached: {0}")]
    Unreachable(ureq::Error),
    #[error("the receiver answers {0}")]
    Answered(ureq::http::StatusCode),
    #[error("the owner's entry cannot be found: {0}")]
    NoEntry(String),
    #[error("the entry {0} does not exist, or may not be read")]
    NoIssuerEntry(String),
    #[error("Kennel may not read the `{attribute}` of {dn}, so it cannot leave others' values alone")]
    Hidden { dn: String, attribute: &'static str },
    #[error("{count} certificates wait to be tried again; for {example}")]
    Postponed { count: usize, example: String },
    #[error(transparent)]
    Other(#[from] Error),
}

pub(super) type Result<T> = std::result::Result<T, DeliveryError>;
