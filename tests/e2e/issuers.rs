//! Several issuers in one instance.

use crate::support::*;

#[test]
fn each_issuer_has_its_own_limits_and_answers() {
    let ca = Instance::demo().with_urls();
    ca.append("ca/kennel.toml", "\n[issuers.devices.guard]\ndns_suffixes = ['devices.acme.com']\n");
    ca.replace("ca/kennel.toml", "max_validity = \"825d\"", "max_validity = '400d'");
    let server = ca.serve();
    let admin = server.login("admin");
    let profile = ca.read("ca/policy/profiles/server.toml");
    ca.write("ca/policy/profiles/devices.toml", format!("issuer = 'devices'\n{profile}"));
    eventually("the profile is refused", || server.log().contains("no issuer `devices`"));
    assert_has!(ca.issuer("add devices --subject CN=Devices --key-type ed25519"), "[issuers.devices.guard]");
    eventually("the profile loads", || server.get("/v1/profiles").body().contains("devices"));

    let host = ca.csr("host", "-subj /CN=a.devices.acme.com");
    let serial = ca.save_issued("device", admin.enroll("devices", &host));
    let root = ca.save_issuer("devices.1");
    assert!(ca.openssl_verifies("device", &root) && !ca.openssl_verifies("device", "ca/ca.pem"));
    assert_has!(admin.enroll("devices", &ca.csr).refused(403, "guard_refused"), "dns_suffixes");
    admin.enroll("server", &ca.csr).expect(201);
    // What the issuer's own table leaves out is as in `[guard]`.
    let longer = ca
        .read("ca/policy/profiles/devices.toml")
        .lines()
        .filter(|line| !line.starts_with("validity"))
        .collect::<Vec<_>>()
        .join("\n");
    admin.push(json!({ "profiles/long.toml": format!("validity = '500d'\n{longer}") })).expect(200);
    assert_has!(admin.enroll("long", &host).refused(403, "guard_refused"), "400d");

    assert_has!(ca.checked_ocsp(&server, &root, "device"), ": good");
    assert_eq!(ca.ocsp_status(&server, "ca/ca.pem", &serial), "unknown");
    let number = ca.crl_number_of(&server);
    admin.revoke(&serial, "superseded").expect(200);
    assert_has!(ca.checked_crl(&server, "/v1/issuers/devices.1/crl", &root), serial);
    assert_eq!(ca.crl_number_of(&server), number, "another issuer's CRL was signed again");

    let explained = admin.post("/v1/policy/explain", json!({ "profile": "devices", "csr": host })).expect(200);
    assert_eq!(explained.json["certificate"]["issuer"], "CN=Devices");
    ca.write("est.b64", server.get("/.well-known/est/devices/cacerts").expect(200).body());
    assert_has!(ca.run("base64 -d est.b64 | openssl pkcs7 -inform DER -print_certs"), ca.read(&root).trim());
    assert_has!(server.get("/v1/issuers/device/crl").refused(404, "not_found"), "did you mean `devices`?");
    assert_eq!(server.get("/v1/issuers").column("name"), ["default", "devices"]);
    let hints = ca.run(&format!("openssl s_client -connect {} </dev/null 2>&1", server.address()));
    assert_has!(hints, "CN = Devices");
}

#[test]
fn a_running_server_reads_the_limits_of_a_new_issuer() {
    let ca = Instance::demo();
    ca.append("ca/kennel.toml", "\n[issuers.typo.guard]\nallow_wildcards = true\n");
    let server = ca.serve();
    assert_has!(server.get("/v1/status").body(), "limits for the issuer `typo`");

    ca.append("ca/kennel.toml", "\n[issuers.devices.guard]\ndns_suffixes = ['devices.acme.com']\n");
    ca.issuer("add devices --parent default --subject CN=Devices");
    let admin = server.login("admin");
    let profile = ca.read("ca/policy/profiles/server.toml");
    admin.push(json!({ "profiles/devices.toml": format!("issuer = 'devices'\n{profile}") })).expect(200);
    ca.issuer("rotate devices");
    assert_has!(admin.enroll("devices", &ca.csr).refused(403, "guard_refused"), "`issuers.devices.guard.dns_suffixes`");
    admin.enroll("devices", &ca.csr("host", "-subj /CN=a.devices.acme.com")).expect(201);
    assert_has!(admin.get("/v1/certificates?issuer=device").refused(404, "not_found"), "did you mean `devices`?");
}

#[test]
fn no_policy_certifies_another_issuers_name() {
    let ca = Instance::demo();
    ca.issuer("add other --subject CN=Other");
    ca.add_profile("mimic", "E=$attr.mail.1, CN=$attr.cn, OU=$attr.ou.2, O=$dn.o, C=US", "CN=other");
    assert_has!(ca.serve().login("joesmith").enroll("mimic", &ca.csr).refused(403, "guard_refused"), "beside it");
}

#[test]
fn dogtags_client_sees_lightweight_cas() {
    let ca = Instance::demo();
    ca.issuer("add vpn --parent default --subject CN=VPN");
    ca.add_profile_of("vpn");
    let server = ca.serve();
    ca.write("vpn.pem", ca.issuer("show vpn --pem"));
    ca.run(&format!(
        "python $REPOSITORY/tests/clients/dogtag_authorities.py {}",
        server.address().rsplit(':').next().unwrap()
    ));
}

