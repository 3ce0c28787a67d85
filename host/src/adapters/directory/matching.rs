//! Applying a search filter to the entries of the embedded directory.

use std::cmp::Ordering;

use ldap3::asn1::{PL, StructureTag};

use super::{
    Entry,
    schema::{Schema, base_type, has_options_of},
};
use crate::model::{contract::Name, name::fold};

// The tags of the kinds of filter (RFC 4511, 4.5.1).
const AND: u64 = 0;
const OR: u64 = 1;
const NOT: u64 = 2;
const EQUALITY_MATCH: u64 = 3;
const SUBSTRINGS: u64 = 4;
const GREATER_OR_EQUAL: u64 = 5;
const LESS_OR_EQUAL: u64 = 6;
const PRESENT: u64 = 7;
const APPROX_MATCH: u64 = 8;

// The tags of the pieces of a substrings filter. Any other is the final piece.
const INITIAL: u64 = 0;
const ANY: u64 = 1;

pub enum Condition {
    And(Vec<Condition>),
    Or(Vec<Condition>),
    Not(Box<Condition>),
    Attribute(AttributeAssertion),
    /// An extensible match, which cannot be evaluated here.
    Undefined,
}

/// It holds if any value of the attribute passes the test.
pub struct AttributeAssertion {
    attribute: String,
    /// Every name of the attribute and of its subtypes.
    types: Vec<String>,
    test: Test,
}

enum Test {
    Present,
    Equals(Vec<u8>),
    /// As in OpenLDAP, this is equality that overlooks the UID after a `uniqueMember`'s DN.
    Approximates(Vec<u8>),
    Substrings(Vec<Substring>),
    AtLeast(String),
    AtMost(String),
}

enum Substring {
    Initial(String),
    Any(String),
    Final(String),
}

impl Condition {
    pub(super) fn new(filter: &StructureTag) -> Self {
        let parts = match &filter.payload {
            PL::C(parts) => parts.as_slice(),
            PL::P(_) => &[],
        };
        match (filter.id, parts) {
            (AND, _) => Self::And(parts.iter().map(Self::new).collect()),
            (OR, _) => Self::Or(parts.iter().map(Self::new).collect()),
            (NOT, [inner]) => Self::Not(Box::new(Self::new(inner))),
            (EQUALITY_MATCH, [name, value]) => Self::attribute(name, Test::Equals(bytes(value).to_vec())),
            (SUBSTRINGS, [name, StructureTag { payload: PL::C(pieces), .. }]) => {
                Self::attribute(name, Test::Substrings(pieces.iter().map(Substring::new).collect()))
            }
            (GREATER_OR_EQUAL, [name, bound]) => Self::attribute(name, Test::AtLeast(folded_text(bytes(bound)))),
            (LESS_OR_EQUAL, [name, bound]) => Self::attribute(name, Test::AtMost(folded_text(bytes(bound)))),
            // `(objectClass=*)` matches every entry, even one whose LDIF gives it no class.
            (PRESENT, _) if folded_text(bytes(filter)) == "objectclass" => Self::And(Vec::new()),
            (PRESENT, _) => Self::attribute(filter, Test::Present),
            (APPROX_MATCH, [name, value]) => Self::attribute(name, Test::Approximates(bytes(value).to_vec())),
            _ => Self::Undefined,
        }
    }

    fn attribute(name: &StructureTag, test: Test) -> Self {
        let attribute = folded_text(bytes(name));
        let types = Schema::standard().names_with_subtypes(&attribute);
        Self::Attribute(AttributeAssertion { attribute, types, test })
    }

    pub fn matches(&self, entry: &Entry) -> bool {
        self.evaluate(entry) == Some(true)
    }

    /// `None` is RFC 4511's Undefined, which a `!` does not turn into a match.
    fn evaluate(&self, entry: &Entry) -> Option<bool> {
        match self {
            Self::And(parts) => evaluate_and(parts, entry),
            Self::Or(parts) => evaluate_or(parts, entry),
            Self::Not(inner) => inner.evaluate(entry).map(|holds| !holds),
            Self::Attribute(assertion) => Some(assertion.holds(entry)),
            Self::Undefined => None,
        }
    }
}

