//! Tells what kind of thing some bytes are, so that a file in the wrong place is named and not just refused.

use der::Decode;

use super::{Error, ber, lenient::Element};

const INTEGER: u8 = 0x02;
const BIT_STRING: u8 = 0x03;
const OCTET_STRING: u8 = 0x04;
const OID: u8 = 0x06;
const UTC_TIME: u8 = 0x17;
const GENERALIZED_TIME: u8 = 0x18;
const SEQUENCE: u8 = 0x30;
const TAGGED_0: u8 = 0xa0;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Format {
    #[error("a certificate")]
    Certificate,
    #[error("a certificate request")]
    Request,
    #[error("a CRL")]
    Crl,
    #[error("a private key")]
    PrivateKey,
    #[error("a public key")]
    PublicKey,
    #[error("a PKCS #7 message")]
    Pkcs7,
    #[error("a PKCS #12 file")]
    Pkcs12,
}

fn tags_in(sequence: &[u8]) -> Option<Vec<u8>> {
    Some(Vec::<Element>::from_der(sequence).ok()?.iter().map(|field| field.tag).collect())
}

impl Format {
    /// It goes by the tags of the first fields, and checks nothing else.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let der = ber::to_definite(bytes).ok()?;
        let fields = Vec::<Element>::from_der(&der).ok()?;
        match tags_in(&der)?[..] {
            [SEQUENCE, SEQUENCE, BIT_STRING] => Self::of_signed_body(fields[0].der),
            [INTEGER, SEQUENCE] | [INTEGER, SEQUENCE, SEQUENCE] if fields[0].content == [3] => Some(Self::Pkcs12),
            [INTEGER, SEQUENCE, OCTET_STRING, ..] | [INTEGER, OCTET_STRING, ..] => Some(Self::PrivateKey),
            [INTEGER, INTEGER, INTEGER, ..] | [SEQUENCE, OCTET_STRING] => Some(Self::PrivateKey),
            [SEQUENCE, BIT_STRING] | [INTEGER, INTEGER] => Some(Self::PublicKey),
            [OID, TAGGED_0] => Some(Self::Pkcs7),
            _ => None,
        }
    }

    fn of_signed_body(body: &[u8]) -> Option<Self> {
        match tags_in(body)?[..] {
            [TAGGED_0, ..] | [INTEGER, SEQUENCE, SEQUENCE, SEQUENCE, SEQUENCE, ..] => Some(Self::Certificate),
            [INTEGER, SEQUENCE, SEQUENCE] | [INTEGER, SEQUENCE, SEQUENCE, TAGGED_0] => Some(Self::Request),
            ref tags if tags.contains(&UTC_TIME) || tags.contains(&GENERALIZED_TIME) => Some(Self::Crl),
            _ => None,
        }
    }

    /// The error to give when `bytes` cannot be read as this.
    pub(super) fn explain(self, bytes: &[u8], error: Error) -> Error {
        match Self::of(bytes) {
            Some(found) if found != self => Error::OtherFormat { found, wanted: self },
            _ => error,
        }
    }
}
