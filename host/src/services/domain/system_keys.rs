//! The keys and certificates that `kennel spawn` makes, each known by its tag.

use std::path::Path;

use anyhow::Context;

use crate::pki::{
    keys::{KeySource, PrivateKey, Signer},
    x509::Certificate,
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
pub fn system_key(folder: &Path, tag: &str) -> anyhow::Result<PrivateKey> {
    let password_file = Some(PASSWORD_FILE.into()).filter(|file| folder.join(file).exists());
    KeySource { file: Some(key_file(tag).into()), password_file, pkcs11: None }.open(folder)
}

pub fn system_signer(folder: &Path, tag: &str) -> anyhow::Result<Signer> {
    let key = system_key(folder, tag)?;
    let chain = Certificate::load_all(&folder.join(certificate_file(tag)))?;
    Signer::new(key, chain).with_context(|| format!("the {tag} certificate"))
}
