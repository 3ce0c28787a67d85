//! Changing the issuers of an instance on this machine, whether or not its server runs.

mod adopt;
mod certify;
mod ending;
mod new_generation;
mod new_key;
pub mod offline_crl;
mod staging;

use std::{
    collections::HashMap,
    fs::File,
    path::Path,
    sync::Arc,
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, bail};

use super::{local::LocalInstance, server::URL_FILE};
use crate::{
    adapters::store::{MOVED_TO, Store},
    base::time::{Period, Time},
    engine::audit,
    engine::issuers::{
        Catalog, IssuerError, IssuerSetup, POLL_INTERVAL, Unavailable,
        history::{Action, History},
        lock_issuers,
        record::GenerationRecord,
        synchronize,
    },
    model::issuer::GenerationId,
    pki::keys::{PrivateKey, Signer},
};
use new_key::KeyFile;

pub use adopt::Adoption;
pub use certify::Renewal;
pub use ending::{Alive, Retirement};
pub use new_generation::{Constraints, NewGeneration, Origin, Start};
pub use new_key::{KeyChoice, TokenChoice};

/// An instance's issuers, which no one else on this machine changes meanwhile. One change can be made through it.
pub struct IssuerEditor {
    setup: IssuerSetup,
    store: Store,
    history: History,
    pub catalog: Arc<Catalog>,
    /// So that no password is asked for twice.
    open_keys: HashMap<GenerationId, Arc<PrivateKey>>,
    may_be_serving: bool,
    lock: Option<File>,
}

/// A change, before it is signed.
struct Proposal {
    action: Action,
    records: Vec<GenerationRecord>,
    key_file: Option<KeyFile>,
    /// The first record replaces a key as soon as every server can have learnt of it.
    starts_now: bool,
}

impl Proposal {
    fn of(action: Action, record: GenerationRecord) -> Self {
        Self { action, records: vec![record], key_file: None, starts_now: false }
    }
}

/// Only a node of a cluster may be behind its database.
pub async fn current_catalog(folder: &Path) -> Result<Arc<Catalog>> {
    let config = super::config::Config::load(folder)?;
    if config.store.url.is_none() {
        return Ok(Arc::new(config.catalog()?));
    }
    Ok(IssuerEditor::open(folder).await?.catalog)
}

impl IssuerEditor {
    pub async fn open(folder: &Path) -> Result<Self> {
        let LocalInstance { config, store } = LocalInstance::open_upgraded(folder).await?;
        if let Some(url) = store.lookup(|db| db.setting::<String>(MOVED_TO)).await? {
            bail!("this database has been moved to {url}; set `store.url` in kennel.toml");
        }
        let setup = config.issuer_setup()?;
        let lock = lock_issuers(folder)?;
        let mut history = History::load(folder)?;
        synchronize(&setup, &store, &mut history).await?;
        let catalog = Catalog::new(&setup, &history)?;
        if let Err(error) = setup.take_shared_keys(&catalog, &history) {
            tracing::warn!("{error}");
        }

        let may_be_serving = store.is_shared() || config.path(URL_FILE).exists();
        let catalog = Arc::new(catalog);
        Ok(Self { setup, store, history, catalog, open_keys: HashMap::new(), may_be_serving, lock: Some(lock) })
    }

    /// Whether `kennel.toml` has a table of limits for that generation's issuer.
    pub fn has_own_limits(&self, id: &GenerationId) -> bool {
        self.setup.own_limits.contains_key(&id.issuer)
    }

    fn record(&self, id: &GenerationId) -> Result<GenerationRecord> {
        self.catalog.require_issuer(&id.issuer)?;
        Ok(self.catalog.records.get(id).cloned().ok_or_else(|| Unavailable::UnknownGeneration(id.clone()))?)
    }

    fn key(&mut self, id: &GenerationId) -> Result<Arc<PrivateKey>> {
        if let Some(key) = self.open_keys.get(id) {
            return Ok(key.clone());
        }
        if self.catalog.get(id)?.is_offline {
            bail!(Unavailable::Offline(id.clone()));
        }
        let opened = self.setup.open_key(&self.catalog, id);
        let key = opened
            .with_context(|| format!("cannot open the key of {id}; if it is lost, run `kennel issuer offline {id}`"))?;
        Ok(self.open_keys.entry(id.clone()).or_insert(Arc::new(key)).clone())
    }

