//! The directory, URLs, nonces and signatures.

use super::*;
use crate::support::acme::{Key, base64url, path_of};

#[test]
fn acme_is_off_without_its_table() {
    let ca = Instance::demo();
    let server = ca.serve();
    assert_has!(server.get("/acme/server/directory").refused(404, "not_found"), "add `[acme]`");
    assert_has!(ca.fail(2, "kennel acme bind --dir ca --user admin"), "ACME is off");
    server.stop();

    let clean = ca.read("ca/kennel.toml");
    let mistakes = [
        ("resolvers = ['dns.acme.com']", "is not an address such as"),
        ("allowed_ranges = ['10.0.0.0/33']", "allowed_ranges"),
        ("http_port = 0", "http_port"),
        ("url = 'ca.acme.com'", "is not a URL"),
        ("url = 'https://ca.acme.com/$(id)'", "is not a URL"),
        ("url = 'http://ca.acme.com'", "is not a URL"),
        ("tls_ports = 1", "tls_port"),
    ];
    for (setting, message) in mistakes {
        ca.write("ca/kennel.toml", format!("{clean}\n[acme]\n{setting}\n"));
        assert_has!(ca.fail(2, "kennel serve --dir ca --listen 127.0.0.1:0"), message);
    }
}

#[test]
fn urls_are_built_from_configured_names() {
    let lab = Lab::new("");
    lab.replace("ca/kennel.toml", "names = [", "names = [\"ca.acme.com\", ");
    let server = lab.serve();
    let new_order_for = |server: &Client, host: &str| {
        let client = server.with("host", host).with("x-forwarded-host", "evil.test");
        client.get("/acme/server/directory").expect(200).text("newOrder")
    };
    assert_eq!(new_order_for(&server, "localhost:8443"), "https://localhost:8443/acme/server/new-order");
    assert_eq!(new_order_for(&server, "[::1]:9"), "https://[::1]:9/acme/server/new-order");
    assert_eq!(new_order_for(&server, "evil.test"), "https://ca.acme.com/acme/server/new-order");
    assert_has!(server.get("/acme/sever/directory").problem(404, "malformed"), "server");
    server.stop();

    // The proxy ends TLS, and takes the start of the path away.
    lab.append("ca/kennel.toml", "url = 'https://proxy.acme.com/pki/'\n");
    lab.configure_server("tls = false");
    let server = lab.serve();
    assert_eq!(new_order_for(&server, "localhost"), "https://proxy.acme.com/pki/acme/server/new-order");
    let binding = server.login("admin").try_bind("server").expect(201);
    assert_eq!(binding.text("directory"), "https://proxy.acme.com/pki/acme/server/directory");

    let key = Key::generate();
    let ask = |url: &str| {
        let nonce = server.get("/acme/server/new-nonce").expect(204).header("replay-nonce");
        let header = json!({ "alg": "ES256", "jwk": key.jwk(), "nonce": nonce, "url": url });
        server.with("content-type", "application/jose+json").post("/acme/server/new-account", key.sign(&header, "{}"))
    };
    ask("https://proxy.acme.com/pki/acme/server/new-account").problem(400, "externalAccountRequired");
    assert_has!(ask(&format!("{}/acme/server/new-account", server.url)).problem(403, "unauthorized"), "acme.url");
}

