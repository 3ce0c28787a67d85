//! The attribute types that Kennel knows in a distinguished name.

use der::Tag::{self, Ia5String, PrintableString, Utf8String};

use crate::model::oid::Oid;

pub struct AttributeType {
    pub oid: Oid,
    /// The first is the one printed.
    spellings: &'static [&'static str],
    /// The ASN.1 string type that its values are written in.
    pub tag: Tag,
    /// In characters: RFC 5280, appendix A, or X.520.
    pub longest: usize,
}

const fn known(oid: &str, spellings: &'static [&'static str], tag: Tag, longest: usize) -> AttributeType {
    AttributeType { oid: Oid::constant(oid), spellings, tag, longest }
}

pub const UNBOUNDED: usize = 32_768;

static TYPES: [AttributeType; 23] = [
    known("2.5.4.3", &["CN", "commonName"], Utf8String, 64),
    known("2.5.4.4", &["SN", "surname"], Utf8String, UNBOUNDED),
    known("2.5.4.5", &["serialNumber"], PrintableString, 64),
    known("2.5.4.6", &["C", "countryName"], PrintableString, 2),
    known("2.5.4.7", &["L", "localityName"], Utf8String, 128),
    known("2.5.4.8", &["ST", "stateOrProvinceName", "S"], Utf8String, 128),
    known("2.5.4.9", &["STREET", "streetAddress"], Utf8String, 128),
    known("2.5.4.10", &["O", "organizationName"], Utf8String, 64),
    known("2.5.4.11", &["OU", "organizationalUnitName"], Utf8String, 64),
    known("2.5.4.12", &["title", "T"], Utf8String, 64),
    known("2.5.4.13", &["description"], Utf8String, 1024),
    known("2.5.4.15", &["businessCategory"], Utf8String, 128),
    known("2.5.4.17", &["postalCode"], Utf8String, 40),
    known("2.5.4.42", &["givenName", "GN"], Utf8String, UNBOUNDED),
    known("2.5.4.43", &["initials"], Utf8String, UNBOUNDED),
    known("2.5.4.44", &["generationQualifier"], Utf8String, UNBOUNDED),
    known("2.5.4.46", &["dnQualifier"], PrintableString, UNBOUNDED),
    known("2.5.4.65", &["pseudonym"], Utf8String, 128),
    known("2.5.4.97", &["organizationIdentifier"], Utf8String, UNBOUNDED),
    known("0.9.2342.19200300.100.1.1", &["UID", "userid"], Utf8String, 256),
    known("0.9.2342.19200300.100.1.3", &["MAIL"], Ia5String, 256),
    known("0.9.2342.19200300.100.1.25", &["DC", "domainComponent"], Ia5String, 63),
    known("1.2.840.113549.1.9.1", &["E", "emailAddress", "EMAIL"], Ia5String, 255),
];

impl AttributeType {
    /// `kind` is a short name in any case, or a dotted OID.
    pub fn named(kind: &str) -> Option<&'static Self> {
        let kind = without_oid_prefix(kind);
        if starts_with_digit(kind) {
            return Self::with_oid(&kind.parse().ok()?);
        }
        let as_printed = TYPES.iter().find(|known| known.spelling() == kind);
        as_printed
            .or_else(|| TYPES.iter().find(|known| known.spellings.iter().any(|name| name.eq_ignore_ascii_case(kind))))
    }

    pub fn with_oid(oid: &Oid) -> Option<&'static Self> {
        TYPES.iter().find(|known| known.oid == *oid)
    }

    pub fn spelling(&self) -> &'static str {
        self.spellings[0]
    }
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_digit())
}

fn without_oid_prefix(kind: &str) -> &str {
    let bare = kind.strip_prefix("OID.").or(kind.strip_prefix("oid."));
    bare.filter(|bare| starts_with_digit(bare)).unwrap_or(kind)
}

/// The one spelling of an attribute type that Kennel prints.
pub fn usual_spelling(kind: &str) -> &str {
    // The guard asks this of each attribute many times over, and these are nearly all that it sees.
    if matches!(kind, "CN" | "O" | "OU" | "C" | "E" | "DC" | "UID") {
        return kind;
    }
    AttributeType::named(kind).map_or(without_oid_prefix(kind), |known| known.spelling())
}
