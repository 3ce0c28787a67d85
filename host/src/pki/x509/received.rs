//! Any certificate, whether or not Kennel could use its key. That is enough to show it, or to say why it is passed over.

use der::{
    Decode, Encode, Sequence,
    asn1::{AnyRef, OctetStringRef},
};

use super::{
    Certificate, EncodedExtension, Error, Format, PublicKey, Result, Signed, ber,
    extension::ExtensionRef,
    lenient::{self, Element, Extensible, Integer, UnreadSequence},
    pem, pkcs7,
};
use crate::{
    base::time::Time,
    model::{contract::Name, serial::Serial},
};

pub struct ReceivedCertificate {
    pub der: Vec<u8>,
    pub is_version_1: bool,
    pub serial: Serial,
    pub issuer: Name,
    pub issuer_der: Vec<u8>,
    pub subject: Name,
    subject_der: Vec<u8>,
    pub not_before: Result<Time>,
    pub not_after: Result<Time>,
    /// The SubjectPublicKeyInfo.
    pub key_info: Vec<u8>,
    pub extensions: Vec<EncodedExtension>,
}

#[derive(Sequence)]
struct Envelope<'a> {
    body: Extensible<ReceivedTbsCertificate<'a>>,
}

/// RFC 5280's TBSCertificate, as any CA may have written it.
#[derive(Sequence)]
struct ReceivedTbsCertificate<'a> {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", optional = "true")]
    version: Option<UnreadSequence<'a>>,
    serial_number: Integer<'a>,
    signature: UnreadSequence<'a>,
    issuer: AnyRef<'a>,
    validity: Extensible<Validity<'a>>,
    subject: AnyRef<'a>,
    key_info: AnyRef<'a>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", optional = "true")]
    issuer_unique_id: Option<&'a OctetStringRef>,
    #[asn1(context_specific = "2", tag_mode = "IMPLICIT", optional = "true")]
    subject_unique_id: Option<&'a OctetStringRef>,
    #[asn1(context_specific = "3", optional = "true")]
    extensions: Option<Vec<ExtensionRef<'a>>>,
}

#[derive(Sequence)]
struct Validity<'a> {
    not_before: Element<'a>,
    not_after: Element<'a>,
}

/// The bytes of each certificate in PEM, DER or PKCS #7; at least one.
pub fn encodings_in(bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
    let mut encodings = Vec::new();
    let is_wanted = |label: &str| label.is_empty() || label.ends_with("CERTIFICATE") || pkcs7::LABELS.contains(&label);
    for pem::Block { label, der, .. } in pem::blocks_labelled(bytes, is_wanted)? {
        if pkcs7::is_signed_data(&der) {
            encodings.extend(pkcs7::certificates_in(&der)?);
        } else if label == "TRUSTED CERTIFICATE" {
            // OpenSSL's own notes on how far it is trusted follow the certificate.
            let (certificate, _) = Element::from_der_partial(&der)?;
            encodings.push(certificate.der.into());
        } else {
            encodings.push(der);
        }
    }
    if encodings.is_empty() { Err(Error::NoCertificate) } else { Ok(encodings) }
}

impl ReceivedCertificate {
    pub fn from_der(der: &[u8]) -> Result<Self> {
        Self::parse(der).map_err(|error| Format::Certificate.explain(der, error))
    }

    /// Also reads one that is not in DER, which is then not fit for use: its signature is over other bytes.
    pub fn from_ber(bytes: &[u8]) -> Result<Self> {
        Self::from_der(bytes).or_else(|error| {
            let read = ber::to_definite(bytes).and_then(|der| Self::parse(&der)).map_err(|_| error)?;
            Ok(Self { der: bytes.into(), ..read })
        })
    }

    fn parse(der: &[u8]) -> Result<Self> {
        let body = lenient::known_fields::<Envelope>(der)?.body.fields;
        let issuer_der = body.issuer.to_der()?;
        let subject_der = body.subject.to_der()?;
        Ok(Self {
            der: der.into(),
            is_version_1: body.version.is_none(),
            serial: Serial::new(body.serial_number.digits()),
            issuer: Name::from_der(&issuer_der)?,
            issuer_der,
            subject: Name::from_der(&subject_der)?,
            subject_der,
            not_before: lenient::time(body.validity.fields.not_before),
            not_after: lenient::time(body.validity.fields.not_after),
            key_info: body.key_info.to_der()?,
            extensions: body.extensions.into_iter().flatten().map(Into::into).collect(),
        })
    }

    /// SHA-1 is accepted, since this is about what a CA has signed in the past.
    pub fn was_signed_by(&self, key: &PublicKey) -> bool {
        Signed::parse(&self.der).is_ok_and(|signed| signed.was_made_by(key))
    }

    pub fn into_usable(self) -> Result<Certificate> {
        Signed::parse(&self.der)?;
        Ok(Certificate {
            key: PublicKey::from_der(&self.key_info)?,
            not_before: self.not_before?,
            not_after: self.not_after?,
            der: self.der,
            is_version_1: self.is_version_1,
            serial: self.serial,
            issuer: self.issuer,
            issuer_der: self.issuer_der,
            subject: self.subject,
            subject_der: self.subject_der,
            extensions: self.extensions,
        })
    }
}
