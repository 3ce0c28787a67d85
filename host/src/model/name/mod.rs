//! Distinguished names: as DER, and as the text of RFC 4514.

use std::fmt::{self, Write};

use unicode_normalization::UnicodeNormalization;

use crate::{
    base::{stringprep, text},
    model::{
        contract::{Name, NamePart},
        oid,
    },
    pki::x509::{Malformed, Result, malformed, tlv},
};

struct AttributeType {
    oid: &'static str,
    /// The first is the one printed.
    spellings: &'static [&'static str],
    tag: u8,
    /// In characters: RFC 5280, appendix A, or X.520.
    longest: usize,
}

const fn kind(oid: &'static str, spellings: &'static [&'static str], tag: u8, longest: usize) -> AttributeType {
    AttributeType { oid, spellings, tag, longest }
}

const UNBOUNDED: usize = 32_768;
const TYPES: [AttributeType; 23] = [
    kind("2.5.4.3", &["CN", "commonName"], tlv::UTF8, 64),
    kind("2.5.4.4", &["SN", "surname"], tlv::UTF8, UNBOUNDED),
    kind("2.5.4.5", &["serialNumber"], tlv::PRINTABLE, 64),
    kind("2.5.4.6", &["C", "countryName"], tlv::PRINTABLE, 2),
    kind("2.5.4.7", &["L", "localityName"], tlv::UTF8, 128),
    kind("2.5.4.8", &["ST", "stateOrProvinceName", "S"], tlv::UTF8, 128),
    kind("2.5.4.9", &["STREET", "streetAddress"], tlv::UTF8, 128),
    kind("2.5.4.10", &["O", "organizationName"], tlv::UTF8, 64),
    kind("2.5.4.11", &["OU", "organizationalUnitName"], tlv::UTF8, 64),
    kind("2.5.4.12", &["title", "T"], tlv::UTF8, 64),
    kind("2.5.4.13", &["description"], tlv::UTF8, 1024),
    kind("2.5.4.15", &["businessCategory"], tlv::UTF8, 128),
    kind("2.5.4.17", &["postalCode"], tlv::UTF8, 40),
    kind("2.5.4.42", &["givenName", "GN"], tlv::UTF8, UNBOUNDED),
    kind("2.5.4.43", &["initials"], tlv::UTF8, UNBOUNDED),
    kind("2.5.4.44", &["generationQualifier"], tlv::UTF8, UNBOUNDED),
    kind("2.5.4.46", &["dnQualifier"], tlv::PRINTABLE, UNBOUNDED),
    kind("2.5.4.65", &["pseudonym"], tlv::UTF8, 128),
    kind("2.5.4.97", &["organizationIdentifier"], tlv::UTF8, UNBOUNDED),
    kind("0.9.2342.19200300.100.1.1", &["UID", "userid"], tlv::UTF8, 256),
    kind("0.9.2342.19200300.100.1.3", &["MAIL"], tlv::IA5, 256),
    kind("0.9.2342.19200300.100.1.25", &["DC", "domainComponent"], tlv::IA5, 63),
    kind("1.2.840.113549.1.9.1", &["E", "emailAddress", "EMAIL"], tlv::IA5, 255),
];

fn dotted(kind: &str) -> &str {
    let bare = kind.strip_prefix("OID.").or(kind.strip_prefix("oid."));
    bare.filter(|bare| bare.starts_with(|first: char| first.is_ascii_digit())).unwrap_or(kind)
}

fn attribute_type(kind: &str) -> Option<&'static AttributeType> {
    let is_it = |known: &&AttributeType| known.spellings.iter().any(|name| name.eq_ignore_ascii_case(kind));
    match dotted(kind) {
        oid if oid.starts_with(|first: char| first.is_ascii_digit()) => TYPES.iter().find(|known| known.oid == oid),
        _ => TYPES.iter().find(is_it),
    }
}

