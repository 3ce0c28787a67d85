//! DER, one element at a time. Reading borrows, so a CRL of a million entries is never a tree.

use der::{Decode, Encode};

use super::{Result, malformed};
use crate::{base::time::Time, model::oid};

pub const BOOLEAN: u8 = 0x01;
pub const INTEGER: u8 = 0x02;
pub const BIT_STRING: u8 = 0x03;
pub const OCTET_STRING: u8 = 0x04;
pub const NULL: u8 = 0x05;
pub const OID: u8 = 0x06;
pub const ENUMERATED: u8 = 0x0a;
pub const UTF8: u8 = 0x0c;
pub const PRINTABLE: u8 = 0x13;
pub const TELETEX: u8 = 0x14;
pub const IA5: u8 = 0x16;
pub const UTC_TIME: u8 = 0x17;
pub const GENERALIZED_TIME: u8 = 0x18;
pub const VISIBLE: u8 = 0x1a;
pub const UNIVERSAL: u8 = 0x1c;
pub const BMP: u8 = 0x1e;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;

/// The tag `[number]` on a primitive value.
pub const fn implicit(number: u8) -> u8 {
    0x80 | number
}

/// The tag `[number]` around other elements.
pub const fn explicit(number: u8) -> u8 {
    0xa0 | number
}

#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub tag: u8,
    pub content: &'a [u8],
    /// With the tag and length.
    pub raw: &'a [u8],
}

#[derive(Clone)]
pub struct Reader<'a>(pub &'a [u8]);

/// The one element that `der` consists of.
pub fn only(der: &[u8], tag: u8) -> Result<Element<'_>> {
    let mut reader = Reader(der);
    let element = reader.expect(tag)?;
    reader.finish().map(|()| element)
}

impl<'a> Reader<'a> {
    pub fn any(&mut self) -> Result<Element<'a>> {
        let [tag, first, rest @ ..] = self.0 else { return malformed!("the data is cut off") };
        if tag & 0x1f == 0x1f {
            return malformed!("tag {tag:#04x} is not used in X.509");
        }
        let (length, rest) = match (*first, rest.split_at_checked(usize::from(first & 0x7f))) {
            (0..=0x7f, _) => (usize::from(*first), rest),
            (0x81..=0x84, Some((digits @ ([0x80..=0xff] | [1..=0xff, _, ..]), rest))) => {
                (digits.iter().fold(0, |length, digit| length << 8 | usize::from(*digit)), rest)
            }
            (0x81..=0x84, None) => return malformed!("the data is cut off"),
            _ => return malformed!("a length is not in DER's form"),
        };
        let Some((content, rest)) = rest.split_at_checked(length) else { return malformed!("the data is cut off") };
        let element = Element { tag: *tag, content, raw: &self.0[..self.0.len() - rest.len()] };
        self.0 = rest;
        Ok(element)
    }

    pub fn expect(&mut self, tag: u8) -> Result<Element<'a>> {
        match self.0.first() {
            Some(found) if *found != tag => malformed!("expected ASN.1 tag {tag:#04x}, found {found:#04x}"),
            _ => self.any(),
        }
    }

    pub fn optional(&mut self, tag: u8) -> Result<Option<Element<'a>>> {
        (self.0.first() == Some(&tag)).then(|| self.any()).transpose()
    }

    pub fn enter(&mut self, tag: u8) -> Result<Self> {
        Ok(self.expect(tag)?.reader())
    }

    pub fn oid(&mut self) -> Result<String> {
        oid::decode(self.expect(OID)?.content)
    }

    pub fn time(&mut self) -> Result<Time> {
        let time = x509_cert::time::Time::from_der(self.any()?.raw)?;
        Ok(Time(time.to_unix_duration().as_secs() as i64))
    }

    pub fn optional_time(&mut self) -> Result<Option<Time>> {
        matches!(self.0.first(), Some(&UTC_TIME | &GENERALIZED_TIME)).then(|| self.time()).transpose()
    }

    /// Reads until nothing is left.
    pub fn each<T>(mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        std::iter::from_fn(|| (!self.0.is_empty()).then(|| read(&mut self))).collect()
    }

    pub fn finish(self) -> Result<()> {
        match self.0.len() {
            0 => Ok(()),
            extra => malformed!("{extra} unexpected bytes follow the data"),
        }
    }
}

