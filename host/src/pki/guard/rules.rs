//! What RFC 5280 and the issuer's own certificate demand, whatever the operator allows.

use std::net::IpAddr;

use der::{Decode, asn1::AnyRef};

use super::{
    Approved, Findings, Issuer,
    names::{self, ServerUse},
};
use crate::{
    base::limits,
    model::{
        contract::*,
        oid::{self, Oid},
    },
    pki::{
        keys::KeyType,
        x509::{
            EncodedExtension, PublicKey, general_name::is_host_name, is_one_element, key::KeyKind, sid_claim::SidClaim,
        },
    },
};

/// A draft as verifiers will read it.
pub(super) struct Proposed<'a> {
    pub subject: &'a Name,
    pub key: &'a PublicKey,
    pub extensions: Vec<(&'a EncodedExtension, &'a ExtensionValue)>,
    pub is_ca: bool,
    pub self_signed: bool,
    pub usages: Option<&'a [KeyUsage]>,
    pub purposes: Option<Vec<Oid>>,
    pub alt_names: &'a [GeneralName],
    /// The alternative names, and what verifiers take for a name in the subject.
    pub names: Vec<GeneralName>,
    /// What only some programs take for a name. The operator's limits cover these too.
    pub disguised_names: Vec<GeneralName>,
    pub sids: Vec<SidClaim>,
}

impl<'a> Proposed<'a> {
    pub fn new(approved: &'a Approved, values: &'a [ExtensionValue], self_signed: bool) -> Self {
        let mut is_ca = false;
        let mut usages = None;
        let mut purposes: Option<Vec<Oid>> = None;
        let mut alt_names = &[][..];
        for value in values {
            match value {
                ExtensionValue::BasicConstraints(constraints) => is_ca |= constraints.ca,
                ExtensionValue::KeyUsage(listed) => usages = Some(&listed[..]),
                ExtensionValue::ExtendedKeyUsage(listed) => {
                    // These were read back from DER, so each is an OID.
                    purposes = Some(listed.iter().filter_map(|purpose| purpose.parse().ok()).collect());
                }
                ExtensionValue::SubjectAltName(listed) => alt_names = listed,
                _ => {}
            }
        }
        let subject = &approved.subject;
        let serves = |purpose: &Oid| matches!(*purpose, oid::SERVER_AUTH | oid::ANY_PURPOSE);
        let server_use = match &purposes {
            _ if is_ca => ServerUse::Never,
            None => ServerUse::Unstated,
            Some(purposes) if purposes.iter().any(serves) => ServerUse::Stated,
            Some(_) => ServerUse::Never,
        };
        let mut names = alt_names.to_vec();
        names.extend(
            names::implied(subject, alt_names, server_use).into_iter().filter(|name| !alt_names.contains(name)),
        );
        let mut disguised_names = names::disguised(subject, alt_names, server_use);
        disguised_names.retain(|name| !names.contains(name));
        let security_extensions =
            approved.extensions.iter().filter(|extension| extension.oid == oid::WINDOWS_SECURITY_IDENTIFIER);
        let mut sids: Vec<_> =
            security_extensions.map(|extension| SidClaim::in_security_extension(&extension.der)).collect();
        for claim in alt_names.iter().filter_map(SidClaim::in_name) {
            if !sids.contains(&claim) {
                sids.push(claim);
            }
        }
        let extensions = approved.extensions.iter().zip(values).collect();
        let key = &approved.key;
        Self { subject, key, extensions, is_ca, self_signed, usages, purposes, alt_names, names, disguised_names, sids }
    }

    pub fn has(&self, oid: &Oid) -> bool {
        self.extensions.iter().any(|(extension, _)| extension.oid == *oid)
    }

    pub fn all_names(&self) -> impl Iterator<Item = &GeneralName> {
        self.names.iter().chain(&self.disguised_names)
    }
}

pub(super) fn check(draft: &Proposed, issuer: &Issuer, findings: &mut Findings) {
    if KeyType::of(draft.key.kind).is_none() {
        findings.refuse(format!(
            "a {} key is not issued; use P-256, P-384, P-521, RSA 2048 to 8192 or Ed25519",
            draft.key.kind
        ));
    }
    if draft.subject.rdns.is_empty() && (draft.alt_names.is_empty() || draft.is_ca || draft.self_signed) {
        findings.refuse("the subject is empty, which only an end entity with alternative names may have");
    }
    for (position, (extension, value)) in draft.extensions.iter().enumerate() {
        if draft.extensions[..position].iter().any(|(earlier, _)| earlier.oid == extension.oid) {
            findings.refuse(format!("{} appears twice", extension.oid.name()));
        }
        check_extension(draft, issuer, extension, value, findings);
    }
    check_usages(draft, findings);
    check_names(draft, findings);
    check_name_constraints(draft, issuer, findings);
}

