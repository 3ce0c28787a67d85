//! Orders: what the policy makes of them, finalizing, approval and limits.

use super::*;
use crate::support::acme::{Key, identifiers};

#[test]
fn an_order_goes_through_its_states() {
    let lab = Lab::new("");
    let server = lab.serve();
    let admin = server.login("admin");
    let [client, other] = [(); 2].map(|()| admin.acme_account("server"));
    let web = lab.web_server();

    let order = client.order(&["WWW.acme.com", HOST]);
    assert_eq!((&order.json["status"], &order.json["identifiers"]), (&json!("pending"), &identifiers(&[HOST])));
    assert_has!(client.finalize(&order, &lab.csr).problem(403, "orderNotReady"), "pending");
    let challenge = client.challenge(order.authorization(0), "http-01");
    web.answer(&challenge);
    other.post(&challenge.url, json!({})).problem(403, "unauthorized");
    client.run(&challenge);
    let polled = client.get(&order.url).expect(200);
    assert_eq!((polled.text("status"), polled.header("location")), ("ready".into(), order.url.clone()));
    other.finalize(&order, &lab.csr).problem(403, "unauthorized");

    let finalized = client.finalize(&order, &lab.csr).expect(200);
    assert_eq!((finalized.text("status"), finalized.header("location")), ("valid".into(), order.url.clone()));
    let download = client.get(&finalized.text("certificate")).expect(200);
    assert_eq!(download.header("content-type"), "application/pem-certificate-chain");
    assert!(download.body().ends_with(&lab.read("ca/ca.pem")));
    for url in [order.url.as_str(), order.authorization(0), &finalized.text("certificate")] {
        other.get(url).problem(403, "unauthorized");
    }

    let given_up = client.ready_order(&web, &[HOST]);
    let deactivated = client.post(given_up.authorization(0), json!({ "status": "deactivated" })).expect(200);
    assert_eq!([deactivated.text("status"), client.status(&given_up.url)], ["deactivated", "invalid"]);
    client.finalize(&given_up, &lab.csr).problem(403, "orderNotReady");
    let listed = client.get(&client.get(client.account.as_ref().unwrap()).text("orders")).expect(200);
    assert_eq!(listed.json["orders"], json!([order.url]));

    // A replay runs the very request again, and a policy that would add a name no longer grants it.
    let replay = |files| admin.post("/v1/policy/replay", json!({ "candidate": { "files": files } })).expect(200).json;
    assert_eq!(replay(json!({}))["differences"], json!([]));
    let more = lab
        .read("ca/policy/extensions/server.conf")
        .replace("DNS:request_san_ext", "DNS:request_san_ext, DNS:b.acme.com");
    assert_has!(replay(json!({ "extensions/server.conf": more })), "which the order does not have");
}

