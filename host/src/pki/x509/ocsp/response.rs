//! Writing an OCSP response.

use der::{
    Choice, Decode, Encode, Enumerated, Sequence,
    asn1::{AnyRef, BitStringRef, GeneralizedTime, Null, OctetString},
};
use x509_cert::{
    AlgorithmIdentifier,
    ext::{Extension, Extensions, pkix::CrlReason},
};

use super::{CertId, Failure, Request};
use crate::{
    base::time::Time,
    model::{
        oid::{self, Oid},
        revocation::Revocation,
    },
    pki::x509::{Certificate, Result, Unsigned, crl, values::generalized_time},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Good,
    Revoked(Revocation),
    Unknown,
}

pub struct Answer {
    pub status: Status,
    pub this_update: Time,
    pub next_update: Option<Time>,
}

#[derive(Clone, Copy, Enumerated)]
#[repr(u8)]
enum Success {
    Successful = 0,
}

#[derive(Sequence)]
struct OcspResponse {
    status: Success,
    #[asn1(context_specific = "0")]
    bytes: ResponseBytes,
}

#[derive(Sequence)]
struct ResponseBytes {
    kind: Oid,
    response: OctetString,
}

#[derive(Sequence)]
struct BasicOcspResponse<'a> {
    data: AnyRef<'a>,
    algorithm: AlgorithmIdentifier,
    signature: BitStringRef<'a>,
    #[asn1(context_specific = "0")]
    certificates: Vec<AnyRef<'a>>,
}

#[derive(Sequence)]
struct ResponseData<'a> {
    #[asn1(context_specific = "2")]
    responder_key_hash: OctetString,
    produced_at: GeneralizedTime,
    responses: Vec<SingleResponse<'a>>,
    #[asn1(context_specific = "1", optional = "true")]
    extensions: Option<Extensions>,
}

#[derive(Sequence)]
struct SingleResponse<'a> {
    id: AnyRef<'a>,
    status: CertStatus,
    this_update: GeneralizedTime,
    #[asn1(context_specific = "0", optional = "true")]
    next_update: Option<GeneralizedTime>,
}

#[derive(Choice)]
enum CertStatus {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT")]
    Good(Null),
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", constructed = "true")]
    Revoked(RevokedInfo),
    #[asn1(context_specific = "2", tag_mode = "IMPLICIT")]
    Unknown(Null),
}

#[derive(Sequence)]
struct RevokedInfo {
    time: GeneralizedTime,
    #[asn1(context_specific = "0", optional = "true")]
    reason: Option<CrlReason>,
}

impl Failure {
    /// The whole OCSPResponse.
    pub fn to_response(self) -> Vec<u8> {
        [self].to_der().expect("it has five bytes")
    }
}

fn single_response<'a>(id: &CertId<'a>, answer: &Answer) -> der::Result<SingleResponse<'a>> {
    let status = match answer.status {
        Status::Good => CertStatus::Good(Null),
        Status::Unknown => CertStatus::Unknown(Null),
        Status::Revoked(Revocation { at, reason }) => {
            CertStatus::Revoked(RevokedInfo { time: generalized_time(at)?, reason: crl::stated_reason(reason)? })
        }
    };
    Ok(SingleResponse {
        id: id.received,
        status,
        this_update: generalized_time(answer.this_update)?,
        next_update: answer.next_update.map(generalized_time).transpose()?,
    })
}

fn echo(nonce: &[u8]) -> der::Result<Extensions> {
    Ok(vec![Extension {
        extn_id: oid::OCSP_NONCE.to_library()?,
        critical: false,
        extn_value: OctetString::new(nonce)?,
    }])
}

impl Request<'_> {
    /// The ResponseData for one answer to each question.
    pub fn answer(&self, responder: &Certificate, now: Time, answers: &[Answer]) -> Result<Unsigned> {
        let responses = self.questions.iter().zip(answers).map(|(id, answer)| single_response(id, answer));
        let data = ResponseData {
            responder_key_hash: OctetString::new(responder.key.identifier())?,
            produced_at: generalized_time(now)?,
            responses: responses.collect::<der::Result<_>>()?,
            extensions: self.nonce.map(echo).transpose()?,
        };
        Ok(Unsigned { body: data.to_der()?, signing_key: responder.key.clone() })
    }
}

/// The whole OCSPResponse, with the responder's certificate in it.
pub fn response(data: &Unsigned, signature: &[u8], responder: &Certificate) -> Result<Vec<u8>> {
    let basic = BasicOcspResponse {
        data: AnyRef::from_der(&data.body)?,
        algorithm: data.signing_key.signature_algorithm().identifier()?,
        signature: BitStringRef::from_bytes(signature)?,
        certificates: vec![AnyRef::from_der(&responder.der)?],
    };
    let bytes = ResponseBytes { kind: oid::OCSP_BASIC, response: OctetString::new(basic.to_der()?)? };
    Ok(OcspResponse { status: Success::Successful, bytes }.to_der()?)
}
