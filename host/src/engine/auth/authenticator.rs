//! The four ways of proving to a directory who one is.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    AuthenticatorSettings, Credentials, Kind, Located, Rejection,
    error::{ConfigError, SearchTarget},
    locks, pin,
    portal::NewEntry,
};
use crate::{
    adapters::directory::{Change, Directory, DirectoryError, Entry, Reader, result_code},
    base::{error::Result, secret::Secret, text, time::Time},
    model::identity::Identity,
};

/// This attribute says that an administrator has set the password, which is then good only for choosing another.
pub(super) const PASSWORD_RESET: &str = "pwdReset";

/// What must be done in the directory once a request is sure to be granted.
pub enum DirectoryUpdate {
    SpendPin { entry: Entry, stored: Vec<u8> },
    Register(NewEntry),
}

pub struct Authenticator {
    pub name: String,
    pub settings: AuthenticatorSettings,
    pub directory: Arc<Directory>,
    /// The attributes in which any of the authenticators keeps PINs.
    pub(super) pin_attributes: Vec<String>,
}

pub(super) fn can_be_user_name(text: &str) -> bool {
    !text.trim().is_empty() && !text.contains('\0')
}

impl Authenticator {
    pub(super) fn new(
        name: &str,
        settings: &AuthenticatorSettings,
        directories: &BTreeMap<String, Arc<Directory>>,
        pin_attributes: &[String],
    ) -> Result<Self, ConfigError> {
        settings.check().map_err(|source| ConfigError::InAuthenticator { authenticator: name.into(), source })?;
        let Some(directory) = directories.get(&settings.directory) else {
            return Err(ConfigError::NoSuchDirectory {
                authenticator: name.into(),
                directory: settings.directory.clone(),
                help: text::suggest(&settings.directory, directories.keys().map(String::as_str)),
            });
        };

        if directory.is_anonymous() && settings.writes_to_directory() {
            return Err(ConfigError::AnonymousWrites { authenticator: name.into() });
        }
        // The user's own bind, on which the entry would be read, is good on one server only.
        if directory.is_anonymous() && !directory.settings.follow_referrals.is_empty() {
            return Err(ConfigError::AnonymousReferrals { directory: settings.directory.clone() });
        }

        Ok(Self {
            name: name.into(),
            settings: settings.clone(),
            directory: directory.clone(),
            pin_attributes: pin_attributes.to_vec(),
        })
    }

    pub async fn authenticate(
        &self,
        credentials: &Credentials,
        declared: &[String],
    ) -> Result<(Identity, Option<DirectoryUpdate>), Rejection> {
        let kind = self.settings.kind;
        let user = credentials.user(&self.settings)?;
        let password = credentials.password(&self.settings)?;

        if kind == Kind::Portal {
            let new = self.read_form(user, password, credentials).await?;
            let applicant = self.identify_applicant(&new, declared).await?;
            return Ok((applicant, Some(DirectoryUpdate::Register(new))));
        }

        let mut entry = self.entry_to_bind_as(user, password, declared).await?;
        let reader = self.bind(&entry, password).await?;
        // A direct bind has not read the entry yet, and the user's own bind may see more than the search did.
        if kind == Kind::DirectBind || reader.is_bound_as_user() {
            entry = self.find_one(&reader, self.by_dn(&entry.dn, self.attributes_to_request(declared))).await?;
        }
        self.require_usable_password(&reader, &entry).await?;

        let update = match kind {
            Kind::Pin => self.check_pin(&entry, credentials.get("pin")?)?,
            _ => None,
        };
        let identity = self.identify(&reader, &entry, Located::ByName(user), declared).await?;
        Ok((identity, update))
    }

    async fn entry_to_bind_as(&self, user: &str, password: &Secret, declared: &[String]) -> Result<Entry, Rejection> {
        if !can_be_user_name(user) {
            return Err(Rejection::Unknown(SearchTarget::TypedName(user.into())));
        }
        if self.settings.kind == Kind::DirectBind {
            return Ok(Entry::new(self.dn_for(user)));
        }

        let query = self.by_name(user, self.attributes_to_request(declared));
        let found = self.find_one(&self.directory.reader(), query).await;
        if matches!(found, Err(Rejection::Unknown(_) | Rejection::Ambiguous(_))) {
            // A bind as no one takes about as long as a wrong password, so the time does not tell which users exist.
            self.directory.bind(None, password).await?;
        }
        found
    }

    pub async fn bind(&self, entry: &Entry, password: &Secret) -> Result<Reader<'_>, Rejection> {
        match self.directory.bind(Some(entry), password).await {
            Ok(Some(reader)) => Ok(reader),
            Ok(None) => Err(Rejection::WrongPassword(entry.dn.clone())),
            Err(DirectoryError::PasswordReset) => Err(Rejection::PasswordReset(entry.dn.clone())),
            Err(error) => Err(error.into()),
        }
    }

    /// Checks what a successful bind leaves open: a lock in the embedded directory, and a password that was reset.
    pub async fn require_usable_password(&self, reader: &Reader<'_>, entry: &Entry) -> Result<(), Rejection> {
        if self.directory.is_embedded() && locks::is_locked(reader, entry, Time::now()).await? {
            return Err(Rejection::Locked(entry.dn.clone()));
        }
        if entry.texts(PASSWORD_RESET).any(|flag| !flag.eq_ignore_ascii_case("false")) {
            return Err(Rejection::PasswordReset(entry.dn.clone()));
        }
        Ok(())
    }

    /// Returns the update that spends the PIN, if a PIN works only once.
    fn check_pin(&self, entry: &Entry, given: &Secret) -> Result<Option<DirectoryUpdate>, Rejection> {
        let stored = match entry.values(&self.settings.pin_attribute).first() {
            Some(stored) if pin::matches(stored, &entry.dn, given) => stored,
            _ => return Err(Rejection::WrongPin(entry.dn.clone())),
        };
        if !self.settings.remove_pin {
            return Ok(None);
        }

        let without_attributes = Entry { dn: entry.dn.clone(), attributes: Vec::new(), origin: entry.origin.clone() };
        Ok(Some(DirectoryUpdate::SpendPin { entry: without_attributes, stored: stored.clone() }))
    }

    /// Returns the id of the entry, if one is made.
    pub async fn apply_update(&self, update: DirectoryUpdate) -> Result<Option<String>> {
        match update {
            DirectoryUpdate::SpendPin { entry, stored } => {
                self.spend_pin(entry, stored).await?;
                Ok(None)
            }
            DirectoryUpdate::Register(new) => self.add_entry(new).await,
        }
    }

    /// Deleting a value fails if it has gone, so of many requests with one PIN the server lets only one through.
    async fn spend_pin(&self, entry: Entry, stored: Vec<u8>) -> Result<(), Rejection> {
        let deletion = Change::Delete(self.settings.pin_attribute.clone(), vec![stored]);
        match self.directory.modify(&entry, &[deletion]).await {
            Ok(_) => Ok(()),
            Err(DirectoryError::Refused(result_code::NO_SUCH_ATTRIBUTE, _)) => Err(Rejection::WrongPin(entry.dn)),
            Err(error) => Err(error.into()),
        }
    }
}