impl<'a> Element<'a> {
    pub fn reader(self) -> Reader<'a> {
        Reader(self.content)
    }

    /// A BIT STRING with no spare bits.
    pub fn whole_bytes(self) -> Result<&'a [u8]> {
        match self.content {
            [0, bytes @ ..] => Ok(bytes),
            _ => malformed!("a bit string is not a whole number of bytes"),
        }
    }

    /// An INTEGER's digits with no leading zeros.
    pub fn magnitude(self) -> &'a [u8] {
        without_leading_zeros(self.content)
    }

    pub fn number(self) -> Result<u64> {
        match (self.content.first(), self.magnitude()) {
            (Some(0..0x80), digits) if digits.len() <= 8 => {
                Ok(digits.iter().fold(0, |number, digit| number << 8 | u64::from(*digit)))
            }
            _ => malformed!("a number is out of range"),
        }
    }

    /// Any of the string types.
    pub fn text(self) -> Result<String> {
        let wide = |size: usize| {
            let code = |unit: &[u8]| unit.iter().fold(0, |code, byte| code << 8 | u32::from(*byte));
            self.content.chunks(size).map(|unit| char::from_u32(code(unit)).filter(|_| unit.len() == size)).collect()
        };
        let text = match self.tag {
            UTF8 | PRINTABLE | IA5 | VISIBLE => str::from_utf8(self.content).ok().map(String::from),
            TELETEX => wide(1),
            BMP => wide(2),
            UNIVERSAL => wide(4),
            tag => return malformed!("ASN.1 tag {tag:#04x} is not a string"),
        };
        text.map_or_else(|| malformed!("a string is not valid in its encoding"), Ok)
    }
}

pub fn without_leading_zeros(digits: &[u8]) -> &[u8] {
    &digits[digits.iter().take_while(|digit| **digit == 0).count()..]
}

pub fn element(tag: u8, content: impl AsRef<[u8]>) -> Vec<u8> {
    wrap(tag, [content])
}

/// An element whose content is all the parts, one after another.
pub fn wrap<P: AsRef<[u8]>>(tag: u8, parts: impl AsRef<[P]>) -> Vec<u8> {
    let length: usize = parts.as_ref().iter().map(|part| part.as_ref().len()).sum();
    let mut out = Vec::with_capacity(length + 6);
    out.push(tag);
    if length < 0x80 {
        out.push(length as u8);
    } else {
        let digits = length.to_be_bytes();
        let digits = without_leading_zeros(&digits);
        out.push(0x80 | digits.len() as u8);
        out.extend_from_slice(digits);
    }
    parts.as_ref().iter().for_each(|part| out.extend_from_slice(part.as_ref()));
    out
}

pub fn sequence<P: AsRef<[u8]>>(parts: impl AsRef<[P]>) -> Vec<u8> {
    wrap(SEQUENCE, parts)
}

/// An element around the encoding of each item.
pub fn list<T>(tag: u8, items: &[T], encode: impl FnMut(&T) -> Result<Vec<u8>>) -> Result<Vec<u8>> {
    Ok(wrap(tag, items.iter().map(encode).collect::<Result<Vec<_>>>()?))
}

pub fn bit_string(bytes: &[u8]) -> Vec<u8> {
    wrap(BIT_STRING, [&[0], bytes])
}

pub fn unsigned(digits: &[u8]) -> Vec<u8> {
    match without_leading_zeros(digits) {
        digits @ [0..=0x7f, ..] => element(INTEGER, digits),
        digits => wrap(INTEGER, [&[0], digits]),
    }
}

pub fn number(number: u64) -> Vec<u8> {
    unsigned(&number.to_be_bytes())
}

pub fn ascii(tag: u8, text: &str) -> Result<Vec<u8>> {
    if text.is_ascii() { Ok(element(tag, text)) } else { malformed!("{text:?} is not ASCII") }
}

/// RFC 5280, 4.1.2.5: UTCTime through 2049, GeneralizedTime after.
pub fn time(time: Time) -> Result<Vec<u8>> {
    match der::asn1::UtcTime::from_unix_duration(std::time::Duration::from_secs(time.unsigned())) {
        Ok(time) => Ok(time.to_der()?),
        Err(_) => generalized_time(time),
    }
}

pub fn generalized_time(time: Time) -> Result<Vec<u8>> {
    Ok(der::asn1::GeneralizedTime::from_unix_duration(std::time::Duration::from_secs(time.unsigned()))?.to_der()?)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn agrees_with_the_der_crate(length in 0usize..70_000, value: u64) {
            let content = vec![7; length];
            let encoded = element(OCTET_STRING, &content);
            prop_assert_eq!(&encoded, &der::asn1::OctetString::new(content.clone()).unwrap().to_der().unwrap());
            prop_assert_eq!(only(&encoded, OCTET_STRING).unwrap().content, &content[..]);
            prop_assert_eq!(number(value), value.to_der().unwrap());
            prop_assert_eq!(only(&number(value), INTEGER).unwrap().number(), Ok(value));
        }
    }

    #[test]
    fn refuses_lengths_that_are_not_der() {
        for der in [&b"\x04\x81\x01a"[..], b"\x04\x82\x00\x01a", b"\x04\x80a\0\0", b"\x04\x02a", b"\x04\x01ab"] {
            assert!(only(der, OCTET_STRING).is_err(), "{der:x?}");
        }
    }

    #[test]
    fn changes_time_type_in_2050() {
        assert_eq!(time("2049-12-31T23:59:59Z".parse().unwrap()).unwrap(), b"\x17\x0d491231235959Z");
        assert_eq!(time("2050-01-01".parse().unwrap()).unwrap(), b"\x18\x0f20500101000000Z");
    }
}