#[test]
fn the_certificate_has_exactly_the_orders_names() {
    let lab = Lab::new(WAIVED);
    // The bundle's own test would keep out one of the policies below.
    lab.run("rm ca/policy/tests/domains.toml");
    let server = lab.serve();
    let admin = server.login("admin");
    let client = admin.acme_account("server");
    assert_has!(server.log(), "the profile `server` reads nothing from the directory");
    let long = format!("{}.acme.com", "a".repeat(63));
    let issued = |names: &[&str], options: &str| {
        let certificate = client.collect(&client.order(names), &lab.csr("leaf", options));
        lab.x509(&certificate, "-subject -ext subjectAltName").replace("X509v3 Subject Alternative Name:", "")
    };
    let www = "subject=CN = www.acme.com\n \n    DNS:www.acme.com";
    let shop = ", DNS:shop.acme.com";
    assert_eq!(issued(&[HOST], "-subj /CN=WWW.acme.com/O=Ignored"), www);
    assert_eq!(issued(&[HOST], "-subj / -addext subjectAltName=DNS:www.acme.com"), www);
    let split = "-subj /CN=www.acme.com -addext subjectAltName=DNS:shop.acme.com";
    assert_eq!(issued(&["shop.acme.com", HOST], split), format!("{www}{shop}"));
    let only_long = format!("-subj / -addext subjectAltName=DNS:{long}");
    assert_eq!(issued(&[&long], &only_long), format!("subject=\n critical\n    DNS:{long}"));

    let order = client.order(&[HOST, "shop.acme.com"]);
    let both = "-addext subjectAltName=DNS:www.acme.com,DNS:shop.acme.com";
    let wrong = [
        ("-subj /CN=www.acme.com".into(), "lacks shop.acme.com"),
        (format!("-subj /CN=mail.acme.com {both}"), "mail.acme.com"),
        (format!("-subj '/CN=My Server' {both}"), "the common name \"My Server\""),
        (format!("-subj / {both},IP:10.0.0.1"), "10.0.0.1"),
        (format!("-subj / {both},email:boss@acme.com"), "boss@acme.com"),
    ];
    for (options, cause) in wrong {
        assert_has!(client.finalize(&order, &lab.csr("wrong", &options)).problem(400, "badCSR"), cause);
    }
    client.finalize(&order, "-----\nAAAA").problem(400, "badCSR");
    let csr = lab.csr("shared", &format!("-subj / {both}"));
    AcmeClient::new(&server, "/acme/user/directory", Key::load(&lab, "shared.key")).register(Some(&admin.bind("user")));
    assert_has!(client.finalize(&order, &csr).problem(400, "badCSR"), "an account's key");

    // The policy changes between the order and its finalizing.
    let csr = lab.csr("right", &format!("-subj / {both}"));
    let stock = lab.read("ca/policy/extensions/server.conf");
    let changes = [
        ("DNS:request_san_ext, DNS:more.acme.com", "would add DNS:more.acme.com"),
        ("DNS:request_san_ext, email:web@acme.com", "would add email:"),
        ("DNS:www.acme.com", "DNS:shop.acme.com, which this profile does not give"),
    ];
    for (names, cause) in changes {
        admin.push(json!({ "extensions/server.conf": stock.replace("DNS:request_san_ext", names) })).expect(200);
        assert_has!(client.finalize(&order, &csr).problem(400, "rejectedIdentifier"), cause);
        assert_has!(client.try_order(&[HOST, "shop.acme.com"]).problem(400, "rejectedIdentifier"), cause);
    }
    let profile = lab.read("ca/policy/profiles/server.toml");
    let other_subject = profile.replace("\"csr-subject\"", "\"dnpattern\"\nconfig = 'CN=mail.acme.com'");
    let only_alt_names = stock.replace("DNS:request_subject_cn, ", "");
    admin.push(json!({ "extensions/server.conf": only_alt_names, "profiles/server.toml": other_subject })).expect(200);
    assert_has!(client.finalize(&order, &csr).problem(400, "rejectedIdentifier"), "would add DNS:mail.acme.com");
    admin.push(json!({ "profiles/server.toml": profile })).expect(200);
    client.collect(&order, &csr);
}

#[test]
fn an_order_is_judged_before_any_challenge() {
    let lab = Lab::new("");
    lab.replace("ca/kennel.toml", "[guard]\n", "[guard]\nkey_types = ['rsa3072']\n");
    let server = lab.serve();
    let admin = server.login("admin");
    let client = admin.acme_account("server");
    let refused = [
        ("www.elsewhere.test", "dns_suffixes"),
        ("*.acme.com", "allow_wildcards"),
        ("www.acme.com.", "is not a host name"),
        ("xn--a.acme.com", "Punycode"),
        ("bücher.acme.com", "Punycode"),
    ];
    for (name, cause) in refused {
        assert_has!(client.try_order(&[HOST, name]).problem(400, "rejectedIdentifier"), name, cause);
    }
    assert_has!(client.try_order(&[HOST, "10.0.0.1"]).problem(400, "rejectedIdentifier"), "IP:10.0.0.1");
    assert_eq!((audited(&admin, "acme-order").len(), audited(&admin, "issue&outcome=denied").len()), (0, 3));

    let new_order = |payload| client.post(&client.url("newOrder"), payload);
    new_order(json!({ "identifiers": [{ "type": "email", "value": "a@acme.com" }] }))
        .problem(400, "unsupportedIdentifier");
    let until = json!({ "identifiers": identifiers(&[HOST]), "notAfter": "2030-01-01T00:00:00Z" });
    assert_has!(new_order(until).problem(400, "malformed"), "notAfter");
    client.try_order(&[]).problem(400, "malformed");
    assert_has!(client.try_order(&[HOST; 101]).problem(400, "malformed"), "1 to 100");
    assert_has!(admin.acme_account("user").try_order(&[HOST]).problem(400, "rejectedIdentifier"), "does not give");

    // The key is not known until the end, so a limit on its type refuses only then.
    let order = client.ready_order(&lab.web_server(), &[HOST]);
    assert_has!(client.finalize(&order, &lab.csr).problem(400, "badCSR"), "key_types");
    client.collect(&order, &lab.run("openssl req -new -newkey rsa:3072 -nodes -keyout rsa.key -subj /CN=www.acme.com"));
}

