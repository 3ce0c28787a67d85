//! Keys in files, encrypted or not.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use der::Decode;
use pkcs8::{PrivateKeyInfoRef, pkcs5::pbes2};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{
    PrivateKey, TokenSettings,
    decrypt::{EncryptedKey, decrypt_pem, with_password},
    error::{KeyError, Result},
};
use crate::{
    base::{
        files::{self, Access},
        secret::{Secret, SecretError, random},
    },
    pki::x509::{Certificate, Error, Format, ber, pem},
};

/// OWASP's figure for PBKDF2 with SHA-256.
pub(super) const ITERATIONS: u32 = 600_000;

/// Where `kennel.toml` says a key is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeySource {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_file: Option<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pkcs11: Option<TokenSettings>,
}

impl KeySource {
    /// Paths are relative to `folder`.
    pub fn open(&self, folder: &Path) -> Result<PrivateKey> {
        self.open_for(folder, &[])
    }

    /// A token that keeps no public key needs the key's certificate to be among `certificates`.
    pub fn open_for(&self, folder: &Path, certificates: &[Certificate]) -> Result<PrivateKey> {
        match (&self.file, &self.pkcs11) {
            (None, Some(token)) => token.open(folder, certificates),
            (Some(file), None) => {
                let path = folder.join(file);
                if std::fs::metadata(&path).is_ok_and(|metadata| metadata.mode() & 0o007 != 0) {
                    return Err(KeyError::OpenToAll(path));
                }
                PrivateKey::load(&path, || self.password(folder))
            }
            _ => Err(KeyError::UnclearSource),
        }
    }

    /// With no `password_file`, it is taken from the environment or asked for.
    pub fn password(&self, folder: &Path) -> Result<Secret, SecretError> {
        if let Some(file) = &self.password_file {
            return Secret::read(&folder.join(file));
        }
        let path = folder.join(self.file.clone().unwrap_or_default());
        Secret::from_user("KENNEL_KEY_PASSWORD", &format!("Password of {}", path.display()))
    }

    /// Whether it is a file that opens only with a password.
    pub fn is_encrypted(&self, folder: &Path) -> bool {
        let Some(Ok(bytes)) = self.file.as_ref().map(|file| files::read(&folder.join(file))) else { return false };
        let Ok(block) = pem::only_block(&Zeroizing::new(bytes), "PRIVATE KEY", &[]) else { return false };
        block.dek_info.is_some() || EncryptedKey::from_der(&Zeroizing::new(block.der)).is_ok()
    }
}

impl PrivateKey {
    /// `password` is called only if the key is encrypted.
    pub fn load(path: &Path, password: impl FnOnce() -> Result<Secret, SecretError>) -> Result<Self> {
        Self::read(&Zeroizing::new(files::read(path)?), path, password)
    }

    /// `path` is where the bytes were read, for the message.
    pub fn read(bytes: &[u8], path: &Path, password: impl FnOnce() -> Result<Secret, SecretError>) -> Result<Self> {
        Self::from_file_content(bytes, password)
            .map_err(|cause| KeyError::InFile { path: path.into(), cause: cause.into() })
    }

    fn from_file_content(bytes: &[u8], password: impl FnOnce() -> Result<Secret, SecretError>) -> Result<Self> {
        let block = pem::only_block(bytes, "PRIVATE KEY", &[])?;
        let content = Zeroizing::new(block.der);
        if let Some(dek_info) = &block.dek_info {
            return Self::decrypt(password, |password| decrypt_pem(dek_info, password, &content));
        }
        match Format::of(&content) {
            Some(Format::PrivateKey) | None => {}
            Some(Format::Pkcs12) => return Err(KeyError::KeyInPkcs12),
            Some(found) => return Err(Error::OtherFormat { found, wanted: Format::PrivateKey }.into()),
        }

        let der = ber::to_definite(&content)?;
        match EncryptedKey::from_der(&der) {
            Ok(key) => Self::decrypt(password, |password| with_password(password, |encoding| key.decrypt(encoding))),
            Err(_) => Self::from_der(&der),
        }
    }

    fn decrypt(
        password: impl FnOnce() -> Result<Secret, SecretError>,
        decrypt: impl Fn(&Secret) -> Result<Zeroizing<Vec<u8>>>,
    ) -> Result<Self> {
        let der = match password() {
            Ok(password) => decrypt(&password)?,
            // An empty password cannot be given, though a key may have one.
            Err(not_given) => decrypt(&Secret::default()).map_err(|_| KeyError::NoPassword(not_given))?,
        };
        Self::from_der(&der)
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
