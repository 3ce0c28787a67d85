//! Search filters: building them safely, and applying them to the embedded directory.

use ldap3::asn1::{ASNTag, PL, StructureTag};

use super::{
    DirectoryError, Entry,
    schema::{Schema, base_type, has_options_of},
};
use crate::model::{contract::Name, name::fold};

/// `(attribute=value)`, with the value kept as text whatever it holds.
pub fn equals(attribute: &str, value: &str) -> String {
    format!("({attribute}={})", ldap3::ldap_escape(value))
}

pub fn equals_bytes(attribute: &str, value: &[u8]) -> String {
    let escaped: String = value.iter().map(|byte| format!("\\{byte:02x}")).collect();
    format!("({attribute}={escaped})")
}

pub struct Filter(StructureTag);

impl Filter {
    pub fn parse(text: &str) -> Result<Self, DirectoryError> {
        let is_shallow = text.bytes().try_fold(0i32, |depth, byte| {
            Some(depth + i32::from(byte == b'(') - i32::from(byte == b')')).filter(|depth| *depth <= 64)
        });
        let parsed = is_shallow.and_then(|_| ldap3::parse_filter(text).ok());
        parsed
            .map(|tag| Self(tag.into_structure()))
            .ok_or_else(|| DirectoryError::BadFilter(crate::base::text::shortened(text, 200)))
    }

    /// Ready to be applied to many entries.
    pub fn condition(&self) -> Condition {
        Condition::new(&self.0)
    }
}

pub fn same_value(left: &[u8], right: &[u8]) -> bool {
    let (Ok(left), Ok(right)) = (str::from_utf8(left), str::from_utf8(right)) else { return left == right };
    let as_name = |text: &str| Name::parse(text).ok().map(|name| name.folded());
    fold(left) == fold(right)
        || (left.contains('=') && right.contains('=') && as_name(left).is_some_and(|left| Some(left) == as_name(right)))
}

pub enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    /// `types` has every name of the attribute and of its subtypes.
    Values {
        attribute: String,
        types: Vec<String>,
        test: Test,
    },
    /// An extensible match, which cannot be evaluated here.
    Undefined,
}

pub enum Test {
    Present,
    Equals(Vec<u8>),
    /// As in OpenLDAP, this is equality that overlooks the UID after a `uniqueMember`'s DN.
    Approximates(Vec<u8>),
    /// Each piece with its tag: 0 for the start, 1 for any, and 2 for the end.
    Substrings(Vec<(u64, String)>),
    AtLeast(String),
    AtMost(String),
}

impl Condition {
    /// The numbers are those of RFC 4511, 4.5.1.
    fn new(filter: &StructureTag) -> Self {
        let bytes = |tag: &StructureTag| if let PL::P(bytes) = &tag.payload { bytes.clone() } else { Vec::new() };
        let text = |tag: &StructureTag| fold(&String::from_utf8_lossy(&bytes(tag)));
        let values = |name: &StructureTag, test| {
            let attribute = text(name);
            Self::Values { types: Schema::standard().family(&attribute), attribute, test }
        };
        let parts = if let PL::C(parts) = &filter.payload { &parts[..] } else { &[] };
        match (filter.id, parts) {
            (0, _) => Self::All(parts.iter().map(Self::new).collect()),
            (1, _) => Self::Any(parts.iter().map(Self::new).collect()),
            (2, [inner]) => Self::Not(Box::new(Self::new(inner))),
            (3, [name, value]) => values(name, Test::Equals(bytes(value))),
            (4, [name, StructureTag { payload: PL::C(pieces), .. }]) => {
                values(name, Test::Substrings(pieces.iter().map(|piece| (piece.id, text(piece))).collect()))
            }
            (5, [name, bound]) => values(name, Test::AtLeast(text(bound))),
            (6, [name, bound]) => values(name, Test::AtMost(text(bound))),
            (7, _) if text(filter) == "objectclass" => Self::All(Vec::new()),
            (7, _) => values(filter, Test::Present),
            (8, [name, value]) => values(name, Test::Approximates(bytes(value))),
            _ => Self::Undefined,
        }
    }

    pub fn matches(&self, entry: &Entry) -> bool {
        self.evaluate(entry) == Some(true)
    }

