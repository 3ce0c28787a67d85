use kennel_guest::{GeneralName::*, testing::*, *};
use proptest::{prelude::*, test_runner::RngSeed};

use crate::{Profile, properties};

fn values(text: &str, fixture: &Fixture) -> Vec<ExtensionValue> {
    load::<Profile>(text).unwrap().extensions(fixture).unwrap().into_iter().map(|extension| extension.value).collect()
}

fn pairs(text: &str) -> Vec<(String, String)> {
    let (properties, _) = Setup::run(text, |setup| Ok(properties::parse(setup))).unwrap();
    properties.into_iter().map(|property| (property.path, property.value.as_str().into())).collect()
}

#[test]
fn reads_java_properties() {
    let text = "! comment \\\n  a = 1\nb:2\r\nc  3\rd\\ e\\==x, \\  \n    # y\nf=\\u00e9\\uD83D\\uDE00\\t\\\\\ng\na=4";
    let expected = [("b", "2"), ("c", "3"), ("d e=", "x, # y"), ("f", "é😀\t\\"), ("g", ""), ("a", "4")];
    assert_eq!(pairs(text), expected.map(|(key, value)| (key.into(), value.into())));
}

#[test]
fn alt_names_are_lower_cased_without_repeats() {
    let request = Fixture::user("ann")
        .attribute("mail", "a@example.com")
        .attribute("mail", "b@example.com")
        .csr_subject(Name::new().with("CN", "WWW.example.com").with("CN", "Ann Lee").with("CN", "192.0.2.1"))
        .csr_alt_names([Dns("www.EXAMPLE.com".into()), Dns("m.example.com".into()), Email("boss@example.com".into())]);
    let names = |text| values(&format!("subjectAltName = {text}"), &request);
    let expect = |names: &[GeneralName]| [ExtensionValue::SubjectAltName(names.to_vec())];
    assert_eq!(
        names("DNS:request_subject_cn, DNS:request_san_ext"),
        expect(&[Dns("www.example.com".into()), Dns("m.example.com".into())])
    );
    assert_eq!(
        names("email:$attr.mail, UPN:$attr.mail.2"),
        expect(&[Email("a@example.com".into()), Upn("b@example.com".into())])
    );
    assert_eq!(names("email:$attr.mail.*"), expect(&[Email("a@example.com".into()), Email("b@example.com".into())]));
    assert_eq!(names("email:$attr.otherMail"), []);
}

#[test]
fn key_usage_can_depend_on_the_key() {
    let text = "keyUsage = digitalSignature\nkeyUsage.rsa = keyEncipherment";
    let mut request = Fixture::user("ann");
    assert_eq!(values(text, &request), [ExtensionValue::KeyUsage(vec![KeyUsage::DigitalSignature])]);
    request.request.csr.key.algorithm = "rsa".into();
    assert_eq!(values(text, &request), [ExtensionValue::KeyUsage(vec![KeyUsage::KeyEncipherment])]);
}

#[test]
fn dotted_keys_and_section_headers_agree() {
    let dotted = "certificatePolicies = 1.2.3, @p\np.id = 2.999.1\np.CPS.1 = http://a.example/\np.userNotice = @n\nn.explicitText = Hi, you";
    let headed = "[v3]\ncertificatePolicies = 1.2.3, @p\n[p]\npolicyIdentifier = 2.999.1\nCPS.1 = \"http://a.example/\"\n\
                  userNotice.1 = @n\n[ n ]\nexplicitText = \"Hi, you\"";
    let notice = UserNotice { reference: None, text: Some(DisplayText::Visible("Hi, you".into())) };
    let qualifiers = vec![PolicyQualifier::Cps("http://a.example/".into()), PolicyQualifier::Notice(notice)];
    let policies = vec![
        CertificatePolicy { oid: "1.2.3".into(), qualifiers: vec![] },
        CertificatePolicy { oid: "2.999.1".into(), qualifiers },
    ];
    for text in [dotted, headed] {
        assert_eq!(values(text, &Fixture::user("ann")), [ExtensionValue::CertificatePolicies(policies.clone())]);
    }
}

#[test]
fn slips_get_a_place_and_a_suggestion() {
    for (text, line, column, help) in [
        ("keyUsge = digitalSignature", 1, 1, "`keyUsage`"),
        ("keyUsage = critical, \\\n  digitalSignatur", 2, 3, "`digitalSignature`"),
        ("keyUsage = critcal, cRLSign", 1, 12, "`critical`"),
        ("extendedKeyUsage = serverAuht", 1, 20, "`serverAuth`"),
        ("basicConstraints = CA:TURE", 1, 23, "`TRUE`"),
        ("subjectAltName = DNS:request_subject_nc", 1, 22, "`request_subject_cn`"),
        ("subjectAltName = DSN:a.example", 1, 18, "`DNS`"),
        ("subjectKeyIdentifier = hsah", 1, 24, "`hash`"),
        ("authorityInfoAccess = OSCP;URI:http://a.example", 1, 23, "`OCSP`"),
        ("certificatePolicies = @p\np.id = 1.2\np.CSP.1 = http://a.example", 3, 3, "`CPS`"),
        ("p.id = 1.2.3", 1, 1, "`@p`"),
        ("genericExtensions = 1.2.3", 1, 21, "1.2.3 = DER"),
    ] {
        let error = load::<Profile>(text).err().unwrap_or_else(|| panic!("{text} loaded")).remove(0);
        assert_eq!(error.span.map(|span| (span.line, span.column)), Some((line, column)), "{text}");
        assert!(error.help.as_ref().is_some_and(|found| found.contains(help)), "{text}: {error:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn escaped_properties_read_back(key in ".{1,8}", value in "(.|\n){0,12}", fold in 0..6usize) {
        let escape = |text: &str| text.encode_utf16().map(|unit| format!("\\u{unit:04x}")).collect::<Vec<_>>();
        let mut escaped = escape(&value);
        escaped.insert(fold.min(escaped.len()), "\\\n   ".into());
        prop_assert_eq!(pairs(&format!("{} = {}\n", escape(&key).concat(), escaped.concat())), [(key, value)]);
    }

    #[test]
    fn any_text_loads_or_gets_placed_errors(
        text in r"((keyUsage|subjectAltName|certificatePolicies|nameConstraints|1\.2|p\.id|p\.|\[p\])=?(critical|DNS|DER|@p|\$attr|[,:;.é1 \\]){0,6}\n){1,3}"
    ) {
        if let Err(errors) = load::<Profile>(&text) {
            prop_assert!(!errors.is_empty() && errors.iter().all(|error| error.span.is_some()));
        }
    }
}

#[test]
fn a_comment_may_follow_a_value_but_a_notice_of_dogtags_keeps_its_hash() {
    let text = "[a] # x\nb = 1 # x\nc = http://a/#b\nn.explicitText = Class #1\nm.explicitText = \"a #1\" # x";
    let expected = ["1", "http://a/#b", "Class #1", "\"a #1\""];
    assert_eq!(pairs(text).iter().map(|(_, value)| value.trim()).collect::<Vec<_>>(), expected);
}

#[test]
fn variables_that_double_each_other_are_refused() {
    let doubling: String = (0..40).map(|level| format!("v{} = $v{level}$v{level}\n", level + 1)).collect();
    let text = format!("extensions = e\nv0 = {}\n{doubling}[e]\nnsComment = $v40", "x".repeat(1000));
    assert!(load::<Profile>(&text).is_err());
}
