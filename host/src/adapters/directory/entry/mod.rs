//! A directory entry, with attribute names that ignore case and values that stay bytes.

use std::cmp::Ordering;

use super::schema::Schema;
use crate::model::{
    contract::Name,
    name::{NotADn, fold},
};

/// Attributes that hold a password, a hash of one or a key. Policies and tokens never get them.
const SECRET_PARTS: [&str; 6] = ["password", "passwd", "pwdhistory", "secret", "credentials", "privatekey"];
const SECRET_NAMES: [&str; 16] = [
    "pin",
    "unicodepwd",
    "dbcspwd",
    "krbprincipalkey",
    "krb5key",
    "krbmkey",
    "ipanthash",
    "ipatokenotpkey",
    "userpkcs12",
    "ms-mcs-admpwd",
    "lmpwdhistory",
    "ntpwdhistory",
    "olcrootpw",
    "nsslapd-rootpw",
    "nssymmetrickey",
    "nds5replicacredentials",
];

/// Options, OIDs and wildcards count as secret, as each is another way to name one.
pub fn may_be_secret(attribute: &str) -> bool {
    let lower = attribute.to_ascii_lowercase();
    let name = lower.strip_suffix(";binary").unwrap_or(&lower);
    let name = name.split_once(";lang-").map_or(name, |(name, _)| name);
    !is_attribute_name(name) || SECRET_NAMES.contains(&name) || SECRET_PARTS.iter().any(|part| name.contains(part))
}

pub fn is_attribute_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    pub dn: String,
    pub attributes: Vec<(String, Vec<Vec<u8>>)>,
    /// The server that a referral led to, if it came from one.
    pub origin: Option<super::LdapUrl>,
}

fn same_attribute(left: &str, right: &str) -> bool {
    let bare = |name: &'_ str| name.len() - if name.to_ascii_lowercase().ends_with(";binary") { 7 } else { 0 };
    left.eq_ignore_ascii_case(right)
        || (left.len() != right.len() && left[..bare(left)].eq_ignore_ascii_case(&right[..bare(right)]))
}

impl Entry {
    pub fn new(dn: impl Into<String>) -> Self {
        Self { dn: dn.into(), ..Self::default() }
    }

    pub fn name(&self) -> Result<Name, NotADn> {
        Name::parse(&self.dn)
    }

    pub fn values(&self, attribute: &str) -> &[Vec<u8>] {
        self.attributes.iter().find(|(name, _)| same_attribute(name, attribute)).map_or(&[], |(_, values)| values)
    }

    pub fn texts<'a>(&'a self, attribute: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        self.values(attribute).iter().filter_map(|value| str::from_utf8(value).ok())
    }

    /// The values that a filter about the attribute looks at besides [`values`](Self::values): those under another
    /// of its names, of its subtypes, and with options such as `;lang-de`. Each comes with the name that it is under.
    pub fn related_values<'a>(
        &'a self,
        attribute: &'a str,
        schema: &'a Schema,
    ) -> impl Iterator<Item = (&'a str, &'a [u8])> {
        let is_related = move |name: &str| !same_attribute(name, attribute) && schema.covers(attribute, name);
        let related = self.attributes.iter().filter(move |(name, _)| is_related(name));
        related.flat_map(|(name, values)| values.iter().map(move |value| (name.as_str(), value.as_slice())))
    }

    /// The attribute's own values as text, and then the related ones.
    pub fn all_texts<'a>(&'a self, attribute: &'a str, schema: &'a Schema) -> impl Iterator<Item = &'a str> {
        let related = self.related_values(attribute, schema).filter_map(|(_, value)| str::from_utf8(value).ok());
        self.texts(attribute).chain(related)
    }

    /// Adds the attribute if need be.
    pub fn values_mut(&mut self, attribute: &str) -> &mut Vec<Vec<u8>> {
        let position =
            self.attributes.iter().position(|(name, _)| same_attribute(name, attribute)).unwrap_or_else(|| {
                self.attributes.push((attribute.into(), Vec::new()));
                self.attributes.len() - 1
            });
        &mut self.attributes[position].1
    }

    pub fn with(mut self, attribute: &str, values: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        self.values_mut(attribute).extend(values.into_iter().map(|value| value.as_ref().to_vec()));
        self
    }

    /// With only the attributes that a search asked for.
    pub fn selecting(&self, wanted: &[String]) -> Self {
        let is_wanted = |name: &str| {
            wanted.is_empty() || wanted.iter().any(|own| own == "*" || Schema::standard().covers(own, name))
        };
        let attributes = self.attributes.iter().filter(|(name, _)| is_wanted(name)).cloned().collect();
        Self { dn: self.dn.clone(), attributes, origin: None }
    }
}

/// An attribute to sort by; `-` before it reverses the order.
#[derive(Clone, Debug)]
pub struct SortKey {
    pub attribute: String,
    pub descending: bool,
}

impl std::str::FromStr for SortKey {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let attribute = text.strip_prefix('-').unwrap_or(text);
        match is_attribute_name(attribute) {
            true => Ok(Self { attribute: attribute.into(), descending: attribute != text }),
            false => Err(format!("{text:?} is not an attribute name")),
        }
    }
}

/// Numbers come first, by size, and then text without regard to case.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum SortValue {
    Number(i128),
    Text(String),
}

/// As RFC 2891 has it: the least of several values counts, and an absent one is the greatest.
pub fn sort(entries: Vec<Entry>, keys: &[SortKey]) -> impl Iterator<Item = Entry> + use<> {
    let value = |text: &str| text.parse().map_or_else(|_| SortValue::Text(fold(text)), SortValue::Number);
    let least = |entry: &Entry, key: &SortKey| match key.attribute.eq_ignore_ascii_case("dn") {
        true => Some(value(&entry.dn)),
        false => entry.texts(&key.attribute).map(value).min(),
    };
    let with_values = |entry: Entry| (keys.iter().map(|key| least(&entry, key)).collect::<Vec<_>>(), entry);
    let mut sorted: Vec<_> = entries.into_iter().map(with_values).collect();
    sorted.sort_by(|(left, _), (right, _)| {
        let compare = |((left, right), key): ((&Option<_>, &Option<_>), &SortKey)| {
            let ascending = left.is_none().cmp(&right.is_none()).then_with(|| left.cmp(right));
            if key.descending { ascending.reverse() } else { ascending }
        };
        left.iter().zip(right).zip(keys).map(compare).fold(Ordering::Equal, Ordering::then)
    });
    sorted.into_iter().map(|(_, entry)| entry)
}

#[test]
fn knows_a_secret_by_any_spelling() {
    for secret in
        ["userPassword", "USERPASSWORD;binary", "2.5.4.35", "*", "+", "pin", "sambaNTPassword", "unicodePwd", "@person"]
    {
        assert!(may_be_secret(secret), "{secret}");
    }
    for plain in ["mail", "userCertificate;binary", "cn;lang-de", "shippingAddress"] {
        assert!(!may_be_secret(plain), "{plain}");
    }
}
