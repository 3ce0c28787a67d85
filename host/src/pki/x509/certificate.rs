//! Reading certificates, alone or in PKCS #7.

use std::{fmt, path::Path, str::FromStr};

use anyhow::Context;
use serde::{Deserialize, Serialize};

use super::{
    Malformed, PublicKey, Result, Signed, constraints::Constraints, extension::Encoded, malformed, pem, tlv::*,
};
use crate::{
    base::{files, time::Time},
    model::{
        contract::{BasicConstraints, ExtensionValue, KeyUsage, Name},
        oid,
    },
};

const LABEL: &str = "CERTIFICATE";
const PKCS7_DATA: &str = "1.2.840.113549.1.7.1";
const PKCS7_SIGNED_DATA: &str = "1.2.840.113549.1.7.2";

/// A serial number in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(into = "String", try_from = "String")]
#[schema(value_type = String, pattern = "^[0-9a-fA-F]{1,64}$")]
pub struct Serial(Vec<u8>);

impl Serial {
    /// Sixteen bytes, positive, with 126 random bits.
    pub fn random() -> Self {
        let mut bytes = crate::base::secret::random::<16>();
        bytes[0] = bytes[0] & 0x3f | 0x40;
        Self(bytes.into())
    }

    pub fn new(digits: &[u8]) -> Self {
        Self(without_leading_zeros(digits).into())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() { out.write_str("00") } else { out.write_str(&hex::encode(&self.0)) }
    }
}

impl FromStr for Serial {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let digits = text.strip_prefix("0x").unwrap_or(text).replace(':', "");
        let bytes = hex::decode(format!("{}{digits}", "0".repeat(digits.len() % 2))).ok();
        let bytes = bytes.filter(|bytes| (1..=32).contains(&bytes.len()));
        bytes.map(|bytes| Self::new(&bytes)).ok_or_else(|| "a serial number has 1 to 64 hexadecimal digits".into())
    }
}

