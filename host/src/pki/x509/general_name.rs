//! RFC 5280's GeneralName.

use std::{fmt, net::IpAddr};

use ipnet::IpNet;

use super::{
    Malformed, Result, malformed,
    tlv::{self, *},
};
use crate::model::{
    contract::{GeneralName, Name, OtherName},
    oid,
};

impl GeneralName {
    /// A host name or an IP address, whichever the text is.
    pub fn host(text: &str) -> Self {
        text.parse::<IpAddr>().map_or_else(|_| Self::Dns(text.to_ascii_lowercase()), |_| Self::Ip(text.into()))
    }

    pub fn to_der(&self) -> Result<Vec<u8>> {
        let other = |kind: &str, value: &[u8]| Ok(wrap(explicit(0), [oid::encode(kind)?, element(explicit(0), value)]));
        match self {
            Self::Upn(name) => other(oid::UPN, &element(UTF8, name)),
            Self::Other(name) => other(&name.oid, &name.der),
            Self::Email(address) => ascii(implicit(1), address),
            Self::Dns(host) => ascii(implicit(2), host),
            Self::Directory(name) => Ok(element(explicit(4), name.to_der()?)),
            Self::Uri(uri) => ascii(implicit(6), uri),
            Self::Ip(text) => {
                let range = text.parse::<IpNet>().map(|range| [octets(range.addr()), octets(range.netmask())].concat());
                let bytes = range.or_else(|_| text.parse().map(octets));
                Ok(element(implicit(7), bytes.map_err(|_| Malformed(format!("{text:?} is not an IP address")))?))
            }
            Self::RegisteredId(id) => Ok(element(implicit(8), oid::content(id)?)),
        }
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let name = reader.any()?;
        let text = || match name.content.is_ascii() {
            true => Ok(String::from_utf8_lossy(name.content).into_owned()),
            false => malformed!("a name is not ASCII; write an international domain in Punycode"),
        };
        Ok(match name.tag {
            0xa0 => {
                let mut parts = name.reader();
                let (oid, mut wrapper) = (parts.oid()?, parts.enter(explicit(0))?);
                let value = wrapper.any()?;
                parts.finish().and(wrapper.finish())?;
                match oid == oid::UPN {
                    true => Self::Upn(value.text()?),
                    false => Self::Other(OtherName { oid, der: value.raw.into() }),
                }
            }
            0x81 => Self::Email(text()?),
            0x82 => Self::Dns(text()?),
            0xa4 => Self::Directory(Name::from_der(name.content)?),
            0x86 => Self::Uri(text()?),
            0x87 => Self::Ip(ip_text(name.content).ok_or(Malformed("an IP address has the wrong length".into()))?),
            0x88 => Self::RegisteredId(oid::decode(name.content)?),
            tag => return malformed!("names of type {} are not supported", tag & 0x1f),
        })
    }
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

fn ip_text(bytes: &[u8]) -> Option<String> {
    let address = |bytes: &[u8]| {
        <[u8; 4]>::try_from(bytes).map(IpAddr::from).or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
    };
    let (network, mask) = bytes.split_at(bytes.len() / 2);
    let range = || Some(IpNet::with_netmask(address(network)?, address(mask)?).ok()?.to_string());
    address(bytes).map(|address| address.to_string()).or_else(range)
}

/// RFC 1123, with at least one character that is not a digit in the last label.
pub fn is_host_name(text: &str) -> bool {
    let is_label = |label: &str| {
        let inner = label.trim_matches('-');
        (1..=63).contains(&inner.len())
            && inner.len() == label.len()
            && inner.bytes().all(|byte| byte == b'-' || byte.is_ascii_alphanumeric())
    };
    let last = text.rsplit('.').next().unwrap_or_default();
    text.len() <= 253 && text.split('.').all(is_label) && last.contains(|character: char| !character.is_ascii_digit())
}

pub fn encode_all(tag: u8, names: &[GeneralName]) -> Result<Vec<u8>> {
    tlv::list(tag, names, GeneralName::to_der)
}

/// `DNS:`, `IP:`, `email:`, `URI:` or `UPN:` and a value. With no label, a host or an address.
impl std::str::FromStr for GeneralName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (label, value) = text.split_once(':').filter(|_| text.parse::<IpAddr>().is_err()).unwrap_or(("", text));
        match label.to_ascii_lowercase().as_str() {
            "" if value.contains('@') => Ok(Self::Email(value.into())),
            "" => Ok(Self::host(value)),
            "dns" => Ok(Self::Dns(value.into())),
            "ip" => Ok(Self::Ip(value.into())),
            "email" => Ok(Self::Email(value.into())),
            "uri" => Ok(Self::Uri(value.into())),
            "upn" => Ok(Self::Upn(value.into())),
            _ => Err(format!("{text:?} does not start with DNS:, IP:, email:, URI: or UPN:")),
        }
    }
}

/// In OpenSSL's spelling.
impl fmt::Display for GeneralName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (label, value) = match self {
            Self::Dns(value) => ("DNS", value),
            Self::Email(value) => ("email", value),
            Self::Ip(value) => ("IP", value),
            Self::Uri(value) => ("URI", value),
            Self::Upn(value) => ("UPN", value),
            Self::RegisteredId(value) => ("RID", value),
            Self::Directory(name) => return write!(out, "dirName:{name}"),
            Self::Other(name) => return write!(out, "otherName:{};{}", name.oid, hex::encode(&name.der)),
        };
        write!(out, "{label}:{}", crate::base::text::printable(value))
    }
}
