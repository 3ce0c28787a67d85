//! How `kennel.toml` describes authenticators, and how they describe themselves.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::error::AuthenticatorSettingsError;
use crate::{
    adapters::directory::{entry::may_be_secret, filter::Filter},
    base::{text, time::Period},
    model::contract::Name,
};

/// The only fields that a portal may offer. Any other attribute might grant something.
const PORTAL_FIELDS: [&str; 16] = [
    "cn",
    "sn",
    "givenName",
    "initials",
    "displayName",
    "mail",
    "telephoneNumber",
    "mobile",
    "title",
    "description",
    "street",
    "l",
    "st",
    "postalCode",
    "preferredLanguage",
    "labeledURI",
];

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LoginSettings {
    /// The one that HTTP Basic and client certificates are checked against.
    pub authenticator: String,
    pub token_lifetime: Period,
    pub failure_window: Period,
    /// For one user from one address.
    pub max_failures: u32,
    pub max_failures_per_user: u32,
    pub max_failures_per_address: u32,
}

impl Default for LoginSettings {
    fn default() -> Self {
        Self {
            authenticator: "directory".into(),
            token_lifetime: Period::seconds(15 * 60),
            failure_window: Period::seconds(5 * 60),
            max_failures: 10,
            max_failures_per_user: 100,
            max_failures_per_address: 200,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = AuthenticatorKind)]
pub enum Kind {
    /// Searches for the user, then binds.
    #[default]
    Password,
    /// The same, with a one-time PIN.
    Pin,
    /// Binds as `ATTRIBUTE=value,BASE` without a search.
    DirectBind,
    /// Makes a new entry.
    Portal,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AuthenticatorSettings {
    pub kind: Kind,
    pub directory: String,
    pub base: Option<String>,
    pub user_attribute: String,
    pub filter: Option<String>,
    pub string_attributes: Vec<String>,
    pub binary_attributes: Vec<String>,
    pub pin_attribute: String,
    pub remove_pin: bool,
    pub object_classes: Vec<String>,
    pub fields: Vec<String>,
}

impl Default for AuthenticatorSettings {
    fn default() -> Self {
        Self {
            kind: Kind::Password,
            directory: "main".into(),
            base: None,
            user_attribute: "uid".into(),
            filter: None,
            string_attributes: Vec::new(),
            binary_attributes: Vec::new(),
            pin_attribute: "pin".into(),
            remove_pin: true,
            object_classes: vec!["inetOrgPerson".into()],
            fields: vec!["cn".into(), "sn".into()],
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum FieldType {
    String,
    Boolean,
    List,
}

/// One input of a form.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Field {
    pub name: String,
    pub label: String,
    #[serde(rename = "type")]
    pub kind: FieldType,
    pub required: bool,
    /// It is never stored or logged, and a form should hide it.
    pub secret: bool,
}

impl Field {
    fn optional(name: &str, label: &str, kind: FieldType) -> Self {
        Self { name: name.into(), label: label.into(), kind, required: false, secret: false }
    }

    fn required_text(name: &str, label: &str) -> Self {
        Self { required: true, ..Self::optional(name, label, FieldType::String) }
    }

    fn required_secret(name: &str, label: &str) -> Self {
        Self { secret: true, ..Self::required_text(name, label) }
    }
}

impl AuthenticatorSettings {
    pub(super) fn check(&self) -> Result<(), AuthenticatorSettingsError> {
        let copied = self.string_attributes.iter().chain(&self.binary_attributes).chain([&self.user_attribute]);
        for attribute in copied {
            if may_be_secret(attribute) || attribute.eq_ignore_ascii_case(&self.pin_attribute) {
                return Err(AuthenticatorSettingsError::SecretAttribute { attribute: attribute.clone() });
            }
        }

        for field in &self.fields {
            if !PORTAL_FIELDS.iter().any(|allowed| allowed.eq_ignore_ascii_case(field)) {
                let help = text::suggest(field, PORTAL_FIELDS);
                return Err(AuthenticatorSettingsError::ForbiddenPortalField { field: field.clone(), help });
            }
        }

        if let Some(filter) = &self.filter
            && let Err(error) = Filter::parse(&format!("(&{filter})"))
        {
            return Err(AuthenticatorSettingsError::BadFilter(Box::new(error)));
        }
        if let Some(base) = &self.base {
            Name::parse(base).map_err(AuthenticatorSettingsError::BadBase)?;
        }
        Ok(())
    }

    pub(super) fn writes_to_directory(&self) -> bool {
        match self.kind {
            Kind::Password | Kind::DirectBind => false,
            Kind::Pin => self.remove_pin,
            Kind::Portal => true,
        }
    }

    /// The field of the credentials that holds the user's name.
    pub(super) fn user_field(&self) -> &str {
        match self.kind {
            Kind::Password | Kind::Pin | Kind::Portal => "uid",
            Kind::DirectBind => &self.user_attribute,
        }
    }

    pub(super) fn password_field(&self) -> &'static str {
        match self.kind {
            Kind::Password | Kind::Pin | Kind::DirectBind => "pwd",
            Kind::Portal => "userPassword",
        }
    }

    /// The form that a user fills in. The user's name comes first, and the password second.
    pub fn credentials(&self) -> Vec<Field> {
        let user_label = match self.kind {
            Kind::DirectBind => &format!("User name ({})", self.user_attribute),
            _ => "User name",
        };
        let password_label = match self.kind {
            Kind::Portal => "New password",
            _ => "Password",
        };

        let mut fields = vec![
            Field::required_text(self.user_field(), user_label),
            Field::required_secret(self.password_field(), password_label),
        ];
        match self.kind {
            Kind::Password | Kind::DirectBind => {}
            Kind::Pin => fields.push(Field::required_secret("pin", "One-time PIN")),
            Kind::Portal => fields.extend(self.fields.iter().map(|name| Field::required_text(name, name))),
        }
        fields
    }

    /// The settings that an authenticator of this kind takes.
    pub fn describe(&self) -> Vec<Field> {
        let mut settings = vec![
            Field::required_text("directory", "The directory to ask"),
            Field::optional("base", "Where users are, if not at the directory's base", FieldType::String),
            Field::optional("user_attribute", "The attribute that holds the user name", FieldType::String),
            Field::optional("filter", "An LDAP filter that users must match", FieldType::String),
            Field::optional("string_attributes", "Text attributes to copy to the token", FieldType::List),
            Field::optional("binary_attributes", "Binary attributes to copy to the token", FieldType::List),
        ];
        match self.kind {
            Kind::Password | Kind::DirectBind => {}
            Kind::Pin => settings.extend([
                Field::optional("pin_attribute", "The attribute that holds the PIN's hash", FieldType::String),
                Field::optional("remove_pin", "Whether a PIN works only once", FieldType::Boolean),
            ]),
            Kind::Portal => settings.extend([
                Field::optional("object_classes", "The classes of a new entry", FieldType::List),
                Field::optional("fields", "The attributes that people fill in", FieldType::List),
            ]),
        }
        settings
    }
}
