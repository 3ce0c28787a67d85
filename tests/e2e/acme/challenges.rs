//! Challenges, and the bounds on where the CA connects for them.

use super::*;
use crate::support::acme::{Challenge, base64url, sha256};

const SECRET: &str = "internal-secret";

fn new_challenge(client: &AcmeClient, name: &str, kind: &str) -> Challenge {
    client.challenge(client.order(&[name]).authorization(0), kind)
}

/// Returns the problem's detail.
#[track_caller]
fn fails(client: &AcmeClient, challenge: &Challenge, kind: &str) -> String {
    let outcome = client.run(challenge);
    assert_eq!(outcome["error"]["type"], format!("urn:ietf:params:acme:error:{kind}"), "{outcome}");
    assert_eq!(client.status(&challenge.authorization), "invalid");
    assert!(!outcome.to_string().contains(SECRET), "{outcome}");
    outcome["error"]["detail"].as_str().unwrap().into()
}

#[track_caller]
fn passes(client: &AcmeClient, challenge: &Challenge) {
    let outcome = client.run(challenge);
    assert!(outcome["status"] == "valid" && outcome["validated"].is_string(), "{outcome}");
}

/// Serves TLS with a new certificate, which `openssl req` makes with `options`.
fn tls_server(lab: &Lab, options: &str, protocol: &str, body: &str) -> Process {
    let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout answer.key";
    lab.run(&format!("openssl req -x509 {key} -subj /CN=x {options} | cat - answer.key >answer.pem"));
    let command =
        format!("python $REPOSITORY/tests/clients/tls_answer.py {} answer.pem {protocol} '{body}'", lab.tls_port);
    let server = Process::spawn(lab, &format!("exec {command} >answer.log"));
    eventually("the server listens", || std::net::TcpStream::connect(("127.0.0.1", lab.tls_port)).is_ok());
    server
}

#[test]
fn http_01_needs_the_right_answer_and_repeats_no_other() {
    let lab = Lab::new("");
    lab.allow_wildcards_and_addresses();
    let server = lab.serve();
    let admin = server.login("admin");
    let client = admin.acme_account("server");
    assert_has!(fails(&client, &new_challenge(&client, HOST, "http-01"), "connection"), "connection refused");

    let web = lab.web_server();
    for name in [HOST, "127.0.0.1"] {
        let challenge = new_challenge(&client, name, "http-01");
        web.publish(&challenge.path(), &format!("{}\r\n", challenge.key_authorization));
        let asked_before = web.requests().len();
        assert_eq!((client.status(&challenge.url), web.requests().len()), ("pending".into(), asked_before));
        let started = client.post(&challenge.url, json!({ "resource": "challenge", "keyAuthorization": "any" }));
        assert_eq!(started.expect(200).links("up"), [challenge.authorization.as_str()]);
        passes(&client, &challenge);
        assert_eq!(web.requests().len(), asked_before + 1);
        assert_has!(web.requests()[asked_before], format!("\nHost: {name}\n"));
    }

    let wrong_responses = [
        (format!("HTTP/1.0 200 OK\r\n\r\n{SECRET}"), "incorrectResponse", "is not the key authorization"),
        (format!("HTTP/1.1 404 {SECRET}\r\n\r\n{SECRET}"), "incorrectResponse", "status 404"),
        (format!("HTTP/1.1 200 OK\r\n\r\n{}", SECRET.repeat(1000)), "incorrectResponse", "8 KiB"),
        (format!("HTTP/1.1 200 OK\r\nX: {}\r\n\r\n", SECRET.repeat(9000)), "connection", "does not answer in HTTP"),
        (format!("SSH-2.0-{SECRET}\r\n"), "connection", "does not answer in HTTP"),
    ];
    for (response, kind, cause) in wrong_responses {
        let challenge = new_challenge(&client, HOST, "http-01");
        web.respond(&challenge.path(), response);
        assert_has!(fails(&client, &challenge, kind), cause);
        // A challenge is tried once.
        web.answer(&challenge);
        fails(&client, &challenge, kind);
    }
    assert!(!(audited(&admin, "acme-challenge").concat() + &server.log()).contains(SECRET));
}

