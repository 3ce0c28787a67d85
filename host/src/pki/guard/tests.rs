mod chain;
mod limits;
mod rfc5280;
mod spellings;

use super::{Issuer, validity::validity_period, *};
use crate::base::time::Period;
use crate::{
    model::{
        contract::*,
        oid::{self, Oid},
    },
    pki::{
        keys::{KeyType, PrivateKey, SigningError},
        x509::{Certificate, PublicKey, forge, key::KeyKind},
    },
};

const LIMITS: &str = "dns_suffixes = ['acme.com']\nemail_domains = ['acme.com']\nmax_validity = '10d'";

const NOW: Time = Time(1_800_000_000);

fn objections_under(issuer: &Issuer, subject: &str, days: i64, values: Vec<ExtensionValue>) -> String {
    objections_with("allow_any_purpose = true", issuer, subject, days, values)
}

fn objections_with(settings: &str, issuer: &Issuer, subject: &str, days: i64, values: Vec<ExtensionValue>) -> String {
    let key = PublicKey::imaginary(KeyKind::P256);
    let draft = Draft { validity: Period::days(days).into(), ..draft(subject, &key, values) };
    let review = review(draft, issuer, Some(&guard_limits(settings)), &ProfileLimits::default());
    assert_eq!(review.approved.is_some(), review.objections().is_empty());
    review.objections()
}

fn guard_limits(settings: &str) -> GuardLimits {
    let mut table: toml::Table = LIMITS.parse().unwrap();
    table.extend(settings.parse::<toml::Table>().unwrap());
    table.try_into().unwrap()
}

/// It is valid for a day, and no extension is critical.
fn draft<'a>(subject: &str, key: &'a PublicKey, values: Vec<ExtensionValue>) -> Draft<'a> {
    Draft {
        subject: Name::parse(subject).unwrap(),
        subject_der: None,
        key,
        extensions: values.into_iter().map(|value| Extension { critical: false, value }).collect(),
        validity: Period::days(1).into(),
        now: NOW,
    }
}

fn authority() -> ExtensionValue {
    ExtensionValue::BasicConstraints(BasicConstraints { ca: true, path_length: None })
}

fn usages(usages: &[KeyUsage]) -> ExtensionValue {
    ExtensionValue::KeyUsage(usages.into())
}

fn objections(values: Vec<ExtensionValue>) -> String {
    objections_under(&Issuer::imaginary(), "CN=Ann Lee", 1, values)
}

fn raw(oid: impl ToString, der: &[u8]) -> ExtensionValue {
    ExtensionValue::Raw(RawExtension { oid: oid.to_string(), der: der.into() })
}

fn named(name: GeneralName) -> Vec<ExtensionValue> {
    vec![ExtensionValue::SubjectAltName(vec![name])]
}

#[test]
fn finds_a_ca_however_it_is_written() {
    let refused = "the certificate would be a CA, and `guard.allow_ca` is false";
    assert_eq!(objections(vec![raw("2.5.29.19", b"\x30\x03\x01\x01\xff")]), refused);
    assert!(objections(vec![raw("2.5.29.19", b"\x30\x03\x01\x01\x01")]).contains("strict DER"));
    assert!(objections(vec![raw("2.5.29.019", b"\x30\x03\x01\x01\xff")]).contains("is not an OID"));
    assert!(objections(vec![raw("2.16.840.1.113730.1.1", b"\x03\x02\x02\x04")]).contains("can mark a CA"));
    let both = vec![raw("2.5.29.19", b"\x30\x00"), raw("2.5.29.19", b"\x30\x03\x01\x01\xff")];
    assert!(objections(both).starts_with("basicConstraints appears twice"));
}

#[test]
fn bounds_names_at_label_boundaries() {
    assert_eq!(objections(named(GeneralName::Dns("www.ACME.com".into()))), "");
    for host in ["evilacme.com", "acme.com.evil.org", "*.acme.com", "a\0.acme.com"] {
        assert_ne!(objections(named(GeneralName::Dns(host.into()))), "", "{host}");
    }
    assert!(objections(named(GeneralName::Email("a@evil.org@acme.com".into()))).contains("not a valid name"));
    assert!(objections(named(GeneralName::Ip("10.0.0.1".into()))).ends_with("`guard.ip_ranges`"));
    assert!(objections(vec![raw("2.5.29.17", b"\x30\x0a\x82\x08evil.org")]).ends_with("`guard.dns_suffixes`"));
}

