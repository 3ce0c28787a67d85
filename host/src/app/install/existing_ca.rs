//! Reads and checks a CA's key and certificates that were made elsewhere.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};

use crate::{
    app::{
        config::Config,
        input_files::{key_password, load_key},
    },
    base::{
        files::{self, Access},
        time::Time,
    },
    model::contract::KeyUsage,
    pki::{
        keys::{PrivateKey, pkcs12},
        x509::{Certificate, chain},
    },
};

pub struct ExistingCa {
    /// It is absent if it is in a token.
    pub key: Option<PrivateKey>,
    pub certificates: Vec<Certificate>,
}

pub struct CaFiles<'a> {
    pub certificates: &'a [PathBuf],
    pub key: Option<&'a Path>,
    pub pkcs12: Option<&'a Path>,
}

impl CaFiles<'_> {
    /// Gives `None` if there is no certificate, so that the CA is a new one.
    pub fn read(&self) -> Result<Option<ExistingCa>> {
        let mut certificates = load_certificates(self.certificates)?;
        let mut key = self.key.map(load_key).transpose()?;
        if let Some(path) = self.pkcs12 {
            let bytes = files::read(path)?;
            let contents = pkcs12::read(&bytes, &key_password(path)?).with_context(|| path.display().to_string())?;
            certificates.extend(contents.certificates);
            key = Some(only_ca_key(contents.keys, &certificates, path)?);
        }

        if certificates.is_empty() {
            return Ok(None);
        }
        Ok(Some(ExistingCa { key, certificates }))
    }
}

/// Dogtag's export holds all of a CA's system keys, and only one of them has a CA's certificate.
fn only_ca_key(mut keys: Vec<PrivateKey>, certificates: &[Certificate], pkcs12: &Path) -> Result<PrivateKey> {
    keys.retain(|key| certificates.iter().any(|it| it.key == *key.public() && it.basic_constraints().ca));
    if keys.len() != 1 {
        bail!("{} does not hold the key of exactly one CA", pkcs12.display());
    }
    Ok(keys.swap_remove(0))
}

fn load_certificates(paths: &[PathBuf]) -> Result<Vec<Certificate>> {
    let mut certificates = Vec::new();
    for path in paths {
        certificates.extend(Certificate::load_all(path)?);
    }
    Ok(certificates)
}

/// A CA's certificate that is fit for use, with its issuers.
pub(super) struct CaChain {
    own: Certificate,
    issuers: Vec<Certificate>,
}

impl CaChain {
    /// Starts from the certificate of `key` that lasts longest.
    pub fn build(key: &PrivateKey, certificates: &[Certificate]) -> Result<Self> {
        let own = certificates
            .iter()
            .filter(|certificate| certificate.key == *key.public())
            .max_by_key(|certificate| certificate.not_after)
            .context("none of the certificates belongs to the CA's key")?;

        let unusable = |why: &str| anyhow!("the certificate of {} cannot be used: {why}", own.subject);
        own.check_ca(Time::now()).map_err(|why| unusable(&format!("it {why}")))?;
        if !own.allows_usage(KeyUsage::CrlSign) {
            return Err(unusable("its keyUsage lacks cRLSign"));
        }
        let issuers = chain::issuers(own, certificates, Time::now()).map_err(|why| unusable(&why.to_string()))?;
        Ok(Self { own: own.clone(), issuers })
    }

    pub fn pem(&self) -> String {
        std::iter::once(&self.own).chain(&self.issuers).map(Certificate::pem).collect()
    }
}

/// Gives a subordinate its certificate, or any CA a renewed one, and returns that certificate.
pub fn import_chain(config: &Config, certificate_files: &[PathBuf]) -> Result<Certificate> {
    let certificates = load_certificates(certificate_files)?;
    let settings = config.ca.as_ref().context("this instance is not a CA")?;
    let chain = CaChain::build(&settings.key.open(&config.folder)?, &certificates)?;

    let path = config.path(&settings.certificate);
    if path.exists() && Certificate::load(&path)?.subject_der != chain.own.subject_der {
        bail!("the new certificate has another subject, so what has been issued would no longer chain to it");
    }
    files::write(&path, chain.pem(), Access::Public)?;
    Ok(chain.own)
}
