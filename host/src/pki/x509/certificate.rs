//! Reading a certificate, and what it allows.

use std::path::Path;

use der::{
    Decode, Encode, Sequence,
    asn1::{AnyRef, OctetStringRef},
};
use x509_cert::time::Validity;

use super::{
    EncodedExtension, Error, PublicKey, Result, Signed,
    constraints::Constraints,
    extension::ExtensionRef,
    lenient::{self, Extensible, Integer, UnreadSequence},
    pem, pkcs7,
};
use crate::{
    base::{files, time::Time},
    model::{
        contract::{BasicConstraints, ExtensionValue, KeyUsage, Name},
        oid::{self, Oid},
        serial::Serial,
    },
};

const LABEL: &str = "CERTIFICATE";
const PKCS7_LABELS: [&str; 3] = ["PKCS7", "CMS", "PKCS #7 SIGNED DATA"];

#[derive(Clone, Debug, PartialEq)]
pub struct Certificate {
    pub der: Vec<u8>,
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

/// RFC 5280's TBSCertificate, as any CA may have written it.
#[derive(Sequence)]
struct ReceivedTbsCertificate<'a> {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", optional = "true")]
    version: Option<UnreadSequence<'a>>,
    serial_number: Integer<'a>,
    signature: UnreadSequence<'a>,
    issuer: AnyRef<'a>,
    validity: Extensible<Validity>,
    subject: AnyRef<'a>,
    key_info: AnyRef<'a>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", optional = "true")]
    issuer_unique_id: Option<&'a OctetStringRef>,
    #[asn1(context_specific = "2", tag_mode = "IMPLICIT", optional = "true")]
    subject_unique_id: Option<&'a OctetStringRef>,
    #[asn1(context_specific = "3", optional = "true")]
    extensions: Option<Vec<ExtensionRef<'a>>>,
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
        let body: ReceivedTbsCertificate = lenient::known_fields(Signed::parse(der)?.body())?;
        let issuer_der = body.issuer.to_der()?;
        let subject_der = body.subject.to_der()?;
        Ok(Self {
            der: der.into(),
            serial: Serial::new(body.serial_number.digits()),
            key: PublicKey::from_der(&body.key_info.to_der()?)?,
            issuer: Name::from_der(&issuer_der)?,
            issuer_der,
            subject: Name::from_der(&subject_der)?,
            subject_der,
            not_before: body.validity.fields.not_before.into(),
            not_after: body.validity.fields.not_after.into(),
            extensions: body.extensions.into_iter().flatten().map(Into::into).collect(),
        })
    }

    /// Every certificate in PEM, DER or PKCS #7; at least one.
    pub fn read_all(bytes: &[u8]) -> Result<Vec<Self>> {
        let mut certificates = Vec::new();
        for pem::Block { label, der } in pem::blocks(bytes)? {
            if !(label.is_empty() || label.ends_with(LABEL) || PKCS7_LABELS.contains(&label.as_str())) {
                continue;
            }
            if pkcs7::is_signed_data(&der) {
                certificates.extend(pkcs7::certificates_in(&der)?);
            } else {
                certificates.push(Self::from_der(&der)?);
            }
        }
        if certificates.is_empty() { Err(Error::NoCertificate) } else { Ok(certificates) }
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

    pub fn is_issued_by(&self, issuer: &Self) -> bool {
        self.issuer.folded() == issuer.subject.folded()
            && Signed::parse(&self.der).and_then(|signed| signed.verify(&issuer.key)).is_ok()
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
        self.check_readable()?;
        if !self.basic_constraints().ca {
            return Err(Unusable::NotACa);
        }
        if !self.allows_usage(KeyUsage::KeyCertSign) {
            return Err(Unusable::MayNotSignCertificates);
        }
        self.check_validity(now)
    }
}

pub fn to_pem(der: &[u8]) -> String {
    pem::encode(LABEL, der)
}
