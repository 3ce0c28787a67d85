//! Public keys.

use std::{fmt, sync::LazyLock};

use aws_lc_rs::digest;
use der::{
    Decode, Encode, Sequence,
    asn1::{Any, BitString, BitStringRef, UintRef},
};
use num_bigint::BigUint;
use x509_cert::{AlgorithmIdentifier, SubjectPublicKeyInfo, spki::AlgorithmIdentifierRef};

use super::{
    Result, SignatureAlgorithm,
    lenient::{self, Extensible, Integer},
    ml_dsa::MlDsa,
    pem, values,
};
use crate::{
    base::digest::Digest,
    model::{
        contract,
        oid::{self, Oid},
    },
};

/// The first byte of a point that has both of its coordinates (SEC 1, 2.3.3).
pub const UNCOMPRESSED: u8 = 4;
const USUAL_EXPONENT: u32 = 65_537;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyKind {
    P256,
    P384,
    P521,
    Rsa { bits: u32 },
    Ed25519,
    MlDsa(MlDsa),
}

impl fmt::Display for KeyKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::P256 => out.write_str("P-256"),
            Self::P384 => out.write_str("P-384"),
            Self::P521 => out.write_str("P-521"),
            Self::Rsa { bits } => write!(out, "RSA {bits}"),
            Self::Ed25519 => out.write_str("Ed25519"),
            Self::MlDsa(set) => set.fmt(out),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey {
    pub kind: KeyKind,
    /// The content of the key's bit string.
    pub bytes: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum KeyError {
    #[error("the key is limited to RSA-PSS; use a plain RSA key, which may sign with PSS")]
    PssOnly,
    #[error("the key is a compressed point, which many verifiers refuse")]
    CompressedPoint,
    #[error("the key is not on the named curve P-256, P-384 or P-521")]
    UnknownCurve,
    #[error("keys of type {} are not supported; use P-256, P-384, P-521, RSA, Ed25519 or ML-DSA", super::key_names::algorithm_name(.0))]
    UnknownType(Oid),
    #[error("the RSA key has {0} bits; use 2048 to 8192")]
    RsaSize(u64),
    #[error("the RSA key's exponent is too large")]
    LargeExponent,
    #[error("an {0} key has {length} bytes and no parameters, and this one does not", length = .0.public_key_length())]
    MalformedMlDsa(MlDsa),
}

#[derive(Sequence)]
pub(super) struct ReceivedKeyInfo<'a> {
    pub algorithm: Extensible<AlgorithmIdentifierRef<'a>>,
    pub key: BitStringRef<'a>,
}

/// RFC 8017, A.1.1.
#[derive(Sequence)]
pub(super) struct RsaPublicKey<'a> {
    pub modulus: Integer<'a>,
    pub exponent: Integer<'a>,
}

/// A SEQUENCE of two positive INTEGERs, which is the form of both an RSA key and an ECDSA signature.
pub fn pair_of_numbers(first: &[u8], second: &[u8]) -> Result<Vec<u8>> {
    let numbers: [UintRef; 2] = [values::unsigned(first)?, values::unsigned(second)?];
    Ok(numbers.to_der()?)
}

impl KeyKind {
    /// As components see it.
    pub fn facts(self) -> contract::profile::KeyKind {
        let (algorithm, bits) = match self {
            Self::P256 => ("ec", 256),
            Self::P384 => ("ec", 384),
            Self::P521 => ("ec", 521),
            Self::Rsa { bits } => ("rsa", bits),
            Self::Ed25519 => ("ed25519", 256),
            // The contract's `bits` is the size of a modulus or a curve, and these keys have neither.
            Self::MlDsa(MlDsa::Set44) => ("ml-dsa-44", 0),
            Self::MlDsa(MlDsa::Set65) => ("ml-dsa-65", 0),
            Self::MlDsa(MlDsa::Set87) => ("ml-dsa-87", 0),
        };
        contract::profile::KeyKind { algorithm: algorithm.into(), bits }
    }

