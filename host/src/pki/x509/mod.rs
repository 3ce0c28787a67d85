//! Certificates, requests, CRLs and OCSP messages.
//!
//! These types keep the bytes that they were read from, so that signatures are checked over
//! what was received and names are copied exactly.

pub mod certificate;
pub mod chain;
pub mod constraints;
pub mod crl;
pub mod csr;
pub mod description;
pub mod extension;
pub mod general_name;
pub mod key;
pub mod ocsp;
pub mod pem;
pub mod tlv;

pub use certificate::{Certificate, Serial};
pub use csr::VerifiedCsr;
pub use key::{PublicKey, SignatureAlgorithm};

pub type Result<T, E = Malformed> = std::result::Result<T, E>;

/// Why some bytes or values are not acceptable X.509.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub String);

impl Malformed {
    /// Says which part was being read.
    pub fn within(part: &str) -> impl FnOnce(Self) -> Self {
        move |Self(cause)| Self(format!("{part}: {cause}"))
    }
}

impl From<der::Error> for Malformed {
    fn from(error: der::Error) -> Self {
        Self(error.kind().to_string())
    }
}

macro_rules! malformed {
    ($($message:tt)+) => { Err($crate::pki::x509::Malformed(format!($($message)+))) };
}
pub(crate) use malformed;

/// Something that a key may sign. For a certificate, that is only the guard's approval.
pub trait ToBeSigned {
    fn bytes(&self) -> &[u8];
}

/// The body of a CSR, CRL or OCSP response. Only this module can make one.
pub struct Unsigned(Vec<u8>);

impl ToBeSigned for Unsigned {
    fn bytes(&self) -> &[u8] {
        &self.0
    }
}

/// The envelope that certificates, CSRs and CRLs share.
pub struct Signed<'a> {
    pub body: tlv::Element<'a>,
    algorithm: &'a [u8],
    signature: &'a [u8],
}

impl<'a> Signed<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self> {
        let mut parts = tlv::only(der, tlv::SEQUENCE)?.reader();
        let (body, algorithm) = (parts.expect(tlv::SEQUENCE)?, parts.expect(tlv::SEQUENCE)?.raw);
        let signature = parts.expect(tlv::BIT_STRING)?.whole_bytes()?;
        parts.finish()?;
        Ok(Self { body, algorithm, signature })
    }

    pub fn verify(&self, key: &PublicKey) -> Result<()> {
        key.verify(self.algorithm, self.body.raw, self.signature)
    }

    pub fn assemble(body: &[u8], algorithm: SignatureAlgorithm, signature: &[u8]) -> Vec<u8> {
        tlv::sequence([body, algorithm.der(), &tlv::bit_string(signature)])
    }
}
