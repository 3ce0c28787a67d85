//! What an extension must be like. Each of these refuses a draft that lacks its extension.

use kennel_guest::*;

use crate::{asn1, cfg::Class, oids, work::Work};

pub struct ExtensionRule {
    oid: String,
    critical: Flag,
    content: Content,
}

enum Content {
    Any,
    KeyUsages(Vec<(Flag, KeyUsage)>),
    Purposes(Vec<String>),
    BasicConstraints(BasicConstraintsRule),
    /// Each with its bit's number.
    Bits(Vec<(Flag, u8)>),
}

/// A parameter that demands true or false, or else takes either.
struct Flag {
    name: &'static str,
    demanded: Option<bool>,
}

impl Flag {
    fn read(class: &Class, name: &'static str) -> Self {
        Self { name, demanded: class.demand(name).map(|_| class.flag(name)) }
    }

    fn check(&self, found: bool) -> Result<(), String> {
        match self.demanded {
            Some(demanded) if demanded != found => Err(format!("`{}` must be {demanded}, and is {found}", self.name)),
            _ => Ok(()),
        }
    }
}

struct BasicConstraintsRule {
    is_ca: Flag,
    shortest_path: Option<i64>,
    longest_path: Option<i64>,
}

impl BasicConstraintsRule {
    /// No path length counts as -1, so a maximum of -1 refuses any.
    fn check(&self, found: &BasicConstraints) -> Result<(), String> {
        self.is_ca.check(found.ca)?;
        let length = found.path_length.map_or(-1, i64::from);
        if let Some(shortest) = self.shortest_path.filter(|shortest| length < *shortest) {
            return Err(format!("the path length is {length}, and `basicConstraintsMinPathLen` is {shortest}"));
        }
        if let Some(longest) = self.longest_path.filter(|longest| length > *longest) {
            return Err(format!("the path length is {length}, and `basicConstraintsMaxPathLen` is {longest}"));
        }
        Ok(())
    }
}

impl ExtensionRule {
    fn new(oid: &str, critical: Flag, content: Content) -> Self {
        Self { oid: oid.into(), critical, content }
    }

    pub fn any(class: &Class) -> Result<Self, Diagnostic> {
        Ok(Self::new(&class.require("extOID")?.oid()?, Flag::read(class, "extCritical"), Content::Any))
    }

    pub fn key_usage(class: &Class) -> Self {
        let usages = oids::KEY_USAGES.map(|(name, usage)| (Flag::read(class, name), usage));
        Self::new(oids::KEY_USAGE, Flag::read(class, "keyUsageCritical"), Content::KeyUsages(usages.into()))
    }

    pub fn extended_key_usage(class: &Class) -> Self {
        let allowed = class.get("exKeyUsageOIDs").into_iter().flat_map(|list| list.items()).map(String::from);
        Self::new(
            oids::EXTENDED_KEY_USAGE,
            Flag::read(class, "exKeyUsageCritical"),
            Content::Purposes(allowed.collect()),
        )
    }

    pub fn basic_constraints(class: &Class) -> Result<Self, Diagnostic> {
        let bound = |name| class.demand(name).map(|value| value.number()).transpose();
        let rule = BasicConstraintsRule {
            is_ca: Flag::read(class, "basicConstraintsIsCA"),
            shortest_path: bound("basicConstraintsMinPathLen")?,
            longest_path: bound("basicConstraintsMaxPathLen")?,
        };
        Ok(Self::new(
            oids::BASIC_CONSTRAINTS,
            Flag::read(class, "basicConstraintsCritical"),
            Content::BasicConstraints(rule),
        ))
    }

    pub fn netscape_certificate_type(class: &Class) -> Self {
        let bits = oids::NETSCAPE_TYPES.map(|(name, bit)| (Flag::read(class, name), bit));
        Self::new(oids::NETSCAPE_CERTIFICATE_TYPE, Flag::read(class, "nsCertCritical"), Content::Bits(bits.into()))
    }

    pub fn check(&self, work: &Work) -> Result<(), String> {
        let oid = &self.oid;
        let extension = work.extension(oid).ok_or_else(|| format!("the extension {oid} must be there, and is not"))?;
        self.critical.check(extension.critical)?;
        let unreadable = || format!("the extension {oid} cannot be read");
        match (&self.content, &extension.value) {
            (Content::Any, _) => Ok(()),
            (Content::KeyUsages(flags), ExtensionValue::KeyUsage(found)) => {
                flags.iter().try_for_each(|(flag, usage)| flag.check(found.contains(usage)))
            }
            (Content::Purposes(allowed), ExtensionValue::ExtendedKeyUsage(found)) => {
                match found.iter().find(|purpose| !allowed.contains(purpose)) {
                    Some(other) => {
                        Err(format!("the purpose {other} is not in `exKeyUsageOIDs`, `{}`", allowed.join(",")))
                    }
                    None => Ok(()),
                }
            }
            (Content::BasicConstraints(rule), ExtensionValue::BasicConstraints(found)) => rule.check(found),
            (Content::Bits(flags), ExtensionValue::Raw(raw)) => flags
                .iter()
                .try_for_each(|(flag, bit)| flag.check(asn1::has_bit(&raw.der, *bit).ok_or_else(unreadable)?)),
            _ => Err(unreadable()),
        }
    }
}
