//! `kennel.toml`: what the operator decides, and no policy can change. Paths are relative to its folder.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::{
    adapters::{directory::DirectorySettings, store::StoreSettings},
    base::{files, problem::parse_toml, time::Period},
    engine::{
        auth::{AuthenticatorSettings, Kind, LoginSettings},
        policy::PolicySettings,
    },
    pki::{guard::Ceiling, keys::KeySource},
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
    pub guard: Ceiling,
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

/// Which service an instance is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Subsystem {
    Ca,
    Kra,
    Ocsp,
}

impl Subsystem {
    pub fn name(self) -> &'static str {
        ["ca", "kra", "ocsp"][self as usize]
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    pub listen: SocketAddr,
    /// A clear-text listener for OCSP, the CRL, the CA's certificate and health checks only.
    pub plain_listen: Option<SocketAddr>,
    /// The hosts and addresses in the certificate that a CA issues to itself.
    pub names: Vec<String>,
    pub certificate_validity: Period,
    /// With `key`, it replaces that certificate. Both are read again when they change.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub tls: bool,
    pub allow_clear_text: bool,
    pub trusted_proxies: Vec<IpNet>,
    pub max_connections: usize,
    pub max_connections_per_address: usize,
    pub max_requests: usize,
    pub requests_per_second: u32,
    pub client_timeout: Period,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 8443).into(),
            plain_listen: None,
            names: vec!["localhost".into(), "127.0.0.1".into(), "::1".into()],
            certificate_validity: Period::days(30),
            certificate: None,
            key: None,
            tls: true,
            allow_clear_text: false,
            trusted_proxies: Vec::new(),
            max_connections: 8192,
            max_connections_per_address: 2048,
            max_requests: 1024,
            requests_per_second: 50_000,
            client_timeout: Period::seconds(15),
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CaSettings {
    /// The CA's certificate, followed by its issuers'.
    pub certificate: PathBuf,
    pub key: KeySource,
    pub ocsp_url: Option<String>,
    pub crl_url: Option<String>,
    pub issuer_url: Option<String>,
    pub crl_interval: Period,
    pub crl_validity: Period,
    pub ocsp_validity: Period,
    /// The profile for EST requests that have no label.
    pub est_profile: String,
}

impl Default for CaSettings {
    fn default() -> Self {
        Self {
            certificate: "ca.pem".into(),
            key: KeySource::default(),
            ocsp_url: None,
            crl_url: None,
            issuer_url: None,
            crl_interval: Period::hours(6),
            crl_validity: Period::days(2),
            ocsp_validity: Period::hours(1),
            est_profile: "user".into(),
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KraSettings {
    standalone: bool,
    /// How many different agents must approve a recovery.
    pub required_agents: std::num::NonZeroUsize,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OcspSettings {
    standalone: bool,
    pub fetch_interval: Option<Period>,
    /// Where CRLs are fetched from.
    #[serde(default)]
    pub crl_urls: Vec<String>,
    /// What HTTPS servers among them chain to, if the system does not trust them.
    pub ca_file: Option<PathBuf>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DomainSettings {
    /// This node's `host:port` in the security domain.
    pub member: String,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AuditSettings {
    pub checkpoint_interval: Period,
}

impl Default for AuditSettings {
    fn default() -> Self {
        Self { checkpoint_interval: Period::seconds(10) }
    }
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
        crate::base::problem::require_format(&file, text, FORMAT)?;
        let config = Self { folder: folder.into(), ..parse_toml(&file, text)? };
        config.check().map_err(|error| anyhow::anyhow!("{file}: {error}"))?;
        Ok(config)
    }

    fn check(&self) -> Result<()> {
        let standalone = [self.kra.as_ref().map(|kra| kra.standalone), self.ocsp.as_ref().map(|ocsp| ocsp.standalone)];
        if standalone.contains(&Some(false))
            || standalone.iter().flatten().count() + usize::from(self.ca.is_some()) != 1
        {
            bail!("an instance has exactly one of `[ca]`, `kra.standalone=true` and `ocsp.standalone=true`");
        }
        if self.server.certificate.is_some() != self.server.key.is_some() {
            bail!("`server.certificate` and `server.key` go together");
        }
        if let Some(ca) = &self.ca {
            if ca.crl_interval >= ca.crl_validity {
                bail!("`ca.crl_interval` must be shorter than `ca.crl_validity`, or each CRL expires before the next");
            }
            let is_url = |text: &&String| text.is_ascii() && url::Url::parse(text).is_ok_and(|url| url.has_host());
            if let Some(bad) =
                [&ca.ocsp_url, &ca.crl_url, &ca.issuer_url].into_iter().flatten().find(|text| !is_url(text))
            {
                bail!("{bad:?} is not a URL such as http://ca.example.com/ocsp");
            }
        }
        Ok(())
    }

    pub fn pin_attributes(&self) -> Vec<String> {
        let with_pins = self.authenticators.values().filter(|settings| settings.kind == Kind::Pin);
        with_pins.map(|settings| settings.pin_attribute.clone()).collect()
    }

    pub fn subsystem(&self) -> Subsystem {
        match (&self.kra, &self.ocsp) {
            (Some(_), _) => Subsystem::Kra,
            (_, Some(_)) => Subsystem::Ocsp,
            _ => Subsystem::Ca,
        }
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.folder.join(relative)
    }
}

/// Text as a TOML string, for the files that Kennel writes.
pub fn quoted(text: impl AsRef<str>) -> String {
    toml::Value::from(text.as_ref()).to_string()
}

pub fn quoted_list(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    format!("[{}]", items.into_iter().map(quoted).collect::<Vec<_>>().join(", "))
}
