//! Using a CA's key as little as may be, or not at all.

use crate::support::{standalone::*, *};

const SOFTHSM: &str = "/usr/lib/softhsm/libsofthsm2.so";

#[test]
fn a_delegated_signer_answers_and_renews_itself() {
    let ca = Instance::demo();
    ca.replace(
        "ca/kennel.toml",
        "[ca]",
        "[ca]\nocsp_signer = 'delegated'\nocsp_signer_validity = '6s'\nocsp_validity = '3s'",
    );
    let server = ca.serve();
    ca.save_issued("leaf", server.login("joesmith").enroll("user", &ca.csr));
    let signer_id = || {
        let answer = ca.checked_ocsp(&server, "ca/ca.pem", "leaf");
        assert_has!(answer, "leaf.pem: good", "OCSP Signing", "OCSP No Check");
        answer.lines().find(|line| line.contains("Responder Id")).unwrap().to_owned()
    };
    let first = signer_id();
    eventually("another key signs", || signer_id() != first);

    ca.replace("ca/kennel.toml", "'6s'", "'5s'");
    assert_has!(ca.fail(2, "kennel policy check ca"), "at least twice");
}

#[test]
fn the_token_signs_only_certificates_and_crls() {
    let folder = Folder::new();
    folder.make_token();
    let counting = folder.shim("counting_token");
    folder.run(&format!(
        "kennel init --dir ca --pkcs11-module {} --pkcs11-token kennel --pkcs11-pin-file pin",
        counting.display()
    ));
    let ca = Instance { csr: folder.csr("any", "-subj /CN=x"), folder, database: None };
    ca.replace("ca/kennel.toml", "[ca]", "[ca]\nocsp_signer = 'delegated'");
    ca.append("ca/kennel.toml", "\n[audit]\nown_key = true\ncheckpoint_interval = '1s'\n");
    let server = ca.serve();
    let admin = server.login("admin");
    ca.save_issued("leaf", admin.enroll("user", &ca.csr));
    ca.checked_ocsp(&server, "ca/ca.pem", "leaf");
    server.get("/v1/crl").expect(200);

    let signatures = || ca.bytes("signatures").len();
    let before = signatures();
    for _ in 0..3 {
        let checkpoint = ca.read("ca/data/audit-checkpoint.json");
        server.login("admin");
        assert_has!(ca.checked_ocsp(&server, "ca/ca.pem", "leaf"), ": good");
        eventually("there is a new checkpoint", || ca.read("ca/data/audit-checkpoint.json") != checkpoint);
    }
    assert_eq!(signatures(), before);
    admin.enroll("user", &ca.csr).expect(201);
    assert_eq!(signatures(), before + 1);

    server.stop();
    ca.run("kennel audit verify --dir ca --cert ca/ca.pem");
    // A checkpoint counts only with the endorsement of its key.
    let mut checkpoint: Value = ca.read("ca/data/audit-checkpoint.json").parse().unwrap();
    checkpoint["signer"]["endorsement"] = checkpoint["signature"].clone();
    ca.write("ca/data/audit-checkpoint.json", checkpoint.to_string());
    assert_has!(ca.attempt("kennel audit verify --dir ca").1, "not signed by this instance's key");
}

