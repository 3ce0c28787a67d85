//! Where Kennel reads more than DER and RFC 5280 allow, with the reason for each case.
//!
//! Being lenient never changes what was signed: signatures are checked over the bytes received. Nor does it let a
//! policy issue anything odd, since the guard refuses an extension that does not encode back to the same bytes.

use der::{
    Decode, DecodeValue, Encode, EncodeValue, EncodingRules, FixedTag, Header, Length, Reader, Sequence, SliceReader,
    Tag, Tagged, Writer, asn1::AnyRef, flagset::FlagSet,
};
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage};

use super::{Error, Result};
use crate::{
    base::{text, time::Time},
    model::name::decode_string,
};

/// Gives a wrapper of an element's content its tag, and a way to be read and written. `der`'s derives need both.
macro_rules! any_content {
    ($name:ident, $tag:expr) => {
        impl FixedTag for $name<'_> {
            const TAG: Tag = $tag;
        }

        impl<'a> DecodeValue<'a> for $name<'a> {
            type Error = der::Error;

            fn decode_value<R: Reader<'a>>(reader: &mut R, header: Header) -> der::Result<Self> {
                reader.read_slice(header.length()).map(Self)
            }
        }

        impl EncodeValue for $name<'_> {
            fn value_len(&self) -> der::Result<Length> {
                self.0.len().try_into()
            }

            fn encode_value(&self, writer: &mut impl Writer) -> der::Result<()> {
                writer.write(self.0)
            }
        }
    };
}

/// A BOOLEAN where anything but zero is true. Some encoders write TRUE as 1, and some spell out `critical FALSE`.
pub struct Boolean<'a>(&'a [u8]);
any_content!(Boolean, Tag::Boolean);

impl Boolean<'_> {
    pub const TRUE: Self = Self(&[0xff]);

    pub fn is_true(&self) -> bool {
        self.0 != [0]
    }
}

/// An INTEGER of any length, read as unsigned. CAs have issued serial numbers that are too long, that are padded
/// with zeros, or that lack the zero before a high first bit. Some devices write an RSA modulus in that last way too.
#[derive(Clone, Copy)]
pub struct Integer<'a>(pub &'a [u8]);
any_content!(Integer, Tag::Integer);

impl<'a> Integer<'a> {
    /// With no leading zeros.
    pub fn digits(self) -> &'a [u8] {
        &self.0[self.0.iter().take_while(|digit| **digit == 0).count()..]
    }

    pub fn is_unsigned(self) -> bool {
        matches!(self.0.first(), Some(0..0x80))
    }

    pub fn to_u64(self) -> Result<u64> {
        if !self.is_unsigned() || self.digits().len() > 8 {
            return Err(Error::OutOfRange);
        }
        Ok(self.digits().iter().fold(0, |number, digit| number << 8 | u64::from(*digit)))
    }
}

/// An ENUMERATED of any value. A certificate that is revoked for a reason that Kennel does not know is still revoked.
pub struct Enumerated<'a>(pub &'a [u8]);
any_content!(Enumerated, Tag::Enumerated);

/// A SEQUENCE, or a tagged field, that is not looked into. A CRL's entries are read later. A version changes nothing
/// that Kennel does. The signature's algorithm need not be one that Kennel knows when the certificate is a root.
pub struct UnreadSequence<'a>(pub &'a [u8]);
any_content!(UnreadSequence, Tag::Sequence);

/// A SET OF in the order that it came in. Many CAs do not sort an RDN, or a request's attributes.
pub struct UnsortedSet<'a>(&'a [u8]);
any_content!(UnsortedSet, Tag::Set);

impl<'a> UnsortedSet<'a> {
    pub fn first<T: Decode<'a, Error = der::Error>>(&self) -> der::Result<T> {
        SliceReader::new(self.0)?.decode()
    }

    pub fn all<T: Decode<'a, Error = der::Error>>(&self) -> der::Result<Vec<T>> {
        AnyRef::new(Tag::Sequence, self.0)?.decode_as()
    }
}

/// An element with any tag. `der` refuses the tags that it does not know, among them UniversalString, which
/// RFC 5280 allows in a name. What a private extension or an otherName holds is also not for Kennel to know.
#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub tag: u8,
    pub content: &'a [u8],
    /// All of it, as it was received.
    pub der: &'a [u8],
}

impl<'a> Element<'a> {
    pub fn children(self) -> der::Result<Vec<Self>> {
        UnsortedSet(self.content).all()
    }

    /// The alphabet of a PrintableString or IA5String is not enforced, as CAs have put `&`, `_` and UTF-8 in them.
    pub fn text(self) -> Result<String> {
        decode_string(self.tag, self.content).ok_or(Error::BadString)
    }
}

impl<'a> Decode<'a> for Element<'a> {
    type Error = der::Error;

    fn decode<R: Reader<'a>>(reader: &mut R) -> der::Result<Self> {
        let mut ahead = reader.clone();
        let tag = ahead.read_byte()?;
        // Tag numbers past 30 take more bytes, and nothing in X.509 has one.
        if tag & 0x1f == 0x1f {
            return Err(der::ErrorKind::TagNumberInvalid.into());
        }
        let length = Length::decode(&mut ahead)?;
        let content = ahead.read_slice(length)?;
        let der = reader.read_slice((ahead.position() - reader.position())?)?;
        Ok(Self { tag, content, der })
    }
}

