//! `kennel.toml`: what the operator decides, and no policy can change. Paths are relative to its folder.
//!
//! Each part defines and checks its own table. This only puts them together.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};
use serde::Deserialize;

use crate::{
    adapters::{
        directory::DirectorySettings,
        store::{Store, StoreSettings},
    },
    base::{
        files,
        problem::{parse_toml, require_format},
    },
    engine::{
        audit::AuditSettings,
        auth::{self, AuthenticatorSettings, LoginSettings, LoginTables, Logins},
        policy::{InstanceFacts, Issuing, PolicySettings, PolicySetup},
    },
    http::settings::ServerSettings,
    model::subsystem::Subsystem,
    pki::{guard::GuardLimits, x509::Certificate},
    services::{
        ca::{self, CaSettings, ChannelBindingRule},
        domain::{self, DomainSettings},
        kra::KraSettings,
        ocsp::OcspSettings,
    },
};

pub const FILE: &str = "kennel.toml";
const FORMAT: u32 = 1;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    #[serde(skip)]
    pub folder: PathBuf,
    #[serde(rename = "format")]
    _format: u32,
    #[serde(default)]
    pub server: ServerSettings,
    pub ca: Option<CaSettings>,
    pub kra: Option<KraSettings>,
    pub ocsp: Option<OcspSettings>,
    pub domain: Option<DomainSettings>,
    #[serde(default)]
    pub guard: GuardLimits,
    #[serde(default)]
    pub policy: PolicySettings,
    #[serde(default)]
    pub store: StoreSettings,
    #[serde(default)]
    pub audit: AuditSettings,
    #[serde(default)]
    pub login: LoginSettings,
    pub directories: BTreeMap<String, DirectorySettings>,
    pub authenticators: BTreeMap<String, AuthenticatorSettings>,
}

impl Config {
    pub fn load(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        if !path.exists() {
            bail!("{} does not exist; `kennel init --dir {}` makes an instance", path.display(), folder.display());
        }
        Self::parse(folder, &files::read_text(&path)?)
    }

    pub fn parse(folder: &Path, text: &str) -> Result<Self> {
        let file = folder.join(FILE).display().to_string();
        require_format(&file, text, FORMAT)?;
        let config = Self { folder: folder.into(), ..parse_toml(&file, text)? };
        config.check().map_err(|error| anyhow!("{file}: {error}"))?;
        Ok(config)
    }

    fn check(&self) -> Result<()> {
        let has_one_service = match (&self.ca, &self.kra, &self.ocsp) {
            (Some(_), None, None) => true,
            (None, Some(kra), None) => kra.standalone,
            (None, None, Some(ocsp)) => ocsp.standalone,
            _ => false,
        };
        if !has_one_service {
            bail!("an instance has exactly one of `[ca]`, `kra.standalone=true` and `ocsp.standalone=true`");
        }
        self.server.check()?;
        if let Some(ca) = &self.ca {
            ca.check()?;
            if ca.est_channel_binding == ChannelBindingRule::Require && !self.server.tls {
                bail!("`ca.est_channel_binding = \"require\"` needs `server.tls`");
            }
        }
        Ok(())
    }

    /// Nothing is connected to yet.
    pub fn open_logins(&self, store: &Store) -> Result<Logins> {
        let tables =
            LoginTables { login: &self.login, directories: &self.directories, authenticators: &self.authenticators };
        Ok(Logins::open(tables, &self.folder, store)?)
    }

    pub fn policy_setup(&self, issuing: Issuing) -> PolicySetup<'_> {
        PolicySetup {
            settings: &self.policy,
            folder: &self.folder,
            subsystem: self.subsystem(),
            instance_facts: self.instance_facts(),
            issuing,
        }
    }

    /// What a bundle must fit to run here.
    pub fn instance_facts(&self) -> InstanceFacts {
        InstanceFacts {
            authenticators: Some(self.authenticators.keys().cloned().collect()),
            pin_attributes: auth::pin_attributes(&self.authenticators),
            has_acls_in_directory: Some(self.policy.acls.is_some()),
            schemas: BTreeMap::new(),
            max_validity: Some(self.guard.max_validity),
        }
    }

    /// The certificate of the key that signs the audit log's checkpoints.
    pub fn audit_certificate(&self) -> PathBuf {
        match &self.ca {
            Some(ca) => self.path(&ca.certificate),
            None => self.path(domain::certificate_file("audit_signing")),
        }
    }

    /// The CA as the guard sees it, and its chain. That needs no key.
    pub fn issuing(&self) -> Result<(Issuing, Vec<Certificate>)> {
        let settings = self.ca.as_ref().context("this instance is not a CA")?;
        let (issuer, chain) = ca::load_issuer(settings, &self.folder)?;
        Ok((Issuing { issuer, guard_limits: Some(self.guard.clone()) }, chain))
    }

    pub fn subsystem(&self) -> Subsystem {
        if self.kra.is_some() {
            Subsystem::Kra
        } else if self.ocsp.is_some() {
            Subsystem::Ocsp
        } else {
            Subsystem::Ca
        }
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.folder.join(relative)
    }
}
