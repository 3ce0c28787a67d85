//! Extensions, between the contract's types and DER.

use super::{Malformed, Result, general_name::encode_all, malformed, tlv::*};
use crate::model::{contract::*, oid};

/// In the order of their bits.
pub const KEY_USAGES: [(KeyUsage, &str); 9] = [
    (KeyUsage::DigitalSignature, "digitalSignature"),
    (KeyUsage::NonRepudiation, "nonRepudiation"),
    (KeyUsage::KeyEncipherment, "keyEncipherment"),
    (KeyUsage::DataEncipherment, "dataEncipherment"),
    (KeyUsage::KeyAgreement, "keyAgreement"),
    (KeyUsage::KeyCertSign, "keyCertSign"),
    (KeyUsage::CrlSign, "cRLSign"),
    (KeyUsage::EncipherOnly, "encipherOnly"),
    (KeyUsage::DecipherOnly, "decipherOnly"),
];
const TRUE: &[u8] = &[BOOLEAN, 1, 0xff];

impl KeyUsage {
    pub fn name(self) -> &'static str {
        KEY_USAGES[self as usize].1
    }
}

/// An extension as it stands in a certificate.
#[derive(Clone, Debug, PartialEq)]
pub struct Encoded {
    pub oid: String,
    pub critical: bool,
    pub der: Vec<u8>,
}

/// What the host fills in to key identifiers.
#[derive(Default)]
pub struct KeyIdentifiers<'a> {
    pub subject: &'a [u8],
    pub issuer: &'a [u8],
    /// The issuer's own issuer, as DER, and its serial number.
    pub issuer_certificate: (&'a [u8], &'a [u8]),
}

impl Encoded {
    pub fn plain(oid: &str, der: Vec<u8>) -> Self {
        Self { oid: oid.into(), critical: false, der }
    }

    pub fn new(extension: &Extension, keys: &KeyIdentifiers) -> Result<Self> {
        let oid = extension.value.oid();
        let der = extension.value.to_der(keys).map_err(Malformed::within(oid::name(oid)))?;
        Ok(Self { oid: oid.into(), critical: extension.critical, der })
    }

    /// Accepts `critical=FALSE` written out, which DER forbids but real requests have.
    pub fn read(reader: &mut Reader) -> Result<Self> {
        let mut parts = reader.enter(SEQUENCE)?;
        let oid = parts.oid()?;
        let critical = parts.optional(BOOLEAN)?.is_some_and(|flag| flag.content != [0]);
        let der = parts.expect(OCTET_STRING)?.content.into();
        parts.finish().map(|()| Self { oid, critical, der })
    }

    /// The extensions in an optional `[number]`.
    pub fn read_tagged(reader: &mut Reader, number: u8) -> Result<Vec<Self>> {
        let list = |wrapper: Element| only(wrapper.content, SEQUENCE)?.reader().each(Self::read);
        reader.optional(explicit(number))?.map_or(Ok(Vec::new()), list)
    }

    pub fn encode_all(extensions: &[Self]) -> Result<Vec<u8>> {
        list(SEQUENCE, extensions, |Self { oid, critical, der }| {
            Ok(sequence([&oid::encode(oid)?[..], if *critical { TRUE } else { &[] }, &element(OCTET_STRING, der)]))
        })
    }

    pub fn raw(&self) -> ExtensionValue {
        ExtensionValue::Raw(RawExtension { oid: self.oid.clone(), der: self.der.clone() })
    }

    /// Typed if the OID is known, else raw.
    pub fn decode(&self) -> Result<ExtensionValue> {
        self.decode_known().map_err(Malformed::within(oid::name(&self.oid)))
    }

