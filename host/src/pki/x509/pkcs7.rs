//! Bundles of certificates in PKCS #7 (RFC 5652, section 5).
//!
//! The `cms` crate's types sort the certificates and encode them anew. Here their order and bytes are kept.

use der::{
    Decode, Encode, Sequence, Tag, Tagged,
    asn1::{AnyRef, SetOfVec},
};

use super::{
    Error, Result,
    lenient::{self, Extensible},
};
use crate::model::oid::{self, Oid};

/// The PEM labels that programs put on PKCS #7.
pub(super) const LABELS: [&str; 3] = ["PKCS7", "CMS", "PKCS #7 SIGNED DATA"];

#[derive(Sequence)]
struct ContentType {
    content_type: Oid,
}

#[derive(Sequence)]
struct ContentInfo<'a> {
    content_type: Oid,
    #[asn1(context_specific = "0")]
    content: Extensible<SignedData<'a>>,
}

#[derive(Sequence)]
struct SignedData<'a> {
    version: u8,
    digest_algorithms: SetOfVec<AnyRef<'a>>,
    encapsulated_content: Extensible<ContentType>,
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT")]
    certificates: Vec<AnyRef<'a>>,
    signer_infos: Option<SetOfVec<AnyRef<'a>>>,
}

pub(super) fn is_signed_data(bytes: &[u8]) -> bool {
    lenient::ber::<Extensible<ContentType>>(bytes).is_ok_and(|info| info.fields.content_type == oid::PKCS7_SIGNED_DATA)
}

pub(super) fn certificates_in(bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
    let info: Extensible<ContentInfo> = lenient::ber(bytes).map_err(|error| Error::InPkcs7(Box::new(error.into())))?;
    let mut certificates = Vec::new();
    // The other choices are attribute certificates and the like.
    for certificate in info.fields.content.fields.certificates.iter().filter(|choice| choice.tag() == Tag::Sequence) {
        certificates.push(certificate.to_der()?);
    }
    Ok(certificates)
}

/// A "certs-only" SignedData, which has no content and no signers.
pub fn bundle<'a>(certificates: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<u8>> {
    let content = SignedData {
        version: 1,
        digest_algorithms: SetOfVec::new(),
        encapsulated_content: ContentType { content_type: oid::PKCS7_DATA }.into(),
        certificates: certificates.into_iter().map(AnyRef::from_der).collect::<der::Result<_>>()?,
        signer_infos: Some(SetOfVec::new()),
    };
    Ok(ContentInfo { content_type: oid::PKCS7_SIGNED_DATA, content: content.into() }.to_der()?)
}
