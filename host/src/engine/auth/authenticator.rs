//! The four ways of proving to a directory who one is.

use std::sync::Arc;

use super::{AuthenticatorSettings, Credentials, Kind, attributes, locks, pin, portal::NewEntry};
use crate::{
    adapters::directory::{
        Change, Directory, DirectoryError, Entry, Found, Member, Query, Reader, entry_id,
        filter::{equals, equals_bytes},
        is_same_dn,
    },
    base::{
        error::{Code, Error},
        time::Time,
    },
    model::{contract::Name, identity::Identity, name::fold, owner::Owner, person::Person},
    pki::x509::Certificate,
};

/// An administrator has set the password, which is then good only for choosing another.
const PASSWORD_RESET: &str = "pwdReset";

type Result<T> = std::result::Result<T, Rejection>;

/// Why a login failed. Callers are told less than this.
#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("no entry matches {0}")]
    Unknown(String),
    #[error("more than one entry matches {0}")]
    Ambiguous(String),
    #[error("the directory refuses the password of {0}")]
    WrongPassword(String),
    #[error("the PIN of {0} is wrong, spent or unreadable")]
    WrongPin(String),
    #[error("{0} is locked, disabled or expired")]
    Locked(String),
    #[error("{0} has no readable `{1}` to take the user name from")]
    Nameless(String, String),
    #[error("the password of {0} has been reset, and must be changed first")]
    PasswordReset(String),
    #[error(transparent)]
    Directory(#[from] DirectoryError),
    #[error(transparent)]
    Other(#[from] Error),
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Directory(error) => error.into(),
            Rejection::Other(error) => error,
            // Only someone who knows the password learns this.
            Rejection::PasswordReset(_) => Code::InvalidCredentials.because(DirectoryError::PasswordReset),
            _ => Code::InvalidCredentials.because("the credentials are wrong"),
        }
    }
}

/// What must be done in the directory once a request is sure to be granted.
pub enum DirectoryUpdate {
    SpendPin { entry: Entry, stored: Vec<u8> },
    Register(NewEntry),
}

/// How an entry came to be at hand, which says how far its user name is known to be its own.
#[derive(Clone, Copy, PartialEq)]
pub enum Located<'a> {
    /// This name leads to it and to no other.
    ByName(&'a str),
    Otherwise,
    /// For a report, which grants nothing.
    InListing,
    NotYetAdded,
}

pub struct Authenticator {
    pub name: String,
    pub settings: AuthenticatorSettings,
    pub directory: Arc<Directory>,
    /// Those of every authenticator.
    pub(super) pin_attributes: Vec<String>,
}

impl Authenticator {
    pub fn base(&self) -> &str {
        self.settings.base.as_ref().unwrap_or(&self.directory.settings.base)
    }

    /// Each declared attribute, and those that are copied to the token.
    fn copied<'a>(&'a self, declared: &'a [String]) -> impl Iterator<Item = &'a String> {
        declared.iter().chain(&self.settings.string_attributes).chain(&self.settings.binary_attributes)
    }

    pub fn requested(&self, declared: &[String]) -> Vec<String> {
        let pin = (self.settings.kind == Kind::Pin).then_some(self.settings.pin_attribute.as_str());
        let locks = locks::attributes().filter(|_| self.directory.is_embedded());
        let own = [self.settings.user_attribute.as_str(), PASSWORD_RESET].into_iter().chain(pin);
        let own = own.chain(entry_id::ATTRIBUTES).chain(self.directory.reader().group_attributes().iter().copied());
        let mut requested: Vec<_> = self.copied(declared).cloned().collect();
        for name in own.chain(locks.map(|name| -> &str { name })) {
            if !requested.iter().any(|other| other.eq_ignore_ascii_case(name)) {
                requested.push(name.into());
            }
        }
        requested
    }

