//! A wrong clock destroys nothing, and leaves nothing wrong behind.

use crate::support::*;

on_each_store!(a_start_two_years_ahead_is_recovered_from);

fn a_start_two_years_ahead_is_recovered_from(storage: Storage) {
    let ca = Instance::demo();
    ca.configure_server("tls = false");
    let ca = ca.on(storage);
    let server = ca.serve();
    let admin = server.login("admin");
    let [early, late] = [(); 2].map(|()| admin.enroll("user", &ca.csr).expect(201).text("serial"));
    admin.revoke(&early, "superseded").expect(200);
    let recorded =
        |admin: &Client| admin.post("/v1/policy/replay", json!({})).expect(200).json["decisions"].as_i64().unwrap();
    let mut number = ca.crl_number_of(&server);
    let records = recorded(&admin);
    assert_eq!(server.gauge("kennel_clock_jumped"), 0);
    server.stop();

    let mut token = String::new();
    for _ in 0..2 {
        let server = ca.serve_at("ca", "+730d");
        ca.crl_of(&server);
        token = server.basic("admin", PASSWORD).try_login().text("token");
        server.basic("admin", PASSWORD).revoke(&late, "superseded").expect(200);
        assert_has!(ca.crl_of(&server), early.to_uppercase(), late.to_uppercase());
        assert_eq!(server.gauge("kennel_clock_jumped"), 1);
        assert!(std::mem::replace(&mut number, ca.crl_number_of(&server)) <= number);
        server.stop();
    }

    let server = ca.serve();
    assert!(ca.crl_number_of(&server) > number);
    let certificate = admin.at(&server).get(&format!("/v1/certificates/{early}")).expect(200).text("certificate");
    ca.write("early.pem", certificate);
    let verdict = ca.fail(2, "openssl crl -inform DER -in crl.der -out crl.pem; openssl verify -crl_check -CAfile ca/ca.pem -CRLfile crl.pem early.pem");
    assert!(verdict.contains("certificate revoked") && !verdict.contains("not yet valid"), "{verdict}");
    assert!(!ca.crl_of(&server).contains(&ca.run("date -u -d '730 days' '+ %Y GMT'")));
    server.with("authorization", &format!("Bearer {token}")).get("/v1/policy").expect(401);
    let admin = server.login("admin");
    assert!(recorded(&admin) > records + 2);
    assert_has!(admin.get("/v1/audit?event=clock").column("detail")[0], "it is fast");
    assert_eq!(server.gauge("kennel_clock_jumped"), 0);
}

#[test]
fn one_fast_node_does_not_fight_the_others_over_the_crl() {
    let ca = Instance::demo();
    ca.configure_server("tls = false");
    let ca = ca.into_cluster();
    let right = ca.serve();
    let fast = ca.serve_at("second", "+730d");
    ca.crl_of(&fast);
    let number = ca.crl_number_of(&right);
    assert_eq!([&fast, &right, &fast].map(|node| ca.crl_number_of(node)), [number; 3]);
    assert_has!(ca.crl_of(&fast), ca.run("date -u '+ %Y GMT'"));
}