    /// `None` is RFC 4511's Undefined, which a `!` does not turn into a match.
    fn evaluate(&self, entry: &Entry) -> Option<bool> {
        let until = |parts: &[Self], decisive: bool| {
            let mut outcome = Some(!decisive);
            for part in parts {
                match part.evaluate(entry) {
                    Some(value) if value == decisive => return Some(decisive),
                    Some(_) => {}
                    None => outcome = None,
                }
            }
            outcome
        };
        match self {
            Self::All(parts) => until(parts, false),
            Self::Any(parts) => until(parts, true),
            Self::Not(inner) => inner.evaluate(entry).map(|holds| !holds),
            Self::Values { attribute, types, test } => {
                let is_meant = |held: &str| {
                    types.iter().any(|name| name.eq_ignore_ascii_case(base_type(held)))
                        && has_options_of(held, attribute)
                };
                let mut values =
                    entry.attributes.iter().filter(|(held, _)| is_meant(held)).flat_map(|(_, values)| values);
                let is_superclass = |value: &[u8]| {
                    let class = String::from_utf8_lossy(value);
                    Schema::standard().class_names(&class).any(|name| test.passes(name.as_bytes()))
                };
                Some(values.any(|value| test.passes(value) || (attribute == "objectclass" && is_superclass(value))))
            }
            Self::Undefined => None,
        }
    }
}

impl Test {
    fn passes(&self, value: &[u8]) -> bool {
        let text = || fold(&String::from_utf8_lossy(value));
        let compare = |bound: &str| match text().parse::<i128>().ok().zip(bound.parse::<i128>().ok()) {
            Some((own, bound)) => own.cmp(&bound),
            None => text().as_str().cmp(bound),
        };
        match self {
            Self::Present => true,
            Self::Equals(wanted) => same_value(value, wanted),
            Self::Approximates(wanted) => same_value(without_uid(&String::from_utf8_lossy(value)).as_bytes(), wanted),
            Self::Substrings(pieces) => {
                let text = text();
                let rest = pieces.iter().try_fold(text.as_str(), |rest, (tag, piece)| match tag {
                    0 => rest.strip_prefix(piece),
                    1 => rest.split_once(piece).map(|(_, after)| after),
                    _ => rest.strip_suffix(piece),
                });
                rest.is_some()
            }
            Self::AtLeast(bound) => compare(bound).is_ge(),
            Self::AtMost(bound) => compare(bound).is_le(),
        }
    }
}

/// The DN of a `uniqueMember` value such as `uid=joe,o=Acme#'0101'B` (RFC 4517, 3.3.21).
pub fn without_uid(value: &str) -> &str {
    let is_bits = |bits: &str| bits.strip_suffix("'B").is_some_and(|bits| bits.bytes().all(|bit| b"01".contains(&bit)));
    value.rsplit_once("#'").filter(|(_, bits)| is_bits(bits)).map_or(value, |(dn, _)| dn)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn a_typed_name_is_never_syntax(typed in "[*()\\\\&|!=j\\x00]{1,8}") {
            let filter = Filter::parse(&equals("uid", &typed)).unwrap().condition();
            prop_assert!(filter.matches(&Entry::new("o=a").with("uid", [&typed])));
            prop_assert!(!filter.matches(&Entry::new("o=a").with("uid", ["joe"])));
        }
    }

    #[test]
    fn applies_each_kind_of_filter() {
        let entry =
            Entry::new("o=a").with("cn", ["Joe  Smith"]).with("uidNumber", ["900"]).with("member", ["UID=x, O=a"]);
        let holds = |filter: &str| Filter::parse(filter).unwrap().condition().matches(&entry);
        assert!(holds("(&(CN=joe smith)(cn=j*sm*th)(uidNumber<=1000)(member=uid=x,o=a)(!(mail=*)))"));
        assert!(!holds("(|(cn=joe)(cn=*x*)(uidNumber>=1000))"));
        assert!(holds("(&(commonName=joe smith)(name=joe*)(!(cn;lang-de=*)))"));
        assert!(!holds("(!(cn:caseExactMatch:=x))") && holds("(|(cn:caseExactMatch:=x)(cn=*))"));
    }
}
