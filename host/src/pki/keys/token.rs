//! Keys in a PKCS #11 token.

use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA256, SHA384, SHA512, digest};
use cryptoki::{
    context::{CInitializeArgs, CInitializeFlags, Pkcs11},
    error::{Error, RvError},
    mechanism::{
        Mechanism,
        eddsa::{EddsaParams, EddsaSignatureScheme},
    },
    object::{Attribute, AttributeType, ObjectClass, ObjectHandle},
    session::{Session, UserType},
    slot::{Limit, Slot},
    types::AuthPin,
};
use der::{Decode, Encode, asn1::OctetStringRef};
use parking_lot::Mutex;
use serde::Deserialize;

use super::{
    KeyError, KeyMaterial, KeyType, PrivateKey,
    session_pool::{KeySession, SessionPool},
    token_error::TokenError,
};
use crate::{
    base::{
        files::{self, Access},
        secret::{Secret, random},
        secret_file::{FileVersion, SecretFile},
    },
    pki::x509::{
        self, Certificate, PublicKey,
        key::{KeyKind, pair_of_numbers},
    },
};

type Result<T, E = TokenError> = std::result::Result<T, E>;

/// What is signed to see that a key works.
pub(super) const KEY_CHECK: &[u8] = b"kennel key check";

/// The lengths of a public key's bare point.
const ED25519_POINT: usize = 32;
const P256_POINT: usize = 65;
const P384_POINT: usize = 97;
const P521_POINT: usize = 133;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenSettings {
    /// The vendor's library.
    pub module: PathBuf,
    pub token: String,
    /// The label of the key pair.
    pub key: String,
    pub pin_file: Option<PathBuf>,
}

pub(super) struct TokenKey {
    pub public: PublicKey,
    token: Token,
    sessions: SessionPool,
}

struct Token {
    library: Pkcs11,
    settings: TokenSettings,
    pin: SecretFile,
    /// The version of the PIN that the token has refused. KeyMaterial during a login, so that only one is tried at a time.
    rejected: Mutex<Option<FileVersion>>,
    /// Keeps that version for the next start, since a service manager restarts a server that fails to.
    rejection_file: Option<PathBuf>,
}

impl TokenSettings {
    /// If the token keeps no public key, it is taken from the one of `certificates` that fits.
    pub fn open(&self, folder: &Path, certificates: &[Certificate]) -> Result<PrivateKey, KeyError> {
        let key = self.connect(folder)?.into_key(certificates)?;
        PrivateKey::from_material(KeyMaterial::Token(Box::new(key)))
    }

    /// Makes the key inside the token, from which it cannot be extracted. If the label is taken,
    /// that key is used instead.
    pub fn open_or_generate(&self, folder: &Path, key_type: KeyType) -> Result<PrivateKey, KeyError> {
        let token = self.connect(folder)?;
        let session = token.session(SessionKind::ReadWrite)?;
        if token.find(&session, ObjectClass::PRIVATE_KEY)?.is_empty() {
            self.generate(&session, key_type.kind())?;
        }
        drop(session);
        PrivateKey::from_material(KeyMaterial::Token(Box::new(token.into_key(&[])?)))
    }

    fn generate(&self, session: &Session, kind: KeyKind) -> Result<()> {
        let curve = Attribute::EcParams(kind.curve().to_der().map_err(x509::Error::from)?);
        let (mechanism, mut public) = match kind {
            KeyKind::P256 | KeyKind::P384 | KeyKind::P521 => (Mechanism::EccKeyPairGen, vec![curve]),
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
        private.extend([Attribute::Sign(true), Attribute::Decrypt(false), Attribute::Unwrap(false)]);

        session.generate_key_pair(&mechanism, &public, &private).map_err(TokenError::CannotGenerate)?;
        Ok(())
    }

    fn connect(&self, folder: &Path) -> Result<Token> {
        let library = Pkcs11::new(&self.module)
            .map_err(|cause| TokenError::ModuleNotLoaded { module: self.module.clone(), cause })?;
        match library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
            Err(cause) => return Err(TokenError::ModuleNotStarted(cause)),
        }

        let pin = match &self.pin_file {
            Some(file) => SecretFile::open(folder.join(file))?,
            None => {
                let prompt = format!("PIN of the token {}", self.token);
                SecretFile::fixed(Secret::from_user("KENNEL_PKCS11_PIN", &prompt)?)
            }
        };
        let is_instance = self.pin_file.is_some() && folder.join("data/lock").exists();
        let rejection_file = is_instance.then(|| folder.join("data/rejected-pin"));

        let (version, _) = pin.current();
        let noted_version = rejection_file.as_deref().and_then(|file| files::read_text(file).ok());
        let was_rejected = noted_version == Some(format!("{version:?}"));
        let rejected = Mutex::new(was_rejected.then_some(version));
        Ok(Token { library, settings: self.clone(), pin, rejected, rejection_file })
    }
}

