//! Search filters: building them safely, and applying them to the embedded directory.

use ldap3::asn1::{ASNTag, PL, StructureTag};

use super::{DirectoryError, Entry};
use crate::{contract::Name, x509::name::fold};

/// `(attribute=value)`, with the value kept as text whatever it holds.
pub fn equals(attribute: &str, value: &str) -> String {
    format!("({attribute}={})", ldap3::ldap_escape(value))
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
            .ok_or_else(|| DirectoryError::BadFilter(crate::text::shortened(text, 200)))
    }

    pub fn matches(&self, entry: &Entry) -> bool {
        holds(&self.0, entry)
    }
}

pub fn same_value(left: &[u8], right: &[u8]) -> bool {
    let (Ok(left), Ok(right)) = (str::from_utf8(left), str::from_utf8(right)) else { return left == right };
    let as_name = |text: &str| Name::parse(text).ok().map(|name| name.folded());
    fold(left) == fold(right)
        || (left.contains('=') && right.contains('=') && as_name(left).is_some_and(|left| Some(left) == as_name(right)))
}

/// The numbers are those of RFC 4511, 4.5.1.
fn holds(filter: &StructureTag, entry: &Entry) -> bool {
    let bytes = |tag: &StructureTag| if let PL::P(bytes) = &tag.payload { bytes.clone() } else { Vec::new() };
    let text = |tag: &StructureTag| fold(&String::from_utf8_lossy(&bytes(tag)));
    let parts = if let PL::C(parts) = &filter.payload { &parts[..] } else { &[] };
    match (filter.id, parts) {
        (0, _) => parts.iter().all(|part| holds(part, entry)),
        (1, _) => parts.iter().any(|part| holds(part, entry)),
        (2, [inner]) => !holds(inner, entry),
        (3 | 8, [name, value]) => entry.values(&text(name)).iter().any(|own| same_value(own, &bytes(value))),
        (4, [name, StructureTag { payload: PL::C(pieces), .. }]) => entry.texts(&text(name)).map(fold).any(|own| {
            let rest = pieces.iter().try_fold(own.as_str(), |rest, piece| match piece.id {
                0 => rest.strip_prefix(&text(piece)),
                1 => rest.split_once(&text(piece)).map(|(_, after)| after),
                _ => rest.strip_suffix(&text(piece)),
            });
            rest.is_some()
        }),
        (5 | 6, [name, bound]) => entry.texts(&text(name)).any(|own| {
            let numbers = own.parse::<i128>().ok().zip(text(bound).parse::<i128>().ok());
            let order = numbers.map_or_else(|| fold(own).cmp(&text(bound)), |(own, bound)| own.cmp(&bound));
            if filter.id == 5 { order.is_ge() } else { order.is_le() }
        }),
        (7, _) => text(filter) == "objectclass" || !entry.values(&text(filter)).is_empty(),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn a_typed_name_is_never_syntax(typed in "[*()\\\\&|!=j\\x00]{1,8}") {
            let filter = Filter::parse(&equals("uid", &typed)).unwrap();
            prop_assert!(filter.matches(&Entry::new("o=a").with("uid", [&typed])));
            prop_assert!(!filter.matches(&Entry::new("o=a").with("uid", ["joe"])));
        }
    }

    #[test]
    fn applies_each_kind_of_filter() {
        let entry =
            Entry::new("o=a").with("cn", ["Joe  Smith"]).with("uidNumber", ["900"]).with("member", ["UID=x, O=a"]);
        let holds = |filter: &str| Filter::parse(filter).unwrap().matches(&entry);
        assert!(holds("(&(CN=joe smith)(cn=j*sm*th)(uidNumber<=1000)(member=uid=x,o=a)(!(mail=*)))"));
        assert!(!holds("(|(cn=joe)(cn=*x*)(uidNumber>=1000))"));
    }
}
