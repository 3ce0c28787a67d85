//! Makes CSRs, and issues certificates with a key from a file.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::ExtensionFile;
use crate::{
    adapters::directory::Entry,
    app::{
        ca_files::{CaChain, CaFiles, ExistingCa},
        input_files::verify_csr,
    },
    base::{
        files, limits,
        problem::Severity,
        time::{Period, Time},
    },
    engine::policy::offline::{self, OfflineComponent},
    model::contract::{GeneralName, Name},
    pki::{
        guard::{self, Draft, Issuer, ProfileLimits},
        keys::PrivateKey,
        x509::{CsrContents, certificate::to_pem, chain::End, pool::CertificatePool, repair_name, signature::Sha1},
    },
};

/// All of a CSR but its key. It is checked on its own, so that no key is made for an invalid request.
pub struct CsrTemplate {
    subject: Name,
    alt_names: Vec<GeneralName>,
    extensions: Option<OfflineComponent>,
}

impl CsrTemplate {
    pub fn new(subject: Name, alt_names: Vec<GeneralName>, extension_file: Option<ExtensionFile>) -> Result<Self> {
        let extensions = extension_file.map(ExtensionFile::load_for_request).transpose()?;
        subject.to_der()?;
        Ok(Self { subject, alt_names, extensions })
    }

    /// Gives the CSR in PEM.
    pub fn sign(self, key: &PrivateKey) -> Result<String> {
        let contents = CsrContents::new(self.subject, key.public().clone(), &self.alt_names)?;
        Ok(offline::request(key, contents, self.extensions.as_ref())?)
    }
}

pub struct Issuance<'a> {
    pub csr: &'a Path,
    pub extension_file: Option<ExtensionFile<'a>>,
    /// Without it, the certificate is self-signed, unless the key comes in PKCS #12 with its own.
    pub issuer_certificate: Option<&'a Path>,
    pub issuer_key: &'a Path,
    pub key_name: Option<&'a str>,
    pub validity: Period,
    pub sha1: Sha1,
}

impl Issuance<'_> {
    /// Gives the certificate in PEM. The guard's warnings go to `warn`, even if it refuses the certificate.
    pub fn issue(&self, warn: impl Fn(&str)) -> Result<String> {
        let csr = verify_csr(&files::read_within(self.csr, limits::CSR)?, self.csr, self.sha1)?;
        let contents = csr.contents();
        let subject_der = repair_name(csr.subject_der()).context("the CSR's subject")?;
        if subject_der != csr.subject_der() {
            warn("the CSR's subject has a wrong string type or order, and is written anew as valid DER");
        }

        let files = CaFiles {
            certificates: self.issuer_certificate.into_iter().collect(),
            key: Some(self.issuer_key),
            key_name: self.key_name,
        };
        let ExistingCa { key, certificates } = files.read()?;
        let key = key.context("there is no key")?;
        let issuer = if self.issuer_certificate.is_none() && *key.public() == contents.key {
            Issuer::self_signed(&Name::from_der(&subject_der)?, &subject_der, &contents.key)
        } else {
            self.issuer(&key, &certificates, &warn)?
        };
        let extensions = match self.extension_file {
            Some(file) => file.load()?.extensions(&Entry::default(), contents, &issuer.facts)?,
            None => Vec::new(),
        };

        let draft = Draft {
            subject: contents.subject.clone(),
            subject_der: Some(&subject_der),
            key: &contents.key,
            extensions,
            validity: self.validity,
            now: Time::now(),
        };
        let review = guard::review(draft, &issuer, None, &ProfileLimits::default()).compare_with(contents, &[]);
        for finding in &review.findings {
            if finding.severity == Severity::Warning {
                warn(&finding.message);
            }
        }

        let der = key.sign(review.require_approval()?)?;
        Ok(to_pem(&der))
    }

    fn issuer(&self, key: &PrivateKey, certificates: &CertificatePool, warn: impl Fn(&str)) -> Result<Issuer> {
        if self.issuer_certificate.is_none() && certificates.usable.is_empty() {
            bail!("give --issuer-cert, or, to self-sign, the CSR's own key");
        }
        let chain = CaChain::build(key.public(), certificates, End::AtLastGiven)?;
        for warning in chain.warnings(certificates) {
            warn(&warning);
        }
        Ok(Issuer::new(chain.own(), chain.certificates())?)
    }
}
