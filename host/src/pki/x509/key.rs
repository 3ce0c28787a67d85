//! Public keys, and checking signatures with them.

use std::fmt;

use aws_lc_rs::{digest, signature::*};
use num_bigint::BigUint;

use super::{Malformed, Result, malformed, tlv};
use crate::{
    base::digest::Digest,
    model::{contract, oid},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyKind {
    P256,
    P384,
    /// Only to check what other CAs have signed.
    P521,
    Rsa {
        bits: u32,
    },
    Ed25519,
}

impl fmt::Display for KeyKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::P256 => out.write_str("P-256"),
            Self::P384 => out.write_str("P-384"),
            Self::P521 => out.write_str("P-521"),
            Self::Rsa { bits } => write!(out, "RSA {bits}"),
            Self::Ed25519 => out.write_str("Ed25519"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey {
    pub kind: KeyKind,
    /// The content of the key's bit string.
    pub bytes: Vec<u8>,
}

/// How Kennel signs with each kind of key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SignatureAlgorithm {
    EcdsaSha256,
    EcdsaSha384,
    RsaSha256,
    Ed25519,
}

impl SignatureAlgorithm {
    pub fn der(self) -> &'static [u8] {
        match self {
            Self::EcdsaSha256 => b"\x30\x0a\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x02",
            Self::EcdsaSha384 => b"\x30\x0a\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x03",
            Self::RsaSha256 => b"\x30\x0d\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0b\x05\x00",
            Self::Ed25519 => b"\x30\x05\x06\x03\x2b\x65\x70",
        }
    }
}