    /// What the catalog would be with these records.
    fn preview(&self, records: &[GenerationRecord]) -> Result<Catalog> {
        let mut history = self.history.clone();
        history.sign_and_push(&history.next_change(Action::Add, records.into()), None)?;
        Ok(Catalog::new(&self.setup, &history)?)
    }

    /// The key that vouches for a change to the other nodes. `None` if no key is left that may.
    fn change_signer(&mut self, changed: &[GenerationRecord]) -> Result<Option<(GenerationId, Arc<PrivateKey>)>> {
        let catalog = self.catalog.clone();
        for generation in catalog.by_precedence(Time::now()).into_iter().filter(|it| it.end.is_none() && !it.is_offline)
        {
            let is_leaving =
                |record: &GenerationRecord| record.id == generation.id && (record.is_offline || record.end.is_some());
            match self.key(&generation.id) {
                Ok(key) => return Ok(Some((generation.id.clone(), key))),
                // The key may be the very one that is lost.
                Err(_) if changed.iter().any(is_leaving) => {}
                Err(error) => return Err(error),
            }
        }
        if self.store.is_shared() {
            tracing::warn!("no key is left to sign this change, so copy `issuers` and `keys` to the other nodes");
        }
        Ok(None)
    }

    /// An instance that has never served needs its first checkpoint before a command gives it any certificate.
    pub async fn begin_audit(&mut self) -> Result<()> {
        if audit::is_new(&self.store).await? {
            let signer = self.change_signer(&[])?;
            self.begin_audit_with(signer.as_ref()).await?;
        }
        Ok(())
    }

    async fn begin_audit_with(&self, signer: Option<&(GenerationId, Arc<PrivateKey>)>) -> Result<()> {
        let Some((id, key)) = signer else { return Ok(()) };
        let signer = Signer::new(key.clone(), self.catalog.get(id)?.chain.clone())?;
        Ok(audit::begin_if_new(&self.store, &self.setup.folder, signer).await?)
    }

    /// The first whole second by which every server will have a change that is made now.
    fn soon(&self) -> Time {
        let seconds = match (self.store.is_shared(), self.may_be_serving) {
            (true, _) => 3,
            (false, true) => 2,
            (false, false) => 1,
        };
        Time::now() + Period::seconds(seconds)
    }

    /// Makes the change, and returns once the servers have it. A crash leaves the old state or the new one: the
    /// key's file counts for nothing until the history names it, and the history is replaced in one step.
    async fn commit(&mut self, mut proposal: Proposal) -> Result<()> {
        self.preview(&proposal.records)?;
        let signer = self.change_signer(&proposal.records)?;
        self.begin_audit_with(signer.as_ref()).await?;
        let mut sealed_key = None;
        if let Some(file) = &proposal.key_file {
            if let Some((_, key)) = signer.as_ref().filter(|_| self.store.is_shared()) {
                sealed_key = Some(self.setup.seal_key_file(&proposal.records[0].id, &file.content, key)?);
            }
            self.setup.save_key_file(&file.source, file.content.as_bytes())?;
        }

        let start = proposal.starts_now.then(|| self.soon());
        if start.is_some() {
            proposal.records[0].issues_from = start;
        }
        let mut change = self.history.next_change(proposal.action, proposal.records);
        change.sealed_key = sealed_key;
        let mut history = self.history.clone();
        history.sign_and_push(&change, signer.as_ref().map(|(id, key)| (id, &**key)))?;
        history.save(&self.setup.folder)?;
        match synchronize(&self.setup, &self.store, &mut history).await {
            Ok(()) => {}
            Err(IssuerError::Diverged { .. }) => {
                self.history.save(&self.setup.folder)?;
                bail!("the issuers were changed from another node meanwhile, and this change is not made; try again");
            }
            Err(error) => {
                bail!("the change is made in this folder, and reaches the database once that can be used: {error}")
            }
        }

        self.catalog = Arc::new(Catalog::new(&self.setup, &history)?);
        self.history = history;
        self.lock = None;
        self.wait_for_servers(start).await;
        Ok(())
    }

    async fn wait_for_servers(&self, start: Option<Time>) {
        if let Some(start) = start {
            let start = SystemTime::UNIX_EPOCH + Duration::from_secs(start.unsigned());
            tokio::time::sleep(start.duration_since(SystemTime::now()).unwrap_or_default()).await;
        }
        if self.may_be_serving {
            // One look finds the change, and the next renews the TLS certificate.
            tokio::time::sleep(3 * POLL_INTERVAL).await;
        }
    }
}
