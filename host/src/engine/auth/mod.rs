//! Finding out who a caller is.

pub mod attributes;
mod authenticator;
pub mod locks;
pub mod pin;
pub mod portal;
mod recheck;
mod sessions;
mod settings;
mod throttle;

use std::{collections::BTreeMap, net::IpAddr, path::Path, sync::Arc};

use anyhow::{Context, bail};
use serde::Deserialize;

use crate::{
    adapters::{
        directory::{Directory, DirectorySettings},
        store::{Store, Tx},
    },
    base::{
        error::{Code, Error, Result},
        limits, metrics,
        secret::Secret,
        text,
    },
    model::{event::Event, identity::Identity, person::Person},
};

pub use authenticator::{Authenticator, DirectoryUpdate, Located, Lookup, Rejection};
pub use settings::{AuthenticatorSettings, Field, Kind, LoginSettings};
pub use throttle::address_block;

impl Identity {
    /// For the transaction that grants something, as a revocation or a logout may have come since the login.
    pub fn require_standing(&self, tx: &mut Tx) -> Result<()> {
        if let Some(serial) = &self.certificate
            && tx.has_ended(serial)?
        {
            return Err(Code::InvalidCredentials.because("the client certificate is revoked"));
        }
        if let Some(token) = self.session
            && !tx.is_session_open(token)?
        {
            return Err(sessions::unknown_token());
        }
        Ok(())
    }
}

/// The fields that the authenticator describes, such as `uid` and `pwd`.
#[derive(Clone, Debug, Default, Deserialize, utoipa::ToSchema)]
pub struct Credentials(pub BTreeMap<String, Secret>);

impl Credentials {
    pub fn basic(user: &str, password: Secret) -> Self {
        Self([("uid".into(), Secret::new(user)), ("pwd".into(), password)].into())
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    fn get(&self, name: &str) -> Result<&Secret> {
        match self.0.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)) {
            Some((_, value)) if value.expose().len() <= limits::FIELD.0 => Ok(value),
            Some(_) => Err(Code::BadRequest.because(format!("`{name}` is longer than the limit of {}", limits::FIELD))),
            None => Err(Code::Unauthenticated.because(format!("the credentials lack `{name}`"))),
        }
    }

    /// HTTP Basic always calls it `uid`.
    fn user(&self, fields: &[Field]) -> Result<&str> {
        self.get(&fields[0].name).or_else(|missing| self.get("uid").or(Err(missing))).map(Secret::expose)
    }

    fn password(&self, fields: &[Field]) -> Result<&Secret> {
        self.get(&fields[1].name)
    }
}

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
    pub sessions: sessions::Sessions,
    throttle: throttle::Throttle,
    store: Store,
}

impl Logins {
    pub fn open(config: LoginTables, folder: &Path, store: &Store) -> anyhow::Result<Self> {
        let mut directories = BTreeMap::new();
        for (name, settings) in config.directories {
            let directory = Directory::open(settings, folder, Some(store), None);
            directories.insert(name.clone(), Arc::new(directory.with_context(|| format!("in [directories.{name}]"))?));
        }
        let pin_attributes = pin_attributes(config.authenticators);
        let mut authenticators = BTreeMap::new();
        for (name, settings) in config.authenticators {
            settings.check().with_context(|| format!("in [authenticators.{name}]"))?;
            let Some(directory) = directories.get(&settings.directory).cloned() else {
                let help = text::suggest(&settings.directory, directories.keys().map(String::as_str));
                bail!("in [authenticators.{name}]: there is no directory `{}`; {help}", settings.directory);
            };
            if directory.is_anonymous()
                && (settings.kind == Kind::Portal || settings.kind == Kind::Pin && settings.remove_pin)
            {
                bail!("[authenticators.{name}] writes to its directory, which therefore needs a `bind_dn`");
            }
            // The user's own bind, on which the entry would be read, is good on one server only.
            if directory.is_anonymous() && !directory.settings.follow_referrals.is_empty() {
                bail!("[directories.{}] follows referrals, and therefore needs a `bind_dn`", settings.directory);
            }
            authenticators.insert(
                name.clone(),
                Authenticator {
                    name: name.clone(),
                    settings: settings.clone(),
                    directory,
                    pin_attributes: pin_attributes.clone(),
                },
            );
        }
        let settings = config.login.clone();
        if !authenticators
            .get(&settings.authenticator)
            .is_some_and(|it| matches!(it.settings.kind, Kind::Password | Kind::DirectBind))
        {
            bail!(
                "`login.authenticator` is `{}`, which is not an authenticator of kind password or direct-bind",
                settings.authenticator
            );
        }
        let throttle = throttle::Throttle::new(&settings);
        let sessions = sessions::Sessions::new(store.clone(), settings.token_lifetime);
        Ok(Self { settings, directories, authenticators, sessions, throttle, store: store.clone() })
    }

