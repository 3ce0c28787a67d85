//! Private keys: in memory, in files, or in a PKCS #11 token.

mod decrypt;
pub mod envelope;
mod error;
mod file;
mod oaep;
pub mod pkcs12;
pub mod sealed;
mod session_pool;
mod signer;
mod token;
mod token_error;
mod token_login;

use std::sync::Arc;

use aws_lc_rs::{
    encoding::AsDer,
    rand::SystemRandom,
    rsa::KeySize,
    signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, PqdsaKeyPair, RsaKeyPair},
};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{
    model::contract::{Name, profile},
    pki::x509::{
        Certificate, CsrContents, EncodedExtension, PublicKey, Signed, ToBeSigned, csr, key::KeyKind, key_names,
        ml_dsa::MlDsa, pem,
    },
};
use error::Result;

pub use error::{KeyError, SigningError};
pub use file::KeySource;
pub use signer::Signer;
pub use token::{KeyUse, TokenSettings};
pub use token_login::{is_any_pin_rejected, retry_rejected_pins};

/// The kinds of key that Kennel makes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyType {
    #[default]
    P256,
    P384,
    P521,
    Rsa2048,
    Rsa3072,
    Rsa4096,
    Rsa8192,
    Ed25519,
    #[serde(alias = "ml-dsa-44")]
    MlDsa44,
    #[serde(alias = "ml-dsa-65")]
    MlDsa65,
    #[serde(alias = "ml-dsa-87")]
    MlDsa87,
}

impl KeyType {
    pub const ALL: [Self; 11] = {
        use KeyType::*;
        [P256, P384, P521, Rsa2048, Rsa3072, Rsa4096, Rsa8192, Ed25519, MlDsa44, MlDsa65, MlDsa87]
    };

    /// The one that a component's manifest names, if Kennel makes it.
    pub fn declared_as(declared: &profile::KeyKind) -> Option<Self> {
        Self::ALL.into_iter().find(|key_type| key_type.kind().facts() == *declared)
    }

    pub fn kind(self) -> KeyKind {
        match self {
            Self::P256 => KeyKind::P256,
            Self::P384 => KeyKind::P384,
            Self::P521 => KeyKind::P521,
            Self::Rsa2048 => KeyKind::Rsa { bits: 2048 },
            Self::Rsa3072 => KeyKind::Rsa { bits: 3072 },
            Self::Rsa4096 => KeyKind::Rsa { bits: 4096 },
            Self::Rsa8192 => KeyKind::Rsa { bits: 8192 },
            Self::Ed25519 => KeyKind::Ed25519,
            Self::MlDsa44 => KeyKind::MlDsa(MlDsa::Set44),
            Self::MlDsa65 => KeyKind::MlDsa(MlDsa::Set65),
            Self::MlDsa87 => KeyKind::MlDsa(MlDsa::Set87),
        }
    }

    /// For a short-lived key that signs in another's place. It is quick, and no easier for a quantum computer to break.
    pub fn for_delegate_of(key: &PublicKey) -> Self {
        Self::of(key.kind).filter(|_| matches!(key.kind, KeyKind::MlDsa(_))).unwrap_or(Self::P256)
    }

    /// An RSA key of an odd size counts as the next size down, except that all past 4096 bits count as 8192.
    pub fn of(kind: KeyKind) -> Option<Self> {
        match kind {
            KeyKind::P256 => Some(Self::P256),
            KeyKind::P384 => Some(Self::P384),
            KeyKind::P521 => Some(Self::P521),
            KeyKind::Rsa { bits: 2048..3072 } => Some(Self::Rsa2048),
            KeyKind::Rsa { bits: 3072..4096 } => Some(Self::Rsa3072),
            KeyKind::Rsa { bits: 4096 } => Some(Self::Rsa4096),
            KeyKind::Rsa { bits: 4097..=8192 } => Some(Self::Rsa8192),
            KeyKind::Ed25519 => Some(Self::Ed25519),
            KeyKind::MlDsa(MlDsa::Set44) => Some(Self::MlDsa44),
            KeyKind::MlDsa(MlDsa::Set65) => Some(Self::MlDsa65),
            KeyKind::MlDsa(MlDsa::Set87) => Some(Self::MlDsa87),
            KeyKind::Rsa { .. } => None,
        }
    }
}

