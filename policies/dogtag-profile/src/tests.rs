use kennel_guest::{testing::*, *};
use proptest::prelude::*;

use crate::{DogtagProfile, java_regex::JavaRegex};

const DAY: u64 = 86_400;
const LASTING: &str = "validityDefault range=90 startTime=0";

/// Each policy is a class without `Impl`, and then its parameters, with `~` for a blank in a value.
fn cfg(inputs: &[&str], policies: &[&str]) -> String {
    let numbers = |count: usize| (0..count).map(|number| number.to_string()).collect::<Vec<_>>().join(",");
    let mut text = format!("input.list={}\npolicyset.list=set\n", numbers(inputs.len()));
    text += &format!("policyset.set.list={}\n", numbers(policies.len()));
    let mut add = |prefix: String, written: &str| {
        let mut words = written.split(' ');
        text += &format!("{prefix}.class_id={}Impl\n", words.next().unwrap());
        for parameter in words {
            text += &format!("{prefix}.params.{}\n", parameter.replace('~', " "));
        }
    };
    for (number, input) in inputs.iter().enumerate() {
        add(format!("input.{number}"), input);
    }
    for (number, policy) in policies.iter().enumerate() {
        let is_default = policy.split(' ').next().unwrap().ends_with("Default");
        add(format!("policyset.set.{number}.default"), if is_default { policy } else { "noDefault" });
        add(format!("policyset.set.{number}.constraint"), if is_default { "noConstraint" } else { policy });
    }
    text
}

fn profile(inputs: &[&str], policies: &[&str]) -> Loaded<DogtagProfile> {
    load(&cfg(inputs, &[&[LASTING], policies].concat())).unwrap()
}

fn refusal(policies: &[&str], fixture: &(impl Clone + Into<ProfileFixture>)) -> String {
    profile(&[], policies).propose(fixture).unwrap_err().reason
}

fn load_error(policy: &str) -> String {
    let text = cfg(&[], &[LASTING, policy]);
    let [error] = &load::<DogtagProfile>(&text).err().unwrap()[..] else { panic!("several errors") };
    let line = text.lines().nth(error.span.unwrap().line as usize - 1).unwrap();
    format!("{}: {}", line.rsplit_once(".params.").map_or("class", |(_, parameter)| parameter), error.message)
}

fn ann() -> Fixture {
    Fixture::user("ann").csr_subject(Name::new().with("CN", "www.example.com").with("O", "Acme"))
}

fn with_key(algorithm: &str, bits: u32) -> Fixture {
    let mut fixture = ann();
    fixture.request.csr.key =
        PublicKey { algorithm: algorithm.into(), bits, der: b"\x30\x08\x30\x00\x03\x04\x00abc".into() };
    fixture
}

fn alt_names(draft: &Draft) -> Vec<GeneralName> {
    Csr { extensions: draft.extensions.clone(), ..ann().request.csr }.alt_names().cloned().collect()
}

fn dns(host: &str) -> GeneralName {
    GeneralName::Dns(host.into())
}

#[test]
fn reads_the_grammar() {
    let text = cfg(&[], &[LASTING])
        + "name first\r\n#name=no\n!name=no\n  name :  a\\,b \\\n   c  \nenable=TRUE\nauthz.acl=group=A B\n";
    let loaded = load::<DogtagProfile>(&text).unwrap();
    assert_eq!(loaded.manifest.description, r"a\,b c");
    let expected = AccessSettings {
        enabled: true,
        authenticator: None,
        approval: true,
        acl: Some("group=A B".into()),
        renewal: false,
    };
    assert_eq!(loaded.policy.declare().access, Some(expected));
}

