//! PKCS #10 certificate requests (RFC 2986).

use der::{
    Decode, Encode, Sequence,
    asn1::{Any, AnyRef, SetOfVec},
};
use x509_cert::{
    SubjectPublicKeyInfo,
    attr::{Attribute, Attributes},
    request::Version,
};

use super::{
    Certificate, EncodedExtension, Error, Format, PublicKey, Result, Signed, Unsigned,
    csr_extensions::{ReceivedAttribute, requested_extensions},
    csr_wrapping, general_name,
    lenient::{Element, Extensible, Integer},
    pem, pkcs7,
    signature::Sha1,
};
use crate::{
    base::{limits, secret::Secret},
    model::{
        contract::{self, Extension, GeneralName, Name, profile::OldCertificate},
        oid::{self, Oid},
    },
};

pub const LABEL: &str = "CERTIFICATE REQUEST";

/// What a request asks for. It never holds a challenge password.
#[derive(Clone, Debug, PartialEq)]
pub struct CsrContents {
    pub subject: Name,
    pub key: PublicKey,
    pub extensions: Vec<EncodedExtension>,
}

/// A request whose signature proves that its sender holds the key.
#[derive(Clone, Debug)]
pub struct VerifiedCsr {
    contents: CsrContents,
    subject_der: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum CsrError {
    #[error("it is larger than the limit of {}", limits::CSR)]
    TooLarge,
    #[error("it is a certificate, not a request for one")]
    IsACertificate,
    #[error("it is a PKCS #7 message that holds no PKCS #10 request")]
    NothingWrapped,
    #[error("it is a CMC message with {0} PKCS #10 requests, and Kennel takes exactly one")]
    NotOneInCmc(usize),
    #[error("its attribute for alternative names has {0:?}, which is not a name that Kennel reads")]
    BadNameInAttribute(String),
    #[error("its version is not 1")]
    UnknownVersion,
    #[error("the RSA key's exponent is below 65537")]
    SmallExponent,
    #[error("it asks for {} twice", .0.name())]
    RepeatedExtension(Oid),
}

#[derive(Sequence)]
struct CertificationRequestInfo<'a> {
    version: Version,
    subject: AnyRef<'a>,
    key_info: SubjectPublicKeyInfo,
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT")]
    attributes: Attributes,
}

/// The same, as any client may have written it. Some leave out the attributes when there are none.
#[derive(Sequence)]
struct ReceivedRequestInfo<'a> {
    version: Integer<'a>,
    subject: AnyRef<'a>,
    key_info: AnyRef<'a>,
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", optional = "true")]
    attributes: Option<Vec<Extensible<ReceivedAttribute<'a>>>>,
}

/// The DER of the one request in a file or a message. It is not verified.
pub fn request_in(bytes: &[u8]) -> Result<Vec<u8>> {
    // A request may share its file with a PKCS #7 chain.
    let der =
        pem::only(bytes, LABEL).or_else(|_| pem::only_block(bytes, LABEL, &pkcs7::LABELS).map(|block| block.der))?;
    if pkcs7::is_signed_data(&der) { csr_wrapping::unwrap(&der) } else { Ok(der) }
}

/// Gives the request in a file or a message to `read`, and says in plain words what is wrong if that fails.
fn read_request<T>(bytes: &[u8], read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    if bytes.len() > limits::CSR.0 {
        return Err(CsrError::TooLarge.into());
    }
    let der = request_in(bytes)?;
    read(&der).map_err(|error| match Format::of(&der) {
        Some(Format::Certificate) => CsrError::IsACertificate.into(),
        _ => Format::Request.explain(&der, error),
    })
}

/// The first challengePassword of a request that is not empty. The request is not verified.
pub fn challenge_password(bytes: &[u8]) -> Result<Option<Secret>> {
    read_request(bytes, |der| {
        let signed = Signed::parse(der)?;
        let attributes = ReceivedRequestInfo::from_der(signed.body())?.attributes.unwrap_or_default();
        let challenges = attributes.iter().filter(|attribute| attribute.fields.oid == oid::CHALLENGE_PASSWORD);
        for values in challenges.filter_map(|attribute| attribute.fields.values.as_ref()) {
            if let Some(value) = values.all::<Element>()?.into_iter().find(|value| !value.content.is_empty()) {
                return Ok(Some(Secret::new(value.text()?)));
            }
        }
        Ok(None)
    })
}

