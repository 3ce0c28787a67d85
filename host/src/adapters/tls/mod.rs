//! What all of Kennel's TLS clients share.

pub mod handshake;
mod trust;

use std::{net::IpAddr, path::Path, sync::Arc, time::Duration};

use rustls::{crypto::CryptoProvider, pki_types::CertificateDer};

use crate::pki::x509::{certificate::LoadError, pool::CertificatePool};

pub use trust::Trust;

const HTTP_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const HTTP_REQUEST_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error(transparent)]
    CaFile(#[from] LoadError),
    #[error("TLS cannot be set up: {0}")]
    Setup(rustls::Error),
}

type Result<T> = std::result::Result<T, TlsError>;

pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

/// The certificates in `ca_file`, or else those that the system trusts.
pub fn trusted(ca_file: Option<&Path>) -> Result<Vec<CertificateDer<'static>>> {
    let Some(path) = ca_file else { return Ok(rustls_native_certs::load_native_certs().certs) };
    let certificates = CertificatePool::load(path)?.usable;
    Ok(certificates.into_iter().map(|certificate| certificate.der.into()).collect())
}

/// Clear text to such a host never leaves the machine.
pub fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

/// A client for Kennel's API, or for fetching CRLs. It follows no redirect and uses no proxy.
pub fn http_client(ca_file: Option<&Path>, identity: Option<ureq::tls::ClientCert>) -> Result<ureq::Agent> {
    let roots: Vec<_> = trusted(ca_file)?.iter().map(|der| ureq::tls::Certificate::from_der(der).to_owned()).collect();
    let tls = ureq::tls::TlsConfig::builder()
        .root_certs(roots.into())
        .client_cert(identity)
        .unversioned_rustls_crypto_provider(provider())
        .build();

    let config = ureq::Agent::config_builder()
        .tls_config(tls)
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .timeout_connect(Some(HTTP_CONNECT_TIMEOUT))
        .timeout_global(Some(HTTP_REQUEST_TIMEOUT))
        .build();
    Ok(config.into())
}
