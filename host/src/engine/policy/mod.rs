//! Policy bundles: loading them, running them, and changing the active one safely.

mod activate;
pub mod bundle;
mod cases;
mod compile;
mod directory_acls;
pub mod explain;
mod folder;
pub mod offline;
pub mod question;
pub mod record;
mod replay;
mod revision;
pub mod rights;
mod shadow;
pub mod signature;
pub mod source;
pub mod stock;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, bail};
use arc_swap::ArcSwapOption;
use futures_util::FutureExt;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::{
    adapters::{
        sandbox::Sandbox,
        store::{Store, policies::Activation},
    },
    base::{
        background::in_background,
        digest::Digest,
        error::{Code, Details, Error, Result},
        gate::Gate,
        problem::Problems,
        time::{Period, Time},
    },
    engine::auth::Logins,
    model::subsystem::Subsystem,
    pki::x509::PublicKey,
};

pub use activate::{Applied, Author, Authority, note_signature, record_activation};
pub use bundle::Bundle;
pub use cases::run_cases;
pub use compile::{InstanceFacts, compile};
pub use record::PolicyInput;
pub use replay::Comparison;
pub use revision::{Issuing, PolicyFailure, Profile, Revision, Stages};
pub use shadow::ShadowReport;

/// A revision's copy of the ACLs in LDAP. Where it is present, the authorizer reads it.
pub const DIRECTORY_ACLS: &str = "directory-acls.ldif";
const POLL: Duration = Duration::from_millis(125);
const RETRY: Duration = Duration::from_secs(1);
/// How long a node answers from the revision before, while it loads another node's change.
const GRACE: Duration = Duration::from_secs(1);
/// A schema only gives warnings at load, so a slow directory is not waited for.
const SCHEMA_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PolicySettings {
    pub source: PolicySource,
    pub folder: PathBuf,
    pub trusted_keys: Vec<PathBuf>,
    pub keep_decisions: Period,
    pub acls: Option<directory_acls::DirectoryAclSettings>,
}

