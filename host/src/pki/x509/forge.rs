//! Puts together inputs by hand, since the libraries would not write the odd ones.

use der::{Encode, Length};

use crate::model::oid::Oid;

pub const BOOLEAN: u8 = 0x01;
pub const INTEGER: u8 = 0x02;
pub const BIT_STRING: u8 = 0x03;
pub const OCTET_STRING: u8 = 0x04;
pub const NULL: u8 = 0x05;
pub const UTF8: u8 = 0x0c;
pub const PRINTABLE: u8 = 0x13;
pub const TELETEX: u8 = 0x14;
pub const IA5: u8 = 0x16;
pub const UTC_TIME: u8 = 0x17;
pub const UNIVERSAL: u8 = 0x1c;
pub const BMP: u8 = 0x1e;
pub const SET: u8 = 0x31;

/// The tag `[number]` on a primitive value.
pub const fn implicit(number: u8) -> u8 {
    0x80 | number
}

/// The tag `[number]` around other elements.
pub const fn explicit(number: u8) -> u8 {
    0xa0 | number
}

pub fn element(tag: u8, content: impl AsRef<[u8]>) -> Vec<u8> {
    let length = Length::try_from(content.as_ref().len()).unwrap();
    [&[tag], &length.to_der().unwrap()[..], content.as_ref()].concat()
}

pub fn sequence(parts: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    element(0x30, parts.into_iter().flatten().collect::<Vec<_>>())
}

pub fn oid(dotted: &str) -> Vec<u8> {
    dotted.parse::<Oid>().unwrap().to_der().unwrap()
}

/// Any bytes, as something that the key will sign.
pub fn unsigned(body: Vec<u8>, key: &super::PublicKey) -> super::Unsigned {
    super::Unsigned { body, signing_key: key.clone() }
}
