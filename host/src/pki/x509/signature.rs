//! Signature algorithms, and checking a signature.

use aws_lc_rs::{digest, signature as aws};
use der::{
    Encode,
    asn1::{Any, AnyRef},
};
use x509_cert::{AlgorithmIdentifier, spki::AlgorithmIdentifierRef};

use super::{PublicKey, Result, key::KeyKind, lenient::Extensible, ml_dsa::MlDsa, pss::Pss};
use crate::model::oid::{self, Oid};

/// How Kennel signs with each kind of key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SignatureAlgorithm {
    EcdsaSha256,
    EcdsaSha384,
    EcdsaSha512,
    RsaSha256,
    Ed25519,
    MlDsa(MlDsa),
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SignatureError {
    #[error("the signature does not match")]
    Mismatch,
    #[error("the signature uses {0}; sign with SHA-256")]
    WeakHash(WeakHash),
    #[error("the RSA-PSS signature does not use SHA-256, SHA-384 or SHA-512")]
    WeakPssHash,
    #[error("signature algorithm {algorithm} is not supported with this {key} key; sign with SHA-256")]
    Unsupported { algorithm: Oid, key: KeyKind },
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum WeakHash {
    #[error("MD2")]
    Md2,
    #[error("MD5")]
    Md5,
    #[error("SHA-1")]
    Sha1,
}

/// Whether a signature with SHA-1 counts. Some devices can sign a request in no other way.
#[derive(Clone, Copy, PartialEq)]
pub enum Sha1 {
    Refused,
    Allowed,
}

impl SignatureAlgorithm {
    pub fn oid(self) -> Oid {
        match self {
            Self::EcdsaSha256 => oid::ECDSA_WITH_SHA256,
            Self::EcdsaSha384 => oid::ECDSA_WITH_SHA384,
            Self::EcdsaSha512 => oid::ECDSA_WITH_SHA512,
            Self::RsaSha256 => oid::SHA256_WITH_RSA,
            Self::Ed25519 => oid::ED25519,
            Self::MlDsa(set) => set.oid(),
        }
    }

    pub(super) fn identifier(self) -> der::Result<AlgorithmIdentifier> {
        // RFC 4055, 5: RSA has a NULL where the others have nothing.
        let parameters = (self == Self::RsaSha256).then(Any::null);
        Ok(AlgorithmIdentifier { oid: self.oid().to_library()?, parameters })
    }
}

pub(super) fn hash_algorithm(identifier: &AlgorithmIdentifierRef) -> Option<&'static digest::Algorithm> {
    hash_by_oid(&Oid::try_from(identifier.oid).ok()?)
}

pub(super) fn hash_by_oid(oid: &Oid) -> Option<&'static digest::Algorithm> {
    match *oid {
        oid::SHA1 => Some(&digest::SHA1_FOR_LEGACY_USE_ONLY),
        oid::SHA256 => Some(&digest::SHA256),
        oid::SHA384 => Some(&digest::SHA384),
        oid::SHA512 => Some(&digest::SHA512),
        _ => None,
    }
}

