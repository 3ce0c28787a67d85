//! Clients that others wrote work unchanged: curl over EST, certmonger, Dogtag's Python client and a browser.

use crate::support::{standalone::*, *};

fn with_vetting() -> Instance {
    let ca = Instance::demo();
    ca.add_profile(
        "vetted",
        "renewable = true",
        "renewable = true\napproval = true\nlimits = { key_types = ['p256'] }",
    );
    ca
}

fn approve_the_pending(admin: &Client) {
    let pending = admin.get("/v1/requests?status=pending").column("id");
    let [id] = <[String; 1]>::try_from(pending).unwrap();
    admin.act(&id, "approve").expect(200);
}

#[test]
fn curl_and_openssl_enrol_by_est() {
    let ca = with_vetting();
    let server = ca.serve();
    let est = |path: &str, options: &str| {
        format!("curl -sf --cacert ca/ca.pem {}/.well-known/est/{path} {options}", server.url)
    };
    let unpack = "| base64 -d | openssl pkcs7 -inform DER -print_certs";
    let joe = "-u \"joesmith:$KENNEL_PASSWORD\"";
    let request = "-H 'Content-Type: application/pkcs10' --data-binary @any.b64";
    assert_has!(ca.run(&format!("{} {unpack}", est("cacerts", ""))), ca.read("ca/ca.pem").trim());
    ca.run("openssl req -in any.csr -outform DER | base64 >any.b64");
    let enroll = est("simpleenroll", &format!("{joe} {request}"));
    ca.run(&format!("{enroll} {unpack} >joe.pem; openssl verify -CAfile ca/ca.pem joe.pem"));
    assert_has!(
        ca.run(&format!("{} {unpack}", est("user/simplereenroll", &format!("--cert joe.pem --key any.key {request}")))),
        "CN = Joe Smith"
    );
    assert_eq!(server.get("/.well-known/est/csrattrs").status, 204);
    assert_has!(ca.run(&format!("{} | openssl asn1parse", est("vetted/csrattrs", ""))), "prime256v1");

    let vetted = est("vetted/simpleenroll", &format!("{joe} {request}"));
    for _ in 0..2 {
        assert_has!(ca.run(&format!("{vetted} -i")), "HTTP/1.1 202", "retry-after");
    }
    approve_the_pending(&server.login("admin"));
    assert_has!(ca.run(&format!("{vetted} {unpack} | tee held.pem")), "CN = Joe Smith");
    let renewal = est("vetted/simplereenroll", &format!("--cert held.pem --key any.key {request}"));
    for _ in 0..2 {
        assert_has!(ca.run(&format!("{renewal} -i")), "HTTP/1.1 202");
        approve_the_pending(&server.login("admin"));
        ca.run(&format!("{renewal} {unpack} >next.pem; cmp -s held.pem next.pem && exit 1; mv next.pem held.pem"));
    }
}

#[test]
fn certmongers_helper_submits_polls_and_renews() {
    let ca = with_vetting();
    let server = ca.serve();
    let helper = |options: &str| {
        format!(
            "/usr/lib/certmonger/dogtag-submit -E {0}/ca/ee/ca -A {0}/ca/agent/ca -i ca/ca.pem {options} any.csr",
            server.url
        )
    };
    let joe = "-u joesmith -W \"$KENNEL_PASSWORD\"";
    let issued = |options: &str, file: &str| {
        ca.run(&format!(
            "{} >{file}; openssl verify -CAfile ca/ca.pem {file} >&2; kennel cert show {file}",
            helper(options)
        ))
    };
    assert_has!(issued(&format!("-T user {joe}"), "first.pem"), JOE);
    assert_has!(ca.fail(2, &helper("-T user -u joesmith -W wrong")), "the credentials are wrong");
    let serial = ca.run("openssl x509 -in first.pem -noout -serial | cut -d= -f2");
    assert_has!(issued(&format!("-T user -s {serial} {joe}"), "second.pem"), JOE);
    assert_has!(ca.fail(2, &helper(&format!("-T user -s {serial} -u admin -W \"$KENNEL_PASSWORD\""))), "is not yours");
    assert_has!(issued(&format!("-T user -s {serial} -c first.pem -k any.key -a"), "third.pem"), JOE);

    // The helper exits with 1 or 5 to say "wait", and prints a state. This returns the options that resume from it.
    let wait = |options: &str| {
        let (status, output, _) = ca.attempt(&helper(options));
        assert!([1, 5].contains(&status), "{status}: {output}");
        let state = output.lines().find(|line| line.starts_with("state=")).unwrap();
        format!("-T vetted -S '{state}'")
    };
    let submitted = wait(&format!("-T vetted {joe}"));
    let waiting = wait(&submitted);
    approve_the_pending(&server.login("admin"));
    assert_has!(issued(&wait(&waiting), "fourth.pem"), JOE);
}