#[test]
fn the_ca_connects_only_to_allowed_addresses_and_ports() {
    let lab = Lab::new("");
    lab.allow_wildcards_and_addresses();
    let server = lab.serve();
    let client = server.login("admin").acme_account("server");
    let Lab { http_port, tls_port, .. } = lab;
    let web = lab.web_server();
    let other_port = free_port();
    let forbidden = [("127.0.0.2", http_port), ("127.0.0.2", tls_port), ("127.0.0.1", other_port)];
    let forbidden = forbidden.map(|(host, port)| WebServer::start(host, port));
    lab.dns.change("add-a", json!({ "host": "out.acme.com.", "addresses": ["127.0.0.2"] }));
    lab.dns.change("add-a", json!({ "host": "both.acme.com.", "addresses": ["127.0.0.2", "127.0.0.1"] }));

    for name in ["out.acme.com", "127.0.0.2"] {
        for kind in ["http-01", "tls-alpn-01"] {
            assert_has!(
                fails(&client, &new_challenge(&client, name, kind), "connection"),
                "127.0.0.2",
                "allowed_ranges"
            );
        }
    }
    client.ready_order(&web, &["both.acme.com"]);

    let redirected_to = |location: &str| {
        let challenge = new_challenge(&client, HOST, "http-01");
        web.redirect(&challenge.path(), location);
        web.publish("/moved?to=here", &challenge.key_authorization);
        challenge
    };
    web.redirect("/loop", "/loop");
    let refused = [
        (format!("http://out.acme.com:{http_port}/{SECRET}"), "allowed_ranges"),
        (format!("https://127.0.0.2:{tls_port}/"), "allowed_ranges"),
        (format!("http://0x7f000002:{http_port}/"), "allowed_ranges"),
        (format!("http://[::ffff:127.0.0.2]:{http_port}/"), "allowed_ranges"),
        (format!("http://{HOST}:{other_port}/"), "connects only to"),
        (format!("http://{HOST}:{tls_port}/"), "connects only to"),
        (format!("file:///{SECRET}"), "not an http or https URL"),
        ("/loop".into(), "more than 10 redirects"),
    ];
    for (location, cause) in refused {
        assert_has!(fails(&client, &redirected_to(&location), "connection"), cause);
    }
    passes(&client, &redirected_to("/moved?to=here"));
    passes(&client, &redirected_to(&format!("http://other.acme.com:{http_port}/moved?to=here")));
    let challenge = redirected_to(&format!("https://{HOST}:{tls_port}/"));
    let _https = tls_server(&lab, "", "http/1.1", &challenge.key_authorization);
    passes(&client, &challenge);
    server.stop();

    // Loopback must be listed for its own sake.
    let asked_before = web.requests().len();
    for (old, new) in [("['127.0.0.1/32']", "['0.0.0.0/0']"), ("allowed_ranges", "# allowed_ranges")] {
        lab.replace("ca/kennel.toml", old, new);
        let server = lab.serve();
        let client = server.login("admin").acme_account("server");
        assert_has!(fails(&client, &new_challenge(&client, HOST, "http-01"), "connection"), "allowed_ranges");
    }
    assert_eq!(web.requests().len(), asked_before);
    assert!(forbidden.iter().all(|server| server.requests().is_empty()));
}

#[test]
fn slow_hosts_are_given_up_on_and_hold_up_no_one_else() {
    let lab = Lab::new("");
    lab.add_user("ann", &["Server Administrators"]);
    let server = lab.serve();
    let web = lab.web_server();
    let slow = server.login("admin").acme_account("server");
    let names: Vec<_> = (0..40).map(|number| format!("slow{number}.acme.com")).collect();
    let order = slow.order(&names.iter().map(String::as_str).collect::<Vec<_>>());
    let challenges: Vec<_> = (0..40).map(|index| slow.challenge(order.authorization(index), "http-01")).collect();
    for reply in at_once(80, |number| slow.post(&challenges[number / 2].url, json!({}))) {
        reply.expect(200);
    }
    eventually("the first are under way", || web.requests().len() >= 32);

    server.login("ann").acme_account("server").ready_order(&web, &[HOST]);
    assert_eq!(web.requests().len(), 32 + 1);
    eventually("one is given up on", || slow.status(&order.url) == "invalid");
    assert_has!(slow.get(&order.url).json["error"]["detail"], "limit of 15 seconds");
    eventually("the others have their turn", || web.requests().len() == 40 + 1);
    web.hang_up();
}

