//! What a request asked for, and its certificate does not have.

use std::{collections::HashSet, fmt, net::IpAddr};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{CsrContents, EncodedExtension, description};
use crate::{
    base::text,
    model::{
        contract::{BasicConstraints, CertificatePolicy, ExtensionValue, GeneralName, Name, NamePart},
        name::{fold, usual_spelling},
        oid,
    },
};

const LONGEST_VALUE: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum LeftOutKind {
    /// An alternative name.
    Name,
    /// An attribute of the subject.
    Subject,
    /// An extension, or one of the usages in it.
    Extension,
}

/// Something that the CSR asked for, and that the certificate does not have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LeftOut {
    pub kind: LeftOutKind,
    /// Such as `IP:192.0.2.7`, `OU=Sales` or `extendedKeyUsage = clientAuth`.
    pub value: String,
}

impl fmt::Display for LeftOut {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            LeftOutKind::Name => "the name",
            LeftOutKind::Subject => "the subject attribute",
            LeftOutKind::Extension => "the extension",
        };
        write!(out, "{kind} {}", text::printable(&self.value))
    }
}

/// Compares a request with the subject and the extensions of its certificate.
pub fn compare(request: &CsrContents, subject: &Name, extensions: &[EncodedExtension]) -> Vec<LeftOut> {
    let mut left_out = Vec::new();
    let mut add = |kind, value: String| left_out.push(LeftOut { kind, value: text::shortened(&value, LONGEST_VALUE) });

    for asked in request.subject.rdns.iter().flatten() {
        if !has_attribute(subject, asked) {
            add(LeftOutKind::Subject, Name::single(&asked.kind, &asked.value).to_string());
        }
    }
    for asked in &request.extensions {
        let given = extensions.iter().find(|given| given.oid == asked.oid);
        if given.is_some_and(|given| given.der == asked.der) {
            continue;
        }
        let given = given.and_then(|given| given.decode().ok());
        if let Ok(ExtensionValue::SubjectAltName(names)) = asked.decode() {
            for name in missing_names(&names, given) {
                add(LeftOutKind::Name, name.to_string());
            }
        } else if let Some(missing) = missing_part(asked, given) {
            add(LeftOutKind::Extension, format!("{} = {missing}", asked.oid.name()));
        }
    }
    left_out
}

fn has_attribute(subject: &Name, asked: &NamePart) -> bool {
    let mut values = subject.values(usual_spelling(&asked.kind));
    values.any(|value| value == asked.value || fold(value) == fold(&asked.value))
}

fn missing_names(asked: &[GeneralName], given: Option<ExtensionValue>) -> impl Iterator<Item = &GeneralName> {
    let mut given: HashSet<String> = match given {
        Some(ExtensionValue::SubjectAltName(names)) => names.iter().map(comparable).collect(),
        _ => HashSet::new(),
    };
    // Inserting also keeps a name that was asked for twice from being listed twice.
    asked.iter().filter(move |name| given.insert(comparable(name)))
}

/// The same for two spellings of one name.
fn comparable(name: &GeneralName) -> String {
    match name {
        GeneralName::Dns(host) => format!("DNS:{}", host.trim_end_matches('.').to_ascii_lowercase()),
        GeneralName::Ip(text) => format!("IP:{:?}", text.parse::<IpAddr>().map_err(|_| text)),
        GeneralName::Email(_) | GeneralName::Upn(_) | GeneralName::Directory(_) => fold(&name.to_string()),
        _ => name.to_string(),
    }
}

/// What the certificate lacks of an extension whose bytes are not the request's.
fn missing_part(asked: &EncodedExtension, given: Option<ExtensionValue>) -> Option<String> {
    // The issuer always works these out itself.
    if matches!(asked.oid, oid::SUBJECT_KEY_IDENTIFIER | oid::AUTHORITY_KEY_IDENTIFIER) {
        return None;
    }
    let missing: Vec<String> = match (asked.decode(), given) {
        (Ok(ExtensionValue::KeyUsage(asked)), Some(ExtensionValue::KeyUsage(given))) => {
            asked.iter().filter(|usage| !given.contains(usage)).map(|usage| usage.name().into()).collect()
        }
        (Ok(ExtensionValue::ExtendedKeyUsage(asked)), Some(ExtensionValue::ExtendedKeyUsage(given))) => {
            let missing = asked.iter().filter(|purpose| !given.contains(purpose));
            missing.map(|purpose| description::oid_name(purpose)).collect()
        }
        (Ok(ExtensionValue::CertificatePolicies(asked)), Some(ExtensionValue::CertificatePolicies(given))) => {
            let is_given = |policy: &&CertificatePolicy| {
                given.iter().any(|it| {
                    it.oid == policy.oid && policy.qualifiers.iter().all(|asked| it.qualifiers.contains(asked))
                })
            };
            asked.iter().filter(|policy| !is_given(policy)).map(description::policy).collect()
        }
        (Ok(ExtensionValue::BasicConstraints(asked)), Some(ExtensionValue::BasicConstraints(given)))
            if asked.ca == given.ca =>
        {
            match asked.path_length {
                Some(length) if given.path_length != Some(length) => vec![format!("pathlen:{length}")],
                _ => Vec::new(),
            }
        }
        // With no basicConstraints, a certificate is no CA either.
        (Ok(ExtensionValue::BasicConstraints(BasicConstraints { ca: false, .. })), None) => Vec::new(),
        (Ok(asked), Some(given)) if asked == given => Vec::new(),
        _ => vec![description::value(asked)],
    };
    if missing.is_empty() { None } else { Some(missing.join(", ")) }
}
