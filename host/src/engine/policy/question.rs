//! Questions and made-up requests, as the API and a bundle's tests write them.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    adapters::directory::{Entry, Schema},
    base::{
        error::{Cause, Code, Result},
        limits,
    },
    engine::auth,
    model::{
        contract::{GeneralName, Group, Mode, Name, Question},
        name::NotADn,
        person::{Person, Value},
    },
    pki::{
        keys::KeyType,
        x509::{self, CsrContents, PublicKey, general_name::UnknownLabel},
    },
};

#[derive(Debug, thiserror::Error)]
enum InputError {
    #[error("a resource, right or expression has from 1 byte to {}", limits::FIELD)]
    BadLength,
    #[error("a question has `resource` and `right`, or else `expression`")]
    NotAQuestion,
    #[error("{0}")]
    BadDn(NotADn),
    #[error("{0}")]
    BadAltName(UnknownLabel),
    #[error("{0}")]
    BadCsr(x509::Error),
}

impl Cause for InputError {
    fn code(&self) -> Code {
        Code::BadRequest
    }
}

/// A resource and a right, or else a bare expression.
pub fn question(resource: Option<&str>, right: Option<&str>, expression: Option<&str>, mode: Mode) -> Result<Question> {
    for field in [resource, right, expression] {
        if field.is_some_and(|text| text.is_empty() || text.len() > limits::FIELD.0) {
            return Err(InputError::BadLength.into());
        }
    }
    match (resource, right, expression) {
        (Some(resource), Some(right), None) => Ok(Question::access(resource, right, mode)),
        (None, None, Some(expression)) => Ok(Question::Expression(expression.into())),
        _ => Err(InputError::NotAQuestion.into()),
    }
}

/// One value or several.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Values {
    One(Value),
    Many(Vec<Value>),
}

/// A directory entry that need not exist.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ImaginedEntry {
    pub dn: String,
    /// Short names or DNs.
    pub groups: Vec<String>,
    pub attributes: BTreeMap<String, Values>,
}

impl ImaginedEntry {
    /// A `declared` attribute that the entry does not list counts as absent, rather than as never read.
    pub fn person(&self, user: &str, authenticator: &str, declared: &[String]) -> Result<Arc<Person>> {
        let dn = Name::parse(&self.dn).map_err(InputError::BadDn)?;
        let attributes = self.attributes_with(declared);

        let mut entry = Entry::default();
        for (name, values) in &attributes {
            entry = entry.with(name, values.iter().map(Value::bytes));
        }
        let declared: Vec<_> = declared.iter().map(String::as_str).collect();
        let matching = auth::attributes::matching(&entry, &declared, Schema::standard(), &[]);

        Ok(Arc::new(Person {
            user: user.into(),
            dn,
            groups: self.groups.iter().map(|text| group(text)).collect(),
            authenticator: authenticator.into(),
            attributes,
            other_names: Vec::new(),
            matching,
        }))
    }

    /// By lower-case name.
    fn attributes_with(&self, declared: &[String]) -> BTreeMap<String, Vec<Value>> {
        let mut attributes = BTreeMap::new();
        for name in declared {
            attributes.insert(name.to_ascii_lowercase(), Vec::new());
        }
        for (name, given) in &self.attributes {
            let values = attributes.entry(name.to_ascii_lowercase()).or_default();
            match given {
                Values::One(value) => values.push(value.clone()),
                Values::Many(several) => values.extend_from_slice(several),
            }
        }
        attributes
    }
}

fn group(name_or_dn: &str) -> Group {
    if name_or_dn.contains('=') {
        Group { name: None, dn: Some(name_or_dn.into()) }
    } else {
        Group { name: Some(name_or_dn.into()), dn: None }
    }
}

/// What a CSR would ask for.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ImaginedCsr {
    pub subject: String,
    /// Such as `DNS:www.example.com`.
    pub alt_names: Vec<String>,
    pub key: KeyType,
}

impl ImaginedCsr {
    pub fn contents(&self) -> Result<CsrContents> {
        let mut alt_names: Vec<GeneralName> = Vec::new();
        for name in &self.alt_names {
            alt_names.push(name.parse().map_err(InputError::BadAltName)?);
        }
        let key = PublicKey::imaginary(self.key.kind());
        let subject = Name::parse(&self.subject).map_err(InputError::BadDn)?;
        let contents = CsrContents::new(subject, key, &alt_names).map_err(InputError::BadCsr)?;
        Ok(contents)
    }
}