    pub fn authenticator(&self, name: &str) -> Result<&Authenticator> {
        self.authenticators.get(name).ok_or_else(|| {
            let help = text::suggest(name, self.authenticators.keys().map(String::as_str));
            Code::NotFound.because(format!("there is no authenticator `{name}`; {help}"))
        })
    }

    /// The one for Kennel's own routes.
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
        let user = credentials.user(&authenticator.settings.credentials())?;
        self.throttle.check(user, address)?;
        let outcome = authenticator.authenticate(credentials, declared).await;
        // Again, or guesses sent all at once would each get an answer.
        self.throttle.check(user, address)?;
        let rejection = match outcome {
            Ok((identity, update)) => {
                self.throttle.succeeded(user, address);
                return Ok((Arc::new(identity), update));
            }
            Err(rejection) => rejection,
        };
        // A name that matches no one is not kept: it is often a password typed in the wrong box.
        let (actor, cause) = match &rejection {
            Rejection::Unknown(_) => ("", "no entry matches".into()),
            Rejection::WrongPassword(_) if authenticator.settings.kind == Kind::DirectBind => {
                ("", "the directory refuses the bind".into())
            }
            Rejection::Directory(_) | Rejection::Other(_) => ("", rejection.to_string()),
            _ => (user, rejection.to_string()),
        };
        let error = Error::from(rejection);
        if matches!(error.code(), Code::InvalidCredentials | Code::Conflict) {
            self.throttle.failed(user, address);
        }
        let event = Event::new("login", &authenticator.name).by_name(actor, Some(address)).failed(&error).detail(cause);
        self.store.write(move |tx| tx.audit(&event)).await?;
        Err(error)
    }

    /// Reads the attributes that a policy has come to need since the person logged in.
    pub async fn complete(&self, identity: Arc<Identity>, declared: &[String]) -> Result<Arc<Identity>> {
        match self.complete_if_visible(identity, declared).await? {
            (identity, None) => Ok(identity),
            (_, Some(name)) => {
                Err(Code::Unauthenticated.because(format!("the policy now reads `{name}`; log in again")))
            }
        }
    }

    /// Also names an attribute that could not be read, if there is one.
    pub async fn complete_if_visible(
        &self,
        identity: Arc<Identity>,
        declared: &[String],
    ) -> Result<(Arc<Identity>, Option<String>)> {
        if declared.iter().all(|name| identity.person.knows(name)) {
            return Ok((identity, None));
        }
        let authenticator = self.authenticator(&identity.person.authenticator)?;
        let fresh = authenticator.look_up(Lookup::ByOwner(&identity.owner), declared).await?;
        let (mut person, mut unseen) = (Person::clone(&identity.person), None);
        for (name, values) in fresh.person.attributes.iter().filter(|(name, _)| !identity.person.knows(name)) {
            // Absent, or only hidden from an anonymous search? Guessing could change a certificate.
            let has_related = fresh.person.matching.get(name).is_some_and(|it| !it.related_values.is_empty());
            if values.is_empty() && !has_related && authenticator.directory.is_anonymous() {
                unseen = Some(name.clone());
            } else {
                person.copy_attribute(name, &fresh.person);
            }
        }
        Ok((Arc::new(Identity { person: Arc::new(person), ..Identity::clone(&identity) }), unseen))
    }

    /// For questions about someone other than the caller.
    pub async fn named(&self, authenticator: &Authenticator, user: &str, declared: &[String]) -> Result<Identity> {
        if user.len() > limits::FIELD.0 || user.trim().is_empty() || user.contains('\0') {
            return Err(Code::BadRequest.because("that is not a user name"));
        }
        authenticator.look_up(Lookup::ByName(user), declared).await.map_err(|rejection| match rejection {
            Rejection::Directory(_) | Rejection::Other(_) => rejection.into(),
            other => Code::NotFound.because(other),
        })
    }
}
