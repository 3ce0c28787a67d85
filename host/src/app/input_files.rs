//! Reads the keys and CSRs that a command is given.

use std::path::Path;

use anyhow::{Context, Result};

use crate::{
    base::{
        files,
        secret::{Secret, SecretError},
    },
    pki::{
        keys::{KeyType, PrivateKey, Signer},
        x509::{
            Certificate, VerifiedCsr,
            certificate::LoadError,
            csr, pem,
            received::{self, ReceivedCertificate},
            signature::Sha1,
        },
    },
};

/// Asks for a password only if the key is encrypted.
pub fn load_key(path: &Path) -> Result<PrivateKey> {
    Ok(PrivateKey::load(path, || key_password(path))?)
}

pub fn key_password(path: &Path) -> Result<Secret, SecretError> {
    Secret::from_user("KENNEL_KEY_PASSWORD", &format!("Password of {}", path.display()))
}

pub fn load_signer(key_file: &Path, chain_file: &Path) -> Result<Signer> {
    let key = load_key(key_file)?;
    Ok(Signer::new(key, Certificate::load_all(chain_file)?)?)
}

/// Also gives those that Kennel could not use.
pub fn load_any_certificates(path: &Path) -> Result<Vec<ReceivedCertificate>> {
    let encodings = received::encodings_in(&files::read(path)?);
    let certificates = encodings.and_then(|all| all.iter().map(|der| ReceivedCertificate::from_ber(der)).collect());
    Ok(certificates.map_err(|cause| LoadError::NotACertificate { path: path.into(), cause })?)
}

/// Returns whether it made a key.
pub fn generate_key_if_absent(path: &Path, key_type: KeyType) -> Result<bool> {
    if path.exists() {
        return Ok(false);
    }
    PrivateKey::generate(key_type)?.save(path, None)?;
    Ok(true)
}

/// `path` is where the bytes were read, for the message.
pub fn verify_csr(bytes: &[u8], path: &Path, sha1: Sha1) -> Result<VerifiedCsr> {
    VerifiedCsr::read(bytes, sha1).with_context(|| format!("cannot use {} as a CSR", path.display()))
}

/// The CSR is not verified.
pub fn read_csr_as_pem(path: &Path) -> Result<String> {
    csr_as_pem(&files::read(path)?)
}

/// Takes only the CSR from the bytes, so that a key in the same file is not sent with it.
pub fn csr_as_pem(bytes: &[u8]) -> Result<String> {
    let der = csr::request_in(bytes)?;
    Ok(pem::encode(csr::LABEL, &der))
}