impl Default for PolicySettings {
    fn default() -> Self {
        Self {
            source: PolicySource::Folder,
            folder: "policy".into(),
            trusted_keys: Vec::new(),
            keep_decisions: Period::days(30),
            acls: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum PolicySource {
    Folder,
    Store,
}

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
    /// The store names a revision that this node has not loaded.
    behind_since: Option<Instant>,
    unloadable: Option<LoadFailure>,
    folder_error: Option<LoadFailure>,
    directory_error: Option<LoadFailure>,
}

/// Held for the whole of a change.
struct Turn {
    folder: Option<folder::Folder>,
    /// The newest activation in the store, as far as this node knows.
    last_seen: i64,
    directory_changed: bool,
    refused_from_directory: Option<Digest>,
    retry_at: Instant,
}

pub struct Policies {
    pub source: PolicySource,
    pub sandbox: Arc<Sandbox>,
    pub issuing: Arc<Issuing>,
    pub instance_facts: InstanceFacts,
    store: Store,
    logins: Arc<Logins>,
    subsystem: Subsystem,
    trusted_keys: Vec<PublicKey>,
    directory_acls: Option<directory_acls::DirectoryAcls>,
    active: ArcSwapOption<Active>,
    shadow: ArcSwapOption<Revision>,
    status: Mutex<Status>,
    turn: tokio::sync::Mutex<Turn>,
    replaying: tokio::sync::Mutex<()>,
    compilers: Gate,
}

/// Compiles a bundle and runs its tests. This blocks.
pub fn check(sandbox: &Sandbox, bundle: Bundle, instance_facts: &InstanceFacts) -> Result<Revision, Problems> {
    let revision = compile(sandbox, bundle, instance_facts)?;
    let failures: Vec<_> = run_cases(&revision).into_iter().filter_map(|result| result.failure).collect();
    if failures.is_empty() { Ok(revision) } else { Err(Problems(failures)) }
}

impl PolicySettings {
    /// `instance` is the folder that the paths are relative to.
    pub fn load_trusted_keys(&self, instance: &Path) -> anyhow::Result<Vec<PublicKey>> {
        self.trusted_keys.iter().map(|path| signature::load_key(&instance.join(path))).collect()
    }
}

/// What [`Policies`] needs to know of its instance.
pub struct PolicySetup<'a> {
    pub settings: &'a PolicySettings,
    /// The instance's folder.
    pub folder: &'a Path,
    pub subsystem: Subsystem,
    pub instance_facts: InstanceFacts,
    pub issuing: Issuing,
}

/// The bundle of a revision in the store.
pub async fn stored(store: &Store, revision: Digest) -> Result<Bundle> {
    store
        .read(move |db| {
            let files = db
                .revision(revision)?
                .ok_or_else(|| Code::NotFound.because(format!("there is no revision {revision}")))?;
            let mut bundle = Bundle::default();
            files.into_iter().try_for_each(|(path, content)| bundle.insert(&path, content))?;
            if bundle.digest() != revision {
                return Err(
                    Code::Internal.because(format!("the stored files of revision {revision} have been altered"))
                );
            }
            Ok(bundle)
        })
        .await
}

impl Policies {
    pub async fn open(setup: PolicySetup<'_>, store: &Store, logins: &Arc<Logins>) -> anyhow::Result<Arc<Self>> {
        let settings = setup.settings;
        let trusted_keys = settings.load_trusted_keys(setup.folder)?;
        if settings.acls.is_some() && !trusted_keys.is_empty() {
            bail!("`policy.acls` and `policy.trusted_keys` cannot be combined: a change in LDAP has no signature");
        }
        let in_directory = |acls: &directory_acls::DirectoryAclSettings| {
            let directory =
                logins.directories.get(&acls.directory).context("`policy.acls.directory` names no directory")?;
            anyhow::Ok(directory_acls::DirectoryAcls { directory: directory.clone(), dn: acls.dn.clone() })
        };
        let folder = (settings.source == PolicySource::Folder)
            .then(|| folder::Folder::new(setup.folder, setup.folder.join(&settings.folder)));
        let turn = Turn {
            folder,
            last_seen: 0,
            directory_changed: false,
            refused_from_directory: None,
            retry_at: Instant::now(),
        };
        let policies = Arc::new(Self {
            source: settings.source,
            sandbox: Sandbox::new(Some(setup.folder.join("cache")))?,
            issuing: Arc::new(setup.issuing),
            instance_facts: setup.instance_facts,
            store: store.clone(),
            logins: logins.clone(),
            subsystem: setup.subsystem,
            trusted_keys,
            directory_acls: settings.acls.as_ref().map(in_directory).transpose()?,
            active: ArcSwapOption::empty(),
            shadow: ArcSwapOption::empty(),
            status: Mutex::default(),
            turn: turn.into(),
            replaying: Default::default(),
            compilers: Gate::new(2),
        });
        policies.catch_up(&mut *policies.turn.lock().await, true).await;
        match (policies.active.load().is_some(), policies.last_error()) {
            // A node of a cluster waits, not ready, for a revision that it can load.
            (false, Some(_)) if settings.source == PolicySource::Store => Ok(policies),
            (false, Some(failure)) if failure.error.problems.is_empty() => {
                bail!("the policy cannot be loaded: {}", failure.error.detail)
            }
            (false, Some(failure)) => Err(Problems(failure.error.problems).into()),
            (false, None) => bail!("the database holds no policy; give it one with `kennel policy recover`"),
            (true, _) => Ok(policies),
        }
    }

    /// Follows the folder, the store and the directory, and feeds the shadow. It never returns.
    pub async fn watch(self: Arc<Self>) {
        let changed = Arc::new(tokio::sync::Notify::new());
        let listening = async {
            if let Some(acls) = &self.directory_acls {
                acls.directory.clone().watch(acls.dn.clone(), changed.clone()).await;
            }
        };
        let following = async {
            loop {
                tokio::time::sleep(POLL).await;
                let mut turn = self.turn.lock().await;
                turn.directory_changed |= changed.notified().now_or_never().is_some();
                if Instant::now() >= turn.retry_at {
                    self.catch_up(&mut turn, false).await;
                }
            }
        };
        let shadowing = async {
            loop {
                match self.advance_shadow().await {
                    Ok(true) => tokio::time::sleep(POLL).await,
                    Ok(false) => tokio::time::sleep(4 * POLL).await,
                    Err(_) => tokio::time::sleep(5 * RETRY).await,
                }
            }
        };
        tokio::join!(listening, following, shadowing);
    }

