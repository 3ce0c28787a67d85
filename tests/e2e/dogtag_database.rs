//! Importing Dogtag's database: certificates, revocations, CRL numbers, sub-CAs and users.

use crate::support::{dogtag::*, *};

const MASTER_CRL: &str = "/ca/ee/ca/getCRL?op=getCRL&crlIssuingPoint=MasterCRL";
const REVOKED_AT: &str = "Mar  1 12:00:00 2024 GMT";
const COMPROMISED: &str = "certStatus: REVOKED\nrevInfo: 20240301210000Z;CRLReasonExtension=1";

fn status(ca: &Instance, server: &Client, serial: &str) -> String {
    ca.ocsp_status(server, "dogtag/ca.pem", serial)
}

/// Each entry of the master CRL as `SERIAL REASON`, once it is known to be signed and to have the true time.
fn master_entries(ca: &Instance, server: &Client) -> Vec<String> {
    let printed = ca.checked_crl(server, MASTER_CRL, "dogtag/ca.pem");
    let listed = printed.split("\n    signature algorithm").next().unwrap();
    let mut entries = Vec::new();
    for entry in listed.split("serial number: ").skip(1) {
        assert_has!(entry, REVOKED_AT.to_lowercase());
        entries.push(format!("{} {}", entry.lines().next().unwrap(), entry.trim().lines().last().unwrap().trim()));
    }
    entries.sort();
    entries
}

/// All that an import could change.
fn state(ca: &Instance) -> String {
    let files = ca.run("cd ca; find . -type f ! -path './data/*' ! -path './cache/*' | sort | xargs sha256sum");
    files + &ca.run("kennel audit export --dir ca")
}

on_each_store!(old_certificates_get_the_right_answers);

fn old_certificates_get_the_right_answers(storage: Storage) {
    let ca = Instance::with_dogtags_key().on(storage);
    let mut import = format!("{IMPORT} {KEYS}");
    if storage == Storage::Postgres {
        ca.run("head -c 32 /dev/urandom | base64 >ca/keys/sharing; cp -r ca/policy pulled");
        ca.replace("ca/kennel.toml", "[ca]\n", "[ca]\nkey_sharing_secret_file = 'keys/sharing'\n");
        assert_has!(ca.fail(2, &import), "add --policy FOLDER");
        import += " --policy pulled";
    }
    assert_has!(
        ca.run(&import),
        "CN=VPN CA,O=EXAMPLE: the issuer vpn-ca.1",
        "the issuer default.2, for its CRL and OCSP only, since it is an earlier key",
        "11 certificates of default.1: 2 revoked, 1 on hold",
        "2 certificates of vpn-ca.1: 1 revoked, 0 on hold",
        "CN=Lost CA,O=EXAMPLE: a lightweight sub-CA; give its key with --keys",
        "1 certificate record issued by CN=Lost CA,O=EXAMPLE, whose key is not here",
        "1 certificate record with a signature that no key here",
        "1 pending request",
        "The export has 21 certificate records: 6 revoked or on hold, and 3 of the issuers themselves."
    );
    assert!(!ca.stored().contains("a-secret-of-the-requester"));

    let server = ca.serve();
    let expected = [
        ("good", &["10", "14", "15", "16", "ffffffffffffffffffffffffffffff61", "03", "04"][..]),
        ("revoked", &["11", "12", "13", "18", "50"]),
        ("unknown", &["17", "19", "20", "22", "30", "40"]),
    ];
    for (answer, serials) in expected {
        serials.iter().for_each(|serial| assert_eq!(status(&ca, &server, serial), answer, "{serial}"));
    }
    assert_has!(ca.checked_ocsp(&server, "dogtag/ca.pem", "dogtag/replaced"), REVOKED_AT, "superseded");
    assert_has!(ca.checked_ocsp(&server, "dogtag/vpn-ca.pem", "dogtag/vpn"), ": good");
    assert_has!(
        ca.checked_ocsp(&server, "dogtag/vpn-ca.pem", "dogtag/vpn-revoked"),
        REVOKED_AT,
        "cessationOfOperation"
    );
    assert_has!(ca.checked_ocsp(&server, "dogtag/earlier-ca.pem", "dogtag/early"), ": good");

    let entries = [
        "11 key compromise",
        "12 superseded",
        "13 certificate hold",
        "18 superseded",
        "31 affiliation changed",
        "50 superseded",
    ];
    assert_eq!(master_entries(&ca, &server), entries);
    assert_eq!(ca.crl_number_in("crl.der"), 4713);
    assert_eq!(server.get("/ipa/crl/MasterCRL.bin").expect(200).bytes, ca.bytes("crl.der"));

    // The earlier key does not issue, and what it has signed is revoked on the CRL that its certificates point to.
    let agent = server.login("caadmin");
    assert_eq!(agent.enroll("user", &ca.csr).expect(201).text("issuer"), "default.1");
    agent.revoke("30", "superseded").expect(200);
    agent.post("/v1/certificates/13/release", json!({})).expect(200);
    let crl = ca.checked_crl(&server, MASTER_CRL, "dogtag/ca.pem");
    assert!(crl.contains("serial number: 30") && !crl.contains("serial number: 13"), "{crl}");
    assert_eq!(agent.get("/v1/certificates?subject=www.example").expect(200).column("serial"), ["10"]);
    server.stop();
    ca.run("kennel audit verify --dir ca");
}

