//! What a policy may be told about someone.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    contract::{Group, Name},
    name,
};
use crate::base::base64;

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
    /// Stands for a caller who has not logged in. Each `declared` attribute counts as absent.
    pub fn nobody(declared: &[String]) -> Self {
        Self {
            user: String::new(),
            dn: Name::EMPTY,
            groups: Vec::new(),
            authenticator: String::new(),
            attributes: declared.iter().map(|name| (name.to_ascii_lowercase(), Vec::new())).collect(),
            other_names: Vec::new(),
            matching: BTreeMap::new(),
        }
    }

    pub fn is_nobody(&self) -> bool {
        self.authenticator.is_empty()
    }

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
