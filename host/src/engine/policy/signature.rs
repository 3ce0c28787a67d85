//! Signed bundles. The signature is one of the bundle's files, and covers all the others.

use std::{
    path::{Path, PathBuf},
    time::SystemTime,
};

use serde::Deserialize;

use super::Bundle;
use crate::{
    base::{
        base64, files,
        problem::{Problem, Problems, parse_toml, require_format},
    },
    pki::{
        keys::{KeyError, PrivateKey, Statement},
        x509::{self, Certificate, PublicKey},
    },
};

pub const SIGNATURE: &str = "signature.toml";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SignatureFile {
    #[serde(rename = "format")]
    _format: u32,
    sequence: i64,
    #[serde(with = "base64::as_text")]
    signature: Vec<u8>,
}

/// The text that is signed.
fn statement(bundle: &Bundle, sequence: i64) -> String {
    format!("{sequence} {}", bundle.clone().without(SIGNATURE).digest())
}

/// The text of the signature file. A later signing gets a higher sequence number.
pub fn sign(bundle: &Bundle, key: &PrivateKey, sequence: Option<i64>) -> Result<String, KeyError> {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let sequence = sequence.unwrap_or(now.as_millis() as i64);
    let signature = key.sign_statement(Statement::PolicyBundle, &statement(bundle, sequence))?;
    let signature = base64::encode(signature);
    Ok(format!("format = 1\nsequence = {sequence}\nsignature = \"{signature}\"\n"))
}

/// The sequence number, or `None` if no signature is required.
pub fn verify(bundle: &Bundle, trusted: &[PublicKey]) -> Result<Option<i64>, Problems> {
    if trusted.is_empty() {
        return Ok(None);
    }
    let Some(text) = bundle.text(SIGNATURE) else {
        return Err(needs_signing("the bundle is not signed, and `policy.trusted_keys` requires that"));
    };
    require_format(SIGNATURE, &text, 1)?;
    let file: SignatureFile = parse_toml(SIGNATURE, &text)?;

    let statement = statement(bundle, file.sequence);
    if !trusted.iter().any(|key| Statement::PolicyBundle.is_signed(&statement, &file.signature, key)) {
        let message = "the bundle was changed after it was signed, or its key is not in `policy.trusted_keys`";
        return Err(needs_signing(message));
    }
    Ok(Some(file.sequence))
}

fn needs_signing(message: &str) -> Problems {
    Problem::new(SIGNATURE, message).help("sign it with `kennel policy sign`").into()
}

#[derive(Debug, thiserror::Error)]
pub enum UnusableKey {
    #[error(transparent)]
    File(#[from] files::FileError),
    #[error("cannot use {} as a public key", path.display())]
    Content { path: PathBuf, source: x509::Error },
}

/// The file holds a public key or a certificate.
pub fn load_key(path: &Path) -> Result<PublicKey, UnusableKey> {
    let bytes = files::read(path)?;
    let not_a_key = match PublicKey::read(&bytes) {
        Ok(key) => return Ok(key),
        Err(error) => error,
    };
    match Certificate::read_all(&bytes) {
        Ok(mut certificates) => Ok(certificates.swap_remove(0).key),
        Err(_) => Err(UnusableKey::Content { path: path.into(), source: not_a_key }),
    }
}
