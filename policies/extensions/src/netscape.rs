//! Netscape's two extensions that are still in many an `openssl.cnf`.

use kennel_guest::*;

use crate::{properties::Piece, reader::Reader};

const CERTIFICATE_TYPE: &str = "2.16.840.1.113730.1.1";
const COMMENT: &str = "2.16.840.1.113730.1.13";
const BIT_STRING: u8 = 0x03;
const IA5_STRING: u8 = 0x16;

const TYPES: [(&str, u8); 7] = [
    ("client", 0x80),
    ("server", 0x40),
    ("email", 0x20),
    ("objsign", 0x10),
    ("sslCA", 4),
    ("emailCA", 2),
    ("objCA", 1),
];

pub fn certificate_type(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    let mut bits = 0u8;
    for bit in reader.read_each(items, |reader, item| reader.keyword(item, "a Netscape certificate type", &TYPES)) {
        bits |= bit;
    }
    let unused_bits = bits.trailing_zeros() as u8;
    ExtensionValue::Raw(RawExtension { oid: CERTIFICATE_TYPE.into(), der: vec![BIT_STRING, 2, unused_bits, bits] })
}

pub fn comment(reader: &Reader, value: Piece) -> Result<ExtensionValue, Diagnostic> {
    let text = value.unquoted().text;
    match u8::try_from(text.len()) {
        Ok(length @ ..128) if text.is_ascii() => {
            let der = [&[IA5_STRING, length], text.as_bytes()].concat();
            Ok(ExtensionValue::Raw(RawExtension { oid: COMMENT.into(), der }))
        }
        _ => Err(reader.problem(value, "the comment must be ASCII, and have at most 127 characters")),
    }
}