impl Encode for Element<'_> {
    fn encoded_len(&self) -> der::Result<Length> {
        self.der.len().try_into()
    }

    fn encode(&self, writer: &mut impl Writer) -> der::Result<()> {
        writer.write(self.der)
    }
}

/// A UTCTime or GeneralizedTime. `der` knows no year before 1970, where some roots start. Older CAs also left out the
/// seconds, or wrote fractions of one, or an offset in place of the `Z`.
pub fn time(element: Element) -> Result<Time> {
    let text = String::from_utf8_lossy(element.content);
    let century = match Tag::from_der(&[element.tag]) {
        // RFC 5280, 4.1.2.5.1.
        Ok(Tag::UtcTime) if *text >= *"50" => "19",
        Ok(Tag::UtcTime) => "20",
        _ => "",
    };
    parse_time(&format!("{century}{text}")).ok_or_else(|| Error::BadTime(text::shortened(&text, 40)))
}

fn parse_time(text: &str) -> Option<Time> {
    let (date, time) = text.split_at_checked("YYYYMMDD".len())?;
    let iso_8601 = format!("{date}T{time}");
    let pieces = jiff::fmt::temporal::Pieces::parse(&iso_8601).ok()?;
    let local = pieces.date().to_datetime(pieces.time()?);
    let since_1970 = local.duration_since(jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0));
    Some(Time(since_1970.as_secs() - i64::from(pieces.offset()?.to_numeric_offset().seconds())))
}

/// The text of a string of any type.
pub fn string_in(der: &[u8]) -> Result<String> {
    Element::from_der(der)?.text()
}

/// Whether the bytes are one element, of whatever type, with sound lengths all the way down.
pub fn is_one_element(der: &[u8]) -> bool {
    const DEEPEST: usize = 32;

    fn is_sound(element: Element, depth: usize) -> bool {
        if element.tag & 0x20 == 0 {
            return true;
        }
        let children = element.children();
        depth < DEEPEST && children.is_ok_and(|children| children.into_iter().all(|child| is_sound(child, depth + 1)))
    }
    Element::from_der(der).is_ok_and(|element| is_sound(element, 1))
}

/// A SEQUENCE that may go on after the fields that Kennel uses. X.509 adds new fields at the end.
pub struct Extensible<T> {
    pub fields: T,
    pub has_more: bool,
}

impl<T> From<T> for Extensible<T> {
    fn from(fields: T) -> Self {
        Self { fields, has_more: false }
    }
}

impl<T> Sequence<'_> for Extensible<T> {}

impl<'a, T: DecodeValue<'a, Error = der::Error>> DecodeValue<'a> for Extensible<T> {
    type Error = der::Error;

    fn decode_value<R: Reader<'a>>(reader: &mut R, header: Header) -> der::Result<Self> {
        let fields = T::decode_value(reader, header)?;
        let rest = reader.read_slice(reader.remaining_len())?;
        Ok(Self { fields, has_more: !rest.is_empty() })
    }
}

impl<T: EncodeValue> EncodeValue for Extensible<T> {
    fn value_len(&self) -> der::Result<Length> {
        self.fields.value_len()
    }

    fn encode_value(&self, writer: &mut impl Writer) -> der::Result<()> {
        self.fields.encode_value(writer)
    }
}

/// The fields of a SEQUENCE that may have more.
pub fn known_fields<'a, T: DecodeValue<'a, Error = der::Error> + 'a>(der: &'a [u8]) -> der::Result<T> {
    Ok(Extensible::<T>::from_der(der)?.fields)
}

/// PKCS #7 is BER, and some CAs write its outer layers with no length. Whatever follows it is ignored.
pub fn ber<'a, T: Decode<'a, Error = der::Error>>(bytes: &'a [u8]) -> der::Result<T> {
    SliceReader::new_with_encoding_rules(bytes, EncodingRules::Ber)?.decode()
}

/// Some CAs write "no limit" as a huge path length, which x509-cert's `u8` cannot hold.
pub fn basic_constraints(der: &[u8]) -> Result<BasicConstraints> {
    #[derive(Sequence)]
    struct Received<'a> {
        ca: Option<Boolean<'a>>,
        path_length: Option<Integer<'a>>,
    }

    let received = Received::from_der(der)?;
    let path_length = received.path_length.map(Integer::to_u64).transpose()?;
    Ok(BasicConstraints {
        ca: received.ca.is_some_and(|ca| ca.is_true()),
        path_len_constraint: path_length.map(|length| u8::try_from(length).unwrap_or(u8::MAX)),
    })
}

/// Encoders pad the bits with zero bytes, and miscount the unused ones. OpenSSL goes by the bytes, and so does this.
pub fn key_usage(der: &[u8]) -> Result<KeyUsage> {
    let bit_string = AnyRef::from_der(der)?;
    bit_string.tag().assert_eq(Tag::BitString)?;
    let [0..8, bytes @ ..] = bit_string.value() else { return Err(Error::Der(Tag::BitString.value_error())) };
    let byte = |position| bytes.get(position).copied().unwrap_or(0);
    Ok(KeyUsage(FlagSet::new_truncated(u16::from_be_bytes([byte(0), byte(1)]).reverse_bits())))
}
