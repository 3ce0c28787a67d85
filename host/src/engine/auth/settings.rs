//! How `kennel.toml` describes authenticators, and how they describe themselves.

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    adapters::directory::{entry::may_be_secret, filter::Filter},
    base::time::Period,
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

fn field(name: &str, label: &str, kind: FieldType, required: bool) -> Field {
    Field { name: name.into(), label: label.into(), kind, required, secret: false }
}

impl AuthenticatorSettings {
    pub(super) fn check(&self) -> Result<()> {
        let copied = self.string_attributes.iter().chain(&self.binary_attributes).chain([&self.user_attribute]);
        if let Some(secret) =
            copied.into_iter().find(|name| may_be_secret(name) || name.eq_ignore_ascii_case(&self.pin_attribute))
        {
            bail!("`{secret}` is not a plain attribute name, or may hold a secret");
        }
        if let Some(field) =
            self.fields.iter().find(|field| !PORTAL_FIELDS.iter().any(|known| known.eq_ignore_ascii_case(field)))
        {
            bail!("a portal may not let people set `{field}`; {}", crate::base::text::suggest(field, PORTAL_FIELDS));
        }
        if let Some(filter) = &self.filter {
            Filter::parse(&format!("(&{filter})"))?;
        }
        self.base.as_deref().map(crate::model::contract::Name::parse).transpose()?;
        Ok(())
    }

    /// The user's name comes first, and the password second.
    pub fn credentials(&self) -> Vec<Field> {
        let text = |name: &str, label: &str| field(name, label, FieldType::String, true);
        let secret = |name, label| Field { secret: true, ..text(name, label) };
        let (user, password) = (text("uid", "User name"), secret("pwd", "Password"));
        match self.kind {
            Kind::Password => vec![user, password],
            Kind::Pin => vec![user, password, secret("pin", "One-time PIN")],
            Kind::DirectBind => {
                vec![text(&self.user_attribute, &format!("User name ({})", self.user_attribute)), password]
            }
            Kind::Portal => {
                let more = self.fields.iter().map(|name| text(name, name));
                [user, secret("userPassword", "New password")].into_iter().chain(more).collect()
            }
        }
    }

    pub fn describe(&self) -> Vec<Field> {
        use FieldType::*;
        let mut settings = vec![
            field("directory", "The directory to ask", String, true),
            field("base", "Where users are, if not at the directory's base", String, false),
            field("user_attribute", "The attribute that holds the user name", String, false),
            field("filter", "An LDAP filter that users must match", String, false),
            field("string_attributes", "Text attributes to copy to the token", List, false),
            field("binary_attributes", "Binary attributes to copy to the token", List, false),
        ];
        match self.kind {
            Kind::Password | Kind::DirectBind => {}
            Kind::Pin => settings.extend([
                field("pin_attribute", "The attribute that holds the PIN's hash", String, false),
                field("remove_pin", "Whether a PIN works only once", Boolean, false),
            ]),
            Kind::Portal => settings.extend([
                field("object_classes", "The classes of a new entry", List, false),
                field("fields", "The attributes that people fill in", List, false),
            ]),
        }
        settings
    }
}