#[test]
fn an_order_is_processing_until_an_agent_acts() {
    let lab = Lab::new(WAIVED);
    lab.add_user("ann", &["Server Administrators"]);
    lab.replace("ca/policy/profiles/server.toml", "renewable = true", "renewable = true\napproval = true");
    let server = lab.serve();
    let admin = server.login("admin");
    let client = server.login("ann").acme_account("server");
    let pending = || admin.get("/v1/requests?status=pending").expect(200).column("id");
    let queue = || {
        let order = client.order(&[HOST]);
        for reply in at_once(4, |_| client.finalize(&order, &lab.csr)) {
            assert_eq!([reply.text("status"), reply.header("retry-after")], ["processing", "5"]);
        }
        assert_eq!((client.status(&order.url), pending().len()), ("processing".into(), 1));
        order
    };

    let order = queue();
    let serial = admin.act(&pending()[0], "approve").expect(200).text("serial");
    let certificate = client.get(&client.get(&order.url).text("certificate")).expect(200).body();
    assert_eq!(lab.serial_of(&certificate), serial);
    client.revoke(&certificate, 4).expect(200);

    let order = queue();
    admin.post(&format!("/v1/requests/{}/reject", pending()[0]), json!({ "comment": "not yours" })).expect(200);
    let rejected = client.get(&order.url);
    assert_eq!(rejected.text("status"), "invalid");
    assert_has!(rejected.json["error"]["detail"], "rejected by admin: not yours");

    let order = queue();
    client.post(order.authorization(0), json!({ "status": "deactivated" })).expect(200);
    assert_eq!((client.status(&order.url), pending().len()), ("invalid".into(), 0));

    queue();
    client.post(client.account.as_ref().unwrap(), json!({ "status": "deactivated" })).expect(200);
    assert!(pending().is_empty());
}

#[test]
fn orders_and_failures_are_limited_for_each_account() {
    let lab = Lab::new(&format!("orders_per_hour = 105\nfailures_per_hour = 2\n{FIXED_URL}"));
    let server = lab.serve();
    let admin = server.login("admin");
    let [mut busy, failing] = [(); 2].map(|()| admin.acme_account("server"));

    let made = at_once(10, |_| (0..11).filter(|_| busy.try_order(&[HOST]).status == 201).count());
    assert_eq!(made.iter().sum::<usize>(), 105);
    let first_page = busy.get(&format!("{}/orders", busy.account.as_ref().unwrap()));
    let second_page = busy.get(&first_page.links("next")[0]).expect(200);
    assert_eq!([first_page, second_page].map(|page| page.json["orders"].as_array().unwrap().len()), [100, 5]);

    let [first, second] = [(); 2].map(|()| failing.challenge(failing.order(&[HOST]).authorization(0), "dns-01"));
    failing.try_order(&["www.elsewhere.test"]).problem(400, "rejectedIdentifier");
    assert_eq!(failing.run(&first)["status"], "invalid");
    assert_has!(failing.try_order(&[HOST]).problem(429, "rateLimited"), "2 for `acme.failures_per_hour`");
    failing.post(&second.url, json!({})).problem(429, "rateLimited");
    assert_eq!(failing.status(&second.url), "pending");

    server.stop();
    let server = lab.serve();
    busy.move_to(&server);
    busy.try_order(&[HOST]).problem(400, "badNonce");
    let limited = busy.try_order(&[HOST]);
    assert!((1..=3600).contains(&limited.header("retry-after").parse().unwrap()));
    assert_has!(limited.problem(429, "rateLimited"), "105 for `acme.orders_per_hour`");
}