impl PublicKey {
    /// Reads a SubjectPublicKeyInfo.
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let mut info = tlv::only(der, tlv::SEQUENCE)?.reader();
        let mut algorithm = info.enter(tlv::SEQUENCE)?;
        let bytes = info.expect(tlv::BIT_STRING)?.whole_bytes()?;
        info.finish()?;
        let kind = match algorithm.oid()?.as_str() {
            oid::ED25519 if bytes.len() == 32 => KeyKind::Ed25519,
            oid::RSA => return rsa_numbers(bytes).and_then(|(modulus, exponent)| Self::rsa(modulus, exponent)),
            oid::RSA_PSS => {
                return malformed!("the key is limited to RSA-PSS; use a plain RSA key, which may sign with PSS");
            }
            oid::EC => match (algorithm.oid().as_deref(), bytes) {
                (_, [2 | 3, ..]) => return malformed!("the key is a compressed point, which many verifiers refuse"),
                (Ok(oid::P256), [4, point @ ..]) if point.len() == 64 => KeyKind::P256,
                (Ok(oid::P384), [4, point @ ..]) if point.len() == 96 => KeyKind::P384,
                (Ok(oid::P521), [4, point @ ..]) if point.len() == 132 => KeyKind::P521,
                _ => return malformed!("the key is not on the named curve P-256 or P-384"),
            },
            other => return malformed!("keys of type {other} are not supported; use P-256, P-384, RSA or Ed25519"),
        };
        Ok(Self { kind, bytes: bytes.into() })
    }

    pub fn rsa(modulus: &[u8], exponent: &[u8]) -> Result<Self> {
        let bits = BigUint::from_bytes_be(modulus).bits();
        if !(2048..=8192).contains(&bits) {
            return malformed!("the RSA key has {bits} bits; use 2048 to 4096");
        }
        if tlv::without_leading_zeros(exponent).len() > 4 {
            return malformed!("the RSA key's exponent is too large");
        }
        let bytes = tlv::sequence([tlv::unsigned(modulus), tlv::unsigned(exponent)]);
        Ok(Self { kind: KeyKind::Rsa { bits: bits as u32 }, bytes })
    }

    /// The shape of a key, for dry runs that have no CSR. No one holds its private half.
    pub fn imaginary(kind: KeyKind) -> Self {
        let bytes = match kind {
            KeyKind::P256 => vec![4; 65],
            KeyKind::P384 => vec![4; 97],
            KeyKind::P521 => vec![4; 133],
            KeyKind::Ed25519 => vec![4; 32],
            KeyKind::Rsa { bits } => {
                tlv::sequence([tlv::unsigned(&vec![0xff; bits as usize / 8]), tlv::number(65_537)])
            }
        };
        Self { kind, bytes }
    }

    pub fn to_der(&self) -> Vec<u8> {
        let on_curve = |curve| [oid::known(oid::EC), oid::known(curve)];
        let algorithm = match self.kind {
            KeyKind::P256 => on_curve(oid::P256),
            KeyKind::P384 => on_curve(oid::P384),
            KeyKind::P521 => on_curve(oid::P521),
            KeyKind::Rsa { .. } => [oid::known(oid::RSA), vec![tlv::NULL, 0]],
            KeyKind::Ed25519 => [oid::known(oid::ED25519), Vec::new()],
        };
        tlv::sequence([tlv::sequence(algorithm), tlv::bit_string(&self.bytes)])
    }

    /// RFC 5280, 4.2.1.2, method 1.
    pub fn identifier(&self) -> Vec<u8> {
        digest::digest(&digest::SHA1_FOR_LEGACY_USE_ONLY, &self.bytes).as_ref().into()
    }

    /// Equal for keys where the private half of one gives the other's: RSA keys with the same modulus, and a
    /// point on a curve and its negative.
    pub fn fingerprint(&self) -> Digest {
        match self.kind {
            KeyKind::Rsa { .. } => Digest::of(rsa_numbers(&self.bytes).map_or(&self.bytes[..], |(modulus, _)| modulus)),
            KeyKind::P256 | KeyKind::P384 | KeyKind::P521 => Digest::of(&self.bytes[..=self.bytes.len() / 2]),
            KeyKind::Ed25519 => {
                let mut point = self.bytes.clone();
                point[31] &= 0x7f;
                Digest::of(point)
            }
        }
    }

    pub fn signature_algorithm(&self) -> SignatureAlgorithm {
        match self.kind {
            KeyKind::P256 => SignatureAlgorithm::EcdsaSha256,
            KeyKind::P384 | KeyKind::P521 => SignatureAlgorithm::EcdsaSha384,
            KeyKind::Rsa { .. } => SignatureAlgorithm::RsaSha256,
            KeyKind::Ed25519 => SignatureAlgorithm::Ed25519,
        }
    }

    /// An RSA exponent below 65537 makes sloppy verifiers forgeable.
    pub fn has_small_exponent(&self) -> bool {
        matches!(self.kind, KeyKind::Rsa { .. })
            && rsa_numbers(&self.bytes).is_ok_and(|(_, exponent)| BigUint::from_bytes_be(exponent) < 65_537u32.into())
    }

    pub fn facts(&self) -> contract::PublicKey {
        let (algorithm, bits) = match self.kind {
            KeyKind::P256 => ("ec", 256),
            KeyKind::P384 => ("ec", 384),
            KeyKind::P521 => ("ec", 521),
            KeyKind::Rsa { bits } => ("rsa", bits),
            KeyKind::Ed25519 => ("ed25519", 256),
        };
        contract::PublicKey { algorithm: algorithm.into(), bits, der: self.to_der() }
    }

    /// `algorithm` is an AlgorithmIdentifier.
    pub fn verify(&self, algorithm: &[u8], message: &[u8], signature: &[u8]) -> Result<()> {
        use KeyKind::*;
        let mut algorithm = tlv::only(algorithm, tlv::SEQUENCE)?.reader();
        let verdict = |valid: bool| if valid { Ok(()) } else { malformed!("the signature does not match") };
        let method: &'static dyn VerificationAlgorithm = match (algorithm.oid()?.as_str(), self.kind) {
            ("1.2.840.10045.4.3.2", P256) => &ECDSA_P256_SHA256_ASN1,
            ("1.2.840.10045.4.3.3", P256) => &ECDSA_P256_SHA384_ASN1,
            ("1.2.840.10045.4.3.4", P256) => &ECDSA_P256_SHA512_ASN1,
            ("1.2.840.10045.4.3.2", P384) => &ECDSA_P384_SHA256_ASN1,
            ("1.2.840.10045.4.3.3", P384) => &ECDSA_P384_SHA384_ASN1,
            ("1.2.840.10045.4.3.4", P384) => &ECDSA_P384_SHA512_ASN1,
            ("1.2.840.10045.4.3.2", P521) => &ECDSA_P521_SHA256_ASN1,
            ("1.2.840.10045.4.3.3", P521) => &ECDSA_P521_SHA384_ASN1,
            ("1.2.840.10045.4.3.4", P521) => &ECDSA_P521_SHA512_ASN1,
            ("1.2.840.113549.1.1.11", Rsa { .. }) => &RSA_PKCS1_2048_8192_SHA256,
            ("1.2.840.113549.1.1.12", Rsa { .. }) => &RSA_PKCS1_2048_8192_SHA384,
            ("1.2.840.113549.1.1.13", Rsa { .. }) => &RSA_PKCS1_2048_8192_SHA512,
            (oid::ED25519, Ed25519) => &ED25519,
            (oid::RSA_PSS, Rsa { bits }) => {
                let parameters = Pss::read(algorithm.enter(tlv::SEQUENCE)?)?;
                return verdict(parameters.verifies(rsa_numbers(&self.bytes)?, bits as usize, message, signature));
            }
            ("1.2.840.113549.1.1.4" | "1.2.840.113549.1.1.5" | "1.2.840.10045.4.1" | "1.3.14.3.2.29", _) => {
                return malformed!("the signature uses SHA-1 or MD5; sign with SHA-256");
            }
            (other, kind) => return malformed!("signature algorithm {other} is not supported with a {kind} key"),
        };
        verdict(UnparsedPublicKey::new(method, &self.bytes).verify(message, signature).is_ok())
    }
}