/// The one spelling of an attribute type that Kennel prints.
pub fn usual_spelling(kind: &str) -> &str {
    attribute_type(kind).map_or(dotted(kind), |known| known.spellings[0])
}

/// Text as a directory compares it: without regard to case, width or extra spaces.
pub fn fold(text: &str) -> String {
    let lower =
        if text.is_ascii() { text.to_ascii_lowercase() } else { text.nfkc().collect::<String>().to_lowercase() };
    if lower.contains(char::is_whitespace) { lower.split_whitespace().collect::<Vec<_>>().join(" ") } else { lower }
}

/// Leaves out only the differences that every directory and verifier ignores: case, runs of ASCII spaces, and
/// the composition of accents.
fn fold_strictly(text: &str) -> String {
    stringprep::compose(text).to_lowercase().split_ascii_whitespace().collect::<Vec<_>>().join(" ")
}

/// A name's RDNs, each a sorted set of types and values, in a form that can be compared.
pub type Canonical = Vec<Vec<(String, String)>>;

impl NamePart {
    fn to_der(&self) -> Result<Vec<u8>> {
        let (known, kind, value) = (attribute_type(&self.kind), usual_spelling(&self.kind), self.value.as_str());
        let unknown = |_| Malformed(format!("{:?} is not an attribute type or an OID", text::shortened(kind, 80)));
        let oid = oid::encode(known.map_or(kind, |known| known.oid)).map_err(unknown)?;
        let (tag, longest) = known.map_or((tlv::UTF8, UNBOUNDED), |known| (known.tag, known.longest));
        let is_printable = |byte: u8| byte.is_ascii_alphanumeric() || b" '()+,-./:=?".contains(&byte);
        let complaint = match value.chars().count() {
            0 => "is empty".into(),
            _ if value.contains(text::is_invisible) => "holds a control character".into(),
            length if kind == "C" && (length != 2 || !value.bytes().all(|byte| byte.is_ascii_alphabetic())) => {
                "is not a two-letter country code".into()
            }
            length if length > longest => format!("has {length} characters, and the limit is {longest}"),
            _ if tag == tlv::IA5 && !value.is_ascii() => "is not ASCII".into(),
            _ if tag == tlv::PRINTABLE && !value.bytes().all(is_printable) => "is not a PrintableString".into(),
            _ => return Ok(tlv::sequence([oid, tlv::element(tag, value)])),
        };
        malformed!("the {kind} value {:?} {complaint}", text::shortened(value, 80))
    }
}

impl Name {
    pub const EMPTY: Self = Self { rdns: Vec::new() };

    pub fn single(kind: &str, value: &str) -> Self {
        Self { rdns: vec![vec![NamePart { kind: kind.into(), value: value.into() }]] }
    }

    /// This name, below `parent`.
    pub fn under(mut self, parent: &Self) -> Self {
        self.rdns.extend(parent.rdns.iter().cloned());
        self
    }