#[test]
fn dns_01_is_looked_up_afresh_and_is_the_only_way_to_a_wildcard() {
    let lab = Lab::new("");
    lab.allow_wildcards_and_addresses();
    let server = lab.serve();
    let client = server.login("admin").acme_account("server");
    let publish = |name: &str, value: &str| lab.dns.change("set-txt", json!({ "host": name, "value": value }));
    let digest = |challenge: &Challenge| base64url(sha256(&challenge.key_authorization));
    let record = "_acme-challenge.www.acme.com.";

    assert_has!(fails(&client, &new_challenge(&client, HOST, "dns-01"), "dns"), "has no TXT record");
    publish(record, SECRET);
    fails(&client, &new_challenge(&client, HOST, "dns-01"), "incorrectResponse");

    let order = client.order(&["*.www.acme.com", "127.0.0.1"]);
    let offered = |index| {
        let authorization = client.get(order.authorization(index)).json;
        let kinds =
            authorization["challenges"].as_array().unwrap().iter().map(|it| it["type"].clone()).collect::<Value>();
        json!([authorization["identifier"]["value"], authorization["wildcard"], kinds])
    };
    assert_eq!(offered(0), json!([HOST, true, ["dns-01"]]));
    assert_eq!(offered(1), json!(["127.0.0.1", null, ["http-01", "tls-alpn-01"]]));
    let challenge = client.challenge(order.authorization(0), "dns-01");
    client.post(&challenge.url.replace("dns-01", "http-01"), json!({})).problem(404, "malformed");
    publish(record, &digest(&challenge));
    passes(&client, &challenge);

    let challenge = new_challenge(&client, "alias.acme.com", "dns-01");
    lab.dns.change("set-cname", json!({ "host": "_acme-challenge.alias.acme.com.", "target": "proofs.acme.com." }));
    publish("proofs.acme.com.", &digest(&challenge));
    passes(&client, &challenge);

    lab.dns.change("set-servfail", json!({ "host": "broken.acme.com." }));
    assert_has!(
        fails(&client, &new_challenge(&client, "broken.acme.com", "http-01"), "dns"),
        "lookup of broken.acme.com"
    );
}

#[test]
fn tls_alpn_01_needs_the_protocol_the_name_and_the_digest() {
    let lab = Lab::new("");
    lab.allow_wildcards_and_addresses();
    let server = lab.serve();
    let client = server.login("admin").acme_account("server");
    let answering = |names: &str, flag: &str, proved: &str, protocol: &str| {
        let proof = format!("1.3.6.1.5.5.7.1.31={flag}DER:0420{}", hex::encode(sha256(proved)));
        tls_server(&lab, &format!("-addext subjectAltName={names} -addext {proof}"), protocol, "")
    };

    let wrong = [
        ("DNS:www.acme.com", "critical,", "h2", "tls"),
        ("DNS:www.acme.com", "", "acme-tls/1", "incorrectResponse"),
        ("DNS:www.acme.com,DNS:b.acme.com", "critical,", "acme-tls/1", "incorrectResponse"),
        ("DNS:b.acme.com", "critical,", "acme-tls/1", "incorrectResponse"),
    ];
    for (names, flag, protocol, kind) in wrong {
        let challenge = new_challenge(&client, HOST, "tls-alpn-01");
        let _server = answering(names, flag, &challenge.key_authorization, protocol);
        fails(&client, &challenge, kind);
    }

    let order = client.order(&["127.0.0.1"]);
    let challenge = client.challenge(order.authorization(0), "tls-alpn-01");
    let _server = answering("IP:127.0.0.1", "critical,", &challenge.key_authorization, "acme-tls/1");
    fails(&client, &new_challenge(&client, "127.0.0.1", "tls-alpn-01"), "incorrectResponse");
    passes(&client, &challenge);
    assert_has!(lab.read("answer.log"), "SNI 1.0.0.127.in-addr.arpa\n");
    let certificate = client.collect(&order, &lab.csr("address", "-subj /CN=127.0.0.1"));
    assert_has!(
        lab.x509(&certificate, "-subject -ext subjectAltName"),
        "subject=\n",
        "critical\n    IP Address:127.0.0.1"
    );
}
