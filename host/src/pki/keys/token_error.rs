//! Why a PKCS #11 token cannot be used.

use std::path::PathBuf;

use cryptoki::{error::Error as Pkcs11Error, object::ObjectClass};

use crate::{
    base::{error::with_sources, secret::SecretError, text},
    pki::x509,
};

#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    #[error("cannot load {}: {}", module.display(), with_sources(cause))]
    ModuleNotLoaded { module: PathBuf, cause: Pkcs11Error },
    #[error("the PKCS #11 module does not start: {}", with_sources(.0))]
    ModuleNotStarted(Pkcs11Error),
    #[error(transparent)]
    NoPin(#[from] SecretError),
    #[error("there is no token `{wanted}`; {}", text::suggest(wanted, labels.iter().map(String::as_str)))]
    NoSuchToken { wanted: String, labels: Vec<String> },
    /// A token locks itself after a few wrong PINs, so one that it has refused is not sent again.
    #[error(
        "the PIN of the token `{token}` is wrong, locked or expired; it is not tried again until {}",
        remedy(pin_file)
    )]
    PinRejected { token: String, pin_file: Option<PathBuf> },
    #[error("cannot log in to the token `{token}`: {}", with_sources(cause))]
    LoginFailed { token: String, cause: Pkcs11Error },
    #[error("the token cannot make such a key: {}", with_sources(.0))]
    CannotGenerate(Pkcs11Error),
    #[error("the token has {count} objects of class {class} labelled `{label}`")]
    NotOneObject { count: usize, class: ObjectClass, label: String },
    #[error("the token's key is not on P-256, P-384, P-521 or Ed25519")]
    UnknownCurve,
    #[error("Kennel keeps ML-DSA keys only in files, and not in a token")]
    MlDsa,
    #[error("it does not decrypt")]
    DoesNotDecrypt,
    #[error("the token's key is not RSA, ECDSA or Ed25519")]
    UnknownType,
    #[error("the token's key does not work: {0}")]
    KeyDoesNotWork(Box<TokenError>),
    #[error("{}", with_sources(.0))]
    Call(#[from] Pkcs11Error),
    #[error(transparent)]
    Encoding(#[from] x509::Error),
    #[error("all of the token's sessions are busy")]
    NoFreeSession,
    #[error("the token has no public key labelled `{label}`, and none of the certificates is for its private key")]
    NoPublicKey { label: String },
}

fn remedy(pin_file: &Option<PathBuf>) -> String {
    match pin_file {
        Some(path) => format!("{} changes", path.display()),
        None => "the server is restarted".into(),
    }
}
