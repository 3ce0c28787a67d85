//! Keys in a PKCS #11 token.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use aws_lc_rs::digest::{SHA256, SHA384, SHA512, digest};
use cryptoki::{
    mechanism::{
        Mechanism, MechanismType,
        eddsa::{EddsaParams, EddsaSignatureScheme},
        rsa::{PkcsMgfType, PkcsOaepParams, PkcsOaepSource},
    },
    object::{Attribute, AttributeType, ObjectClass, ObjectHandle},
    session::Session,
};
use der::{Decode, Encode, asn1::OctetStringRef};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{
    KeyError, KeyMaterial, KeyType, PrivateKey, oaep,
    token_error::TokenError,
    token_login::{SessionKind, Token, find, only},
};
use crate::{
    base::secret::random,
    pki::x509::{
        self, Certificate, PublicKey,
        key::{KeyKind, pair_of_numbers},
    },
};

type Result<T, E = TokenError> = std::result::Result<T, E>;

/// What is signed to see that a key works.
const KEY_CHECK: &[u8] = b"kennel key check";

/// The lengths of a public key's bare point.
const ED25519_POINT: usize = 32;
const P256_POINT: usize = 65;
const P384_POINT: usize = 97;
const P521_POINT: usize = 133;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenSettings {
    /// The vendor's library.
    pub module: PathBuf,
    pub token: String,
    /// The label of the key pair.
    pub key: String,
    pub pin_file: Option<PathBuf>,
}

/// What a token lets a new key do.
#[derive(Clone, Copy, PartialEq)]
pub enum KeyUse {
    Sign,
    SignAndDecrypt,
}

pub(super) struct TokenKey {
    pub public: PublicKey,
    label: String,
    token: Arc<Token>,
}

impl TokenSettings {
    /// If the token keeps no public key, it is taken from the one of `certificates` that fits.
    pub fn open(&self, folder: &Path, certificates: &[Certificate]) -> Result<PrivateKey, KeyError> {
        self.open_in(Token::connect(self, folder)?, certificates)
    }

    /// Makes the key inside the token, from which it cannot be extracted. If the label is taken,
    /// that key is used instead.
    pub fn open_or_generate(&self, folder: &Path, key_type: KeyType, key_use: KeyUse) -> Result<PrivateKey, KeyError> {
        let token = Token::connect(self, folder)?;
        let session = token.session(SessionKind::ReadWrite)?;
        if find(&session, ObjectClass::PRIVATE_KEY, &self.key)?.is_empty() {
            self.generate(&session, key_type.kind(), key_use)?;
        }
        drop(session);
        self.open_in(token, &[])
    }

    fn open_in(&self, token: Arc<Token>, certificates: &[Certificate]) -> Result<PrivateKey, KeyError> {
        let public = token.with_key(&self.key, |session, key| {
            let public = self.public_key(session, key, certificates)?;
            sign_in(session, key, &public, KEY_CHECK).map_err(|cause| TokenError::KeyDoesNotWork(cause.into()))?;
            Ok(public)
        })?;
        PrivateKey::from_material(KeyMaterial::Token(Box::new(TokenKey { public, label: self.key.clone(), token })))
    }

    fn generate(&self, session: &Session, kind: KeyKind, key_use: KeyUse) -> Result<()> {
        let curve = Attribute::EcParams(kind.curve().to_der().map_err(x509::Error::from)?);
        let (mechanism, mut public) = match kind {
            KeyKind::P256 | KeyKind::P384 | KeyKind::P521 => (Mechanism::EccKeyPairGen, vec![curve]),
            KeyKind::MlDsa(_) => return Err(TokenError::MlDsa),
            KeyKind::Ed25519 => (Mechanism::EccEdwardsKeyPairGen, vec![curve]),
            KeyKind::Rsa { bits } => {
                let size = Attribute::ModulusBits(u64::from(bits).into());
                (Mechanism::RsaPkcsKeyPairGen, vec![size, Attribute::PublicExponent(vec![1, 0, 1])])
            }
        };
        let id = Attribute::Id(random::<16>().into());
        let for_both = [Attribute::Token(true), Attribute::Label(self.key.clone().into()), id];
        public.extend(for_both.clone());
        public.extend([Attribute::Verify(true), Attribute::Private(false)]);

        let mut private = Vec::from(for_both);
        private.extend([Attribute::Private(true), Attribute::Sensitive(true), Attribute::Extractable(false)]);
        private.extend([
            Attribute::Sign(true),
            Attribute::Decrypt(key_use == KeyUse::SignAndDecrypt),
            Attribute::Unwrap(false),
        ]);

        session.generate_key_pair(&mechanism, &public, &private).map_err(TokenError::CannotGenerate)?;
        Ok(())
    }

