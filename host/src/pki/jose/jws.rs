//! A signed message.

use aws_lc_rs::{hmac, signature as aws};
use serde::{Deserialize, Serialize, de::IgnoredAny};

use super::{JoseError, Jwk};
use crate::{
    base::{base64, text},
    pki::x509::{PublicKey, key::KeyKind},
};

/// Those that a key may sign with. RFC 9864 gives EdDSA the new name Ed25519.
pub const ALGORITHMS: [&str; 8] = ["ES256", "ES384", "ES512", "RS256", "RS384", "RS512", "EdDSA", "Ed25519"];

/// The flattened serialisation. ACME allows no unprotected header and no second signature (RFC 8555, 6.2).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Jws {
    protected: String,
    payload: String,
    signature: String,
}

#[derive(Deserialize)]
pub struct Header {
    alg: String,
    pub jwk: Option<Jwk>,
    pub kid: Option<String>,
    pub nonce: Option<String>,
    pub url: Option<String>,
    crit: Option<IgnoredAny>,
    b64: Option<IgnoredAny>,
}

fn decode(name: &'static str, part: &str) -> Result<Vec<u8>, JoseError> {
    base64::decode_url(part).map_err(|_| JoseError::NotBase64Url(name))
}

/// A parser's message may quote the request.
fn cut_short(error: serde_json::Error) -> String {
    text::shortened(&error.to_string(), 200)
}

impl Header {
    fn unknown_algorithm(&self) -> JoseError {
        JoseError::UnknownAlgorithm(text::shortened(&self.alg, 50))
    }

    /// It needs no key, so a client can be told of this before anything else.
    pub fn require_signature_algorithm(&self) -> Result<(), JoseError> {
        if !ALGORITHMS.contains(&self.alg.as_str()) {
            return Err(self.unknown_algorithm());
        }
        Ok(())
    }
}

impl Jws {
    pub fn parse(json: &[u8]) -> Result<Self, JoseError> {
        serde_json::from_slice(json).map_err(|error| JoseError::NotAJws(cut_short(error)))
    }

    /// It is not verified.
    pub fn header(&self) -> Result<Header, JoseError> {
        let json = decode("protected", &self.protected)?;
        let header: Header = serde_json::from_slice(&json).map_err(|error| JoseError::BadHeader(cut_short(error)))?;
        if header.crit.is_some() || header.b64.is_some() {
            return Err(JoseError::Extension);
        }
        Ok(header)
    }

    fn signed_bytes(&self) -> Vec<u8> {
        format!("{}.{}", self.protected, self.payload).into()
    }

    /// Returns the payload. `header` is this message's own.
    pub fn verify(&self, header: &Header, key: &PublicKey) -> Result<Vec<u8>, JoseError> {
        header.require_signature_algorithm()?;
        let algorithm: &dyn aws::VerificationAlgorithm = match (header.alg.as_str(), key.kind) {
            ("ES256", KeyKind::P256) => &aws::ECDSA_P256_SHA256_FIXED,
            ("ES384", KeyKind::P384) => &aws::ECDSA_P384_SHA384_FIXED,
            ("ES512", KeyKind::P521) => &aws::ECDSA_P521_SHA512_FIXED,
            ("RS256", KeyKind::Rsa { .. }) => &aws::RSA_PKCS1_2048_8192_SHA256,
            ("RS384", KeyKind::Rsa { .. }) => &aws::RSA_PKCS1_2048_8192_SHA384,
            ("RS512", KeyKind::Rsa { .. }) => &aws::RSA_PKCS1_2048_8192_SHA512,
            ("EdDSA" | "Ed25519", KeyKind::Ed25519) => &aws::ED25519,
            (algorithm, key) => return Err(JoseError::AlgorithmOfOtherKey { algorithm: algorithm.into(), key }),
        };
        let signature = decode("signature", &self.signature)?;
        let key = aws::UnparsedPublicKey::new(algorithm, &key.bytes);
        key.verify(&self.signed_bytes(), &signature).map_err(|_| JoseError::Mismatch)?;
        decode("payload", &self.payload)
    }

    /// The same, for a message that is authenticated with a shared key.
    pub fn verify_mac(&self, header: &Header, key: &[u8]) -> Result<Vec<u8>, JoseError> {
        let algorithm = match header.alg.as_str() {
            "HS256" => hmac::HMAC_SHA256,
            "HS384" => hmac::HMAC_SHA384,
            "HS512" => hmac::HMAC_SHA512,
            _ => return Err(header.unknown_algorithm()),
        };
        let tag = decode("signature", &self.signature)?;
        hmac::verify(&hmac::Key::new(algorithm, key), &self.signed_bytes(), &tag).map_err(|_| JoseError::Mismatch)?;
        decode("payload", &self.payload)
    }
}
