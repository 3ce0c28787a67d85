//! Revocation as relying parties see it, logins and renewals by certificate, and searches for certificates.

use crate::support::*;

on_each_store!(
    openssl_agrees_through_hold_release_and_revocation,
    certificates_log_in_and_renew_until_revoked,
    searches_in_pages
);

fn openssl_agrees_through_hold_release_and_revocation(storage: Storage) {
    let ca = Instance::demo();
    let port = free_port();
    ca.configure_server(&format!("plain_listen = '127.0.0.1:{port}'"));
    let plain = format!("http://127.0.0.1:{port}");
    ca.replace("ca/kennel.toml", "[ca]\n", &format!("[ca]\nocsp_url = '{plain}/ocsp'\ncrl_url = '{plain}/v1/crl'\n"));
    let ca = ca.on(storage);
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    let issued = joe.enroll("user", &ca.csr).expect(201);
    let serial = issued.text("serial");
    let mut last_number = 0;
    ca.write("joe.pem", issued.text("certificate"));

    // Checks that OpenSSL finds `status` in a new CRL and by OCSP, and that the linters accept both.
    let mut agree = |status: &str| {
        ca.run(&format!("curl -sf {plain}/v1/crl -o crl.der; openssl crl -inform DER -in crl.der -out crl.pem; lint_crl lint -t CRL -p PKIX -s ERROR crl.pem; lint_pkix_cert lint -s ERROR joe.pem"));
        let number = ca.crl_number_in("crl.der");
        assert!(std::mem::replace(&mut last_number, number) < number);
        let (_, out, err) = ca.attempt("openssl verify -crl_check -CAfile ca/ca.pem -CRLfile crl.pem joe.pem");
        assert_has!(out + &err, if status == "good" { "joe.pem: OK" } else { "certificate revoked" });
        for hash in ["-sha1", "-sha256"] {
            let answer = ca.run(&format!("openssl ocsp -CAfile ca/ca.pem -issuer ca/ca.pem {hash} -cert joe.pem -url $(openssl x509 -in joe.pem -noout -ocsp_uri) -respout answer.der 2>&1"));
            assert_has!(answer, "Response verify OK", status);
            assert!(!answer.contains("WARNING"), "{answer}");
        }
        ca.run("lint_ocsp_response lint -s ERROR answer.der");
    };
    agree("good");
    joe.revoke(&serial, "certificateHold").expect(200);
    agree("Reason: certificateHold");
    let release = |who: &Client| who.post(&format!("/v1/certificates/{serial}/release"), json!({}));
    release(&joe).expect(403);
    release(&admin).expect(200);
    agree("good");
    let new_serial = admin.enroll("user", &ca.csr).text("serial");
    joe.revoke(&new_serial, "keyCompromise").refused(403, "access_denied");
    joe.revoke(&serial, "keyCompromise").expect(200);
    agree("Reason: keyCompromise");
    release(&admin).refused(409, "conflict");
    admin.revoke(&serial, "certificateHold").refused(409, "conflict");
    assert_eq!(joe.get(&format!("/v1/certificates/{serial}")).text("status"), "revoked");

    // This serial number puts both `+` and `//` in the base64.
    let request = ca.run("openssl ocsp -issuer ca/ca.pem -serial 0x7fffffffffffffbefbefbefbefbe00fbefbefbefbe0000fbefbefbefbe -no_nonce -reqout - | base64 -w0");
    assert_has!(request, "+", "//");
    for path in [request.clone(), request.replace('+', "%2B").replace('/', "%2F")] {
        ca.write("answer.der", server.get(&format!("/ocsp/{path}")).expect(200).bytes);
        assert_has!(ca.run("openssl ocsp -respin answer.der -CAfile ca/ca.pem -resp_text"), "Cert Status: unknown");
    }
    assert_eq!(server.send("POST", "/ocsp", "junk").bytes, b"\x30\x03\x0a\x01\x01");
    assert_eq!(ca.run(&format!("curl -s -o /dev/null -w '%{{http_code}}' -d x {plain}/v1/login")), "404");
}

