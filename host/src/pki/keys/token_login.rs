//! Logging in to a PKCS #11 token. All the keys in one token share its PIN and its sessions, so a wrong PIN is tried
//! once, and the token's limit on sessions holds for them together.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    sync::{Arc, Weak},
};

use cryptoki::{
    context::{CInitializeArgs, CInitializeFlags, Pkcs11},
    error::{Error, RvError},
    object::{Attribute, ObjectClass, ObjectHandle},
    session::{Session, UserType},
    slot::{Limit, Slot},
    types::AuthPin,
};
use parking_lot::Mutex;

use super::{
    TokenSettings,
    session_pool::{OpenSession, SessionPool},
    token_error::TokenError,
};
use crate::base::{
    files::{self, Access},
    secret::Secret,
    secret_file::{FileVersion, SecretFile},
};

type Result<T> = std::result::Result<T, TokenError>;

/// The tokens that this process has keys open in.
static CONNECTED: Mutex<Vec<Weak<Token>>> = Mutex::new(Vec::new());

pub(super) struct Token {
    library: Pkcs11,
    module: PathBuf,
    label: String,
    pin: SecretFile,
    /// The version of the PIN that the token has refused. It is locked during a login, so that only one is tried at a
    /// time.
    rejected: Mutex<Option<FileVersion>>,
    /// Keeps that version for the next start, since a service manager restarts a server that fails to.
    rejection_file: Option<PathBuf>,
    sessions: SessionPool,
}

pub(super) enum SessionKind {
    ReadOnly,
    ReadWrite,
}

fn connected() -> Vec<Arc<Token>> {
    CONNECTED.lock().iter().filter_map(Weak::upgrade).collect()
}

/// Whether a token has refused its PIN, and has taken no new one yet.
pub fn is_any_pin_rejected() -> bool {
    connected().iter().any(|token| token.is_pin_rejected())
}

/// Tries each refused PIN again, if its file has changed since.
pub fn retry_rejected_pins() {
    for token in connected().iter().filter(|token| token.is_pin_rejected()) {
        if tokio::task::block_in_place(|| token.sessions.run(|| token.open_session(), |_| Ok(()))).is_ok() {
            tracing::info!("the token takes the new PIN");
        }
    }
}

impl Token {
    pub fn connect(settings: &TokenSettings, folder: &Path) -> Result<Arc<Self>> {
        let pin_file = settings.pin_file.as_ref().map(|file| folder.join(file));
        let is_wanted = |token: &Arc<Self>| {
            token.module == settings.module && token.label == settings.token && token.pin.path() == pin_file.as_deref()
        };
        if let Some(token) = connected().into_iter().find(is_wanted) {
            return Ok(token);
        }

        let library = load(&settings.module)?;
        let pin = match &pin_file {
            Some(file) => SecretFile::open(file.clone())?,
            None => {
                let prompt = format!("PIN of the token {}", settings.token);
                SecretFile::fixed(Secret::from_user("KENNEL_PKCS11_PIN", &prompt)?)
            }
        };
        let is_instance = pin_file.is_some() && folder.join("data/lock").exists();
        let rejection_file = is_instance.then(|| folder.join("data/rejected-pin"));
        let (version, _) = pin.current();
        let noted_version = rejection_file.as_deref().and_then(|file| files::read_text(file).ok());
        let was_rejected = noted_version == Some(format!("{version:?}"));

        let most_sessions = match library.get_token_info(slot_of(&library, &settings.token)?)?.max_session_count() {
            Limit::Max(most) => most as usize,
            Limit::Unavailable | Limit::Infinite => usize::MAX,
        };
        let token = Arc::new(Self {
            library,
            module: settings.module.clone(),
            label: settings.token.clone(),
            pin,
            rejected: Mutex::new(was_rejected.then_some(version)),
            rejection_file,
            sessions: SessionPool::new(most_sessions),
        });
        let mut all = CONNECTED.lock();
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(&token));
        Ok(token)
    }

    fn is_pin_rejected(&self) -> bool {
        self.rejected.lock().is_some()
    }

    /// Does `work` with the private key that has this label.
    pub fn with_key<T>(&self, label: &str, work: impl Fn(&Session, ObjectHandle) -> Result<T>) -> Result<T> {
        let with_handle = |opened: &mut OpenSession| {
            if !opened.keys.contains_key(label) {
                opened.keys.insert(label.into(), only(&opened.session, ObjectClass::PRIVATE_KEY, label)?);
            }
            work(&opened.session, opened.keys[label])
        };
        self.sessions.run(|| self.open_session(), with_handle)
    }

    fn open_session(&self) -> Result<OpenSession> {
        Ok(OpenSession { session: self.session(SessionKind::ReadOnly)?, keys: HashMap::new() })
    }

    pub fn session(&self, kind: SessionKind) -> Result<Session> {
        let slot = slot_of(&self.library, &self.label)?;
        let session = match kind {
            SessionKind::ReadOnly => self.library.open_ro_session(slot)?,
            SessionKind::ReadWrite => self.library.open_rw_session(slot)?,
        };
        self.log_in(&session)?;
        Ok(session)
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
                self.sessions.close_idle();
                if let Some(file) = &self.rejection_file
                    && let Err(error) = files::write(file, format!("{version:?}"), Access::Private)
                {
                    tracing::warn!("{error:#}");
                }
                Err(self.rejection())
            }
            Err(cause) => Err(TokenError::LoginFailed { token: self.label.clone(), cause }),
        }
    }

    fn rejection(&self) -> TokenError {
        TokenError::PinRejected { token: self.label.clone(), pin_file: self.pin.path().map(PathBuf::from) }
    }
}

fn load(module: &Path) -> Result<Pkcs11> {
    let library = Pkcs11::new(module).map_err(|cause| TokenError::ModuleNotLoaded { module: module.into(), cause })?;
    match library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
        Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => Ok(library),
        Err(cause) => Err(TokenError::ModuleNotStarted(cause)),
    }
}

fn slot_of(library: &Pkcs11, label: &str) -> Result<Slot> {
    let mut labels = Vec::new();
    for slot in library.get_slots_with_token()? {
        let Ok(info) = library.get_token_info(slot) else { continue };
        if info.label() == label {
            return Ok(slot);
        }
        if !info.label().is_empty() {
            labels.push(info.label().to_owned());
        }
    }
    Err(TokenError::NoSuchToken { wanted: label.into(), labels })
}

pub(super) fn find(session: &Session, class: ObjectClass, label: &str) -> Result<Vec<ObjectHandle>> {
    Ok(session.find_objects(&[Attribute::Class(class), Attribute::Label(label.into())])?)
}

pub(super) fn only(session: &Session, class: ObjectClass, label: &str) -> Result<ObjectHandle> {
    match find(session, class, label)?[..] {
        [object] => Ok(object),
        ref found => Err(TokenError::NotOneObject { count: found.len(), class, label: label.into() }),
    }
}