fn check_names(draft: &Proposed, findings: &mut Findings) {
    if draft.alt_names.len() > limits::ALT_NAMES {
        findings.refuse(format!("there are more alternative names than the limit of {}", limits::ALT_NAMES));
    }
    for name in draft.alt_names.iter().filter(|name| !is_well_formed(name)) {
        findings.refuse(format!("{name} is not a valid name: {}", broken_rule(name)));
    }
    for address in draft.subject.values("E") {
        if !draft.alt_names.contains(&GeneralName::Email(address.into())) {
            findings
                .warn(format!("the subject's address {address} should also be an alternative name; in an extension file, add `email:copy`"));
        }
    }
}

fn check_name_constraints(draft: &Proposed, issuer: &Issuer, findings: &mut Findings) {
    if issuer.constraints.is_empty() {
        return;
    }
    let has_subject = !draft.subject.rdns.is_empty();
    let subject = has_subject.then(|| GeneralName::Directory(draft.subject.clone()));
    for name in draft.names.iter().chain(&subject) {
        if let Err(why) = issuer.check_name(name) {
            findings.refuse(format!("{name} {why}"));
        }
    }
}

fn check_extension(
    draft: &Proposed,
    issuer: &Issuer,
    extension: &EncodedExtension,
    value: &ExtensionValue,
    findings: &mut Findings,
) {
    let name = extension.oid.name();
    let is_list = !matches!(value, ExtensionValue::BasicConstraints(_) | ExtensionValue::Raw(_));
    if is_list && is_empty(&extension.der) {
        findings.refuse(format!("{name} is empty"));
    }
    let locations: Vec<&GeneralName> = match value {
        ExtensionValue::AuthorityInfoAccess(places) => places.iter().map(|place| &place.location).collect(),
        ExtensionValue::CrlDistributionPoints(points) => points.iter().flatten().collect(),
        _ => Vec::new(),
    };
    for location in locations.into_iter().filter(|location| !is_well_formed(location)) {
        findings.refuse(format!("{location}, in {name}, is not a valid name"));
    }
    match value {
        ExtensionValue::BasicConstraints(BasicConstraints { ca: false, path_length: Some(_) }) => {
            findings.refuse("a path length needs CA:TRUE (RFC 5280, 4.2.1.9)");
        }
        ExtensionValue::BasicConstraints(BasicConstraints { ca: true, .. }) => {
            if issuer.path_length == Some(0) {
                findings.refuse("the issuer's path length allows no CA below it");
            }
            if !extension.critical {
                findings.warn("a CA's basicConstraints should be critical (RFC 5280, 4.2.1.9)");
            }
        }
        ExtensionValue::SubjectKeyIdentifier(_)
        | ExtensionValue::AuthorityKeyIdentifier(_)
        | ExtensionValue::AuthorityInfoAccess(_)
            if extension.critical =>
        {
            findings.refuse(format!("{name} may not be critical (RFC 5280, 4.2)"));
        }
        ExtensionValue::NameConstraints(_) if !draft.is_ca => {
            findings.refuse("only a CA may have nameConstraints (RFC 5280, 4.2.1.10)");
        }
        ExtensionValue::CrlDistributionPoints(points) if points.iter().any(Vec::is_empty) => {
            findings.refuse("a CRL distribution point has no name");
        }
        ExtensionValue::CertificatePolicies(policies) => {
            let mut seen = std::collections::HashSet::new();
            if let Some(policy) = policies.iter().find(|policy| !seen.insert(&policy.oid)) {
                findings.refuse(format!("the policy {} appears twice (RFC 5280, 4.2.1.4)", policy.oid));
            }
        }
        ExtensionValue::Raw(raw) if !is_one_element(&raw.der) => {
            findings.refuse(format!("the value of {name} is not one DER element"));
        }
        _ => {}
    }
}

fn is_empty(der: &[u8]) -> bool {
    AnyRef::from_der(der).is_ok_and(|value| !value.is_null() && value.value().is_empty())
}

