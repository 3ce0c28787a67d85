//! The operator's limits in `kennel.toml`, and the narrower ones that a profile may add.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::Deserialize;

use super::{
    Findings, Issuer,
    names::has_prefix,
    revocation,
    rules::Proposed,
    setting_values::{Domain, ListedSid, Suffix, Usage},
    sids::SidBounds,
};
use crate::{
    base::{text, time::Period},
    model::{
        contract::*,
        issuer::IssuerName,
        oid::{self, Oid},
    },
    pki::{
        keys::KeyType,
        x509::{key::KeyKind, sid_claim::SidClaim},
    },
};

/// Extensions by which some verifiers grant a name or a CA's powers, and that the guard cannot read.
static UNREADABLE: [(Oid, &str); 8] = [
    (oid::OLD_KEY_ATTRIBUTES, "an obsolete form of key attributes"),
    (oid::OLD_KEY_USAGE, "an obsolete form of key usage"),
    (oid::OLD_SUBJECT_ALT_NAME, "an obsolete form of subjectAltName"),
    (oid::OLDEST_BASIC_CONSTRAINTS, "an obsolete form of basicConstraints"),
    (oid::OLD_BASIC_CONSTRAINTS, "an obsolete form of basicConstraints"),
    (oid::NETSCAPE_CERTIFICATE_TYPE, "Netscape's certificate type, which can mark a CA"),
    (oid::PROXY_CERTIFICATE_INFO, "proxy certificate information"),
    (oid::MICROSOFT_APPLICATION_POLICIES, "Microsoft's form of extended key usage"),
];

/// What verifiers allow an end entity that has no keyUsage.
const ORDINARY_USAGES: [KeyUsage; 5] = {
    use KeyUsage::*;
    [DigitalSignature, NonRepudiation, KeyEncipherment, DataEncipherment, KeyAgreement]
};

/// No policy can issue past these.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GuardLimits {
    pub allow_ca: bool,
    pub max_validity: Period,
    pub(super) key_types: Option<Vec<KeyType>>,
    pub(super) key_usages: Vec<Usage>,
    pub(super) extended_key_usages: Vec<Oid>,
    pub(super) allow_any_purpose: bool,
    pub(super) dns_suffixes: Vec<Domain>,
    allow_wildcards: bool,
    ip_ranges: Vec<IpNet>,
    email_domains: Option<Vec<Domain>>,
    uri_prefixes: Option<Vec<String>>,
    subject_suffix: Option<Suffix>,
    sid_domains: Option<Vec<ListedSid>>,
    excluded_sids: Vec<ListedSid>,
    /// Unknown extensions that may be critical, and unreadable ones that may appear at all.
    pub(super) allowed_extensions: Vec<Oid>,
    pub(super) certificate_policies: Option<Vec<Oid>>,
    pin_revocation_urls: bool,
    #[serde(skip)]
    own_table: Option<OwnTable>,
}

/// The keys that `[issuers.NAME.guard]` gives.
#[derive(Clone, Debug)]
struct OwnTable {
    issuer: IssuerName,
    keys: Vec<String>,
}

impl Default for GuardLimits {
    fn default() -> Self {
        Self {
            allow_ca: false,
            max_validity: Period::days(825),
            key_types: None,
            key_usages: ORDINARY_USAGES.map(Usage).into(),
            extended_key_usages: [oid::SERVER_AUTH, oid::CLIENT_AUTH, oid::EMAIL_PROTECTION].into(),
            allow_any_purpose: false,
            dns_suffixes: Vec::new(),
            allow_wildcards: false,
            ip_ranges: Vec::new(),
            email_domains: None,
            uri_prefixes: None,
            subject_suffix: None,
            sid_domains: None,
            excluded_sids: Vec::new(),
            allowed_extensions: Vec::new(),
            certificate_policies: None,
            pin_revocation_urls: false,
            own_table: None,
        }
    }
}

/// A profile's own limits. What it leaves out is bounded by the operator's alone.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProfileLimits {
    pub key_types: Option<Vec<KeyType>>,
    dns_suffixes: Option<Vec<Domain>>,
    ip_ranges: Option<Vec<IpNet>>,
    email_domains: Option<Vec<Domain>>,
    sid_domains: Option<Vec<ListedSid>>,
    excluded_sids: Vec<ListedSid>,
}

impl GuardLimits {
    pub fn allows_key_type(&self, key_type: KeyType) -> bool {
        allows(self.key_types.as_deref(), |listed| *listed == key_type)
    }

    pub fn with_own_keys(self, issuer: IssuerName, keys: Vec<String>) -> Self {
        Self { own_table: Some(OwnTable { issuer, keys }), ..self }
    }

