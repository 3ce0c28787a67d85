//! OCSP messages (RFC 6960).

use aws_lc_rs::digest;

use super::{
    Certificate, Result, Serial, SignatureAlgorithm, Unsigned, crl::Revocation, extension::Encoded, key::hash_by_oid,
    malformed, tlv::*,
};
use crate::{base::time::Time, model::oid};

pub const MOST_QUESTIONS: usize = 100;
/// RFC 9654, 2.1, and the header of the octet string around it.
const LONGEST_NONCE: usize = 128 + 3;

/// An answer that carries no signature.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    MalformedRequest = 1,
    InternalError = 2,
    TryLater = 3,
    Unauthorized = 6,
}

impl Failure {
    pub fn to_der(self) -> Vec<u8> {
        sequence([[ENUMERATED, 1, self as u8]])
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Good,
    Revoked(Revocation),
    Unknown,
}

pub struct Request<'a> {
    pub questions: Vec<CertId<'a>>,
    nonce: Option<Vec<u8>>,
}

pub struct CertId<'a> {
    raw: &'a [u8],
    hash: Option<&'static digest::Algorithm>,
    name_hash: &'a [u8],
    key_hash: &'a [u8],
    pub serial: Serial,
}

impl CertId<'_> {
    pub fn is_about(&self, issuer: &Certificate) -> bool {
        self.hash.is_some_and(|hash| {
            digest::digest(hash, &issuer.key.bytes).as_ref() == self.key_hash
                && digest::digest(hash, &issuer.subject_der).as_ref() == self.name_hash
        })
    }
}

pub struct Answer {
    pub status: Status,
    pub this_update: Time,
    pub next_update: Option<Time>,
}

impl<'a> Request<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self> {
        let mut fields = only(der, SEQUENCE)?.reader().enter(SEQUENCE)?;
        fields.optional(explicit(0)).and(fields.optional(explicit(1)))?;
        let questions = fields.enter(SEQUENCE)?.each(|list| {
            let id = list.enter(SEQUENCE)?.expect(SEQUENCE)?;
            let mut parts = id.reader();
            let hash = hash_by_oid(&parts.enter(SEQUENCE)?.oid()?);
            let (name_hash, key_hash) = (parts.expect(OCTET_STRING)?.content, parts.expect(OCTET_STRING)?.content);
            let serial = match parts.expect(INTEGER)?.content {
                digits @ [0..0x80, ..] if digits.len() <= 33 => Serial::new(digits),
                _ => return malformed!("a serial number is negative or too long"),
            };
            // The id is signed in the reply, so it must have no room for a sender's own bytes.
            if id.raw.len() > 200 {
                return malformed!("a certificate id is too long");
            }
            parts.finish().map(|()| CertId { raw: id.raw, hash, name_hash, key_hash, serial })
        })?;
        if !(1..=MOST_QUESTIONS).contains(&questions.len()) {
            return malformed!("a request asks about 1 to {MOST_QUESTIONS} certificates");
        }
        let mut nonce = None;
        for extension in Encoded::read_tagged(&mut fields, 2)? {
            match extension.oid.as_str() {
                oid::OCSP_NONCE if (1..=LONGEST_NONCE).contains(&extension.der.len()) => nonce = Some(extension.der),
                oid::OCSP_NONCE => return malformed!("the nonce is empty or too long"),
                other if extension.critical => return malformed!("the critical extension {other} is unknown"),
                _ => {}
            }
        }
        Ok(Self { questions, nonce })
    }

    /// The ResponseData for one answer to each question.
    pub fn answer(&self, responder: &Certificate, now: Time, answers: &[Answer]) -> Result<Unsigned> {
        let single = |(id, answer): (&CertId, &Answer)| {
            let status = match answer.status {
                Status::Good => vec![implicit(0), 0],
                Status::Unknown => vec![implicit(2), 0],
                Status::Revoked(Revocation { at, reason }) => {
                    let reason = reason.to_der().map_or(Vec::new(), |reason| element(explicit(0), reason));
                    wrap(explicit(1), [generalized_time(at)?, reason])
                }
            };
            let next = answer.next_update.map(generalized_time).transpose()?;
            let next = next.map_or(Vec::new(), |next| element(explicit(0), next));
            Ok(sequence([id.raw, &status, &generalized_time(answer.this_update)?, &next]))
        };
        let singles = self.questions.iter().zip(answers).map(single).collect::<Result<Vec<_>>>()?;
        let nonce = self.nonce.clone().map(|nonce| Encoded::encode_all(&[Encoded::plain(oid::OCSP_NONCE, nonce)]));
        Ok(Unsigned(sequence([
            element(explicit(2), element(OCTET_STRING, responder.key.identifier())),
            generalized_time(now)?,
            sequence(singles),
            nonce.transpose()?.map_or(Vec::new(), |nonce| element(explicit(1), nonce)),
        ])))
    }
}

pub fn response(data: &Unsigned, algorithm: SignatureAlgorithm, signature: &[u8], chain: &[Certificate]) -> Vec<u8> {
    let chain: Vec<_> = chain.iter().map(|certificate| &certificate.der).collect();
    let chain = if chain.is_empty() { Vec::new() } else { element(explicit(0), sequence(chain)) };
    let basic = sequence([&data.0, algorithm.der(), &bit_string(signature), &chain]);
    let typed = sequence([oid::known(oid::OCSP_BASIC), element(OCTET_STRING, basic)]);
    sequence([vec![ENUMERATED, 1, 0], element(explicit(0), typed)])
}
