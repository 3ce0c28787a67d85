//! Windows security identifiers (MS-DTYP, 2.4.2). The host compiles this file too, so it uses nothing else of the SDK.

use std::{fmt, str::FromStr};

/// What comes before a SID in the alternative name that domain controllers read (MS-PKCA, 3.1.5.2.1.6).
pub const SID_URI_PREFIX: &str = "tag:microsoft.com,2022-09-14:sid:";

const REVISION: u8 = 1;
const MOST_SUB_AUTHORITIES: usize = 15;

/// A Windows security identifier, such as `S-1-5-21-7-8-9-1104`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sid {
    authority: u32,
    sub_authorities: Vec<u32>,
}

impl Sid {
    /// Reads the value of an attribute: Active Directory's binary `objectSid`, or text as FreeIPA keeps it.
    pub fn from_attribute(value: &[u8]) -> Option<Self> {
        // No account has an authority past 32 bits, so its first two bytes are zero.
        let [REVISION, count, 0, 0, rest @ ..] = value else { return str::from_utf8(value).ok()?.parse().ok() };
        let (authority, rest) = rest.split_first_chunk()?;
        let (numbers, surplus) = rest.as_chunks();
        if numbers.len() != usize::from(*count) || !surplus.is_empty() {
            return None;
        }
        Self::new(u32::from_be_bytes(*authority), numbers.iter().copied().map(u32::from_le_bytes).collect())
    }

    fn new(authority: u32, sub_authorities: Vec<u32>) -> Option<Self> {
        (1..=MOST_SUB_AUTHORITIES).contains(&sub_authorities.len()).then_some(Self { authority, sub_authorities })
    }

    /// Whether this is `other`, or an account of the domain `other`.
    pub fn is_within(&self, other: &Self) -> bool {
        self.authority == other.authority && self.sub_authorities.starts_with(&other.sub_authorities)
    }

    /// Whether some program could take the URI for a SID, however it is spelled. Never copy such a URI from a CSR.
    pub fn may_be_in_uri(uri: &str) -> bool {
        let uri = uri.to_ascii_lowercase();
        let has_escapes = uri.starts_with("tag:") && uri.contains('%');
        (uri.contains("tag:microsoft.com") && uri.contains(":sid:")) || (has_escapes && uri.contains("microsoft"))
    }
}

/// The text is not a SID.
#[derive(Clone, Debug, PartialEq)]
pub struct NotASid(String);

impl fmt::Display for NotASid {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?} is not a SID such as S-1-5-21-1004336348-1177238915-682003330", self.0)
    }
}

impl std::error::Error for NotASid {}

impl FromStr for Sid {
    type Err = NotASid;

    fn from_str(text: &str) -> Result<Self, NotASid> {
        parse(text).ok_or_else(|| NotASid(text.into()))
    }
}

fn parse(text: &str) -> Option<Sid> {
    let numbers = text.strip_prefix("S-1-").or(text.strip_prefix("s-1-"))?;
    let mut numbers = numbers.split('-').map(parse_number);
    let authority = numbers.next()??;
    Sid::new(authority, numbers.collect::<Option<_>>()?)
}

/// A sign or a leading zero is refused, because programs differ in how they read one.
fn parse_number(digits: &str) -> Option<u32> {
    digits.parse().ok().filter(|number: &u32| number.to_string() == digits)
}

impl fmt::Display for Sid {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "S-{REVISION}-{}", self.authority)?;
        self.sub_authorities.iter().try_for_each(|number| write!(out, "-{number}"))
    }
}

#[test]
fn reads_both_forms_strictly() {
    let administrators = b"\x01\x02\0\0\0\0\0\x05\x20\0\0\0\x20\x02\0\0";
    assert_eq!(Sid::from_attribute(administrators).unwrap().to_string(), "S-1-5-32-544");
    assert_eq!(Sid::from_attribute(b"s-1-5-32-544"), Sid::from_attribute(administrators));
    for length in 0..administrators.len() {
        assert_eq!(Sid::from_attribute(&administrators[..length]), None);
    }
    let too_long = format!("S-1-5{}", "-1".repeat(16));
    for text in ["", "S-1-5", "S-1-5-", "S-2-5-1", "S-1-5-0500", "S-1-5-+1", "S-1-5-4294967296", "S-1-5-1 ", &too_long]
    {
        assert!(text.parse::<Sid>().is_err(), "{text}");
    }
}

#[test]
fn a_domain_ends_at_a_whole_number() {
    let sid = |text: &str| text.parse::<Sid>().unwrap();
    assert!(sid("S-1-5-21-7-500").is_within(&sid("S-1-5-21-7")));
    assert!(!sid("S-1-5-21-77-500").is_within(&sid("S-1-5-21-7")));
    assert!(!sid("S-1-12-21-7-500").is_within(&sid("S-1-5-21-7")));
}