    /// Has a message name each setting where the operator has written it.
    pub(super) fn name_own_keys(&self, message: &mut String) {
        let Some(OwnTable { issuer, keys }) = &self.own_table else { return };
        for key in keys {
            *message = message.replace(&format!("`guard.{key}`"), &format!("`issuers.{issuer}.guard.{key}`"));
        }
    }
    pub(super) fn check(&self, draft: &Proposed, issuer: &Issuer, findings: &mut Findings) {
        if draft.is_ca && !self.allow_ca {
            findings.refuse("the certificate would be a CA, and `guard.allow_ca` is false");
        }
        // Few verifiers read such a key yet, so an instance has to ask for it.
        if let (KeyKind::MlDsa(set), None) = (draft.key.kind, &self.key_types) {
            findings.refuse(format!("an {set} key is issued only if `guard.key_types` lists it"));
        }
        check_impersonation(draft, issuer, findings);
        revocation::check(draft, issuer, self.pin_revocation_urls, findings);
        self.check_policies(draft, findings);
        self.check_usages(draft, findings);
        self.check_extensions(draft, findings);
        self.check_names(draft, findings);

        let bounds = Bounds {
            key_types: self.key_types.as_deref(),
            dns_suffixes: Some(&self.dns_suffixes),
            ip_ranges: Some(&self.ip_ranges),
            email_domains: self.email_domains.as_deref(),
            sids: SidBounds { domains: self.sid_domains.as_deref(), excluded: &self.excluded_sids },
        };
        bounds.check(draft, "`guard.", findings);
    }

    fn check_usages(&self, draft: &Proposed, findings: &mut Findings) {
        let is_for_ca = |usage: &KeyUsage| draft.is_ca && matches!(usage, KeyUsage::KeyCertSign | KeyUsage::CrlSign);
        for usage in draft.usages.unwrap_or_default() {
            if !is_for_ca(usage) && !self.key_usages.contains(&Usage(*usage)) {
                findings.refuse(format!("{} is not in `guard.key_usages`", usage.name()));
            }
        }
        for purpose in draft.purposes.iter().flatten() {
            if !self.extended_key_usages.contains(purpose) {
                findings.refuse(format!("{} is not in `guard.extended_key_usages`", purpose.name()));
            }
        }
        if draft.usages.is_none() && ORDINARY_USAGES.iter().any(|usage| !self.key_usages.contains(&Usage(*usage))) {
            findings.refuse("with no keyUsage the key has every usage, and `guard.key_usages` allows only some");
        }
        if draft.purposes.is_none() && !draft.is_ca && !self.allow_any_purpose {
            findings.refuse(
                "with no extendedKeyUsage the certificate serves any purpose; add one, or set `guard.allow_any_purpose`",
            );
        }
    }

    fn check_extensions(&self, draft: &Proposed, findings: &mut Findings) {
        for (extension, value) in &draft.extensions {
            if self.allowed_extensions.contains(&extension.oid) {
                continue;
            }
            if extension.oid == oid::WINDOWS_SECURITY_IDENTIFIER && self.sid_domains.is_none() {
                findings.refuse(
                    "the certificate would have a Windows security identifier, and `guard.sid_domains` is not set",
                );
                continue;
            }
            let is_critical_and_raw = extension.critical && matches!(value, ExtensionValue::Raw(_));
            if let Some(what) = self.objection_to(&extension.oid, is_critical_and_raw) {
                findings.refuse(format!("{} is {what}, and is not in `guard.allowed_extensions`", extension.oid));
            }
        }
    }

