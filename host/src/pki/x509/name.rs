//! Distinguished names as DER.

use der::{
    Decode, Encode, Sequence, Tag, ValueOrd,
    asn1::{AnyRef, PrintableStringRef, SetOfVec},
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
    #[error("holds a control character")]
    ControlCharacter,
    #[error("is not a two-letter country code")]
    NotACountry,
    #[error("has {length} characters, and the limit is {longest}")]
    TooLong { length: usize, longest: usize },
    #[error("is not ASCII")]
    NotAscii,
    #[error("is not a PrintableString")]
    NotPrintable,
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
    if value.contains(text::is_invisible) {
        return Err(ValueFault::ControlCharacter);
    }
    if kind == "C" && (length != 2 || !value.bytes().all(|byte| byte.is_ascii_alphabetic())) {
        return Err(ValueFault::NotACountry);
    }
    if length > longest {
        return Err(ValueFault::TooLong { length, longest });
    }
    match tag {
        Tag::Ia5String if !value.is_ascii() => Err(ValueFault::NotAscii),
        Tag::PrintableString if PrintableStringRef::new(value).is_err() => Err(ValueFault::NotPrintable),
        _ => Ok(()),
    }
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
        assert!(Name::single("E", "é@acme.com").to_der().unwrap_err().to_string().ends_with("is not ASCII"));
    }

    #[test]
    fn prints_in_the_reverse_of_der_order() {
        let der = Name::parse(r#"cn = "Smith, Joe" ; c=US"#).unwrap().to_der().unwrap();
        assert_eq!(&der[..15], b"\x30\x22\x31\x0b\x30\x09\x06\x03\x55\x04\x06\x13\x02US");
        assert_eq!(Name::from_der(&der).unwrap().to_string(), r"CN=Smith\, Joe,C=US");
    }
}
