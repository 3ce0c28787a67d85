//! Object identifiers.

mod known;

use std::{cmp::Ordering, fmt, str::FromStr};

use der::{
    DecodeValue, EncodeValue, ErrorKind, FixedTag, Header, Length, Reader, Tag, ValueOrd, Writer, oid::ObjectIdentifier,
};

use crate::base::text;

pub use known::*;

/// In characters of dotted text.
const LONGEST: usize = 256;

/// Each OID has one representation and one spelling, so two are equal only if they are the same.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Oid(Representation);

#[derive(Clone, PartialEq, Eq, Hash)]
enum Representation {
    Library(ObjectIdentifier),
    /// The encoded arcs of one that the library cannot hold. Organisations use both `2.999` and UUIDs under `2.25`.
    Bytes(Box<[u8]>),
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{:?} is not an OID", text::shortened(.0, 80))]
pub struct NotAnOid(String);

impl Oid {
    pub const fn constant(dotted: &str) -> Self {
        Self(Representation::Library(ObjectIdentifier::new_unwrap(dotted)))
    }

    /// From a usual name, such as `serverAuth`, or from dotted text.
    pub fn resolve(text: &str) -> Result<Self, NotAnOid> {
        match NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(text)) {
            Some((oid, _)) => Ok(oid.clone()),
            None => text.parse(),
        }
    }

    /// The usual name of an extension or key purpose, or else the dotted text.
    pub fn name(&self) -> String {
        match NAMES.iter().find(|(oid, _)| oid == self) {
            Some((_, name)) => name.to_string(),
            None => self.to_string(),
        }
    }

    /// Whether this is the OID that a component has given as text.
    pub fn is(&self, dotted: &str) -> bool {
        dotted.parse().as_ref() == Ok(self)
    }

    /// For x509-cert's types. It fails for an OID that they cannot hold.
    pub fn to_library(&self) -> der::Result<ObjectIdentifier> {
        match self.0 {
            Representation::Library(oid) => Ok(oid),
            Representation::Bytes(_) => Err(ErrorKind::OidMalformed.into()),
        }
    }

    fn bytes(&self) -> &[u8] {
        match &self.0 {
            Representation::Library(oid) => oid.as_bytes(),
            Representation::Bytes(bytes) => bytes,
        }
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        // The library takes an arc with leading zeros, which would give one OID two encodings.
        if encoded_arcs(bytes).any(|arc| arc[0] == 0x80) || !matches!(bytes.last(), Some(0..0x80)) {
            return None;
        }
        if let Ok(oid) = ObjectIdentifier::from_bytes(bytes) {
            return Some(Self(Representation::Library(oid)));
        }
        let is_bounded = bytes.len() <= LONGEST / 2 && encoded_arcs(bytes).all(|arc| decode_arc(arc).is_some());
        let oid = Self(Representation::Bytes(bytes.into()));
        (is_bounded && oid.to_string().len() <= LONGEST).then_some(oid)
    }
}

/// An arc is written seven bits to a byte, and the top bit marks all bytes but its last (X.690, 8.19).
fn encoded_arcs(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|byte| *byte < 0x80)
}

fn decode_arc(bytes: &[u8]) -> Option<u128> {
    bytes.iter().try_fold(0u128, |arc, byte| Some(arc.checked_mul(128)? | u128::from(byte & 0x7f)))
}

fn encode_arc(arc: u128, out: &mut Vec<u8>) {
    let length = (u128::BITS - arc.leading_zeros()).div_ceil(7);
    for position in (1..length).rev() {
        out.push(0x80 | (arc >> (7 * position)) as u8);
    }
    out.push(arc as u8 & 0x7f);
}

fn encode_dotted(dotted: &str) -> Option<Vec<u8>> {
    let mut arcs = dotted.split('.').map(|arc| {
        let is_plain = arc.bytes().all(|byte| byte.is_ascii_digit()) && (arc == "0" || !arc.starts_with('0'));
        if is_plain { arc.parse::<u128>().ok() } else { None }
    });
    // The first two arcs share a number.
    let root = match (arcs.next()??, arcs.next()??) {
        (first @ (0 | 1), second @ 0..40) | (first @ 2, second) => second.checked_add(first * 40)?,
        _ => return None,
    };
    let mut bytes = Vec::with_capacity(12);
    encode_arc(root, &mut bytes);
    for arc in arcs {
        encode_arc(arc?, &mut bytes);
    }
    Some(bytes)
}

