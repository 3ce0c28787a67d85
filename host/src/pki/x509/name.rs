//! Distinguished names as DER.

use der::{
    Decode, Encode, Sequence, Tag, ValueOrd,
    asn1::{Any, AnyRef, SetOfVec},
};

use super::{
    Result,
    lenient::{Element, UnsortedSet},
};
use crate::{
    base::text,
    model::{
        contract::{Name, NamePart},
        name::{AttributeType, UNBOUNDED, usual_spelling},
        oid::Oid,
    },
};

const UTF8_STRING: u8 = 0x0c;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NameError {
    #[error("an RDN is empty")]
    EmptyRdn,
    #[error("{0:?} is not an attribute type or an OID")]
    UnknownType(String),
    #[error("the {kind} value {value:?} {fault}")]
    BadValue { kind: String, value: String, fault: ValueFault },
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum ValueFault {
    #[error("is empty")]
    Empty,
    #[error("holds a control character, U+{:04X}; take it out", u32::from(*.0))]
    ControlCharacter(char),
    #[error("is not a two-letter country code")]
    NotACountry,
    #[error("has {length} characters, and the limit is {longest}")]
    TooLong { length: usize, longest: usize },
    #[error("is not ASCII, as this attribute must be: it has {0:?}")]
    NotAscii(char),
    #[error("is not a PrintableString: it has {0:?}, and may have only letters, digits, spaces and '()+,-./:=?")]
    NotPrintable(char),
}

#[derive(PartialEq, Sequence, ValueOrd)]
struct AttributeTypeAndValue<'a> {
    oid: Oid,
    value: AnyRef<'a>,
}

#[derive(Sequence)]
struct ReceivedAttribute<'a> {
    oid: Oid,
    value: Element<'a>,
}

fn check_value(value: &str, kind: &str, tag: Tag, longest: usize) -> Result<(), ValueFault> {
    let length = value.chars().count();
    if length == 0 {
        return Err(ValueFault::Empty);
    }
    if let Some(character) = value.chars().find(|character| text::is_invisible(*character)) {
        return Err(ValueFault::ControlCharacter(character));
    }
    if kind == "C" && (length != 2 || !value.bytes().all(|byte| byte.is_ascii_alphabetic())) {
        return Err(ValueFault::NotACountry);
    }
    if length > longest {
        return Err(ValueFault::TooLong { length, longest });
    }
    check_alphabet(value, tag)
}

fn check_alphabet(value: &str, tag: Tag) -> Result<(), ValueFault> {
    for character in value.chars() {
        let is_printable = character.is_ascii_alphanumeric() || " '()+,-./:=?".contains(character);
        match tag {
            Tag::Ia5String if !character.is_ascii() => return Err(ValueFault::NotAscii(character)),
            Tag::PrintableString if !is_printable => return Err(ValueFault::NotPrintable(character)),
            _ => {}
        }
    }
    Ok(())
}

fn encode_attribute(part: &NamePart) -> Result<AttributeTypeAndValue<'_>> {
    let kind = usual_spelling(&part.kind);
    let (oid, tag, longest) = match AttributeType::named(kind) {
        Some(known) => (known.oid.clone(), known.tag, known.longest),
        None => {
            let oid = kind.parse().map_err(|_| NameError::UnknownType(text::shortened(kind, 80)))?;
            (oid, Tag::Utf8String, UNBOUNDED)
        }
    };
    if let Err(fault) = check_value(&part.value, kind, tag, longest) {
        return Err(NameError::BadValue { kind: kind.into(), value: text::shortened(&part.value, 80), fault }.into());
    }
    Ok(AttributeTypeAndValue { oid, value: AnyRef::new(tag, part.value.as_bytes())? })
}

fn encode_rdn(rdn: &[NamePart]) -> Result<SetOfVec<AttributeTypeAndValue<'_>>> {
    if rdn.is_empty() {
        return Err(NameError::EmptyRdn.into());
    }
    let attributes = rdn.iter().map(encode_attribute).collect::<Result<Vec<_>>>()?;
    let mut sorted = SetOfVec::try_from(attributes)?.into_vec();
    sorted.dedup();
    Ok(sorted.try_into()?)
}