#[test]
fn a_dry_run_reports_the_same_and_a_second_run_changes_nothing() {
    let ca = Instance::with_dogtags_key();
    let import = format!("{IMPORT} {KEYS}");
    let before = state(&ca);
    let foreseen = ca.run(&format!("{import} --dry-run"));
    assert_eq!(state(&ca), before);
    assert_eq!(ca.run(&import), foreseen);

    ca.serve().stop();
    let after = state(&ca);
    assert_has!(ca.run(&import), "Carried over:\n  nothing", "11 certificates of default.1");
    assert_eq!(state(&ca), after);
}

#[test]
fn a_later_export_adds_only_what_is_new_while_the_server_runs() {
    let ca = Instance::moved_from_dogtag();
    let server = ca.serve();
    server.login("caadmin").post("/v1/certificates/13/release", json!({})).expect(200);
    ca.run("kennel user remove ann --dir ca; rm ca/policy/profiles/caOCSPCert.toml");
    ca.replace("ca/policy/profiles/caUserCert.toml", "enabled = true", "enabled = false");
    ca.append("dogtag/profiles/ca/caUserCert.cfg", "desc=changed\n");
    ca.append("dogtag/profiles/ca/caServerCert.cfg", "desc=changed\n");

    assert_has!(
        ca.run(&IMPORT.replace("ca.ldif", "later.ldif")),
        "2 certificates of default.1: 1 revoked",
        "1 revocation of certificates of default.1 that were here already",
        "1 certificate record that Dogtag has as unrevoked; each stays revoked",
        "wiki: a new or changed ACL",
        "caServerCert: a changed profile",
        "caUserCert: it has changed in Dogtag, and has been edited or deleted here too",
        "bob has left Auditors in Dogtag",
        "carl has been removed from Dogtag",
        "0x1a no longer logs agent in to Dogtag"
    );
    for (serial, answer) in [("10", "revoked"), ("12", "revoked"), ("13", "good"), ("18", "revoked"), ("40", "good")] {
        assert_eq!(status(&ca, &server, serial), answer, "{serial}");
    }
    assert_eq!(ca.crl_number_of(&server), 4812);
    assert_has!(server.login("bob").get("/v1/certificates/18").expect(200).text("subject"), "damaged.example.com");
    server.basic("ann", PASSWORD).try_login().expect(401);
    assert!(!ca.path("ca/policy/profiles/caOCSPCert.toml").exists());

    // An older export takes nothing back.
    ca.run(IMPORT);
    assert_eq!(status(&ca, &server, "10"), "revoked");
    assert!(ca.crl_number_of(&server) >= 4812);
}

#[test]
fn users_keep_their_passwords_groups_and_login_certificates() {
    let ca = Instance::with_dogtags_key();
    assert_has!(
        ca.run(IMPORT),
        "5 users, 1 login certificate, 4 group memberships",
        "admin: there is another user of that name here",
        "1 group membership of someone who is not an imported user",
        "carl: their password, which is not hashed in a known way",
        "1 record outside the CA's own part of the database"
    );
    let server = ca.serve();
    for (user, is_agent) in [("caadmin", true), ("agent", true), ("ann", false), ("bob", false)] {
        assert_eq!(server.login(user).may("certServer.ca.certificate", "revoke"), is_agent, "{user}");
        server.basic(user, "wrong").try_login().expect(401);
    }
    assert!(!server.login("ann").may("kra", "x"));

    let holder = |name: &str| ca.dogtag_holder(&server, name);
    assert!(holder("agent").may("certServer.ca.certificate", "revoke"));
    holder("stale").try_login().expect(401);
    holder("www").try_login().expect(401);
    // Every record has `issuedBy: caadmin`.
    assert_eq!(server.login("caadmin").own_serials(), [""; 0]);

    let renewed = ca.hold(&server, holder("agent").renew(), "dogtag/agent");
    assert!(renewed.may("certServer.ca.certificate", "revoke"));
    server.login("caadmin").revoke("1a", "superseded").expect(200);
    holder("agent").try_login().expect(401);
}

