//! Opens the parts of an instance, and gives each service those that it uses.

use std::{fs::File, sync::Arc, time::Duration};

use anyhow::{Result, bail};

use super::{config::Config, lock::lock};
use crate::{
    adapters::store::{MOVED_TO, Store},
    engine::{
        audit::{Auditor, CheckpointSigner, InstanceKeys},
        auth::Logins,
        caller::Callers,
        clock::Clock,
        issuers::Issuers,
        policy::Policies,
    },
    http::routes::{OwnService, Services},
    services::{
        accounts::Accounts,
        acme::{Acme, AcmeParts},
        audit_log::AuditLog,
        ca::{Ca, CaParts, CaSettings},
        decisions::Decisions,
        delivery::{Deliveries, DeliveryParts},
        domain::SecurityDomain,
        expiry::{CertificateFile, Expiry, Watched},
        health::Health,
        kra::{Kra, KraKeys, KraSettings},
        ocsp::Responder,
        owners,
        policy_admin::PolicyAdmin,
        review::{ReviewParts, Reviews},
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
    /// Absent where there is no CA.
    pub issuers: Option<Arc<Issuers>>,
    _lock: File,
}

/// An instance's database, which no second server may open from the same folder.
struct LockedStore {
    store: Store,
    lock: File,
}

impl LockedStore {
    async fn open(config: &Config) -> Result<Self> {
        let lock = lock(config)?;
        let store = Store::open(&config.store, &config.folder).await?;
        if let Some(url) = store.lookup(|db| db.setting::<String>(MOVED_TO)).await? {
            bail!("this database has been moved to {url}; set `store.url` in kennel.toml");
        }
        Ok(Self { store, lock })
    }
}

impl Engine {
    async fn open(config: &Config, LockedStore { store, lock }: LockedStore, keys: InstanceKeys) -> Result<Self> {
        let issuers = if let InstanceKeys::Issuers(issuers) = &keys { Some(issuers.clone()) } else { None };
        let audit_signer = CheckpointSigner::new(keys, config.audit.own_key);
        // The clock and the audit chain are checked as they were found, before this start adds to them.
        let clock = Arc::new(Clock::open(&store).await?);
        let auditor = Arc::new(Auditor::new(&store, audit_signer, &config.folder));
        auditor.checkpoint().await?;
        clock.save().await?;

        let logins = Arc::new(config.open_logins(&store)?);
        let policies = Policies::open(config.policy_setup(issuers.clone()), &store, &logins).await?;
        // A new instance gets its first checkpoint before it serves, so a used chain always has one.
        auditor.checkpoint().await?;
        tokio::time::timeout(LINKING_AT_START, owners::link_older_records(&store, &logins)).await.ok();

        let callers = Callers::new(&store, &logins, &policies, config.subsystem());
        let domain = SecurityDomain::open(config.domain.as_ref(), store.clone()).await;
        Ok(Self { store, logins, policies, callers, auditor, clock, domain, issuers, _lock: lock })
    }

    /// For a service that has no CA of its own.
    async fn open_stand_alone(config: &Config) -> Result<Self> {
        let audit_signer = config.system_keys().signer("audit_signing")?;
        Self::open(config, LockedStore::open(config).await?, InstanceKeys::System(audit_signer.into())).await
    }

    async fn open_acme(&self, own: &OwnService, config: &Config) -> Result<Option<Arc<Acme>>> {
        let OwnService::Ca(ca) = own else { return Ok(None) };
        let Some(settings) = &config.acme else { return Ok(None) };
        let parts = AcmeParts {
            settings: settings.clone(),
            ca: ca.clone(),
            store: self.store.clone(),
            logins: self.logins.clone(),
            policies: self.policies.clone(),
            clock: self.clock.clone(),
        };
        Ok(Some(Acme::open(parts).await?))
    }

    async fn open_deliveries(&self, own: &OwnService, config: &Config) -> Result<Option<Arc<Deliveries>>> {
        let OwnService::Ca(ca) = own else { return Ok(None) };
        let parts = DeliveryParts {
            publishing: &config.publishing.clone().unwrap_or_default(),
            webhooks: &config.webhooks,
            folder: &config.folder,
            ca: ca.clone(),
            store: self.store.clone(),
            logins: self.logins.clone(),
            policies: self.policies.clone(),
            clock: self.clock.clone(),
        };
        Ok(Some(Deliveries::open(parts).await?))
    }

    async fn services(&self, own: OwnService, config: &Config) -> Result<Services> {
        let watched = Watched {
            store: self.store.clone(),
            policies: self.policies.clone(),
            ca: self.issuers.clone().zip(config.ca.clone()),
            responder: if let OwnService::Ocsp(responder) = &own { Some(responder.clone()) } else { None },
            certificate_files: certificate_files(config),
        };
        let policy_admin = PolicyAdmin::new(self.store.clone(), self.logins.clone(), self.policies.clone());
        let reviews = Reviews::new(ReviewParts {
            drift: config.drift.clone(),
            store: self.store.clone(),
            logins: self.logins.clone(),
            policies: self.policies.clone(),
            policy_admin: policy_admin.clone(),
            clock: self.clock.clone(),
        });
        let health = Health {
            reviews: reviews.clone(),
            deliveries: self.open_deliveries(&own, config).await?,
            subsystem: config.subsystem(),
            has_acme: config.acme.is_some(),
            issuers: self.issuers.clone(),
            expiry: Expiry::new(watched),
            store: self.store.clone(),
            logins: self.logins.clone(),
            policies: self.policies.clone(),
            auditor: self.auditor.clone(),
            clock: self.clock.clone(),
            domain: self.domain.clone(),
        };
        Ok(Services {
            acme: self.open_acme(&own, config).await?,
            own,
            accounts: Accounts::new(self.logins.clone()),
            decisions: Decisions::new(self.logins.clone(), self.policies.clone()),
            policy_admin,
            reviews,
            audit_log: AuditLog::new(self.store.clone()),
            health: Arc::new(health),
            domain: self.domain.clone(),
        })
    }
}

/// The certificates that the instance uses and does not renew by itself.
fn certificate_files(config: &Config) -> Vec<CertificateFile> {
    let keys = config.system_keys();
    let tags = keys.tags_in_use(config.subsystem());
    let remedy = "renew it with `kennel spawn`";
    let mut files: Vec<_> = tags
        .iter()
        .map(|tag| CertificateFile { name: tag.to_string(), path: keys.certificate_path(tag), remedy })
        .collect();
    if let Some(path) = &config.server.certificate {
        files.retain(|file| file.name != "sslserver");
        files.push(CertificateFile {
            name: "TLS".into(),
            path: config.path(path),
            remedy: "replace `server.certificate`",
        });
    }
    files
}

pub async fn open(config: &Config) -> Result<(Engine, Services)> {
    let (engine, own) = match (&config.ca, &config.kra) {
        (Some(settings), _) => open_ca(config, settings).await?,
        (None, Some(settings)) => open_kra(config, settings).await?,
        (None, None) => open_responder(config).await?,
    };
    let services = engine.services(own, config).await?;
    Ok((engine, services))
}

async fn open_ca(config: &Config, settings: &CaSettings) -> Result<(Engine, OwnService)> {
    let store = LockedStore::open(config).await?;
    let issuers = Issuers::open(config.issuer_setup()?, &store.store).await?;
    let engine = Engine::open(config, store, InstanceKeys::Issuers(issuers.clone())).await?;
    let ca = Ca::new(CaParts {
        settings: settings.clone(),
        issuers,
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
        transport: config.system_keys().signer("transport")?,
        storage: config.system_keys().signer("storage")?,
    };
    let engine = Engine::open_stand_alone(config).await?;
    let kra = Kra::new(settings, keys, engine.store.clone(), engine.logins.clone(), engine.policies.clone());
    Ok((engine, OwnService::Kra(kra)))
}

async fn open_responder(config: &Config) -> Result<(Engine, OwnService)> {
    let signer = config.system_keys().signer("ocsp_signing")?;
    let engine = Engine::open_stand_alone(config).await?;
    let responder = Responder::open(signer, engine.store.clone(), engine.domain.clone()).await?;
    Ok((engine, OwnService::Ocsp(responder)))
}
