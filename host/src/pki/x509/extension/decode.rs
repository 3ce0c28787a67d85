//! Reading the value of an extension.

use der::{
    Decode, DecodeValue, Encode, Tag, Tagged,
    asn1::{Any, Null},
};
use x509_cert::ext::pkix::{self, certpolicy::PolicyQualifierInfo};

use super::{EncodedExtension, asn1};
use crate::{
    model::{
        contract::*,
        oid::{self, Oid},
    },
    pki::x509::{
        Error, Result, general_name,
        lenient::{self, Extensible},
    },
};

impl EncodedExtension {
    /// Typed if the OID is known, else raw.
    pub fn decode(&self) -> Result<ExtensionValue> {
        self.decode_value().map_err(|error| error.in_extension(&self.oid))
    }

    /// The key identifier in an authorityKeyIdentifier.
    pub fn authority_key(&self) -> Option<&[u8]> {
        let identifier: asn1::AuthorityKeyIdentifier = lenient::known_fields(&self.der).ok()?;
        Some(identifier.key_identifier?.as_bytes())
    }

    fn decode_value(&self) -> Result<ExtensionValue> {
        let der = &self.der[..];
        Ok(match self.oid {
            oid::BASIC_CONSTRAINTS => {
                let pkix::BasicConstraints { ca, path_len_constraint } = lenient::basic_constraints(der)?;
                ExtensionValue::BasicConstraints(BasicConstraints { ca, path_length: path_len_constraint })
            }
            oid::KEY_USAGE => {
                let pkix::KeyUsage(flags) = lenient::key_usage(der)?;
                ExtensionValue::KeyUsage(KeyUsage::ALL.into_iter().filter(|it| flags.contains(it.flag())).collect())
            }
            oid::EXTENDED_KEY_USAGE => {
                ExtensionValue::ExtendedKeyUsage(Vec::<Oid>::from_der(der)?.iter().map(Oid::to_string).collect())
            }
            oid::SUBJECT_KEY_IDENTIFIER => {
                let pkix::SubjectKeyIdentifier(identifier) = Decode::from_der(der)?;
                ExtensionValue::SubjectKeyIdentifier(Some(identifier.as_bytes().into()))
            }
            oid::AUTHORITY_KEY_IDENTIFIER => {
                let identifier: asn1::AuthorityKeyIdentifier = lenient::known_fields(der)?;
                let with_certificate = identifier.issuer.is_some() || identifier.serial_number.is_some();
                ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate })
            }
            oid::AUTHORITY_INFO_ACCESS => ExtensionValue::AuthorityInfoAccess(each(der, access_description)?),
            oid::CERTIFICATE_POLICIES => ExtensionValue::CertificatePolicies(each(der, policy)?),
            oid::OCSP_NO_CHECK => Null::from_der(der).map(|_| ExtensionValue::OcspNoCheck)?,
            oid::SUBJECT_ALT_NAME => ExtensionValue::SubjectAltName(general_name::decode_all(&Vec::from_der(der)?)?),
            oid::CRL_DISTRIBUTION_POINTS => ExtensionValue::CrlDistributionPoints(each(der, distribution_point)?),
            oid::NAME_CONSTRAINTS => {
                let asn1::NameConstraints { permitted, excluded } = lenient::known_fields(der)?;
                ExtensionValue::NameConstraints(NameConstraints {
                    permitted: bases(permitted)?,
                    excluded: bases(excluded)?,
                })
            }
            _ => self.raw(),
        })
    }
}

/// Converts each SEQUENCE in a SEQUENCE OF.
fn each<'a, T, U>(der: &'a [u8], convert: fn(T) -> Result<U>) -> Result<Vec<U>>
where
    T: DecodeValue<'a, Error = der::Error> + 'a,
{
    Vec::<Extensible<T>>::from_der(der)?.into_iter().map(|item| convert(item.fields)).collect()
}

fn access_description(place: asn1::AccessDescription) -> Result<AccessDescription> {
    Ok(AccessDescription { method: place.method.to_string(), location: GeneralName::from_any(&place.location)? })
}

fn distribution_point(point: asn1::DistributionPoint) -> Result<Vec<GeneralName>> {
    let asn1::DistributionPointName::FullName(names) = point.name;
    general_name::decode_all(&names)
}

fn bases(subtrees: Option<Vec<Extensible<asn1::GeneralSubtree>>>) -> Result<Vec<GeneralName>> {
    subtrees.iter().flatten().map(|subtree| GeneralName::from_any(&subtree.fields.base)).collect()
}

fn policy(policy: asn1::PolicyInformation) -> Result<CertificatePolicy> {
    let qualifiers = policy.qualifiers.into_iter().flatten().map(|qualifier| policy_qualifier(qualifier.fields));
    Ok(CertificatePolicy { oid: policy.policy.to_string(), qualifiers: qualifiers.collect::<Result<_>>()? })
}

fn policy_qualifier(qualifier: PolicyQualifierInfo) -> Result<PolicyQualifier> {
    let value = qualifier.qualifier.to_der()?;
    match Oid::try_from(qualifier.policy_qualifier_id)? {
        oid::CPS => lenient::string_in(&value).map(PolicyQualifier::Cps),
        oid::USER_NOTICE => {
            let notice: asn1::UserNotice = lenient::known_fields(&value)?;
            let reference = notice.reference.map(|reference| notice_reference(reference.fields)).transpose()?;
            let text = notice.text.as_ref().map(display_text).transpose()?;
            Ok(PolicyQualifier::Notice(UserNotice { reference, text }))
        }
        other => Err(Error::UnknownQualifier(other)),
    }
}

fn notice_reference(reference: asn1::NoticeReference) -> Result<NoticeReference> {
    Ok(NoticeReference { organization: display_text(&reference.organization)?, numbers: reference.numbers })
}

fn display_text(string: &Any) -> Result<DisplayText> {
    let text = lenient::string_in(&string.to_der()?)?;
    Ok(match string.tag() {
        Tag::VisibleString => DisplayText::Visible(text),
        Tag::Ia5String => DisplayText::Ia5(text),
        _ => DisplayText::Utf8(text),
    })
}