    /// `kind` is in its usual spelling.
    pub fn values<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = &'a str> {
        let parts = self.rdns.iter().flatten();
        parts.filter(move |part| usual_spelling(&part.kind) == kind).map(|part| part.value.as_str())
    }

    /// Picks each value's string type, and enforces its bounds.
    pub fn to_der(&self) -> Result<Vec<u8>> {
        let set = |rdn: &Vec<NamePart>| {
            let mut parts = rdn.iter().map(NamePart::to_der).collect::<Result<Vec<_>>>()?;
            parts.sort();
            parts.dedup();
            if parts.is_empty() { malformed!("an RDN is empty") } else { Ok(tlv::wrap(tlv::SET, parts)) }
        };
        Ok(tlv::sequence(self.rdns.iter().rev().map(set).collect::<Result<Vec<_>>>()?))
    }

    pub fn from_der(der: &[u8]) -> Result<Self> {
        let part = |set: &mut tlv::Reader| {
            let mut pair = set.enter(tlv::SEQUENCE)?;
            let (oid, value) = (pair.oid()?, pair.any()?);
            pair.finish()?;
            let value = value.text().unwrap_or_else(|_| format!("#{}", hex::encode(value.raw)));
            Ok(NamePart { kind: usual_spelling(&oid).into(), value })
        };
        let mut rdns = tlv::only(der, tlv::SEQUENCE)?.reader().each(|name| name.enter(tlv::SET)?.each(part))?;
        rdns.reverse();
        Ok(Self { rdns })
    }

    /// Reads RFC 4514, and the spaces, quotes and semicolons that older software writes.
    pub fn parse(text: &str) -> Result<Self> {
        let invalid = |why: &str| Malformed(format!("{:?} is not a DN: {why}", text::shortened(text, 200)));
        let (mut name, mut rest, mut separator) = (Self::EMPTY, text.trim_start(), Some(b','));
        while let Some(before) = separator.filter(|_| !text.trim().is_empty()) {
            let (kind, after) = rest.split_once('=').ok_or_else(|| invalid("expected TYPE=value"))?;
            let kind = kind.trim();
            if kind.is_empty() || !kind.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte)) {
                return Err(invalid("expected an attribute type before `=`"));
            }
            let value;
            (value, rest) = parse_value(after.trim_start_matches(' ')).map_err(invalid)?;
            let part = NamePart { kind: kind.into(), value };
            match name.rdns.last_mut() {
                Some(rdn) if before == b'+' => rdn.push(part),
                _ => name.rdns.push(vec![part]),
            }
            separator = rest.bytes().next();
            rest = rest.get(1..).unwrap_or_default();
        }
        Ok(name)
    }

    fn canonical(&self, fold_value: fn(&str) -> String) -> Canonical {
        let part = |part: &NamePart| (usual_spelling(&part.kind).to_ascii_lowercase(), fold_value(&part.value));
        let rdn = |rdn: &Vec<NamePart>| {
            let mut parts: Vec<_> = rdn.iter().map(part).collect();
            parts.sort();
            parts.dedup();
            parts
        };
        self.rdns.iter().map(rdn).collect()
    }

    /// Equal for names that a directory takes to be the same.
    pub fn folded(&self) -> Canonical {
        self.canonical(fold)
    }

    /// Equal only for names that everyone takes to be the same. Use it where a match grants something.
    pub fn strict_form(&self) -> Canonical {
        self.canonical(fold_strictly)
    }

    /// Equal for names that anyone might take to be the same. Use it where a match refuses something.
    pub fn loose_form(&self) -> Canonical {
        self.canonical(stringprep::prepare)
    }

    /// Whether a directory takes this to be `ancestor`, or to lie below it.
    pub fn is_within(&self, ancestor: &Self) -> bool {
        self.folded().ends_with(&ancestor.folded())
    }

    pub fn is_surely_within(&self, ancestor: &Self) -> bool {
        self.strict_form().ends_with(&ancestor.strict_form())
    }

    pub fn may_be_within(&self, ancestor: &Self) -> bool {
        self.loose_form().ends_with(&ancestor.loose_form())
    }
}

