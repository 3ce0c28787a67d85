//! Keys in a PKCS #11 token.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use aws_lc_rs::digest::{SHA256, SHA384, digest};
use cryptoki::{
    context::{CInitializeArgs, CInitializeFlags, Pkcs11},
    error::{Error, RvError},
    mechanism::{
        Mechanism,
        eddsa::{EddsaParams, EddsaSignatureScheme},
    },
    object::{Attribute, AttributeType, ObjectClass, ObjectHandle},
    session::{Session, UserType},
    types::AuthPin,
};
use der::{Decode, Encode, asn1::OctetStringRef};
use parking_lot::Mutex;
use serde::Deserialize;

use super::{Held, KeyType, PrivateKey};
use crate::{
    base::{
        files::{self, Access},
        secret::Secret,
        secret_file::{FileVersion, SecretFile},
        text,
    },
    pki::x509::{
        PublicKey,
        key::{KeyKind, pair_of_numbers},
    },
};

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
    idle: Mutex<Vec<(Session, ObjectHandle)>>,
}

struct Token {
    library: Pkcs11,
    settings: TokenSettings,
    pin: SecretFile,
    /// The version of the PIN that the token has refused. Held during a login, so that only one is tried at a time.
    rejected: Mutex<Option<FileVersion>>,
    /// Keeps that version for the next start, since a service manager restarts a server that fails to.
    rejection_file: Option<PathBuf>,
}

/// A token locks itself after a few wrong PINs, so one that it has refused is not sent again.
#[derive(Debug, thiserror::Error)]
#[error("the PIN of the token `{token}` is wrong, locked or expired; it is not tried again until {remedy}")]
pub struct PinRejected {
    token: String,
    remedy: String,
}

impl TokenSettings {
    pub fn open(&self, folder: &Path) -> Result<PrivateKey> {
        self.connect(folder)?.into_key()
    }

    /// Makes the key inside the token, from which it cannot be extracted. If the label is taken,
    /// that key is used instead.
    pub fn open_or_generate(&self, folder: &Path, key_type: KeyType) -> Result<PrivateKey> {
        let token = self.connect(folder)?;
        let session = token.session(true)?;
        if token.find(&session, ObjectClass::PRIVATE_KEY)?.is_empty() {
            let curve = Attribute::EcParams(key_type.kind().curve().to_der()?);
            let (mechanism, mut public) = match key_type.kind() {
                KeyKind::P256 | KeyKind::P384 | KeyKind::P521 => (Mechanism::EccKeyPairGen, vec![curve]),
                KeyKind::Ed25519 => (Mechanism::EccEdwardsKeyPairGen, vec![curve]),
                KeyKind::Rsa { bits } => {
                    let size = Attribute::ModulusBits(u64::from(bits).into());
                    (Mechanism::RsaPkcsKeyPairGen, vec![size, Attribute::PublicExponent(vec![1, 0, 1])])
                }
            };
            let id = Attribute::Id(crate::base::secret::random::<16>().into());
            let both = [Attribute::Token(true), Attribute::Label(self.key.clone().into()), id];
            public.extend(both.iter().cloned().chain([Attribute::Verify(true), Attribute::Private(false)]));
            let guarded = [Attribute::Private(true), Attribute::Sensitive(true), Attribute::Extractable(false)];
            let uses = [Attribute::Sign(true), Attribute::Decrypt(false), Attribute::Unwrap(false)];
            let private = [both, guarded, uses].concat();
            session.generate_key_pair(&mechanism, &public, &private).context("the token cannot make such a key")?;
        }
        token.into_key()
    }

    fn connect(&self, folder: &Path) -> Result<Token> {
        let library = Pkcs11::new(&self.module).with_context(|| format!("cannot load {}", self.module.display()))?;
        match library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
            Err(error) => return Err(error).context("the PKCS #11 module does not start"),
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
        let version = pin.current().0;
        let noted = rejection_file.as_deref().and_then(|file| files::read_text(file).ok());
        let rejected = Mutex::new((noted == Some(format!("{version:?}"))).then_some(version));
        Ok(Token { library, settings: self.clone(), pin, rejected, rejection_file })
    }
}

impl Token {
    fn session(&self, writable: bool) -> Result<Session> {
        let label = |slot| Some((self.library.get_token_info(slot).ok()?.label().to_owned(), slot));
        let slots: Vec<_> = self.library.get_slots_with_token()?.into_iter().filter_map(label).collect();
        let wanted = &self.settings.token;
        let Some((_, slot)) = slots.iter().find(|(label, _)| label == wanted) else {
            let labels = slots.iter().map(|(label, _)| label.as_str()).filter(|label| !label.is_empty());
            bail!("there is no token `{wanted}`; {}", text::suggest(wanted, labels));
        };
        let session = if writable { self.library.open_rw_session(*slot) } else { self.library.open_ro_session(*slot) }?;
        self.log_in(&session)?;
        Ok(session)
    }

