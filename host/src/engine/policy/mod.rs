//! Policy bundles: loading them, running them, and changing the active one safely.

mod activate;
pub mod bundle;
mod cases;
mod compile;
mod directory_acls;
mod error;
pub mod explain;
mod folder;
mod listing;
mod load;
pub mod offline;
mod probe;
pub mod profile;
pub mod question;
pub mod record;
mod replay;
pub mod request;
mod rerun;
mod revision;
pub mod rights;
mod settings;
mod shadow;
pub mod signature;
pub mod source;
pub mod stock;
mod watch;

use std::{
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::{
    adapters::{
        sandbox::Sandbox,
        store::{Store, policies::Activation},
    },
    base::{
        digest::Digest,
        error::{Details, Error, Result},
        gate::Gate,
        problem::Problems,
        time::Time,
    },
    engine::auth::Logins,
    engine::issuers::Issuers,
    model::subsystem::Subsystem,
    pki::x509::PublicKey,
};
use directory_acls::DirectoryAcls;
use error::{StartError, Unavailable};
use folder::Folder;

pub use activate::{Applied, Author, Authority, record_activation};
pub use bundle::Bundle;
pub use cases::run_cases;
pub use compile::{InstanceFacts, compile};
pub use error::DecisionError;
pub use load::{check, stored};
pub use profile::Profile;
pub use record::PolicyInput;
pub use replay::Comparison;
pub use request::{CertificateRequest, Inputs};
pub use revision::{Issuing, PolicyFailure, Revision, Stages};
pub use settings::{PolicySettings, PolicySource};
pub use shadow::ShadowReport;

/// A revision's copy of the ACLs in LDAP. Where it is present, the authorizer reads it.
pub const DIRECTORY_ACLS: &str = "directory-acls.ldif";
/// How long to wait after a failure to read or write the store or the folder.
const RETRY_DELAY: Duration = Duration::from_secs(1);
/// How long a node answers from the revision before, while it loads another node's change.
const GRACE_PERIOD: Duration = Duration::from_secs(1);
/// After the grace period, a request waits for the change: it checks this many times, with this pause between.
const LOAD_CHECKS: usize = 1000;
const LOAD_CHECK_PAUSE: Duration = Duration::from_millis(20);
const CONCURRENT_CANDIDATES: usize = 2;

/// Why the newest policy is not the active one.
#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct LoadFailure {
    pub at: Time,
    #[serde(flatten)]
    pub error: Details,
}

pub struct Active {
    pub revision: Arc<Revision>,
    pub activation: Activation,
}

#[derive(Default)]
struct Status {
    /// Set while the store names a revision that this node has not loaded.
    behind_since: Option<Instant>,
    /// Why that revision cannot be loaded.
    store_error: Option<LoadFailure>,
    folder_error: Option<LoadFailure>,
    directory_error: Option<LoadFailure>,
}

/// What this node knows of the places that changes come from. Its lock is held for the whole of a change, so that
/// changes happen one at a time.
struct ChangeState {
    /// `None` if the policy's source is the store.
    folder: Option<Folder>,
    /// The audit record of the newest activation in the store, as far as this node knows. It is 0 if there is none.
    last_activation: i64,
    directory_changed: bool,
    /// The invalid bundle that the ACLs in LDAP last gave, so that it is not compiled again.
    refused_from_directory: Option<Digest>,
    retry_at: Instant,
    /// How many issuers there were when the folder was last read.
    issuer_count: usize,
}

impl ChangeState {
    fn new(setup: &PolicySetup) -> Self {
        let folder = match setup.settings.source {
            PolicySource::Folder => Some(Folder::new(setup.folder, setup.folder.join(&setup.settings.folder))),
            PolicySource::Store => None,
        };
        Self {
            folder,
            last_activation: 0,
            directory_changed: false,
            refused_from_directory: None,
            retry_at: Instant::now(),
            issuer_count: 0,
        }
    }

    fn retry_later(&mut self) {
        self.retry_at = Instant::now() + RETRY_DELAY;
    }

    fn is_waiting_to_retry(&self) -> bool {
        Instant::now() < self.retry_at
    }
}

/// What [`Policies`] needs to know of its instance.
pub struct PolicySetup<'a> {
    pub settings: &'a PolicySettings,
    /// The instance's folder.
    pub folder: &'a Path,
    pub subsystem: Subsystem,
    pub instance_facts: InstanceFacts,
    /// Absent where there is no CA.
    pub issuers: Option<Arc<Issuers>>,
}