    /// `condition`, and the filter that every user must match.
    pub fn narrowed(&self, condition: &str) -> String {
        self.settings.filter.as_ref().map_or_else(|| condition.into(), |filter| format!("(&{condition}{filter})"))
    }

    pub fn by_name(&self, user: &str, attributes: Vec<String>) -> Query {
        self.by_filter(&equals(&self.settings.user_attribute, user), attributes)
    }

    fn by_filter(&self, condition: &str, attributes: Vec<String>) -> Query {
        let filter = self.narrowed(condition);
        Query { size_limit: 2, paged: false, ..Query::below(self.base(), filter, attributes) }
    }

    pub fn by_dn(&self, dn: &str, attributes: Vec<String>) -> Query {
        Query { filter: self.narrowed("(objectClass=*)"), ..Query::entry(dn, attributes) }
    }

    pub async fn only(&self, reader: &Reader<'_>, query: Query) -> Result<Entry> {
        let (sought, is_lookup) = (format!("{} at {}", query.filter, query.base), query.size_limit == 0);
        let (mut results, mut entries) = (reader.search(query), Vec::new());
        while let Some(found) = results.next().await {
            match found {
                Ok(Found::Entry(entry)) => entries.push(entry),
                Ok(Found::Referral(urls)) => tracing::debug!("not following a referral to {urls:?}"),
                Err(DirectoryError::Limit("size")) if entries.len() > 1 => {}
                Err(DirectoryError::Refused(DirectoryError::NO_SUCH_ENTRY, _)) if is_lookup => {}
                Err(error) => return Err(error.into()),
            }
        }
        match entries.pop() {
            Some(entry) if entries.is_empty() => Ok(entry),
            Some(_) => Err(Rejection::Ambiguous(sought)),
            None => Err(Rejection::Unknown(sought)),
        }
    }

    pub fn dn_for(&self, user: &str) -> String {
        format!("{},{}", Name::single(&self.settings.user_attribute, user), self.base()).trim_end_matches(',').into()
    }

    pub async fn authenticate(
        &self,
        credentials: &Credentials,
        declared: &[String],
    ) -> Result<(Identity, Option<DirectoryUpdate>)> {
        let fields = self.settings.credentials();
        let (user, password) = (credentials.user(&fields)?, credentials.password(&fields)?);
        let entry = match self.settings.kind {
            Kind::Portal => {
                let new = self.read_form(user, password, credentials)?;
                return Ok((self.identify_applicant(&new, declared).await?, Some(DirectoryUpdate::Register(new))));
            }
            _ if user.trim().is_empty() || user.contains('\0') => return Err(Rejection::Unknown(format!("{user:?}"))),
            Kind::DirectBind => Entry::new(self.dn_for(user)),
            Kind::Password | Kind::Pin => {
                match self.only(&self.directory.reader(), self.by_name(user, self.requested(declared))).await {
                    Err(unknown @ (Rejection::Unknown(_) | Rejection::Ambiguous(_))) => {
                        return self.directory.bind(None, password).await.map_err(Into::into).and(Err(unknown));
                    }
                    found => found?,
                }
            }
        };
        let reader = self.bind(&entry, password).await?;
        let entry = match reader.is_the_user() || self.settings.kind == Kind::DirectBind {
            true => self.only(&reader, self.by_dn(&entry.dn, self.requested(declared))).await?,
            false => entry,
        };
        self.require_usable_password(&reader, &entry).await?;
        let mut update = None;
        if self.settings.kind == Kind::Pin {
            let (given, stored) = (credentials.get("pin")?, entry.values(&self.settings.pin_attribute).first());
            let stored = stored
                .filter(|stored| pin::matches(stored, &entry.dn, given))
                .ok_or_else(|| Rejection::WrongPin(entry.dn.clone()))?;
            let bare = Entry { attributes: Vec::new(), ..entry.clone() };
            update =
                self.settings.remove_pin.then(|| DirectoryUpdate::SpendPin { entry: bare, stored: stored.clone() });
        }
        Ok((self.identify(&reader, &entry, Located::ByName(user), declared).await?, update))
    }

