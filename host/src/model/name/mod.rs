//! Distinguished names. They stay structured, and are escaped only to be printed.

mod attribute_type;
mod compare;
mod rfc4514;
mod string_types;

use super::{
    contract::{Name, NamePart},
    oid::Oid,
};

pub use attribute_type::{AttributeType, UNBOUNDED, usual_spelling};
pub use compare::{Canonical, fold};
pub use rfc4514::{NotADn, as_text};
pub use string_types::decode_string;

impl Name {
    pub const EMPTY: Self = Self { rdns: Vec::new() };

    pub fn single(kind: &str, value: &str) -> Self {
        Self { rdns: vec![vec![NamePart { kind: kind.into(), value: value.into() }]] }
    }

    /// This name, below `parent`.
    pub fn under(mut self, parent: &Self) -> Self {
        self.rdns.extend(parent.rdns.iter().cloned());
        self
    }

    /// `kind` is in its usual spelling.
    pub fn values<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = &'a str> {
        let parts = self.rdns.iter().flatten();
        parts.filter(move |part| usual_spelling(&part.kind) == kind).map(|part| part.value.as_str())
    }

    /// For an attribute type that has no short name.
    pub fn values_by_oid(&self, oid: Oid) -> impl Iterator<Item = &str> {
        let parts = self.rdns.iter().flatten();
        parts.filter(move |part| oid.is(usual_spelling(&part.kind))).map(|part| part.value.as_str())
    }
}
