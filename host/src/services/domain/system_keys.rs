//! The keys and certificates that `kennel spawn` makes, each known by its tag.

use std::path::Path;

use crate::pki::{
    keys::{KeyError, KeySource, PrivateKey, Signer},
    x509::{Certificate, certificate::LoadError},
};

/// Where the password goes if the operator encrypts the keys.
const PASSWORD_FILE: &str = "keys/password";

pub fn key_file(tag: &str) -> String {
    format!("keys/{tag}.key")
}

pub fn certificate_file(tag: &str) -> String {
    format!("system/{tag}.pem")
}

/// One of the keys that `kennel spawn` made.
pub fn system_key(folder: &Path, tag: &str) -> Result<PrivateKey, KeyError> {
    let password_file = Some(PASSWORD_FILE.into()).filter(|file| folder.join(file).exists());
    KeySource { file: Some(key_file(tag).into()), password_file, pkcs11: None }.open(folder)
}

#[derive(Debug, thiserror::Error)]
pub enum SystemSignerError {
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Certificate(#[from] LoadError),
    #[error("the {tag} certificate: {cause}")]
    Mismatch { tag: String, cause: KeyError },
}

pub fn system_signer(folder: &Path, tag: &str) -> Result<Signer, SystemSignerError> {
    let key = system_key(folder, tag)?;
    let chain = Certificate::load_all(&folder.join(certificate_file(tag)))?;
    Signer::new(key, chain).map_err(|cause| SystemSignerError::Mismatch { tag: tag.into(), cause })
}
