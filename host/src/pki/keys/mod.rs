//! Private keys: in memory, in files, or in a PKCS #11 token.

pub mod envelope;
mod file;
pub mod pkcs12;
pub mod sealed;
mod signer;
mod token;

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use aws_lc_rs::{
    encoding::AsDer,
    rand::SystemRandom,
    rsa::KeySize,
    signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair},
};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{
    base::error::{Cause, Code, SERVER_FAILED},
    pki::x509::{self, Certificate, CsrContents, PublicKey, Signed, ToBeSigned, csr, key::KeyKind, pem},
};

pub use file::KeySource;
pub use signer::Signer;
pub use token::{PinRejected, TokenSettings};

/// The kinds of key that Kennel makes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyType {
    #[default]
    P256,
    P384,
    Rsa2048,
    Rsa3072,
    Rsa4096,
    Ed25519,
}

impl KeyType {
    pub fn kind(self) -> KeyKind {
        match self {
            Self::P256 => KeyKind::P256,
            Self::P384 => KeyKind::P384,
            Self::Rsa2048 => KeyKind::Rsa { bits: 2048 },
            Self::Rsa3072 => KeyKind::Rsa { bits: 3072 },
            Self::Rsa4096 => KeyKind::Rsa { bits: 4096 },
            Self::Ed25519 => KeyKind::Ed25519,
        }
    }

    /// An RSA key of an odd size counts as the next size down.
    pub fn of(kind: KeyKind) -> Option<Self> {
        match kind {
            KeyKind::P256 => Some(Self::P256),
            KeyKind::P384 => Some(Self::P384),
            KeyKind::Rsa { bits: 2048..3072 } => Some(Self::Rsa2048),
            KeyKind::Rsa { bits: 3072..4096 } => Some(Self::Rsa3072),
            KeyKind::Rsa { bits: 4096 } => Some(Self::Rsa4096),
            KeyKind::Ed25519 => Some(Self::Ed25519),
            KeyKind::Rsa { .. } | KeyKind::P521 => None,
        }
    }
}

pub struct PrivateKey {
    public: PublicKey,
    held: Held,
}

enum Held {
    Ecdsa(EcdsaKeyPair),
    Rsa(RsaKeyPair),
    Ed25519(Ed25519KeyPair),
    Token(Box<token::TokenKey>),
}

/// Statements other than X.509 structures. Their text can never be taken for DER, or for each other.
#[derive(Clone, Copy)]
pub enum Statement {
    AuditCheckpoint,
    PolicyBundle,
}

impl Statement {
    fn message(self, content: &str) -> String {
        let kind = match self {
            Self::AuditCheckpoint => "audit checkpoint",
            Self::PolicyBundle => "policy bundle",
        };
        format!("kennel {kind} 1\n{content}")
    }

    pub fn is_signed(self, content: &str, signature: &[u8], key: &PublicKey) -> bool {
        key.verify(self.message(content).as_bytes(), signature).is_ok()
    }
}