#[test]
fn what_cannot_be_honoured_fails_at_its_line() {
    for (policy, expected) in [
        ("keyUsgeExtDefault", "class: Kennel does not have the class `keyUsgeExtDefaultImpl`"),
        ("uniqueSubjectNameConstraint", "class: Kennel does not have the class"),
        ("cmcUserSignedSubjectNameConstraint", "class: cmcUserSignedSubjectNameConstraintImpl needs CMC"),
        (
            "subjectNameConstraint pattern=CN=.*+",
            "pattern=CN=.*+: this regular expression cannot be used: Kennel does not",
        ),
        ("subjectNameConstraint pattern=a)|(b", "pattern=a)|(b: this regular expression cannot be used"),
        ("subjectNameDefault name=CN=$cn$", "name=CN=$cn$: `$cn$` is not a variable"),
        ("subjectNameDefault name=CN=$request.cn", "name=CN=$request.cn: a `$` has no partner"),
        ("subjectNameDefault name=$request.profileId$,O=A", "name=$request.profileId$,O=A: this is not a DN"),
        ("nsTokenUserKeySubjectNameDefault ldap.enable=true", "ldap.enable=true: a component cannot search"),
        ("validityConstraint range=1y", "range=1y: `1y` is not a whole number"),
        ("keyConstraint keyType=MLKEM", "keyType=MLKEM: such a key cannot sign"),
        ("renewGracePeriodConstraint renewal.graceBefore=30", "class: renewGracePeriodConstraintImpl needs a value"),
    ] {
        assert!(load_error(policy).starts_with(expected), "{}", load_error(policy));
    }
}

#[test]
fn validity_goes_by_the_calendar() {
    let lasting = |parameters: &str, now: u64| {
        let draft = profile(&[], &[&format!("validityDefault {parameters}")]).propose(&ann().at(now)).unwrap();
        (draft.not_before - now, draft.not_after - draft.not_before)
    };
    let last_of_january_2024 = 1_706_659_200;
    assert_eq!(lasting("range=1 rangeUnit=month", last_of_january_2024), (60, 29 * DAY));
    assert_eq!(lasting("range=1 rangeUnit=year startTime=5", last_of_january_2024), (5, 366 * DAY));
    assert_eq!(lasting("rangeUnit=minute", 0), (60, 7305 * 60));

    assert!(profile(&[], &["validityConstraint range=90"]).propose(&ann()).is_ok());
    let too_long = refusal(&["validityConstraint range=89"], &ann());
    assert_eq!(too_long, "validityConstraint: the certificate would last 90 days, and `range` is 89 days");
    assert!(
        refusal(&["validityDefault range=1", "validityConstraint notBeforeCheck=true"], &ann())
            .contains("must start by")
    );

    let mut short_lived_issuer = ann();
    short_lived_issuer.request.issuer.not_after = ann().request.context.now + DAY;
    assert!(refusal(&["caValidityConstraint"], &short_lived_issuer).contains("the issuer is from"));
    let cut = profile(&[], &["caValidityDefault", "caValidityConstraint"]).propose(&short_lived_issuer).unwrap();
    assert_eq!(cut.not_after, short_lived_issuer.request.issuer.not_after);
}

#[test]
fn keys() {
    let takes = |parameters: &str, algorithm, bits| {
        profile(&[], &[&format!("keyConstraint {parameters}")]).propose(&with_key(algorithm, bits)).is_ok()
    };
    assert!(takes("keyType=RSA keyParameters=2048,3072", "rsa", 3072));
    assert!(takes("keyType=EC keyParameters=secp384r1", "ec", 384));
    assert!(!takes("keyType=EC keyParameters=nistp256", "ec", 384));
    assert!(takes("keyType=- keyParameters=2048", "ec", 384));
    assert!(!takes("keyType=- keyParameters=2048", "rsa", 4096));
    assert!(!takes("keyType=- keyParameters=256", "ed25519", 256));
    assert!(takes("keyType=MLDSA keyParameters=65", "ml-dsa-65", 0));
    let wrong_type = refusal(&["keyConstraint keyType=RSA keyParameters=2048"], &ann());
    assert_eq!(wrong_type, "keyConstraint: the key is EC nistp256, and `keyType` is RSA");
}

#[test]
fn a_key_is_certified_once() {
    let used = |subject: Name, revoked| ann().key_used_for(KeyUse { subject, not_after: 0, revoked });
    let own = ann().request.csr.subject;
    let strict = profile(&[], &["userSubjectNameDefault", "uniqueKeyConstraint"]);
    assert!(strict.propose(&ann()).is_ok() && strict.propose(&used(own.clone(), false)).is_err());
    let lenient = profile(&[], &["userSubjectNameDefault", "uniqueKeyConstraint allowSameKeyRenewal=true"]);
    assert!(lenient.propose(&used(own.clone(), false)).is_ok());
    assert!(lenient.propose(&used(own, true)).is_err());
    assert!(lenient.propose(&used(Name::new().with("CN", "other"), false)).is_err());
}

