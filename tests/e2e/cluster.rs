//! Two nodes on one PostgreSQL database act as one CA.

use crate::support::*;

fn two_nodes(ca: Instance) -> (Instance, Server, Server) {
    let ca = ca.into_cluster();
    let first = ca.serve();
    let second = Server::start(&ca, "second");
    (ca, first, second)
}

#[test]
fn nodes_share_one_policy_one_chain_and_one_run_of_crl_numbers() {
    let ca = Instance::demo();
    ca.add_profile("vetted", "renewable = true", "approval = true");
    let (ca, first, second) = two_nodes(ca);
    let admin = first.login("admin");
    let nodes = [admin.clone(), admin.at(&second)];
    let profile = ca.read("ca/policy/profiles/user.toml").replace("C=US", "C=DE");
    let revision = admin.push(json!({ "profiles/user.toml": profile })).text("revision");
    eventually("the change reaches the other node", || {
        nodes[1].enroll("user", &ca.csr).expect(201).text("revision") == revision
    });

    let crls = at_once(6, |number| {
        let node = &nodes[number % 2];
        let other_node = &nodes[1 - number % 2];
        let serial = node.enroll("user", &ca.csr).text("serial");
        node.revoke(&serial, "superseded").expect(200);
        ca.write(&format!("{number}.der"), other_node.get("/v1/crl").expect(200).bytes);
        assert_has!(ca.run(&format!("openssl crl -inform DER -in {number}.der -noout -text")), serial.to_uppercase());
    });
    let newest_first = admin.get("/v1/audit?event=crl").column("target");
    let numbers: Vec<usize> = newest_first.iter().rev().map(|number| number.parse().unwrap()).collect();
    assert!(crls.len() == 6 && numbers.iter().copied().eq(1..=numbers.len()), "{numbers:?}");

    let id = second.login("joesmith").enroll("vetted", &ca.csr).expect(202).text("id");
    let approvals =
        at_once(6, |number| nodes[number % 2].post(&format!("/v1/requests/{id}/approve"), json!({})).status);
    assert_eq!(approvals.iter().filter(|status| **status == 200).count(), 1);
    ca.run("kennel audit verify --dir ca && kennel audit verify --dir second");
    assert_has!(
        ca.fail(2, "sed -i '/^url = /d' ca/kennel.toml; cp -r ca stale; kennel serve --dir stale"),
        "has been moved"
    );
}

#[test]
fn serves_through_the_loss_of_a_node_and_recovers_from_a_database_restart() {
    let (ca, first, second) = two_nodes(Instance::demo());
    let joe = first.login("joesmith");
    let database = ca.database.as_ref().unwrap();
    let survivor = joe.at(&second);

    let enroll_at_both = || [joe.enroll("user", &ca.csr), survivor.enroll("user", &ca.csr).expect(201)];
    let enroll_several = || {
        for _ in 0..5 {
            survivor.enroll("user", &ca.csr).expect(201);
        }
    };
    let kill_first = || {
        enroll_several();
        first.signal("KILL");
        enroll_several();
    };
    let mut replies: Vec<_> = under_load(3, enroll_at_both, kill_first).into_iter().flatten().collect();

    let restart = || {
        database.halt();
        survivor.enroll("user", &ca.csr).refused(503, "store_unavailable");
        second.get("/readyz").expect(503);
        database.resume();
        eventually("it issues again", || survivor.enroll("user", &ca.csr).status == 201);
    };
    replies.extend(under_load(3, || survivor.enroll("user", &ca.csr), restart));

    let stored = database.sql("SELECT encode(serial, 'hex') FROM certificates");
    assert!(replies.iter().filter(|reply| reply.status == 201).all(|reply| stored.contains(&reply.text("serial"))));
    second.get("/readyz").expect(200);
    ca.run("kennel audit verify --dir second");
}

#[test]
fn a_node_that_cannot_load_the_revision_serves_no_older_one() {
    let (ca, first, second) = two_nodes(Instance::demo());
    drop(first);
    ca.append("ca/kennel.toml", "\n[authenticators.extra]\n");
    let first = ca.serve();
    let admin = first.login("admin");
    let profile = ca.read("ca/policy/profiles/user.toml").replace("\"directory\"", "\"extra\"");
    admin.push(json!({ "profiles/extra.toml": profile })).expect(200);
    eventually("the other node is not ready", || second.get("/readyz").status == 503);
    admin.at(&second).enroll("user", &ca.csr).refused(503, "not_ready");
    admin.post("/v1/policy/rollback", json!({})).expect(200);
    eventually("it is ready again", || second.get("/readyz").status == 200);
    drop(second);
    assert_has!(
        ca.fail(2, "sed -i 's|^ca_file = .*|ca_file = \"ca.pem\"|' second/kennel.toml; kennel serve --dir second"),
        "UnknownIssuer"
    );
}
