//! What an operator would have to allow for a profile to issue. Nothing here changes a limit.

use std::collections::BTreeSet;

use super::{GuardLimits, setting_values::Usage};
use crate::{
    base::{text, time::Period, toml_text::quoted_list},
    model::{
        contract::{ExtensionValue, KeyUsage, profile::ProfileManifest},
        oid::{self, Oid},
    },
    pki::{keys::KeyType, x509::key::KeyKind},
};

/// What is missing from the limits.
#[derive(Default)]
pub struct Widening {
    allow_ca: bool,
    allow_any_purpose: bool,
    max_validity: Option<Period>,
    key_types: BTreeSet<String>,
    key_usages: BTreeSet<String>,
    extended_key_usages: BTreeSet<String>,
    allowed_extensions: BTreeSet<String>,
    certificate_policies: BTreeSet<String>,
    /// The profile is for servers, and no domain is allowed yet.
    pub lacks_domains: bool,
}

impl Widening {
    /// Whether the profile's certificates would sign others without being a CA's, which no limit can allow.
    pub fn is_futile_for(profile: &ProfileManifest) -> bool {
        let signs_certificates = |value: &ExtensionValue| matches!(value, ExtensionValue::KeyUsage(usages) if usages.contains(&KeyUsage::KeyCertSign));
        !is_for_ca(profile) && profile.fixed_extensions.iter().any(|extension| signs_certificates(&extension.value))
    }
    /// Adds what a profile needs, as far as its manifest tells.
    pub fn add(&mut self, profile: &ProfileManifest, limits: &GuardLimits) {
        let validity = profile.longest_validity.and_then(Period::of_seconds);
        self.max_validity = self.max_validity.max(validity.filter(|validity| *validity > limits.max_validity));

        let keys: Vec<_> = profile.keys.iter().filter_map(KeyType::declared_as).collect();
        if !keys.iter().any(|key| allowed_keys(limits).contains(key)) {
            self.key_types.extend(keys.iter().map(text::variant_name));
        }

        let values = || profile.fixed_extensions.iter().map(|extension| &extension.value);
        let is_ca = is_for_ca(profile);
        self.allow_ca |= is_ca && !limits.allow_ca;
        self.allow_any_purpose |=
            !is_ca && !limits.allow_any_purpose && !values().any(|value| value.is(&oid::EXTENDED_KEY_USAGE));
        for extension in &profile.fixed_extensions {
            self.add_value(&extension.value, limits);
            let is_critical_and_raw = extension.critical && matches!(extension.value, ExtensionValue::Raw(_));
            if let Ok(oid) = extension.value.oid()
                && limits.objection_to(&oid, is_critical_and_raw).is_some()
            {
                self.allowed_extensions.insert(oid.to_string());
            }
        }
    }

    fn add_value(&mut self, value: &ExtensionValue, limits: &GuardLimits) {
        match value {
            ExtensionValue::KeyUsage(usages) => {
                // These come with `allow_ca`, and no setting gives them to anything else.
                let ordinary = usages.iter().filter(|it| !matches!(it, KeyUsage::KeyCertSign | KeyUsage::CrlSign));
                let missing = ordinary.filter(|usage| !limits.key_usages.contains(&Usage(**usage)));
                self.key_usages.extend(missing.map(|usage| usage.name().into()));
            }
            ExtensionValue::ExtendedKeyUsage(purposes) => {
                for purpose in purposes.iter().filter_map(|purpose| purpose.parse::<Oid>().ok()) {
                    self.lacks_domains |= purpose == oid::SERVER_AUTH && limits.dns_suffixes.is_empty();
                    if !limits.extended_key_usages.contains(&purpose) {
                        self.extended_key_usages.insert(purpose.name().to_string());
                    }
                }
            }
            ExtensionValue::CertificatePolicies(policies) => {
                let Some(allowed) = &limits.certificate_policies else { return };
                let missing = policies.iter().filter(|policy| !allowed.iter().any(|it| it.is(&policy.oid)));
                self.certificate_policies.extend(missing.map(|policy| policy.oid.clone()));
            }
            _ => {}
        }
    }

    /// Lines for `[guard]`. Each list has what the limits allow already, so that it can replace the line that is there.
    pub fn lines(&self, limits: &GuardLimits) -> Vec<String> {
        let mut lines = Vec::new();
        lines.extend(self.allow_ca.then(|| "allow_ca = true".into()));
        lines.extend(self.allow_any_purpose.then(|| "allow_any_purpose = true".into()));
        lines.extend(self.max_validity.map(|validity| format!("max_validity = \"{validity}\"")));

        let mut list = |setting: &str, allowed: Vec<String>, missing: &BTreeSet<String>| {
            if !missing.is_empty() {
                lines.push(format!("{setting} = {}", quoted_list(allowed.iter().chain(missing))));
            }
        };
        let dotted = |oids: &[Oid]| oids.iter().map(Oid::to_string).collect();
        list("key_types", allowed_keys(limits).iter().map(text::variant_name).collect(), &self.key_types);
        list("key_usages", limits.key_usages.iter().map(|usage| usage.0.name().into()).collect(), &self.key_usages);
        let purposes = limits.extended_key_usages.iter().map(|purpose| purpose.name().to_string()).collect();
        list("extended_key_usages", purposes, &self.extended_key_usages);
        list("allowed_extensions", dotted(&limits.allowed_extensions), &self.allowed_extensions);
        let policies = limits.certificate_policies.as_deref().unwrap_or_default();
        list("certificate_policies", dotted(policies), &self.certificate_policies);
        lines
    }
}

fn is_for_ca(profile: &ProfileManifest) -> bool {
    profile
        .fixed_extensions
        .iter()
        .any(|extension| matches!(&extension.value, ExtensionValue::BasicConstraints(it) if it.ca))
}

fn allowed_keys(limits: &GuardLimits) -> Vec<KeyType> {
    let usual = || KeyType::ALL.into_iter().filter(|key| !matches!(key.kind(), KeyKind::MlDsa(_))).collect();
    limits.key_types.clone().unwrap_or_else(usual)
}