    /// The OID of its curve, if it has one.
    pub fn curve(self) -> Option<Oid> {
        match self {
            Self::P256 => Some(oid::P256),
            Self::P384 => Some(oid::P384),
            Self::P521 => Some(oid::P521),
            Self::Ed25519 => Some(oid::ED25519),
            Self::Rsa { .. } | Self::MlDsa(_) => None,
        }
    }

    fn algorithm(self) -> der::Result<AlgorithmIdentifier> {
        let (algorithm, parameters) = match (self, self.curve()) {
            (Self::Ed25519, _) => (oid::ED25519, None),
            (Self::MlDsa(set), _) => (set.oid(), None),
            (_, Some(curve)) => (oid::EC, Some(Any::encode_from(&curve)?)),
            (_, None) => (oid::RSA, Some(Any::null())),
        };
        Ok(AlgorithmIdentifier { oid: algorithm.to_library()?, parameters })
    }

    fn of_point(algorithm: AlgorithmIdentifierRef, point: &[u8]) -> Result<Self, KeyError> {
        let curve = algorithm.parameters.and_then(|parameters| parameters.decode_as::<Oid>().ok());
        match (curve, point.first(), point.len()) {
            (_, Some(2 | 3), _) => Err(KeyError::CompressedPoint),
            (Some(oid::P256), Some(&UNCOMPRESSED), 65) => Ok(Self::P256),
            (Some(oid::P384), Some(&UNCOMPRESSED), 97) => Ok(Self::P384),
            (Some(oid::P521), Some(&UNCOMPRESSED), 133) => Ok(Self::P521),
            _ => Err(KeyError::UnknownCurve),
        }
    }
}

impl PublicKey {
    /// Reads PEM, bare base64 or DER.
    pub fn read(bytes: &[u8]) -> Result<Self> {
        Self::from_der(&pem::only(bytes, "PUBLIC KEY")?)
    }