fn check_usages(draft: &Proposed, findings: &mut Findings) {
    use KeyUsage::*;
    let Some(usages) = draft.usages else {
        if draft.is_ca {
            findings.warn("a CA should have keyUsage (RFC 5280, 4.2.1.3)");
        }
        return;
    };
    if usages.is_empty() {
        findings.refuse("keyUsage is empty");
    }
    if usages.contains(&KeyCertSign) && !draft.is_ca {
        findings.refuse("keyCertSign needs basicConstraints CA:TRUE (RFC 5280, 4.2.1.3)");
    }
    if (usages.contains(&EncipherOnly) || usages.contains(&DecipherOnly)) && !usages.contains(&KeyAgreement) {
        findings.refuse("encipherOnly and decipherOnly need keyAgreement (RFC 5280, 4.2.1.3)");
    }
    if let KeyKind::MlDsa(set) = draft.key.kind {
        for usage in usages.iter().filter(|usage| matches!(usage, KeyEncipherment | DataEncipherment | KeyAgreement)) {
            findings.refuse(format!("an {set} key only signs, so it may not have {} (RFC 9881, 5)", usage.name()));
        }
        return;
    }
    let unfit: &[KeyUsage] = match draft.key.kind {
        KeyKind::Rsa { .. } => &[KeyAgreement],
        KeyKind::Ed25519 => &[KeyEncipherment, DataEncipherment, KeyAgreement],
        _ => &[KeyEncipherment, DataEncipherment],
    };
    for usage in usages.iter().filter(|usage| unfit.contains(usage)) {
        findings.warn(format!("a {} key cannot be used for {}", draft.key.kind, usage.name()));
    }
}

fn is_well_formed(name: &GeneralName) -> bool {
    match name {
        GeneralName::Dns(host) if names::is_numeric_host(host) => false,
        GeneralName::Dns(host) => match host.strip_prefix("*.") {
            Some(domain) => domain.contains('.') && is_host_name(domain),
            None => is_host_name(host),
        },
        GeneralName::Email(address) => address.split_once('@').is_some_and(|(local, domain)| {
            let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-/=?^_`{|}~".contains(&byte);
            local.len() <= 64
                && local.split('.').all(|atom| !atom.is_empty() && atom.bytes().all(is_allowed))
                && is_host_name(domain)
        }),
        GeneralName::Ip(address) => address.parse::<IpAddr>().is_ok(),
        GeneralName::Uri(uri) => {
            uri.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\') && url::Url::parse(uri).is_ok()
        }
        GeneralName::Upn(name) => name.matches('@').count() == 1 && !name.contains(crate::base::text::is_invisible),
        GeneralName::Directory(name) => !name.rdns.is_empty(),
        GeneralName::RegisteredId(_) => true,
        GeneralName::Other(other) => is_one_element(&other.der),
    }
}

/// What a name that is not well formed would have to be.
fn broken_rule(name: &GeneralName) -> String {
    let rule = match name {
        GeneralName::Dns(host) if !host.is_ascii() => "write an international domain in Punycode",
        GeneralName::Dns(host) if names::is_numeric_host(host) => "give an address as IP:, not as DNS:",
        GeneralName::Dns(host) if host.ends_with('.') => "leave out the dot at its end",
        GeneralName::Dns(host) => {
            let rest = host.strip_prefix("*.").unwrap_or(host);
            if let Some(other) = rest.chars().find(|it| !it.is_ascii_alphanumeric() && !"-.".contains(*it)) {
                return format!("it has {other:?}, and a host name has only letters, digits, hyphens and dots");
            }
            "each label has 1 to 63 characters, with no hyphen at either end, and a wildcard needs two labels after it"
        }
        GeneralName::Email(_) => "an address is ASCII, with no quotes or spaces, and has a host name after one `@`",
        GeneralName::Ip(_) => "an address is IPv4 or IPv6, with no prefix length",
        GeneralName::Uri(_) => {
            "a URI starts with its scheme, and has spaces, backslashes and all but ASCII percent-encoded"
        }
        GeneralName::Upn(_) => "a UPN has one `@`, and no control characters",
        GeneralName::Directory(_) => "it is empty",
        GeneralName::RegisteredId(_) | GeneralName::Other(_) => "its value is not one DER element",
    };
    rule.into()
}