    fn decode_known(&self) -> Result<ExtensionValue> {
        let items = || only(&self.der, SEQUENCE).map(Element::reader);
        Ok(match self.oid.as_str() {
            oid::BASIC_CONSTRAINTS => {
                let mut fields = items()?;
                let ca = fields.optional(BOOLEAN)?.is_some_and(|flag| flag.content != [0]);
                let length = fields.optional(INTEGER)?.map(Element::number).transpose()?;
                fields.finish()?;
                let path_length = length.map(|length| u8::try_from(length).unwrap_or(u8::MAX));
                ExtensionValue::BasicConstraints(BasicConstraints { ca, path_length })
            }
            oid::KEY_USAGE => {
                let bits = only(&self.der, BIT_STRING)?.content;
                if !matches!(bits.first(), Some(0..8)) {
                    return malformed!("it is not a bit string");
                }
                let is_set = |bit: usize| bits.get(1 + bit / 8).is_some_and(|byte| byte & (0x80 >> (bit % 8)) != 0);
                let usages = KEY_USAGES.iter().map(|(usage, _)| *usage);
                ExtensionValue::KeyUsage(usages.filter(|usage| is_set(*usage as usize)).collect())
            }
            oid::EXTENDED_KEY_USAGE => ExtensionValue::ExtendedKeyUsage(items()?.each(Reader::oid)?),
            oid::SUBJECT_KEY_IDENTIFIER => {
                ExtensionValue::SubjectKeyIdentifier(Some(only(&self.der, OCTET_STRING)?.content.into()))
            }
            oid::AUTHORITY_KEY_IDENTIFIER => {
                let with_certificate = items()?.each(Reader::any)?.len() > 1;
                ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate })
            }
            oid::AUTHORITY_INFO_ACCESS => ExtensionValue::AuthorityInfoAccess(items()?.each(|list| {
                let mut pair = list.enter(SEQUENCE)?;
                Ok(AccessDescription { method: pair.oid()?, location: GeneralName::read(&mut pair)? })
            })?),
            oid::CERTIFICATE_POLICIES => ExtensionValue::CertificatePolicies(items()?.each(read_policy)?),
            oid::OCSP_NO_CHECK => only(&self.der, NULL).map(|_| ExtensionValue::OcspNoCheck)?,
            oid::SUBJECT_ALT_NAME => ExtensionValue::SubjectAltName(items()?.each(GeneralName::read)?),
            oid::CRL_DISTRIBUTION_POINTS => {
                ExtensionValue::CrlDistributionPoints(items()?.each(|list| {
                    list.enter(SEQUENCE)?.enter(explicit(0))?.enter(explicit(0))?.each(GeneralName::read)
                })?)
            }
            oid::NAME_CONSTRAINTS => {
                let mut sides = items()?;
                let mut side = |number| {
                    let subtrees = sides.optional(explicit(number))?.map_or(Reader(&[]), Element::reader);
                    subtrees.each(|list| GeneralName::read(&mut list.enter(SEQUENCE)?))
                };
                ExtensionValue::NameConstraints(NameConstraints { permitted: side(0)?, excluded: side(1)? })
            }
            _ => self.raw(),
        })
    }
}

impl ExtensionValue {
    pub fn oid(&self) -> &str {
        match self {
            Self::BasicConstraints(_) => oid::BASIC_CONSTRAINTS,
            Self::KeyUsage(_) => oid::KEY_USAGE,
            Self::ExtendedKeyUsage(_) => oid::EXTENDED_KEY_USAGE,
            Self::SubjectKeyIdentifier(_) => oid::SUBJECT_KEY_IDENTIFIER,
            Self::AuthorityKeyIdentifier(_) => oid::AUTHORITY_KEY_IDENTIFIER,
            Self::AuthorityInfoAccess(_) => oid::AUTHORITY_INFO_ACCESS,
            Self::CertificatePolicies(_) => oid::CERTIFICATE_POLICIES,
            Self::OcspNoCheck => oid::OCSP_NO_CHECK,
            Self::SubjectAltName(_) => oid::SUBJECT_ALT_NAME,
            Self::CrlDistributionPoints(_) => oid::CRL_DISTRIBUTION_POINTS,
            Self::NameConstraints(_) => oid::NAME_CONSTRAINTS,
            Self::Raw(raw) => &raw.oid,
        }
    }

