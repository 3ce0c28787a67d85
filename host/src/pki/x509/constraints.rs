//! The name constraints in a CA's own chain. One subtree that cannot be read does not hide the others.

use der::{Decode, Reader, SliceReader, Tag, Tagged, asn1::Any};

use super::{Error, Result, extension::asn1, lenient::Extensible};
use crate::model::{
    contract::GeneralName,
    oid::{self, Oid},
};

/// The kind of a name. A constraint applies only to names of its own form (RFC 5280, 4.2.1.10).
#[derive(Clone, Debug, PartialEq)]
pub enum Form {
    /// With its type.
    OtherName(Oid),
    Email,
    Dns,
    Directory,
    Uri,
    Ip,
    RegisteredId,
    /// X.400 addresses, EDI party names, and an otherName whose type is no OID.
    NeverIssued,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Subtree {
    pub form: Form,
    /// `None` if it cannot be read, like the empty iPAddress that Windows CAs write.
    pub base: Option<GeneralName>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Constraints {
    pub permitted: Vec<Subtree>,
    pub excluded: Vec<Subtree>,
}

impl Form {
    pub fn of(name: &GeneralName) -> Self {
        match name {
            GeneralName::Upn(_) => Self::OtherName(oid::UPN),
            GeneralName::Other(other) => other.oid.parse().map_or(Self::NeverIssued, Self::OtherName),
            GeneralName::Email(_) => Self::Email,
            GeneralName::Dns(_) => Self::Dns,
            GeneralName::Directory(_) => Self::Directory,
            GeneralName::Uri(_) => Self::Uri,
            GeneralName::Ip(_) => Self::Ip,
            GeneralName::RegisteredId(_) => Self::RegisteredId,
        }
    }

    /// By the tag alone, so that the form of a damaged name is still known.
    fn of_encoded(name: &Any) -> Result<Self> {
        let Tag::ContextSpecific { number, .. } = name.tag() else { return Err(Error::NotASubtree) };
        Ok(match number.value() {
            0 => Self::OtherName(SliceReader::new(name.value())?.decode()?),
            1 => Self::Email,
            2 => Self::Dns,
            3 | 5 => Self::NeverIssued,
            4 => Self::Directory,
            6 => Self::Uri,
            7 => Self::Ip,
            8 => Self::RegisteredId,
            _ => return Err(Error::NotASubtree),
        })
    }
}

impl Subtree {
    fn read(subtree: &Extensible<asn1::GeneralSubtree>) -> Result<Self> {
        let asn1::GeneralSubtree { base, minimum } = &subtree.fields;
        // RFC 5280 gives no meaning to a minimum other than zero, or to a maximum.
        let has_distances = minimum.is_some_and(|minimum| minimum.0 != [0]) || subtree.has_more;
        let readable = match GeneralName::from_any(base) {
            Ok(GeneralName::Ip(address)) if !address.contains('/') => None,
            Ok(name) if !has_distances => Some(name),
            _ => None,
        };
        Ok(Self { form: Form::of_encoded(base)?, base: readable })
    }
}

impl Constraints {
    /// Fails only if it cannot be told which forms of name are constrained.
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let asn1::NameConstraints { permitted, excluded } = Decode::from_der(der)?;
        Ok(Self {
            permitted: permitted.iter().flatten().map(Subtree::read).collect::<Result<_>>()?,
            excluded: excluded.iter().flatten().map(Subtree::read).collect::<Result<_>>()?,
        })
    }
}
