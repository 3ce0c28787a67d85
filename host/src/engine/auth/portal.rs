//! Self-registration. The applicant's entry is made only once their certificate is sure to be issued.

use serde::{Deserialize, Serialize};

use super::{Authenticator, Credentials, Located, error::RegistrationError};
use crate::{
    adapters::directory::{DirectoryError, Entry, Query, entry_id, filter::equals, password, result_code},
    base::{
        background::blocking,
        error::{Error, Result},
        secret::Secret,
        text,
    },
    model::{contract::Name, identity::Identity},
    pki::keys::sealed::Sealed,
};

/// In characters.
pub(super) const SHORTEST_PASSWORD: usize = 8;

/// An entry that is yet to be made.
pub struct NewEntry {
    entry: Entry,
    /// Absent where the entry holds its hash already.
    password: Option<Secret>,
}

/// A [`NewEntry`] as it waits in the database for an agent.
#[derive(Clone, Serialize, Deserialize)]
pub struct Registration {
    dn: String,
    attributes: Vec<(String, Vec<String>)>,
    /// For an LDAP server, which must see the password itself to apply its own policy and hash.
    password: Option<Sealed>,
}

impl Registration {
    /// With a `sealing_password` the applicant's password is sealed. Without one it is hashed into the entry.
    fn new(new: NewEntry, sealing_password: Option<Secret>) -> Result<Self> {
        let mut entry = new.entry;
        let password = new.password.unwrap_or_default();
        let sealed = match sealing_password {
            Some(sealing_password) => {
                Some(Sealed::new(&password, &sealing_password, &entry.dn).map_err(Error::internal)?)
            }
            None => {
                entry = entry.with("userPassword", [password::hash(&password).map_err(Error::internal)?]);
                None
            }
        };

        let mut attributes = Vec::new();
        for (name, _) in &entry.attributes {
            let texts = entry.texts(name).map(String::from).collect();
            attributes.push((name.clone(), texts));
        }
        Ok(Self { dn: entry.dn, attributes, password: sealed })
    }
}

pub fn name_taken() -> Error {
    RegistrationError::NameTaken.into()
}

impl Authenticator {
    pub(super) async fn read_form(&self, user: &str, password: &Secret, given: &Credentials) -> Result<NewEntry> {
        let fields = self.settings.credentials();
        for name in given.names() {
            if !fields.iter().any(|field| field.name.eq_ignore_ascii_case(name)) {
                return Err(RegistrationError::UnknownField { name: text::shortened(name, 100) }.into());
            }
        }
        if !text::is_plain_name(user) {
            return Err(RegistrationError::BadName.into());
        }
        if password.expose().chars().count() < SHORTEST_PASSWORD {
            return Err(RegistrationError::ShortPassword.into());
        }

        let mut entry = Entry::new(self.dn_for(user))
            .with("objectClass", &self.settings.object_classes)
            .with(&self.settings.user_attribute, [user]);
        for name in &self.settings.fields {
            if name.eq_ignore_ascii_case(&self.settings.user_attribute) {
                continue;
            }
            let value = given.get(name)?.expose().trim();
            if value.is_empty() || value.contains(text::is_invisible) {
                return Err(RegistrationError::BadField { name: name.clone() }.into());
            }
            entry = entry.with(name, [value]);
        }
        if self.directory.schema().await?.is_active_directory {
            entry = self.named_by_common_name(entry, user);
        }
        Ok(NewEntry { entry, password: Some(password.clone()) })
    }

    /// Active Directory names a user's entry by its `cn` and by nothing else.
    fn named_by_common_name(&self, mut entry: Entry, user: &str) -> Entry {
        if entry.values("cn").is_empty() {
            entry = entry.with("cn", [user]);
        }
        let common_name = entry.texts("cn").next().unwrap_or(user);
        entry.dn = format!("{},{}", Name::single("cn", common_name), self.base());
        entry
    }

    /// Who the applicant would be. It fails if their name is not free.
    pub async fn identify_applicant(&self, new: &NewEntry, declared: &[String]) -> Result<Identity> {
        let identity = self.identify(&self.directory.reader(), &new.entry, Located::NotYetAdded, declared).await?;

        let has_name = equals(&self.settings.user_attribute, &identity.person.user);
        let mut is_taken = false;
        for base in [&self.directory.settings.base, self.base()] {
            let namesakes =
                self.directory.search(Query::below(base, &has_name, Query::NO_ATTRIBUTES)).entries().await?;
            is_taken |= !namesakes.is_empty();
        }

        // A group may still name someone who has left, and must not pass to a namesake.
        if is_taken || !identity.person.groups.is_empty() {
            return Err(RegistrationError::NameTaken.into());
        }
        if self.directory.schema().await?.is_active_directory
            && self.directory.reader().sees(&new.entry.dn, "(objectClass=*)").await?
        {
            return Err(RegistrationError::CommonNameTaken.into());
        }
        Ok(identity)
    }

    /// Makes the entry fit to be stored. Only the service account's password opens the applicant's.
    pub async fn defer(&self, new: NewEntry) -> Result<Registration> {
        let sealing_password = self.directory.service_password();
        blocking(move || Registration::new(new, sealing_password)).await?
    }

    /// `None` if the applicant's password can no longer be opened.
    pub async fn resume(&self, registration: Registration) -> Result<Option<NewEntry>> {
        let Registration { dn, attributes, password } = registration;
        let mut entry = Entry::new(&dn);
        for (name, values) in &attributes {
            entry = entry.with(name, values);
        }

        match (password, self.directory.service_password()) {
            (None, None) => Ok(Some(NewEntry { entry, password: None })),
            (Some(sealed), Some(sealing_password)) => {
                let opened = blocking(move || sealed.open(&sealing_password, &dn)).await?;
                let Ok(password) = opened else { return Ok(None) };
                Ok(Some(NewEntry { entry, password: Some(password) }))
            }
            _ => Ok(None),
        }
    }

    /// Returns the id that the directory gives the entry. An entry that cannot be finished is deleted again.
    pub(super) async fn add_entry(&self, mut new: NewEntry) -> Result<Option<String>> {
        let written = self.directory.add(&new.entry).await.map_err(for_applicant)?;
        // A replica does not have the entry yet.
        new.entry.origin = written.referred_to;
        match self.set_password_and_read_id(&new).await {
            Ok(id) => Ok(id),
            Err(error) => {
                self.directory.delete(&new.entry).await?;
                Err(for_applicant(error))
            }
        }
    }

    async fn set_password_and_read_id(&self, new: &NewEntry) -> Result<Option<String>, DirectoryError> {
        if let Some(password) = &new.password {
            self.directory.set_password(&new.entry, password).await?;
        }
        let query = Query { server: new.entry.origin.clone(), ..Query::entry(&new.entry.dn, entry_id::ATTRIBUTES) };
        let added = self.directory.search(query).entries().await?;
        Ok(added.first().and_then(entry_id::of))
    }
}

/// An applicant is told of the directory's refusals that are about what they have filled in.
fn for_applicant(error: DirectoryError) -> Error {
    match error {
        DirectoryError::Refused(result_code::ENTRY_ALREADY_EXISTS, _) => RegistrationError::NameTaken.into(),
        DirectoryError::Refused(
            result_code::CONSTRAINT_VIOLATION | result_code::INVALID_ATTRIBUTE_SYNTAX,
            diagnostic,
        ) => RegistrationError::EntryRefused { diagnostic }.into(),
        other => other.into(),
    }
}