    /// The revision for one whole request.
    pub async fn current(&self) -> Result<Arc<Revision>> {
        Ok(self.active().await?.revision.clone())
    }

    pub async fn active(&self) -> Result<Arc<Active>> {
        for _ in 0..1000 {
            let (is_late, has_failed) = {
                let status = self.status.lock();
                (status.behind_since.is_some_and(|since| since.elapsed() > GRACE), status.unloadable.is_some())
            };
            match self.active.load_full() {
                _ if has_failed => break,
                // The bundle's own ACLs must not stand in while those in LDAP have never been read.
                Some(active)
                    if self.directory_acls.is_some()
                        && !active.revision.bundle.files().contains_key(DIRECTORY_ACLS) =>
                {
                    break;
                }
                Some(active) if !is_late => return Ok(active),
                _ => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        }
        Err(Code::NotReady.because("this node has not been able to load the active policy").retry_after(5))
    }

    fn is_behind(&self) -> bool {
        self.status.lock().behind_since.is_some()
    }

    pub fn last_error(&self) -> Option<LoadFailure> {
        let status = self.status.lock();
        status.folder_error.clone().or(status.unloadable.clone()).or(status.directory_error.clone())
    }

    /// Why the folder's content is not the active revision.
    pub fn folder_error(&self) -> Option<Error> {
        let status = self.status.lock();
        status.folder_error.as_ref().or(status.unloadable.as_ref()).map(|failure| failure.error.clone().into())
    }

    /// What to read at a login: the shadow's attributes too, so that its records are complete.
    pub fn attributes_to_read(&self, revision: &Revision) -> Vec<String> {
        let shadow = self.shadow.load();
        revision.attributes.iter().chain(shadow.iter().flat_map(|shadow| &shadow.attributes)).cloned().collect()
    }

    pub async fn stored(&self, revision: Digest) -> Result<Bundle> {
        stored(&self.store, revision).await
    }

    /// A revision, from its digest or the first six or more digits of that.
    pub async fn resolve(&self, digits: &str) -> Result<Digest> {
        if !(6..=64).contains(&digits.len()) || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(Code::BadRequest.because("a revision is named by 6 to 64 hexadecimal digits"));
        }
        let lower = digits.to_ascii_lowercase();
        match self.store.read(move |db| db.revisions_starting(&lower)).await?[..] {
            [only] => Ok(only),
            [] => Err(Code::NotFound.because(format!("there is no revision {digits}"))),
            _ => Err(Code::BadRequest.because(format!("more than one revision starts with {digits}"))),
        }
    }

    /// Loads a bundle without activating it.
    pub async fn candidate(&self, bundle: Bundle, with_tests: bool) -> Result<Arc<Revision>> {
        let waiting = self.compilers.enter(Duration::from_secs(30));
        let permit = waiting
            .await
            .ok_or_else(|| Code::Overloaded.because("too many candidates are being compiled").retry_after(10))?;
        self.load_holding(bundle, with_tests, permit).await
    }

    async fn load(&self, bundle: Bundle, with_tests: bool) -> Result<Arc<Revision>> {
        self.load_holding(bundle, with_tests, ()).await
    }

    async fn load_holding(
        &self,
        bundle: Bundle,
        with_tests: bool,
        permit: impl Send + 'static,
    ) -> Result<Arc<Revision>> {
        let sandbox = self.sandbox.clone();
        let mut instance_facts = self.instance_facts.clone();
        let reading = self.logins.directories.iter().map(async |(name, directory)| {
            let is_for_users = self.logins.authenticators.values().any(|it| it.settings.directory == *name);
            let schema = tokio::time::timeout(SCHEMA_PATIENCE, is_for_users.then(|| directory.read_schema())?).await;
            Some((name.clone(), schema.ok()?.ok()?))
        });
        instance_facts.schemas = futures_util::future::join_all(reading).await.into_iter().flatten().collect();
        let load = if with_tests { check } else { compile };
        in_background(2, move || (load(&sandbox, bundle, &instance_facts), permit).0)
            .await?
            .map(Arc::new)
            .map_err(Error::from)
    }
}
