//! Signed bundles. The signature is one of the bundle's files, and covers all the others.

use std::{path::Path, time::SystemTime};

use anyhow::Context;
use serde::Deserialize;

use super::Bundle;
use crate::{
    base::{
        base64, files,
        problem::{Problem, Problems, parse_toml, require_format},
    },
    pki::{
        keys::{PrivateKey, Statement},
        x509::{Certificate, PublicKey},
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

fn statement(bundle: &Bundle, sequence: i64) -> String {
    format!("{sequence} {}", bundle.clone().without(SIGNATURE).digest())
}

/// The text of the signature file. A later signing gets a higher sequence number.
pub fn sign(bundle: &Bundle, key: &PrivateKey, sequence: Option<i64>) -> anyhow::Result<String> {
    let sequence = sequence.unwrap_or(SystemTime::UNIX_EPOCH.elapsed()?.as_millis() as i64);
    let signature = base64::encode(key.sign_statement(Statement::PolicyBundle, &statement(bundle, sequence))?);
    Ok(format!("format = 1\nsequence = {sequence}\nsignature = \"{signature}\"\n"))
}

/// The sequence number, or `None` if no signature is required.
pub fn verify(bundle: &Bundle, trusted: &[PublicKey]) -> Result<Option<i64>, Problems> {
    if trusted.is_empty() {
        return Ok(None);
    }
    let problem = |message: &str| Problem::new(SIGNATURE, message).help("sign it with `kennel policy sign`");
    let text = bundle
        .text(SIGNATURE)
        .ok_or_else(|| problem("the bundle is not signed, and `policy.trusted_keys` requires that"))?;
    require_format(SIGNATURE, &text, 1)?;
    let SignatureFile { sequence, signature, .. } = parse_toml(SIGNATURE, &text)?;
    match trusted.iter().any(|key| Statement::PolicyBundle.is_signed(&statement(bundle, sequence), &signature, key)) {
        true => Ok(Some(sequence)),
        false => {
            Err(problem("the bundle was changed after it was signed, or its key is not in `policy.trusted_keys`")
                .into())
        }
    }
}

/// From a public key or a certificate.
pub fn load_key(path: &Path) -> anyhow::Result<PublicKey> {
    let bytes = files::read(path)?;
    let key = PublicKey::read(&bytes);
    let key = key.or_else(|error| Certificate::read_all(&bytes).map(|mut all| all.swap_remove(0).key).or(Err(error)));
    key.with_context(|| format!("cannot use {} as a public key", path.display()))
}
