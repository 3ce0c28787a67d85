//! Installing a stand-alone KRA or OCSP service, in two passes around an external CA.
//!
//! The first pass makes keys and CSRs. The second imports the certificates, and installs a master or a clone.

mod clone;
mod hsm;
mod import;
mod instance_files;
mod master;
mod renew;
mod requests;
mod settings;

use std::{collections::BTreeMap, io::Write};

use anyhow::{Result, bail};

use crate::{
    adapters::store::{Store, StoreSettings},
    app::config::{self, Config},
    pki::{
        keys::{PrivateKey, Signer},
        x509::Certificate,
    },
    services::domain::{self, Domain},
};

pub use settings::Settings;

/// The base DN of the embedded directory.
const BASE: &str = "o=kennel";
const STORE_PASSWORD_FILE: &str = "keys/store.password";

/// The system certificates with their keys, by tag.
type Signers = BTreeMap<&'static str, Signer>;

impl Settings {
    /// Returns what was done, and what to do next.
    pub async fn run_pass(&self) -> Result<String> {
        let is_installed = self.is_installed();
        if is_installed && Config::load(&self.folder)?.subsystem() != self.subsystem {
            bail!("{} holds an instance of another kind", self.folder.display());
        }
        self.save_pin()?;
        if !is_installed && let Some(master) = &self.clone_of {
            return self.install_clone(master).await;
        }
        if !self.is_second_pass {
            return self.request_certificates();
        }

        let signers = self.import_certificates()?;
        if is_installed { self.renew(signers).await } else { self.install_master(signers).await }
    }

    fn is_installed(&self) -> bool {
        self.folder.join(config::FILE).exists()
    }

    fn has_key(&self, tag: &str) -> bool {
        self.folder.join(domain::key_file(tag)).exists() || self.token_of(tag).is_some()
    }

    fn key(&self, tag: &str) -> Result<PrivateKey> {
        if self.is_installed() {
            let keys = Config::load(&self.folder)?.system_keys();
            return Ok(keys.key(tag, &Certificate::load_all(&keys.certificate_path(tag)).unwrap_or_default())?);
        }
        match self.token_of(tag) {
            Some(token) => Ok(token.open(&self.folder, &[])?),
            None => Ok(domain::system_key(&self.folder, tag)?),
        }
    }

    /// Only a master may create the store. PostgreSQL's password goes through a temporary file, so that nothing is
    /// written to the instance's folder yet.
    async fn open_store(&self) -> Result<Store> {
        let mut password_file = tempfile::NamedTempFile::new()?;
        let mut settings = StoreSettings { password_file: None, ..self.store.clone() };
        if let Some(password) = &self.store_password {
            password_file.write_all(password.expose().as_bytes())?;
            settings.password_file = Some(password_file.path().into());
        }

        if self.clone_of.is_some() {
            Ok(Store::open_as_found(&settings, &self.folder).await?)
        } else {
            Ok(Store::create(&settings, &self.folder).await?)
        }
    }
}

/// The chain that the security domain has for a key that its members share.
fn shared_chain(domain: &Domain, tag: &str) -> Result<Vec<Certificate>> {
    let pem = domain.certificates.get(tag).map(String::as_str).unwrap_or_default();
    Ok(Certificate::read_all(pem.as_bytes())?)
}

fn pem(chain: &[Certificate]) -> String {
    chain.iter().map(Certificate::pem).collect()
}
