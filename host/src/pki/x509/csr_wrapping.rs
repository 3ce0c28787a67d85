//! Requests that come wrapped in PKCS #7, as Windows sends a renewal, or in CMC (RFC 5272).
//!
//! The wrapper's signature is not checked, and grants nothing. The caller logs in as for any request, and the request's
//! own signature proves that its key is held.

use der::{
    Decode, Sequence,
    asn1::{AnyRef, OctetStringRef},
};

use super::{
    Result, ber,
    csr::CsrError,
    lenient::{self, Element, Extensible, Integer, UnsortedSet},
};
use crate::model::oid::{self, Oid};

/// The choice `tcr` of a TaggedRequest. The others are CRMF and private forms.
const PKCS10_IN_CMC: u8 = 0xa0;

#[derive(Sequence)]
struct ContentInfo<'a> {
    content_type: Oid,
    #[asn1(context_specific = "0")]
    content: Extensible<SignedData<'a>>,
}

#[derive(Sequence)]
struct SignedData<'a> {
    version: Integer<'a>,
    digest_algorithms: UnsortedSet<'a>,
    encapsulated: EncapsulatedContent<'a>,
}

#[derive(Sequence)]
struct EncapsulatedContent<'a> {
    content_type: Oid,
    #[asn1(context_specific = "0", optional = "true")]
    content: Option<&'a OctetStringRef>,
}

#[derive(Sequence)]
struct PkiData<'a> {
    controls: AnyRef<'a>,
    requests: Vec<Element<'a>>,
}

pub(super) fn unwrap(message: &[u8]) -> Result<Vec<u8>> {
    let der = ber::to_definite(message)?;
    let encapsulated = ContentInfo::from_der(&der)?.content.fields.encapsulated;
    let content = encapsulated.content.ok_or(CsrError::NothingWrapped)?.as_bytes();
    match encapsulated.content_type {
        oid::PKCS7_DATA => Ok(content.into()),
        oid::CMC_PKI_DATA => request_in_cmc(content),
        _ => Err(CsrError::NothingWrapped.into()),
    }
}

fn request_in_cmc(pki_data: &[u8]) -> Result<Vec<u8>> {
    let mut requests = lenient::known_fields::<PkiData>(pki_data)?.requests;
    requests.retain(|request| request.tag == PKCS10_IN_CMC);
    let [tagged] = requests[..] else { return Err(CsrError::NotOneInCmc(requests.len()).into()) };
    let (_body_part_id, request) = Integer::from_der_partial(tagged.content)?;
    Ok(request.into())
}