    pub async fn bind(&self, entry: &Entry, password: &crate::base::secret::Secret) -> Result<Reader<'_>> {
        match self.directory.bind(Some(entry), password).await {
            Ok(Some(reader)) => Ok(reader),
            Ok(None) => Err(Rejection::WrongPassword(entry.dn.clone())),
            Err(DirectoryError::PasswordReset) => Err(Rejection::PasswordReset(entry.dn.clone())),
            Err(error) => Err(error.into()),
        }
    }

    /// What a bind that has succeeded does not tell.
    pub async fn require_usable_password(&self, reader: &Reader<'_>, entry: &Entry) -> Result<()> {
        if self.directory.is_embedded() && locks::is_locked(reader, entry, Time::now()).await? {
            return Err(Rejection::Locked(entry.dn.clone()));
        }
        if entry.texts(PASSWORD_RESET).any(|flag| !flag.eq_ignore_ascii_case("false")) {
            return Err(Rejection::PasswordReset(entry.dn.clone()));
        }
        Ok(())
    }

    /// Returns the id of the entry, if one is made.
    pub async fn apply_update(&self, update: DirectoryUpdate) -> crate::base::error::Result<Option<String>> {
        match update {
            // Deleting one value fails if it has gone, so of many at once the server lets one through.
            DirectoryUpdate::SpendPin { entry, stored } => {
                match self
                    .directory
                    .modify(&entry, &[Change::Delete(self.settings.pin_attribute.clone(), vec![stored])])
                    .await
                {
                    Err(DirectoryError::Refused(DirectoryError::NO_SUCH_VALUE, _)) => {
                        Err(Rejection::WrongPin(entry.dn).into())
                    }
                    spent => Ok(spent.map(|()| None)?),
                }
            }
            DirectoryUpdate::Register(new) => self.add_entry(new).await,
        }
    }

    /// For someone who has proved who they are in another way, or is only being asked about.
    pub async fn look_up(&self, sought: Lookup<'_>, declared: &[String]) -> Result<Identity> {
        let reader = self.directory.reader();
        let (entry, located) = self.find(&reader, sought, declared).await?;
        if locks::is_locked(&reader, &entry, Time::now()).await? {
            return Err(Rejection::Locked(entry.dn));
        }
        self.identify(&reader, &entry, located, declared).await
    }

    /// The entry comes with the marks of a locked account.
    pub(super) async fn find<'a>(
        &self,
        reader: &Reader<'_>,
        sought: Lookup<'a>,
        declared: &[String],
    ) -> Result<(Entry, Located<'a>)> {
        let mut attributes = self.requested(declared);
        attributes.extend(locks::attributes().map(String::from));
        Ok(match sought {
            Lookup::ByName(user) => (self.only(reader, self.by_name(user, attributes)).await?, Located::ByName(user)),
            Lookup::ByOwner(owner) => (self.find_owner(reader, owner, attributes).await?, Located::Otherwise),
            Lookup::ByCertificate(certificate) => {
                let query = self.by_filter(&equals_bytes("userCertificate;binary", &certificate.der), attributes);
                (self.only(reader, query).await?, Located::Otherwise)
            }
        })
    }

    /// The entry is looked for where it was, and then, if it has moved or another has taken its place, by its id.
    async fn find_owner(&self, reader: &Reader<'_>, owner: &Owner, attributes: Vec<String>) -> Result<Entry> {
        let base = Name::parse(self.base()).map_err(Error::internal)?;
        if Name::parse(&owner.dn).is_ok_and(|dn| dn.is_within(&base)) {
            match self.only(reader, self.by_dn(&owner.dn, attributes.clone())).await {
                Ok(entry) if owner.id.is_none() || owner.id == entry_id::of(&entry) => return Ok(entry),
                Ok(_) | Err(Rejection::Unknown(_)) => {}
                Err(error) => return Err(error),
            }
        }
        match owner.id.as_deref().and_then(entry_id::filter) {
            Some(has_id) => self.only(reader, self.by_filter(&has_id, attributes)).await,
            None => Err(Rejection::Unknown(format!("{} below {}", owner.dn, self.base()))),
        }
    }

    pub async fn identify(
        &self,
        reader: &Reader<'_>,
        entry: &Entry,
        located: Located<'_>,
        declared: &[String],
    ) -> Result<Identity> {
        let dn = entry.name().map_err(Error::internal)?;
        let schema = self.directory.schema().await?;
        let user_attribute = &self.settings.user_attribute;
        let names: Vec<_> = entry.all_texts(user_attribute, &schema).collect();
        let user = self.user_name(entry, &dn, &names, located).await?.to_owned();
        let other_names = names.into_iter().filter(|name| *name != user).map(String::from).collect();

        let exists = located != Located::NotYetAdded;
        let copied: Vec<_> = self.copied(declared).map(String::as_str).collect();
        let mut matching = attributes::matching(entry, &copied, &schema, &self.pin_attributes);
        if exists {
            for name in reader.hidden_attributes(entry, &copied).await? {
                matching.entry(name.to_ascii_lowercase()).or_default().is_hidden = true;
            }
        }
        let groups = reader.groups(&Member { entry, user: &user, user_attribute, exists }).await?;

        let directory = self.settings.directory.clone();
        let owner = Owner { user: user.clone(), dn: entry.dn.clone(), directory, id: entry_id::of(entry) };
        let attributes = attributes::values(entry, &copied);
        let person = Person { user, dn, groups, authenticator: self.name.clone(), attributes, other_names, matching };
        Ok(Identity { person: Arc::new(person), owner, certificate: None, session: None })
    }

    /// An entry has one name, whichever of several was typed: the one in its DN, or else the first. A name that
    /// another entry has too is passed over, or anyone who can add a value to their own entry could take it.
    async fn user_name<'a>(
        &self,
        entry: &Entry,
        dn: &Name,
        names: &[&'a str],
        located: Located<'_>,
    ) -> Result<&'a str> {
        let is_in_rdn = |name: &&str| dn.rdns.first().into_iter().flatten().any(|part| fold(&part.value) == fold(name));
        let (in_rdn, others): (Vec<_>, Vec<_>) = names.iter().copied().partition(is_in_rdn);
        for name in in_rdn.into_iter().chain(others) {
            let is_known = match located {
                Located::ByName(typed) => typed.trim().eq_ignore_ascii_case(name),
                Located::Otherwise => false,
                Located::InListing | Located::NotYetAdded => true,
            };
            if is_known || self.leads_only_to(name, &entry.dn).await? {
                return Ok(name);
            }
        }
        Err(match names {
            [] => Rejection::Nameless(entry.dn.clone(), self.settings.user_attribute.clone()),
            _ => Rejection::Ambiguous(format!("each `{}` of {}", self.settings.user_attribute, entry.dn)),
        })
    }

    async fn leads_only_to(&self, user: &str, dn: &str) -> Result<bool> {
        if self.settings.kind == Kind::DirectBind && is_same_dn(&self.dn_for(user), dn) {
            return Ok(true);
        }
        match self.only(&self.directory.reader(), self.by_name(user, vec!["1.1".into()])).await {
            Ok(found) => Ok(is_same_dn(&found.dn, dn)),
            Err(Rejection::Ambiguous(_) | Rejection::Unknown(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }
}

/// How to find an entry without a bind.
pub enum Lookup<'a> {
    ByName(&'a str),
    ByOwner(&'a Owner),
    /// The entry whose `userCertificate` is this one.
    ByCertificate(&'a Certificate),
}
