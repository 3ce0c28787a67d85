//! Makes CSRs, and issues certificates with a key from a file.

use std::path::Path;

use anyhow::{Result, bail};

use super::load_extension_file;
use crate::{
    adapters::directory::Entry,
    app::input_files::{load_key, verify_csr},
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
        x509::{Certificate, CsrContents, VerifiedCsr, certificate::to_pem},
    },
};

/// All of a CSR but its key. It is checked on its own, so that no key is made for an invalid request.
pub struct CsrTemplate {
    subject: Name,
    alt_names: Vec<GeneralName>,
    extensions: Option<OfflineComponent>,
}

impl CsrTemplate {
    pub fn new(subject: Name, alt_names: Vec<GeneralName>, extension_file: Option<&Path>) -> Result<Self> {
        let extensions = extension_file.map(load_extension_file).transpose()?;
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
    pub extension_file: Option<&'a Path>,
    /// Without it, the certificate is self-signed.
    pub issuer_certificate: Option<&'a Path>,
    pub issuer_key: &'a Path,
    pub validity: Period,
}

impl Issuance<'_> {
    /// Gives the certificate in PEM. The guard's warnings go to `warn`, even if it refuses the certificate.
    pub fn issue(&self, warn: impl Fn(&str)) -> Result<String> {
        let csr = verify_csr(&files::read_within(self.csr, limits::CSR)?, self.csr)?;
        let contents = csr.contents();
        let key = load_key(self.issuer_key)?;
        let issuer = self.issuer(&key, &csr)?;
        let extensions = match self.extension_file {
            Some(path) => load_extension_file(path)?.extensions(&Entry::default(), contents, &issuer.facts)?,
            None => Vec::new(),
        };

        let draft = Draft {
            subject: contents.subject.clone(),
            subject_der: Some(csr.subject_der()),
            key: &contents.key,
            extensions,
            validity: self.validity,
            now: Time::now(),
        };
        let review = guard::review(draft, &issuer, None, &ProfileLimits::default());
        for finding in &review.findings {
            if finding.severity == Severity::Warning {
                warn(&finding.message);
            }
        }

        let der = key.sign(review.require_approval()?)?;
        Ok(to_pem(&der))
    }

    fn issuer(&self, key: &PrivateKey, csr: &VerifiedCsr) -> Result<Issuer> {
        let Some(path) = self.issuer_certificate else {
            let contents = csr.contents();
            if *key.public() != contents.key {
                bail!("give --issuer-cert, or, to self-sign, the CSR's own key");
            }
            return Ok(Issuer::self_signed(&contents.subject, csr.subject_der(), &contents.key));
        };

        let chain = Certificate::load_all(path)?;
        let own = &chain[0];
        key.require_match(own)?;
        if let Err(why) = own.check_ca(Time::now()) {
            bail!("{} {why}", path.display());
        }
        Ok(Issuer::new(own, &chain)?)
    }
}
