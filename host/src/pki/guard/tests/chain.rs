//! What the issuer's own chain demands, read from certificates as a server reads them.

use der::{Decode, asn1::AnyRef};

use super::*;
use crate::{
    model::serial::Serial,
    pki::x509::{
        Certificate, EncodedExtension, SignatureAlgorithm, Signed,
        forge::{UTF8, element, explicit, implicit, sequence},
        tbs_certificate::TbsCertificate,
    },
};

const IS_CA: &[u8] = b"\x30\x03\x01\x01\xff";

/// The guard checks no signature, so the certificate has none.
fn certificate(subject: &str, issuer: &str, key: KeyKind, extensions: &[(Oid, &[u8])]) -> Certificate {
    let name = |text| Name::parse(text).unwrap().to_der().unwrap();
    let extensions: Vec<_> =
        extensions.iter().map(|(oid, der)| EncodedExtension::plain(oid.clone(), der.to_vec())).collect();
    let algorithm = SignatureAlgorithm::EcdsaSha256;
    let body = TbsCertificate {
        serial: &Serial::new(&[1]),
        algorithm,
        issuer: &name(issuer),
        subject: &name(subject),
        not_before: NOW - Period::days(1),
        not_after: NOW + Period::days(100),
        key: &PublicKey::imaginary(key),
        extensions: &extensions,
    };
    Certificate::from_der(&Signed::assemble(&body.to_der().unwrap(), algorithm, &[]).unwrap()).unwrap()
}

/// A subordinate whose root has these extensions.
fn below_root_with(extensions: &[(Oid, &[u8])]) -> Result<Issuer, issuer::UnusableChain> {
    let own = certificate("CN=Issuing CA", "CN=Root CA", KeyKind::P384, &[(oid::BASIC_CONSTRAINTS, IS_CA)]);
    Issuer::new(&own, &[own.clone(), certificate("CN=Root CA", "CN=Root CA", KeyKind::Ed25519, extensions)])
}

/// Each subtree is the DER of a GeneralName.
fn constrained(permitted: &[Vec<u8>], excluded: &[Vec<u8>]) -> Issuer {
    let side = |number, names: &[Vec<u8>]| match names {
        [] => Vec::new(),
        _ => element(explicit(number), names.iter().flat_map(|name| sequence([name.clone()])).collect::<Vec<_>>()),
    };
    below_root_with(&[(oid::NAME_CONSTRAINTS, &sequence([side(0, permitted), side(1, excluded)]))]).unwrap()
}

fn name(text: &str) -> GeneralName {
    match text.split_once(':') {
        Some(("RID", id)) => GeneralName::RegisteredId(id.into()),
        Some(("dirName", name)) => GeneralName::Directory(Name::parse(name).unwrap()),
        Some((oid, value)) if oid.starts_with(['1', '2']) => {
            GeneralName::Other(OtherName { oid: oid.into(), der: element(UTF8, value) })
        }
        _ => text.parse().unwrap(),
    }
}

fn der(text: &str) -> Vec<u8> {
    let names = ExtensionValue::SubjectAltName(vec![name(text)]).to_der(&Default::default()).unwrap();
    AnyRef::from_der(&names).unwrap().value().into()
}

/// With no limits, so that only the chain objects.
fn chain_objections(issuer: &Issuer, subject: &str, values: Vec<ExtensionValue>) -> String {
    let draft = Draft {
        subject: Name::parse(subject).unwrap(),
        subject_der: None,
        key: &PublicKey::imaginary(KeyKind::P256),
        extensions: values.into_iter().map(|value| Extension { critical: false, value }).collect(),
        validity: Period::days(1).into(),
        now: NOW,
    };
    review(draft, issuer, None, &ProfileLimits::default()).objections()
}

fn is_allowed(issuer: &Issuer, text: &str) -> bool {
    let objections = chain_objections(issuer, "", named(name(text)));
    assert!(objections.is_empty() || objections.ends_with("name constraints"), "{text}: {objections}");
    objections.is_empty()
}

