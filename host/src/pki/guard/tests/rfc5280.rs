//! What holds with no operator's limits at all.

use KeyUsage::*;

use super::*;

fn reviewed(draft: Draft, issuer: &Issuer) -> Review {
    review(draft, issuer, None, &ProfileLimits::default())
}

fn messages(review: &Review, severity: Severity) -> Vec<&str> {
    let findings = review.findings.iter().filter(|finding| finding.severity == severity);
    findings.map(|finding| finding.message.as_str()).collect()
}

/// An empty `cause` means that nothing is refused.
#[track_caller]
fn assert_refused_for(cause: &str, subject: &str, values: Vec<ExtensionValue>) {
    let key = PublicKey::imaginary(KeyKind::P256);
    let objections = reviewed(draft(subject, &key, values), &Issuer::imaginary()).objections();
    assert!(objections.contains(cause) && objections.is_empty() == cause.is_empty(), "{objections:?} for {cause:?}");
}

#[test]
fn extensions_that_contradict_each_other_or_say_nothing_are_refused() {
    let limited = |ca| ExtensionValue::BasicConstraints(BasicConstraints { ca, path_length: Some(0) });
    let constrained = || raw(oid::NAME_CONSTRAINTS, b"\x30\x07\xa0\x05\x30\x03\x82\x01a");
    let policies = |oids: [&str; 2]| {
        let policy = |oid: &str| CertificatePolicy { oid: oid.into(), qualifiers: Vec::new() };
        ExtensionValue::CertificatePolicies(oids.map(policy).into())
    };
    let cases = [
        ("", vec![limited(true), constrained(), usages(&[KeyCertSign])]),
        ("a path length needs CA:TRUE", vec![limited(false)]),
        ("only a CA may have nameConstraints", vec![constrained()]),
        ("keyCertSign needs", vec![usages(&[KeyCertSign])]),
        ("", vec![usages(&[EncipherOnly, KeyAgreement])]),
        ("need keyAgreement", vec![usages(&[EncipherOnly])]),
        ("need keyAgreement", vec![usages(&[DecipherOnly])]),
        ("keyUsage is empty", vec![usages(&[])]),
        ("extendedKeyUsage is empty", vec![purposes(&[])]),
        ("", vec![policies(["2.999.1", "2.999.2"])]),
        ("appears twice", vec![policies(["2.999.1", "2.999.1"])]),
        ("has no name", vec![ExtensionValue::CrlDistributionPoints(vec![Vec::new()])]),
        ("is not a valid name", vec![crl_at("no url")]),
        ("is not a valid name", vec![responder_at("no url")]),
    ];
    for (cause, values) in cases {
        assert_refused_for(cause, "CN=Ann Lee", values);
    }
    let key = PublicKey::imaginary(KeyKind::P256);
    let mut critical = draft("CN=Ann Lee", &key, vec![responder_at("http://ca/ocsp")]);
    critical.extensions[0].critical = true;
    assert!(reviewed(critical, &Issuer::imaginary()).objections().contains("may not be critical"));
}

#[test]
fn a_raw_value_is_one_element_of_bounded_depth() {
    let nested = |depth| (1..depth).fold(b"\x05\x00".to_vec(), |inner, _| forge::sequence([inner]));
    assert_refused_for("", "CN=Ann Lee", vec![raw("2.999.1", &nested(32))]);
    assert_refused_for("", "CN=Ann Lee", vec![raw("2.999.1", b"\x30\x05\x30\x00\x04\x01\xff")]);
    for der in [&nested(33)[..], b"", b"\x05\x00\x05\x00", b"\x30\x01\xff", b"\x04\x02\x00"] {
        assert_refused_for("is not one DER element", "CN=Ann Lee", vec![raw("2.999.1", der)]);
    }
}

#[test]
fn a_name_must_be_well_formed() {
    use GeneralName::*;
    let address = |local: &str| Email(format!("{local}@acme.com"));
    for name in
        [Dns("*.acme.com".into()), address("a.b+c"), address(&"a".repeat(64)), uri("urn:x"), Upn("a b@c".into())]
    {
        assert_refused_for("", "CN=Ann Lee", named(name));
    }
    let malformed = [
        Dns("*.com".into()),
        Dns("*.a_.com".into()),
        Dns("0x7f.0x1".into()),
        address("a..b"),
        address("a b"),
        address(&"a".repeat(65)),
        Email("a@acme..com".into()),
        uri("https://acme.com\\@bank.com/"),
        uri("https://acme.com/a b"),
        uri("acme.com"),
        Upn("a@b@c".into()),
        Upn("a\u{202e}@c".into()),
        Directory(Name { rdns: Vec::new() }),
    ];
    for name in malformed {
        assert_refused_for("is not a valid name", "CN=Ann Lee", named(name));
    }
}

#[test]
fn only_an_end_entity_with_alternative_names_has_an_empty_subject() {
    let host = || named(GeneralName::Dns("acme.com".into()));
    assert_refused_for("the subject is empty", "", Vec::new());
    assert_refused_for("the subject is empty", "", [host(), vec![authority()]].concat());
    let key = PublicKey::imaginary(KeyKind::P256);
    for subject in ["", "CN=Ann Lee"] {
        let approved = reviewed(draft(subject, &key, host()), &Issuer::imaginary()).approved.unwrap();
        let critical: Vec<_> = approved.extensions.iter().filter(|it| it.critical).map(|it| &it.oid).collect();
        assert_eq!(critical == [&oid::SUBJECT_ALT_NAME], subject.is_empty());
        assert_eq!(critical.len(), usize::from(subject.is_empty()));
    }
}