    fn public_key(&self, session: &Session, key: ObjectHandle, certificates: &[Certificate]) -> Result<PublicKey> {
        if !find(session, ObjectClass::PUBLIC_KEY, &self.key)?.is_empty() {
            return read_public_key(session, only(session, ObjectClass::PUBLIC_KEY, &self.key)?);
        }
        // The private object of an RSA key has the public numbers too.
        if let Ok(public) = read_public_key(session, key) {
            return Ok(public);
        }
        let fitting =
            certificates.iter().find(|certificate| sign_in(session, key, &certificate.key, KEY_CHECK).is_ok());
        fitting
            .map(|certificate| certificate.key.clone())
            .ok_or_else(|| TokenError::NoPublicKey { label: self.key.clone() })
    }
}

fn read_public_key(session: &Session, object: ObjectHandle) -> Result<PublicKey> {
    let wanted = [AttributeType::Modulus, AttributeType::PublicExponent, AttributeType::EcPoint];
    match &session.get_attributes(object, &wanted)?[..] {
        [Attribute::Modulus(modulus), Attribute::PublicExponent(exponent), ..] => {
            Ok(PublicKey::rsa(modulus, exponent)?)
        }
        [.., Attribute::EcPoint(point)] => read_point(point),
        _ => Err(TokenError::UnknownType),
    }
}

/// The standard wraps the point in an octet string, and some tokens do not.
fn read_point(point: &[u8]) -> Result<PublicKey> {
    let is_bare = [ED25519_POINT, P256_POINT, P384_POINT, P521_POINT].contains(&point.len());
    let bytes = match <&OctetStringRef>::from_der(point) {
        Ok(wrapped) if !is_bare => wrapped.as_bytes(),
        _ => point,
    };
    let kind = match bytes.len() {
        ED25519_POINT => KeyKind::Ed25519,
        P256_POINT => KeyKind::P256,
        P384_POINT => KeyKind::P384,
        P521_POINT => KeyKind::P521,
        _ => return Err(TokenError::UnknownCurve),
    };
    Ok(PublicKey { kind, bytes: bytes.into() })
}

impl TokenKey {
    /// By RSA-OAEP with SHA-256, of a message that has `length` bytes.
    pub fn decrypt(&self, ciphertext: &[u8], length: usize) -> Result<Zeroizing<Vec<u8>>> {
        let KeyKind::Rsa { bits } = self.public.kind else { return Err(TokenError::DoesNotDecrypt) };
        let decrypted = self.token.with_key(&self.label, |session, key| {
            let parameters =
                PkcsOaepParams::new(MechanismType::SHA256, PkcsMgfType::MGF1_SHA256, PkcsOaepSource::empty());
            if let Ok(message) = session.decrypt(&Mechanism::RsaPkcsOaep(parameters), key, ciphertext) {
                return Ok(Some(Zeroizing::new(message)));
            }
            let number = Zeroizing::new(session.decrypt(&Mechanism::RsaX509, key, ciphertext)?);
            // A token may leave out the zeros that the number starts with.
            let mut block = Zeroizing::new(vec![0; (bits.div_ceil(8) as usize).saturating_sub(number.len())]);
            block.extend_from_slice(&number);
            Ok(oaep::unpad(&block, length))
        });
        decrypted?.ok_or(TokenError::DoesNotDecrypt)
    }
    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        self.token.with_key(&self.label, |session, key| sign_in(session, key, &self.public, message))
    }
}

fn sign_in(session: &Session, key: ObjectHandle, public: &PublicKey, message: &[u8]) -> Result<Vec<u8>> {
    let ecdsa = |hash| -> Result<Vec<u8>> {
        let both = session.sign(&Mechanism::Ecdsa, key, digest(hash, message).as_ref())?;
        let (r, s) = both.split_at(both.len() / 2);
        Ok(pair_of_numbers(r, s)?)
    };
    let signature = match public.kind {
        KeyKind::MlDsa(_) => return Err(TokenError::MlDsa),
        KeyKind::P256 => ecdsa(&SHA256)?,
        KeyKind::P384 => ecdsa(&SHA384)?,
        KeyKind::P521 => ecdsa(&SHA512)?,
        KeyKind::Rsa { .. } => session.sign(&Mechanism::Sha256RsaPkcs, key, message)?,
        KeyKind::Ed25519 => {
            session.sign(&Mechanism::Eddsa(EddsaParams::new(EddsaSignatureScheme::Pure)), key, message)?
        }
    };
    // A faulty signature can give an RSA key away, so none leaves unchecked.
    public.verify(message, &signature)?;
    Ok(signature)
}
