//! Reading a certificate, and what it allows.

use std::path::Path;

use der::Decode;

use super::{
    EncodedExtension, Error, PublicKey, Result, Signed,
    constraints::Constraints,
    extension::alt_names_in,
    pem,
    received::{ReceivedCertificate, encodings_in},
};
use crate::{
    base::{files, time::Time},
    model::{
        contract::{BasicConstraints, ExtensionValue, GeneralName, KeyUsage, Name},
        oid::{self, Oid},
        serial::Serial,
    },
};

const LABEL: &str = "CERTIFICATE";

/// The extensions that verifiers commonly act on (RFC 5280, 4.2).
static MAY_BE_CRITICAL: [Oid; 10] = [
    oid::BASIC_CONSTRAINTS,
    oid::KEY_USAGE,
    oid::EXTENDED_KEY_USAGE,
    oid::SUBJECT_ALT_NAME,
    oid::NAME_CONSTRAINTS,
    oid::CERTIFICATE_POLICIES,
    oid::POLICY_MAPPINGS,
    oid::POLICY_CONSTRAINTS,
    oid::INHIBIT_ANY_POLICY,
    oid::CRL_DISTRIBUTION_POINTS,
];

#[derive(Clone, Debug, PartialEq)]
pub struct Certificate {
    pub der: Vec<u8>,
    pub is_version_1: bool,
    pub serial: Serial,
    pub issuer: Name,
    pub issuer_der: Vec<u8>,
    pub subject: Name,
    pub subject_der: Vec<u8>,
    pub not_before: Time,
    pub not_after: Time,
    pub key: PublicKey,
    pub extensions: Vec<EncodedExtension>,
}

