//! Makes CSRs, and issues certificates with a key from a file.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::{
    ExtensionFile,
    dogtag_profile::{DogtagProfile, refused},
};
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
    engine::{
        issuers::Urls,
        policy::{
            offline::{self, OfflineComponent},
            profile::Proposal,
        },
    },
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
    /// It takes the place of the extension file and the validity.
    pub dogtag_profile: Option<DogtagProfile<'a>>,
    pub ocsp_url: Option<String>,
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
        let mut issuer = if self.issuer_certificate.is_none() && *key.public() == contents.key {
            Issuer::self_signed(&Name::from_der(&subject_der)?, &subject_der, &contents.key)
        } else {
            self.issuer(&key, &certificates, &warn)?
        };
        issuer.default_extensions = Urls { ocsp: self.ocsp_url.clone(), ..Urls::default() }.extensions();
        let Proposal { subject, subject_der, extensions, validity } = match &self.dogtag_profile {
            Some(profile) => profile.propose(&csr, &issuer, &warn)?,
            None => self.propose_as_asked(contents, subject_der, &issuer)?,
        };

        let subject_der = subject_der.as_deref();
        let draft = Draft { subject, subject_der, key: &contents.key, extensions, validity, now: Time::now() };
        let review = guard::review(draft, &issuer, None, &ProfileLimits::default()).compare_with(contents, &[]);
        for finding in &review.findings {
            if finding.severity == Severity::Warning {
                warn(&finding.message);
            }
        }

        let approved = match review.require_approval() {
            Err(objections) if self.dogtag_profile.is_some() => return Err(refused(objections)),
            outcome => outcome?,
        };
        Ok(to_pem(&key.sign(approved)?))
    }

    fn propose_as_asked(&self, csr: &CsrContents, subject_der: Vec<u8>, issuer: &Issuer) -> Result<Proposal> {
        let extensions = match self.extension_file {
            Some(file) => file.load()?.extensions(&Entry::default(), csr, &issuer.facts)?,
            None => Vec::new(),
        };
        let subject = csr.subject.clone();
        Ok(Proposal { subject, subject_der: Some(subject_der), extensions, validity: self.validity.into() })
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