    fn log_in(&self, session: &Session) -> Result<()> {
        use RvError::*;
        let mut rejected = self.rejected.lock();
        let (version, pin) = self.pin.current();
        if *rejected == Some(version) {
            bail!(self.rejection());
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
                bail!(self.rejection())
            }
            Err(error) => Err(error).with_context(|| format!("cannot log in to the token `{}`", self.settings.token)),
        }
    }

    fn rejection(&self) -> PinRejected {
        let remedy = match self.pin.path() {
            Some(path) => format!("{} changes", path.display()),
            None => "the server is restarted".into(),
        };
        PinRejected { token: self.settings.token.clone(), remedy }
    }

    fn find(&self, session: &Session, class: ObjectClass) -> Result<Vec<ObjectHandle>> {
        Ok(session.find_objects(&[Attribute::Class(class), Attribute::Label(self.settings.key.clone().into())])?)
    }

    fn only(&self, session: &Session, class: ObjectClass) -> Result<ObjectHandle> {
        match self.find(session, class)?[..] {
            [object] => Ok(object),
            ref found => {
                bail!("the token has {} objects of class {class} labelled `{}`", found.len(), self.settings.key)
            }
        }
    }

    fn into_key(self) -> Result<PrivateKey> {
        let session = self.session(false)?;
        let wanted = [AttributeType::Modulus, AttributeType::PublicExponent, AttributeType::EcPoint];
        let public = match &session.get_attributes(self.only(&session, ObjectClass::PUBLIC_KEY)?, &wanted)?[..] {
            [Attribute::Modulus(modulus), Attribute::PublicExponent(exponent), ..] => {
                PublicKey::rsa(modulus, exponent)?
            }
            [.., Attribute::EcPoint(point)] => {
                // The standard wraps the point in an octet string, and some tokens do not.
                let wrapped = <&OctetStringRef>::from_der(point).ok().filter(|_| ![32, 65, 97].contains(&point.len()));
                let bytes = wrapped.map_or(&point[..], OctetStringRef::as_bytes).to_vec();
                match bytes.len() {
                    32 => PublicKey { kind: KeyKind::Ed25519, bytes },
                    65 => PublicKey { kind: KeyKind::P256, bytes },
                    97 => PublicKey { kind: KeyKind::P384, bytes },
                    _ => bail!("the token's key is not on P-256, P-384 or Ed25519"),
                }
            }
            _ => bail!("the token's key is not RSA, ECDSA or Ed25519"),
        };
        let private = self.only(&session, ObjectClass::PRIVATE_KEY)?;
        let key = TokenKey { public, token: self, idle: Mutex::new(vec![(session, private)]) };
        key.sign(b"kennel key check").context("the token's key does not work")?;
        PrivateKey::from_held(Held::Token(Box::new(key)))
    }
}

impl TokenKey {
    pub fn is_pin_rejected(&self) -> bool {
        self.token.rejected.lock().is_some()
    }

    /// Starts a new session if an old one fails, as all do after the token restarts.
    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        let idle = self.idle.lock().pop();
        if let Some(signature) = idle.and_then(|(session, key)| self.sign_in(session, key, message).ok()) {
            return Ok(signature);
        }
        let session = self.token.session(false)?;
        let key = self.token.only(&session, ObjectClass::PRIVATE_KEY)?;
        self.sign_in(session, key, message)
    }

    fn sign_in(&self, session: Session, key: ObjectHandle, message: &[u8]) -> Result<Vec<u8>> {
        let ecdsa = |hash| -> Result<Vec<u8>> {
            let both = session.sign(&Mechanism::Ecdsa, key, digest(hash, message).as_ref())?;
            let (r, s) = both.split_at(both.len() / 2);
            Ok(pair_of_numbers(r, s)?)
        };
        let signature = match self.public.kind {
            KeyKind::P256 => ecdsa(&SHA256)?,
            KeyKind::P384 | KeyKind::P521 => ecdsa(&SHA384)?,
            KeyKind::Rsa { .. } => session.sign(&Mechanism::Sha256RsaPkcs, key, message)?,
            KeyKind::Ed25519 => {
                session.sign(&Mechanism::Eddsa(EddsaParams::new(EddsaSignatureScheme::Pure)), key, message)?
            }
        };
        // A faulty signature can give an RSA key away, so none leaves unchecked.
        self.public.verify(message, &signature)?;
        self.idle.lock().push((session, key));
        Ok(signature)
    }
}