    /// What an extension is, if it would have to be added to `allowed_extensions`.
    pub(super) fn objection_to(&self, oid: &Oid, is_critical_and_raw: bool) -> Option<&'static str> {
        let unreadable = UNREADABLE.iter().find(|(known, _)| known == oid).map(|(_, what)| *what);
        let what = unreadable.or(is_critical_and_raw.then_some("critical and unknown"));
        what.filter(|_| !self.allowed_extensions.contains(oid))
    }

    fn check_names(&self, draft: &Proposed, findings: &mut Findings) {
        if let Some(Suffix(suffix)) = &self.subject_suffix
            && !draft.subject.rdns.is_empty()
            && !draft.subject.is_surely_within(suffix)
        {
            findings.refuse(format!("the subject {} does not end in `guard.subject_suffix`, {suffix}", draft.subject));
        }
        for name in draft.all_names() {
            let setting = match name {
                GeneralName::Dns(host) if host.contains('*') && !self.allow_wildcards => "allow_wildcards",
                // A SID has a limit of its own.
                GeneralName::Uri(_) if self.sid_domains.is_some() && SidClaim::in_name(name).is_some() => continue,
                GeneralName::Uri(uri) if !allows(self.uri_prefixes.as_deref(), |prefix| has_prefix(uri, prefix)) => {
                    "uri_prefixes"
                }
                GeneralName::Directory(name)
                    if self.subject_suffix.as_ref().is_some_and(|suffix| !name.is_surely_within(&suffix.0)) =>
                {
                    "subject_suffix"
                }
                _ => continue,
            };
            findings.refuse(format!("{name} is not allowed by `guard.{setting}`"));
        }
    }

    fn check_policies(&self, draft: &Proposed, findings: &mut Findings) {
        let Some(allowed) = &self.certificate_policies else { return };
        for (_, value) in &draft.extensions {
            let ExtensionValue::CertificatePolicies(policies) = value else { continue };
            for policy in policies.iter().filter(|policy| !allowed.iter().any(|allowed| allowed.is(&policy.oid))) {
                findings.refuse(format!("the policy {} is not in `guard.certificate_policies`", policy.oid));
            }
        }
        if draft.has(&oid::POLICY_MAPPINGS) {
            findings.refuse("policyMappings could stand for a policy that is not in `guard.certificate_policies`");
        }
    }
}

/// With a CA's name, a certificate could sign CRLs in its place. With a CA's key, it would be that CA.
fn check_impersonation(draft: &Proposed, issuer: &Issuer, findings: &mut Findings) {
    let directory_names = draft.alt_names.iter().filter_map(|name| match name {
        GeneralName::Directory(name) => Some(name),
        _ => None,
    });
    let mut names = std::iter::once(draft.subject).chain(directory_names);
    let has_name = names.any(|name| issuer.reserved.names.contains(&name.loose_form()));
    if has_name || issuer.reserved.keys.contains(&draft.key.fingerprint()) {
        findings.refuse("the certificate would have the issuer's own name or key, or that of a CA above or beside it");
    }
}

impl ProfileLimits {
    pub(super) fn check(&self, draft: &Proposed, findings: &mut Findings) {
        let bounds = Bounds {
            key_types: self.key_types.as_deref(),
            dns_suffixes: self.dns_suffixes.as_deref(),
            ip_ranges: self.ip_ranges.as_deref(),
            email_domains: self.email_domains.as_deref(),
            sids: SidBounds { domains: self.sid_domains.as_deref(), excluded: &self.excluded_sids },
        };
        bounds.check(draft, "the profile's `limits.", findings);
    }
}

/// The limits that both the operator and a profile can set. `None` allows anything.
struct Bounds<'a> {
    key_types: Option<&'a [KeyType]>,
    dns_suffixes: Option<&'a [Domain]>,
    ip_ranges: Option<&'a [IpNet]>,
    email_domains: Option<&'a [Domain]>,
    sids: SidBounds<'a>,
}

fn allows<T>(list: Option<&[T]>, test: impl FnMut(&T) -> bool) -> bool {
    list.is_none_or(|list| list.iter().any(test))
}

/// `::ffff:10.0.0.1` is an IPv4 address to most clients, so a wide IPv6 range does not allow it.
fn is_in_range(address: &str, range: &IpNet) -> bool {
    let Ok(address) = address.parse::<IpAddr>() else { return false };
    range.contains(&address) && (address == address.to_canonical() || range.prefix_len() >= 96)
}

impl Bounds<'_> {
    fn check(&self, draft: &Proposed, table: &str, findings: &mut Findings) {
        if !allows(self.key_types, |allowed| KeyType::of(draft.key.kind) == Some(*allowed)) {
            let names: Vec<_> = self.key_types.unwrap_or_default().iter().map(text::variant_name).collect();
            let names = names.join(", ");
            findings.refuse(format!("a {} key is not in {table}key_types` ({names})", draft.key.kind));
        }
        self.sids.check(&draft.sids, table, findings);
        for name in draft.all_names() {
            let setting = match name {
                GeneralName::Dns(host) if !allows(self.dns_suffixes, |suffix| suffix.covers(host)) => "dns_suffixes",
                GeneralName::Ip(ip) if !allows(self.ip_ranges, |range| is_in_range(ip, range)) => "ip_ranges",
                GeneralName::Email(_) | GeneralName::Upn(_)
                    if !allows(self.email_domains, |domain| domain.covers_address(name)) =>
                {
                    "email_domains"
                }
                // Kerberos and SMTP have names of their own, which the limit on domains cannot read.
                GeneralName::Other(_) if self.email_domains.is_some() => "email_domains",
                _ => continue,
            };
            findings.refuse(format!("{name} is not allowed by {table}{setting}`"));
        }
    }
}
