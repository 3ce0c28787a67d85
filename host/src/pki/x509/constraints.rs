//! The name constraints in a CA's own chain. One subtree that cannot be read does not hide the others.

use super::{Result, malformed, tlv::*};
use crate::model::{contract::GeneralName, oid};

/// The kind of a name. A constraint applies only to names of its own form (RFC 5280, 4.2.1.10).
#[derive(Clone, Debug, PartialEq)]
pub enum Form {
    /// With the OID of its type.
    OtherName(String),
    Email,
    Dns,
    Directory,
    Uri,
    Ip,
    RegisteredId,
    /// X.400 addresses and EDI party names, which Kennel never issues.
    Obsolete,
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
            GeneralName::Upn(_) => Self::OtherName(oid::UPN.into()),
            GeneralName::Other(other) => Self::OtherName(other.oid.clone()),
            GeneralName::Email(_) => Self::Email,
            GeneralName::Dns(_) => Self::Dns,
            GeneralName::Directory(_) => Self::Directory,
            GeneralName::Uri(_) => Self::Uri,
            GeneralName::Ip(_) => Self::Ip,
            GeneralName::RegisteredId(_) => Self::RegisteredId,
        }
    }

    fn read(name: Element) -> Result<Self> {
        Ok(match name.tag & 0xdf {
            0x80 => Self::OtherName(name.reader().oid()?),
            0x81 => Self::Email,
            0x82 => Self::Dns,
            0x83 | 0x85 => Self::Obsolete,
            0x84 => Self::Directory,
            0x86 => Self::Uri,
            0x87 => Self::Ip,
            0x88 => Self::RegisteredId,
            _ => return malformed!("a subtree is not a name of any kind"),
        })
    }
}

impl Subtree {
    fn read(list: &mut Reader) -> Result<Self> {
        let mut fields = list.enter(SEQUENCE)?;
        let name = fields.any()?;
        let minimum = fields.optional(implicit(0))?;
        // RFC 5280 gives no meaning to a minimum other than zero, or to a maximum.
        let has_distances = minimum.is_some_and(|minimum| minimum.content != [0]) || fields.finish().is_err();
        let base = match GeneralName::read(&mut Reader(name.raw)) {
            Ok(GeneralName::Ip(address)) if !address.contains('/') => None,
            Ok(base) if !has_distances => Some(base),
            _ => None,
        };
        Ok(Self { form: Form::read(name)?, base })
    }
}

impl Constraints {
    /// Fails only if it cannot be told which forms of name are constrained.
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let mut sides = only(der, SEQUENCE)?.reader();
        let mut side = |number| match sides.optional(explicit(number))? {
            Some(subtrees) => subtrees.reader().each(Subtree::read),
            None => Ok(Vec::new()),
        };
        let constraints = Self { permitted: side(0)?, excluded: side(1)? };
        sides.finish()?;
        Ok(constraints)
    }
}
