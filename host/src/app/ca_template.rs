//! What a CA's certificate says, before it is signed: by itself, by another CA, or as a request.

use anyhow::Result;

use crate::{
    base::time::{Period, Time},
    model::{
        contract::{BasicConstraints, Extension, ExtensionValue, KeyUsage, Name},
        oid::{self, Oid},
    },
    pki::{
        guard::{self, Draft, Issuer, ProfileLimits},
        keys::PrivateKey,
        x509::{Certificate, EncodedExtension, PublicKey},
    },
};

/// The extensions that say what a CA may do. A certificate that stands in for another must not say more.
static POWERS: [Oid; 8] = [
    oid::BASIC_CONSTRAINTS,
    oid::KEY_USAGE,
    oid::EXTENDED_KEY_USAGE,
    oid::NAME_CONSTRAINTS,
    oid::CERTIFICATE_POLICIES,
    oid::POLICY_MAPPINGS,
    oid::POLICY_CONSTRAINTS,
    oid::INHIBIT_ANY_POLICY,
];

pub struct CaTemplate {
    subject: Name,
    /// To keep an existing subject byte for byte.
    subject_der: Option<Vec<u8>>,
    key: PublicKey,
    extensions: Vec<Extension>,
}

impl CaTemplate {
    /// A CA with no limits.
    pub fn new(subject: &Name, key: &PublicKey) -> Self {
        // It signs OCSP answers itself, which needs digitalSignature.
        let usages = vec![KeyUsage::DigitalSignature, KeyUsage::KeyCertSign, KeyUsage::CrlSign];
        let values = [
            ExtensionValue::BasicConstraints(BasicConstraints { ca: true, path_length: None }),
            ExtensionValue::KeyUsage(usages),
        ];
        let extensions = values.map(|value| Extension { critical: true, value }).into();
        Self { subject: subject.clone(), subject_der: None, key: key.clone(), extensions }
    }

    /// Another certificate for the same CA and key. Chains are built by the subject's bytes and the key identifier,
    /// so both are kept.
    pub fn same_as(certificate: &Certificate) -> Result<Self> {
        let mut template = Self::new(&certificate.subject, &certificate.key).with_powers_of(certificate)?;
        template.subject_der = Some(certificate.subject_der.clone());
        let identifier = ExtensionValue::SubjectKeyIdentifier(Some(certificate.key_identifier()));
        Ok(template.with(Extension { critical: false, value: identifier }))
    }

    pub fn with_powers_of(mut self, certificate: &Certificate) -> Result<Self> {
        for extension in certificate.extensions.iter().filter(|extension| POWERS.contains(&extension.oid)) {
            self = self.with(Extension { critical: extension.critical, value: extension.decode()? });
        }
        Ok(self)
    }

    /// It replaces the extension of the same kind.
    pub fn with(mut self, extension: Extension) -> Self {
        match self.extensions.iter_mut().find(|old| old.value.oid() == extension.value.oid()) {
            Some(old) => *old = extension,
            None => self.extensions.push(extension),
        }
        self
    }

    pub fn self_sign(self, key: &PrivateKey, validity: Period) -> Result<Certificate> {
        let subject_der = self.subject_der.clone().map_or_else(|| self.subject.to_der(), Ok)?;
        let issuer = Issuer::self_signed(&self.subject, &subject_der, &self.key);
        self.sign(&issuer, key, validity)
    }

    /// It ends no later than the issuer.
    pub fn sign(self, issuer: &Issuer, issuer_key: &PrivateKey, validity: Period) -> Result<Certificate> {
        let Self { subject, subject_der, key, extensions } = self;
        let draft = Draft {
            subject,
            subject_der: subject_der.as_deref(),
            key: &key,
            extensions,
            validity: validity.into(),
            now: Time::now(),
        };
        let approved = guard::review(draft, issuer, None, &ProfileLimits::default()).require_approval()?;
        Ok(Certificate::from_der(&issuer_key.sign(approved)?)?)
    }

    /// A CSR in PEM.
    pub fn request(self, key: &PrivateKey) -> Result<String> {
        let mut extensions = Vec::new();
        for extension in &self.extensions {
            extensions.push(EncodedExtension::new(extension, &Default::default())?);
        }
        Ok(key.request(self.subject, extensions)?)
    }
}