#[test]
fn bad_input_is_refused_by_name_and_changes_nothing() {
    let ca = Instance::demo();
    ca.make_root("one");
    ca.make_root("two");
    ca.issuer("add leafy --subject CN=Leafy --path-length 0");
    let cases = [
        ("add x --import-cert one.pem --import-key two.key", "does not belong to CN=External one"),
        ("add x --import-cert one.pem", "--offline"),
        ("add x --import-cert ca/ca.pem --import-key ca/keys/ca.key", "already the one of default.1"),
        ("add x --subject CN=leafy", "already the subject of leafy.1"),
        ("add x --subject CN=X --parent defalt", "did you mean `default`?"),
        ("add x --subject CN=X --parent leafy", "path length allows no CA"),
        ("add x", "--subject"),
        ("add leafy --subject CN=Again", "kennel issuer rotate leafy"),
        ("add ../x --subject CN=X", "cannot name an issuer"),
        ("rotate leafy", "--no-links"),
        ("rotate leafy --parent leafy", "below itself"),
        ("rotate nobody", "there is no issuer `nobody`"),
        ("renew --validity 1d", "no later than"),
        ("offline nobody", "there is no issuer `nobody`"),
        ("revoke default.7", "there is no generation `default.7`"),
    ];
    for (arguments, cause) in cases {
        assert_has!(ca.issuer_refuses(arguments), cause);
    }

    ca.run("openssl pkcs12 -export -in one.pem -inkey one.key -passout pass:exported -out one.p12");
    assert_has!(
        ca.run("KENNEL_KEY_PASSWORD=exported kennel issuer add one --import-pkcs12 one.p12 --dir ca"),
        "one.1 is CN=External one"
    );

    ca.add_profile("lost", "renewable = true", "issuer = 'leafi'");
    assert_has!(ca.attempt("kennel policy check ca").2, "no issuer `leafi`", "did you mean `leafy`?", "lost.toml:");

    let elsewhere = Instance::demo();
    elsewhere.replace("ca/kennel.toml", "[ca]", "[ca]\ncrl_url = 'http://cdn.test/ca.crl'");
    assert_has!(elsewhere.issuer_refuses("rotate"), "ca.public_url");
    elsewhere.replace("ca/kennel.toml", "[ca]", "[ca]\npublic_url = 'http://ca.test/'");
    assert_has!(elsewhere.issuer_refuses("offline default"), "no key online");
    elsewhere.issuer("rotate");
    assert_has!(elsewhere.issuer("show"), "http://ca.test/v1/issuers/default.2/crl");
}

#[test]
fn a_new_key_is_kept_like_the_one_before() {
    let folder = Folder::new();
    folder.make_token();
    folder.run("kennel init --dir ca --pkcs11-module /usr/lib/softhsm/libsofthsm2.so --pkcs11-token kennel --pkcs11-pin-file pin");
    let ca = Instance { csr: folder.csr("any", "-subj /CN=x"), folder, database: None };
    let server = ca.serve();
    ca.issuer("rotate --key-type rsa2048");
    assert_eq!(ca.run("ls ca/keys"), "");
    ca.save_issued("leaf", server.login("admin").enroll("user", &ca.csr));
    assert!(ca.openssl_verifies("leaf", &ca.save_issuer("default.2")));
    assert_has!(ca.issuer_refuses("rotate --key-type mldsa44"), "only in files");

    ca.issuer("add filed --subject CN=Filed --key-password-file pin");
    ca.issuer("rotate filed");
    assert_eq!(ca.run("grep -l 'BEGIN ENCRYPTED' ca/keys/filed.* | wc -l"), "2");
    eventually("the server has the key", || server.get("/v1/issuers/filed.2/crl").status == 200);
}

#[test]
fn a_backup_restores_every_issuer() {
    let ca = Instance::demo();
    ca.issuer("add sub --parent default --subject CN=Sub");
    ca.issuer("rotate sub");
    ca.add_profile_of("sub");
    let server = ca.serve();
    let serial = ca.save_issued("leaf", server.login("joesmith").enroll("sub", &ca.csr));
    server.login("admin").revoke(&serial, "superseded").expect(200);
    ca.run("kennel backup --dir ca --to saved; kennel restore --from saved --dir restored");

    let restored = Server::start(&ca, "restored");
    assert_eq!(restored.get("/v1/issuers").json, server.get("/v1/issuers").json);
    assert_has!(ca.checked_crl(&restored, "/v1/issuers/sub.2/crl", &ca.save_issuer("sub.2")), serial);
    assert!(ca.crl_number_in("crl.der") > 1_000_000, "a CRL number may be used twice");
    assert_eq!(restored.login("joesmith").enroll("sub", &ca.csr).expect(201).text("issuer"), "sub.2");

    // A backup needs each key that is in use, and no other.
    ca.issuer("offline default");
    ca.run("rm ca/keys/ca.key; kennel backup --dir ca --to later; kennel restore --from later --dir again");
    ca.run("rm ca/keys/sub.2-*");
    assert_has!(ca.fail(2, "kennel backup --dir ca --to broken"), "the key of sub.2", "does not exist");
}