#[test]
fn sizes_are_limited() {
    let extensions = |count| (0..count).map(|arc| raw(format!("2.999.{arc}"), b"\x05\x00")).collect();
    assert_refused_for("", "CN=Ann Lee", extensions(100));
    assert_refused_for("the limit is 100", "CN=Ann Lee", extensions(101));
    assert_refused_for("the limit is 100", "CN=Ann Lee", extensions(102));
    let hosts = |count| vec![ExtensionValue::SubjectAltName(vec![GeneralName::Dns("acme.com".into()); count])];
    assert_refused_for("", "CN=Ann Lee", hosts(1000));
    assert_refused_for("more alternative names", "CN=Ann Lee", hosts(1001));
    let large = forge::element(forge::OCTET_STRING, vec![0; 64 << 10]);
    assert_refused_for("larger than the limit", "CN=Ann Lee", vec![raw("2.999.1", &large)]);
}

#[test]
fn validity_lies_within_the_issuers() {
    let issuer = |not_before: Time, not_after: Time| {
        let mut issuer = Issuer { not_before, ..Issuer::imaginary() };
        issuer.facts.not_after = not_after.unsigned();
        issuer
    };
    let after = |seconds| NOW + Period::seconds(seconds);
    let hour_under = |issuer: Issuer| {
        let mut findings = Findings::default();
        validity_period(NOW, Period::hours(1).into(), &issuer, None, &mut findings)
            .ok()
            .map(|period| (period, findings.0.len()))
    };
    assert_eq!(hour_under(issuer(after(-99), after(9999))), Some((after(-60)..=after(3539), 0)));
    assert_eq!(hour_under(issuer(NOW, after(3599))), Some((NOW..=after(3599), 0)));
    assert_eq!(hour_under(issuer(NOW, after(10))), Some((NOW..=after(10), 1)));
    assert_eq!(hour_under(issuer(after(1), after(9999))), None);
    assert_eq!(hour_under(issuer(after(-99), NOW)), None);
}

#[test]
fn what_is_only_unwise_gets_a_warning() {
    let rsa = KeyKind::Rsa { bits: 2048 };
    let cases = [
        (KeyKind::P256, "CN=a", vec![usages(&[KeyAgreement])], 0),
        (KeyKind::P256, "CN=a", vec![usages(&[KeyEncipherment])], 1),
        (rsa, "CN=a", vec![usages(&[KeyEncipherment])], 0),
        (rsa, "CN=a", vec![usages(&[KeyAgreement])], 1),
        (KeyKind::Ed25519, "CN=a", vec![usages(&[KeyAgreement])], 1),
        (KeyKind::P256, "CN=a", vec![authority()], 2),
        (KeyKind::P256, "E=a@acme.com", Vec::new(), 1),
        (KeyKind::P256, "E=a@acme.com", named(GeneralName::Email("a@acme.com".into())), 0),
    ];
    for (kind, subject, values, warnings) in cases {
        let review = reviewed(draft(subject, &PublicKey::imaginary(kind), values), &Issuer::imaginary());
        assert!(review.approved.is_some());
        assert_eq!(messages(&review, Severity::Warning).len(), warnings, "{:?}", review.findings);
    }
}

#[test]
fn many_warnings_do_not_crowd_out_a_refusal() {
    let mut findings = Findings::default();
    (0..30).for_each(|_| findings.warn("unwise"));
    findings.refuse("wrong");
    let review = Review { findings: findings.0, approved: None, is_nameless: false };
    assert_eq!((messages(&review, Severity::Warning).len(), review.objections().as_str()), (20, "wrong"));
}

#[test]
fn only_a_root_chooses_the_identifier_of_its_issuers_key() {
    let key = PublicKey::imaginary(KeyKind::P256);
    let name = Name::single("CN", "Root");
    let root = Issuer::self_signed(&name, &name.to_der().unwrap(), &key);
    for issuer in [root, Issuer::imaginary()] {
        let own = ExtensionValue::SubjectKeyIdentifier(Some(b"chosen".into()));
        let issuers = ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate: false });
        let approved = reviewed(draft("CN=Root", &key, vec![own, issuers]), &issuer).approved.unwrap();
        assert_eq!(approved.extensions[1].der.ends_with(b"chosen"), issuer.facts.self_signed);
    }
}

#[test]
fn digests_tell_drafts_apart_by_all_but_what_they_leave_out() {
    let key = PublicKey::imaginary(KeyKind::P256);
    let approve = |subject, days| {
        let draft = Draft { validity: Period::days(days).into(), ..draft(subject, &key, Vec::new()) };
        reviewed(draft, &Issuer::imaginary()).approved.unwrap()
    };
    let [first, again, longer, other] =
        [approve("CN=a", 1), approve("CN=a", 1), approve("CN=a", 2), approve("CN=b", 1)];
    let others = [&again, &longer, &other];
    assert_eq!(others.map(|it| it.fingerprint() == first.fingerprint()), [true, false, false]);
    assert_eq!(others.map(|it| it.content_digest() == first.content_digest()), [true, true, false]);
}
