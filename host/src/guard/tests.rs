use super::*;
use crate::x509::key::KeyKind;

const CEILING: &str = "dns_suffixes = ['acme.com']\nemail_domains = ['acme.com']\nmax_validity = '10d'";

fn objections_under(issuer: &Issuer, subject: &str, days: i64, values: Vec<ExtensionValue>) -> String {
    objections_with("allow_any_purpose = true", issuer, subject, days, values)
}

fn objections_with(settings: &str, issuer: &Issuer, subject: &str, days: i64, values: Vec<ExtensionValue>) -> String {
    let ceiling = toml::from_str(&format!("{CEILING}\n{settings}")).unwrap();
    let draft = Draft {
        subject: Name::parse(subject).unwrap(),
        subject_der: None,
        key: &PublicKey::imaginary(KeyKind::P256),
        extensions: values.into_iter().map(|value| Extension { critical: false, value }).collect(),
        validity: Period::days(days),
        now: Time(1_800_000_000),
    };
    let review = review(draft, issuer, Some(&ceiling), &ProfileLimits::default());
    assert_eq!(review.approved.is_some(), review.objections().is_empty());
    review.objections()
}

fn objections(values: Vec<ExtensionValue>) -> String {
    objections_under(&Issuer::imaginary(), "CN=Ann Lee", 1, values)
}

fn raw(oid: &str, der: &[u8]) -> ExtensionValue {
    ExtensionValue::Raw(RawExtension { oid: oid.into(), der: der.into() })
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
    let with = |purpose: &str| {
        let purposes = vec![ExtensionValue::ExtendedKeyUsage(vec![purpose.into()])];
        objections_under(&Issuer::imaginary(), "CN=www.bank.example", 1, purposes)
    };
    assert_eq!(with(oid::SERVER_AUTH), "DNS:www.bank.example is not allowed by `guard.dns_suffixes`");
    assert_eq!(with(oid::CLIENT_AUTH), "");
    assert!(with(oid::OCSP_SIGNING).starts_with("OCSPSigning is not in"));
}

#[test]
fn leaving_out_a_usage_extension_does_not_get_past_its_limit() {
    let with = |settings, subject, values| objections_with(settings, &Issuer::imaginary(), subject, 1, values);
    let purpose = |oid: &str| vec![ExtensionValue::ExtendedKeyUsage(vec![oid.into()])];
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
    let period = period(Time(1_800_000_000), Period::days(1), &ending, None, &mut Findings::default());
    assert_eq!(period, Ok((Time(1_799_999_940), Time(1_800_000_500))));
}

#[test]
fn keeps_within_the_issuers_constraints() {
    let mut issuer = Issuer::imaginary();
    let dns = |host: &str| GeneralName::Dns(host.into());
    issuer.constraints =
        vec![NameConstraints { permitted: vec![dns("lab.acme.com")], excluded: vec![dns("x.lab.acme.com")] }];
    let objections = |host| objections_under(&issuer, "CN=Ann Lee", 1, named(dns(host)));
    assert_eq!(objections("a.lab.acme.com"), "");
    assert!(objections("www.acme.com").ends_with("name constraints"));
    assert!(objections("a.x.lab.acme.com").ends_with("name constraints"));
    assert!(objections_under(&issuer, "cn=test  ca", 1, Vec::new()).contains("issuer's own name"));
}
