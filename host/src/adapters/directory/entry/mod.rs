//! A directory entry, with attribute names that ignore case and values that stay bytes.

mod secrets;
mod sort;

use super::schema::Schema;
use crate::model::{contract::Name, name::NotADn};

pub use secrets::may_be_secret;
pub use sort::{SortKey, sort};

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

/// Case makes no difference, and neither does the `;binary` option.
fn same_attribute(left: &str, right: &str) -> bool {
    if left.len() == right.len() {
        return left.eq_ignore_ascii_case(right);
    }
    without_binary_option(left).eq_ignore_ascii_case(without_binary_option(right))
}

fn without_binary_option(description: &str) -> &str {
    match description.rsplit_once(';') {
        Some((name, option)) if option.eq_ignore_ascii_case("binary") => name,
        _ => description,
    }
}

impl Entry {
    pub fn new(dn: impl Into<String>) -> Self {
        Self { dn: dn.into(), ..Self::default() }
    }

    pub fn name(&self) -> Result<Name, NotADn> {
        Name::parse(&self.dn)
    }

    fn position_of(&self, attribute: &str) -> Option<usize> {
        self.attributes.iter().position(|(name, _)| same_attribute(name, attribute))
    }

    pub fn values(&self, attribute: &str) -> &[Vec<u8>] {
        let Some(position) = self.position_of(attribute) else { return &[] };
        let (_, values) = &self.attributes[position];
        values
    }

    /// The values that are UTF-8.
    pub fn texts<'a>(&'a self, attribute: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        self.values(attribute).iter().filter_map(|value| str::from_utf8(value).ok())
    }

    /// The first value that is text, without the blanks around it. An empty one counts as none.
    pub fn text(&self, attribute: &str) -> Option<&str> {
        self.texts(attribute).map(str::trim).find(|text| !text.is_empty())
    }

    pub fn has_class(&self, class: &str) -> bool {
        self.texts("objectClass").any(|own| own.trim().eq_ignore_ascii_case(class))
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
        let position = match self.position_of(attribute) {
            Some(position) => position,
            None => {
                self.attributes.push((attribute.into(), Vec::new()));
                self.attributes.len() - 1
            }
        };
        let (_, values) = &mut self.attributes[position];
        values
    }

    pub fn with(mut self, attribute: &str, values: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        self.values_mut(attribute).extend(values.into_iter().map(|value| value.as_ref().to_vec()));
        self
    }

    /// A copy with only the attributes that a search asked for.
    pub fn selecting(&self, wanted: &[String]) -> Self {
        let is_wanted = |name: &str| {
            wanted.is_empty() || wanted.iter().any(|asked| asked == "*" || Schema::standard().covers(asked, name))
        };
        let attributes = self.attributes.iter().filter(|(name, _)| is_wanted(name)).cloned().collect();
        Self { dn: self.dn.clone(), attributes, origin: None }
    }
}
