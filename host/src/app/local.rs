//! An instance on this machine, opened by a command while its server may be running.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::{config::Config, lock::lock};
use crate::{
    adapters::store::Store,
    base::{digest::Digest, text},
    engine::{auth::Logins, policy::PolicySource},
    services::owners,
};

pub struct LocalInstance {
    pub config: Config,
    pub store: Store,
}

impl LocalInstance {
    /// Leaves the database's schema as it is, since an older server may be using it.
    pub async fn open(folder: &Path) -> Result<Self> {
        let config = Config::load(folder)?;
        let store = Store::open_as_found(&config.store, folder).await?;
        Ok(Self { config, store })
    }

    /// For a command that changes who owns a certificate, which needs the current schema.
    pub async fn open_upgraded(folder: &Path) -> Result<Self> {
        let mut instance = Self::open(folder).await?;
        if instance.store.is_outdated() {
            let _lock = lock(&instance.config)
                .context("this needs the database to be upgraded; stop the older server first")?;
            instance.store = Store::open(&instance.config.store, folder).await?;
        }
        Ok(instance)
    }

    pub(super) fn logins(&self) -> Result<Logins> {
        self.config.open_logins(&self.store)
    }

    /// The revision that a server would take from the store. With `None`, it would read the policy folder.
    pub(super) async fn stored_revision(&self) -> Result<Option<Digest>> {
        let last_activation = self.store.lookup(|db| db.last_activation()).await?;
        let policy = &self.config.policy;
        if policy.source == PolicySource::Store || policy.acls.is_some() {
            Ok(last_activation.map(|activation| activation.revision))
        } else {
            Ok(None)
        }
    }

    /// Gives each record to the entry that is at its owner's DN, and returns how many changed hands.
    pub async fn relink_owners(&self, directory: &str) -> Result<usize> {
        if !self.config.directories.contains_key(directory) {
            let help = text::suggest(directory, self.config.directories.keys().map(String::as_str));
            bail!("there is no directory `{directory}`; {help}");
        }
        Ok(owners::relink(&self.store, &self.logins()?, directory).await?)
    }
}
