//! Keys in files, encrypted or not.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use pkcs8::{EncryptedPrivateKeyInfoRef, PrivateKeyInfoRef, pkcs5::pbes2};
use serde::Deserialize;
use zeroize::Zeroizing;

use super::{
    PrivateKey, TokenSettings,
    error::{KeyError, Result},
};
use crate::{
    base::{
        files::{self, Access},
        secret::{Secret, SecretError, random},
    },
    pki::x509::pem,
};

/// OWASP's figure for PBKDF2 with SHA-256.
pub(super) const ITERATIONS: u32 = 600_000;

/// Where `kennel.toml` says a key is.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeySource {
    pub file: Option<PathBuf>,
    pub password_file: Option<PathBuf>,
    pub pkcs11: Option<TokenSettings>,
}

impl KeySource {
    /// Paths are relative to `folder`.
    pub fn open(&self, folder: &Path) -> Result<PrivateKey> {
        match (&self.file, &self.pkcs11) {
            (None, Some(token)) => token.open(folder),
            (Some(file), None) => {
                let path = folder.join(file);
                if std::fs::metadata(&path).is_ok_and(|metadata| metadata.mode() & 0o007 != 0) {
                    return Err(KeyError::OpenToAll(path));
                }
                PrivateKey::load(&path, || match &self.password_file {
                    Some(file) => Secret::read(&folder.join(file)),
                    None => Secret::from_user("KENNEL_KEY_PASSWORD", &format!("Password of {}", path.display())),
                })
            }
            _ => Err(KeyError::UnclearSource),
        }
    }
}

impl PrivateKey {
    /// `password` is called only if the key is encrypted.
    pub fn load(path: &Path, password: impl FnOnce() -> Result<Secret, SecretError>) -> Result<Self> {
        let bytes = Zeroizing::new(files::read(path)?);
        Self::from_file_content(&bytes, password)
            .map_err(|cause| KeyError::InFile { path: path.into(), cause: cause.into() })
    }

    fn from_file_content(bytes: &[u8], password: impl FnOnce() -> Result<Secret, SecretError>) -> Result<Self> {
        let der = Zeroizing::new(pem::only(bytes, "PRIVATE KEY")?);
        let Ok(encrypted) = EncryptedPrivateKeyInfoRef::try_from(der.as_slice()) else {
            return Self::from_der(&der);
        };
        let password = password().map_err(KeyError::NoPassword)?;
        let decrypted = encrypted.decrypt(password.expose()).map_err(|_| KeyError::WrongPassword)?;
        Self::from_der(decrypted.as_bytes())
    }

    pub fn to_pem(&self, password: Option<&Secret>) -> Result<Zeroizing<String>> {
        let der = self.to_pkcs8()?;
        let Some(password) = password else { return Ok(Zeroizing::new(pem::encode("PRIVATE KEY", &der))) };
        let cipher = pbes2::Parameters::generate_pbkdf2_sha256_aes256cbc(ITERATIONS, &random::<16>(), random());
        let cipher = cipher.map_err(pkcs8::Error::from)?;
        let encrypted = PrivateKeyInfoRef::try_from(der.as_slice())?.encrypt_with_params(cipher, password.expose())?;
        Ok(Zeroizing::new(pem::encode("ENCRYPTED PRIVATE KEY", encrypted.as_bytes())))
    }

    /// Never replaces a file.
    pub fn save(&self, path: &Path, password: Option<&Secret>) -> Result<()> {
        Ok(files::create(path, self.to_pem(password)?.as_bytes(), Access::Private)?)
    }
}
