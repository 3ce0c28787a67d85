//! The two ways in which a certificate gives its holder's SID to a domain controller.

use crate::{Entry, ExtensionValue, GeneralName, RawExtension, Refusal, Sid, sid::SID_URI_PREFIX};

const SECURITY_EXTENSION: &str = "1.3.6.1.4.1.311.25.2";
/// 1.3.6.1.4.1.311.25.2.1, the type of the `otherName` in that extension.
const OBJECT_SID: &[u8] = b"\x06\x0a\x2b\x06\x01\x04\x01\x82\x37\x19\x02\x01";

const OCTET_STRING: u8 = 0x04;
const SEQUENCE: u8 = 0x30;
const CONTEXT_0: u8 = 0xa0;

impl Entry {
    /// The SID in a declared attribute, or a refusal that names the attribute.
    ///
    /// ```
    /// use kennel_guest::{testing::Fixture, *};
    ///
    /// let entry = Fixture::user("ann").attribute("objectSid", "S-1-5-21-7-8-9-1104").request.context.entry;
    /// let name = entry.require_sid("objectSid").unwrap().to_alt_name();
    /// assert_eq!(name, GeneralName::Uri("tag:microsoft.com,2022-09-14:sid:S-1-5-21-7-8-9-1104".into()));
    /// ```
    pub fn require_sid(&self, attribute: &str) -> Result<Sid, Refusal> {
        let sid = match self.bytes(attribute) {
            [] => return Err(Refusal::new("missing_attribute", format!("the directory entry has no `{attribute}`"))),
            [value] => Sid::from_attribute(value),
            _ => None,
        };
        sid.ok_or_else(|| Refusal::new("bad_attribute", format!("the directory entry's `{attribute}` is not one SID")))
    }
}

impl Sid {
    /// The security extension (MS-WCCE, 2.2.2.7.7.4).
    pub fn to_extension(&self) -> ExtensionValue {
        let value = element(CONTEXT_0, &element(OCTET_STRING, self.to_string().as_bytes()));
        let other_name = element(CONTEXT_0, &[OBJECT_SID, &value].concat());
        ExtensionValue::Raw(RawExtension { oid: SECURITY_EXTENSION.into(), der: element(SEQUENCE, &other_name) })
    }

    /// The URI, for `subjectAltName`.
    pub fn to_alt_name(&self) -> GeneralName {
        GeneralName::Uri(format!("{SID_URI_PREFIX}{self}"))
    }
}

/// The longest SID has 179 characters, so one byte holds every length.
fn element(tag: u8, content: &[u8]) -> Vec<u8> {
    let length = content.len() as u8;
    let header: &[u8] = if length < 0x80 { &[tag, length] } else { &[tag, 0x81, length] };
    [header, content].concat()
}
