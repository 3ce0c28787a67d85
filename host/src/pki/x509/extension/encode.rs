//! Writing the value of an extension.

use der::{
    Encode, EncodeValue, Tag,
    asn1::{Any, Null, OctetString, OctetStringRef},
    flagset::FlagSet,
};
use x509_cert::ext::pkix::{self, certpolicy::PolicyQualifierInfo};

use super::asn1;
use crate::{
    model::{
        contract::*,
        oid::{self, Oid},
        serial::Serial,
    },
    pki::x509::{
        Error, Result, general_name,
        lenient::{Extensible, Integer},
        values,
    },
};

/// In characters: RFC 5280, 4.2.1.4.
const LONGEST_NOTICE: usize = 200;

/// What the host fills in to key identifiers.
#[derive(Default)]
pub struct KeyIdentifiers<'a> {
    pub subject: &'a [u8],
    pub issuer: &'a [u8],
    /// Absent where no issuer is known, as in a CSR.
    pub issuer_certificate: Option<IssuerCertificate<'a>>,
}

/// What names the issuer's own certificate.
#[derive(Clone, Copy)]
pub struct IssuerCertificate<'a> {
    /// The name of that certificate's issuer, as DER.
    pub issued_by: &'a [u8],
    pub serial: &'a Serial,
}

impl ExtensionValue {
    pub fn to_der(&self, keys: &KeyIdentifiers) -> Result<Vec<u8>> {
        let der = match self {
            Self::BasicConstraints(BasicConstraints { ca, path_length }) => {
                pkix::BasicConstraints { ca: *ca, path_len_constraint: *path_length }.to_der()
            }
            Self::KeyUsage(usages) => {
                let flags = usages.iter().fold(FlagSet::default(), |flags, usage| flags | usage.flag());
                pkix::KeyUsage(flags).to_der()
            }
            Self::ExtendedKeyUsage(purposes) => each(purposes, |purpose| Ok(purpose.parse::<Oid>()?))?.to_der(),
            Self::SubjectKeyIdentifier(given) => {
                pkix::SubjectKeyIdentifier(OctetString::new(given.as_deref().unwrap_or(keys.subject))?).to_der()
            }
            Self::AuthorityKeyIdentifier(wanted) => return authority_key_identifier(wanted, keys),
            Self::AuthorityInfoAccess(places) => each(places, access_description)?.to_der(),
            Self::CertificatePolicies(policies) => each(policies, policy_information)?.to_der(),
            Self::OcspNoCheck => Null.to_der(),
            Self::SubjectAltName(names) => general_name::encode_all(names)?.to_der(),
            Self::CrlDistributionPoints(points) => each(points, |names| distribution_point(names))?.to_der(),
            Self::NameConstraints(NameConstraints { permitted, excluded }) => {
                asn1::NameConstraints { permitted: subtrees(permitted)?, excluded: subtrees(excluded)? }.to_der()
            }
            Self::Raw(raw) => Ok(raw.der.clone()),
        };
        Ok(der?)
    }
}

fn each<T, U>(items: &[T], encode: impl Fn(&T) -> Result<U>) -> Result<Vec<U>> {
    items.iter().map(encode).collect()
}

fn authority_key_identifier(wanted: &AuthorityKeyIdentifier, keys: &KeyIdentifiers) -> Result<Vec<u8>> {
    let key_identifier = Some(OctetStringRef::new(keys.issuer)?);
    let certificate = if wanted.with_certificate { keys.issuer_certificate } else { None };
    let Some(certificate) = certificate else {
        return Ok(asn1::AuthorityKeyIdentifier { key_identifier, issuer: None, serial_number: None }.to_der()?);
    };
    let mut serial = Vec::new();
    values::unsigned(certificate.serial.bytes())?.encode_value(&mut serial)?;
    let issuer = Some(vec![general_name::directory_name(certificate.issued_by)?]);
    Ok(asn1::AuthorityKeyIdentifier { key_identifier, issuer, serial_number: Some(Integer(&serial)) }.to_der()?)
}

fn access_description(place: &AccessDescription) -> Result<asn1::AccessDescription> {
    Ok(asn1::AccessDescription { method: place.method.parse()?, location: place.location.to_any()? })
}

fn distribution_point(names: &[GeneralName]) -> Result<asn1::DistributionPoint> {
    Ok(asn1::DistributionPoint { name: asn1::DistributionPointName::FullName(general_name::encode_all(names)?) })
}

fn subtrees(names: &[GeneralName]) -> Result<Option<Vec<Extensible<asn1::GeneralSubtree<'static>>>>> {
    let subtrees = each(names, |name| Ok(asn1::GeneralSubtree { base: name.to_any()?, minimum: None }.into()))?;
    Ok((!subtrees.is_empty()).then_some(subtrees))
}

fn policy_information(policy: &CertificatePolicy) -> Result<asn1::PolicyInformation> {
    let qualifiers = each(&policy.qualifiers, |qualifier| Ok(policy_qualifier(qualifier)?.into()))?;
    let qualifiers = (!qualifiers.is_empty()).then_some(qualifiers);
    Ok(asn1::PolicyInformation { policy: policy.oid.parse()?, qualifiers })
}

fn policy_qualifier(qualifier: &PolicyQualifier) -> Result<PolicyQualifierInfo> {
    let (kind, value) = match qualifier {
        PolicyQualifier::Cps(uri) => (oid::CPS, Any::encode_from(&values::ia5_string(uri)?)?),
        PolicyQualifier::Notice(notice) => (oid::USER_NOTICE, Any::encode_from(&user_notice(notice)?)?),
    };
    Ok(PolicyQualifierInfo { policy_qualifier_id: kind.to_library()?, qualifier: Some(value) })
}

fn user_notice(notice: &UserNotice) -> Result<asn1::UserNotice> {
    let mut reference = None;
    if let Some(NoticeReference { organization, numbers }) = &notice.reference {
        let organization = display_text(organization)?;
        reference = Some(asn1::NoticeReference { organization, numbers: numbers.clone() }.into());
    }
    Ok(asn1::UserNotice { reference, text: notice.text.as_ref().map(display_text).transpose()? })
}

fn display_text(text: &DisplayText) -> Result<Any> {
    let (tag, text) = match text {
        DisplayText::Utf8(text) => (Tag::Utf8String, text),
        DisplayText::Visible(text) => (Tag::VisibleString, text),
        DisplayText::Ia5(text) => (Tag::Ia5String, text),
    };
    let length = text.chars().count();
    if !(1..=LONGEST_NOTICE).contains(&length) {
        return Err(Error::NoticeLength(length));
    }
    if text.contains(char::is_control) {
        return Err(Error::NoticeWithControl);
    }
    if tag != Tag::Utf8String && !text.is_ascii() {
        return Err(Error::NotAscii(text.clone()));
    }
    Ok(Any::new(tag, text.as_bytes())?)
}