    pub fn to_der(&self, keys: &KeyIdentifiers) -> Result<Vec<u8>> {
        match self {
            Self::BasicConstraints(BasicConstraints { ca, path_length }) => {
                let length = path_length.map_or(Vec::new(), |length| number(length.into()));
                Ok(sequence([if *ca { TRUE } else { &[] }, &length]))
            }
            Self::KeyUsage(usages) => {
                let bits = usages.iter().fold(0u16, |bits, usage| bits | 0x8000 >> *usage as u16);
                let (spare, [high, low]) = ((bits.trailing_zeros() % 8) as u8, bits.to_be_bytes());
                Ok(element(BIT_STRING, &[spare, high, low][..if low == 0 { 2 } else { 3 }]))
            }
            Self::ExtendedKeyUsage(purposes) => list(SEQUENCE, purposes, |purpose| oid::encode(purpose)),
            Self::SubjectKeyIdentifier(given) => Ok(element(OCTET_STRING, given.as_deref().unwrap_or(keys.subject))),
            Self::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate }) => {
                let mut fields = vec![element(implicit(0), keys.issuer)];
                if *with_certificate {
                    let (name, serial) = keys.issuer_certificate;
                    let serial = element(implicit(2), only(&unsigned(serial), INTEGER)?.content);
                    fields.extend([element(explicit(1), element(explicit(4), name)), serial]);
                }
                Ok(sequence(fields))
            }
            Self::AuthorityInfoAccess(places) => {
                list(SEQUENCE, places, |place| Ok(sequence([oid::encode(&place.method)?, place.location.to_der()?])))
            }
            Self::CertificatePolicies(policies) => list(SEQUENCE, policies, encode_policy),
            Self::OcspNoCheck => Ok(vec![NULL, 0]),
            Self::SubjectAltName(names) => encode_all(SEQUENCE, names),
            Self::CrlDistributionPoints(points) => {
                list(SEQUENCE, points, |names| Ok(sequence([element(explicit(0), encode_all(explicit(0), names)?)])))
            }
            Self::NameConstraints(NameConstraints { permitted, excluded }) => {
                let side = |number, names: &[GeneralName]| match names {
                    [] => Ok(Vec::new()),
                    _ => list(explicit(number), names, |name| Ok(sequence([name.to_der()?]))),
                };
                Ok(sequence([side(0, permitted)?, side(1, excluded)?]))
            }
            Self::Raw(raw) => oid::content(&raw.oid).map(|_| raw.der.clone()),
        }
    }
}

fn encode_policy(policy: &CertificatePolicy) -> Result<Vec<u8>> {
    let display = |text: &DisplayText| {
        let (tag, text) = match text {
            DisplayText::Utf8(text) => (UTF8, text),
            DisplayText::Visible(text) => (VISIBLE, text),
            DisplayText::Ia5(text) => (IA5, text),
        };
        match text.chars().count() {
            1..=200 if text.contains(char::is_control) => malformed!("a notice holds a control character"),
            1..=200 if tag == UTF8 => Ok(element(tag, text)),
            1..=200 => ascii(tag, text),
            length => malformed!("a notice has {length} characters; it may have 1 to 200"),
        }
    };
    let qualifier = |qualifier: &PolicyQualifier| match qualifier {
        PolicyQualifier::Cps(uri) => Ok(sequence([oid::known(oid::CPS), ascii(IA5, uri)?])),
        PolicyQualifier::Notice(notice) => {
            let mut fields = Vec::new();
            if let Some(NoticeReference { organization, numbers }) = &notice.reference {
                let numbers = list(SEQUENCE, numbers, |value| Ok(number((*value).into())))?;
                fields.push(sequence([display(organization)?, numbers]));
            }
            fields.extend(notice.text.as_ref().map(display).transpose()?);
            Ok(sequence([oid::known(oid::USER_NOTICE), sequence(fields)]))
        }
    };
    let qualifiers =
        if policy.qualifiers.is_empty() { Vec::new() } else { list(SEQUENCE, &policy.qualifiers, qualifier)? };
    Ok(sequence([oid::encode(&policy.oid)?, qualifiers]))
}

fn read_policy(list: &mut Reader) -> Result<CertificatePolicy> {
    let display = |text: Element| {
        Ok(match text.tag {
            VISIBLE => DisplayText::Visible(text.text()?),
            IA5 => DisplayText::Ia5(text.text()?),
            _ => DisplayText::Utf8(text.text()?),
        })
    };
    let reference = |reference: Element| -> Result<NoticeReference> {
        let mut fields = reference.reader();
        let organization = display(fields.any()?)?;
        let numbers = fields.enter(SEQUENCE)?.each(|list| Ok(list.expect(INTEGER)?.number()? as u32))?;
        Ok(NoticeReference { organization, numbers })
    };
    let qualifier = |list: &mut Reader| {
        let mut pair = list.enter(SEQUENCE)?;
        match pair.oid()?.as_str() {
            oid::CPS => Ok(PolicyQualifier::Cps(pair.expect(IA5)?.text()?)),
            oid::USER_NOTICE => {
                let mut fields = pair.enter(SEQUENCE)?;
                let reference = fields.optional(SEQUENCE)?.map(reference).transpose()?;
                let text = fields.each(|fields| display(fields.any()?))?.pop();
                Ok(PolicyQualifier::Notice(UserNotice { reference, text }))
            }
            other => malformed!("{other} is not a policy qualifier"),
        }
    };
    let mut policy = list.enter(SEQUENCE)?;
    let oid = policy.oid()?;
    let qualifiers = policy.optional(SEQUENCE)?.map_or(Reader(&[]), Element::reader).each(qualifier)?;
    Ok(CertificatePolicy { oid, qualifiers })
}
