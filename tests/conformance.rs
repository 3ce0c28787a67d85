//! Kennel against answers that Dogtag gave. `DOGTAG_DATA` names a folder with `conformance/` and `dogtag/`.
#![allow(clippy::unwrap_used)]

#[allow(dead_code)]
#[path = "e2e/support/shell.rs"]
mod shell;

use std::path::PathBuf;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::Value;
use shell::Folder;

const PASSWORD: &str = "unused";

fn data(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("DOGTAG_DATA").expect("DOGTAG_DATA is not set")).join(path)
}

fn rows(path: &str) -> Vec<Value> {
    let text = std::fs::read_to_string(data(path)).unwrap();
    let rows: Vec<_> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(!rows.is_empty());
    rows
}

#[test]
fn every_acl_row() {
    let stock = ["ca", "kra", "ocsp", "tks", "tps"].map(|name| (name, format!("dogtag/acl/{name}.ldif")));
    let others = ["mixed", "top-down"].map(|name| (name, format!("conformance/acl/{name}.acl")));
    for (name, acls) in stock.into_iter().chain(others) {
        let table = format!("conformance/acl/{name}.jsonl");
        let mode = if name == "top-down" { "--mode top-down" } else { "" };
        let answers = Folder::new().run(&format!(
            "kennel policy eval acl --acls {:?} {mode} --batch {:?}",
            data(&acls),
            data(&table)
        ));
        let rows = rows(&table);
        assert_eq!(answers.lines().count(), rows.len());
        for (row, answer) in rows.iter().zip(answers.lines()) {
            assert_eq!(row["expect"], answer, "{name}: {row}");
        }
    }
}

fn ldif_line(name: &str, value: &Value) -> String {
    format!("{name}:: {}\n", BASE64_STANDARD.encode(value.as_str().unwrap()))
}

/// The directory entry that a row of the table describes, as LDIF.
fn entry_of(row: &Value) -> String {
    let mut ldif = ldif_line("dn", &row["dn"]);
    for (name, values) in row["attrs"].as_object().unwrap() {
        for value in values.as_array().unwrap() {
            ldif += &ldif_line(name, value);
        }
    }
    ldif
}

/// Dogtag spells some attribute types and escapes differently from Kennel, so both names are compared as another
/// library prints them.
fn as_name(text: &str) -> String {
    // The leading comma lets the first attribute be replaced like any other.
    let spelled = format!(",{}", text.trim_end_matches('\n').replace(" + ", "+"))
        .replace(",E=", ",1.2.840.113549.1.9.1=")
        .replace("+E=", "+1.2.840.113549.1.9.1=");
    let name: x509_cert::name::Name = spelled[1..].parse().unwrap_or_else(|error| panic!("{text}: {error}"));
    name.to_string()
}

#[test]
fn every_dnpattern_row() {
    let folder = Folder::new();
    for row in rows("conformance/dnpattern.jsonl") {
        folder.write("entry.ldif", entry_of(&row));
        folder.write("pattern", row["pattern"].as_str().unwrap());
        let (status, found, error) =
            folder.attempt("kennel policy eval subject --pattern \"$(cat pattern)\" --entry entry.ldif");
        match row["expect"].as_str() {
            Some(expected) if status == 0 => assert!(
                found.trim_end_matches('\n') == expected || as_name(&found) == as_name(expected),
                "{row}\n{found}"
            ),
            expected => assert!(expected.is_none() && status == 2, "{row}\n{found}{error}"),
        }
    }
}