#[test]
fn a_common_name_counts_as_a_host_where_a_server_could_use_it() {
    let with = |purpose: Oid| {
        let purposes = vec![ExtensionValue::ExtendedKeyUsage(vec![purpose.to_string()])];
        objections_under(&Issuer::imaginary(), "CN=www.bank.example", 1, purposes)
    };
    assert_eq!(with(oid::SERVER_AUTH), "DNS:www.bank.example is not allowed by `guard.dns_suffixes`");
    assert_eq!(with(oid::CLIENT_AUTH), "");
    assert!(with(oid::OCSP_SIGNING).starts_with("OCSPSigning is not in"));
}

#[test]
fn leaving_out_a_usage_extension_does_not_get_past_its_limit() {
    let with = |settings, subject, values| objections_with(settings, &Issuer::imaginary(), subject, 1, values);
    let purpose = |oid: Oid| vec![purposes(&[oid])];
    assert!(with("", "CN=Ann Lee", Vec::new()).ends_with("`guard.allow_any_purpose`"));
    assert_eq!(with("", "CN=Ann Lee", purpose(oid::CLIENT_AUTH)), "");
    assert!(with("key_usages = ['digitalSignature']", "CN=Ann Lee", purpose(oid::CLIENT_AUTH)).contains("no keyUsage"));
    assert!(with("", "CN=bänk.example", purpose(oid::SERVER_AUTH)).ends_with("`guard.dns_suffixes`"));
}

#[test]
fn validity_is_bounded_on_both_sides() {
    assert_eq!(objections_under(&Issuer::imaginary(), "CN=Ann Lee", 10, Vec::new()), "");
    let refused = objections_under(&Issuer::imaginary(), "CN=Ann Lee", 11, Vec::new());
    assert_eq!(refused, "a validity of 11d is past `guard.max_validity`, 10d");
    let mut ending = Issuer::imaginary();
    ending.facts.not_after = 1_800_000_500;
    let period = validity_period(Time(1_800_000_000), Period::days(1).into(), &ending, None, &mut Findings::default());
    assert_eq!(period, Ok(Time(1_799_999_940)..=Time(1_800_000_500)));
}

fn purposes(oids: &[Oid]) -> ExtensionValue {
    ExtensionValue::ExtendedKeyUsage(oids.iter().map(|oid| oid.to_string()).collect())
}

fn uri(text: &str) -> GeneralName {
    GeneralName::Uri(text.into())
}

fn responder_at(url: &str) -> ExtensionValue {
    ExtensionValue::AuthorityInfoAccess(vec![AccessDescription { method: oid::OCSP.to_string(), location: uri(url) }])
}

fn crl_at(url: &str) -> ExtensionValue {
    ExtensionValue::CrlDistributionPoints(vec![vec![uri(url)]])
}

fn issuer_with_urls() -> Issuer {
    Issuer { default_extensions: vec![responder_at("http://ca/ocsp"), crl_at("http://ca/crl")], ..Issuer::imaginary() }
}

#[test]
fn only_an_ocsp_signer_goes_unchecked() {
    let settings = "allow_ca = true\nallow_any_purpose = true\nextended_key_usages = ['OCSPSigning', 'clientAuth']";
    let with = |mut values: Vec<_>| {
        values.push(ExtensionValue::OcspNoCheck);
        objections_with(settings, &issuer_with_urls(), "CN=Signer", 1, values)
    };
    assert_eq!(with(vec![purposes(&[oid::OCSP_SIGNING])]), "");
    for values in [
        Vec::new(),
        vec![purposes(&[oid::CLIENT_AUTH])],
        vec![purposes(&[oid::OCSP_SIGNING, oid::CLIENT_AUTH])],
        vec![purposes(&[oid::OCSP_SIGNING]), raw("2.5.29.19", b"\x30\x03\x01\x01\xff")],
    ] {
        assert!(with(values).starts_with("noCheck is only for"));
    }
    assert!(objections(vec![raw(oid::OCSP_NO_CHECK, b"\x05\x00")]).starts_with("noCheck is only for"));

    let unavailable = || vec![raw(oid::NO_REVOCATION_AVAILABLE, b"\x05\x00")];
    assert!(objections_under(&issuer_with_urls(), "CN=Ann Lee", 1, unavailable()).starts_with("noRevAvail"));
    assert_eq!(objections(unavailable()), "");
}

