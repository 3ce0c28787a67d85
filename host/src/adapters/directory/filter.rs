//! Search filters: building them safely, and parsing them.

use ldap3::asn1::{ASNTag, StructureTag};

use super::{DirectoryError, matching::Condition};
use crate::base::text::shortened;

/// The parser recurses, so a filter that nests without limit could overflow the stack.
const DEEPEST_NESTING: i32 = 64;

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
        if !nests_too_deeply(text)
            && let Ok(tag) = ldap3::parse_filter(text)
        {
            return Ok(Self(tag.into_structure()));
        }
        Err(DirectoryError::BadFilter(shortened(text, 200)))
    }

    /// The filter in a form that is ready to be applied to many entries.
    pub fn condition(&self) -> Condition {
        Condition::new(&self.0)
    }
}

fn nests_too_deeply(filter: &str) -> bool {
    let mut depth = 0;
    for byte in filter.bytes() {
        match byte {
            b'(' => depth += 1,
            b')' => depth -= 1,
            _ => {}
        }
        if depth > DEEPEST_NESTING {
            return true;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::adapters::directory::Entry;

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
