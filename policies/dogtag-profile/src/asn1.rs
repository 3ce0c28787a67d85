//! The little DER that the contract has no types for.

use der::{
    Decode, Encode, Sequence, Tag, TagNumber, Tagged,
    asn1::{Any, AnyRef, BitStringRef, ObjectIdentifier},
};
use kennel_guest::*;

pub fn element(tag: Tag, content: &[u8]) -> Vec<u8> {
    let encoded = Any::new(tag, content).and_then(|element| element.to_der());
    encoded.expect("a component's memory holds nothing that is too long for DER")
}

pub fn sequence(elements: &[Vec<u8>]) -> Vec<u8> {
    element(Tag::Sequence, &elements.concat())
}

pub fn constructed(number: u32, content: &[u8]) -> Vec<u8> {
    element(Tag::ContextSpecific { constructed: true, number: TagNumber(number) }, content)
}

pub fn primitive(number: u32, content: &[u8]) -> Vec<u8> {
    element(Tag::ContextSpecific { constructed: false, number: TagNumber(number) }, content)
}

/// The content of a BIT STRING with these bits set, and no trailing zeros.
pub fn named_bits(numbers: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let bits = numbers.into_iter().fold(0u16, |bits, number| bits | 0x8000 >> number);
    let length = 16 - bits.trailing_zeros() as usize;
    let unused = (8 - length % 8) % 8;
    [&[unused as u8], &bits.to_be_bytes()[..length.div_ceil(8)]].concat()
}

/// `None` if the bytes are not a BIT STRING.
pub fn has_bit(der: &[u8], number: u8) -> Option<bool> {
    Some(BitStringRef::from_der(der).ok()?.bits().nth(number.into()).unwrap_or(false))
}

pub fn content_of(der: &[u8], tag: Tag) -> Option<&[u8]> {
    AnyRef::from_der(der).ok().filter(|element| element.tag() == tag).map(|element| element.value())
}

#[derive(Sequence)]
struct KeyInfo<'a> {
    algorithm: AnyRef<'a>,
    key: BitStringRef<'a>,
}

pub fn key_bits(key: &PublicKey) -> Result<&[u8], String> {
    Ok(KeyInfo::from_der(&key.der).map_err(|error| format!("the key cannot be read: {error}"))?.key.raw_bytes())
}

#[derive(Sequence)]
struct TypeAndValue<'a> {
    kind: ObjectIdentifier,
    value: AnyRef<'a>,
}

pub fn encode_name(name: &Name) -> Result<Vec<u8>, String> {
    let mut rdns = Vec::new();
    for rdn in name.rdns.iter().rev() {
        let mut parts = rdn.iter().map(encode_part).collect::<Result<Vec<_>, _>>()?;
        parts.sort();
        rdns.push(element(Tag::Set, &parts.concat()));
    }
    Ok(sequence(&rdns))
}

fn encode_part(part: &NamePart) -> Result<Vec<u8>, String> {
    let is_any_of = |kinds: &[&str]| kinds.iter().any(|kind| names::same_type(kind, &part.kind));
    let tag = if is_any_of(&["C", "serialNumber", "dnQualifier"]) {
        Tag::PrintableString
    } else if is_any_of(&["DC", "E", "MAIL"]) {
        Tag::Ia5String
    } else {
        Tag::Utf8String
    };
    let kind = names::attribute_oid(&part.kind).and_then(|oid| ObjectIdentifier::new(oid).ok()?.to_der().ok());
    let kind = kind.ok_or_else(|| format!("the attribute type `{}` cannot be used here", part.kind))?;
    Ok(sequence(&[kind, element(tag, part.value.as_bytes())]))
}

/// The subject of a certificate. `None` if it cannot be read, or has a value that is not UTF-8.
pub fn subject_of(certificate: &[u8]) -> Option<Name> {
    let signed = Vec::<AnyRef>::from_der(certificate).ok()?;
    let fields: Vec<AnyRef> = signed.first()?.decode_as().ok()?;
    // The signature's algorithm, the issuer and the validity come before it.
    let subject = fields.iter().filter(|field| field.tag() == Tag::Sequence).nth(3)?;

    let mut name = Name::new();
    for rdn in subject.decode_as::<Vec<AnyRef>>().ok()?.iter().rev() {
        let mut parts = Vec::new();
        for TypeAndValue { kind, value } in AnyRef::new(Tag::Sequence, rdn.value()).ok()?.decode_as::<Vec<_>>().ok()? {
            parts.push(NamePart::new(kind.to_string(), str::from_utf8(value.value()).ok()?));
        }
        name.rdns.push(parts);
    }
    Some(name)
}