#[test]
fn an_offline_roots_crl_is_signed_elsewhere_and_loaded() {
    let ca = Instance::demo();
    ca.issuer("add online --parent default --subject CN=Online");
    ca.issuer("add doomed --parent default --subject CN=Doomed");
    ca.add_profile_of("online");
    ca.configure_server("issuer = 'online'");
    ca.issuer("offline default");
    ca.run("mv ca/keys/ca.key safe.key");
    let server = ca.serve();
    let joe = server.login("joesmith");
    ca.save_issued("leaf", joe.enroll("online", &ca.csr));
    assert!(ca.openssl_verifies("leaf", "ca/ca.pem"));
    assert_has!(joe.enroll("user", &ca.csr).refused(403, "guard_refused"), "default.1 is offline");

    let sign = |out: &str| {
        ca.issuer("crl-request default --out request.json");
        ca.run(&format!("kennel issuer sign-crl request.json --issuer-key safe.key --out {out}"));
    };
    sign("first.crl");
    ca.issuer("load-crl default first.crl");
    assert_has!(ca.issuer("revoke doomed.1"), "Sign and load a new CRL of default.1");
    assert_has!(server.get("/v1/status").body(), "the CRL of default.1 lacks a revocation");
    sign("second.crl");
    ca.issuer("load-crl default second.crl");
    assert!(!server.get("/v1/status").body().contains("the CRL of"));
    assert_has!(ca.checked_crl(&server, "/v1/crl", "ca/ca.pem"), "ca compromise");

    assert_has!(ca.issuer_refuses("load-crl default first.crl"), "has had number");
    let mut forgetful: Value = ca.issuer("crl-request default").parse().unwrap();
    forgetful["revoked"] = json!([]);
    ca.write("forgetful.json", forgetful.to_string());
    ca.run("kennel issuer sign-crl forgetful.json --issuer-key safe.key --out forgetful.crl");
    assert_has!(ca.issuer_refuses("load-crl default forgetful.crl"), "which the published CRL lists");
    assert_has!(ca.checked_crl(&server, "/v1/crl", "ca/ca.pem"), "ca compromise");
    ca.sql("CREATE TABLE whole AS SELECT * FROM crls; UPDATE crls SET der = substr(der, 1, 40) WHERE issuer = ''");
    assert_has!(ca.issuer_refuses("load-crl default forgetful.crl"), "which the published CRL lists");
    ca.sql("REPLACE INTO crls SELECT * FROM whole WHERE issuer = ''; DROP TABLE whole");
    assert_has!(ca.issuer_refuses("load-crl online second.crl"), "no key of `online` has signed it");
    assert_has!(ca.fail(2, "kennel issuer sign-crl request.json --issuer-key any.key"), "does not belong");
    assert_has!(ca.issuer_refuses("online default"), "ca.key");

    // A subordinate's next certificate is signed where the root's key is.
    assert_has!(ca.issuer("rotate online"), "online.2.csr");
    ca.run("openssl x509 -req -in ca/issuers/online.2.csr -CA ca/ca.pem -CAkey safe.key -copy_extensions copy -days 999 -out signed.pem");
    ca.issuer("certify online signed.pem");
    assert_eq!(server.get("/v1/issuers/online").text("parent"), "default.1");

    let loaded_number = ca.crl_number_of(&server);
    ca.run("mv safe.key ca/keys/ca.key");
    ca.issuer("online default");
    joe.enroll("user", &ca.csr).expect(201);
    joe.revoke(&joe.own_serials()[0], "superseded").expect(200);
    assert!(ca.crl_number_of(&server) > loaded_number);
    ca.run("kennel audit verify --dir ca");
}

#[test]
fn a_root_that_was_never_here_publishes_openssls_crl() {
    let ca = Instance::demo();
    ca.make_root("root");
    ca.issuer("add cold --import-cert root.pem --offline");
    let server = ca.serve();
    server.get("/v1/issuers/cold.1/crl").refused(404, "not_found");
    assert_has!(server.get("/v1/status").body(), "the offline key cold.1 has no CRL");

    ca.write("ca.cnf", "[ca]\ndefault_ca = own\n[own]\ndatabase = index\ncrlnumber = number\ndefault_md = sha256\n");
    ca.write("index", "R\t391231000000Z\t200101000000Z\t0ABC\tunknown\t/CN=gone\n");
    ca.run(
        "echo 07 >number; openssl ca -config ca.cnf -gencrl -cert root.pem -keyfile root.key -crldays 90 -out root.crl",
    );
    ca.issuer("load-crl cold root.crl");
    assert_has!(ca.checked_crl(&server, "/v1/issuers/cold.1/crl", "root.pem"), "0abc");
    assert_has!(ca.issuer("crl-request cold"), "\"number\": 8", "0abc");
}

#[test]
fn a_kra_and_a_responder_keep_their_keys_in_a_token() {
    let ca = Instance::demo();
    ca.make_token();
    ca.make_root("root");
    let hsm =
        format!("pki_hsm_enable=True\npki_hsm_libfile={SOFTHSM}\npki_token_name=kennel\npki_token_password=123456");
    install(&ca, "KRA", "kra", &format!("{hsm}\nkennel_required_agents=1"));
    install(&ca, "OCSP", "ocsp", &hsm);
    for dir in ["kra", "ocsp"] {
        assert_eq!(ca.run(&format!("echo $(ls {dir}/keys)")), "admin.key sslserver.key token.pin");
    }

    let _kra = Server::start(&ca, "kra");
    ca.run(
        "export KENNEL_DIR=kra KENNEL_USER=kraadmin
        recovery=$(kennel kra recover $(kennel kra archive any.key --label mail))
        kennel kra approve $recovery; kennel kra retrieve $recovery --out back.key
        cmp <(openssl pkey -in any.key) <(openssl pkey -in back.key)
        kennel audit verify",
    );
    assert_has!(
        ca.fail(2, "KENNEL_PKCS12_PASSWORD=x kennel domain export-keys --dir kra --out keys.p12"),
        "cannot be taken out"
    );

    let server = ca.serve();
    let responder = Server::start(&ca, "ocsp");
    ca.save_issued("leaf", server.login("joesmith").enroll("user", &ca.csr));
    ca.crl_of(&server);
    ca.run("export KENNEL_DIR=ocsp KENNEL_USER=ocspadmin; kennel ocsp add-ca ca/ca.pem; kennel ocsp add-crl crl.der");
    let ask = format!(
        "openssl ocsp -issuer ca/ca.pem -cert leaf.pem -url {}/ocsp -VAfile ocsp/system/ocsp_signing.pem 2>&1",
        responder.url
    );
    assert_has!(ca.run(&ask), "Response verify OK", "leaf.pem: good");
    assert_has!(ca.run(&spawn("KRA", "kra")), "installed already");
}
