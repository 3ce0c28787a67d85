//! The server's TLS certificate: where it comes from, and replacing it while the server runs.

use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::Result;

use super::config::Config;
use crate::{
    base::files::{self, Access},
    engine::issuers::POLL_INTERVAL,
    http::{routes::OwnService, tls::ServerTls},
    pki::{
        keys::{KeySource, Signer},
        x509::Certificate,
    },
    services::{
        ca::{Ca, server_certificate::ServerCertificatePlan},
        domain::SystemKeys,
    },
};

/// Where a CA notes the root of its own TLS certificate, for commands that are given only its folder.
pub const TLS_ROOT_FILE: &str = "data/tls-root.pem";
const SYSTEM_TAG: &str = "sslserver";

pub struct TlsIdentity {
    folder: PathBuf,
    source: Source,
    ca: Option<Arc<Ca>>,
}

enum Source {
    /// `server.certificate` and `server.key`.
    Files { certificate: PathBuf, key: PathBuf },
    /// A CA issues its own.
    Issued { ca: Arc<Ca>, plan: ServerCertificatePlan },
    /// A stand-alone service got its own when it was installed.
    System(SystemKeys),
}

/// What the listener has been given.
struct Presented {
    tls: Arc<ServerTls>,
    signer: Signer,
    client_issuers: Vec<Vec<u8>>,
}

impl TlsIdentity {
    pub fn of(config: &Config, own: &OwnService) -> Self {
        let server = &config.server;
        let ca = if let OwnService::Ca(ca) = own { Some(ca.clone()) } else { None };
        let source = match (server.certificate.clone().zip(server.key.clone()), ca.clone()) {
            (Some((certificate, key)), _) => Source::Files { certificate, key },
            (None, Some(ca)) => {
                let plan = ServerCertificatePlan {
                    hosts: server.names.clone(),
                    validity: server.certificate_validity,
                    issuer: server.issuer.clone(),
                };
                Source::Issued { ca, plan }
            }
            (None, None) => Source::System(config.system_keys()),
        };
        Self { folder: config.folder.clone(), source, ca }
    }

    /// The task replaces the certificate when its file changes, or when it is due for renewal. It never returns.
    pub async fn start(self) -> Result<(Arc<ServerTls>, impl Future<Output = ()>)> {
        std::fs::remove_file(self.folder.join(TLS_ROOT_FILE)).ok();
        let signer = self.load().await?;
        self.note_root(&signer, None)?;
        let client_issuers = self.client_issuers(&signer);
        let tls = ServerTls::new(&signer, &client_issuers)?;
        Ok((tls.clone(), self.keep_fresh(Presented { tls, signer, client_issuers })))
    }

    async fn load(&self) -> Result<Signer> {
        match &self.source {
            Source::Files { certificate, key } => {
                let chain = Certificate::load_all(&self.folder.join(certificate))?;
                let key = KeySource { file: Some(key.clone()), ..KeySource::default() };
                Ok(Signer::new(key.open(&self.folder)?, chain)?)
            }
            Source::Issued { ca, plan } => Ok(ca.issue_to_server(plan).await?),
            Source::System(keys) => Ok(keys.signer(SYSTEM_TAG)?),
        }
    }

    /// The file also keeps the root of the certificate before, which is presented for a moment longer.
    fn note_root(&self, new: &Signer, old: Option<&Signer>) -> Result<()> {
        if matches!(self.source, Source::Issued { .. }) {
            let roots = [Some(new), old].into_iter().flatten().filter_map(|signer| signer.chain().last());
            files::write(
                &self.folder.join(TLS_ROOT_FILE),
                roots.map(Certificate::pem).collect::<String>(),
                Access::Public,
            )?;
        }
        Ok(())
    }

    fn client_issuers(&self, signer: &Signer) -> Vec<Vec<u8>> {
        let subject = |certificate: &Certificate| certificate.subject_der.clone();
        let mut subjects: Vec<_> = match &self.ca {
            Some(ca) => ca.catalog().generations().flat_map(|generation| &generation.chain).map(subject).collect(),
            None => signer.chain()[1..].iter().map(subject).collect(),
        };
        subjects.sort();
        subjects.dedup();
        subjects
    }

    async fn keep_fresh(self, mut presented: Presented) {
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            if let Err(error) = self.replace_if_due(&mut presented).await {
                tracing::error!("cannot renew the server's TLS certificate: {error:#}");
                tokio::time::sleep(Duration::from_secs(5)).await;
            }
        }
    }

    async fn replace_if_due(&self, presented: &mut Presented) -> Result<()> {
        let current = presented.signer.certificate();
        let is_due = match &self.source {
            Source::Files { certificate, .. } => Certificate::load(&self.folder.join(certificate))? != *current,
            Source::Issued { ca, plan } => ca.is_due_for_renewal(plan, &presented.signer).await,
            Source::System(keys) => Certificate::load(&keys.certificate_path(SYSTEM_TAG))? != *current,
        };
        let renewed = if is_due { Some(self.load().await?) } else { None };
        let signer = renewed.as_ref().unwrap_or(&presented.signer);
        let client_issuers = self.client_issuers(signer);
        if !is_due && client_issuers == presented.client_issuers {
            return Ok(());
        }

        self.note_root(signer, Some(&presented.signer))?;
        presented.tls.replace(signer, &client_issuers)?;
        presented.client_issuers = client_issuers;
        if let Some(signer) = renewed {
            tracing::info!(serial = %signer.certificate().serial, "the server has a new TLS certificate");
            presented.signer = signer;
        }
        Ok(())
    }
}