fn certificates_log_in_and_renew_until_revoked(storage: Storage) {
    let ca = Instance::demo();
    ca.add_profile(
        "impostor",
        "E=$attr.mail.1, CN=$attr.cn, OU=$attr.ou.2, O=$dn.o, C=US",
        "UID=admin, OU=people, O=Acme.com",
    );
    ca.add_profile("mail", "login = true", "");
    ca.add_user("ann", &[]);
    let ca = ca.on(storage);
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    // Returns a client that presents a new certificate, and the certificate's serial number.
    let holder = |of: &Client, profile: &str| {
        let issued = of.enroll(profile, &ca.csr).expect(201);
        ca.write("held.pem", issued.text("certificate"));
        (server.presenting(&ca.path("held.pem"), &ca.path("any.key")), issued.text("serial"))
    };
    let login = |client: &Client| client.post("/v1/login", json!({}));
    assert_eq!(login(&holder(&joe, "impostor").0).expect(200).text("user"), "joesmith");
    let (mail_only, _) = holder(&joe, "mail");
    login(&mail_only).expect(401);
    let (ann, _) = holder(&server.login("ann"), "user");
    ca.run("kennel user remove ann --dir ca");
    ann.post("/v1/renew", json!({})).expect(401);

    let (client, serial) = holder(&admin, "user");
    ca.run(&format!("openssl req -x509 -key any.key -subj /CN=Administrator -set_serial 0x{serial} -out forged.pem"));
    assert_has!(
        login(&server.presenting(&ca.path("forged.pem"), &ca.path("any.key"))).refused(401, "invalid_credentials"),
        "not issued here"
    );
    let profile = ca.read("ca/policy/profiles/user.toml").replace("C=US", "C=DE");
    admin.push(json!({ "profiles/user.toml": profile })).expect(200);
    assert_has!(
        ca.run("kennel renew --dir ca --cert held.pem --key any.key --new-key next.key --out next.pem"),
        "C=DE"
    );
    let session = client.open_session();
    admin.revoke(&serial, "superseded").expect(200);
    assert_has!(client.get("/v1/policy").refused(401, "invalid_credentials"), "revoked");
    assert_eq!((client.post("/v1/renew", json!({})).status, session.get("/v1/policy").status), (401, 401));
}

fn searches_in_pages(storage: Storage) {
    let ca = Instance::demo().on(storage);
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    let mut serials: Vec<_> = (0..5).map(|_| admin.enroll("server", &ca.csr).text("serial")).collect();
    serials.reverse();
    admin.revoke(&serials[2], "superseded").expect(200);
    let found = |who: &Client, query: &str| who.get(&format!("/v1/certificates?{query}")).expect(200).column("serial");
    let first = admin.get("/v1/certificates?profile=server&limit=3");
    assert_eq!(
        [first.column("serial"), found(&admin, &format!("profile=server&before={}", first.json["next"]))].concat(),
        serials
    );
    assert_eq!(found(&admin, "subject=WWW.acme&user=ADMIN&status=revoked"), serials[2..3]);
    assert_eq!(
        found(&admin, "status=valid&profile=server&expires_before=9000-01-01&expires_after=2000-01-01").len(),
        4
    );
    for nothing in [
        "subject=%25",
        "subject=w_w",
        "subject='%20OR%201=1--",
        "subject=%00x",
        "status=expired",
        "expires_before=2000-01-01",
    ] {
        assert_eq!(found(&admin, nothing), [""; 0], "{nothing}");
    }
    assert_eq!(
        (joe.get("/v1/certificates").column("user"), found(&joe, "user=admin").len()),
        (vec!["joesmith".into()], 0)
    );

    let [emile, _, emilie] = ["Émile", "Amile", "éMILIE"].map(|name| {
        let profile = ca.read("ca/policy/profiles/user.toml").replace("C=US", &format!("L={name}"));
        admin.push(json!({ "profiles/named.toml": profile })).expect(200);
        admin.enroll("named", &ca.csr).expect(201).text("serial")
    });
    let first = admin.get("/v1/certificates?subject=%C3%A9mil&limit=1");
    let rest = found(&admin, &format!("subject=%C3%A9mil&limit=1&before={}", first.json["next"]));
    assert_eq!([first.column("serial"), rest].concat(), [emilie, emile]);
    assert_has!(ca.run("kennel cert list --dir ca --user admin --status revoked"), serials[2], "revoked (superseded)");
}

#[test]
fn crls_come_on_a_schedule() {
    let ca = Instance::demo();
    ca.replace("ca/kennel.toml", "[ca]\n", "[ca]\ncrl_interval = '1s'\n");
    let server = ca.serve();
    let admin = server.login("admin");
    eventually("three CRLs are published unasked", || admin.get("/v1/audit?event=crl").column("target").len() > 3);
}
