//! Finding out who a caller is.

pub mod attributes;
mod authenticator;
mod census;
mod credentials;
mod error;
mod identity;
pub mod locks;
mod lookup;
pub mod pin;
pub mod portal;
mod recheck;
mod sessions;
mod settings;
mod throttle;
mod timestamps;
mod whereabouts;

use std::{collections::BTreeMap, net::IpAddr, path::Path, sync::Arc};

use crate::{
    adapters::{
        directory::{Directory, DirectorySettings},
        store::Store,
    },
    base::{
        error::{Code, Error, Result},
        limits, metrics, text,
    },
    model::{event::Event, identity::Identity, person::Person},
};
use authenticator::can_be_user_name;
use error::{ConfigError, LoginError, LookupError};
use sessions::Sessions;
use throttle::Throttle;

pub use authenticator::{Authenticator, DirectoryUpdate};
pub use census::{Census, Resident};
pub use credentials::Credentials;
pub use error::Rejection;
pub use identity::Located;
pub use lookup::Lookup;
pub use settings::{AuthenticatorSettings, Field, Kind, LoginSettings};
pub use throttle::address_block;
pub use whereabouts::Whereabouts;

/// The tables of `kennel.toml` that say how people log in.
pub struct LoginTables<'a> {
    pub login: &'a LoginSettings,
    pub directories: &'a BTreeMap<String, DirectorySettings>,
    pub authenticators: &'a BTreeMap<String, AuthenticatorSettings>,
}

/// The attributes in which these authenticators keep PINs.
pub fn pin_attributes(authenticators: &BTreeMap<String, AuthenticatorSettings>) -> Vec<String> {
    let with_pins = authenticators.values().filter(|settings| settings.kind == Kind::Pin);
    with_pins.map(|settings| settings.pin_attribute.clone()).collect()
}

pub struct Logins {
    pub settings: LoginSettings,
    pub directories: BTreeMap<String, Arc<Directory>>,
    pub authenticators: BTreeMap<String, Authenticator>,
    pub sessions: Sessions,
    pub throttle: Throttle,
    store: Store,
}

/// An identity with the attributes that a policy reads, as far as Kennel may see them.
pub struct Completed {
    pub identity: Arc<Identity>,
    pub hidden_attribute: Option<String>,
}

impl Logins {
    pub fn open(config: LoginTables, folder: &Path, store: &Store) -> Result<Self, ConfigError> {
        let mut directories = BTreeMap::new();
        for (name, settings) in config.directories {
            let directory = Directory::open(settings, folder, Some(store), None)
                .map_err(|source| ConfigError::InDirectory { directory: name.clone(), source: Box::new(source) })?;
            directories.insert(name.clone(), Arc::new(directory));
        }

        let pin_attributes = pin_attributes(config.authenticators);
        let mut authenticators = BTreeMap::new();
        for (name, settings) in config.authenticators {
            let authenticator = Authenticator::new(name, settings, &directories, &pin_attributes)?;
            authenticators.insert(name.clone(), authenticator);
        }

        let settings = config.login.clone();
        let main_kind = authenticators.get(&settings.authenticator).map(|main| main.settings.kind);
        if !matches!(main_kind, Some(Kind::Password | Kind::DirectBind)) {
            return Err(ConfigError::BadMainAuthenticator { authenticator: settings.authenticator });
        }

        let throttle = Throttle::new(&settings);
        let sessions = Sessions::new(store.clone(), settings.token_lifetime);
        Ok(Self { settings, directories, authenticators, sessions, throttle, store: store.clone() })
    }

    pub fn authenticator(&self, name: &str) -> Result<&Authenticator> {
        self.authenticators.get(name).ok_or_else(|| {
            let help = text::suggest(name, self.authenticators.keys().map(String::as_str));
            LookupError::NoSuchAuthenticator { name: name.into(), help }.into()
        })
    }

    /// The authenticator for Kennel's own routes.
    pub fn main(&self) -> &Authenticator {
        &self.authenticators[&self.settings.authenticator]
    }