#[test]
fn permitted_subtrees_are_read_narrowly() {
    let cases: [(&str, &[&str], &[&str]); 12] = [
        ("DNS:lab.acme.com", &["DNS:lab.acme.com", "DNS:A.Lab.acme.com", "IP:10.0.0.1"], &["DNS:xlab.acme.com"]),
        ("DNS:.acme.com", &["DNS:a.acme.com"], &["DNS:acme.com"]),
        ("email:acme.com", &["email:a@ACME.com"], &["email:a@x.acme.com", "1.3.6.1.5.5.7.8.9:é@evil.org"]),
        ("email:@acme.com", &["email:a@acme.com"], &["email:a@evil.org", "email:a%evil.org@acme.com"]),
        ("email:a@acme.com", &["email:a@acme.com"], &["email:b@acme.com"]),
        ("UPN:.acme.com", &["UPN:a@x.acme.com", "2.999.1:any"], &["UPN:a@acme.com"]),
        ("UPN:", &["UPN:a@evil.org"], &[]),
        ("URI:.acme.com", &["URI:spiffe://a.acme.com/x"], &["URI:https://a.acme.com@evil.org/", "URI:urn:a.acme.com"]),
        ("IP:10.0.0.0/8", &["IP:10.1.1.1"], &["IP:11.0.0.1", "IP:::1"]),
        ("dirName:O=Acme", &["dirName:CN=a,O=ACME"], &["dirName:O=Ａcme", "dirName:O=Acme,C=US"]),
        ("RID:2.999.1", &["RID:2.999.1"], &["RID:2.999.2"]),
        ("2.999.1:a", &["2.999.1:a", "2.999.2:b"], &["2.999.1:b"]),
    ];
    for (base, allowed, refused) in cases {
        let issuer = constrained(&[der(base)], &[]);
        allowed.iter().for_each(|text| assert!(is_allowed(&issuer, text), "{base} refuses {text}"));
        refused.iter().for_each(|text| assert!(!is_allowed(&issuer, text), "{base} allows {text}"));
    }
}

#[test]
fn excluded_subtrees_are_read_widely() {
    let cases: [(&str, &[&str], &[&str]); 12] = [
        ("DNS:x.acme.com", &["DNS:y.acme.com", "DNS:*.y.acme.com"], &["DNS:a.X.acme.com", "DNS:*.acme.com"]),
        ("email:@acme.com", &["email:a@x.acme.com"], &["email:a@acme.com", "email:a%acme.com@other.org"]),
        ("email:acme.com", &["email:a@other.org"], &["email:a@acme.com"]),
        ("email:a@acme.com", &["email:b@acme.com", "email:a@other.org"], &["email:A@acme.com"]),
        ("email:", &["DNS:acme.com"], &["email:a@acme.com"]),
        ("UPN:@acme.com", &["UPN:a@other.org"], &["UPN:a@acme.com"]),
        ("URI:acme.com", &["URI:https://other.org/"], &["URI:spiffe://%61cme.com./", "URI:https://10.0.0.1/"]),
        ("URI:", &[], &["URI:https://other.org/"]),
        ("IP:10.0.0.0/8", &["IP:11.0.0.1"], &["IP:10.0.0.1", "IP:::ffff:10.0.0.1"]),
        ("dirName:O=Acme", &["dirName:O=Other"], &["dirName:CN=a,O=Ａc\u{ad}me"]),
        ("RID:2.999.1", &["DNS:acme.com"], &["RID:2.999.1", "RID:2.999.1.1"]),
        ("2.999.1:a", &["2.999.2:a"], &["2.999.1:a", "2.999.1:A"]),
    ];
    for (base, allowed, refused) in cases {
        let issuer = constrained(&[], &[der(base)]);
        allowed.iter().for_each(|text| assert!(is_allowed(&issuer, text), "{base} refuses {text}"));
        refused.iter().for_each(|text| assert!(!is_allowed(&issuer, text), "{base} allows {text}"));
    }
    let issuer = constrained(&[], &[der("DNS:acme.com"), der("dirName:O=Acme")]);
    for subject in ["CN=www.acme.com.", "CN=www。acme。com", "CN=Ann Lee,O=Acme"] {
        assert!(chain_objections(&issuer, subject, Vec::new()).ends_with("name constraints"), "{subject}");
    }
}

