//! Taking a CA's certificate that was made elsewhere into an instance.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::{
    app::{
        ca_files::{CaChain, CaFiles},
        config::Config,
    },
    base::files::{self, Access},
    model::{contract::GeneralName, oid},
    pki::{
        guard::Issuer,
        keys::{KeySource, PrivateKey, Signer},
        x509::{Certificate, PublicKey, chain::End, key::KeyKind, pool::CertificatePool},
    },
    services::ca::server_certificate::{ServerCertificateError, draft_for_server},
};

/// Builds the chain, and fails if a server with this configuration could not start on it. What verifiers may hold
/// against it is logged.
pub(super) fn usable_chain(key: &PrivateKey, certificates: &CertificatePool, config: &Config) -> Result<CaChain> {
    let chain = CaChain::build(key.public(), certificates, End::AtRoot)?;
    chain.require_crl_signing()?;
    let issuer = Issuer::new(chain.own(), chain.certificates())?;
    check_own_tls_certificate(chain.certificates(), &issuer, config)?;
    for warning in chain.warnings(certificates) {
        tracing::warn!("{warning}");
    }
    Ok(chain)
}

/// `chain` is empty for a CA that has no certificate yet.
pub(super) fn check_own_tls_certificate(chain: &[Certificate], issuer: &Issuer, config: &Config) -> Result<()> {
    if !config.server.tls || config.server.certificate.is_some() {
        return Ok(());
    }
    let is_new = !config.path(crate::app::config::FILE).exists();
    let (by_name, by_files) = if is_new {
        ("--name", "--tls-cert and --tls-key")
    } else {
        ("`server.names` in kennel.toml", "`server.certificate` and `server.key`")
    };

    let server = &config.server;
    match draft_for_server(&server.names, server.certificate_validity, &PublicKey::imaginary(KeyKind::P256), issuer) {
        Ok(_) => {}
        Err(ServerCertificateError::NoNameAllowed) => bail!(
            "this CA cannot issue the server's TLS certificate, as its name constraints allow none of {}; give a host \
             name that they allow with {by_name}, or a certificate from another CA with {by_files}",
            server.names.join(", ")
        ),
        Err(ServerCertificateError::Refused(why)) => {
            bail!("cannot issue the server's TLS certificate; check {by_name}: {why}")
        }
        Err(other) => return Err(other.into()),
    }
    if let Some(limited) = chain.iter().find(|it| !it.allows_purpose(&oid::SERVER_AUTH)) {
        tracing::warn!(
            "the extendedKeyUsage of {} lacks serverAuth, so most clients will refuse the TLS certificate that this CA \
             issues to its server; give one from another CA with {by_files}",
            limited.subject
        );
    }
    if let Some(limited) = chain.iter().find(|certificate| constrains_directory_names(certificate)) {
        tracing::warn!(
            "{} has constraints on directory names, so clients that use rustls, as the `kennel` command does, will \
             refuse the TLS certificate that this CA issues to its server; give one from another CA with {by_files}",
            limited.subject
        );
    }
    Ok(())
}

fn constrains_directory_names(certificate: &Certificate) -> bool {
    let Ok(Some(constraints)) = certificate.name_constraints() else { return false };
    let mut subtrees = constraints.permitted.iter().chain(&constraints.excluded);
    subtrees.any(|subtree| matches!(subtree.base, Some(GeneralName::Directory(_))))
}

/// Fails as the server would, if it has been given a TLS certificate that it cannot use.
pub(super) fn check_given_tls_certificate(config: &Config) -> Result<()> {
    let Some(certificate) = &config.server.certificate else { return Ok(()) };
    let key = KeySource { file: config.server.key.clone(), ..KeySource::default() }.open(&config.folder)?;
    Signer::new(key, Certificate::load_all(&config.path(certificate))?).context("the TLS certificate")?;
    Ok(())
}

/// Gives a subordinate its certificate, or any CA a renewed one, and returns that certificate.
pub fn import_chain(config: &Config, certificate_files: &[PathBuf]) -> Result<Certificate> {
    let given =
        CaFiles { certificates: certificate_files.iter().map(PathBuf::as_path).collect(), ..CaFiles::default() };
    let certificates = given.read()?.certificates;
    let settings = config.ca.as_ref().context("this instance is not a CA")?;
    let chain = usable_chain(&settings.key.open_for(&config.folder, &certificates.usable)?, &certificates, config)?;

    let path = config.path(&settings.certificate);
    if path.exists() && Certificate::load(&path)?.subject_der != chain.own().subject_der {
        bail!("the new certificate has another subject, so what has been issued would no longer chain to it");
    }
    files::write(&path, chain.pem(), Access::Public)?;
    Ok(chain.own().clone())
}