/// Why a certificate cannot be relied on. Each is a phrase that follows the certificate's name.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Unusable {
    #[error("is not valid until {0}")]
    NotYetValid(Time),
    #[error("expired at {0}")]
    Expired(Time),
    #[error("has an extension that cannot be read: {0}")]
    UnreadableExtension(Error),
    #[error("is not a CA: it lacks basicConstraints CA:TRUE")]
    NotACa,
    #[error("may not sign certificates: its keyUsage lacks keyCertSign")]
    MayNotSignCertificates,
}

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    File(#[from] files::FileError),
    #[error("cannot use {} as a certificate: {cause}", path.display())]
    NotACertificate { path: std::path::PathBuf, cause: Error },
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Result<Self> {
        ReceivedCertificate::from_der(der)?.into_usable()
    }

    /// Every certificate in PEM, DER or PKCS #7; at least one.
    pub fn read_all(bytes: &[u8]) -> Result<Vec<Self>> {
        encodings_in(bytes)?.iter().map(|der| Self::from_der(der)).collect()
    }

    pub fn load_all(path: &Path) -> Result<Vec<Self>, LoadError> {
        Self::read_all(&files::read(path)?).map_err(|cause| LoadError::NotACertificate { path: path.into(), cause })
    }

    /// The first in the file.
    pub fn load(path: &Path) -> Result<Self, LoadError> {
        Ok(Self::load_all(path)?.swap_remove(0))
    }

    pub fn pem(&self) -> String {
        to_pem(&self.der)
    }

    /// An extension that is there twice cannot be read: verifiers differ in which they take.
    fn encoded_extension(&self, oid: Oid) -> Result<Option<&EncodedExtension>> {
        let mut found = self.extensions.iter().filter(|extension| extension.oid == oid);
        let first = found.next();
        if found.next().is_some() { Err(Error::RepeatedExtension(oid)) } else { Ok(first) }
    }

    fn extension(&self, oid: Oid) -> Result<Option<ExtensionValue>> {
        self.encoded_extension(oid)?.map(EncodedExtension::decode).transpose()
    }

    /// Fails if an extension that limits the certificate cannot be read.
    pub fn check_readable(&self) -> Result<(), Unusable> {
        for limit in [oid::BASIC_CONSTRAINTS, oid::KEY_USAGE, oid::EXTENDED_KEY_USAGE] {
            self.extension(limit).map_err(Unusable::UnreadableExtension)?;
        }
        self.name_constraints().map(drop)
    }

    pub fn name_constraints(&self) -> Result<Option<Constraints>, Unusable> {
        let extension = self.encoded_extension(oid::NAME_CONSTRAINTS).map_err(Unusable::UnreadableExtension)?;
        let constraints = extension.map(|extension| Constraints::from_der(&extension.der)).transpose();
        constraints.map_err(|error| Unusable::UnreadableExtension(error.in_extension(&oid::NAME_CONSTRAINTS)))
    }

    /// Constraints that cannot be read make no CA.
    pub fn basic_constraints(&self) -> BasicConstraints {
        match self.extension(oid::BASIC_CONSTRAINTS) {
            Ok(Some(ExtensionValue::BasicConstraints(constraints))) => constraints,
            _ => BasicConstraints { ca: false, path_length: None },
        }
    }

    pub fn has_alt_names(&self) -> bool {
        self.extensions.iter().any(|extension| extension.oid == oid::SUBJECT_ALT_NAME)
    }

    pub fn names_a_host(&self) -> bool {
        alt_names_in(&self.extensions).iter().any(|name| matches!(name, GeneralName::Dns(_) | GeneralName::Ip(_)))
    }

    /// A certificate without the extension allows every usage. One where it cannot be read allows none.
    pub fn allows_usage(&self, usage: KeyUsage) -> bool {
        match self.extension(oid::KEY_USAGE) {
            Ok(None) => true,
            Ok(Some(ExtensionValue::KeyUsage(usages))) => usages.contains(&usage),
            _ => false,
        }
    }

    /// `None` if there is no extendedKeyUsage. One that cannot be read lists no purpose.
    pub fn purposes(&self) -> Option<Vec<Oid>> {
        match self.encoded_extension(oid::EXTENDED_KEY_USAGE) {
            Ok(extension) => Some(Vec::from_der(&extension?.der).unwrap_or_default()),
            Err(_) => Some(Vec::new()),
        }
    }

    pub fn allows_purpose(&self, purpose: &Oid) -> bool {
        self.purposes().is_none_or(|purposes| purposes.contains(purpose) || purposes.contains(&oid::ANY_PURPOSE))
    }

    pub fn key_identifier(&self) -> Vec<u8> {
        match self.extension(oid::SUBJECT_KEY_IDENTIFIER) {
            Ok(Some(ExtensionValue::SubjectKeyIdentifier(Some(identifier)))) => identifier,
            _ => self.key.identifier(),
        }
    }

    /// A root from before there were extensions has no way to say that it is a CA. Verifiers take it for one.
    pub fn is_ca(&self) -> bool {
        self.basic_constraints().ca || (self.is_version_1 && self.is_self_issued())
    }

    pub fn is_self_issued(&self) -> bool {
        self.issuer_der == self.subject_der
    }

    /// A root is trusted because it was given, so its own signature need not be one that can be checked. But a
    /// certificate that links two keys of one CA has the same names as a root, and is not one.
    pub fn is_root(&self) -> bool {
        if !self.is_self_issued() {
            return false;
        }
        let authority = self.encoded_extension(oid::AUTHORITY_KEY_IDENTIFIER).ok().flatten();
        let authority_key = authority.and_then(EncodedExtension::authority_key);
        authority_key.is_none_or(|key| key == self.key_identifier()) || self.check_signature(&self.key).is_ok()
    }

    pub fn check_signature(&self, issuer_key: &PublicKey) -> Result<()> {
        Signed::parse(&self.der)?.verify(issuer_key)
    }

    /// A verifier refuses a chain in which a certificate has one of these.
    pub fn unknown_critical_extensions(&self) -> impl Iterator<Item = &Oid> {
        let critical = self.extensions.iter().filter(|extension| extension.critical);
        critical.map(|extension| &extension.oid).filter(|oid| !MAY_BE_CRITICAL.contains(oid))
    }

    pub fn check_validity(&self, now: Time) -> Result<(), Unusable> {
        if now < self.not_before {
            return Err(Unusable::NotYetValid(self.not_before));
        }
        if now > self.not_after {
            return Err(Unusable::Expired(self.not_after));
        }
        Ok(())
    }

    /// Whether it may issue certificates now.
    pub fn check_ca(&self, now: Time) -> Result<(), Unusable> {
        self.check_ca_extensions()?;
        self.check_validity(now)
    }

    pub fn check_ca_extensions(&self) -> Result<(), Unusable> {
        self.check_readable()?;
        if !self.is_ca() {
            return Err(Unusable::NotACa);
        }
        if !self.allows_usage(KeyUsage::KeyCertSign) {
            return Err(Unusable::MayNotSignCertificates);
        }
        Ok(())
    }
}

pub fn to_pem(der: &[u8]) -> String {
    pem::encode(LABEL, der)
}