#[test]
fn pinned_urls_cannot_be_replaced() {
    let pinned = "allow_any_purpose = true\npin_revocation_urls = true";
    let with = |value| objections_with(pinned, &issuer_with_urls(), "CN=Ann Lee", 1, vec![value]);
    assert_eq!(with(responder_at("http://ca/ocsp")) + &with(crl_at("http://ca/crl")), "");
    assert!(with(responder_at("http://nowhere/")).starts_with("the OCSP URL is not"));
    let issuers_only = vec![AccessDescription { method: oid::CA_ISSUERS.to_string(), location: uri("http://ca/ocsp") }];
    assert!(with(ExtensionValue::AuthorityInfoAccess(issuers_only)).starts_with("the OCSP URL is not"));
    assert!(with(crl_at("http://nowhere/")).starts_with("the CRL's URL is not"));
    assert!(with(raw(oid::FRESHEST_CRL, b"\x30\x02\x30\x00")).starts_with("the CRL's URL is not"));
    assert_eq!(objections_under(&issuer_with_urls(), "CN=Ann Lee", 1, vec![crl_at("http://nowhere/")]), "");
    assert!(with(raw("2.16.840.1.113730.1.3", b"\x16\x01x")).starts_with("Netscape's"));

    let signer_with = |more: Vec<_>| {
        let values = [vec![purposes(&[oid::OCSP_SIGNING]), ExtensionValue::OcspNoCheck], more].concat();
        let settings = format!("{pinned}\nextended_key_usages = ['OCSPSigning']");
        objections_with(&settings, &issuer_with_urls(), "CN=Signer", 1, values)
    };
    assert_eq!(signer_with(Vec::new()), "");
    assert!(signer_with(vec![crl_at("http://nowhere/")]).contains("the CRL's URL is not"));
}

#[test]
fn certificate_policies_can_be_bounded() {
    let bounded = "allow_any_purpose = true\ncertificate_policies = ['2.999.1']";
    let with = |value| objections_with(bounded, &Issuer::imaginary(), "CN=Ann Lee", 1, vec![value]);
    let policy = |oid: &str| {
        ExtensionValue::CertificatePolicies(vec![CertificatePolicy { oid: oid.into(), qualifiers: Vec::new() }])
    };
    assert_eq!(with(policy("2.999.1")) + &objections(vec![policy("2.999.2")]), "");
    assert_eq!(with(policy("2.5.29.32.0")), "the policy 2.5.29.32.0 is not in `guard.certificate_policies`");
    assert!(with(raw(oid::POLICY_MAPPINGS, b"\x30\x00")).starts_with("policyMappings"));
}

#[test]
fn only_the_issuers_own_key_signs_what_was_approved() {
    let own_key = PrivateKey::generate(KeyType::P256).unwrap();
    let other_key = PrivateKey::generate(KeyType::P256).unwrap();
    let name = Name::single("CN", "Root");
    let issuer = Issuer::self_signed(&name, &name.to_der().unwrap(), own_key.public());
    let approve = || {
        let draft = draft("CN=Root", own_key.public(), Vec::new());
        review(draft, &issuer, None, &ProfileLimits::default()).approved.unwrap()
    };
    assert!(matches!(other_key.sign(approve()), Err(SigningError::WrongKey)));
    let certificate = Certificate::from_der(&own_key.sign(approve()).unwrap()).unwrap();
    assert_eq!(certificate.check_signature(&certificate.key), Ok(()));
}

#[test]
fn a_draft_with_its_own_dates_cannot_be_moved_to_another_time() {
    let key = PublicKey::imaginary(KeyKind::P256);
    let between = |first_day: i64, last_day: i64| {
        let validity =
            Validity::Between { not_before: NOW + Period::days(first_day), not_after: NOW + Period::days(last_day) };
        let draft = Draft { validity, ..draft("CN=Ann Lee", &key, vec![purposes(&[oid::CLIENT_AUTH])]) };
        review(draft, &Issuer::imaginary(), Some(&guard_limits("")), &ProfileLimits::default()).objections()
    };
    assert_eq!([between(0, 10), between(1, 11), between(5, 10)], ["", "", ""]);
    assert!(between(0, 11).contains("past `guard.max_validity`, 10d"));
    assert!(between(-2, 1).contains("more than 1d ago"));
    assert!(between(300, 301).contains("past `guard.max_validity` from now"));
    assert_ne!(between(3, 2), "");
}
