//! An instance's issuers, each with its generations of keys. Commands change them, and a running server follows.

mod catalog;
mod error;
pub mod history;
mod key_files;
mod paths;
pub mod record;
mod setup;
mod sync;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use arc_swap::ArcSwap;
use tokio::task::block_in_place;

use crate::{
    adapters::store::Store,
    base::{background::blocking, time::Time},
    model::issuer::{GenerationId, IssuerName},
    pki::keys::Signer,
};
use error::Result;
use history::{HISTORY_FILE, History};

pub use catalog::{Catalog, Generation, State};
pub use error::{IssuerError, Unavailable};
pub use setup::{IssuerSetup, Urls};
pub use sync::{lock_issuers, synchronize};

/// How often a server looks for a change.
pub const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// How long it waits before it tries again what has failed.
const RETRY_DELAY: Duration = Duration::from_secs(2);

/// The issuers as a running server has them, with their keys.
pub struct Issuers {
    store: Store,
    loaded: ArcSwap<Loaded>,
    /// It is held during a reload.
    last_look: tokio::sync::Mutex<Look>,
}

struct Loaded {
    setup: Arc<IssuerSetup>,
    catalog: Arc<Catalog>,
    signers: HashMap<GenerationId, Arc<Signer>>,
    /// Why this node lacks a change or a key.
    problems: Vec<Arc<IssuerError>>,
}

/// What the file and the database were like at the last reload.
struct Look {
    versions: Versions,
    at: Instant,
}

#[derive(PartialEq)]
struct Versions {
    file: Option<(SystemTime, u64)>,
    stored: usize,
}

impl Versions {
    async fn read(setup: &IssuerSetup, store: &Store) -> Result<Self> {
        let metadata = setup.folder.join(HISTORY_FILE).metadata().ok();
        let file = metadata.and_then(|metadata| Some((metadata.modified().ok()?, metadata.len())));
        Ok(Self { file, stored: store.lookup(sync::stored_count).await? })
    }
}

impl Issuers {
    /// It fails without the present key of `default`, if that is meant to be online. Any other key may come later.
    pub async fn open(setup: IssuerSetup, store: &Store) -> Result<Arc<Self>> {
        let versions = Versions::read(&setup, store).await?;
        let Synchronized { setup, catalog, problem } = synchronized_catalog(setup, store, None).await?;
        let mut signers = HashMap::new();
        if let Ok(main) = catalog.present(&IssuerName::default(), Time::now())
            && main.is_in_service()
        {
            let opened = block_in_place(|| open_signer(&setup, &catalog, main));
            if let (Err(_), Some(cause)) = (&opened, &problem) {
                tracing::error!("{cause}");
            }
            signers.insert(main.id.clone(), opened?);
        }

        let loaded = block_in_place(|| Loaded::new(Synchronized { setup, catalog, problem }, &signers));
        loaded.log_new_problems(&[]);
        if loaded.signers.is_empty() {
            return Err(IssuerError::NoKeyOnline);
        }
        let last_look = Look { versions, at: Instant::now() }.into();
        Ok(Arc::new(Self { store: store.clone(), loaded: ArcSwap::from_pointee(loaded), last_look }))
    }

    pub fn setup(&self) -> Arc<IssuerSetup> {
        self.loaded.load().setup.clone()
    }

    pub fn catalog(&self) -> Arc<Catalog> {
        self.loaded.load().catalog.clone()
    }

    /// For a request that names something which this node may be about to learn of.
    pub async fn newest_catalog(&self) -> Arc<Catalog> {
        self.follow().await.ok();
        self.catalog()
    }

    pub fn signer(&self, id: &GenerationId) -> Result<Arc<Signer>, Unavailable> {
        let loaded = self.loaded.load();
        if let Some(signer) = loaded.signers.get(id) {
            return Ok(signer.clone());
        }
        let generation = loaded.catalog.get(id)?;
        Err(match (generation.is_in_service(), generation.is_offline) {
            (true, _) => Unavailable::KeyNotOpen(id.clone()),
            (false, true) => Unavailable::Offline(id.clone()),
            (false, false) => Unavailable::Retired(id.clone()),
        })
    }

    /// The key that speaks for the instance as a whole.
    pub fn instance_signer(&self) -> Result<Arc<Signer>> {
        let loaded = self.loaded.load();
        let generations = loaded.catalog.by_precedence(Time::now());
        let signer = generations.into_iter().find_map(|generation| loaded.signers.get(&generation.id));
        signer.cloned().ok_or(IssuerError::NoKeyOnline)
    }