#[test]
fn subjects() {
    let subject = |inputs: &[&str], policy: &str, fixture: ProfileFixture| {
        profile(inputs, &[policy])
            .propose(&fixture)
            .map(|draft| draft.subject.to_string())
            .map_err(|refusal| refusal.reason)
    };
    let fields = ann().input("sn_c", "US").input("sn_cn", "Lee, Ann").input("sn_uid", "ann");
    assert_eq!(subject(&["subjectNameInput"], "userSubjectNameDefault", fields).unwrap(), r"UID=ann,CN=Lee\, Ann,C=US");
    assert!(
        subject(&["subjectNameInput"], "userSubjectNameDefault", ann().into())
            .unwrap_err()
            .contains("none is filled in")
    );
    let dn = ann().input("subject", r#"cn = "a, b" + uid=\c3\a9\ ; o=$x.y$"#);
    assert_eq!(subject(&["subjectDNInput"], "userSubjectNameDefault", dn).unwrap(), r"cn=a\, b+uid=é\ ,o=$x.y$");
    assert_eq!(subject(&[], "authTokenSubjectNameDefault", ann().into()).unwrap(), "uid=ann,ou=people,o=Example");

    let from_token = "subjectNameDefault name=E=$request.auth_token.mail[1]$,~$request.auth_token.userDN$";
    let two_addresses = ann().attribute("mail", "a@x").attribute("mail", "b@x");
    assert_eq!(subject(&[], from_token, two_addresses.into()).unwrap(), "E=b@x,uid=ann,ou=people,o=Example");
    assert!(
        subject(&[], from_token, ann().into()).unwrap_err().contains("`$request.auth_token.mail[1]$` has no value")
    );

    let two_names = ann().csr_subject(Name::new().with("CN", "near").with("CN", "far"));
    assert_eq!(
        subject(&[], "subjectNameDefault name=CN=$request.REQ_subject_name.cn$", two_names.into()).unwrap(),
        "CN=far"
    );
}

#[test]
fn the_pattern_sees_the_whole_subject_as_dogtag_prints_it() {
    let fixture =
        ann().csr_subject(Name::new().with("emailAddress", "a=b@x").with("cn", "x,y").with("description", "d"));
    let reason = refusal(&["subjectNameConstraint pattern=CN=.*", "userSubjectNameDefault"], &fixture);
    assert_eq!(
        reason,
        r"subjectNameConstraint: the subject `E=a\=b@x,CN=x\,y,2.5.4.13=d` does not match the pattern `CN=.*`"
    );
    let long = ann().csr_subject(Name::new().with("UID", "u".repeat(65)));
    assert!(
        refusal(&["userSubjectNameDefault", "subjectNameConstraint pattern=.*"], &long)
            .ends_with("65 characters, and the limit is 64")
    );
}

#[test]
fn regular_expressions_mean_what_they_do_in_java() {
    for (pattern, matching, other) in [
        ("(UID|CN)=.*", "UID=a", "O=x,CN=y"),
        ("a|b", "b", "ab"),
        (r"CN=(?!.*\*)[^,]+\.example\.com", "CN=a.example.com", "CN=*.example.com"),
        (r".*(?<!\.org)", "a.com", "a.org"),
        ("(?i)cn=[a-c]k", "CN=Bk", "cn=b\u{212a}"),
        ("((?i)a)b", "Ab", "AB"),
        ("(?i)[^a]", "b", "A"),
        (r"\w\d{2,3}\W", "_12é", "é12!"),
        (r"[\p{Alpha}\-.]+\Q.*\E", "a-b.*", "a-bc"),
        (r"[]a-]\p{Lu}", "]É", "]é"),
        (r"\A\x41\u00e9\,\=}\z", "Aé,=}", "Aé"),
    ] {
        let regex = JavaRegex::new(pattern).unwrap();
        assert!(regex.matches_whole(matching) && !regex.matches_whole(other), "{pattern}");
    }
    for refused in [r"(a)\1", "[a-z&&[^b]]", "(?>a)", "(?x)a", r"\bword", "a{", "*a", "[a", r"\p{IsGreek}", "[z-a]"] {
        assert!(JavaRegex::new(refused).is_err(), "{refused}");
    }
}

#[test]
fn alternative_names() {
    let names = "subjectAltNameExtDefault subjAltNameNumGNs=3 \
        subjAltExtGNEnable_0=true subjAltExtType_0=rfc822name subjAltExtPattern_0=$request.requestor_email$ \
        subjAltExtGNEnable_1=true subjAltExtType_1=$request.req_san_type_0$ subjAltExtPattern_1=$request.req_san_pattern_0$ \
        subjAltExtGNEnable_2=TRUE subjAltExtType_2=DNSName subjAltExtPattern_2=off.example.com";
    let loaded = profile(&["submitterInfoInput", "subjectAltNameExtInput"], &[names]);
    assert_eq!(loaded.propose(&ann()).unwrap().extensions, []);
    let asking = |kind: &str, text: &str| {
        alt_names(&loaded.propose(&ann().input("req_san_type_0", kind).input("req_san_pattern_0", text)).unwrap())
    };
    assert_eq!(asking("IPAddress", "2001:DB8:0::1"), [GeneralName::Ip("2001:db8::1".into())]);
    assert_eq!(asking("Nickname", "x"), []);
    assert_eq!(asking("OtherName", "(UTF8String)1.3.6.1.4.1.311.20.2.3,a,b@x"), [GeneralName::Upn("a,b@x".into())]);
    let other =
        |oid: &str, der: &str| [GeneralName::Other(OtherName { oid: oid.into(), der: hex::decode(der).unwrap() })];
    assert_eq!(asking("OtherName", "(BMPString)1.2.3,é"), other("1.2.3", "1e0200e9"));
    assert_eq!(
        asking("OtherName", "(KerberosName)R|1|a,b"),
        other("1.3.6.1.5.2.2", "3018a0031b0152a111300fa003020101a10830061b01611b0162")
    );
}

#[test]
fn names_are_copied_only_where_a_default_says_so() {
    let asking = ann().csr_alt_names([dns("other.example.com"), dns("WWW.example.com")]);
    let names = |policies: &[&str], fixture| alt_names(&profile(&[], policies).propose(fixture).unwrap());
    assert_eq!(names(&["userSubjectNameDefault", "commonNameToSANDefault"], &asking), [dns("www.example.com")]);
    let copying = ["userSubjectNameDefault", "userExtensionDefault userExtOID=2.5.29.17", "commonNameToSANDefault"];
    assert_eq!(names(&copying, &asking), [dns("other.example.com"), dns("WWW.example.com")]);
    assert_eq!(names(&copying, &ann().csr_subject(Name::new().with("CN", "*.example.com"))), []);

    let from_names = profile(&[], &["userExtensionDefault userExtOID=2.5.29.17", "sanToCNDefault"]);
    assert_eq!(from_names.propose(&asking).unwrap().subject.to_string(), "CN=other.example.com");
    assert!(from_names.propose(&ann()).is_err());
    assert!(from_names.policy.declare().names_from_request);
    assert!(!profile(&[], &["authTokenSubjectNameDefault"]).policy.declare().names_from_request);
}

#[test]
fn constraints_on_extensions() {
    let usage = "keyUsageExtDefault keyUsageDigitalSignature=true";
    let ca = "basicConstraintsExtDefault basicConstraintsIsCA=true basicConstraintsPathLen=0";
    let cases: [(&[&str], &str); 7] = [
        (&["keyUsageExtConstraint"], "the extension 2.5.29.15 must be there, and is not"),
        (
            &[usage, "keyUsageExtConstraint keyUsageCritical=- keyUsageCrlSign=true"],
            "`keyUsageCrlSign` must be true, and is false",
        ),
        (&[usage, usage], "the draft has the extension 2.5.29.15 already"),
        (
            &[ca, "basicConstraintsExtConstraint basicConstraintsMaxPathLen=-1"],
            "is 0, and `basicConstraintsMaxPathLen` is -1",
        ),
        (
            &[
                "extendedKeyUsageExtDefault exKeyUsageOIDs=1.2.3,1.2.4",
                "extendedKeyUsageExtConstraint exKeyUsageOIDs=1.2.3",
            ],
            "1.2.4 is not in `exKeyUsageOIDs`, `1.2.3`",
        ),
        (
            &["nsCertTypeExtDefault nsCertSSLCA=true", "nsCertTypeExtConstraint nsCertSSLCA=false"],
            "must be false, and is true",
        ),
        (
            &["signingAlgConstraint signingAlgsAllowed=SHA256withRSA"],
            "SHA256withEC, and `signingAlgsAllowed` is `SHA256withRSA`",
        ),
    ];
    for (policies, expected) in cases {
        assert!(refusal(policies, &ann()).ends_with(expected), "{}", refusal(policies, &ann()));
    }
}

#[test]
fn a_key_identifier_may_use_a_longer_digest() {
    let draft =
        profile(&[], &["subjectKeyIdentifierExtDefault messageDigest=SHA-256"]).propose(&with_key("ec", 256)).unwrap();
    let digest_of_abc = hex::decode("ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad").unwrap();
    assert_eq!(draft.extensions[0].value, ExtensionValue::SubjectKeyIdentifier(Some(digest_of_abc)));
}

#[test]
fn a_renewal_keeps_its_names_and_waits_for_its_grace_period() {
    let email = "subjectAltNameExtDefault subjAltExtGNEnable_0=true subjAltExtType_0=RFC822Name subjAltExtPattern_0=$request.requestor_email$";
    let grace = "renewGracePeriodConstraint renewal.graceBefore=30 renewal.graceAfter=2";
    let loaded = profile(&["subjectDNInput", "submitterInfoInput"], &["userSubjectNameDefault", email, grace]);
    let old = loaded.propose(&ann().input("subject", "UID=ann").input("requestor_email", "ann@x.org")).unwrap();
    let renew_at = |now| loaded.propose(&Fixture::user("").at(now).renewing(&old));

    let new = renew_at(old.not_after - 30 * DAY).unwrap();
    assert_eq!((&new.subject, &new.extensions), (&old.subject, &old.extensions));
    assert!(renew_at(old.not_after - 30 * DAY - 1).unwrap_err().reason.contains("`renewal.graceBefore` is 30 days"));
    assert!(renew_at(old.not_after + 2 * DAY).is_ok() && renew_at(old.not_after + 2 * DAY + 1).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_value_put_into_a_dn_stays_one_value(value in r#"[a,+;="\\#$ .]{1,12}|\$request\.profileId\$"#) {
        let loaded = profile(&["submitterInfoInput"], &["subjectNameDefault name=CN=$request.requestor_name$,~O=Acme"]);
        let subject = loaded.propose(&ann().input("requestor_name", &value)).unwrap().subject;
        prop_assert_eq!(subject, Name::new().with("CN", value).with("O", "Acme"));
    }

    #[test]
    fn no_pattern_panics(pattern in r"[a()\[\]\\?*+{}|^$&<=!:iQEpxu1,-]{0,10}") {
        if let Ok(regex) = JavaRegex::new(&pattern) {
            regex.matches_whole("aa1");
        }
    }
}

#[test]
fn a_value_stays_one_part_of_a_kerberos_principal() {
    let names = "subjectAltNameExtDefault subjAltExtGNEnable_0=true subjAltExtType_0=OtherName \
                 subjAltExtPattern_0=(KerberosName)EXAMPLE.COM|1|$request.requestor_name$";
    let loaded = profile(&["submitterInfoInput"], &[names]);
    assert_eq!(alt_names(&loaded.propose(&ann().input("requestor_name", "ann")).unwrap()).len(), 1);
    let refusal = loaded.propose(&ann().input("requestor_name", "krbtgt,EXAMPLE.COM")).unwrap_err();
    assert!(refusal.reason.contains("more than one part"), "{}", refusal.reason);
}
