//! The keys and certificates that `kennel spawn` makes, each known by its tag.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use crate::{
    model::subsystem::Subsystem,
    pki::{
        keys::{KeyError, KeySource, PrivateKey, Signer},
        x509::{Certificate, certificate::LoadError},
    },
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

/// Where an instance keeps them.
pub struct SystemKeys {
    pub folder: PathBuf,
    /// By tag, those that are not in the files where `kennel spawn` puts them.
    pub elsewhere: BTreeMap<String, KeySource>,
}

impl SystemKeys {
    /// Those that the running service has.
    pub fn tags_in_use(&self, subsystem: Subsystem) -> &'static [&'static str] {
        match subsystem {
            Subsystem::Ca => &[],
            Subsystem::Kra => &["transport", "storage", "audit_signing", "subsystem", "sslserver"],
            Subsystem::Ocsp => &["ocsp_signing", "audit_signing", "subsystem", "sslserver"],
        }
    }

    pub fn certificate_path(&self, tag: &str) -> PathBuf {
        self.folder.join(certificate_file(tag))
    }

    /// A token that keeps no public key needs the key's certificate to be among `certificates`.
    pub fn key(&self, tag: &str, certificates: &[Certificate]) -> Result<PrivateKey, KeyError> {
        match self.elsewhere.get(tag) {
            Some(source) => source.open_for(&self.folder, certificates),
            None => system_key(&self.folder, tag),
        }
    }

    pub fn signer(&self, tag: &str) -> Result<Signer, SystemSignerError> {
        let chain = Certificate::load_all(&self.certificate_path(tag))?;
        Signer::new(self.key(tag, &chain)?, chain)
            .map_err(|cause| SystemSignerError::Mismatch { tag: tag.into(), cause })
    }
}
