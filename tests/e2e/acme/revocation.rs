//! Revocation, and what a revocation or a rollover tells clients.

use super::*;
use crate::support::acme::{Key, base64url, identifiers, path_of};

/// RFC 9773, 4.1.
fn certificate_id(lab: &Lab, certificate: &str) -> String {
    let authority = lab.x509(certificate, "-ext authorityKeyIdentifier");
    let authority = hex::decode(authority.lines().last().unwrap().trim().replace(':', "")).unwrap();
    format!("{}.{}", base64url(authority), base64url(hex::decode(lab.serial_of(certificate)).unwrap()))
}

/// In hours from now.
fn renewal_window(lab: &Lab, client: &AcmeClient, certificate: &str) -> [i64; 2] {
    let path = format!("{}/{}", path_of(&client.url("renewalInfo")), certificate_id(lab, certificate));
    let reply = client.server.get(&path).expect(200);
    assert_eq!(reply.header("retry-after"), "3600");
    ["start", "end"].map(|bound| {
        let time: jiff::Timestamp = reply.json["suggestedWindow"][bound].as_str().unwrap().parse().unwrap();
        (time.duration_since(jiff::Timestamp::now()).as_secs_f64() / 3600.0).round() as i64
    })
}

#[test]
fn a_certificate_is_revoked_by_its_account_its_key_or_its_names() {
    let lab = Lab::new("");
    let server = lab.serve();
    let admin = server.login("admin");
    let web = lab.web_server();
    let [client, sibling] = [(); 2].map(|()| admin.acme_account("server"));
    let issue = |csr: &str| client.collect(&client.ready_order(&web, &[HOST, "shop.acme.com"]), csr);
    let names = "-subj / -addext subjectAltName=DNS:www.acme.com,DNS:shop.acme.com";
    let reason_of = |certificate: &str| {
        let stored = admin.get(&format!("/v1/certificates/{}", lab.serial_of(certificate))).expect(200);
        stored.json["revocation"]["reason"].as_str().map(String::from).unwrap_or_default()
    };

    let certificate = issue(&lab.csr("first", names));
    for reason in [2, 6, 7, 8, 9, 10, -1] {
        client.revoke(&certificate, reason).problem(400, "badRevocationReason");
    }
    client.revoke(&certificate, 4).expect(200);
    for reason in [4, 5] {
        client.revoke(&certificate, reason).problem(400, "alreadyRevoked");
    }
    assert_eq!(reason_of(&certificate), "superseded");
    client.revoke(&certificate, 1).expect(200);
    assert_eq!(reason_of(&certificate), "keyCompromise");
    let order = client.ready_order(&web, &[HOST, "shop.acme.com"]);
    assert_has!(client.finalize(&order, &lab.read("first.csr")).problem(400, "badCSR"), "compromised");
    let mut with_that_key = AcmeClient::new(&server, "/acme/server/directory", Key::load(&lab, "first.key"));
    with_that_key.register(Some(&admin.bind("server"))).problem(400, "badPublicKey");

    // The same person's other account must first show that it holds every name.
    let certificate = issue(&lab.csr("second", names));
    sibling.order(&[HOST, "shop.acme.com"]);
    sibling.ready_order(&web, &[HOST]);
    sibling.revoke(&certificate, 5).problem(403, "unauthorized");
    sibling.ready_order(&web, &["shop.acme.com"]);
    sibling.revoke(&certificate, 1).problem(400, "badRevocationReason");
    sibling.revoke(&admin.enroll("user", &lab.csr).expect(201).text("certificate"), 5).problem(403, "unauthorized");
    sibling.revoke(&lab.read("ca/ca.pem"), 5).expect(404);
    sibling.revoke(&certificate, 5).expect(200);

    let csr = lab
        .run(&format!("openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-521 -nodes -keyout third.key {names}"));
    let certificate = issue(&csr);
    let holder_of = |file| AcmeClient::new(&server, "/acme/server/directory", Key::load(&lab, file));
    holder_of("any.key").revoke(&certificate, 1).problem(403, "unauthorized");
    let forged =
        lab.run(&format!("openssl req -x509 -key any.key -subj /CN=x -set_serial 0x{}", lab.serial_of(&certificate)));
    holder_of("any.key").revoke(&forged, 1).problem(404, "malformed");
    assert_eq!(reason_of(&certificate), "");
    holder_of("third.key").revoke(&certificate, 1).expect(200);
    assert_eq!(reason_of(&certificate), "keyCompromise");
}

#[test]
fn the_renewal_window_moves_forward_after_a_revocation_or_a_rollover() {
    let lab = Lab::new(WAIVED);
    lab.run("cp ca/ca.pem old-root.pem");
    let server = lab.serve();
    let admin = server.login("admin");
    let [client, other] = [(); 2].map(|()| admin.acme_account("server"));
    let [revoked, kept] = [(); 2].map(|()| client.collect(&client.order(&[HOST]), &lab.csr));
    assert_eq!(renewal_window(&lab, &client, &kept), [60 * 24, 75 * 24]);
    client.revoke(&revoked, 4).expect(200);
    assert_eq!(renewal_window(&lab, &client, &revoked), [-2, -1]);

    let id = certificate_id(&lab, &revoked);
    let ask = |id: &str| server.get(&format!("/acme/server/renewal-info/{id}"));
    ask("nodot").problem(400, "malformed");
    ask("AAAA.AAAA").problem(404, "malformed");
    ask(&format!("AAAA.{}", id.split_once('.').unwrap().1)).problem(404, "malformed");

    // Whatever `replaces` names, the order is taken.
    for (account, replaces) in [(&client, id.as_str()), (&client, &id), (&other, &id), (&client, "AAAA.AAAA")] {
        let payload = json!({ "identifiers": identifiers(&[HOST]), "replaces": replaces });
        let reply = account.post(&account.url("newOrder"), payload).expect(201);
        assert_eq!(reply.text("replaces"), replaces);
        account.collect(&Order { url: reply.header("location"), json: reply.json }, &lab.csr);
    }

    lab.issuer("rotate");
    eventually("the window has moved", || renewal_window(&lab, &client, &kept) == [0, 24]);
    let url = client.finalize(&client.order(&[HOST]), &lab.csr).expect(200).text("certificate");
    let usual = client.get(&url).expect(200);
    assert_eq!(renewal_window(&lab, &client, &usual.body()), [60 * 24, 75 * 24]);

    let alternate = client.get(&usual.links("alternate")[0]).expect(200);
    assert_eq!(alternate.links("alternate"), [url]);
    let new_root = lab.save_issuer("default.2");
    let verifies = |chain: &Reply, root: &str| {
        lab.write("leaf.pem", chain.body());
        lab.write("leaf-chain.pem", chain.body());
        lab.openssl_verifies("leaf", root)
    };
    assert!(verifies(&usual, "old-root.pem") && verifies(&usual, &new_root));
    assert!(!verifies(&alternate, "old-root.pem") && verifies(&alternate, &new_root));
}
