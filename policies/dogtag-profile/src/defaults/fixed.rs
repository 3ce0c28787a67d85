//! Extensions that are the same in every certificate of a profile.

use der::Tag;
use kennel_guest::*;

use crate::{asn1, cfg::Class, oids};

pub fn authority_key_identifier() -> Extension {
    Extension::new(ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate: false }))
}

pub fn key_usage(class: &Class) -> Extension {
    let usages = oids::KEY_USAGES.into_iter().filter(|(name, _)| class.flag(name)).map(|(_, usage)| usage);
    Extension { critical: class.flag("keyUsageCritical"), value: ExtensionValue::KeyUsage(usages.collect()) }
}

pub fn extended_key_usage(class: &Class) -> Result<Extension, Diagnostic> {
    let list = class.require("exKeyUsageOIDs")?;
    let purposes = list.items().map(|item| list.oid_in(item)).collect::<Result<_, _>>()?;
    Ok(Extension { critical: class.flag("exKeyUsageCritical"), value: ExtensionValue::ExtendedKeyUsage(purposes) })
}

pub fn basic_constraints(class: &Class) -> Result<Extension, Diagnostic> {
    const PATH_LENGTH: &str = "basicConstraintsPathLen";
    let ca = class.flag("basicConstraintsIsCA");
    let mut path_length = None;
    if class.number::<i64>(PATH_LENGTH, -1)? >= 0 && ca {
        path_length = Some(class.require(PATH_LENGTH)?.number()?);
    }
    let value = ExtensionValue::BasicConstraints(BasicConstraints { ca, path_length });
    Ok(Extension { critical: class.flag("basicConstraintsCritical"), value })
}

pub fn ocsp_no_check(class: &Class) -> Extension {
    Extension { critical: class.flag("ocspNoCheckCritical"), value: ExtensionValue::OcspNoCheck }
}

pub fn netscape_certificate_type(class: &Class) -> Extension {
    let bits = oids::NETSCAPE_TYPES.into_iter().filter(|(name, _)| class.flag(name)).map(|(_, bit)| bit);
    let der = asn1::element(Tag::BitString, &asn1::named_bits(bits));
    let value = ExtensionValue::Raw(RawExtension { oid: oids::NETSCAPE_CERTIFICATE_TYPE.into(), der });
    Extension { critical: class.flag("nsCertCritical"), value }
}