impl PrivateKey {
    pub fn generate(key_type: KeyType) -> Result<Self> {
        Self::from_held(match key_type {
            KeyType::P256 => Held::Ecdsa(EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_ASN1_SIGNING)?),
            KeyType::P384 => Held::Ecdsa(EcdsaKeyPair::generate(&signature::ECDSA_P384_SHA384_ASN1_SIGNING)?),
            KeyType::Rsa2048 => Held::Rsa(RsaKeyPair::generate(KeySize::Rsa2048)?),
            KeyType::Rsa3072 => Held::Rsa(RsaKeyPair::generate(KeySize::Rsa3072)?),
            KeyType::Rsa4096 => Held::Rsa(RsaKeyPair::generate(KeySize::Rsa4096)?),
            KeyType::Ed25519 => Held::Ed25519(Ed25519KeyPair::generate()?),
        })
    }

    /// Reads PKCS #8, or the older forms for RSA and elliptic curves.
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let ecdsa = |algorithm| EcdsaKeyPair::from_private_key_der(algorithm, der).map(Held::Ecdsa);
        let held = ecdsa(&signature::ECDSA_P256_SHA256_ASN1_SIGNING)
            .or_else(|_| ecdsa(&signature::ECDSA_P384_SHA384_ASN1_SIGNING))
            .or_else(|_| RsaKeyPair::from_pkcs8(der).or_else(|_| RsaKeyPair::from_der(der)).map(Held::Rsa))
            .or_else(|_| Ed25519KeyPair::from_pkcs8_maybe_unchecked(der).map(Held::Ed25519));
        Self::from_held(held.ok().context("it is not a private key of type P-256, P-384, RSA (2048 up) or Ed25519")?)
    }

    fn from_held(held: Held) -> Result<Self> {
        let public = match &held {
            Held::Ecdsa(pair) => PublicKey::from_der(pair.public_key().as_der()?.as_ref())?,
            Held::Rsa(pair) => PublicKey::from_der(pair.public_key().as_der()?.as_ref())?,
            Held::Ed25519(pair) => PublicKey { kind: KeyKind::Ed25519, bytes: pair.public_key().as_ref().into() },
            Held::Token(key) => key.public.clone(),
        };
        Ok(Self { public, held })
    }

    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    pub fn to_pkcs8(&self) -> Result<Zeroizing<Vec<u8>>> {
        Ok(Zeroizing::new(match &self.held {
            Held::Ecdsa(pair) => pair.to_pkcs8v1()?.as_ref().into(),
            Held::Rsa(pair) => AsDer::<aws_lc_rs::encoding::Pkcs8V1Der>::as_der(pair)?.as_ref().into(),
            Held::Ed25519(pair) => pair.to_pkcs8v1()?.as_ref().into(),
            Held::Token(_) => bail!("a key in a PKCS #11 token cannot be taken out"),
        }))
    }

    /// Whether the key is in a token that has refused its PIN, and has taken no new one yet.
    pub fn is_pin_rejected(&self) -> bool {
        matches!(&self.held, Held::Token(key) if key.is_pin_rejected())
    }

    /// Tries the PIN again if its file has changed since the token refused it.
    pub fn retry_pin(&self) {
        if self.is_pin_rejected() && self.sign_bytes(b"kennel key check").is_ok() {
            tracing::info!("the token takes the new PIN");
        }
    }

    pub fn require_match(&self, certificate: &Certificate) -> Result<()> {
        if self.public != certificate.key {
            bail!("the key does not belong to the certificate of {}", certificate.subject);
        }
        Ok(())
    }

    /// The whole certificate, CSR or CRL. It uses up the guard's approval.
    pub fn sign(&self, body: impl ToBeSigned) -> Result<Vec<u8>, SigningError> {
        let signature = self.signature(&body)?;
        Ok(Signed::assemble(body.bytes(), self.public.signature_algorithm(), &signature)?)
    }

    pub fn signature(&self, body: &impl ToBeSigned) -> Result<Vec<u8>, SigningError> {
        if *body.signing_key() != self.public {
            return Err(SigningError::WrongKey);
        }
        self.sign_bytes(body.bytes())
            .map_err(|error| error.downcast().map_or_else(SigningError::Key, SigningError::Pin))
    }

    pub fn sign_statement(&self, statement: Statement, content: &str) -> Result<Vec<u8>> {
        self.sign_bytes(statement.message(content).as_bytes())
    }

    /// A CSR in PEM.
    pub fn request(
        &self,
        subject: crate::model::contract::Name,
        extensions: Vec<crate::pki::x509::EncodedExtension>,
    ) -> Result<String> {
        let wish = CsrContents { subject, key: self.public.clone(), extensions };
        Ok(pem::encode(csr::LABEL, &self.sign(wish.to_be_signed()?)?))
    }

    fn sign_bytes(&self, message: &[u8]) -> Result<Vec<u8>> {
        Ok(match &self.held {
            Held::Ecdsa(pair) => pair.sign(&SystemRandom::new(), message)?.as_ref().into(),
            Held::Ed25519(pair) => pair.try_sign(message)?.as_ref().into(),
            Held::Rsa(pair) => {
                let mut signed = vec![0; pair.public_modulus_len()];
                pair.sign(&signature::RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signed)?;
                signed
            }
            Held::Token(key) => tokio::task::block_in_place(|| key.sign(message))?,
        })
    }

    /// What a TLS server presents.
    pub fn certified<'a>(
        &self,
        chain: impl IntoIterator<Item = &'a Certificate>,
    ) -> Result<Arc<rustls::sign::CertifiedKey>> {
        let der = rustls::pki_types::PrivatePkcs8KeyDer::from(self.to_pkcs8()?.to_vec());
        let key = rustls::crypto::aws_lc_rs::sign::any_supported_type(&der.into())?;
        let chain = chain.into_iter().map(|certificate| certificate.der.clone().into()).collect();
        Ok(Arc::new(rustls::sign::CertifiedKey::new(chain, key)))
    }
}

#[derive(Debug, thiserror::Error)]
pub enum SigningError {
    #[error("it was made for another issuer's key")]
    WrongKey,
    #[error(transparent)]
    Pin(PinRejected),
    #[error("{0:#}")]
    Key(anyhow::Error),
    #[error(transparent)]
    Encoding(#[from] x509::Error),
}

impl Cause for SigningError {
    fn code(&self) -> Code {
        if matches!(self, Self::Pin(_)) { Code::NotReady } else { Code::Internal }
    }

    fn retry_after(&self) -> Option<u64> {
        matches!(self, Self::Pin(_)).then_some(60)
    }

    fn told_instead(&self) -> Option<&'static str> {
        match self {
            Self::Pin(_) => Some("the signing key cannot be used: its token refuses the PIN"),
            _ => Some(SERVER_FAILED),
        }
    }
}
