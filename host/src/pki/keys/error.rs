//! Why a key cannot be read, written or used.

use std::path::PathBuf;

use aws_lc_rs::error::{KeyRejected, Unspecified};

use super::{decrypt::MOST_ITERATIONS, token_error::TokenError};
use crate::{
    base::{
        error::{Cause, Code, SERVER_FAILED, with_sources},
        files::FileError,
        secret::SecretError,
    },
    model::contract::Name,
    pki::x509,
};

pub(super) type Result<T, E = KeyError> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("a key has either `file` or `pkcs11`")]
    UnclearSource,
    #[error("{path} is open to every user of this machine; run `chmod 600 {path}`", path = .0.display())]
    OpenToAll(PathBuf),
    #[error(transparent)]
    File(#[from] FileError),
    #[error("cannot use the key in {}: {cause}", path.display())]
    InFile { path: PathBuf, cause: Box<KeyError> },
    #[error("it is encrypted: {0}")]
    NoPassword(SecretError),
    #[error("the password is wrong")]
    WrongPassword,
    #[error("it is not a private key of type P-256, P-384, P-521, RSA (2048 to 8192), Ed25519 or ML-DSA")]
    UnknownType,
    #[error("it is a key of type {0}; Kennel uses P-256, P-384, P-521, RSA (2048 to 8192), Ed25519 and ML-DSA")]
    UnusableType(String),
    #[error("a key in a PKCS #11 token cannot be taken out")]
    NotExtractable,
    #[error("there is no certificate")]
    NoCertificate,
    #[error("the key does not belong to the certificate of {subject}")]
    OtherCertificate { subject: Name },
    #[error("it is not a PKCS #12 file")]
    NotPkcs12,
    #[error("it is a PKCS #12 file; take the key out with `openssl pkcs12 -nocerts`")]
    KeyInPkcs12,
    #[error("a certificate in it cannot be read: {0}")]
    BadCertificateInPkcs12(x509::Error),
    #[error("it is protected with {0}, which Kennel does not read; export it again with AES-256-CBC and SHA-256")]
    UnknownProtection(String),
    #[error("its password would take more work to check than the limit of {MOST_ITERATIONS} iterations")]
    TooMuchWork,
    #[error("the key to wrap to is not RSA")]
    RecipientNotRsa,
    #[error("it was altered, or sealed to another key or for another record")]
    EnvelopeDoesNotOpen,
    #[error("it was altered, or sealed with another password")]
    SealDoesNotOpen,
    #[error(transparent)]
    Pem(#[from] x509::pem::PemError),
    #[error(transparent)]
    Token(#[from] TokenError),
    #[error(transparent)]
    Encoding(#[from] x509::Error),
    #[error("{}", with_sources(.0))]
    Pkcs8(#[from] pkcs8::Error),
    #[error("{}", with_sources(.0))]
    Pkcs12(#[from] p12_keystore::error::Error),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    #[error(transparent)]
    Rejected(#[from] KeyRejected),
    #[error(transparent)]
    Cryptography(#[from] Unspecified),
}

#[derive(Debug, thiserror::Error)]
pub enum SigningError {
    #[error("it was made for another issuer's key")]
    WrongKey,
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Encoding(#[from] x509::Error),
}

impl SigningError {
    pub(super) fn is_pin_rejected(&self) -> bool {
        matches!(self, Self::Key(KeyError::Token(TokenError::PinRejected { .. })))
    }
}

impl Cause for SigningError {
    fn code(&self) -> Code {
        if self.is_pin_rejected() { Code::NotReady } else { Code::Internal }
    }

    fn retry_after(&self) -> Option<u64> {
        self.is_pin_rejected().then_some(60)
    }

    fn public_message(&self) -> Option<&'static str> {
        if self.is_pin_rejected() {
            Some("the signing key cannot be used: its token refuses the PIN")
        } else {
            Some(SERVER_FAILED)
        }
    }
}

impl From<der::Error> for KeyError {
    fn from(error: der::Error) -> Self {
        Self::Encoding(error.into())
    }
}