#[test]
fn dogtags_python_client_works_unmodified() {
    let ca = with_vetting();
    let server = ca.serve();
    ca.run(&format!(
        "python $REPOSITORY/tests/clients/dogtag.py {} && openssl verify -CAfile ca/ca.pem python.pem",
        server.address()
    ));
    assert_has!(server.get("/ca/agent/ca/profileReview?requestId=1").expect(501).body(), "Kennel does not offer");
}

#[test]
fn the_console_works_in_a_browser() {
    let ca = with_vetting();
    ca.run(
        "KENNEL_NEW_PASSWORD=$KENNEL_PASSWORD kennel user add mallory --dir ca --name '<img src=x onerror=alert(1)>'",
    );
    ca.write("ca/policy/components/by-group.wasm", std::fs::read(guest("validity-by-group")).unwrap());
    ca.write(
        "ca/policy/profiles/with-input.toml",
        "authenticator = 'directory'\nacl = 'user=\"anybody\"'\nsubject = { component = 'dnpattern', config = 'UID=$attr.uid' }\n\
         profile = { component = 'by-group', config.days = { Administrators = 30 } }\n",
    );
    ca.make_root("root");
    install(&ca, "KRA", "kra", "");
    ca.run("faketime '-9 days' openssl req -x509 -newkey rsa:2048 -nodes -keyout brief.key -out brief.pem -subj /CN=Brief -days 10");
    ca.issuer("add brief --import-cert brief.pem --import-key brief.key");
    ca.append("ca/kennel.toml", "\n[acme]\nresolvers = ['127.0.0.1']\n");
    let server = ca.serve();
    let account = server.login("admin").acme_account("server");
    account.post(account.account.as_ref().unwrap(), json!({ "contact": ["mailto:web@acme.com"] })).expect(200);
    let kra = Server::start(&ca, "kra");
    ca.run("kennel kra recover $(kennel kra archive any.key --label 'Mail key of Joe Smith' --dir kra --user kraadmin) --dir kra --user kraadmin");
    ca.run(&format!(
        "python $REPOSITORY/tests/clients/console.py {} {} {}",
        server.url,
        kra.url,
        target().join("tmp/screenshots").display()
    ));
    ca.run("openssl verify -CAfile ca/ca.pem user.pem && [ \"$(openssl pkey -in user.key -pubout)\" = \"$(openssl x509 -in user.pem -noout -pubkey)\" ]");
    let unpack = "openssl pkcs12 -in user.p12 -passin 'pass:pässwörd €' -nodes";
    assert_eq!(ca.run(&format!("{unpack} -nocerts | openssl pkey")), ca.run("openssl pkey -in user.key"));
    assert_eq!(ca.run(&format!("{unpack} -clcerts | openssl x509")), ca.run("openssl x509 -in user.pem"));
    assert_eq!(ca.run(&format!("{unpack} -cacerts | openssl x509")), ca.run("openssl x509 -in ca/ca.pem"));
    // NSS is what Firefox and Thunderbird import with.
    ca.run(
        "mkdir nss; certutil -N -d nss --empty-password; LC_ALL=C.UTF-8 pk12util -i user.p12 -d nss -W 'pässwörd €'",
    );
    assert_has!(ca.run("certutil -L -d nss"), "CN=Joe Smith", "u,u,u");
    assert_eq!(server.login("admin").get("/v1/policy/history").column("origin")[..2], ["rollback", "api"]);
}
