//! RFC 5280's GeneralName.

use std::{fmt, net::IpAddr, str::FromStr};

use der::{
    Choice, Decode, Encode, Sequence, Tag, TagNumber, Tagged,
    asn1::{Any, AnyRef, OctetString, Utf8StringRef},
};
use ipnet::IpNet;
use x509_cert::ext::pkix::name::GeneralName as TextOrAddress;

use super::{Error, Result, lenient::Element, values::ia5_string};
use crate::model::{
    contract::{GeneralName, Name, OtherName},
    oid::{self, Oid},
};

const OTHER_NAME_VALUE: Tag = Tag::ContextSpecific { constructed: true, number: TagNumber(0) };

/// The forms that hold an OID or a distinguished name. x509-cert's type serves for the rest.
#[derive(Choice)]
enum WithOid<'a> {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", constructed = "true")]
    Other(AnotherName<'a>),
    #[asn1(context_specific = "4", tag_mode = "EXPLICIT", constructed = "true")]
    Directory(AnyRef<'a>),
    #[asn1(context_specific = "8", tag_mode = "IMPLICIT")]
    RegisteredId(Oid),
}

#[derive(Sequence)]
struct AnotherName<'a> {
    kind: Oid,
    /// With its `[0]` around it, since what is inside may have a tag that `der` does not know.
    wrapped_value: AnyRef<'a>,
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} does not start with DNS:, IP:, email:, URI: or UPN:")]
pub struct UnknownLabel(String);

impl GeneralName {
    /// A host name or an IP address, whichever the text is.
    pub fn host(text: &str) -> Self {
        text.parse::<IpAddr>().map_or_else(|_| Self::Dns(text.to_ascii_lowercase()), |_| Self::Ip(text.into()))
    }

    pub(super) fn to_any(&self) -> Result<Any> {
        let name = match self {
            Self::Email(address) => TextOrAddress::Rfc822Name(ia5_string(address)?),
            Self::Dns(host) => TextOrAddress::DnsName(ia5_string(host)?),
            Self::Uri(uri) => TextOrAddress::UniformResourceIdentifier(ia5_string(uri)?),
            Self::Ip(text) => TextOrAddress::IpAddress(OctetString::new(ip_bytes(text)?)?),
            Self::Upn(name) => return other_name(oid::UPN, &Utf8StringRef::new(name)?.to_der()?),
            Self::Other(name) => return other_name(name.oid.parse()?, &name.der),
            Self::Directory(name) => return directory_name(&name.to_der()?),
            Self::RegisteredId(id) => return Ok(Any::encode_from(&WithOid::RegisteredId(id.parse()?))?),
        };
        Ok(Any::encode_from(&name)?)
    }

    pub(super) fn from_any(name: &Any) -> Result<Self> {
        let der = name.to_der()?;
        let number = name.tag().number().value();
        if WithOid::can_decode(name.tag()) {
            return Self::from_form_with_oid(WithOid::from_der(&der)?);
        }
        match TextOrAddress::from_der(&der) {
            Ok(TextOrAddress::Rfc822Name(address)) => Ok(Self::Email(address.to_string())),
            Ok(TextOrAddress::DnsName(host)) => Ok(Self::Dns(host.to_string())),
            Ok(TextOrAddress::UniformResourceIdentifier(uri)) => Ok(Self::Uri(uri.to_string())),
            Ok(TextOrAddress::IpAddress(bytes)) => ip_text(bytes.as_bytes()).map(Self::Ip).ok_or(Error::AddressLength),
            Err(_) if [1, 2, 6].contains(&number) && !name.value().is_ascii() => Err(Error::NameNotAscii),
            _ => Err(Error::UnsupportedNameType(number)),
        }
    }

    fn from_form_with_oid(name: WithOid) -> Result<Self> {
        match name {
            WithOid::Directory(name) => Name::from_der(&name.to_der()?).map(Self::Directory),
            WithOid::RegisteredId(id) => Ok(Self::RegisteredId(id.to_string())),
            WithOid::Other(AnotherName { kind, wrapped_value }) => {
                wrapped_value.tag().assert_eq(OTHER_NAME_VALUE)?;
                let value = Element::from_der(wrapped_value.value())?;
                if kind == oid::UPN {
                    return value.text().map(Self::Upn);
                }
                Ok(Self::Other(OtherName { oid: kind.to_string(), der: value.der.into() }))
            }
        }
    }
}

fn other_name(kind: Oid, value: &[u8]) -> Result<Any> {
    let name = AnotherName { kind, wrapped_value: AnyRef::new(OTHER_NAME_VALUE, value)? };
    Ok(Any::encode_from(&WithOid::Other(name))?)
}

/// The name's DER is copied byte for byte.
pub(super) fn directory_name(der: &[u8]) -> Result<Any> {
    Ok(Any::encode_from(&WithOid::Directory(AnyRef::from_der(der)?))?)
}

pub(super) fn encode_all(names: &[GeneralName]) -> Result<Vec<Any>> {
    names.iter().map(GeneralName::to_any).collect()
}

pub(super) fn decode_all(names: &[Any]) -> Result<Vec<GeneralName>> {
    names.iter().map(GeneralName::from_any).collect()
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// An address, or for a name constraint an address and its mask.
fn ip_bytes(text: &str) -> Result<Vec<u8>> {
    if let Ok(range) = text.parse::<IpNet>() {
        return Ok([octets(range.addr()), octets(range.netmask())].concat());
    }
    text.parse().map(octets).map_err(|_| Error::NotAnAddress(text.into()))
}

fn address(bytes: &[u8]) -> Option<IpAddr> {
    match <[u8; 4]>::try_from(bytes) {
        Ok(four) => Some(four.into()),
        Err(_) => <[u8; 16]>::try_from(bytes).map(IpAddr::from).ok(),
    }
}

fn ip_text(bytes: &[u8]) -> Option<String> {
    if let Some(address) = address(bytes) {
        return Some(address.to_string());
    }
    let (network, mask) = bytes.split_at(bytes.len() / 2);
    Some(IpNet::with_netmask(address(network)?, address(mask)?).ok()?.to_string())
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

/// `DNS:`, `IP:`, `email:`, `URI:` or `UPN:` and a value. With no label, a host or an address.
impl FromStr for GeneralName {
    type Err = UnknownLabel;

    fn from_str(text: &str) -> Result<Self, UnknownLabel> {
        let (label, value) = match text.split_once(':') {
            // The colons of an IPv6 address end no label.
            Some(labelled) if text.parse::<IpAddr>().is_err() => labelled,
            _ => ("", text),
        };
        match label.to_ascii_lowercase().as_str() {
            "" if value.contains('@') => Ok(Self::Email(value.into())),
            "" => Ok(Self::host(value)),
            "dns" => Ok(Self::Dns(value.into())),
            "ip" => Ok(Self::Ip(value.into())),
            "email" => Ok(Self::Email(value.into())),
            "uri" => Ok(Self::Uri(value.into())),
            "upn" => Ok(Self::Upn(value.into())),
            _ => Err(UnknownLabel(text.into())),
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
