//! The places where a certificate or a request says which Windows account it is for.

use std::fmt;

use der::{Decode, asn1::OctetString};

use super::{EncodedExtension, general_name};
use crate::{
    base::text,
    model::{
        contract::{ExtensionValue, GeneralName},
        oid,
        sid::{SID_URI_PREFIX, Sid},
    },
};

#[derive(Debug, PartialEq)]
pub enum SidClaim {
    Sid(Sid),
    /// It stands where a SID does, but not in Microsoft's exact form, so verifiers may differ on what it says.
    Unreadable(Vec<u8>),
}

impl SidClaim {
    /// Those in the security extension, and among the alternative names.
    pub fn all_in(extensions: &[EncodedExtension]) -> Vec<Self> {
        let mut claims = Vec::new();
        for extension in extensions {
            if extension.oid == oid::WINDOWS_SECURITY_IDENTIFIER {
                claims.push(Self::in_security_extension(&extension.der));
            } else if extension.oid == oid::SUBJECT_ALT_NAME
                && let Ok(ExtensionValue::SubjectAltName(names)) = extension.decode()
            {
                claims.extend(names.iter().filter_map(Self::in_name));
            }
        }
        claims
    }

    /// Its value is a list of general names that has one `otherName` (MS-WCCE, 2.2.2.7.7.4).
    pub fn in_security_extension(der: &[u8]) -> Self {
        let names = Vec::from_der(der).ok().and_then(|names| general_name::decode_all(&names).ok());
        let claim = match names.as_deref() {
            Some([name @ GeneralName::Other(_)]) => Self::in_name(name),
            _ => None,
        };
        claim.unwrap_or_else(|| Self::Unreadable(der.into()))
    }

    pub fn in_name(name: &GeneralName) -> Option<Self> {
        let (sid, bytes) = match name {
            GeneralName::Uri(uri) if Sid::may_be_in_uri(uri) => {
                (uri.strip_prefix(SID_URI_PREFIX).and_then(|text| text.parse().ok()), uri.as_bytes())
            }
            GeneralName::Other(other) if oid::WINDOWS_OBJECT_SID.is(&other.oid) => {
                (sid_in_octet_string(&other.der), &other.der[..])
            }
            _ => return None,
        };
        Some(sid.map_or_else(|| Self::Unreadable(bytes.into()), Self::Sid))
    }
}

fn sid_in_octet_string(der: &[u8]) -> Option<Sid> {
    let octets = OctetString::from_der(der).ok()?;
    str::from_utf8(octets.as_bytes()).ok()?.parse().ok()
}

impl fmt::Display for SidClaim {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sid(sid) => write!(out, "the SID {sid}"),
            Self::Unreadable(bytes) => {
                write!(out, "the malformed SID {:?}", text::shortened(&String::from_utf8_lossy(bytes), 200))
            }
        }
    }
}
