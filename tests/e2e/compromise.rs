//! A key that has been revoked as compromised is good for nothing.

use crate::support::*;

on_each_store!(ends_the_key_and_lists_what_came_of_it);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Descendant {
    serial: String,
    status: String,
}

/// The descendants that the reply to a revocation lists, sorted.
fn descendants(reply: &Reply) -> Vec<Descendant> {
    let Some(items) = reply.json["descendants"].as_array() else { return Vec::new() };
    let descendant = |item: &Value| Descendant {
        serial: item["serial"].as_str().unwrap().into(),
        status: item["status"].as_str().unwrap().into(),
    };
    let mut found: Vec<_> = items.iter().map(descendant).collect();
    found.sort();
    found
}

fn expected(all: &[&Held], status: &str) -> Vec<Descendant> {
    let descendant = |held: &&Held| Descendant { serial: held.serial.clone(), status: status.into() };
    let mut all: Vec<_> = all.iter().map(descendant).collect();
    all.sort();
    all
}

fn ends_the_key_and_lists_what_came_of_it(storage: Storage) {
    let ca = Instance::demo();
    ca.add_vetted_profile();
    ca.add_user("ann", &[]);
    let ca = ca.on(storage);
    let server = ca.serve();
    let [joe, ann, admin] = ["joesmith", "ann", "admin"].map(|user| server.login(user));
    let stolen = ca.obtain(&server, &joe, "stolen");
    let stolen_csr = ca.read("stolen.csr");
    let same_key = ca.hold(&server, joe.enroll("user", &stolen_csr), "stolen");
    let anns = ca.hold(&server, ann.enroll("user", &stolen_csr), "stolen");
    let renewal = stolen.post("/v1/renew", json!({ "csr": ca.csr("second", "-subj /CN=x") }));
    let renewed = ca.hold(&server, renewal, "second");
    let by_login = ca.obtain(&server, &renewed.open_session(), "third");
    let unrelated = ca.obtain(&server, &joe, "unrelated");
    let session = same_key.open_session();
    let waiting = joe.enroll("vetted", &stolen_csr).expect(202).text("id");
    assert_eq!(joe.get(&format!("/v1/certificates/{}", renewed.serial)).text("renewed_from"), stolen.serial);

    let first = joe.revoke(&stolen.serial, "superseded").expect(200);
    assert_eq!((descendants(&first), same_key.try_login().status), (Vec::new(), 200));
    admin.revoke(&stolen.serial, "affiliationChanged").refused(409, "conflict");
    let raised = admin.revoke(&stolen.serial, "keyCompromise").expect(200);
    assert_eq!(raised.json["revocation"], json!({ "at": first.json["revocation"]["at"], "reason": "keyCompromise" }));
    assert_eq!(descendants(&raised), expected(&[&same_key, &anns, &renewed, &by_login], "valid"));
    assert_has!(ca.crl_of(&server), "Key Compromise");
    admin.revoke(&stolen.serial, "superseded").refused(409, "conflict");

    let refusals = [ann.enroll("user", &stolen_csr), joe.enroll("vetted", &stolen_csr), admin.act(&waiting, "approve")];
    for refusal in refusals {
        assert_has!(refusal.refused(403, "guard_refused"), "compromised");
    }
    unrelated.post("/v1/renew", json!({ "csr": stolen_csr })).refused(403, "guard_refused");
    assert_eq!(
        [same_key.try_login(), anns.renew(), session.get("/v1/certificates")].map(|reply| reply.status),
        [401; 3]
    );
    assert_eq!(admin.get("/v1/audit?event=issue&outcome=denied").column("actor").len(), 4);

    let path = format!("/v1/certificates/{}/revoke", stolen.serial);
    joe.post(&path, json!({ "reason": "superseded", "with_descendants": true })).refused(400, "bad_request");
    let by_owner = joe.post(&path, json!({ "reason": "keyCompromise", "with_descendants": true })).expect(200);
    assert_eq!(descendants(&by_owner), expected(&[&same_key, &renewed, &by_login], "revoked"));
    let command = format!("kennel cert revoke {} --reason keyCompromise --dir ca --user admin", stolen.serial);
    assert_has!(ca.run(&format!("{command} 2>&1")), anns.serial, "--with-descendants");
    assert_eq!(admin.status_of(&anns.serial), "valid");
    ca.run(&format!("{command} --with-descendants"));
    assert_eq!([&anns, &unrelated].map(|held| admin.status_of(&held.serial)), ["revoked", "valid"]);
}

#[test]
fn a_compromised_key_spends_no_pin() {
    let ca = Instance::demo();
    ca.add_authenticator("pin", "kind = 'pin'");
    let server = ca.serve();
    let joe = server.login("joesmith");
    let new_serial = joe.enroll("user", &ca.csr).text("serial");
    joe.revoke(&new_serial, "keyCompromise").expect(200);
    let credentials = json!({ "uid": "joesmith", "pwd": PASSWORD, "pin": ca.run("kennel pin set joesmith --dir ca") });
    server.enroll_as("pin", &ca.csr, credentials.clone()).refused(403, "guard_refused");
    server.enroll_as("pin", &ca.csr("new", "-subj /CN=x"), credentials).expect(201);
}
