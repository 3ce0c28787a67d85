//! Opens the parts of an instance, and gives each service those that it uses.

use std::{fs::File, sync::Arc, time::Duration};

use anyhow::{Result, bail};

use super::{config::Config, lock::lock};
use crate::{
    adapters::store::{MOVED_TO, Store},
    engine::{
        audit::Auditor,
        auth::Logins,
        caller::Callers,
        clock::Clock,
        policy::{Issuing, Policies},
    },
    http::routes::{OwnService, Services},
    model::subsystem::Subsystem,
    pki::keys::Signer,
    services::{
        accounts::Accounts,
        audit_log::AuditLog,
        ca::{self, Ca, CaParts, CaSettings},
        decisions::Decisions,
        domain::{SecurityDomain, system_signer},
        health::Health,
        kra::{Kra, KraKeys, KraSettings},
        ocsp::Responder,
        owners,
        policy_admin::PolicyAdmin,
    },
};

/// How long the start waits for old records to be linked to their owners. Maintenance does the rest.
const LINKING_AT_START: Duration = Duration::from_secs(2);

/// What every running instance has. Nothing below this layer sees it whole.
pub struct Engine {
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    pub callers: Arc<Callers>,
    pub auditor: Arc<Auditor>,
    pub clock: Arc<Clock>,
    pub domain: Arc<SecurityDomain>,
    _lock: File,
}

impl Engine {
    /// `audit_signer` signs checkpoints.
    async fn open(config: &Config, audit_signer: Arc<Signer>, issuing: Issuing) -> Result<Self> {
        let lock = lock(config)?;
        let store = Store::open(&config.store, &config.folder).await?;
        if let Some(url) = store.lookup(|db| db.setting::<String>(MOVED_TO)).await? {
            bail!("this database has been moved to {url}; set `store.url` in kennel.toml");
        }
        // The clock and the audit chain are checked as they were found, before this start adds to them.
        let clock = Arc::new(Clock::open(&store).await?);
        let auditor = Arc::new(Auditor::new(&store, audit_signer, &config.folder));
        auditor.checkpoint().await?;
        clock.save().await?;

        let logins = Arc::new(config.open_logins(&store)?);
        let policies = Policies::open(config.policy_setup(issuing), &store, &logins).await?;
        // A new instance gets its first checkpoint before it serves, so a used chain always has one.
        auditor.checkpoint().await?;
        tokio::time::timeout(LINKING_AT_START, owners::link_older_records(&store, &logins)).await.ok();

        let callers = Callers::new(&store, &logins, &policies, config.subsystem());
        let domain = SecurityDomain::open(config.domain.as_ref(), store.clone()).await;
        Ok(Self { store, logins, policies, callers, auditor, clock, domain, _lock: lock })
    }

    /// For a service that has no CA of its own.
    async fn open_stand_alone(config: &Config) -> Result<Self> {
        let audit_signer = system_signer(&config.folder, "audit_signing")?;
        Self::open(config, audit_signer.into(), Issuing::none()).await
    }

    fn services(&self, own: OwnService, subsystem: Subsystem) -> Services {
        let health = Health {
            subsystem,
            store: self.store.clone(),
            logins: self.logins.clone(),
            policies: self.policies.clone(),
            auditor: self.auditor.clone(),
            clock: self.clock.clone(),
            domain: self.domain.clone(),
        };
        Services {
            own,
            accounts: Accounts::new(self.logins.clone()),
            decisions: Decisions::new(self.logins.clone(), self.policies.clone()),
            policy_admin: PolicyAdmin::new(self.store.clone(), self.logins.clone(), self.policies.clone()),
            audit_log: AuditLog::new(self.store.clone()),
            health: Arc::new(health),
            domain: self.domain.clone(),
        }
    }
}

pub async fn open(config: &Config) -> Result<(Engine, Services)> {
    let (engine, own) = match (&config.ca, &config.kra) {
        (Some(settings), _) => open_ca(config, settings).await?,
        (None, Some(settings)) => open_kra(config, settings).await?,
        (None, None) => open_responder(config).await?,
    };
    let services = engine.services(own, config.subsystem());
    Ok((engine, services))
}

async fn open_ca(config: &Config, settings: &CaSettings) -> Result<(Engine, OwnService)> {
    let (issuing, chain) = config.issuing()?;
    let signer = Arc::new(ca::open_signer(settings, &config.folder, chain)?);
    let engine = Engine::open(config, signer.clone(), issuing).await?;
    let ca = Ca::new(CaParts {
        settings: settings.clone(),
        signer,
        store: engine.store.clone(),
        logins: engine.logins.clone(),
        policies: engine.policies.clone(),
        callers: engine.callers.clone(),
        clock: engine.clock.clone(),
    });
    Ok((engine, OwnService::Ca(ca)))
}

async fn open_kra(config: &Config, settings: &KraSettings) -> Result<(Engine, OwnService)> {
    let keys = KraKeys {
        transport: system_signer(&config.folder, "transport")?,
        storage: system_signer(&config.folder, "storage")?,
    };
    let engine = Engine::open_stand_alone(config).await?;
    let kra = Kra::new(settings, keys, engine.store.clone(), engine.logins.clone(), engine.policies.clone());
    Ok((engine, OwnService::Kra(kra)))
}

async fn open_responder(config: &Config) -> Result<(Engine, OwnService)> {
    let signer = system_signer(&config.folder, "ocsp_signing")?;
    let engine = Engine::open_stand_alone(config).await?;
    let responder = Responder::open(signer, engine.store.clone(), engine.domain.clone()).await?;
    Ok((engine, OwnService::Ocsp(responder)))
}
