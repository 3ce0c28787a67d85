//! Logging in and out.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    base::{
        error::{Cause, Code, Result},
        time::Time,
    },
    engine::{
        auth::{Authenticator, Field, Kind, Logins},
        caller::{Caller, Proof},
    },
    model::person::{Person, Value},
};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Session {
    /// Send it as `Authorization: Bearer`.
    pub token: String,
    pub expires: Time,
    pub user: String,
    pub dn: String,
    pub groups: Vec<String>,
    /// The authenticator's `string_attributes` and `binary_attributes`.
    pub attributes: BTreeMap<String, Vec<Value>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct AuthenticatorInfo {
    pub name: String,
    pub kind: Kind,
    /// What a user fills in.
    pub credentials: Vec<Field>,
    /// What an operator may set for it in `kennel.toml`.
    pub settings: Vec<Field>,
}

#[derive(Debug, thiserror::Error)]
#[error("log in with a password or a certificate, not a token")]
struct TokenForToken;

impl Cause for TokenForToken {
    fn code(&self) -> Code {
        Code::Unauthenticated
    }
}

pub struct Accounts {
    logins: Arc<Logins>,
}

impl Accounts {
    pub fn new(logins: Arc<Logins>) -> Arc<Self> {
        Arc::new(Self { logins })
    }

    pub async fn log_in(&self, caller: &Caller) -> Result<Session> {
        let mut expires = Time::now() + self.logins.settings.token_lifetime;
        match caller.proof() {
            // If a token could get another, one login would last for ever.
            Proof::Token(_) => return Err(TokenForToken.into()),
            Proof::Certificate(certificate) => expires = expires.min(certificate.not_after),
            Proof::Password(_) => {}
        }
        let event = caller.event("login", &self.logins.settings.authenticator);
        let token = self.logins.sessions.open(caller.identity.clone(), expires, event).await?;
        let person = &caller.identity.person;
        Ok(Session {
            token: token.expose().into(),
            expires,
            user: person.user.clone(),
            dn: caller.identity.owner.dn.clone(),
            groups: person.group_names(),
            attributes: self.copied_attributes(person),
        })
    }

    /// Ends the token that the caller has used, if they have used one.
    pub async fn log_out(&self, caller: &Caller) -> Result<()> {
        let Proof::Token(token) = caller.proof() else { return Ok(()) };
        self.logins.sessions.close(token, caller.event("logout", "")).await
    }

    pub fn authenticators(&self) -> Vec<AuthenticatorInfo> {
        let describe = |authenticator: &Authenticator| AuthenticatorInfo {
            name: authenticator.name.clone(),
            kind: authenticator.settings.kind,
            credentials: authenticator.settings.credentials(),
            settings: authenticator.settings.describe(),
        };
        self.logins.authenticators.values().map(describe).collect()
    }

    fn copied_attributes(&self, person: &Person) -> BTreeMap<String, Vec<Value>> {
        let settings = &self.logins.main().settings;
        let values = |name: &str| person.attributes.get(&name.to_ascii_lowercase()).into_iter().flatten();
        let mut attributes = BTreeMap::new();
        for name in &settings.string_attributes {
            attributes.insert(name.clone(), values(name).cloned().collect());
        }
        for name in &settings.binary_attributes {
            let binary = values(name).map(|value| Value::Binary { base64: value.bytes().into() });
            attributes.insert(name.clone(), binary.collect());
        }
        attributes
    }
}