#[test]
fn a_subtree_that_cannot_be_read_closes_its_own_form_and_hides_no_other() {
    let with_minimum = [der("IP:10.0.0.0/8"), vec![implicit(0), 1, 1]].concat();
    let with_maximum = [der("IP:10.0.0.0/8"), vec![implicit(1), 1, 1]].concat();
    let holed_mask = element(implicit(7), [10, 0, 0, 0, 255, 0, 255, 0]);
    for unreadable in [vec![implicit(7), 0], der("IP:10.0.0.1"), holed_mask, with_minimum, with_maximum] {
        let dns = der("DNS:acme.com");
        for issuer in [constrained(&[dns.clone(), unreadable.clone()], &[]), constrained(&[dns], &[unreadable])] {
            let outcomes = ["DNS:www.acme.com", "DNS:evil.org", "IP:10.0.0.1"].map(|text| is_allowed(&issuer, text));
            assert_eq!(outcomes, [true, false, false]);
        }
    }
    let x400 = constrained(&[vec![explicit(3), 0], [der("DNS:acme.com"), vec![implicit(0), 1, 0]].concat()], &[]);
    assert!(is_allowed(&x400, "DNS:acme.com") && !is_allowed(&x400, "DNS:evil.org"));
}

#[test]
fn a_limit_that_cannot_be_read_makes_no_issuer() {
    let usages = b"\x03\x02\x01\x06";
    let cases: [&[(Oid, &[u8])]; 7] = [
        &[(oid::NAME_CONSTRAINTS, b"\x04\x00")],
        &[(oid::NAME_CONSTRAINTS, b"\x30\x02\xa2\x00")],
        &[(oid::KEY_USAGE, b"\x04\x01\x06")],
        &[(oid::KEY_USAGE, b"\x03\x00")],
        &[(oid::KEY_USAGE, usages), (oid::KEY_USAGE, usages)],
        &[(oid::EXTENDED_KEY_USAGE, b"\x30\x02\x05\x00")],
        &[(oid::BASIC_CONSTRAINTS, b"\x30\x06\x01\x01\xff\x02\x01\xff")],
    ];
    for extensions in cases {
        let error = below_root_with(extensions).err().unwrap().to_string();
        assert!(error.starts_with("the certificate of CN=Root CA has an extension that cannot be read"), "{error}");
        let own =
            certificate("CN=CA", "CN=CA", KeyKind::P384, &[&[(oid::BASIC_CONSTRAINTS, IS_CA)], extensions].concat());
        assert!(own.check_ca(NOW).is_err());
    }
    let leaf = certificate("CN=a", "CN=CA", KeyKind::P256, &[cases[2], cases[5]].concat());
    assert!(!leaf.allows_usage(KeyUsage::DigitalSignature) && !leaf.allows_purpose(&oid::CLIENT_AUTH));
}

#[test]
fn the_path_length_counts_the_cas_between() {
    let under = |length: u8| {
        let issuer = below_root_with(&[(oid::BASIC_CONSTRAINTS, &[0x30, 6, 1, 1, 0xff, 2, 1, length])]).unwrap();
        assert_eq!(chain_objections(&issuer, "CN=Ann Lee", Vec::new()), "");
        chain_objections(&issuer, "CN=Lower CA", vec![raw(oid::BASIC_CONSTRAINTS, IS_CA)])
    };
    assert_eq!(under(1), "the issuer's path length allows no CA below it");
    assert_eq!(under(2), "");
}

#[test]
fn no_name_or_key_of_the_chain_is_certified() {
    let issuer = below_root_with(&[]).unwrap();
    for subject in
        ["cn=issuing  ca", "CN=Issuing CA+CN=Issuing CA", "CN=Root CA+CN=ROOT CA", "2.5.4.3=Ｒoot\u{200b} CA"]
    {
        assert!(objections_under(&issuer, subject, 1, Vec::new()).contains("issuer's own name"), "{subject}");
    }
    assert!(objections_under(&issuer, "CN=Ann Lee", 1, named(name("dirName:CN=Root CA"))).contains("own name"));
    assert_eq!(objections_under(&issuer, "CN=Ann Lee,CN=Root CA", 1, Vec::new()), "");

    let own = certificate("CN=Issuing CA", "CN=Root CA", KeyKind::P384, &[]);
    let mut root = certificate("CN=Root CA", "CN=Root CA", KeyKind::P256, &[]);
    // The drafts' key has this x coordinate, so it is the root's key or its negative.
    root.key.bytes[64] ^= 1;
    let issuer = Issuer::new(&own, &[own.clone(), root]).unwrap();
    assert!(objections_under(&issuer, "CN=Ann Lee", 1, Vec::new()).contains("own name or key"));
}