#[test]
fn every_extension_file_issues() {
    let folder = Folder::new();
    folder.make_root("root");
    folder.run("openssl req -new -newkey rsa:2048 -nodes -keyout it.key -subj /CN=www.example.com -out it.csr");
    let files: Vec<_> =
        std::fs::read_dir(data("dogtag/extensions")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(files.len(), 9);
    for file in files {
        folder.run(&format!("kennel cert issue --csr it.csr --ext {file:?} --issuer-cert root.pem --issuer-key root.key | openssl verify -CAfile root.pem"));
        folder.run(&format!(
            "kennel cert request --subject CN=www.example.com --key it.key --ext {file:?} | openssl req -verify -noout"
        ));
    }
}

#[test]
fn the_stock_ca_acls_import() {
    let folder = Folder::new();
    folder.write("CS.cfg", "authz.evaluateOrder=deny,allow\n");
    let report = folder.run(&format!(
        "kennel init --dir ca; kennel import dogtag --dir ca --cfg CS.cfg --acls {:?}; kennel policy test ca",
        data("dogtag/acl/ca.ldif")
    ));
    assert!(report.contains("certServer.ca.request.profile: Dogtag's ACL replaces Kennel's"), "{report}");
}

/// Those that need CMC, a token, CRMF, or a key that the server makes.
fn takes_no_pkcs10(name: &str) -> bool {
    let is_cmc = name.to_lowercase().contains("cmc") && !name.contains("SimpleCMC");
    is_cmc || ["Token", "MLKEM", "ServerKeygen"].iter().any(|part| name.contains(part))
}

/// A folder `profiles` with Dogtag's own, and FreeIPA's as its installer fills them in.
fn copy_profiles(folder: &Folder) -> Vec<String> {
    folder.run(&format!(
        r#"mkdir profiles; cp {0:?}/*.cfg profiles/
        for file in {0:?}/freeipa/*.cfg; do
            sed -e 's/\$DOMAIN/example.com/g; s/\$IPA_CA_RECORD/ipa-ca/g; s/\$SUBJECT_DN_O/O=EXAMPLE.COM/g' \
                -e 's/\$CRL_ISSUER/CN=Certificate Authority,o=ipaca/g; s/\$ACME_AGENT_GROUP/ACME Agents/g; s/\$\$/$/g' \
                "$file" >"profiles/ipa-$(basename "$file")"
        done"#,
        data("dogtag/profiles")
    ));
    folder.run("ls profiles").lines().map(|file| file.trim_end_matches(".cfg").into()).collect()
}

#[test]
fn every_profile_that_takes_pkcs10_imports() {
    let folder = Folder::new();
    let names = copy_profiles(&folder);
    assert_eq!(names.len(), 99);
    let report = folder.run(&format!(
        "kennel init --dir ca; kennel import dogtag --dir ca --profiles profiles --acls {:?}; kennel policy test ca",
        data("dogtag/acl/ca.ldif")
    ));
    assert!(report.contains("caJarSigningCert cannot issue, whatever the guard allows"), "{report}");
    for name in names.iter().filter(|name| !takes_no_pkcs10(name)) {
        assert!(folder.path(&format!("ca/policy/profiles/{name}.toml")).exists(), "{name}\n{report}");
    }
}

#[test]
fn stock_profiles_issue_what_dogtag_would() {
    let folder = Folder::new();
    copy_profiles(&folder);
    folder.make_root("root");
    folder.run("openssl req -new -newkey rsa:2048 -nodes -keyout it.key -subj /CN=www.example.com -addext subjectAltName=DNS:other.example.com -out it.csr");
    let cases: [(&str, &[&str]); 4] = [
        (
            "caServerCert.cfg",
            &["Subject: CN = www.example.com", "DNS:www.example.com\n", "OCSP - URI:http://ocsp.test/"],
        ),
        (
            "caUserCert.cfg --input sn_uid=ann --input requestor_email=ann@example.com",
            &["Subject: UID = ann", "email:ann@example.com"],
        ),
        ("caStorageCert.cfg", &["Key Encipherment"]),
        (
            "ipa-caIPAserviceCert.cfg",
            &[
                "O = EXAMPLE.COM, CN = www.example.com",
                "DNS:other.example.com",
                "ipa-ca.example.com/ipa/crl/MasterCRL.bin",
            ],
        ),
    ];
    for (arguments, expected) in cases {
        let printed = folder.run(&format!(
            "kennel cert issue --csr it.csr --issuer-cert root.pem --issuer-key root.key --ocsp-url http://ocsp.test/ \
             --dogtag-profile profiles/{arguments} | openssl x509 -noout -text"
        ));
        expected.iter().for_each(|part| assert!(printed.contains(part), "{arguments}: {part}\n{printed}"));
    }
}