/// A value, and the text from the separator that ends it.
fn parse_value(text: &str) -> Result<(String, &str), &'static str> {
    let ends = |byte: u8| b",;+".contains(&byte);
    let (bytes, quoted) = (text.as_bytes(), text.starts_with('"'));
    if let Some(digits) = text.strip_prefix('#') {
        let (digits, rest) = digits.split_at(digits.bytes().position(ends).unwrap_or(digits.len()));
        let der = hex::decode(digits.trim_end()).map_err(|_| "expected hexadecimal after `#`")?;
        let value = tlv::Reader(&der).any().and_then(tlv::Element::text);
        return Ok((value.map_err(|_| "the value after `#` is not an ASN.1 string")?, rest));
    }
    let (mut value, mut kept, mut at) = (Vec::new(), 0, usize::from(quoted));
    loop {
        match bytes.get(at) {
            None if quoted => return Err("a quotation mark is not closed"),
            Some(b'"') if quoted => {
                at = text.len() - text[at + 1..].trim_start_matches(' ').len();
                break;
            }
            None => break,
            Some(byte) if !quoted && ends(*byte) => break,
            Some(b'\\') => {
                let pair = bytes.get(at + 1..at + 3).and_then(|digits| hex::decode(digits).ok());
                at += if pair.is_some() { 2 } else { 1 };
                value.push(pair.map(|pair| pair[0]).or(bytes.get(at).copied()).ok_or("it ends in a backslash")?);
                kept = value.len();
            }
            Some(byte) => {
                value.push(*byte);
                kept = if quoted || *byte != b' ' { value.len() } else { kept };
            }
        }
        at += 1;
    }
    if bytes.get(at).is_some_and(|byte| !ends(*byte)) {
        return Err("text follows a quoted value");
    }
    value.truncate(kept);
    Ok((String::from_utf8(value).map_err(|_| "an escape is not UTF-8")?, &text[at..]))
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for rdn in &self.rdns {
            for NamePart { kind, value } in rdn {
                write!(out, "{separator}{}=", usual_spelling(kind))?;
                for (offset, character) in value.char_indices() {
                    match character {
                        '"' | '+' | ',' | ';' | '<' | '>' | '\\' | '=' => write!(out, "\\{character}")?,
                        ' ' | '#' if offset == 0 => write!(out, "\\{character}")?,
                        ' ' if offset + 1 == value.len() => out.write_str("\\ ")?,
                        _ if text::is_invisible(character) => {
                            character.to_string().bytes().try_for_each(|byte| write!(out, "\\{byte:02X}"))?
                        }
                        _ => out.write_char(character)?,
                    }
                }
                separator = "+";
            }
            separator = ",";
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn any_value_stays_one_value(value in "[ -~é\n\u{202e}]{1,20}") {
            let name = Name::single("CN", &value).under(&Name::single("O", "Acme"));
            prop_assert_eq!(&Name::parse(&name.to_string()).unwrap(), &name);
            match name.to_der() {
                Ok(der) => prop_assert_eq!(Name::from_der(&der).unwrap(), name),
                Err(_) => prop_assert!(value.contains(text::is_invisible)),
            }
        }

        #[test]
        fn what_parses_prints_as_the_same_name(text in "(CN=|O=|OID\\.|[ a0é\"\\\\#,+;=]){0,12}") {
            if let Ok(name) = Name::parse(&text) {
                prop_assert_eq!(Name::parse(&name.to_string()).unwrap().folded(), name.folded());
            }
        }
    }

    #[test]
    fn the_oid_prefix_goes_only_before_a_number() {
        for (text, printed) in [("OID.2.5.4.3=a", "CN=a"), ("OID.=a", "OID.=a"), ("OID.OID.x=a", "OID.OID.x=a")] {
            assert_eq!(Name::parse(text).unwrap().to_string(), printed);
        }
    }

    #[test]
    fn enforces_bounds_in_characters() {
        assert!(Name::single("cn", &"é".repeat(64)).to_der().is_ok());
        assert!(Name::single("cn", &"é".repeat(65)).to_der().unwrap_err().0.ends_with("and the limit is 64"));
        assert!(Name::single("C", "USA").to_der().unwrap_err().0.ends_with("two-letter country code"));
        assert!(Name::single("E", "é@acme.com").to_der().unwrap_err().0.ends_with("is not ASCII"));
    }

    #[test]
    fn prints_in_the_reverse_of_der_order() {
        let der = Name::parse(r#"cn = "Smith, Joe" ; c=US"#).unwrap().to_der().unwrap();
        assert_eq!(&der[..15], b"\x30\x22\x31\x0b\x30\x09\x06\x03\x55\x04\x06\x13\x02US");
        assert_eq!(Name::from_der(&der).unwrap().to_string(), r"CN=Smith\, Joe,C=US");
    }
}
