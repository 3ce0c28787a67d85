//! Certificates, described for people.

use std::{fmt, ops::RangeInclusive};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    base::{text, time::Time},
    model::{
        contract::*,
        oid::{self, Oid},
    },
    pki::x509::{
        Certificate, EncodedExtension, PublicKey, key_names, received::ReceivedCertificate, sid_claim::SidClaim,
    },
};

/// What a certificate says.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Description {
    pub subject: String,
    pub issuer: String,
    pub not_before: Time,
    pub not_after: Time,
    pub key: String,
    pub extensions: Vec<DescribedExtension>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct DescribedExtension {
    pub name: String,
    /// As an extension file would have it, such as `critical, CA:FALSE`.
    pub value: String,
}

impl Description {
    pub fn new(
        subject: &Name,
        issuer: &Name,
        validity: RangeInclusive<Time>,
        key: &PublicKey,
        extensions: &[EncodedExtension],
    ) -> Self {
        Self {
            subject: subject.to_string(),
            issuer: issuer.to_string(),
            not_before: *validity.start(),
            not_after: *validity.end(),
            key: key.kind.to_string(),
            extensions: extensions.iter().map(DescribedExtension::of).collect(),
        }
    }

    pub fn of(certificate: &Certificate) -> Self {
        let Certificate { subject, issuer, not_before, not_after, key, extensions, .. } = certificate;
        Self::new(subject, issuer, *not_before..=*not_after, key, extensions)
    }

    pub fn extension(&self, name: &str) -> Option<&str> {
        let found = self.extensions.iter().find(|extension| extension.name.eq_ignore_ascii_case(name));
        found.map(|extension| extension.value.as_str())
    }
}

impl DescribedExtension {
    pub fn of(extension: &EncodedExtension) -> Self {
        Self::new(extension, extension.oid.name(), &value(extension))
    }

    /// By its OID and its bytes, as if Kennel did not know it.
    pub fn raw(extension: &EncodedExtension) -> Self {
        Self::new(extension, extension.oid.to_string(), &format!("DER:{}", colons(&extension.der)))
    }

    fn new(extension: &EncodedExtension, name: String, value: &str) -> Self {
        let critical = if extension.critical { "critical, " } else { "" };
        Self { name, value: format!("{critical}{value}") }
    }
}

/// The lines that show a certificate.
struct Lines<'a> {
    subject: &'a str,
    issuer: &'a str,
    validity: String,
    key: &'a str,
    extensions: &'a [DescribedExtension],
}

impl fmt::Display for Lines<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Subject     {}", if self.subject.is_empty() { "(empty)" } else { self.subject })?;
        writeln!(out, "Issuer      {}", self.issuer)?;
        writeln!(out, "Valid       {}", self.validity)?;
        write!(out, "Key         {}\nExtensions", self.key)?;
        self.extensions.iter().try_for_each(|extension| write!(out, "\n  {} = {}", extension.name, extension.value))
    }
}

impl fmt::Display for Description {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { subject, issuer, not_before, not_after, key, extensions } = self;
        Lines { subject, issuer, validity: format!("{not_before} to {not_after}"), key, extensions }.fmt(out)
    }
}

impl fmt::Display for ReceivedCertificate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let date = |date: &super::Result<Time>| match date {
            Ok(date) => date.to_string(),
            Err(why) => format!("({why})"),
        };
        let lines = Lines {
            subject: &self.subject.to_string(),
            issuer: &self.issuer.to_string(),
            validity: format!("{} to {}", date(&self.not_before), date(&self.not_after)),
            key: &key_names::describe(&self.key_info),
            extensions: &self.extensions.iter().map(DescribedExtension::of).collect::<Vec<_>>(),
        };
        lines.fmt(out)
    }
}

fn joined<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

pub(super) fn oid_name(dotted: &str) -> String {
    dotted.parse::<Oid>().map_or_else(|_| dotted.into(), |oid| oid.name())
}

fn colons(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(":")
}

pub(super) fn value(extension: &EncodedExtension) -> String {
    if extension.oid == oid::WINDOWS_SECURITY_IDENTIFIER
        && let SidClaim::Sid(sid) = SidClaim::in_security_extension(&extension.der)
    {
        return sid.to_string();
    }
    match extension.decode().unwrap_or_else(|_| extension.raw()) {
        ExtensionValue::BasicConstraints(BasicConstraints { ca, path_length }) => {
            let length = path_length.map_or(String::new(), |length| format!(", pathlen:{length}"));
            format!("CA:{}{length}", if ca { "TRUE" } else { "FALSE" })
        }
        ExtensionValue::KeyUsage(usages) => joined(usages.into_iter().map(KeyUsage::name)),
        ExtensionValue::ExtendedKeyUsage(purposes) => joined(purposes.iter().map(|purpose| oid_name(purpose))),
        ExtensionValue::SubjectKeyIdentifier(identifier) => colons(&identifier.unwrap_or_default()),
        ExtensionValue::AuthorityKeyIdentifier(identifier) => {
            let key = colons(extension.authority_key().unwrap_or_default());
            if identifier.with_certificate { key + ", issuer" } else { key }
        }
        ExtensionValue::AuthorityInfoAccess(places) => {
            joined(places.iter().map(|place| format!("{};{}", oid_name(&place.method), place.location)))
        }
        ExtensionValue::CertificatePolicies(policies) => joined(policies.iter().map(policy)),
        ExtensionValue::OcspNoCheck => "ignored".into(),
        ExtensionValue::SubjectAltName(names) => joined(names),
        ExtensionValue::CrlDistributionPoints(points) => joined(points.into_iter().flatten()),
        ExtensionValue::NameConstraints(NameConstraints { permitted, excluded }) => {
            let permitted = permitted.iter().map(|name| format!("permitted;{name}"));
            joined(permitted.chain(excluded.iter().map(|name| format!("excluded;{name}"))))
        }
        ExtensionValue::Raw(raw) => format!("DER:{}", colons(&raw.der)),
    }
}

pub(super) fn policy(policy: &CertificatePolicy) -> String {
    let shown = |(DisplayText::Utf8(text) | DisplayText::Visible(text) | DisplayText::Ia5(text)): &DisplayText| {
        format!(" {text:?}")
    };
    let qualifier = |qualifier: &PolicyQualifier| match qualifier {
        PolicyQualifier::Cps(uri) => format!(" (CPS {})", text::printable(uri)),
        PolicyQualifier::Notice(UserNotice { reference, text }) => {
            let reference = reference.as_ref().map(|to| format!("{} {:?}", shown(&to.organization), to.numbers));
            format!(" (notice{}{})", reference.unwrap_or_default(), text.as_ref().map(shown).unwrap_or_default())
        }
    };
    policy.oid.clone() + &policy.qualifiers.iter().map(qualifier).collect::<String>()
}