impl From<ReceivedAttribute<'_>> for NamePart {
    fn from(ReceivedAttribute { oid, value }: ReceivedAttribute) -> Self {
        let kind = AttributeType::with_oid(&oid).map_or_else(|| oid.to_string(), |known| known.spelling().into());
        // RFC 4514, 2.4: what is not text is shown in hexadecimal.
        let value = value.text().unwrap_or_else(|_| format!("#{}", hex::encode(value.der)));
        Self { kind, value }
    }
}

impl ReceivedAttribute<'_> {
    /// Whether the value has a string type that its attribute allows, and keeps to that type's alphabet.
    fn is_valid(&self) -> bool {
        let known = AttributeType::with_oid(&self.oid);
        let Ok(text) = self.value.text() else { return known.is_none() };
        // `der` knows every string type but UniversalString, which is a choice of DirectoryString like UTF8String.
        let tag = Tag::from_der(&[self.value.tag]).unwrap_or(Tag::Utf8String);
        let is_directory_string =
            matches!(tag, Tag::Utf8String | Tag::PrintableString | Tag::TeletexString | Tag::BmpString);
        let has_right_type = match known {
            Some(known) if known.tag == Tag::Utf8String => is_directory_string,
            Some(known) => known.tag == tag,
            None => true,
        };
        let is_intact = self.value.tag != UTF8_STRING || text.as_bytes() == self.value.content;
        has_right_type && is_intact && check_alphabet(&text, tag).is_ok()
    }
}

/// The same name as valid DER: each RDN is sorted, and a value of the wrong string type is written in the right one.
/// A name that is valid already keeps its bytes.
pub fn repair_name(der: &[u8]) -> Result<Vec<u8>> {
    let mut rdns = Vec::new();
    for rdn in Vec::<UnsortedSet>::from_der(der)? {
        let mut attributes = Vec::new();
        for attribute in rdn.all::<ReceivedAttribute>()? {
            if attribute.is_valid() {
                attributes.push(attribute.to_der()?);
            } else {
                attribute.value.text()?;
                attributes.push(encode_attribute(&attribute.into())?.to_der()?);
            }
        }
        attributes.sort();
        rdns.push(Any::new(Tag::Set, attributes.concat())?);
    }
    Ok(rdns.to_der()?)
}

impl Name {
    /// Picks each value's string type, and enforces its bounds.
    pub fn to_der(&self) -> Result<Vec<u8>> {
        let rdns = self.rdns.iter().rev().map(|rdn| encode_rdn(rdn)).collect::<Result<Vec<_>>>()?;
        Ok(rdns.to_der()?)
    }

    pub fn from_der(der: &[u8]) -> Result<Self> {
        let mut rdns = Vec::new();
        for rdn in Vec::<UnsortedSet>::from_der(der)?.iter().rev() {
            rdns.push(rdn.all::<ReceivedAttribute>()?.into_iter().map(NamePart::from).collect());
        }
        Ok(Self { rdns })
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
            match name.to_der() {
                Ok(der) => prop_assert_eq!(Name::from_der(&der).unwrap(), name),
                Err(_) => prop_assert!(value.contains(text::is_invisible)),
            }
        }
    }

    #[test]
    fn enforces_bounds_in_characters() {
        assert!(Name::single("cn", &"é".repeat(64)).to_der().is_ok());
        assert!(Name::single("cn", &"é".repeat(65)).to_der().unwrap_err().to_string().ends_with("and the limit is 64"));
        assert!(Name::single("C", "USA").to_der().unwrap_err().to_string().ends_with("two-letter country code"));
        assert!(Name::single("E", "é@acme.com").to_der().unwrap_err().to_string().ends_with("it has 'é'"));
    }

    #[test]
    fn prints_in_the_reverse_of_der_order() {
        let der = Name::parse(r#"cn = "Smith, Joe" ; c=US"#).unwrap().to_der().unwrap();
        assert_eq!(&der[..15], b"\x30\x22\x31\x0b\x30\x09\x06\x03\x55\x04\x06\x13\x02US");
        assert_eq!(Name::from_der(&der).unwrap().to_string(), r"CN=Smith\, Joe,C=US");
    }
}
