//! The envelope that certificates, CSRs and CRLs share.

use der::{
    Decode, Encode, Sequence, Tag, Tagged,
    asn1::{AnyRef, BitStringRef},
};

use super::{PublicKey, Result, SignatureAlgorithm, lenient::Element, signature::Sha1, values};

/// Something that one key may sign. For a certificate, that is only the guard's approval.
pub trait ToBeSigned {
    fn bytes(&self) -> &[u8];

    /// The key that it was made for. No other signs it.
    fn signing_key(&self) -> &PublicKey;
}

/// The body of a CSR, CRL or OCSP response. Only this module can make one.
pub struct Unsigned {
    pub(super) body: Vec<u8>,
    pub(super) signing_key: PublicKey,
}

impl ToBeSigned for Unsigned {
    fn bytes(&self) -> &[u8] {
        &self.body
    }

    fn signing_key(&self) -> &PublicKey {
        &self.signing_key
    }
}

/// It keeps the body as it was received, so that the signature is checked over those very bytes.
#[derive(Sequence)]
pub struct Signed<'a> {
    body: Element<'a>,
    algorithm: AnyRef<'a>,
    signature: BitStringRef<'a>,
}

impl<'a> Signed<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self> {
        let signed = Self::from_der(der)?;
        signed.algorithm.tag().assert_eq(Tag::Sequence)?;
        values::whole_bytes(signed.signature)?;
        Ok(signed)
    }

    pub(super) fn body(&self) -> &'a [u8] {
        self.body.der
    }

    pub fn verify(&self, key: &PublicKey) -> Result<()> {
        self.verify_allowing(key, Sha1::Refused)
    }

    /// Unlike [`verify`](Self::verify), it accepts SHA-1, and so is only for a CA's own records.
    pub fn was_made_by(&self, key: &PublicKey) -> bool {
        self.verify_allowing(key, Sha1::Allowed).is_ok()
    }

    pub(super) fn verify_allowing(&self, key: &PublicKey, sha1: Sha1) -> Result<()> {
        key.verify_with(self.algorithm, self.body.der, self.signature.raw_bytes(), sha1)
    }

    pub fn assemble(body: &[u8], algorithm: SignatureAlgorithm, signature: &[u8]) -> Result<Vec<u8>> {
        let algorithm = algorithm.identifier()?.to_der()?;
        let signed = Signed {
            body: Element::from_der(body)?,
            algorithm: AnyRef::from_der(&algorithm)?,
            signature: BitStringRef::from_bytes(signature)?,
        };
        Ok(signed.to_der()?)
    }
}