crate::base::time::written_as_text!(Serial);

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
    pub extensions: Vec<Encoded>,
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let mut fields = Signed::parse(der)?.body.reader();
        fields.optional(explicit(0))?;
        let serial = Serial::new(fields.expect(INTEGER)?.content);
        fields.expect(SEQUENCE)?;
        let issuer_der = fields.expect(SEQUENCE)?.raw;
        let mut validity = fields.enter(SEQUENCE)?;
        let subject_der = fields.expect(SEQUENCE)?.raw;
        let key = PublicKey::from_der(fields.expect(SEQUENCE)?.raw)?;
        fields.optional(implicit(1)).and(fields.optional(implicit(2)))?;
        Ok(Self {
            der: der.into(),
            serial,
            issuer: Name::from_der(issuer_der)?,
            issuer_der: issuer_der.into(),
            subject: Name::from_der(subject_der)?,
            subject_der: subject_der.into(),
            not_before: validity.time()?,
            not_after: validity.time()?,
            key,
            extensions: Encoded::read_tagged(&mut fields, 3)?,
        })
    }

    /// Every certificate in PEM, DER or PKCS #7; at least one.
    pub fn read_all(bytes: &[u8]) -> Result<Vec<Self>> {
        let mut certificates = Vec::new();
        for block in pem::blocks(bytes)? {
            if ["", "PKCS7", "CMS", "PKCS #7 SIGNED DATA"].contains(&block.label.as_str())
                || block.label.ends_with(LABEL)
            {
                match pkcs7_content(&block.der) {
                    Some(content) => certificates.extend(read_pkcs7(content)?),
                    None => certificates.push(Self::from_der(&block.der)?),
                }
            }
        }
        if certificates.is_empty() { malformed!("it holds no certificate") } else { Ok(certificates) }
    }

    pub fn load_all(path: &Path) -> anyhow::Result<Vec<Self>> {
        Self::read_all(&files::read(path)?).with_context(|| format!("cannot use {} as a certificate", path.display()))
    }

    /// The first in the file.
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        Ok(Self::load_all(path)?.swap_remove(0))
    }

    pub fn pem(&self) -> String {
        to_pem(&self.der)
    }

    /// An extension that is there twice cannot be read: verifiers differ in which they take.
    fn encoded_extension(&self, oid: &str) -> Result<Option<&Encoded>> {
        let mut found = self.extensions.iter().filter(|extension| extension.oid == oid);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => malformed!("{} appears twice", oid::name(oid)),
        }
    }

    fn extension(&self, oid: &str) -> Result<Option<ExtensionValue>> {
        self.encoded_extension(oid)?.map(Encoded::decode).transpose()
    }

    /// Fails if an extension that limits the certificate cannot be read. The error follows the certificate's name.
    pub fn check_readable(&self) -> Result<()> {
        let limits = [oid::BASIC_CONSTRAINTS, oid::KEY_USAGE, oid::EXTENDED_KEY_USAGE];
        let read = limits.into_iter().try_for_each(|oid| self.extension(oid).map(drop));
        let read = read.and_then(|()| self.name_constraints().map(drop));
        read.map_err(Malformed::within("has an extension that cannot be read"))
    }

    pub fn name_constraints(&self) -> Result<Option<Constraints>> {
        let read =
            |extension: &Encoded| Constraints::from_der(&extension.der).map_err(Malformed::within("nameConstraints"));
        self.encoded_extension(oid::NAME_CONSTRAINTS)?.map(read).transpose()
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
    pub fn purposes(&self) -> Option<Vec<String>> {
        match self.extension(oid::EXTENDED_KEY_USAGE) {
            Ok(None) => None,
            Ok(Some(ExtensionValue::ExtendedKeyUsage(purposes))) => Some(purposes),
            _ => Some(Vec::new()),
        }
    }

    pub fn allows_purpose(&self, purpose: &str) -> bool {
        self.purposes().is_none_or(|purposes| purposes.iter().any(|own| own == purpose || own == oid::ANY_PURPOSE))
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

    pub fn check_validity(&self, now: Time) -> Result<()> {
        match now {
            _ if now < self.not_before => malformed!("is not valid until {}", self.not_before),
            _ if now > self.not_after => malformed!("expired at {}", self.not_after),
            _ => Ok(()),
        }
    }
}

pub fn to_pem(der: &[u8]) -> String {
    pem::encode(LABEL, der)
}

/// Steps inside an element. Some CAs write PKCS #7's outer layers with no length.
fn inside(der: &[u8], tag: u8) -> Result<Reader<'_>> {
    der.strip_prefix(&[tag, 0x80]).map_or_else(|| Reader(der).enter(tag), |content| Ok(Reader(content)))
}

fn pkcs7_content(der: &[u8]) -> Option<&[u8]> {
    let mut info = inside(der, SEQUENCE).ok()?;
    (info.oid().ok()? == PKCS7_SIGNED_DATA).then_some(info.0)
}

fn read_pkcs7(content: &[u8]) -> Result<Vec<Certificate>> {
    let mut fields = inside(inside(content, explicit(0))?.0, SEQUENCE)?;
    fields
        .expect(INTEGER)
        .and(fields.expect(SET))
        .and(fields.expect(SEQUENCE))
        .map_err(Malformed::within("PKCS #7"))?;
    let mut list = inside(fields.0, explicit(0))?;
    std::iter::from_fn(|| list.optional(SEQUENCE).transpose()).map(|der| Certificate::from_der(der?.raw)).collect()
}

/// A "certs-only" SignedData.
pub fn to_pkcs7<'a>(certificates: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let certificates = wrap(explicit(0), certificates.into_iter().collect::<Vec<_>>());
    let signed = sequence([number(1), vec![SET, 0], sequence([oid::known(PKCS7_DATA)]), certificates, vec![SET, 0]]);
    sequence([oid::known(PKCS7_SIGNED_DATA), element(explicit(0), signed)])
}
