//! Enrolment from the CSR to the certificate, and the reasons for a refusal.

use crate::support::*;

fn joe() -> Value {
    json!({ "uid": "joesmith", "pwd": PASSWORD })
}

#[test]
fn the_demo_issues_the_references_subject() {
    let folder = Folder::new();
    assert_has!(folder.run("kennel demo --once"), JOE, "have the password");
    folder.run("kennel demo --once && openssl verify -x509_strict -CAfile kennel-demo/ca.pem kennel-demo/joesmith.pem");
    let subject = folder.run("openssl x509 -in kennel-demo/joesmith.pem -noout -subject -nameopt RFC2253");
    assert_eq!(subject, "subject=emailAddress=joesmith@acme.com,CN=Joe Smith,OU=IS,O=Acme.com,C=US");
    assert_eq!(
        folder.run("cd kennel-demo; stat -c %a keys/ca.key directory.ldif data/kennel.db joesmith.key | sort -u"),
        "600"
    );
    folder.run("kennel init --dir real");
    assert_has!(folder.fail(2, "kennel demo --dir real --once"), "a real instance");
    assert_has!(folder.fail(2, "kennel init --dir real"), "is not empty");
}

#[test]
fn enrols_through_slapd_and_gives_one_answer_to_every_bad_login() {
    let slapd = Slapd::start();
    let ca = slapd.instance();
    let server = ca.serve();
    let reply = server.enroll_as("user", &ca.csr, joe()).expect(201);
    assert_eq!((reply.text("subject"), reply.text("chain")), (JOE.into(), ca.read("ca/ca.pem")));
    ca.write("joe.pem", reply.text("certificate"));
    assert_eq!(
        ca.run("openssl verify -CAfile ca/ca.pem joe.pem >&2; openssl x509 -in joe.pem -noout -serial").to_lowercase(),
        format!("serial={}", reply.text("serial"))
    );
    let bad = [
        ("joesmith", "wrong"),
        ("joesmith", ""),
        ("nobody", PASSWORD),
        ("joe*", PASSWORD),
        ("joesmith)(uid=*", PASSWORD),
        ("", ""),
        ("joesmith\0", PASSWORD),
    ];
    for (uid, pwd) in bad {
        assert_eq!(
            server.enroll_as("user", &ca.csr, json!({ "uid": uid, "pwd": pwd })).refused(401, "invalid_credentials"),
            "the credentials are wrong"
        );
    }
    let token = server.login("joesmith");
    slapd.change("dn: uid=joesmith,ou=people,o=Acme.com\nchangetype: modify\nreplace: cn\ncn: Joe, \"J\" + O=Evil\n");
    assert_eq!(token.enroll("user", &ca.csr).expect(201).text("subject"), JOE);
    assert_has!(server.enroll_as("user", &ca.csr, joe()).text("subject"), r#"CN=Joe\, \"J\" \+ O\=Evil,OU=IS"#);
    token.post("/v1/login", json!({})).expect(401);
    token.post("/v1/logout", json!({})).expect(204);
    token.enroll("user", &ca.csr).expect(401);
    ca.fail(1, &format!("grep -r -a -l -e '{PASSWORD}' -e service-secret ca/data ca.log"));
}

#[test]
fn every_kind_of_key_signs_and_is_certified() {
    let folder = Folder::new();
    for (authority, subject) in
        [("p256", "rsa4096"), ("p384", "ed25519"), ("rsa2048", "p384"), ("rsa4096", "p256"), ("ed25519", "rsa2048")]
    {
        folder.run(&format!("kennel init --dir {authority} --key-type {authority} --validity 10d"));
        let _server = Server::start(&folder, authority);
        folder.run(&format!(
            "kennel enroll --dir {authority} --user admin --key-type {subject} --key {subject}.key --out new.pem"
        ));
        folder.run(&format!("openssl verify -x509_strict -CAfile {authority}/ca.pem new.pem"));
        let end = |file: &str| folder.run(&format!("openssl x509 -in {file} -noout -enddate"));
        assert_eq!(end("new.pem"), end(&format!("{authority}/ca.pem")), "a certificate outlasts its issuer");
    }
}

#[test]
fn a_bad_csr_is_told_why() {
    let ca = Instance::demo();
    let server = ca.serve();
    let made = |options: &str| ca.run(&format!("openssl req -new -nodes -keyout k.key -subj /CN=x {options}"));
    let cases = [
        (String::new(), "it is empty"),
        ("hello".into(), "not PEM, base64 or DER"),
        (ca.csr[..200].into(), "cut off"),
        (ca.read("ca/ca.pem"), "it holds a CERTIFICATE"),
        (made("-newkey rsa:1024"), "1024 bits"),
        (made("-newkey rsa:2048 -sha1"), "SHA-1"),
        (made("-newkey ec -pkeyopt ec_paramgen_curve:secp256k1"), "P-256, P-384 or P-521"),
        (
            ca.run("openssl req -in any.csr -outform DER | sed s/www.acme/xxx.acme/ | base64"),
            "the signature does not match",
        ),
        ("A".repeat(70_000), "limit of 64 KiB"),
    ];
    for (csr, cause) in cases {
        assert_has!(server.enroll_as("user", &csr, joe()).refused(400, "bad_csr"), cause);
    }
    assert_has!(server.enroll_as("usr", &ca.csr, joe()).refused(404, "not_found"), "did you mean `user`?");
}

#[test]
fn a_login_alone_gets_no_host_name() {
    let ca = Instance::demo();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    joe.enroll("server", &ca.csr).refused(403, "access_denied");
    for names in [
        "-subj /CN=www.evilacme.com",
        "-subj /CN=a.acme.com -addext subjectAltName=DNS:bank.example",
        "-subj '/CN=a.acme.com' -addext 'subjectAltName=DNS:*.acme.com'",
    ] {
        assert_eq!(admin.enroll("server", &ca.csr("bad", names)).status, 403, "{names}");
    }
    let greedy = ca.csr(
        "web",
        "-subj /CN=WWW.acme.com/O=Bank -addext subjectAltName=DNS:api.acme.com -addext basicConstraints=CA:TRUE",
    );
    ca.write("web.pem", admin.enroll("server", &greedy).expect(201).text("certificate"));
    assert_has!(
        ca.run("kennel cert show web.pem"),
        "Subject     CN=www.acme.com\n",
        "CA:FALSE",
        "DNS:www.acme.com, DNS:api.acme.com"
    );
    ca.write("joe.pem", joe.enroll("user", &greedy).expect(201).text("certificate"));
    assert_has!(ca.run("kennel cert show joe.pem"), "subjectAltName = email:joesmith@acme.com\n");
    ca.run("for it in web.pem joe.pem ca/ca.pem; do lint_pkix_cert lint -s ERROR $it; done");
}