fn rsa_numbers(key: &[u8]) -> Result<(&[u8], &[u8])> {
    let mut numbers = tlv::only(key, tlv::SEQUENCE)?.reader();
    Ok((numbers.expect(tlv::INTEGER)?.magnitude(), numbers.expect(tlv::INTEGER)?.magnitude()))
}

pub fn hash_by_oid(oid: &str) -> Option<&'static digest::Algorithm> {
    match oid {
        oid::SHA1 => Some(&digest::SHA1_FOR_LEGACY_USE_ONLY),
        oid::SHA256 => Some(&digest::SHA256),
        oid::SHA384 => Some(&digest::SHA384),
        oid::SHA512 => Some(&digest::SHA512),
        _ => None,
    }
}

/// RSASSA-PSS (RFC 8017, 9.1.2). AWS-LC accepts only a salt as long as the hash, and OpenSSL 3.0
/// signs with the longest that fits. All of this works on public values.
struct Pss {
    hash: &'static digest::Algorithm,
    mask_hash: &'static digest::Algorithm,
    salt_length: usize,
}

impl Pss {
    fn read(mut fields: tlv::Reader) -> Result<Self> {
        let weak = || Malformed("the RSA-PSS signature does not use SHA-256, SHA-384 or SHA-512".into());
        let hash = fields.optional(tlv::explicit(0))?.ok_or_else(weak)?.reader().enter(tlv::SEQUENCE)?.oid()?;
        let mask_hash = fields.optional(tlv::explicit(1))?.map_or(Ok(oid::SHA1.into()), |mask| {
            let mut mask = mask.reader().enter(tlv::SEQUENCE)?;
            mask.oid().and_then(|_| mask.enter(tlv::SEQUENCE)?.oid())
        })?;
        let salt = fields.optional(tlv::explicit(2))?;
        Ok(Self {
            hash: hash_by_oid(&hash).filter(|_| hash != oid::SHA1).ok_or_else(weak)?,
            mask_hash: hash_by_oid(&mask_hash).ok_or_else(weak)?,
            salt_length: salt.map_or(Ok(20), |salt| tlv::only(salt.content, tlv::INTEGER)?.number())? as usize,
        })
    }

    fn verifies(&self, (modulus, exponent): (&[u8], &[u8]), bits: usize, message: &[u8], signature: &[u8]) -> bool {
        let [modulus, exponent, value] = [modulus, exponent, signature].map(BigUint::from_bytes_be);
        if signature.len() != bits.div_ceil(8) || value >= modulus {
            return false;
        }
        let (decoded, length) = (value.modpow(&exponent, &modulus), (bits - 1).div_ceil(8));
        if decoded.bits() as usize >= bits {
            return false;
        }
        let digits = decoded.to_bytes_be();
        let encoded = [vec![0; length - digits.len()], digits].concat();
        let Some((0xbc, encoded)) = encoded.split_last() else { return false };
        let (masked, seed) = encoded.split_at(encoded.len() - self.hash.output_len());
        let block = |counter: u32| digest::digest(self.mask_hash, &[seed, &counter.to_be_bytes()].concat());
        let mask = (0..).flat_map(|counter| block(counter).as_ref().to_vec());
        let mut padded: Vec<u8> = masked.iter().zip(mask).map(|(byte, mask)| byte ^ mask).collect();
        padded[0] &= 0xff >> (8 * length - (bits - 1));
        let [1, salt @ ..] = tlv::without_leading_zeros(&padded) else { return false };
        let salted = [&[0; 8], digest::digest(self.hash, message).as_ref(), salt].concat();
        salt.len() == self.salt_length && digest::digest(self.hash, &salted).as_ref() == seed
    }
}