#[test]
fn a_bad_export_is_named_by_line_and_changes_nothing() {
    let ca = Instance::with_dogtags_key();
    let whole = ca.read("dogtag/ca.ldif");
    let line_of = |text: &str, piece: &str| text[..text.rfind(piece).unwrap()].matches('\n').count() + 1;
    let last_record = line_of(&whole, "dn: cn=16,");
    let before = state(&ca);

    let in_a_line = &whole[..whole.len() - 300];
    let in_a_record = &whole[..whole.rfind("certStatus").unwrap()];
    let failed_search = whole.clone() + "# search result\nsearch: 2\nresult: 4 Size limit exceeded\n";
    let cases = [
        (in_a_line.into(), format!("bad.ldif:{}: the export is cut short", in_a_line.lines().count())),
        (in_a_record.into(), format!("bad.ldif:{last_record}: the export is cut short")),
        (failed_search, "the search ended with 4 Size limit exceeded".into()),
        (whole.replace("crlNumber: 044711", "crlNumber: x"), "the crlNumber of this CRL issuing point".into()),
        (whole.replace("crlNumber: 044711", &format!("crlNumber: 19{}", i64::MAX)), "is too large".into()),
        (whole.replace("issuedBy: ", "issued by "), "expected `attribute: value`".into()),
        ("dn: o=other\nobjectClass: organization\n\n".into(), "there are no certificates, CRLs".into()),
    ];
    for (text, message) in cases {
        ca.write("bad.ldif", &text as &String);
        assert_has!(ca.fail(2, &IMPORT.replace("dogtag/ca.ldif", "bad.ldif")), message);
    }
    assert_has!(
        ca.fail(2, "gzip -k dogtag/ca.ldif; kennel import dogtag --dir ca --database dogtag/ca.ldif.gz"),
        "unpack it"
    );
    assert_eq!(state(&ca), before);

    let elsewhere = "kennel init --dir other; kennel import dogtag --dir other --database dogtag/ca.ldif";
    assert_has!(ca.fail(2, elsewhere), "which is no issuer here");
    assert_has!(ca.run(IMPORT), format!("dogtag/ca.ldif:{}: cn=24,", line_of(&whole, "dn: cn=24,")));
}

#[test]
fn an_export_as_people_save_it_gives_the_same_report() {
    let ca = Instance::with_dogtags_key();
    let clean = ca.read("dogtag/ca.ldif");
    let report = || ca.run("kennel import dogtag --dir ca --database dogtag/ca.ldif --dry-run");
    let expected = report();
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let other_case =
        clean.replace("userCertificate;binary", "USERCERTIFICATE").replace("certificateRecord", "CertificateRecord");
    for saved in [utf16, windows.into_bytes(), other_case.into_bytes()] {
        ca.write("dogtag/ca.ldif", saved);
        assert_eq!(report(), expected);
    }
}

#[test]
fn an_import_that_stops_halfway_answers_good_for_nothing() {
    let ca = Instance::with_dogtags_key();
    let server = ca.serve();
    // The revocation that only Dogtag's CRL has is written last.
    ca.sql("CREATE TRIGGER crash BEFORE INSERT ON certificates WHEN NEW.serial = x'50' BEGIN SELECT RAISE(ABORT, 'crash'); END");
    ca.fail(2, &format!("{IMPORT} {KEYS}"));

    assert_eq!(status(&ca, &server, "10"), "trylater");
    assert_eq!(status(&ca, &server, "11"), "revoked");
    assert_has!(server.get(MASTER_CRL).refused(503, "not_ready"), "an import has not ended");
    assert_has!(ca.fail(1, "kennel status --dir ca"), "an import has not ended");
    ca.dogtag_holder(&server, "www").renew().refused(503, "not_ready");

    ca.sql("DROP TRIGGER crash");
    let whole = ca.read("dogtag/ca.ldif");
    ca.write("smaller.ldif", &whole[..whole.find("dn: cn=17,").unwrap()]);
    assert_has!(
        ca.fail(2, "kennel import dogtag --dir ca --database smaller.ldif"),
        "this export may lack its revocations"
    );
    ca.run(&format!("{IMPORT} {KEYS}"));
    assert_eq!(status(&ca, &server, "10"), "good");
    assert_eq!(master_entries(&ca, &server).len(), 6);
}

