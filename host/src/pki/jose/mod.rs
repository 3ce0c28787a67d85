//! JSON Web Signatures and keys (RFC 7515, 7517, 7638), as far as ACME uses them. They are only ever verified.
//! `docs/architecture.md` says why this is not a library's work.

mod jwk;
mod jws;

use crate::pki::x509::{self, key::KeyKind};

pub use jwk::Jwk;
pub use jws::{ALGORITHMS, Header, Jws};

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum JoseError {
    #[error("it is not a JWS in flattened JSON, with only `protected`, `payload` and `signature`: {0}")]
    NotAJws(String),
    #[error("`{0}` is not in base64url with no padding")]
    NotBase64Url(&'static str),
    #[error("its protected header cannot be read: {0}")]
    BadHeader(String),
    #[error("its header has `crit` or `b64`, and ACME has no extensions")]
    Extension,
    #[error("the algorithm {0:?} is not supported here")]
    UnknownAlgorithm(String),
    #[error("{algorithm} is not for a key of the type {key}")]
    AlgorithmOfOtherKey { algorithm: String, key: KeyKind },
    #[error("the signature does not match")]
    Mismatch,
    #[error("the key is not an RSA key, nor on the curve P-256, P-384, P-521 or Ed25519")]
    UnknownKeyType,
    #[error("the key's `{0}` is missing, or has the wrong length")]
    BadKeyPart(&'static str),
    #[error("the RSA key's exponent is below 65537")]
    SmallExponent,
    #[error("the JWK holds a private key; make a new key, and send only its public half")]
    PrivateKey,
    #[error(transparent)]
    UnusableKey(x509::Error),
}
