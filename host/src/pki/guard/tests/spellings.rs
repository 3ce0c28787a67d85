//! Each bound holds however a name is written, and wherever in the certificate it stands.

use super::*;

const BOUNDS: &str =
    "ip_ranges = ['10.0.0.0/8', '::/0']\nuri_prefixes = ['https://acme.com/app/', 'spiffe://acme.com']";

/// The key of `[guard]` that refuses a server's certificate with these names, or else the empty string.
fn bound_broken_by(settings: &str, subject: &str, alt_name: Option<GeneralName>) -> String {
    let mut values = vec![purposes(&[oid::SERVER_AUTH])];
    values.extend(alt_name.into_iter().flat_map(named));
    let objections = objections_with(settings, &Issuer::imaginary(), subject, 1, values);
    objections.rsplit_once("`guard.").map_or(objections.clone(), |(_, key)| key.split('`').next().unwrap().into())
}

#[test]
fn in_the_subject() {
    let cases: [(&str, &[&str]); 6] = [
        ("", &["CN=Ann Lee", "CN=J. Smith", "CN=4217", "CN=v1.2", "CN=WWW.acme.com", "CN=10.1.2.3", "CN=ann@acme.com"]),
        (
            "dns_suffixes",
            &[
                "CN=bank",
                "CN=www.bank.com.",
                "CN=\\ www.bank.com\\ ",
                "CN=www。bank。com",
                "CN=www.bank.com:443",
                "CN=-a.bank.com",
                "CN=xn--a.bank.com",
                "CN=a$b.bank.com",
                "CN=a\\+b.bank.com.",
                "CN=www.ba\u{ad}nk.com",
                "2.5.4.3=www.bank.com",
                "1.2.840.113549.1.9.2=router.bank.com",
            ],
        ),
        ("allow_wildcards", &["CN=*.acme.com", "CN=w＊.acme.com"]),
        (
            "ip_ranges",
            &["CN=127.1", "CN=0x7f.0.0.1", "CN=2130706433", "CN=010.0.0.1", "CN=11.0.0.1.", "CN=[::ffff:11.0.0.1]:443"],
        ),
        (
            "email_domains",
            &[
                "E=ceo@bank.com@x.acme.com",
                "E=ceo@bank.com .acme.com",
                "E=ceo%bank.com@acme.com",
                "MAIL=ceo@bank.com",
                "CN=ceo@bank.com",
                "E=ceo@bank.com!.acme.com",
                "CN=\\\"ceo\\\"@bank.com",
                "CN=ceo(x)@bank.com",
                "CN=The Boss [ceo@bank.com]",
                "CN=The Boss \\<ceo＠bank.com\\>",
                "1.3.6.1.4.1.311.20.2.3=admin@bank.com",
            ],
        ),
        ("uri_prefixes", &["CN=https://bank.com/"]),
    ];
    for (bound, subjects) in cases {
        for subject in subjects {
            assert_eq!(bound_broken_by(BOUNDS, subject, None), bound, "{subject}");
        }
    }
    for subject in ["CN=Ann [ann@acme.com]", "CN=ann@home", "CN=@ann.lee", "CN=bücher.acme.com"] {
        assert_eq!(bound_broken_by(BOUNDS, subject, None), "", "{subject}");
    }
    assert_eq!(bound_broken_by("dns_suffixes = ['xn--bcher-kva.example']", "CN=bücher.example", None), "");
    assert_eq!(bound_broken_by(BOUNDS, "CN=20240017", Some(GeneralName::Dns("www.acme.com".into()))), "");
    let suffix = "subject_suffix = 'O=Zoë'";
    assert_eq!(bound_broken_by(suffix, "CN=Ann Lee,o=ZOE\u{308}", None), "");
    assert_eq!(bound_broken_by(suffix, "CN=Ann Lee,O=Ｚoë", None), "subject_suffix");
    let also_named = |name| bound_broken_by(suffix, "O=Zoë", Some(GeneralName::Directory(Name::parse(name).unwrap())));
    assert_eq!([also_named("CN=Ann Lee,O=Zoë"), also_named("CN=Ann Lee,O=Bank")], ["", "subject_suffix"]);
}

#[test]
fn in_the_alternative_names() {
    let cases: [(&str, &[&str]); 4] = [
        (
            "",
            &[
                "IP:2001:db8::1",
                "UPN:ann lee@acme.com",
                "URI:https://acme.com/app/a..b?to=../x",
                "URI:spiffe://acme.com",
                "URI:spiffe://acme.com:8/x",
            ],
        ),
        ("ip_ranges", &["IP:::ffff:11.0.0.1"]),
        ("email_domains", &["UPN:admin@bank.com .acme.com", "email:bank.com!ceo@acme.com", "email:=?a?q?b?=@acme.com"]),
        (
            "uri_prefixes",
            &[
                "URI:https://acme.com/app/../admin",
                "URI:https://acme.com/app/%2e%2E/admin",
                "URI:https://acme.com/app/..%252fadmin",
                "URI:https://acme.com/app/..;/admin",
                "URI:spiffe://acme.com.evil.org/x",
                "URI:spiffe://acme.com@evil.org/x",
                "URI:spiffe://acme.com:8@evil.org/x",
            ],
        ),
    ];
    for (bound, names) in cases {
        for name in names {
            assert_eq!(bound_broken_by(BOUNDS, "CN=Ann Lee", Some(name.parse().unwrap())), bound, "{name}");
        }
    }
    let with = |settings, name| bound_broken_by(settings, "CN=Ann Lee", Some(name));
    assert_eq!(with("", uri("mailto:ceo@bank.com")), "email_domains");
    assert_eq!(with("", GeneralName::Directory(Name::parse("E=ceo@bank.com").unwrap())), "email_domains");
    assert!(with("dns_suffixes = ['*']", GeneralName::Dns("0x7f.0x1".into())).contains("is not a valid name"));
    let is_foreign_host = |kind: Oid, text: &str| {
        let name = GeneralName::Other(OtherName { oid: kind.to_string(), der: forge::element(forge::IA5, text) });
        objections(named(name)).contains("dns_suffixes")
    };
    assert!(is_foreign_host(oid::SRV_NAME, "_ldap.bank.com") && !is_foreign_host(oid::SRV_NAME, "_ldap.acme.com"));
    assert!(is_foreign_host(oid::SRV_NAME, "_ldap@acme.com"));
    assert!(is_foreign_host(oid::XMPP_ADDRESS, "bank.com") && !is_foreign_host(oid::XMPP_ADDRESS, "ann@acme.com"));
}