    /// Reads a SubjectPublicKeyInfo.
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let info = ReceivedKeyInfo::from_der(der)?;
        let algorithm = info.algorithm.fields;
        let bytes = values::whole_bytes(info.key)?;
        let kind = match Oid::try_from(algorithm.oid)? {
            oid::ED25519 if bytes.len() == 32 => KeyKind::Ed25519,
            oid::EC => KeyKind::of_point(algorithm, bytes)?,
            oid::RSA => {
                let numbers: RsaPublicKey = lenient::known_fields(bytes)?;
                return Self::rsa(numbers.modulus.digits(), numbers.exponent.digits());
            }
            oid::RSA_PSS => return Err(KeyError::PssOnly.into()),
            other => {
                let set = MlDsa::of(&other).ok_or(KeyError::UnknownType(other))?;
                if bytes.len() != set.public_key_length() || algorithm.parameters.is_some() {
                    return Err(KeyError::MalformedMlDsa(set).into());
                }
                KeyKind::MlDsa(set)
            }
        };
        Ok(Self { kind, bytes: bytes.into() })
    }

    pub fn rsa(modulus: &[u8], exponent: &[u8]) -> Result<Self> {
        let bits = BigUint::from_bytes_be(modulus).bits();
        if !(2048..=8192).contains(&bits) {
            return Err(KeyError::RsaSize(bits).into());
        }
        if BigUint::from_bytes_be(exponent).bits() > 32 {
            return Err(KeyError::LargeExponent.into());
        }
        Ok(Self { kind: KeyKind::Rsa { bits: bits as u32 }, bytes: pair_of_numbers(modulus, exponent)? })
    }

    /// The shape of a key, for dry runs that have no CSR. No one holds its private half.
    pub fn imaginary(kind: KeyKind) -> Self {
        let bytes = match kind {
            KeyKind::P256 => vec![UNCOMPRESSED; 65],
            KeyKind::P384 => vec![UNCOMPRESSED; 97],
            KeyKind::P521 => vec![UNCOMPRESSED; 133],
            KeyKind::Ed25519 => vec![4; 32],
            KeyKind::MlDsa(set) => vec![4; set.public_key_length()],
            KeyKind::Rsa { bits } => pair_of_numbers(&vec![0xff; bits as usize / 8], &USUAL_EXPONENT.to_be_bytes())
                .expect("a key is far shorter than DER's limit"),
        };
        Self { kind, bytes }
    }

    pub(super) fn info(&self) -> der::Result<SubjectPublicKeyInfo> {
        let subject_public_key = BitString::from_bytes(&self.bytes)?;
        Ok(SubjectPublicKeyInfo { algorithm: self.kind.algorithm()?, subject_public_key })
    }

    /// The SubjectPublicKeyInfo.
    pub fn to_der(&self) -> Vec<u8> {
        // Each request needs this several times, and for the usual key only the point differs.
        static BEFORE_P256_POINT: LazyLock<Vec<u8>> = LazyLock::new(|| {
            let key = PublicKey::imaginary(KeyKind::P256);
            let mut der = key.encode();
            der.truncate(der.len() - key.bytes.len());
            der
        });
        if self.kind == KeyKind::P256 { [&BEFORE_P256_POINT[..], &self.bytes].concat() } else { self.encode() }
    }

    fn encode(&self) -> Vec<u8> {
        self.info().and_then(|info| info.to_der()).expect("a key is far shorter than DER's limit")
    }

    pub(super) fn rsa_numbers(&self) -> Option<RsaPublicKey<'_>> {
        let KeyKind::Rsa { .. } = self.kind else { return None };
        RsaPublicKey::from_der(&self.bytes).ok()
    }

    /// Equal for keys where the private half of one gives the other's: RSA keys with the same modulus, and a
    /// point on a curve and its negative.
    pub fn fingerprint(&self) -> Digest {
        match self.kind {
            KeyKind::Rsa { .. } => Digest::of(self.rsa_numbers().map_or(&self.bytes[..], |key| key.modulus.digits())),
            KeyKind::P256 | KeyKind::P384 | KeyKind::P521 => Digest::of(&self.bytes[..=self.bytes.len() / 2]),
            KeyKind::MlDsa(_) => Digest::of(&self.bytes),
            KeyKind::Ed25519 => {
                let mut point = self.bytes.clone();
                point[31] &= 0x7f;
                Digest::of(point)
            }
        }
    }

    /// RFC 5280, 4.2.1.2, method 1.
    pub fn identifier(&self) -> Vec<u8> {
        digest::digest(&digest::SHA1_FOR_LEGACY_USE_ONLY, &self.bytes).as_ref().into()
    }

    pub fn signature_algorithm(&self) -> SignatureAlgorithm {
        match self.kind {
            KeyKind::P256 => SignatureAlgorithm::EcdsaSha256,
            KeyKind::P384 => SignatureAlgorithm::EcdsaSha384,
            KeyKind::P521 => SignatureAlgorithm::EcdsaSha512,
            KeyKind::Rsa { .. } => SignatureAlgorithm::RsaSha256,
            KeyKind::Ed25519 => SignatureAlgorithm::Ed25519,
            KeyKind::MlDsa(set) => SignatureAlgorithm::MlDsa(set),
        }
    }

    /// An RSA exponent below 65537 makes sloppy verifiers forgeable.
    pub fn has_small_exponent(&self) -> bool {
        self.rsa_numbers().is_some_and(|key| BigUint::from_bytes_be(key.exponent.digits()) < USUAL_EXPONENT.into())
    }

    /// As components see it.
    pub fn facts(&self) -> contract::PublicKey {
        let contract::profile::KeyKind { algorithm, bits } = self.kind.facts();
        contract::PublicKey { algorithm, bits, der: self.to_der() }
    }
}
