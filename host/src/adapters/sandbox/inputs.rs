//! What the host knows about a request, and the part of it that one component is shown.
#![allow(unsafe_code)]

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use wasmtime::component::{ComponentType, Lower};

use crate::{
    base::{base64, time::Time},
    model::{
        contract::{Csr, Fact, Group, Issuer, Name},
        name,
    },
};

/// Someone that a directory has vouched for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Person {
    /// As the directory spells it.
    pub user: String,
    #[serde(with = "name::as_text")]
    pub dn: Name,
    pub groups: Vec<Group>,
    pub authenticator: String,
    /// By lower-case name. An attribute that was asked for and is absent has no values; one that
    /// was never asked for has no key.
    pub attributes: BTreeMap<String, Vec<Value>>,
    /// The entry's other values of the attribute that holds the user name. Other entries may have them too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_names: Vec<String>,
    /// By the same names as `attributes`, for those where there is something to say.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub matching: BTreeMap<String, Matching>,
}

/// What an access decision needs in order to match an attribute as the directory would. Components that form a
/// subject or extensions get none of it, because they pick values by position.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Matching {
    /// Those under another name of the attribute, of its subtypes, or with options.
    pub related_values: Vec<Value>,
    /// The equality rule, unless it is `caseIgnoreMatch`.
    pub rule: Option<String>,
    /// The directory does not say whether the entry has the attribute.
    pub is_hidden: bool,
}

impl Person {
    /// Each by its short name if it has one.
    pub fn group_names(&self) -> Vec<String> {
        self.groups.iter().filter_map(|group| group.name.clone().or(group.dn.clone())).collect()
    }

    pub fn is_hidden(&self, attribute: &str) -> bool {
        !self.matching.is_empty() && self.matching.get(&attribute.to_ascii_lowercase()).is_some_and(|it| it.is_hidden)
    }

    /// Takes over what a later reading of the entry says of one attribute.
    pub fn copy_attribute(&mut self, name: &str, from: &Self) {
        self.attributes.insert(name.into(), from.attributes.get(name).cloned().unwrap_or_default());
        self.matching.remove(name);
        self.matching.extend(from.matching.get(name).map(|matching| (name.into(), matching.clone())));
    }

    pub fn knows(&self, attribute: &str) -> bool {
        self.attributes.contains_key(&attribute.to_ascii_lowercase())
    }
}

/// A value of an attribute.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(untagged)]
pub enum Value {
    Text(String),
    Binary {
        #[serde(with = "base64::as_text")]
        #[schema(value_type = String)]
        base64: Vec<u8>,
    },
}

impl Value {
    pub fn new(bytes: &[u8]) -> Self {
        str::from_utf8(bytes).map_or_else(|_| Self::Binary { base64: bytes.into() }, |text| Self::Text(text.into()))
    }

    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Text(text) => text.as_bytes(),
            Self::Binary { base64 } => base64,
        }
    }
}

/// Who asks, from where and when. With the question, it is all that a decision depends on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Situation {
    pub person: Arc<Person>,
    pub address: Option<IpAddr>,
    pub now: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub original_requester: Option<String>,
}

impl Situation {
    pub fn new(person: Arc<Person>, address: Option<IpAddr>) -> Self {
        Self { person, address, now: Time::now(), original_requester: None }
    }

    pub(super) fn view<'a>(&'a self, declared: &'a [String]) -> ContextView<'a> {
        let Person { user, dn, groups, authenticator, attributes, .. } = &*self.person;
        let attribute = |name: &'a String| {
            let values = attributes.get(&name.to_ascii_lowercase()).filter(|values| !values.is_empty())?;
            Some(AttributeView { name, values: values.iter().map(Value::bytes).collect() })
        };
        let requester = |user: &String| Fact { name: "original-requester".into(), value: user.clone() };
        ContextView {
            caller: CallerView { user, groups, address: self.address.map(|ip| ip.to_string()), authenticator },
            entry: EntryView { dn, attributes: declared.iter().filter_map(attribute).collect() },
            now: self.now.unsigned(),
            facts: self.original_requester.iter().map(requester).collect(),
        }
    }

    /// For authorizers and evaluators, where a value that is left out could switch off a deny.
    pub(super) fn view_for_access<'a>(&'a self, declared: &'a [String]) -> ContextView<'a> {
        let mut view = self.view(declared);
        let other_name = |name: &String| Fact { name: "other-user-name".into(), value: name.clone() };
        view.facts.extend(self.person.other_names.iter().map(other_name));
        for name in declared {
            let lower = name.to_ascii_lowercase();
            let Some(matching) = self.person.matching.get(&lower) else { continue };
            let related = matching.related_values.iter().map(Value::bytes);
            match view.entry.attributes.iter_mut().find(|attribute| std::ptr::eq(attribute.name, name.as_str())) {
                Some(attribute) => attribute.values.extend(related),
                None if related.len() > 0 => {
                    view.entry.attributes.push(AttributeView { name, values: related.collect() })
                }
                None => {}
            }
            view.facts
                .extend(matching.rule.clone().map(|value| Fact { name: format!("matching-rule:{lower}"), value }));
        }
        view
    }
}

/// A request for a certificate.
pub struct Application<'a> {
    pub situation: &'a Situation,
    pub profile: &'a str,
    pub csr: &'a Csr,
    pub issuer: &'a Issuer,
}

impl Application<'_> {
    pub(super) fn view<'a>(&'a self, declared: &'a [String]) -> RequestView<'a> {
        RequestView {
            context: self.situation.view(declared),
            profile: self.profile,
            csr: self.csr,
            issuer: self.issuer,
        }
    }
}

// The contract's records again, borrowed, so that a call copies its input only into the guest.

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct RequestView<'a> {
    context: ContextView<'a>,
    profile: &'a str,
    csr: &'a Csr,
    issuer: &'a Issuer,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct ContextView<'a> {
    caller: CallerView<'a>,
    entry: EntryView<'a>,
    now: u64,
    facts: Vec<Fact>,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct CallerView<'a> {
    user: &'a str,
    groups: &'a [Group],
    address: Option<String>,
    authenticator: &'a str,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct EntryView<'a> {
    dn: &'a Name,
    attributes: Vec<AttributeView<'a>>,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct AttributeView<'a> {
    name: &'a str,
    values: Vec<&'a [u8]>,
}
