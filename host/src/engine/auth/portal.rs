//! Self-registration. The applicant's entry is made only once their certificate is sure to be issued.

use serde::{Deserialize, Serialize};

use super::{Authenticator, Credentials, Located};
use crate::{
    adapters::directory::{DirectoryError, Entry, Query, entry_id, filter::equals, password},
    base::{
        background::blocking,
        error::{Code, Error, Result},
        secret::Secret,
        text,
    },
    model::identity::Identity,
    pki::keys::sealed::Sealed,
};

/// An entry that is yet to be made.
pub struct NewEntry {
    entry: Entry,
    /// Absent where the entry holds its hash already.
    password: Option<Secret>,
}

/// The same, as it waits in the database for an agent.
#[derive(Clone, Serialize, Deserialize)]
pub struct Registration {
    dn: String,
    attributes: Vec<(String, Vec<String>)>,
    /// For an LDAP server, which must see the password itself to apply its own policy and hash.
    password: Option<Sealed>,
}

pub fn taken() -> Error {
    Code::Conflict.because("that user name is taken")
}

impl Authenticator {
    pub(super) fn read_form(&self, user: &str, password: &Secret, given: &Credentials) -> Result<NewEntry> {
        let bad = |why: String| Err(Code::BadRequest.because(why));
        let fields = self.settings.credentials();
        if let Some(extra) =
            given.names().find(|name| !fields.iter().any(|field| field.name.eq_ignore_ascii_case(name)))
        {
            return bad(format!("`{}` is not a field of this form", text::shortened(extra, 100)));
        }
        if !text::is_plain_name(user) || password.expose().chars().count() < 8 {
            return bad(
                "a user name has letters, digits, `.`, `-` and `_`, and a password has at least 8 characters".into()
            );
        }
        let mut entry = Entry::new(self.dn_for(user))
            .with("objectClass", &self.settings.object_classes)
            .with(&self.settings.user_attribute, [user]);
        for name in self.settings.fields.iter().filter(|name| !name.eq_ignore_ascii_case(&self.settings.user_attribute))
        {
            let value = given.get(name)?.expose().trim();
            if value.is_empty() || value.contains(text::is_invisible) {
                return bad(format!("`{name}` is empty or has control characters"));
            }
            entry = entry.with(name, [value]);
        }
        Ok(NewEntry { entry, password: Some(password.clone()) })
    }

    /// Who the applicant would be. It fails if their name is not free.
    pub async fn identify_applicant(&self, new: &NewEntry, declared: &[String]) -> Result<Identity> {
        let identity = self.identify(&self.directory.reader(), &new.entry, Located::NotYetAdded, declared).await?;
        let has_name = equals(&self.settings.user_attribute, &identity.person.user);
        let mut is_taken = false;
        for base in [&self.directory.settings.base, self.base()] {
            is_taken |= !self.directory.search(Query::below(base, &has_name, ["1.1"])).entries().await?.is_empty();
        }
        // A group may still name someone who has left, and must not pass to a namesake.
        if is_taken || !identity.person.groups.is_empty() {
            return Err(taken());
        }
        Ok(identity)
    }

    /// Makes the entry fit to be stored. Only the service account's password opens the applicant's.
    pub async fn defer(&self, new: NewEntry) -> Result<Registration> {
        let NewEntry { mut entry, password } = new;
        let password = password.unwrap_or_default();
        let sealing_password = self.directory.service_password();
        let deferring = blocking(move || {
            let mut sealed = None;
            match sealing_password {
                Some(sealing_password) => sealed = Some(Sealed::new(&password, &sealing_password, &entry.dn)?),
                None => entry = entry.with("userPassword", [password::hash(&password)?]),
            }
            let texts = |(name, _): &(String, _)| (name.clone(), entry.texts(name).map(String::from).collect());
            let attributes = entry.attributes.iter().map(texts).collect();
            anyhow::Ok(Registration { dn: entry.dn, attributes, password: sealed })
        });
        deferring.await?.map_err(Error::internal)
    }

    /// `None` if the applicant's password can no longer be opened.
    pub async fn resume(&self, registration: Registration) -> Result<Option<NewEntry>> {
        let Registration { dn, attributes, password } = registration;
        let entry = attributes.iter().fold(Entry::new(&dn), |entry, (name, values)| entry.with(name, values));
        match (password, self.directory.service_password()) {
            (None, None) => Ok(Some(NewEntry { entry, password: None })),
            (Some(sealed), Some(sealing_password)) => {
                let password = blocking(move || sealed.open(&sealing_password, &dn)).await?;
                Ok(password.ok().map(|password| NewEntry { entry, password: Some(password) }))
            }
            _ => Ok(None),
        }
    }

    /// Returns the id that the directory gives the entry.
    pub(super) async fn add_entry(&self, new: NewEntry) -> Result<Option<String>> {
        let refused = |error| match error {
            DirectoryError::Refused(DirectoryError::ENTRY_EXISTS, _) => taken(),
            DirectoryError::Refused(19 | 21, why) => {
                Code::BadRequest.because(format!("the directory refuses the entry: {why}"))
            }
            other => other.into(),
        };
        let dn = &new.entry.dn;
        self.directory.add(&new.entry).await.map_err(refused)?;
        let finish = async {
            if let Some(password) = &new.password {
                self.directory.set_password(dn, password).await?;
            }
            let added = self.directory.search(Query::entry(dn, entry_id::ATTRIBUTES)).entries().await?;
            Ok(added.first().and_then(entry_id::of))
        };
        let finished = finish.await;
        if finished.is_err() {
            self.directory.delete(dn).await?;
        }
        finished.map_err(refused)
    }
}
