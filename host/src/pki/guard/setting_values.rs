//! The values that the limits are written with, checked as they are read.

use serde::Deserialize;

use super::names::{domain_of, is_under};
use crate::{
    base::text,
    model::{
        contract::{GeneralName, KeyUsage, Name},
        name::NotADn,
        sid::{NotASid, Sid},
    },
    pki::x509::general_name::is_host_name,
};

#[derive(Debug, thiserror::Error)]
pub(super) enum BadValue {
    #[error("{0:?} is not a domain such as \"example.com\"")]
    Domain(String),
    #[error("`{0}` is not a key usage; {help}", help = text::suggest(.0, KeyUsage::ALL.map(KeyUsage::name)))]
    KeyUsage(String),
    #[error(transparent)]
    Sid(#[from] NotASid),
    #[error("{0} is only a part of a domain's SID, which has three numbers after S-1-5-21")]
    PartialSid(String),
}

/// A domain and all below it; with a leading dot, only what is below it; `*` for any.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Domain(String);

impl Domain {
    pub fn covers(&self, host: &str) -> bool {
        self.0 == "*" || is_under(host, &self.0)
    }

    pub fn covers_address(&self, address: &GeneralName) -> bool {
        self.0 == "*" || domain_of(address).is_some_and(|domain| self.covers(&domain))
    }
}

impl TryFrom<String> for Domain {
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        let without_dot = text.strip_prefix('.').unwrap_or(&text);
        if text == "*" || is_host_name(without_dot) { Ok(Self(text)) } else { Err(BadValue::Domain(text)) }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Usage(pub KeyUsage);

impl TryFrom<String> for Usage {
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        let found = KeyUsage::ALL.into_iter().find(|usage| usage.name().eq_ignore_ascii_case(&text));
        found.map(Self).ok_or(BadValue::KeyUsage(text))
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Suffix(pub Name);

impl TryFrom<String> for Suffix {
    type Error = NotADn;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Name::parse(&text).map(Self)
    }
}

/// A domain's SID, or one account's.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct ListedSid(pub Sid);

impl TryFrom<String> for ListedSid {
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        let sid: Sid = text.parse()?;
        // One that was cut short would cover other domains too.
        if sid.is_within(&"S-1-5-21".parse()?) && text.split('-').count() < "S-1-5-21-A-B-C".split('-').count() {
            return Err(BadValue::PartialSid(text));
        }
        Ok(Self(sid))
    }
}
