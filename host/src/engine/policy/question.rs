//! Questions and made-up requests, as the API and a bundle's tests write them.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    adapters::directory::{Entry, Schema},
    base::{
        error::{Code, Result},
        limits,
    },
    engine::auth,
    model::{
        contract::{GeneralName, Group, Mode, Name, Question},
        person::{Person, Value},
    },
    pki::{
        keys::KeyType,
        x509::{CsrContents, PublicKey},
    },
};

/// A resource and a right, or else a bare expression.
pub fn question(resource: Option<&str>, right: Option<&str>, expression: Option<&str>, mode: Mode) -> Result<Question> {
    if [resource, right, expression].into_iter().flatten().any(|text| text.len() > limits::FIELD.0 || text.is_empty()) {
        return Err(
            Code::BadRequest.because(format!("a resource, right or expression has from 1 byte to {}", limits::FIELD))
        );
    }
    match (resource, right, expression) {
        (Some(resource), Some(right), None) => Ok(Question::access(resource, right, mode)),
        (None, None, Some(expression)) => Ok(Question::Expression(expression.into())),
        _ => Err(Code::BadRequest.because("a question has `resource` and `right`, or else `expression`")),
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
    /// What it does not list of `declared` counts as absent.
    pub fn person(&self, user: &str, authenticator: &str, declared: &[String]) -> Result<Arc<Person>> {
        let mut attributes: BTreeMap<_, _> =
            declared.iter().map(|name| (name.to_ascii_lowercase(), Vec::new())).collect();
        for (name, values) in &self.attributes {
            attributes.entry(name.to_ascii_lowercase()).or_default().extend(match values.clone() {
                Values::One(value) => vec![value],
                Values::Many(values) => values,
            });
        }
        let group = |text: &String| match text.contains('=') {
            true => Group { name: None, dn: Some(text.clone()) },
            false => Group { name: Some(text.clone()), dn: None },
        };
        let dn = Name::parse(&self.dn).map_err(|error| Code::BadRequest.because(error))?;
        let groups = self.groups.iter().map(group).collect();
        let as_entry =
            |entry: Entry, (name, values): (&String, &Vec<Value>)| entry.with(name, values.iter().map(Value::bytes));
        let entry = attributes.iter().fold(Entry::default(), as_entry);
        let declared: Vec<_> = declared.iter().map(String::as_str).collect();
        let matching = auth::attributes::matching(&entry, &declared, Schema::standard(), &[]);
        let authenticator = authenticator.into();
        Ok(Arc::new(Person {
            user: user.into(),
            dn,
            groups,
            authenticator,
            attributes,
            other_names: Vec::new(),
            matching,
        }))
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
        let names = self.alt_names.iter().map(|name| name.parse()).collect::<Result<Vec<GeneralName>, _>>();
        let (names, key) =
            (names.map_err(|error| Code::BadRequest.because(error))?, PublicKey::imaginary(self.key.kind()));
        let subject = Name::parse(&self.subject).map_err(|error| Code::BadRequest.because(error))?;
        CsrContents::new(subject, key, &names).map_err(|error| Code::BadRequest.because(error))
    }
}
