//! The server's TLS certificate: where it comes from, and replacing it while the server runs.

use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::Result;

use super::config::Config;
use crate::{
    base::time::Period,
    http::{routes::OwnService, tls::ServerCertificate},
    pki::{
        keys::{KeySource, Signer},
        x509::Certificate,
    },
    services::{ca::Ca, domain},
};

const SYSTEM_TAG: &str = "sslserver";

pub enum TlsIdentity {
    /// `server.certificate` and `server.key`.
    Files { folder: PathBuf, certificate: PathBuf, key: PathBuf },
    /// A CA issues its own.
    Issued { ca: Arc<Ca>, hosts: Vec<String>, validity: Period },
    /// A stand-alone service got its own when it was installed.
    System { folder: PathBuf },
}

impl TlsIdentity {
    pub fn of(config: &Config, own: &OwnService) -> Self {
        let server = &config.server;
        let folder = config.folder.clone();
        if let (Some(certificate), Some(key)) = (&server.certificate, &server.key) {
            return Self::Files { folder, certificate: certificate.clone(), key: key.clone() };
        }
        match own {
            OwnService::Ca(ca) => {
                Self::Issued { ca: ca.clone(), hosts: server.names.clone(), validity: server.certificate_validity }
            }
            _ => Self::System { folder },
        }
    }

    pub async fn load(&self) -> Result<Signer> {
        match self {
            Self::Files { folder, certificate, key } => {
                let chain = Certificate::load_all(&folder.join(certificate))?;
                let key = KeySource { file: Some(key.clone()), ..KeySource::default() };
                Ok(Signer::new(key.open(folder)?, chain)?)
            }
            Self::Issued { ca, hosts, validity } => Ok(ca.issue_to_server(hosts, *validity).await?),
            Self::System { folder } => Ok(domain::system_signer(folder, SYSTEM_TAG)?),
        }
    }

    /// Replaces the presented certificate when its file changes, or when it is due for renewal. It never returns.
    pub async fn keep_fresh(self, presented: Arc<ServerCertificate>, mut current: Certificate) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if let Err(error) = self.replace_if_due(&presented, &mut current).await {
                tracing::error!("cannot renew the server's TLS certificate: {error:#}");
                tokio::time::sleep(Duration::from_secs(5)).await;
            }
        }
    }

    async fn replace_if_due(&self, presented: &ServerCertificate, current: &mut Certificate) -> Result<()> {
        let is_due = match self {
            Self::Files { folder, certificate, .. } => Certificate::load(&folder.join(certificate))? != *current,
            Self::Issued { ca, .. } => ca.is_due_for_renewal(current).await,
            Self::System { folder } => {
                Certificate::load(&folder.join(domain::certificate_file(SYSTEM_TAG)))? != *current
            }
        };
        if is_due {
            let signer = self.load().await?;
            presented.replace(&signer)?;
            *current = signer.certificate().clone();
            tracing::info!(serial = %current.serial, "the server has a new TLS certificate");
        }
        Ok(())
    }
}
