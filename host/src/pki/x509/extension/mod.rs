//! Extensions, between the contract's types and DER.

pub(super) mod asn1;
mod decode;
mod distribution_points;
mod encode;
mod key_usage;

use der::{Decode, Encode, Sequence, asn1::OctetStringRef};

use super::{Result, lenient::Boolean};
use crate::model::{
    contract::{Extension, ExtensionValue, GeneralName, RawExtension},
    oid::{self, NotAnOid, Oid},
};

pub use distribution_points::DistributionPoints;
pub use encode::{IssuerCertificate, KeyIdentifiers};

/// An extension as it stands in a certificate.
#[derive(Clone, Debug, PartialEq)]
pub struct EncodedExtension {
    pub oid: Oid,
    pub critical: bool,
    pub der: Vec<u8>,
}

/// RFC 5280's Extension.
#[derive(Sequence)]
pub(super) struct ExtensionRef<'a> {
    pub oid: Oid,
    critical: Option<Boolean<'a>>,
    pub value: &'a OctetStringRef,
}

impl ExtensionRef<'_> {
    pub fn is_critical(&self) -> bool {
        self.critical.as_ref().is_some_and(Boolean::is_true)
    }
}

impl From<ExtensionRef<'_>> for EncodedExtension {
    fn from(extension: ExtensionRef) -> Self {
        Self { critical: extension.is_critical(), der: extension.value.as_bytes().into(), oid: extension.oid }
    }
}

impl EncodedExtension {
    /// One that is not critical.
    pub fn plain(oid: Oid, der: Vec<u8>) -> Self {
        Self { oid, critical: false, der }
    }

    pub fn new(extension: &Extension, keys: &KeyIdentifiers) -> Result<Self> {
        let oid = extension.value.oid()?;
        let der = extension.value.to_der(keys).map_err(|error| error.in_extension(&oid))?;
        Ok(Self { oid, critical: extension.critical, der })
    }

    pub fn raw(&self) -> ExtensionValue {
        ExtensionValue::Raw(RawExtension { oid: self.oid.to_string(), der: self.der.clone() })
    }

    pub(super) fn borrow_all(extensions: &[Self]) -> der::Result<Vec<ExtensionRef<'_>>> {
        let mut borrowed = Vec::with_capacity(extensions.len());
        for Self { oid, critical, der } in extensions {
            let critical = critical.then_some(Boolean::TRUE);
            borrowed.push(ExtensionRef { oid: oid.clone(), critical, value: OctetStringRef::new(der)? });
        }
        Ok(borrowed)
    }

    /// RFC 5280's Extensions.
    pub(super) fn list_to_der(extensions: &[Self]) -> der::Result<Vec<u8>> {
        Self::borrow_all(extensions)?.to_der()
    }

    pub(super) fn list_from_der(der: &[u8]) -> der::Result<Vec<Self>> {
        Ok(Vec::<ExtensionRef>::from_der(der)?.into_iter().map(Self::from).collect())
    }
}

/// There are none if the subjectAltName cannot be read, or is there twice.
pub fn alt_names_in(extensions: &[EncodedExtension]) -> Vec<GeneralName> {
    let mut found = extensions.iter().filter(|extension| extension.oid == oid::SUBJECT_ALT_NAME);
    match (found.next().map(EncodedExtension::decode), found.next()) {
        (Some(Ok(ExtensionValue::SubjectAltName(names))), None) => names,
        _ => Vec::new(),
    }
}

impl ExtensionValue {
    pub fn oid(&self) -> Result<Oid, NotAnOid> {
        Ok(match self {
            Self::BasicConstraints(_) => oid::BASIC_CONSTRAINTS,
            Self::KeyUsage(_) => oid::KEY_USAGE,
            Self::ExtendedKeyUsage(_) => oid::EXTENDED_KEY_USAGE,
            Self::SubjectKeyIdentifier(_) => oid::SUBJECT_KEY_IDENTIFIER,
            Self::AuthorityKeyIdentifier(_) => oid::AUTHORITY_KEY_IDENTIFIER,
            Self::AuthorityInfoAccess(_) => oid::AUTHORITY_INFO_ACCESS,
            Self::CertificatePolicies(_) => oid::CERTIFICATE_POLICIES,
            Self::OcspNoCheck => oid::OCSP_NO_CHECK,
            Self::SubjectAltName(_) => oid::SUBJECT_ALT_NAME,
            Self::CrlDistributionPoints(_) => oid::CRL_DISTRIBUTION_POINTS,
            Self::NameConstraints(_) => oid::NAME_CONSTRAINTS,
            Self::Raw(raw) => raw.oid.parse()?,
        })
    }

    /// Whether it has this OID, be it typed or raw.
    pub fn is(&self, oid: &Oid) -> bool {
        self.oid().as_ref() == Ok(oid)
    }
}
