//! EST's re-enrolment and channel binding (RFC 7030).

use crate::support::*;

fn post(client: &Client, operation: &str, csr: &str) -> Reply {
    let body: String = csr.lines().filter(|line| !line.starts_with('-')).collect();
    client.send("POST", &format!("/.well-known/est/{operation}"), body)
}

/// What `cert show` prints of the reply's certificate, which must be for the key in `KEY.key`.
#[track_caller]
fn shown(folder: &Folder, reply: Reply, key: &str) -> String {
    folder.write("reply.b64", reply.expect(200).body());
    folder.run("base64 -d reply.b64 | openssl pkcs7 -inform DER -print_certs >reply.pem");
    assert_eq!(
        folder.run("openssl x509 -in reply.pem -noout -pubkey"),
        folder.run(&format!("openssl pkey -in {key}.key -pubout"))
    );
    folder.run("kennel cert show reply.pem")
}

#[test]
fn a_password_renews_ones_own_certificate_and_no_other() {
    let ca = Instance::demo();
    ca.add_profile("once", "renewable = true", "");
    ca.add_profile("strict", "renewable = true", "renewable = true\nrefuse_left_out = ['name']");
    let server = ca.serve();
    let joe = server.basic("joesmith", PASSWORD);
    let new_key = ca.csr("new", "-subj /CN=ignored");
    let held = ca.obtain(&server, &joe, "old");
    post(&server, "simplereenroll", &new_key).refused(401, "unauthenticated");
    post(&server.basic("joesmith", "wrong"), "simplereenroll", &new_key).refused(401, "invalid_credentials");
    let by_another = post(&server.basic("admin", PASSWORD), "simplereenroll", &ca.read("old.csr"));
    assert_has!(by_another.refused(403, "access_denied"), "no unrevoked certificate");
    assert_has!(shown(&ca, post(&joe, "simplereenroll", &new_key), "new"), JOE);

    // A device that presents a certificate that no longer counts can still log in.
    joe.revoke(&held.serial, "superseded").expect(200);
    assert_has!(shown(&ca, post(&held.basic("joesmith", PASSWORD), "simplereenroll", &new_key), "new"), JOE);

    joe.enroll("once", &ca.csr).expect(201);
    assert_has!(post(&joe, "once/simplereenroll", &new_key).refused(403, "access_denied"), "not renewable");

    let strict = ca.hold(&server, joe.enroll("strict", &ca.csr), "any");
    let with_name = ca.csr("named", "-subj /CN=x -addext subjectAltName=DNS:www.acme.com");
    for client in [&joe, &strict.client] {
        assert_has!(post(client, "strict/simplereenroll", &with_name).refused(403, "guard_refused"), "www.acme.com");
    }
}

#[test]
fn the_csrs_names_choose_among_several_certificates() {
    let ca = Instance::demo();
    let server = ca.serve();
    let admin = server.basic("admin", PASSWORD);
    let enroll = |host: &str| admin.enroll("server", &ca.csr(host, &format!("-subj /CN={host}.acme.com"))).expect(201);
    let renew = |subject: &str| post(&admin, "server/simplereenroll", &ca.csr("new", &format!("-subj /CN={subject}")));

    enroll("a");
    assert_has!(renew("b.acme.com").refused(400, "bad_csr"), "names of the certificate to renew");
    enroll("b");
    assert_has!(shown(&ca, renew("a.acme.com"), "new"), "DNS:a.acme.com");
    assert_has!(shown(&ca, renew("b.acme.com"), "new"), "DNS:b.acme.com");
}

#[test]
fn a_csr_is_tied_to_its_connection() {
    let ca = Instance::demo();
    let settings = ca.read("ca/kennel.toml");
    let serve = |line: &str| {
        ca.write("ca/kennel.toml", settings.replace("est_channel_binding = \"verify\"", line));
        ca.serve()
    };
    let bound = |server: &Server, operation: &str, mode: &str| {
        let url = format!("{}/.well-known/est/{operation}", server.url);
        ca.run(&format!("python $REPOSITORY/tests/clients/est.py {url} ca/ca.pem {mode}"))
    };
    let unbound = |server: &Server| post(&server.basic("joesmith", PASSWORD), "simpleenroll", &ca.csr);

    let server = ca.serve();
    for operation in ["simpleenroll", "simplereenroll"] {
        for mode in ["tls-unique", "resumed", "tls-exporter"] {
            assert_has!(bound(&server, operation, mode), "HTTP/1.1 200");
        }
        assert_has!(bound(&server, operation, "relayed"), "HTTP/1.1 400", "channel binding");
    }
    unbound(&server).expect(200);
    server.stop();

    let server = serve("est_channel_binding = 'require'");
    assert_has!(unbound(&server).refused(400, "bad_csr"), "requires the connection's channel binding");
    assert_has!(bound(&server, "simpleenroll", "tls-unique"), "HTTP/1.1 200");
    ca.write("attributes.b64", server.get("/.well-known/est/csrattrs").expect(200).body());
    assert_has!(ca.run("openssl asn1parse -in attributes.b64"), "challengePassword");
    server.stop();

    ca.write(
        "ca/kennel.toml",
        settings.replace("\"verify\"", "'require'").replace("[server]", "[server]\ntls = false"),
    );
    assert_has!(ca.fail(2, "kennel policy check ca"), "needs `server.tls`");

    // An instance from before the setting goes on as it did.
    assert_has!(bound(&serve(""), "simpleenroll", "relayed"), "HTTP/1.1 200");
}