#[test]
fn a_message_is_taken_once_and_only_as_it_was_signed() {
    let lab = Lab::new("");
    let server = lab.serve();
    let client = server.login("admin").acme_account("server");
    let url = client.account.clone().unwrap();
    let signed_with = |name: &str, value: Value| {
        let mut header = client.header(&url);
        header[name] = value;
        header.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        client.send(&url, &client.key.sign(&header, ""))
    };

    let head = lab.run(&format!("curl -sI --cacert ca/ca.pem {}", client.url("newNonce")));
    assert_has!(head, "200 OK", "replay-nonce: ", "cache-control: no-store", "/acme/server/directory>;rel=\"index\"");
    client.get(&client.url("newNonce")).expect(204);
    assert_eq!(
        client.get(&url.replace(&format!("account/{}", client.account_id()), "directory")).json,
        client.directory
    );

    let message = client.key.sign(&client.header(&url), "");
    let statuses = at_once(8, |_| client.send(&url, &message).status);
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{statuses:?}");
    client.send(&url, &message).problem(400, "badNonce");
    for nonce in [Value::Null, json!(""), json!(base64url([7; 56]))] {
        signed_with("nonce", nonce).problem(400, "badNonce");
    }

    signed_with("url", json!(client.url("newOrder"))).problem(403, "unauthorized");
    signed_with("url", Value::Null).problem(400, "malformed");
    signed_with("jwk", client.key.jwk()).problem(400, "malformed");
    signed_with("crit", json!(["exp"])).problem(400, "malformed");
    signed_with("alg", json!("ES384")).problem(400, "malformed");
    for kid in [format!("{url}00"), url.replace("/server/", "/user/"), format!("{url}\0"), "x".into()] {
        signed_with("kid", json!(kid)).problem(400, "accountDoesNotExist");
    }
    for algorithm in ["none", "HS256"] {
        let reply = signed_with("alg", json!(algorithm));
        assert_has!(reply.json["algorithms"], "ES256");
        reply.problem(400, "badSignatureAlgorithm");
    }

    assert_has!(client.send(&url, &Key::generate().sign(&client.header(&url), "")).problem(400, "malformed"), "match");
    for (name, value) in [("payload", json!("e30")), ("payload", json!("=")), ("header", json!({}))] {
        let mut message = client.key.sign(&client.header(&url), "");
        message[name] = value;
        client.send(&url, &message).problem(400, "malformed");
    }
    client.post(&url, json!([])).problem(400, "malformed");
    client.server.with("content-type", "application/json").post(path_of(&url), message).problem(415, "malformed");
    assert_has!(client.send(&url, &json!("x".repeat(128 << 10))).problem(413, "malformed"), "128 KiB");
    client.server.get(path_of(&url)).problem(405, "malformed");
    client.server.with("origin", "https://evil.test").post(path_of(&url), json!({})).problem(403, "unauthorized");
    client.get(&url).expect(200);
}

#[test]
fn an_account_key_may_be_of_any_usual_type_but_not_weak() {
    let lab = Lab::new(WAIVED);
    let server = lab.serve();
    let admin = server.login("admin");
    let curve = |name| format!("EC -pkeyopt ec_paramgen_curve:{name}");
    for algorithm in [curve("P-384"), curve("P-521"), "ED25519".into(), "RSA".into()] {
        lab.run(&format!("openssl genpkey -algorithm {algorithm} -out account.key"));
        let mut client = AcmeClient::new(&server, "/acme/server/directory", Key::load(&lab, "account.key"));
        client.register(Some(&admin.bind("server"))).expect(201);
        client.collect(&client.order(&[HOST]), &lab.csr);
    }

    let client = AcmeClient::new(&server, "/acme/server/directory", Key::generate());
    let mut with_private_half = client.key.jwk();
    with_private_half["d"] = json!("AAAA");
    let rsa = |modulus: &[u8], exponent| json!({ "kty": "RSA", "n": base64url(modulus), "e": exponent });
    let unfit = [
        (rsa(&[0xff; 128], "AQAB"), "1024 bits"),
        (rsa(&[0xff; 256], "Aw"), "exponent"),
        (json!({ "kty": "EC", "crv": "secp256k1", "x": "AA", "y": "AA" }), "curve"),
        (json!({ "kty": "OKP", "crv": "Ed25519", "x": "" }), "`x`"),
        (with_private_half, "private key"),
    ];
    for (jwk, cause) in unfit {
        let url = client.url("newAccount");
        let mut header = client.header(&url);
        header["jwk"] = jwk;
        assert_has!(client.send(&url, &client.key.sign(&header, "{}")).problem(400, "badPublicKey"), cause);
    }
}