impl VerifiedCsr {
    /// Reads PEM, bare base64 or DER, of a request or of PKCS #7 around one.
    pub fn read(bytes: &[u8], sha1: Sha1) -> Result<Self> {
        read_request(bytes, |der| Self::from_der(der, sha1))
    }

    fn from_der(der: &[u8], sha1: Sha1) -> Result<Self> {
        let signed = Signed::parse(der)?;
        let info = ReceivedRequestInfo::from_der(signed.body())?;
        // There is only version 1, which is written as 0. Some clients write a certificate's version here.
        if info.version.to_u64()? > 2 {
            return Err(CsrError::UnknownVersion.into());
        }
        let subject_der = info.subject.to_der()?;
        let contents = CsrContents {
            subject: Name::from_der(&subject_der).map_err(Error::in_subject)?,
            key: PublicKey::from_der(&info.key_info.to_der()?)?,
            extensions: requested_extensions(&info.attributes.unwrap_or_default())?,
        };
        signed.verify_allowing(&contents.key, sha1)?;
        if contents.key.has_small_exponent() {
            return Err(CsrError::SmallExponent.into());
        }
        as_components_see(&contents.extensions)?;
        Ok(Self { contents, subject_der })
    }

    pub fn contents(&self) -> &CsrContents {
        &self.contents
    }

    pub fn into_contents(self) -> CsrContents {
        self.contents
    }

    pub fn subject_der(&self) -> &[u8] {
        &self.subject_der
    }
}

impl CsrContents {
    pub fn new(subject: Name, key: PublicKey, alt_names: &[GeneralName]) -> Result<Self> {
        let mut extensions = Vec::new();
        if !alt_names.is_empty() {
            let der = general_name::encode_all(alt_names)?.to_der()?;
            extensions.push(EncodedExtension::plain(oid::SUBJECT_ALT_NAME, der));
        }
        Ok(Self { subject, key, extensions })
    }

    /// The body of a request for this.
    pub fn to_be_signed(&self) -> Result<Unsigned> {
        let mut attributes = Attributes::new();
        if !self.extensions.is_empty() {
            let requested = Any::encode_from(&EncodedExtension::borrow_all(&self.extensions)?)?;
            let values = SetOfVec::try_from([requested])?;
            attributes.insert(Attribute { oid: oid::EXTENSION_REQUEST.to_library()?, values })?;
        }
        let subject = self.subject.to_der()?;
        let info = CertificationRequestInfo {
            version: Version::V1,
            subject: AnyRef::from_der(&subject)?,
            key_info: self.key.info()?,
            attributes,
        };
        Ok(Unsigned { body: info.to_der()?, signing_key: self.key.clone() })
    }

    /// What a CSR for a certificate's own names and key would hold.
    pub fn for_renewal_of(old: &Certificate) -> Self {
        let alt_names = old.extensions.iter().filter(|extension| extension.oid == oid::SUBJECT_ALT_NAME);
        Self { subject: old.subject.clone(), key: old.key.clone(), extensions: alt_names.cloned().collect() }
    }

    /// As components see it.
    pub fn facts(&self) -> Result<contract::Csr> {
        Ok(contract::Csr {
            subject: self.subject.clone(),
            key: self.key.facts(),
            extensions: as_components_see(&self.extensions)?,
        })
    }
}

impl Certificate {
    /// As a component sees it when it is renewed.
    pub fn facts(&self) -> Result<OldCertificate> {
        Ok(OldCertificate {
            serial: self.serial.bytes().into(),
            subject: self.subject.clone(),
            key: self.key.facts(),
            not_before: self.not_before.unsigned(),
            not_after: self.not_after.unsigned(),
            extensions: as_components_see(&self.extensions)?,
        })
    }
}

fn as_components_see(encoded: &[EncodedExtension]) -> Result<Vec<Extension>> {
    let mut extensions = Vec::new();
    for extension in encoded {
        let value = match extension.oid {
            oid::BASIC_CONSTRAINTS | oid::KEY_USAGE | oid::EXTENDED_KEY_USAGE | oid::SUBJECT_ALT_NAME => {
                extension.decode()?
            }
            _ => extension.raw(),
        };
        extensions.push(Extension { critical: extension.critical, value });
    }
    Ok(extensions)
}