#[test]
fn nothing_is_granted_on_an_imported_certificate_until_a_later_import_has_ended() {
    let ca = Instance::moved_from_dogtag();
    let server = ca.serve();
    let agent = server.login("caadmin");
    let waiting = server.login("ann").renew_by_serial("caManualRenewal", "10");
    assert_has!(waiting.body(), "<Status>2<");
    let waiting = &agent.get("/v1/requests?status=pending").column("id")[0];

    change_entry(&ca, "cn=20,", "certStatus: VALID", COMPROMISED);
    ca.sql("CREATE TRIGGER crash BEFORE DELETE ON meta BEGIN SELECT RAISE(ABORT, 'crash'); END");
    ca.fail(2, IMPORT);
    ca.dogtag_holder(&server, "agent").try_login().refused(503, "not_ready");
    ca.dogtag_holder(&server, "stolen").renew().expect(401);
    agent.renew_by_serial("caServerCert", "10").expect(503);
    agent.act(waiting, "approve").refused(503, "not_ready");
    agent.enroll("caAgentServerCert", &ca.csr).expect(201);

    ca.sql("DROP TRIGGER crash");
    ca.run(IMPORT);
    agent.act(waiting, "approve").expect(200);
    assert!(ca.dogtag_holder(&server, "agent").may("certServer.ca.certificate", "revoke"));
}

#[test]
fn a_compromise_in_dogtag_names_what_was_got_here_with_the_key() {
    let ca = Instance::moved_from_dogtag();
    let server = ca.serve();
    let thief = ca.dogtag_holder(&server, "agent");
    let renewed = thief.renew().expect(201).text("serial");
    let vouched_for = thief.enroll("caAgentServerCert", &ca.csr).expect(201).text("serial");
    // The two have one key, which is searched from once, since thousands of certificates may share it.
    change_entry(&ca, "cn=26,", "certStatus: VALID", COMPROMISED);
    change_entry(&ca, "cn=27,", "certStatus: VALID", COMPROMISED);

    let remedy = "kennel cert revoke 1a --reason keyCompromise --with-descendants";
    let foreseen = ca.run(&format!("{IMPORT} --dry-run"));
    assert_has!(foreseen, "0x1a is compromised", renewed, vouched_for, remedy);
    assert_eq!(foreseen.matches("is compromised").count(), 1, "{foreseen}");
    assert_eq!(ca.run(IMPORT), foreseen);
    assert_has!(ca.run(IMPORT), remedy);

    ca.run(&format!("{remedy} --dir ca --user caadmin"));
    assert_eq!(status(&ca, &server, &vouched_for), "revoked");
    assert!(!ca.run(IMPORT).contains("is compromised"));
}

#[test]
fn an_export_with_no_crl_number_asks_for_one() {
    let ca = Instance::with_dogtags_key();
    change_entry(&ca, "cn=MasterCRL,", "crlIssuingPointRecord", "device");
    let report = ca.run(&format!("{IMPORT} --dry-run"));
    assert_has!(report.split("To do").nth(1).unwrap_or_default(), "or CRL numbers will go back");
}

#[test]
fn without_an_earlier_key_its_revocations_are_still_listed() {
    let ca = Instance::with_dogtags_key();
    assert_has!(ca.run(IMPORT), "--keys takes an earlier key");
    let server = ca.serve();
    assert!(master_entries(&ca, &server).contains(&"31 affiliation changed".into()));

    ca.run(&format!("KENNEL_KEY_PASSWORD=$KENNEL_PASSWORD {IMPORT} --keys dogtag/earlier-ca.p12"));
    assert_has!(ca.checked_ocsp(&server, "dogtag/earlier-ca.pem", "dogtag/early-revoked"), ": revoked");
    assert!(master_entries(&ca, &server).contains(&"31 affiliation changed".into()));
}