fn verifier(
    algorithm: Oid,
    key: KeyKind,
    sha1: Sha1,
) -> Result<&'static dyn aws::VerificationAlgorithm, SignatureError> {
    use KeyKind::*;
    Ok(match (algorithm, key) {
        (oid::ECDSA_WITH_SHA256, P256) => &aws::ECDSA_P256_SHA256_ASN1,
        (oid::ECDSA_WITH_SHA384, P256) => &aws::ECDSA_P256_SHA384_ASN1,
        (oid::ECDSA_WITH_SHA512, P256) => &aws::ECDSA_P256_SHA512_ASN1,
        (oid::ECDSA_WITH_SHA256, P384) => &aws::ECDSA_P384_SHA256_ASN1,
        (oid::ECDSA_WITH_SHA384, P384) => &aws::ECDSA_P384_SHA384_ASN1,
        (oid::ECDSA_WITH_SHA512, P384) => &aws::ECDSA_P384_SHA512_ASN1,
        (oid::ECDSA_WITH_SHA256, P521) => &aws::ECDSA_P521_SHA256_ASN1,
        (oid::ECDSA_WITH_SHA384, P521) => &aws::ECDSA_P521_SHA384_ASN1,
        (oid::ECDSA_WITH_SHA512, P521) => &aws::ECDSA_P521_SHA512_ASN1,
        (oid::SHA256_WITH_RSA, Rsa { .. }) => &aws::RSA_PKCS1_2048_8192_SHA256,
        (oid::SHA384_WITH_RSA, Rsa { .. }) => &aws::RSA_PKCS1_2048_8192_SHA384,
        (oid::SHA512_WITH_RSA, Rsa { .. }) => &aws::RSA_PKCS1_2048_8192_SHA512,
        (oid::ED25519, Ed25519) => &aws::ED25519,
        (algorithm, KeyKind::MlDsa(set)) if algorithm == set.oid() => set.verification(),
        (oid::SHA1_WITH_RSA | oid::OIW_SHA1_WITH_RSA, Rsa { .. }) if sha1 == Sha1::Allowed => {
            &aws::RSA_PKCS1_2048_8192_SHA1_FOR_LEGACY_USE_ONLY
        }
        (oid::ECDSA_WITH_SHA1, P256) if sha1 == Sha1::Allowed => &aws::ECDSA_P256_SHA1_ASN1,
        (oid::ECDSA_WITH_SHA1, P521) if sha1 == Sha1::Allowed => &aws::ECDSA_P521_SHA1_ASN1,
        (oid::SHA1_WITH_RSA | oid::OIW_SHA1_WITH_RSA | oid::ECDSA_WITH_SHA1, _) if sha1 == Sha1::Refused => {
            return Err(SignatureError::WeakHash(WeakHash::Sha1));
        }
        (oid::MD5_WITH_RSA, _) => return Err(SignatureError::WeakHash(WeakHash::Md5)),
        (oid::MD2_WITH_RSA, _) => return Err(SignatureError::WeakHash(WeakHash::Md2)),
        // The signature was made with another type of key.
        (
            oid::ECDSA_WITH_SHA256
            | oid::ECDSA_WITH_SHA384
            | oid::ECDSA_WITH_SHA512
            | oid::SHA256_WITH_RSA
            | oid::SHA384_WITH_RSA
            | oid::SHA512_WITH_RSA
            | oid::RSA_PSS
            | oid::ML_DSA_44
            | oid::ML_DSA_65
            | oid::ML_DSA_87
            | oid::ED25519,
            _,
        ) => return Err(SignatureError::Mismatch),
        (algorithm, key) => return Err(SignatureError::Unsupported { algorithm, key }),
    })
}

impl PublicKey {
    /// For a signature that Kennel has made with this key.
    pub fn verify(&self, message: &[u8], signature: &[u8]) -> Result<()> {
        self.verify_by_aws(self.signature_algorithm().oid(), message, signature, Sha1::Refused)
    }

    /// `algorithm` is an AlgorithmIdentifier.
    pub(super) fn verify_with(&self, algorithm: AnyRef, message: &[u8], signature: &[u8], sha1: Sha1) -> Result<()> {
        let algorithm = algorithm.decode_as::<Extensible<AlgorithmIdentifierRef>>()?.fields;
        match (Oid::try_from(algorithm.oid)?, self.rsa_numbers()) {
            (oid::RSA_PSS, Some(key)) => {
                let pss = Pss::from_parameters(&algorithm.parameters.to_der()?)?;
                if pss.verifies(&key, message, signature) { Ok(()) } else { Err(SignatureError::Mismatch.into()) }
            }
            (other, _) => self.verify_by_aws(other, message, signature, sha1),
        }
    }

    fn verify_by_aws(&self, algorithm: Oid, message: &[u8], signature: &[u8], sha1: Sha1) -> Result<()> {
        let key = aws::UnparsedPublicKey::new(verifier(algorithm, self.kind, sha1)?, &self.bytes);
        key.verify(message, signature).map_err(|_| SignatureError::Mismatch.into())
    }
}
