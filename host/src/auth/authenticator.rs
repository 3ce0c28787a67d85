//! The four ways of proving to a directory who one is.

use std::{collections::BTreeMap, sync::Arc};

use super::{AuthenticatorSettings, Credentials, Identity, Kind, locks, pin};
use crate::{
    contract::Name,
    directory::{Change, Directory, DirectoryError, Entry, Found, Query, Reader, filter::equals},
    error::{Code, Error},
    sandbox::{Person, Value},
    secret::Secret,
    store::certificates::Owner,
    text,
    time::Time,
    x509::{Certificate, name::fold},
};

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
            _ => Code::InvalidCredentials.because("the credentials are wrong"),
        }
    }
}

/// What must be done in the directory once a request is sure to be granted.
pub enum Obligation {
    SpendPin { entry: Entry, stored: Vec<u8> },
    Register { entry: Entry, password: Secret },
}

pub struct Authenticator {
    pub name: String,
    pub settings: AuthenticatorSettings,
    pub directory: Arc<Directory>,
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
        let own = [Some(self.settings.user_attribute.as_str()), pin, self.directory.reader().group_attribute()];
        let own = own.into_iter().flatten().map(String::from).chain(locks.map(String::from));
        self.copied(declared).cloned().chain(own).collect()
    }

    /// `condition`, and the filter that every user must match.
    pub fn narrowed(&self, condition: &str) -> String {
        self.settings.filter.as_ref().map_or_else(|| condition.into(), |filter| format!("(&{condition}{filter})"))
    }

    pub fn by_name(&self, user: &str, attributes: Vec<String>) -> Query {
        let filter = self.narrowed(&equals(&self.settings.user_attribute, user));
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
    ) -> Result<(Identity, Option<Obligation>)> {
        let fields = self.settings.credentials();
        let (user, password) = (credentials.user(&fields)?, credentials.password(&fields)?);
        let entry = match self.settings.kind {
            Kind::Portal => return self.register(user, password, credentials, declared).await,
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
        let reader = self
            .directory
            .bind(Some(&entry), password)
            .await?
            .ok_or_else(|| Rejection::WrongPassword(entry.dn.clone()))?;
        let entry = match reader.is_the_user() || self.settings.kind == Kind::DirectBind {
            true => self.only(&reader, self.by_dn(&entry.dn, self.requested(declared))).await?,
            false => entry,
        };
        if self.directory.is_embedded() && locks::is_locked(&entry, Time::now()) {
            return Err(Rejection::Locked(entry.dn));
        }
        let mut obligation = None;
        if self.settings.kind == Kind::Pin {
            let (given, stored) = (credentials.get("pin")?, entry.values(&self.settings.pin_attribute).first());
            let stored = stored
                .filter(|stored| pin::matches(stored, &entry.dn, given))
                .ok_or_else(|| Rejection::WrongPin(entry.dn.clone()))?;
            let bare = Entry { attributes: Vec::new(), ..entry.clone() };
            obligation = self.settings.remove_pin.then(|| Obligation::SpendPin { entry: bare, stored: stored.clone() });
        }
        Ok((self.identify(&reader, &entry, declared).await?, obligation))
    }

    async fn register(
        &self,
        user: &str,
        password: &Secret,
        given: &Credentials,
        declared: &[String],
    ) -> Result<(Identity, Option<Obligation>)> {
        let bad = |why: String| Err(Code::BadRequest.because(why).into());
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
            match given.get(name)?.expose().trim() {
                value if value.is_empty() || value.contains(text::is_invisible) => {
                    return bad(format!("`{name}` is empty or has control characters"));
                }
                value => entry = entry.with(name, [value]),
            }
        }
        let namesakes =
            Query::below(&self.directory.settings.base, equals(&self.settings.user_attribute, user), ["1.1"]);
        let identity = self.identify(&self.directory.reader(), &entry, declared).await?;
        // A group may still name someone who has left, and must not pass to a namesake.
        if !self.directory.search(namesakes).entries().await?.is_empty() || !identity.person.groups.is_empty() {
            return Err(taken().into());
        }
        Ok((identity, Some(Obligation::Register { entry, password: password.clone() })))
    }

    pub async fn fulfil(&self, obligation: Obligation) -> crate::error::Result<()> {
        match obligation {
            // Deleting one value fails if it has gone, so of many at once the server lets one through.
            Obligation::SpendPin { entry, stored } => {
                match self
                    .directory
                    .modify(&entry, &[Change::Delete(self.settings.pin_attribute.clone(), vec![stored])])
                    .await
                {
                    Err(DirectoryError::Refused(DirectoryError::NO_SUCH_VALUE, _)) => {
                        Err(Rejection::WrongPin(entry.dn).into())
                    }
                    spent => Ok(spent?),
                }
            }
            Obligation::Register { entry, password } => {
                let refused = |error| match error {
                    DirectoryError::Refused(DirectoryError::ENTRY_EXISTS, _) => taken(),
                    DirectoryError::Refused(19 | 21, why) => {
                        Code::BadRequest.because(format!("the directory refuses the entry: {why}"))
                    }
                    other => other.into(),
                };
                self.directory.add(&entry).await.map_err(refused)?;
                let set = self.directory.set_password(&entry.dn, &password).await;
                if set.is_err() {
                    self.directory.delete(&entry.dn).await?;
                }
                set.map_err(refused)
            }
        }
    }

    /// For someone who has proved who they are in another way, or is only being asked about.
    pub async fn look_up(&self, sought: Sought<'_>, declared: &[String]) -> Result<Identity> {
        let mut attributes = self.requested(declared);
        attributes.extend(locks::attributes().map(String::from));
        let query = match sought {
            Sought::User(user) => self.by_name(user, attributes),
            Sought::Dn(dn)
                if Name::parse(dn)
                    .is_ok_and(|name| Name::parse(self.base()).is_ok_and(|base| name.is_within(&base))) =>
            {
                self.by_dn(dn, attributes)
            }
            Sought::Dn(dn) => return Err(Rejection::Unknown(format!("{dn} below {}", self.base()))),
            Sought::Holder(certificate) => {
                let escaped: String = certificate.der.iter().map(|byte| format!("\\{byte:02x}")).collect();
                Query {
                    filter: self.narrowed(&format!("(userCertificate;binary={escaped})")),
                    ..self.by_name("", attributes)
                }
            }
        };
        let reader = self.directory.reader();
        match self.only(&reader, query).await? {
            entry if locks::is_locked(&entry, Time::now()) => Err(Rejection::Locked(entry.dn)),
            entry => self.identify(&reader, &entry, declared).await,
        }
    }

    pub async fn identify(&self, reader: &Reader<'_>, entry: &Entry, declared: &[String]) -> Result<Identity> {
        let (dn, attribute) = (entry.name().map_err(Error::internal)?, &self.settings.user_attribute);
        // One entry has one name, whichever of several was typed: the one in its DN, or else the first.
        let is_in_rdn = |user: &&str| dn.rdns.first().into_iter().flatten().any(|part| fold(&part.value) == fold(user));
        let user = entry.texts(attribute).find(is_in_rdn).or_else(|| entry.texts(attribute).next());
        let user = user.ok_or_else(|| Rejection::Nameless(entry.dn.clone(), attribute.clone()))?.to_owned();
        let values = |name: &String| {
            (name.to_ascii_lowercase(), entry.values(name).iter().map(|value| Value::new(value)).collect())
        };
        let attributes: BTreeMap<_, _> = self.copied(declared).map(values).collect();
        let groups = reader.groups(entry, &user).await?;
        let owner = Owner { user: user.clone(), dn: entry.dn.clone(), directory: self.settings.directory.clone() };
        let person = Person { user, dn, groups, authenticator: self.name.clone(), attributes };
        Ok(Identity { person: Arc::new(person), owner, certificate: None })
    }
}

pub enum Sought<'a> {
    User(&'a str),
    Dn(&'a str),
    /// The entry whose `userCertificate` is this one.
    Holder(&'a Certificate),
}

fn taken() -> Error {
    Code::Conflict.because("that user name is taken")
}