#[test]
fn users_go_to_a_file_if_the_instance_keeps_its_own_in_ldap() {
    let slapd = Slapd::start();
    let ca = Instance::with_dogtags_key();
    let directory = format!("urls = ['{}']", slapd.url());
    ca.replace("ca/kennel.toml", "file = \"directory.ldif\"", &directory);
    for _ in 0..2 {
        assert_has!(ca.run(IMPORT), "add those that you want from ca/dogtag-users.ldif");
        assert_has!(
            ca.read("ca/dogtag-users.ldif"),
            "dn: UID=caadmin,ou=people,o=kennel",
            "userPassword: {PBKDF2_SHA256}"
        );
    }
    assert_eq!(ca.run("stat -c %a ca/dogtag-users.ldif"), "600");
}

/// The first export, with one entry changed.
fn change_entry(ca: &Instance, dn_start: &str, old: &str, new: &str) {
    let text = ca.read("dogtag/ca.ldif");
    let (before, rest) = text.split_at(text.find(&format!("dn: {dn_start}")).unwrap());
    assert!(rest.split("\n\n").next().unwrap().contains(old), "{old}");
    ca.write("dogtag/ca.ldif", before.to_owned() + &rest.replacen(old, new, 1));
}

#[test]
fn a_sub_ca_stops_issuing_when_a_later_export_has_it_disabled_or_revoked() {
    let revoked = "certStatus: REVOKED\nrevInfo: 20240301210000Z;CRLReasonExtension=2";
    for (entry, old, new) in [("cn=vpn,", "Enabled: TRUE", "Enabled: FALSE"), ("cn=3,", "certStatus: VALID", revoked)] {
        let ca = Instance::moved_from_dogtag();
        ca.add_profile_of("vpn-ca");
        let server = ca.serve();
        server.login("ann").enroll("vpn-ca", &ca.csr).expect(201);

        change_entry(&ca, entry, old, new);
        assert_has!(ca.run(IMPORT), "vpn-ca.1: it now signs its CRL and OCSP only");
        assert_has!(server.login("ann").enroll("vpn-ca", &ca.csr).refused(403, "guard_refused"), "has stopped issuing");
        assert_eq!(ca.ocsp_status(&server, "dogtag/vpn-ca.pem", "21"), "revoked");
    }
}

#[test]
fn a_second_dogtag_ca_is_refused() {
    let ca = Instance::moved_from_dogtag();
    ca.run(
        "mkdir -p copy/clients; cp -r $REPOSITORY/tests/fixtures copy/
        sed s/O=EXAMPLE/O=OTHER/ $REPOSITORY/tests/clients/dogtag_export.py >copy/clients/other.py
        python copy/clients/other.py other",
    );
    ca.issuer("add other --import-cert other/ca.pem --import-key other/ca.key");
    assert_has!(
        ca.fail(2, "kennel import dogtag --dir ca --database other/ca.ldif"),
        "has taken over another Dogtag CA"
    );
}

#[test]
fn what_a_record_leaves_in_doubt_is_named() {
    let ca = Instance::with_dogtags_key();
    change_entry(&ca, "cn=16,", "certStatus: VALID", "certStatus: REVOKED");
    change_entry(&ca, "cn=21,", "certStatus: VALID", "certStatus: VALID\nrevInfo: 20240301210000Z");
    change_entry(&ca, "cn=18,", "Extension=4", "Extension=7;InvalidityDateExtension=20240101000000Z");
    change_entry(&ca, "cn=22,", "certStatus: VALID", "certStatus: REVOKED\nrevInfo: 20240701140000Z");
    change_entry(&ca, "uid=ann,", "sn: ann", "sn: ann\nnsAccountLock: true");
    assert_has!(ca.fail(2, &format!("{IMPORT} --time-zone Berlin")), "no time zone \"Berlin\"");
    assert_has!(
        ca.run(&format!("{IMPORT} --time-zone Europe/Berlin")),
        "1 certificate record whose time of revocation is unreadable",
        "1 certificate record marked as unrevoked",
        "1 certificate record whose reason for revocation is not",
        "the invalidity date of 1 revocation"
    );
    let server = ca.serve();
    assert_has!(ca.checked_ocsp(&server, "dogtag/ca.pem", "dogtag/weak"), "Jul  1 12:00:00 2024 GMT");
    server.basic("ann", PASSWORD).try_login().expect(401);

    change_entry(&ca, "cn=19,", "certStatus: REVOKED\nrevInfo", "certStatus: VALID\nformer");
    assert_has!(ca.run(IMPORT), "0x13 is on hold here and not in Dogtag; to release it, run `kennel cert release 13`");
    assert_eq!(status(&ca, &server, "13"), "revoked");
}
