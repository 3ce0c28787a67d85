//! Sorting entries as a server would (RFC 2891).

use std::cmp::Ordering;

use super::{Entry, is_attribute_name};
use crate::model::name::fold;

/// An attribute to sort by; `-` before it reverses the order.
#[derive(Clone, Debug)]
pub struct SortKey {
    pub attribute: String,
    pub descending: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not an attribute name")]
pub struct NotASortKey(String);

impl std::str::FromStr for SortKey {
    type Err = NotASortKey;

    fn from_str(text: &str) -> Result<Self, NotASortKey> {
        let attribute = text.strip_prefix('-').unwrap_or(text);
        if !is_attribute_name(attribute) {
            return Err(NotASortKey(text.into()));
        }
        Ok(Self { attribute: attribute.into(), descending: text.starts_with('-') })
    }
}

/// The order of the variants is the sort order: numbers by size, then text without regard to case, then no value.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum SortValue {
    Number(i128),
    Text(String),
    Absent,
}

impl SortValue {
    fn new(text: &str) -> Self {
        match text.parse() {
            Ok(number) => Self::Number(number),
            Err(_) => Self::Text(fold(text)),
        }
    }

    /// Of several values, the least counts.
    fn of(entry: &Entry, key: &SortKey) -> Self {
        if key.attribute.eq_ignore_ascii_case("dn") {
            return Self::new(&entry.dn);
        }
        entry.texts(&key.attribute).map(Self::new).min().unwrap_or(Self::Absent)
    }
}

/// An entry with its value for each sort key.
struct Sortable {
    values: Vec<SortValue>,
    entry: Entry,
}

impl Sortable {
    fn new(entry: Entry, keys: &[SortKey]) -> Self {
        let values = keys.iter().map(|key| SortValue::of(&entry, key)).collect();
        Self { values, entry }
    }

    fn compare(&self, other: &Self, keys: &[SortKey]) -> Ordering {
        for (position, key) in keys.iter().enumerate() {
            let ascending = self.values[position].cmp(&other.values[position]);
            if ascending.is_ne() {
                return if key.descending { ascending.reverse() } else { ascending };
            }
        }
        Ordering::Equal
    }
}

pub fn sort(entries: Vec<Entry>, keys: &[SortKey]) -> impl Iterator<Item = Entry> + use<> {
    let mut sortables: Vec<_> = entries.into_iter().map(|entry| Sortable::new(entry, keys)).collect();
    sortables.sort_by(|left, right| left.compare(right, keys));
    sortables.into_iter().map(|sortable| sortable.entry)
}
