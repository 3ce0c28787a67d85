//! Exports the keys that a master gives to its clones.

use std::path::Path;

use anyhow::{Result, ensure};

use super::system_certificates::shared_tags;
use crate::{
    adapters::store::Store,
    app::config::Config,
    base::{
        files::{self, Access},
        secret::Secret,
    },
    model::{event::Event, subsystem::Subsystem},
    pki::keys::{Signer, pkcs12},
};

/// Each signer with its tag.
pub struct CloneKeys(Vec<(&'static str, Signer)>);

impl CloneKeys {
    pub fn load(config: &Config, with_tls_key: bool) -> Result<Self> {
        let subsystem = config.subsystem();
        ensure!(subsystem != Subsystem::Ca, "only a stand-alone KRA or OCSP service has a security domain");
        let mut tags: Vec<_> = shared_tags(subsystem).collect();
        if with_tls_key {
            tags.push("sslserver");
        }

        let mut signers = Vec::new();
        for tag in tags {
            signers.push((tag, config.system_keys().signer(tag)?));
        }
        Ok(Self(signers))
    }

    /// Writes a new PKCS #12 file, once the export has been audited.
    pub async fn export(&self, store: &Store, path: &Path, password: &Secret) -> Result<()> {
        let event = Event::new("export-keys", path.display());
        store.write(move |tx| tx.audit(&event)).await?;

        let entries: Vec<_> = self.0.iter().map(|(tag, signer)| (*tag, &*signer.key, signer.chain())).collect();
        Ok(files::create(path, pkcs12::write(&entries, password)?, Access::Private)?)
    }
}
