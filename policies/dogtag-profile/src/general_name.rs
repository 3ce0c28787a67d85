//! General names, as a profile writes them: a type, and a text.

use std::net::IpAddr;

use der::{Encode, Tag};
use kennel_guest::*;

use crate::{asn1, cfg::Value, dn_template::DnTemplate, oids};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Email,
    Dns,
    Uri,
    Ip,
    Directory,
    Oid,
    EdiParty,
    Other,
}

const KINDS: [(&str, Kind); 8] = [
    ("RFC822Name", Kind::Email),
    ("DNSName", Kind::Dns),
    ("URIName", Kind::Uri),
    ("IPAddress", Kind::Ip),
    ("DirectoryName", Kind::Directory),
    ("OIDName", Kind::Oid),
    ("EDIPartyName", Kind::EdiParty),
    ("OtherName", Kind::Other),
];

pub const NO_EDI_PARTY: &str = "Kennel does not issue an EDIPartyName";

impl Kind {
    pub fn named(name: &str) -> Option<Self> {
        text::keyword(name, &KINDS)
    }

    pub fn name(self, text: &str) -> Result<GeneralName, String> {
        Ok(match self {
            Self::Email => GeneralName::Email(text.into()),
            Self::Dns => GeneralName::Dns(text.into()),
            Self::Uri => GeneralName::Uri(text.into()),
            Self::Ip => match text.parse::<IpAddr>() {
                Ok(address) => GeneralName::Ip(address.to_string()),
                Err(_) => return Err(format!("{text:?} is not an IP address")),
            },
            Self::Directory => {
                GeneralName::Directory(DnTemplate::parse_plain(text).map_err(|why| format!("{text:?} {why}"))?)
            }
            Self::Oid if names::is_oid(text) => GeneralName::RegisteredId(text.into()),
            Self::Oid => return Err(format!("{text:?} is not an OID")),
            Self::EdiParty => return Err(NO_EDI_PARTY.into()),
            Self::Other => other_name(text)?,
        })
    }
}

/// A name with no variables, from its two parameters.
pub fn read(kind: &Value, text: &Value) -> Result<GeneralName, Diagnostic> {
    let Some(known) = Kind::named(&kind.text) else {
        let problem = kind.problem(format!("`{}` is not a type of name that Kennel takes here", kind.text));
        return Err(problem.suggest(&kind.text, &KINDS.map(|(name, _)| name)));
    };
    known.name(&text.text).map_err(|why| text.problem(why))
}

/// Reads `(KIND)OID,text`, or `(KerberosName)REALM|type|part,part`.
fn other_name(written: &str) -> Result<GeneralName, String> {
    let malformed = || format!("{written:?} is not an OtherName such as `(UTF8String)1.2.3.4,text`");
    let (kind, rest) = written.strip_prefix('(').and_then(|rest| rest.split_once(')')).ok_or_else(malformed)?;
    if kind == "KerberosName" {
        let der =
            kerberos_name(rest).ok_or_else(|| format!("{written:?} is not `(KerberosName)REALM|type|part,part`"))?;
        return Ok(GeneralName::Other(OtherName { oid: oids::KERBEROS_NAME.into(), der }));
    }

    let (oid, text) = rest.split_once(',').ok_or_else(malformed)?;
    let oid = Some(oid.trim()).filter(|oid| names::is_oid(oid)).ok_or_else(malformed)?;
    let text = text.trim();
    let encoded = match kind {
        "UTF8String" if oid == oids::UPN => return Ok(GeneralName::Upn(text.into())),
        "UTF8String" => Some(asn1::element(Tag::Utf8String, text.as_bytes())),
        "IA5String" => der::asn1::Ia5StringRef::new(text).and_then(|string| string.to_der()).ok(),
        "PrintableString" => der::asn1::PrintableStringRef::new(text).and_then(|string| string.to_der()).ok(),
        "BMPString" => der::asn1::BmpString::from_utf8(text).and_then(|string| string.to_der()).ok(),
        "Any" => hex::decode(text).ok(),
        _ => return Err(malformed()),
    };
    let der = encoded.ok_or_else(|| format!("{text:?} cannot be written as ({kind})"))?;
    Ok(GeneralName::Other(OtherName { oid: oid.into(), der }))
}

/// RFC 4556's KRB5PrincipalName.
fn kerberos_name(written: &str) -> Option<Vec<u8>> {
    let [realm, name_type, parts] = written.split('|').collect::<Vec<_>>()[..] else { return None };
    let string = |text: &str| asn1::element(Tag::GeneralString, text.as_bytes());
    let name_type = name_type.trim().parse::<i32>().ok()?.to_der().ok()?;
    let parts: Vec<_> = parts.split(',').filter(|part| !part.is_empty()).map(string).collect();
    let principal = asn1::sequence(&[asn1::constructed(0, &name_type), asn1::constructed(1, &asn1::sequence(&parts))]);
    Some(asn1::sequence(&[asn1::constructed(0, &string(realm)), asn1::constructed(1, &principal)]))
}

/// For a distribution point, whose issuer and reasons the contract has no type for.
pub fn encode(name: &GeneralName) -> Result<Vec<u8>, String> {
    Ok(match name {
        GeneralName::Email(address) => asn1::primitive(1, address.as_bytes()),
        GeneralName::Dns(host) => asn1::primitive(2, host.as_bytes()),
        GeneralName::Directory(name) => asn1::constructed(4, &asn1::encode_name(name)?),
        GeneralName::Uri(uri) => asn1::primitive(6, uri.as_bytes()),
        _ => {
            return Err("beside an issuer or reasons, a name is a URIName, DirectoryName, DNSName or RFC822Name".into());
        }
    })
}