    /// Why this node lacks a change or a key.
    pub fn problems(&self) -> Vec<Arc<IssuerError>> {
        self.loaded.load().problems.clone()
    }

    /// Takes in any change. It fails only if the database cannot be asked.
    pub async fn follow(&self) -> Result<()> {
        let versions = Versions::read(&self.setup(), &self.store).await?;
        let mut last_look = self.last_look.lock().await;
        let old = self.loaded.load_full();
        let is_retry_due = !old.problems.is_empty() && last_look.at.elapsed() > RETRY_DELAY;
        if versions == last_look.versions && !is_retry_due {
            return Ok(());
        }

        let new = match synchronized_catalog((*old.setup).clone(), &self.store, Some(&old.catalog)).await {
            Ok(synchronized) => block_in_place(|| Loaded::new(synchronized, &old.signers)),
            Err(error) => Loaded {
                setup: old.setup.clone(),
                catalog: old.catalog.clone(),
                signers: old.signers.clone(),
                problems: vec![error.into()],
            },
        };
        new.log_new_problems(&old.problems);
        self.loaded.store(Arc::new(new));
        *last_look = Look { versions, at: Instant::now() };
        Ok(())
    }
}

struct Synchronized {
    setup: IssuerSetup,
    catalog: Catalog,
    /// Why the node's own history could not be brought in step with the database's. It goes on with its own.
    problem: Option<IssuerError>,
}

/// `known` is what a running server has had so far.
async fn synchronized_catalog(mut setup: IssuerSetup, store: &Store, known: Option<&Catalog>) -> Result<Synchronized> {
    let folder = setup.folder.clone();
    let _lock = blocking(move || lock_issuers(&folder)).await??;
    let mut history = History::load(&setup.folder)?;
    let mut problem = synchronize(&setup, store, &mut history).await.err();
    if let Some(known) = known {
        read_limits_of_new_issuers(&mut setup, &history, known)?;
    }
    let catalog = Catalog::new(&setup, &history)?;
    problem = problem.or(block_in_place(|| setup.take_shared_keys(&catalog, &history)).err());
    Ok(Synchronized { setup, catalog, problem })
}

/// An operator writes an issuer's limits just before adding it, and it must not start under those of `[guard]`.
fn read_limits_of_new_issuers(setup: &mut IssuerSetup, history: &History, known: &Catalog) -> Result<()> {
    let certified = history.records().values().filter(|record| !record.chain.is_empty() && record.end.is_none());
    for name in certified.map(|record| &record.id.issuer).filter(|name| known.generations_of(name).next().is_none()) {
        let limits = (setup.read_limits)(&setup.folder, name)
            .map_err(|cause| IssuerError::LimitsUnreadable { name: name.clone(), cause })?;
        setup.own_limits.insert(name.clone(), limits);
    }
    Ok(())
}

fn open_signer(setup: &IssuerSetup, catalog: &Catalog, generation: &Generation) -> Result<Arc<Signer>> {
    generation.certificate().check_ca_extensions().map_err(IssuerError::Unusable)?;
    Ok(Arc::new(Signer::new(setup.open_key(catalog, &generation.id)?, generation.chain.clone())?))
}

impl Loaded {
    /// Opens the keys that are not among `open` yet. This blocks.
    fn new(synchronized: Synchronized, open: &HashMap<GenerationId, Arc<Signer>>) -> Self {
        let Synchronized { setup, catalog, problem } = synchronized;
        let mut signers = HashMap::new();
        let mut problems = Vec::from_iter(problem.map(Arc::new));
        for generation in catalog.generations().filter(|generation| generation.is_in_service()) {
            let signer = match open.get(&generation.id) {
                Some(old) => Signer::new(old.key.clone(), generation.chain.clone()).map(Arc::new).map_err(Into::into),
                None => open_signer(&setup, &catalog, generation),
            };
            match signer {
                Ok(signer) => drop(signers.insert(generation.id.clone(), signer)),
                Err(cause) => {
                    problems
                        .push(Arc::new(IssuerError::KeyNotOpen { id: generation.id.clone(), cause: Box::new(cause) }));
                }
            }
        }
        Self { setup: Arc::new(setup), catalog: Arc::new(catalog), signers, problems }
    }

    fn log_new_problems(&self, known: &[Arc<IssuerError>]) {
        for problem in self.problems.iter().map(ToString::to_string) {
            if !known.iter().any(|known| known.to_string() == problem) {
                tracing::error!("{problem}");
            }
        }
    }
}