fn evaluate_and(parts: &[Condition], entry: &Entry) -> Option<bool> {
    let mut outcome = Some(true);
    for part in parts {
        match part.evaluate(entry) {
            Some(true) => {}
            Some(false) => return Some(false),
            None => outcome = None,
        }
    }
    outcome
}

fn evaluate_or(parts: &[Condition], entry: &Entry) -> Option<bool> {
    let mut outcome = Some(false);
    for part in parts {
        match part.evaluate(entry) {
            Some(true) => return Some(true),
            Some(false) => {}
            None => outcome = None,
        }
    }
    outcome
}

impl AttributeAssertion {
    fn holds(&self, entry: &Entry) -> bool {
        let attributes = entry.attributes.iter().filter(|(description, _)| self.applies_to(description));
        let mut values = attributes.flat_map(|(_, values)| values);
        values.any(|value| self.test.passes(value) || self.passes_as_superclass(value))
    }

    fn applies_to(&self, description: &str) -> bool {
        let is_of_type = self.types.iter().any(|name| name.eq_ignore_ascii_case(base_type(description)));
        is_of_type && has_options_of(description, &self.attribute)
    }

    /// An entry belongs to the superclasses of its classes too.
    fn passes_as_superclass(&self, value: &[u8]) -> bool {
        if self.attribute != "objectclass" {
            return false;
        }
        let class = String::from_utf8_lossy(value);
        Schema::standard().class_names(&class).any(|name| self.test.passes(name.as_bytes()))
    }
}

impl Test {
    fn passes(&self, value: &[u8]) -> bool {
        match self {
            Self::Present => true,
            Self::Equals(wanted) => same_value(value, wanted),
            Self::Approximates(wanted) => same_value(without_uid(&String::from_utf8_lossy(value)).as_bytes(), wanted),
            Self::Substrings(pieces) => has_substrings(&folded_text(value), pieces),
            Self::AtLeast(bound) => compare(&folded_text(value), bound).is_ge(),
            Self::AtMost(bound) => compare(&folded_text(value), bound).is_le(),
        }
    }
}

impl Substring {
    fn new(piece: &StructureTag) -> Self {
        let text = folded_text(bytes(piece));
        match piece.id {
            INITIAL => Self::Initial(text),
            ANY => Self::Any(text),
            _ => Self::Final(text),
        }
    }
}

fn has_substrings(text: &str, pieces: &[Substring]) -> bool {
    let mut rest = text;
    for piece in pieces {
        let remainder = match piece {
            Substring::Initial(piece) => rest.strip_prefix(piece),
            Substring::Any(piece) => rest.split_once(piece).map(|(_, after)| after),
            Substring::Final(piece) => rest.strip_suffix(piece),
        };
        let Some(remainder) = remainder else { return false };
        rest = remainder;
    }
    true
}

/// Two numbers are compared by size, and anything else as text.
fn compare(value: &str, bound: &str) -> Ordering {
    match (value.parse::<i128>(), bound.parse::<i128>()) {
        (Ok(value), Ok(bound)) => value.cmp(&bound),
        _ => value.cmp(bound),
    }
}

/// Two values are the same if they are as text without regard to case, or as DNs. Binary values must be identical.
pub fn same_value(left: &[u8], right: &[u8]) -> bool {
    let (Ok(left), Ok(right)) = (str::from_utf8(left), str::from_utf8(right)) else { return left == right };
    if fold(left) == fold(right) {
        return true;
    }

    if !left.contains('=') || !right.contains('=') {
        return false;
    }
    let Ok(left) = Name::parse(left) else { return false };
    let Ok(right) = Name::parse(right) else { return false };
    left.folded() == right.folded()
}

/// The DN of a `uniqueMember` value such as `uid=joe,o=Acme#'0101'B` (RFC 4517, 3.3.21).
fn without_uid(value: &str) -> &str {
    let Some((dn, uid)) = value.rsplit_once("#'") else { return value };
    let Some(bits) = uid.strip_suffix("'B") else { return value };
    if bits.bytes().all(|bit| b"01".contains(&bit)) { dn } else { value }
}

fn bytes(tag: &StructureTag) -> &[u8] {
    match &tag.payload {
        PL::P(bytes) => bytes,
        PL::C(_) => &[],
    }
}

fn folded_text(bytes: &[u8]) -> String {
    fold(&String::from_utf8_lossy(bytes))
}
