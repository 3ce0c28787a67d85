//! Each of the operator's and the profile's limits allows what it lists, and nothing else.

use KeyUsage::*;

use super::*;

/// The key that refuses the draft, or else the empty string.
fn refusing_key(settings: &str, profile: &str, draft: Draft) -> String {
    let guard_limits = guard_limits(&format!("allow_any_purpose = true\n{settings}"));
    let objections =
        review(draft, &Issuer::imaginary(), Some(&guard_limits), &toml::from_str(profile).unwrap()).objections();
    objections.split('`').nth(1).unwrap_or(&objections).into()
}

#[test]
fn key_usages_and_types() {
    let key = PublicKey::imaginary(KeyKind::P256);
    let with = |settings, values| refusing_key(settings, "", draft("CN=Ann Lee", &key, values));
    let narrow = "allow_ca = true\nkey_usages = ['digitalSignature']";
    assert_eq!(with(narrow, vec![usages(&[DigitalSignature])]), "");
    assert_eq!(with(narrow, vec![usages(&[KeyAgreement])]), "guard.key_usages");
    assert_eq!(with(narrow, vec![usages(&[CrlSign])]), "guard.key_usages");
    assert_eq!(with(narrow, vec![authority(), usages(&[KeyCertSign, CrlSign])]), "");
    assert_eq!(with(narrow, vec![authority(), usages(&[KeyAgreement])]), "guard.key_usages");
    assert_eq!(with("key_types = ['p256']", Vec::new()), "");
    assert_eq!(with("key_types = ['rsa2048']", Vec::new()), "guard.key_types");
    let weak = PublicKey::imaginary(KeyKind::Rsa { bits: 1024 });
    assert!(refusing_key("", "", draft("CN=Ann Lee", &weak, Vec::new())).contains("is not issued"));
}

#[test]
fn an_unknown_extension_is_critical_only_if_it_is_listed() {
    let key = PublicKey::imaginary(KeyKind::P256);
    let with = |settings, value, critical| {
        let extensions = vec![Extension { critical, value }];
        refusing_key(settings, "", Draft { extensions, ..draft("CN=Ann Lee", &key, Vec::new()) })
    };
    let unknown = || raw("2.999.1", b"\x05\x00");
    assert_eq!(with("", unknown(), false) + &with("", usages(&[DigitalSignature]), true), "");
    assert_eq!(with("allowed_extensions = ['2.999.1']", unknown(), true), "");
    assert_eq!(with("allowed_extensions = ['2.999.2']", unknown(), true), "guard.allowed_extensions");
}

#[test]
fn a_profile_narrows_the_guard() {
    let key = PublicKey::imaginary(KeyKind::P256);
    let with = |profile, name: &str| {
        let guard = "ip_ranges = ['10.0.0.0/8']\nallow_wildcards = true";
        refusing_key(guard, profile, draft("CN=Ann Lee", &key, named(name.parse().unwrap())))
    };
    let cases = [
        ("dns_suffixes = ['.a.acme.com']", "DNS:*.a.acme.com", "DNS:a.acme.com", "limits.dns_suffixes"),
        ("dns_suffixes = ['*']", "DNS:acme.com", "DNS:bank.com", "guard.dns_suffixes"),
        ("ip_ranges = ['10.1.0.0/16']", "IP:10.1.0.1", "IP:10.2.0.1", "limits.ip_ranges"),
        ("email_domains = ['a.acme.com']", "email:x@a.acme.com", "UPN:x@acme.com", "limits.email_domains"),
        ("email_domains = ['*']", "email:x@acme.com", "email:x@bank.com", "guard.email_domains"),
    ];
    for (profile, allowed, refused, key) in cases {
        assert_eq!([with(profile, allowed), with(profile, refused)], ["", key], "{profile}");
    }
}

#[test]
fn other_names_are_refused_only_where_domains_are_bounded() {
    let key = PublicKey::imaginary(KeyKind::P256);
    let name = GeneralName::Other(OtherName { oid: "2.999.1".into(), der: b"\x05\x00".into() });
    let under = |guard_limits: GuardLimits| {
        let values = [named(name.clone()), vec![purposes(&[oid::CLIENT_AUTH])]].concat();
        review(draft("CN=Ann Lee", &key, values), &Issuer::imaginary(), Some(&guard_limits), &ProfileLimits::default())
    };
    assert_eq!(
        [under(GuardLimits::default()), under(guard_limits(""))].map(|review| review.approved.is_some()),
        [true, false]
    );
}
