//! The hosts and addresses that ACME certifies (RFC 8555, 9.7.7; RFC 8738).

use std::{fmt, net::IpAddr};

use serde::{Deserialize, Serialize};

use super::general_name::is_host_name;
use crate::{base::text, model::contract::GeneralName};

/// It is written as ACME writes it. Each has one spelling, so two can be compared.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(tag = "type", content = "value", rename_all = "lowercase")]
pub enum Identifier {
    /// In lower case. It may start with `*.`.
    Dns(String),
    Ip(IpAddr),
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum IdentifierError {
    #[error("the identifier type {0:?} is not supported; use `dns` or `ip`")]
    UnknownType(String),
    #[error("{0:?} is not an IP address")]
    NotAnAddress(String),
    #[error("{0} is an IPv4 address in the form of IPv6; give it as IPv4")]
    MappedAddress(IpAddr),
    #[error("{0} is an address, which needs the identifier type `ip`")]
    AddressAsHost(IpAddr),
    #[error("{0:?} is neither plain ASCII nor valid Punycode, which starts with `xn--`")]
    NotPunycode(String),
    #[error("{0:?} is not a host name, which has 1 to 63 letters, digits or `-` between its dots, and 253 in all")]
    NotAHost(String),
}

fn has_bad_punycode(host: &str) -> bool {
    let is_encoded = |label: &&str| label.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("xn--"));
    host.split('.').filter(is_encoded).any(|label| url::Host::parse(label).is_err())
}

impl Identifier {
    pub fn parse(kind: &str, value: &str) -> Result<Self, IdentifierError> {
        let quoted = || text::shortened(value, 300);
        match (kind, value.parse::<IpAddr>()) {
            ("ip", Ok(address)) if address != address.to_canonical() => Err(IdentifierError::MappedAddress(address)),
            ("ip", Ok(address)) => Ok(Self::Ip(address)),
            ("ip", Err(_)) => Err(IdentifierError::NotAnAddress(quoted())),
            ("dns", Ok(address)) => Err(IdentifierError::AddressAsHost(address)),
            ("dns", _) if !value.is_ascii() || has_bad_punycode(value) => Err(IdentifierError::NotPunycode(quoted())),
            ("dns", _) if is_host_name(value.strip_prefix("*.").unwrap_or(value)) => {
                Ok(Self::Dns(value.to_ascii_lowercase()))
            }
            ("dns", _) => Err(IdentifierError::NotAHost(quoted())),
            _ => Err(IdentifierError::UnknownType(text::shortened(kind, 50))),
        }
    }

    /// `None` for any other kind of name, and for a host or an address that is not well formed.
    pub fn of(name: &GeneralName) -> Option<Self> {
        match name {
            GeneralName::Dns(host) => Self::parse("dns", host).ok(),
            GeneralName::Ip(address) => Self::parse("ip", address).ok(),
            _ => None,
        }
    }

    pub fn to_name(&self) -> GeneralName {
        match self {
            Self::Dns(host) => GeneralName::Dns(host.clone()),
            Self::Ip(address) => GeneralName::Ip(address.to_string()),
        }
    }

    /// The domain of a wildcard.
    pub fn wildcard_base(&self) -> Option<Self> {
        let Self::Dns(host) = self else { return None };
        host.strip_prefix("*.").map(|domain| Self::Dns(domain.into()))
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dns(host) => host.fmt(out),
            Self::Ip(address) => address.fmt(out),
        }
    }
}

#[test]
fn each_identifier_has_one_spelling() {
    assert_eq!(Identifier::parse("dns", "*.WWW.Example.com"), Ok(Identifier::Dns("*.www.example.com".into())));
    assert_eq!(Identifier::parse("ip", "2001:DB8:0::1").unwrap().to_string(), "2001:db8::1");
    assert!(Identifier::parse("dns", "xn--bcher-kva.example").is_ok());
    for host in ["", "*", "*.", "a.*.b", "**.b", "a.b.", "a..b", "a_b.c", "a b", "a/b", "a:80", "a.b\r\n", "1.2.3"] {
        assert_eq!(Identifier::parse("dns", host), Err(IdentifierError::NotAHost(host.into())));
    }
    for address in ["127.1", "010.0.0.1", "[::1]", "fe80::1%eth0", "10.0.0.0/8"] {
        assert_eq!(Identifier::parse("ip", address), Err(IdentifierError::NotAnAddress(address.into())));
    }
    assert!(matches!(Identifier::parse("ip", "::ffff:10.0.0.1"), Err(IdentifierError::MappedAddress(_))));
}