    /// Failures are throttled and audited here. Success is audited with whatever it was for.
    pub async fn authenticate(
        &self,
        authenticator: &Authenticator,
        credentials: &Credentials,
        address: IpAddr,
        declared: &[String],
    ) -> Result<(Arc<Identity>, Option<DirectoryUpdate>)> {
        let _stage = metrics::stage("authenticate");
        let user = credentials.user(&authenticator.settings)?;

        self.throttle.check(user, address)?;
        let outcome = authenticator.authenticate(credentials, declared).await;
        // The throttle is asked again. Otherwise guesses that are sent all at once would each get an answer.
        self.throttle.check(user, address)?;

        let rejection = match outcome {
            Ok((identity, update)) => {
                self.throttle.succeeded(user, address);
                return Ok((Arc::new(identity), update));
            }
            Err(rejection) => rejection,
        };

        let audited = AuditedRejection::new(&rejection, user, authenticator.settings.kind);
        let error = Error::from(rejection);
        if matches!(error.code(), Code::InvalidCredentials | Code::Conflict) {
            self.throttle.failed(user, address);
        }

        let event = Event::new("login", &authenticator.name)
            .by_name(audited.actor, Some(address))
            .failed(&error)
            .detail(audited.detail);
        self.store.write(move |tx| tx.audit(&event)).await?;
        Err(error)
    }

    /// Reads the attributes that a policy has come to need since the person logged in.
    pub async fn complete(&self, identity: Arc<Identity>, declared: &[String]) -> Result<Arc<Identity>> {
        let completed = self.complete_if_visible(identity, declared).await?;
        match completed.hidden_attribute {
            None => Ok(completed.identity),
            Some(attribute) => Err(LoginError::AttributeNotReadAtLogin { attribute }.into()),
        }
    }

    /// Like [`complete`](Self::complete), but an attribute that cannot be read is left out, and its name returned.
    pub async fn complete_if_visible(&self, identity: Arc<Identity>, declared: &[String]) -> Result<Completed> {
        if declared.iter().all(|name| identity.person.knows(name)) {
            return Ok(Completed { identity, hidden_attribute: None });
        }
        let authenticator = self.authenticator(&identity.person.authenticator)?;
        let fresh = authenticator.look_up(Lookup::ByOwner(&identity.owner), declared).await?;

        let mut person = Person::clone(&identity.person);
        let mut hidden_attribute = None;
        for (name, values) in &fresh.person.attributes {
            if identity.person.knows(name) {
                continue;
            }
            // What an anonymous search does not see may be absent or only hidden. A guess could change a certificate.
            let has_related = fresh.person.matching.get(name).is_some_and(|it| !it.related_values.is_empty());
            if values.is_empty() && !has_related && authenticator.directory.is_anonymous() {
                hidden_attribute = Some(name.clone());
            } else {
                person.copy_attribute(name, &fresh.person);
            }
        }

        let completed = Identity { person: Arc::new(person), ..Identity::clone(&identity) };
        Ok(Completed { identity: Arc::new(completed), hidden_attribute })
    }

    /// Looks a user up by name, for questions about someone other than the caller.
    pub async fn look_up_user(
        &self,
        authenticator: &Authenticator,
        user: &str,
        declared: &[String],
    ) -> Result<Identity> {
        ask_about(user, authenticator.look_up(Lookup::ByName(user), declared)).await
    }

    /// Like [`look_up_user`](Self::look_up_user), but it also finds someone who is locked.
    pub async fn resident_named(
        &self,
        authenticator: &Authenticator,
        user: &str,
        declared: &[String],
    ) -> Result<Resident> {
        let finding = async {
            let entry = authenticator.find(&authenticator.directory.reader(), &Lookup::ByName(user), declared).await?;
            authenticator.resident(&entry, declared).await
        };
        ask_about(user, finding).await
    }
}

async fn ask_about<T>(user: &str, lookup: impl Future<Output = Result<T, Rejection>>) -> Result<T> {
    if user.len() > limits::FIELD.0 || !can_be_user_name(user) {
        return Err(LookupError::NotAUserName.into());
    }
    match lookup.await {
        Ok(found) => Ok(found),
        Err(failure @ (Rejection::Directory(_) | Rejection::Other(_))) => Err(failure.into()),
        Err(rejection) => Err(LookupError::NoSuchUser(rejection).into()),
    }
}

/// What the audit log says of a failed login.
struct AuditedRejection<'a> {
    actor: &'a str,
    detail: String,
}

impl<'a> AuditedRejection<'a> {
    /// A name that is not known to match an entry is left out: it is often a password typed in the wrong box.
    fn new(rejection: &Rejection, user: &'a str, kind: Kind) -> Self {
        match rejection {
            Rejection::Unknown(_) => Self { actor: "", detail: "no entry matches".into() },
            Rejection::WrongPassword(_) if kind == Kind::DirectBind => {
                Self { actor: "", detail: "the directory refuses the bind".into() }
            }
            Rejection::Directory(_) | Rejection::Other(_) => Self { actor: "", detail: rejection.to_string() },
            _ => Self { actor: user, detail: rejection.to_string() },
        }
    }
}
