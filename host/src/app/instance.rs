//! What every running instance has, whichever service it is.

use std::{fs::File, sync::Arc, time::Duration};

use anyhow::Context;
use parking_lot::Mutex;

use crate::{
    adapters::store::{Store, audit::Event},
    app::config::Config,
    base::{
        background::{attempt_every, every},
        error::{Code, Result},
    },
    engine::{
        audit::Auditor,
        auth::Logins,
        clock::Clock,
        policy::{Issuing, Policies},
    },
    pki::keys::Signer,
    services::{domain::Member, owners},
};

const SECOND: Duration = Duration::from_secs(1);

pub struct Node {
    pub config: Config,
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    pub auditor: Auditor,
    pub clock: Clock,
    /// An error if this node has been removed from its security domain, or if that cannot be found out.
    membership: Mutex<Result<()>>,
    _lock: File,
}

/// Keeps a second server, or a command that moves the database, off this folder.
pub fn lock(config: &Config) -> anyhow::Result<File> {
    crate::base::files::create_private_folder(&config.path("data"))?;
    let file = File::create(config.path("data/lock"))?;
    file.try_lock().ok().with_context(|| format!("a server is already running from {}", config.folder.display()))?;
    Ok(file)
}

impl Node {
    /// `audit_signer` signs checkpoints.
    pub async fn open(config: Config, audit_signer: Arc<Signer>, issuing: Issuing) -> anyhow::Result<Arc<Self>> {
        let lock = lock(&config)?;
        let store = Store::open(&config.store, &config.folder).await?;
        if let Some(url) = store.lookup(|db| db.setting::<String>(crate::adapters::store::MOVED_TO)).await? {
            anyhow::bail!("this database has been moved to {url}; set `store.url` in kennel.toml");
        }
        // The clock and the chain are judged as they were found, before this start adds to them.
        let clock = Clock::open(&store).await?;
        let auditor = Auditor::new(&store, audit_signer, &config.folder);
        auditor.checkpoint().await?;
        clock.save().await?;
        let logins = Arc::new(Logins::open(&config, &store)?);
        let policies = Policies::open(&config, &store, &logins, issuing).await?;
        // A new instance gets its first checkpoint before it serves, so a used chain always has one.
        auditor.checkpoint().await?;
        // A few certificates are linked before the first request. Maintenance does the rest.
        tokio::time::timeout(2 * SECOND, owners::link_older_records(&store, &logins)).await.ok();
        let node =
            Self { config, store, logins, policies, auditor, clock, membership: Mutex::new(Ok(())), _lock: lock };
        node.check_membership().await;
        Ok(Arc::new(node))
    }

    pub async fn audit(&self, event: Event) -> Result<()> {
        self.store.write(move |tx| tx.audit(&event).map(drop)).await
    }

    /// It never returns.
    pub async fn run_maintenance(self: Arc<Self>) {
        let tend_directories = async || {
            for (name, directory) in &self.logins.directories {
                directory.tend().await.unwrap_or_else(|error| tracing::warn!(directory = name, "{error}"));
            }
        };
        let retention = self.config.policy.keep_decisions.duration().min(60 * SECOND);
        let checkpoint_interval = self.config.audit.checkpoint_interval.duration();
        tokio::join!(
            self.policies.clone().watch(),
            every(30 * SECOND, tend_directories),
            every(SECOND, || self.check_membership()),
            every(SECOND, || self.retry_secrets()),
            attempt_every(checkpoint_interval, "sign the audit chain", || self.auditor.checkpoint()),
            attempt_every(retention, "delete old records", || self.forget_old_records()),
            attempt_every(SECOND, "keep the time", || self.clock.save()),
            attempt_every(5 * SECOND, "reach the database", || self.store.look_for_primary()),
            attempt_every(60 * SECOND, "link certificates to their owners' entries", || {
                owners::link_older_records(&self.store, &self.logins)
            }),
        );
    }

    async fn forget_old_records(&self) -> Result<()> {
        let now = self.clock.trusted_now();
        self.store.write(move |tx| tx.forget_sessions(now)).await?;
        let before = now - self.config.policy.keep_decisions;
        while self.store.write(move |tx| tx.forget_decisions(before)).await? {}
        Ok(())
    }

    async fn retry_secrets(&self) {
        self.auditor.signer.key.retry_pin();
        for directory in self.logins.directories.values() {
            directory.retry_password().await;
        }
    }

    async fn check_membership(&self) {
        let Some(id) = self.config.domain.as_ref().map(|domain| domain.member.clone()) else { return };
        let membership = match self.store.lookup(move |db| db.find::<Member>(&id)).await {
            Ok(Some(_)) => Ok(()),
            Ok(None) => Err(Code::NotReady.because("this node has been removed from its security domain")),
            Err(unknown) => Err(unknown),
        };
        *self.membership.lock() = membership;
    }

    pub fn require_membership(&self) -> Result<()> {
        self.membership.lock().clone()
    }

    /// Whether this node can do all of its work.
    pub async fn require_ready(&self) -> Result<()> {
        self.require_membership()?;
        self.policies.current().await?;
        self.store.lookup(|db| db.audit_head()).await?;
        if self.auditor.signer.key.is_pin_rejected() {
            return Err(Code::NotReady.because("the token refuses the PIN; put the right one in its file"));
        }
        for (name, directory) in &self.logins.directories {
            if directory.password_refusals() >= directory.settings.urls.len().max(1) {
                return Err(Code::NotReady.because(format!(
                    "the directory `{name}` refuses the service account's password; put the right one in its file"
                )));
            }
        }
        Ok(())
    }
}
