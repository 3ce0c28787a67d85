//! What a caller fills in to log in.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{AuthenticatorSettings, error::LoginError};
use crate::base::{error::Result, limits, secret::Secret};

/// The fields that the authenticator describes, such as `uid` and `pwd`.
#[derive(Clone, Debug, Default, Deserialize, utoipa::ToSchema)]
pub struct Credentials(pub BTreeMap<String, Secret>);

impl Credentials {
    pub fn basic(user: &str, password: Secret) -> Self {
        Self([("uid".into(), Secret::new(user)), ("pwd".into(), password)].into())
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub(super) fn get(&self, name: &str) -> Result<&Secret> {
        let Some((_, value)) = self.0.iter().find(|(given, _)| given.eq_ignore_ascii_case(name)) else {
            return Err(LoginError::MissingField { name: name.into() }.into());
        };
        if value.expose().len() > limits::FIELD.0 {
            return Err(LoginError::FieldTooLong { name: name.into() }.into());
        }
        Ok(value)
    }

    pub(super) fn user(&self, settings: &AuthenticatorSettings) -> Result<&str> {
        let user = match self.get(settings.user_field()) {
            Ok(user) => user,
            // HTTP Basic always calls it `uid`.
            Err(error) => self.get("uid").map_err(|_| error)?,
        };
        Ok(user.expose())
    }

    pub(super) fn password(&self, settings: &AuthenticatorSettings) -> Result<&Secret> {
        self.get(settings.password_field())
    }
}
