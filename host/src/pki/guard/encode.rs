//! Turns a draft into the bytes that would be signed, and reads its extensions back from those.

use super::{Approved, Draft, Findings, GuardLimits, Issuer, validity::validity_period};
use crate::{
    base::{limits, time::Time},
    model::{
        contract::{AuthorityKeyIdentifier, Extension, ExtensionValue, GeneralName, Name},
        oid::{self, Oid},
        serial::Serial,
    },
    pki::x509::{
        self, EncodedExtension,
        extension::{DistributionPoints, IssuerCertificate, KeyIdentifiers},
        tbs_certificate::TbsCertificate,
    },
};

const MOST_EXTENSIONS: usize = 100;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Unencodable {
    #[error("there are {0} extensions, and the limit is {MOST_EXTENSIONS}")]
    TooManyExtensions(usize),
    #[error("{} is not in strict DER, or has fields that Kennel does not issue", .0.name())]
    NotStrict(Oid),
    #[error("the certificate would be larger than the limit of {}", limits::CERTIFICATE)]
    TooLarge,
    #[error("the issuer's certificate is valid only from {not_before} to {not_after}")]
    IssuerNotValid { not_before: Time, not_after: Time },
    #[error("a certificate from {not_before} to {not_after} would never be valid under this issuer")]
    NeverValid { not_before: Time, not_after: Time },
    #[error(transparent)]
    Malformed(#[from] x509::Error),
}

/// Also returns each extension as a verifier will read it, which is what the rules look at.
pub(super) fn encode(
    draft: Draft,
    issuer: &Issuer,
    guard_limits: Option<&GuardLimits>,
    findings: &mut Findings,
) -> Result<(Approved, Vec<ExtensionValue>), Unencodable> {
    let Draft { subject, subject_der, key, mut extensions, validity, now } = draft;
    let strict_subject = subject.to_der().map_err(x509::Error::in_subject)?;
    let proposed_length = validity.length();
    let validity = validity_period(now, validity, issuer, guard_limits, findings)?;
    if extensions.len() > MOST_EXTENSIONS {
        return Err(Unencodable::TooManyExtensions(extensions.len()));
    }
    use_own_urls(&mut extensions, issuer);
    add_required(&mut extensions, &subject, issuer);

    let serial = Serial::random();
    let issuer_certificate = match &issuer.certificate {
        Some((issued_by, serial)) => IssuerCertificate { issued_by, serial },
        None => IssuerCertificate { issued_by: &issuer.name_der, serial: &serial },
    };
    let keys = KeyIdentifiers {
        subject: &key.identifier(),
        issuer: chosen_root_identifier(&extensions, issuer).unwrap_or(&issuer.key_identifier),
        issuer_certificate: Some(issuer_certificate),
    };
    let encoded: Vec<_> =
        extensions.iter().map(|extension| EncodedExtension::new(extension, &keys)).collect::<x509::Result<_>>()?;
    let values = encoded
        .iter()
        .zip(&extensions)
        .map(|(encoded, proposed)| read_back(encoded, &proposed.value, &keys))
        .collect::<Result<_, _>>()?;

    let tbs_certificate = TbsCertificate {
        serial: &serial,
        algorithm: issuer.key.signature_algorithm(),
        issuer: &issuer.name_der,
        subject: subject_der.unwrap_or(&strict_subject),
        not_before: *validity.start(),
        not_after: *validity.end(),
        key,
        extensions: &encoded,
    };
    let body = tbs_certificate.to_der()?;
    if body.len() > limits::CERTIFICATE.0 {
        return Err(Unencodable::TooLarge);
    }
    let approved = Approved {
        body,
        issuer_name: issuer.facts.name.clone(),
        issuer_key: issuer.key.clone(),
        generation: issuer.generation.clone(),
        serial,
        subject,
        validity,
        proposed_length,
        key: key.clone(),
        extensions: encoded,
        left_out: Vec::new(),
    };
    Ok((approved, values))
}

/// A root that gives its own key an identifier thereby gives its issuer's key the same.
fn chosen_root_identifier<'a>(extensions: &'a [Extension], issuer: &Issuer) -> Option<&'a [u8]> {
    extensions.iter().find_map(|extension| match &extension.value {
        ExtensionValue::SubjectKeyIdentifier(given) if issuer.facts.self_signed => given.as_deref(),
        _ => None,
    })
}

fn read_back(
    extension: &EncodedExtension,
    proposed: &ExtensionValue,
    keys: &KeyIdentifiers,
) -> Result<ExtensionValue, Unencodable> {
    let value = extension.decode()?;
    // Bytes that decode loosely could mean one thing here and another to a verifier. A value that comes back as it
    // was proposed is known to encode to these bytes.
    let is_strict = value == *proposed
        || value.to_der(keys)? == extension.der
        || DistributionPoints::in_extension(&extension.raw()).is_some();
    if !is_strict {
        return Err(Unencodable::NotStrict(extension.oid.clone()));
    }
    Ok(value)
}

/// A policy that names the CA's CRL or certificate means that of whichever key signs.
fn use_own_urls(extensions: &mut [Extension], issuer: &Issuer) {
    for extension in extensions {
        if let Some(mut points) = DistributionPoints::in_extension(&extension.value) {
            points.locations_mut().for_each(|location| use_own_url(location, issuer));
            extension.value = points.to_extension().unwrap_or_else(|_| extension.value.clone());
        }
        let locations: Vec<&mut GeneralName> = match &mut extension.value {
            ExtensionValue::AuthorityInfoAccess(places) => places.iter_mut().map(|place| &mut place.location).collect(),
            ExtensionValue::CrlDistributionPoints(points) => points.iter_mut().flatten().collect(),
            _ => continue,
        };
        locations.into_iter().for_each(|location| use_own_url(location, issuer));
    }
}

fn use_own_url(location: &mut GeneralName, issuer: &Issuer) {
    if let GeneralName::Uri(url) = location
        && let Some(moved) = issuer.moved_urls.iter().find(|moved| moved.old == *url)
    {
        url.clone_from(&moved.own);
    }
}

/// Adds what RFC 5280 or the operator wants in every certificate.
fn add_required(extensions: &mut Vec<Extension>, subject: &Name, issuer: &Issuer) {
    let mut required = vec![ExtensionValue::SubjectKeyIdentifier(None)];
    if !issuer.facts.self_signed {
        required.push(ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate: false }));
    }
    if !extensions.iter().any(|extension| extension.value.is(&oid::OCSP_NO_CHECK)) {
        required.extend(issuer.default_extensions.iter().cloned());
    }
    for value in required {
        let oid = value.oid();
        if !extensions.iter().any(|extension| extension.value.oid() == oid) {
            extensions.push(Extension { critical: false, value });
        }
    }
    // RFC 5280, 4.2.1.6: with no subject, the alternative names are critical.
    for extension in extensions.iter_mut().filter(|extension| extension.value.is(&oid::SUBJECT_ALT_NAME)) {
        extension.critical |= subject.rdns.is_empty();
    }
}