enum SessionKind {
    ReadOnly,
    ReadWrite,
}

impl Token {
    fn session(&self, kind: SessionKind) -> Result<Session> {
        let slot = self.slot()?;
        let session = match kind {
            SessionKind::ReadOnly => self.library.open_ro_session(slot)?,
            SessionKind::ReadWrite => self.library.open_rw_session(slot)?,
        };
        self.log_in(&session)?;
        Ok(session)
    }

    fn slot(&self) -> Result<Slot> {
        let mut labels = Vec::new();
        for slot in self.library.get_slots_with_token()? {
            let Ok(info) = self.library.get_token_info(slot) else { continue };
            if info.label() == self.settings.token {
                return Ok(slot);
            }
            if !info.label().is_empty() {
                labels.push(info.label().to_owned());
            }
        }
        Err(TokenError::NoSuchToken { wanted: self.settings.token.clone(), labels })
    }

    fn log_in(&self, session: &Session) -> Result<()> {
        use RvError::*;
        let mut rejected = self.rejected.lock();
        let (version, pin) = self.pin.current();
        if *rejected == Some(version) {
            return Err(self.rejection());
        }
        match session.login(UserType::User, Some(&AuthPin::from(pin.expose()))) {
            Ok(()) | Err(Error::Pkcs11(UserAlreadyLoggedIn, _)) => {
                *rejected = None;
                Ok(())
            }
            Err(Error::Pkcs11(PinIncorrect | PinInvalid | PinLenRange | PinExpired | PinLocked, _)) => {
                *rejected = Some(version);
                if let Some(file) = &self.rejection_file
                    && let Err(error) = files::write(file, format!("{version:?}"), Access::Private)
                {
                    tracing::warn!("{error:#}");
                }
                Err(self.rejection())
            }
            Err(cause) => Err(TokenError::LoginFailed { token: self.settings.token.clone(), cause }),
        }
    }

    fn rejection(&self) -> TokenError {
        TokenError::PinRejected { token: self.settings.token.clone(), pin_file: self.pin.path().map(PathBuf::from) }
    }

    fn find(&self, session: &Session, class: ObjectClass) -> Result<Vec<ObjectHandle>> {
        Ok(session.find_objects(&[Attribute::Class(class), Attribute::Label(self.settings.key.clone().into())])?)
    }

    fn only(&self, session: &Session, class: ObjectClass) -> Result<ObjectHandle> {
        match self.find(session, class)?[..] {
            [object] => Ok(object),
            ref found => Err(TokenError::NotOneObject { count: found.len(), class, label: self.settings.key.clone() }),
        }
    }

    fn public_key(&self, opened: &KeySession, certificates: &[Certificate]) -> Result<PublicKey> {
        let session = &opened.session;
        if !self.find(session, ObjectClass::PUBLIC_KEY)?.is_empty() {
            return Self::read_public_key(session, self.only(session, ObjectClass::PUBLIC_KEY)?);
        }
        // The private object of an RSA key has the public numbers too.
        if let Ok(key) = Self::read_public_key(session, opened.key) {
            return Ok(key);
        }
        let fitting = certificates.iter().find(|certificate| sign_in(opened, &certificate.key, KEY_CHECK).is_ok());
        fitting
            .map(|certificate| certificate.key.clone())
            .ok_or_else(|| TokenError::NoPublicKey { label: self.settings.key.clone() })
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

    fn open_key(&self) -> Result<KeySession> {
        let session = self.session(SessionKind::ReadOnly)?;
        let key = self.only(&session, ObjectClass::PRIVATE_KEY)?;
        Ok(KeySession { session, key })
    }

    fn into_key(self, certificates: &[Certificate]) -> Result<TokenKey> {
        let first = self.open_key()?;
        let public = self.public_key(&first, certificates)?;
        sign_in(&first, &public, KEY_CHECK).map_err(|cause| TokenError::KeyDoesNotWork(cause.into()))?;

        let most_sessions = match self.library.get_token_info(self.slot()?)?.max_session_count() {
            Limit::Max(most) => most as usize,
            Limit::Unavailable | Limit::Infinite => usize::MAX,
        };
        Ok(TokenKey { public, token: self, sessions: SessionPool::new(first, most_sessions) })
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
    pub fn is_pin_rejected(&self) -> bool {
        self.token.rejected.lock().is_some()
    }

    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        self.sessions.run(|| self.token.open_key(), |opened| sign_in(opened, &self.public, message))
    }
}

fn sign_in(opened: &KeySession, public: &PublicKey, message: &[u8]) -> Result<Vec<u8>> {
    let session = &opened.session;
    let key = opened.key;
    let ecdsa = |hash| -> Result<Vec<u8>> {
        let both = session.sign(&Mechanism::Ecdsa, key, digest(hash, message).as_ref())?;
        let (r, s) = both.split_at(both.len() / 2);
        Ok(pair_of_numbers(r, s)?)
    };
    let signature = match public.kind {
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