/// An instance's active revision, and the candidate that runs in shadow beside it.
pub struct Policies {
    pub source: PolicySource,
    pub sandbox: Arc<Sandbox>,
    issuers: Option<Arc<Issuers>>,
    pub instance_facts: InstanceFacts,
    store: Store,
    logins: Arc<Logins>,
    subsystem: Subsystem,
    trusted_keys: Vec<PublicKey>,
    directory_acls: Option<DirectoryAcls>,
    active: ArcSwapOption<Active>,
    shadow: ArcSwapOption<Revision>,
    status: Mutex<Status>,
    change_state: tokio::sync::Mutex<ChangeState>,
    replay_lock: tokio::sync::Mutex<()>,
    candidate_gate: Gate,
}

impl Policies {
    pub async fn open(setup: PolicySetup<'_>, store: &Store, logins: &Arc<Logins>) -> Result<Arc<Self>, StartError> {
        let settings = setup.settings;
        let trusted_keys = settings.load_trusted_keys(setup.folder)?;
        if settings.acls.is_some() && !trusted_keys.is_empty() {
            return Err(StartError::SignaturesWithDirectoryAcls);
        }
        let change_state = ChangeState::new(&setup);
        let sandbox = Sandbox::new(Some(setup.folder.join("cache")))?;
        let directory_acls = match &settings.acls {
            Some(acls) => Some(DirectoryAcls::new(acls, logins, store)?),
            None => None,
        };

        let policies = Arc::new(Self {
            source: settings.source,
            sandbox,
            issuers: setup.issuers,
            instance_facts: setup.instance_facts,
            store: store.clone(),
            logins: logins.clone(),
            subsystem: setup.subsystem,
            trusted_keys,
            directory_acls,
            active: ArcSwapOption::empty(),
            shadow: ArcSwapOption::empty(),
            status: Mutex::default(),
            change_state: change_state.into(),
            replay_lock: Default::default(),
            candidate_gate: Gate::new(CONCURRENT_CANDIDATES),
        });

        policies.catch_up(&mut *policies.change_state.lock().await, watch::Timing::Immediate).await;
        policies.require_startable()?;
        Ok(policies)
    }

    fn require_startable(&self) -> Result<(), StartError> {
        if self.active.load().is_some() {
            return Ok(());
        }
        let Some(LoadFailure { error, .. }) = self.last_error() else {
            return Err(StartError::NoPolicy);
        };
        // A node of a cluster starts anyway. It is not ready until there is a revision that it can load.
        if self.source == PolicySource::Store {
            return Ok(());
        }
        if error.problems.is_empty() {
            return Err(StartError::Unloadable { detail: error.detail });
        }
        Err(Problems(error.problems).into())
    }

    pub fn issuing(&self) -> Issuing {
        self.issuers.as_ref().map_or_else(Issuing::none, |issuers| Issuing::Issuers(issuers.catalog()))
    }

    /// The revision for one whole request.
    pub async fn current(&self) -> Result<Arc<Revision>> {
        Ok(self.active().await?.revision.clone())
    }

    /// Waits if this node has been loading another node's change for longer than the grace period.
    pub async fn active(&self) -> Result<Arc<Active>> {
        for _ in 0..LOAD_CHECKS {
            let is_past_grace = {
                let status = self.status.lock();
                if status.store_error.is_some() {
                    break;
                }
                status.behind_since.is_some_and(|since| since.elapsed() > GRACE_PERIOD)
            };
            if let Some(active) = self.active.load_full() {
                // The bundle's own ACLs must not stand in while those in LDAP have never been read.
                if self.directory_acls.is_some() && !active.revision.bundle.contains(DIRECTORY_ACLS) {
                    break;
                }
                if !is_past_grace {
                    return Ok(active);
                }
            }
            tokio::time::sleep(LOAD_CHECK_PAUSE).await;
        }
        Err(Unavailable::NotLoaded.into())
    }

    fn is_behind(&self) -> bool {
        self.status.lock().behind_since.is_some()
    }

    pub fn last_error(&self) -> Option<LoadFailure> {
        let status = self.status.lock();
        status.folder_error.as_ref().or(status.store_error.as_ref()).or(status.directory_error.as_ref()).cloned()
    }

    /// Why the folder's content is not the active revision.
    pub fn folder_error(&self) -> Option<Error> {
        let status = self.status.lock();
        let failure = status.folder_error.as_ref().or(status.store_error.as_ref())?;
        Some(failure.error.clone().into())
    }

    /// What to read at a login. It includes the shadow's attributes, so that the records have what the shadow needs.
    pub fn attributes_to_read(&self, revision: &Revision) -> Vec<String> {
        match &*self.shadow.load() {
            Some(shadow) => [&revision.attributes[..], &shadow.attributes].concat(),
            None => revision.attributes.clone(),
        }
    }
}
