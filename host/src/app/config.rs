//! `kennel.toml`: what the operator decides, and no policy can change. Paths are relative to its folder.
//!
//! Each part defines and checks its own table. This only puts them together.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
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
        issuers::{Catalog, IssuerSetup, Issuers},
        policy::{InstanceFacts, PolicySettings, PolicySetup},
    },
    http::settings::ServerSettings,
    model::{issuer::IssuerName, subsystem::Subsystem},
    pki::{guard::GuardLimits, keys::KeySource},
    services::{
        acme::AcmeSettings,
        ca::{CaSettings, ChannelBindingRule},
        delivery::{PublishingSettings, WebhookSettings},
        domain::{DomainSettings, SystemKeys},
        kra::KraSettings,
        ocsp::OcspSettings,
        review::drift::DriftSettings,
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
    pub acme: Option<AcmeSettings>,
    pub drift: Option<DriftSettings>,
    pub publishing: Option<PublishingSettings>,
    #[serde(default)]
    pub webhooks: BTreeMap<String, WebhookSettings>,
    pub kra: Option<KraSettings>,
    pub ocsp: Option<OcspSettings>,
    pub domain: Option<DomainSettings>,
    #[serde(default)]
    pub guard: GuardLimits,
    #[serde(default)]
    issuers: BTreeMap<IssuerName, IssuerSettings>,
    /// A stand-alone service's keys that are not in its own files, by tag.
    #[serde(default)]
    keys: BTreeMap<String, KeySource>,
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

/// `[issuers.NAME]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct IssuerSettings {
    guard: GuardLimits,
}

/// The same tables, with only the keys that are written in them.
#[derive(Default, Deserialize)]
#[serde(default)]
struct WrittenLimits {
    guard: toml::Table,
    issuers: BTreeMap<IssuerName, WrittenLimits>,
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
        let mut config = Self { folder: folder.into(), ..parse_toml(&file, text)? };
        config.inherit_limits(parse_toml(&file, text)?)?;
        config.check().map_err(|error| anyhow!("{file}: {error}"))?;
        Ok(config)
    }

    /// An issuer's limits are those of `[guard]`, except for the keys that its own table has.
    fn inherit_limits(&mut self, written: WrittenLimits) -> Result<()> {
        for (name, own) in written.issuers {
            let mut table = written.guard.clone();
            let own_keys = own.guard.keys().cloned().collect();
            table.extend(own.guard);
            let guard = table.try_into::<GuardLimits>()?.with_own_keys(name.clone(), own_keys);
            self.issuers.insert(name, IssuerSettings { guard });
        }
        Ok(())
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
        let only_for_a_ca = [
            ("acme", self.acme.is_some()),
            ("drift", self.drift.is_some()),
            ("publishing", self.publishing.is_some()),
            ("webhooks", !self.webhooks.is_empty()),
        ];
        for (table, is_present) in only_for_a_ca {
            if is_present && self.ca.is_none() {
                bail!("only a CA can have `[{table}]`");
            }
        }
        self.server.check()?;
        let tags = self.system_keys().tags_in_use(self.subsystem());
        if let Some(unknown) = self.keys.keys().find(|tag| !tags.contains(&tag.as_str())) {
            bail!(
                "`keys.{unknown}` is no key of this service's; {}",
                crate::base::text::suggest(unknown, tags.iter().copied())
            );
        }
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

    pub fn policy_setup(&self, issuers: Option<Arc<Issuers>>) -> PolicySetup<'_> {
        PolicySetup {
            settings: &self.policy,
            folder: &self.folder,
            subsystem: self.subsystem(),
            instance_facts: self.instance_facts(),
            issuers,
        }
    }

    /// What a bundle must fit to run here.
    pub fn instance_facts(&self) -> InstanceFacts {
        let mut facts = InstanceFacts {
            authenticators: Some(self.authenticators.keys().cloned().collect()),
            pin_attributes: auth::pin_attributes(&self.authenticators),
            has_acls_in_directory: Some(self.policy.acls.is_some()),
            schemas: BTreeMap::new(),
            issuers: None,
        };
        if let Ok(setup) = self.issuer_setup() {
            // A subordinate that waits for its certificate has no catalog yet.
            facts.set_issuers(&setup, Catalog::load(&setup).ok().as_ref());
        }
        facts
    }

    pub fn issuer_setup(&self) -> Result<IssuerSetup> {
        let ca = self.ca.as_ref().context("this instance is not a CA")?;
        Ok(IssuerSetup {
            folder: self.folder.clone(),
            original_certificate: ca.certificate.clone(),
            original_key: ca.key.clone(),
            original_urls: ca.urls(),
            public_url: ca.public_url.clone(),
            key_sharing_secret_file: ca.key_sharing_secret_file.clone(),
            limits: Arc::new(self.guard.clone()),
            own_limits: self.issuers.iter().map(|(name, own)| (name.clone(), Arc::new(own.guard.clone()))).collect(),
            read_limits: |folder, issuer| {
                let setup = Self::load(folder).and_then(|config| config.issuer_setup());
                setup.map(|setup| setup.limits_of(issuer).clone()).map_err(|error| format!("{error:#}"))
            },
        })
    }

    /// The issuers as this folder has them. That needs no key.
    pub fn catalog(&self) -> Result<Catalog> {
        Ok(Catalog::load(&self.issuer_setup()?)?)
    }

    pub fn system_keys(&self) -> SystemKeys {
        SystemKeys { folder: self.folder.clone(), elsewhere: self.keys.clone() }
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
