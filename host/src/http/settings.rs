//! `[server]` in `kennel.toml`.

use std::{net::SocketAddr, path::PathBuf};

use ipnet::IpNet;
use serde::Deserialize;

use crate::base::time::Period;

use crate::model::issuer::IssuerName;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    pub listen: SocketAddr,
    /// A clear-text listener for OCSP, the CRL, the CA's certificate and health checks only.
    pub plain_listen: Option<SocketAddr>,
    /// The hosts and addresses in the certificate that a CA issues to itself.
    pub names: Vec<String>,
    pub certificate_validity: Period,
    /// The issuer of that certificate.
    pub issuer: IssuerName,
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
            issuer: IssuerName::default(),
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

#[derive(Debug, thiserror::Error)]
pub enum ServerSettingsError {
    #[error("`server.certificate` and `server.key` go together")]
    HalfAnIdentity,
    #[error("with `server.tls = false`, {0} would take passwords in clear text; set `server.allow_clear_text`")]
    ClearText(SocketAddr),
}

impl ServerSettings {
    pub fn check(&self) -> Result<(), ServerSettingsError> {
        if self.certificate.is_some() != self.key.is_some() {
            return Err(ServerSettingsError::HalfAnIdentity);
        }
        Ok(())
    }

    /// This waits until the server starts, as `--listen` may give another address.
    pub fn check_clear_text(&self) -> Result<(), ServerSettingsError> {
        if !(self.tls || self.allow_clear_text || self.listen.ip().is_loopback()) {
            return Err(ServerSettingsError::ClearText(self.listen));
        }
        Ok(())
    }
}
