//! Reading an OCSP request.

use aws_lc_rs::digest;
use der::{
    Encode, Sequence,
    asn1::{AnyRef, OctetStringRef},
};

use super::Failure;
use crate::{
    model::{
        oid::{self, Oid},
        serial::Serial,
    },
    pki::x509::{
        Certificate,
        extension::ExtensionRef,
        lenient::{self, Extensible, Integer, UnreadSequence},
        signature::hash_by_oid,
    },
};

const MOST_QUESTIONS: usize = 100;
/// RFC 9654, 2.1, and the header of the octet string around it.
const LONGEST_NONCE: usize = 128 + 3;
const LONGEST_SERIAL: usize = 33;
/// An id is signed in the reply, so it must have no room for a sender's own bytes.
const LONGEST_ID: usize = 200;

pub struct Request<'a> {
    pub questions: Vec<CertId<'a>>,
    pub(super) nonce: Option<&'a [u8]>,
}

pub struct CertId<'a> {
    /// It is copied into the answer.
    pub(super) received: AnyRef<'a>,
    hash: Option<&'static digest::Algorithm>,
    name_hash: &'a [u8],
    pub key_hash: &'a [u8],
    pub serial: Serial,
}

/// A signature may follow. Anyone may ask, so it is not looked at.
#[derive(Sequence)]
struct OcspRequest<'a> {
    body: Extensible<TbsRequest<'a>>,
}

#[derive(Sequence)]
struct TbsRequest<'a> {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", optional = "true")]
    version: Option<UnreadSequence<'a>>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", optional = "true")]
    requestor: Option<UnreadSequence<'a>>,
    questions: Vec<Extensible<SingleRequest<'a>>>,
    #[asn1(context_specific = "2", optional = "true")]
    extensions: Option<Vec<ExtensionRef<'a>>>,
}

#[derive(Sequence)]
struct SingleRequest<'a> {
    id: AnyRef<'a>,
}

#[derive(Sequence)]
struct CertIdFields<'a> {
    hash: Extensible<HashAlgorithm>,
    name_hash: &'a OctetStringRef,
    key_hash: &'a OctetStringRef,
    serial_number: Integer<'a>,
}

/// A hash has no parameters that matter, so whatever follows the OID is not read.
#[derive(Sequence)]
struct HashAlgorithm {
    oid: Oid,
}

impl<'a> CertId<'a> {
    fn read(received: AnyRef<'a>) -> Result<Self, Failure> {
        let fields: CertIdFields = received.decode_as()?;
        let serial = fields.serial_number;
        let is_bounded = serial.0.len() <= LONGEST_SERIAL && usize::try_from(received.encoded_len()?)? <= LONGEST_ID;
        if !serial.is_unsigned() || !is_bounded {
            return Err(Failure::MalformedRequest);
        }
        Ok(Self {
            received,
            hash: hash_by_oid(&fields.hash.fields.oid),
            name_hash: fields.name_hash.as_bytes(),
            key_hash: fields.key_hash.as_bytes(),
            serial: Serial::new(serial.digits()),
        })
    }

    /// Each `key_hash` that an id about this issuer can have.
    pub fn key_hashes_of(issuer: &Certificate) -> impl Iterator<Item = Vec<u8>> {
        let hashes = [oid::SHA1, oid::SHA256, oid::SHA384, oid::SHA512].into_iter().filter_map(|oid| hash_by_oid(&oid));
        hashes.map(|hash| digest::digest(hash, &issuer.key.bytes).as_ref().into())
    }

    pub fn is_about(&self, issuer: &Certificate) -> bool {
        self.hash.is_some_and(|hash| {
            digest::digest(hash, &issuer.key.bytes).as_ref() == self.key_hash
                && digest::digest(hash, &issuer.subject_der).as_ref() == self.name_hash
        })
    }
}

impl<'a> Request<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self, Failure> {
        let body = lenient::known_fields::<OcspRequest>(der)?.body.fields;
        if !(1..=MOST_QUESTIONS).contains(&body.questions.len()) {
            return Err(Failure::MalformedRequest);
        }
        let mut nonce = None;
        for extension in body.extensions.into_iter().flatten() {
            let value = extension.value.as_bytes();
            match extension.oid {
                oid::OCSP_NONCE if (1..=LONGEST_NONCE).contains(&value.len()) => nonce = Some(value),
                oid::OCSP_NONCE => return Err(Failure::MalformedRequest),
                _ if extension.is_critical() => return Err(Failure::MalformedRequest),
                _ => {}
            }
        }
        let questions = body.questions.iter().map(|question| CertId::read(question.fields.id));
        Ok(Self { questions: questions.collect::<Result<_, _>>()?, nonce })
    }
}