pub struct PrivateKey {
    public: PublicKey,
    material: KeyMaterial,
}

enum KeyMaterial {
    Ecdsa(EcdsaKeyPair),
    Rsa(RsaKeyPair),
    Ed25519(Ed25519KeyPair),
    MlDsa(PqdsaKeyPair),
    Token(Box<token::TokenKey>),
}

/// Statements other than X.509 structures. Their text can never be taken for DER, or for each other.
#[derive(Clone, Copy)]
pub enum Statement {
    AuditCheckpoint,
    PolicyBundle,
    IssuerChange,
    CheckpointKey,
}

impl Statement {
    fn message(self, content: &str) -> String {
        let kind = match self {
            Self::AuditCheckpoint => "audit checkpoint",
            Self::PolicyBundle => "policy bundle",
            Self::IssuerChange => "issuer change",
            Self::CheckpointKey => "checkpoint key",
        };
        format!("kennel {kind} 1\n{content}")
    }

    pub fn is_signed(self, content: &str, signature: &[u8], key: &PublicKey) -> bool {
        key.verify(self.message(content).as_bytes(), signature).is_ok()
    }
}

impl PrivateKey {
    pub fn generate(key_type: KeyType) -> Result<Self> {
        Self::from_material(match key_type {
            KeyType::P256 => KeyMaterial::Ecdsa(EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_ASN1_SIGNING)?),
            KeyType::P384 => KeyMaterial::Ecdsa(EcdsaKeyPair::generate(&signature::ECDSA_P384_SHA384_ASN1_SIGNING)?),
            KeyType::P521 => KeyMaterial::Ecdsa(EcdsaKeyPair::generate(&signature::ECDSA_P521_SHA512_ASN1_SIGNING)?),
            KeyType::Rsa2048 => KeyMaterial::Rsa(RsaKeyPair::generate(KeySize::Rsa2048)?),
            KeyType::Rsa3072 => KeyMaterial::Rsa(RsaKeyPair::generate(KeySize::Rsa3072)?),
            KeyType::Rsa4096 => KeyMaterial::Rsa(RsaKeyPair::generate(KeySize::Rsa4096)?),
            KeyType::Rsa8192 => KeyMaterial::Rsa(RsaKeyPair::generate(KeySize::Rsa8192)?),
            KeyType::Ed25519 => KeyMaterial::Ed25519(Ed25519KeyPair::generate()?),
            KeyType::MlDsa44 => KeyMaterial::MlDsa(PqdsaKeyPair::generate(MlDsa::Set44.signing())?),
            KeyType::MlDsa65 => KeyMaterial::MlDsa(PqdsaKeyPair::generate(MlDsa::Set65.signing())?),
            KeyType::MlDsa87 => KeyMaterial::MlDsa(PqdsaKeyPair::generate(MlDsa::Set87.signing())?),
        })
    }

    /// Reads PKCS #8, or the older forms for RSA and elliptic curves.
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let ecdsa = |algorithm| EcdsaKeyPair::from_private_key_der(algorithm, der).map(KeyMaterial::Ecdsa);
        let material = ecdsa(&signature::ECDSA_P256_SHA256_ASN1_SIGNING)
            .or_else(|_| ecdsa(&signature::ECDSA_P384_SHA384_ASN1_SIGNING))
            .or_else(|_| ecdsa(&signature::ECDSA_P521_SHA512_ASN1_SIGNING))
            .or_else(|_| RsaKeyPair::from_pkcs8(der).or_else(|_| RsaKeyPair::from_der(der)).map(KeyMaterial::Rsa))
            .or_else(|_| Ed25519KeyPair::from_pkcs8_maybe_unchecked(der).map(KeyMaterial::Ed25519));
        let ml_dsa = |set: MlDsa| PqdsaKeyPair::from_pkcs8(set.signing(), der).ok().map(KeyMaterial::MlDsa);
        let material = material.or_else(|error| MlDsa::ALL.into_iter().find_map(ml_dsa).ok_or(error));
        let unusable = |_| key_names::describe_private(der).map_or(KeyError::UnknownType, KeyError::UnusableType);
        Self::from_material(material.map_err(unusable)?)
    }

    fn from_material(material: KeyMaterial) -> Result<Self> {
        let public = match &material {
            KeyMaterial::Ecdsa(pair) => PublicKey::from_der(pair.public_key().as_der()?.as_ref())?,
            KeyMaterial::Rsa(pair) => PublicKey::from_der(pair.public_key().as_der()?.as_ref())?,
            KeyMaterial::Ed25519(pair) => {
                PublicKey { kind: KeyKind::Ed25519, bytes: pair.public_key().as_ref().into() }
            }
            KeyMaterial::MlDsa(pair) => PublicKey::from_der(pair.public_key().as_der()?.as_ref())?,
            KeyMaterial::Token(key) => key.public.clone(),
        };
        Ok(Self { public, material })
    }

    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    pub fn to_pkcs8(&self) -> Result<Zeroizing<Vec<u8>>> {
        Ok(Zeroizing::new(match &self.material {
            KeyMaterial::Ecdsa(pair) => pair.to_pkcs8v1()?.as_ref().into(),
            KeyMaterial::Rsa(pair) => AsDer::<aws_lc_rs::encoding::Pkcs8V1Der>::as_der(pair)?.as_ref().into(),
            KeyMaterial::Ed25519(pair) => pair.to_pkcs8v1()?.as_ref().into(),
            KeyMaterial::MlDsa(pair) => pair.to_pkcs8v1()?.as_ref().into(),
            KeyMaterial::Token(_) => return Err(KeyError::NotExtractable),
        }))
    }

    pub fn require_match(&self, certificate: &Certificate) -> Result<()> {
        if self.public != certificate.key {
            return Err(KeyError::OtherCertificate { subject: certificate.subject.clone() });
        }
        Ok(())
    }

    /// The whole certificate, CSR or CRL. It uses up the guard's approval.
    pub fn sign(&self, body: impl ToBeSigned) -> Result<Vec<u8>, SigningError> {
        let signature = self.signature(&body)?;
        Ok(Signed::assemble(body.bytes(), self.public.signature_algorithm(), &signature)?)
    }

    fn signature(&self, body: &impl ToBeSigned) -> Result<Vec<u8>, SigningError> {
        if *body.signing_key() != self.public {
            return Err(SigningError::WrongKey);
        }
        Ok(self.sign_bytes(body.bytes())?)
    }

    pub fn sign_statement(&self, statement: Statement, content: &str) -> Result<Vec<u8>> {
        self.sign_bytes(statement.message(content).as_bytes())
    }

    /// A CSR in PEM.
    pub fn request(&self, subject: Name, extensions: Vec<EncodedExtension>) -> Result<String, SigningError> {
        let contents = CsrContents { subject, key: self.public.clone(), extensions };
        let der = self.sign(contents.to_be_signed()?)?;
        Ok(pem::encode(csr::LABEL, &der))
    }

    fn sign_bytes(&self, message: &[u8]) -> Result<Vec<u8>> {
        Ok(match &self.material {
            KeyMaterial::Ecdsa(pair) => pair.sign(&SystemRandom::new(), message)?.as_ref().into(),
            KeyMaterial::Ed25519(pair) => pair.try_sign(message)?.as_ref().into(),
            KeyMaterial::Rsa(pair) => {
                let mut signed = vec![0; pair.public_modulus_len()];
                pair.sign(&signature::RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signed)?;
                signed
            }
            KeyMaterial::MlDsa(pair) => {
                let mut signed = vec![0; pair.algorithm().signature_len()];
                pair.sign(message, &mut signed)?;
                signed
            }
            KeyMaterial::Token(key) => tokio::task::block_in_place(|| key.sign(message))?,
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