impl FromStr for Oid {
    type Err = NotAnOid;

    fn from_str(dotted: &str) -> Result<Self, NotAnOid> {
        let bytes = if dotted.len() <= LONGEST { encode_dotted(dotted) } else { None };
        bytes.and_then(|bytes| Self::from_bytes(&bytes)).ok_or_else(|| NotAnOid(dotted.into()))
    }
}

impl fmt::Display for Oid {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut arcs = encoded_arcs(self.bytes()).filter_map(decode_arc);
        let root = arcs.next().unwrap_or_default();
        let first = (root / 40).min(2);
        write!(out, "{first}.{}", root - first * 40)?;
        arcs.try_for_each(|arc| write!(out, ".{arc}"))
    }
}

impl fmt::Debug for Oid {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// In `kennel.toml`, an OID may also go by its usual name.
impl<'de> serde::Deserialize<'de> for Oid {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::resolve(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

impl TryFrom<ObjectIdentifier> for Oid {
    type Error = der::Error;

    fn try_from(oid: ObjectIdentifier) -> der::Result<Self> {
        Self::from_bytes(oid.as_bytes()).ok_or(ErrorKind::OidMalformed.into())
    }
}

impl FixedTag for Oid {
    const TAG: Tag = Tag::ObjectIdentifier;
}

impl<'a> DecodeValue<'a> for Oid {
    type Error = der::Error;

    fn decode_value<R: Reader<'a>>(reader: &mut R, header: Header) -> der::Result<Self> {
        Self::from_bytes(reader.read_slice(header.length())?).ok_or(ErrorKind::OidMalformed.into())
    }
}

impl EncodeValue for Oid {
    fn value_len(&self) -> der::Result<Length> {
        self.bytes().len().try_into()
    }

    fn encode_value(&self, writer: &mut impl Writer) -> der::Result<()> {
        writer.write(self.bytes())
    }
}

impl ValueOrd for Oid {
    fn value_cmp(&self, other: &Self) -> der::Result<Ordering> {
        Ok(self.bytes().cmp(other.bytes()))
    }
}

#[cfg(test)]
mod tests {
    use der::{Decode, Encode};
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn whatever_is_read_can_be_written() {
        assert_eq!("2.23878155445.7".parse::<Oid>().unwrap().to_string(), "2.23878155445.7");
        assert!(format!("2.{}", u128::MAX).parse::<Oid>().is_err());
        assert_eq!(Oid::from_bytes(&[0x7f; 100]), None);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn round_trips(second in 0u32..5000, arcs in prop::collection::vec(any::<u128>(), 0..4)) {
            let dotted = arcs.iter().fold(format!("2.{second}"), |dotted, arc| format!("{dotted}.{arc}"));
            let der = dotted.parse::<Oid>().unwrap().to_der().unwrap();
            prop_assert_eq!(Oid::from_der(&der).unwrap().to_string(), dotted);
        }

        #[test]
        fn agrees_with_the_library(first in 0u32..3, second in 0u32..40, arcs in prop::collection::vec(any::<u32>(), 1..6)) {
            let theirs = ObjectIdentifier::from_arcs([first, second].into_iter().chain(arcs)).unwrap();
            prop_assert_eq!(theirs.to_string().parse::<Oid>().unwrap().to_library(), Ok(theirs));
        }
    }

    #[test]
    fn has_one_spelling() {
        assert_eq!("2.5.29.19".parse(), Ok(BASIC_CONSTRAINTS));
        for other in ["2.5.29.019", "2.5.29.+19", "2.5.29.19.", "1.45.29.19", "2", ""] {
            assert!(other.parse::<Oid>().is_err(), "{other}");
        }
        assert_eq!(Oid::from_bytes(&[0x55, 0x1d, 0x80, 0x13]), None);
    }
}
