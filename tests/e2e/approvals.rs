//! A request that needs an agent's approval is closed once, and issues only what the agent was shown.

use crate::support::*;

on_each_store!(a_request_is_closed_once_and_never_approved_by_its_maker, a_revocation_ends_what_rests_on_it);

/// An instance with two agents. Freezing its directory holds a request after its first checks and before its commit.
fn with_agents(storage: Storage) -> (Slapd, Instance) {
    let slapd = Slapd::start();
    slapd.change(&Slapd::person("agent", "cn: Agent\nsn: Agent"));
    slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people", "uid=agent,ou=people"]);
    let ca = slapd.instance();
    ca.replace("ca/kennel.toml", "[directories.main]\n", "[directories.main]\ntimeout = '3m'\n");
    ca.add_vetted_profile();
    (slapd, ca.on(storage))
}

fn a_request_is_closed_once_and_never_approved_by_its_maker(storage: Storage) {
    let (slapd, ca) = with_agents(storage);
    let server = ca.serve();
    let [joe, admin, agent] = ["joesmith", "admin", "agent"].map(|user| server.login(user));
    let submit = |who: &Client| who.enroll("vetted", &ca.csr).expect(202).text("id");
    let act = Client::act;
    let own = submit(&admin);
    assert_has!(act(&admin, &own, "approve").refused(403, "access_denied"), "`approve`");
    act(&agent, &submit(&admin), "approve").expect(200);
    assert_eq!(
        [
            act(&joe, &own, "approve").status,
            act(&joe, &own, "cancel").status,
            joe.get(&format!("/v1/requests/{own}")).status
        ],
        [403; 3]
    );
    assert_eq!(act(&admin, &own, "cancel").text("status"), "canceled");
    act(&agent, &own, "approve").refused(409, "conflict");

    let id = submit(&joe);
    assert_has!(ca.run("kennel request list --dir ca --user agent"), id, JOE);
    let mut statuses = slapd.holding(6, |number| act([&admin, &agent][number % 2], &id, "approve").status, || ());
    statuses.sort();
    assert_eq!(statuses, [200, 409, 409, 409, 409, 409]);
    assert_eq!(
        admin.get("/v1/certificates?profile=vetted&user=joesmith").column("serial"),
        [joe.get(&format!("/v1/requests/{id}")).text("serial")]
    );

    let id = submit(&joe);
    let cancel = || {
        act(&joe, &id, "cancel").expect(200);
    };
    let late = slapd.holding(1, |_| act(&agent, &id, "approve"), cancel);
    assert_has!(late[0].json["detail"], "canceled already");

    let id = submit(&joe);
    let profile = ca.read("ca/policy/profiles/vetted.toml").replace("C=US", "C=DE");
    admin.push(json!({ "profiles/vetted.toml": profile })).expect(200);
    assert_has!(act(&agent, &id, "approve").refused(409, "conflict"), "other names");
    assert_has!(
        ca.run(&format!("kennel request reject {id} --comment stale --dir ca --user agent")),
        "rejected",
        "stale"
    );
}

fn a_revocation_ends_what_rests_on_it(storage: Storage) {
    let (slapd, ca) = with_agents(storage);
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    let approve = |pending: Reply| {
        let id = pending.expect(202).text("id");
        admin.act(&id, "approve")
    };
    let serial = approve(joe.enroll("vetted", &ca.csr)).expect(200).text("serial");
    ca.write("held.pem", joe.get(&format!("/v1/certificates/{serial}")).text("certificate"));
    let thief = server.presenting(&ca.path("held.pem"), &ca.path("any.key"));
    let session = thief.open_session();

    let fresh = ca.csr("fresh", "-subj /CN=x");
    let queued = [
        thief.post("/v1/renew", json!({ "csr": fresh })),
        thief.enroll("vetted", &fresh),
        session.enroll("vetted", &fresh),
    ];
    let attempt = |number| match number {
        0 => thief.try_login().status,
        1 => thief.enroll("user", &fresh).status,
        _ => thief.revoke(&serial, "keyCompromise").status,
    };
    assert_eq!(slapd.holding(3, attempt, || drop(joe.revoke(&serial, "superseded").expect(200))), [401, 409, 401]);
    for pending in queued {
        assert_has!(approve(pending).refused(409, "conflict"), "has been revoked");
    }
    session.get("/v1/certificates").expect(401);
}

#[test]
fn an_approval_shows_and_binds_the_whole_certificate() {
    let ca = Instance::demo();
    ca.add_vetted_profile();
    let server = ca.serve();
    let admin = server.login("admin");
    let id = server.login("joesmith").enroll("vetted", &ca.csr).expect(202).text("id");
    let shown = ca.run(&format!("kennel request get {id} --dir ca --user admin"));
    assert_has!(shown, "for 1y", "P-256", "extendedKeyUsage = clientAuth, emailProtection");

    let changes = [
        ("profiles/vetted.toml", "365d", "700d", "validity: 1y -> 700d"),
        (
            "extensions/user.conf",
            "clientAuth, emailProtection",
            "serverAuth",
            "clientAuth, emailProtection -> serverAuth",
        ),
        (
            "extensions/user.conf",
            "basicConstraints",
            "2.999.1 = DER:05:00\nbasicConstraints",
            "2.999.1: (none) -> DER:05:00",
        ),
    ];
    for (file, old, new, difference) in changes {
        admin.push(json!({ file: ca.read(&format!("ca/policy/{file}")).replace(old, new) })).expect(200);
        assert_has!(admin.act(&id, "approve").refused(409, "conflict"), difference);
        admin.post("/v1/policy/rollback", json!({})).expect(200);
    }
    admin.push(json!({ "NOTES": "another revision, and the same certificate" })).expect(200);
    admin.act(&id, "approve").expect(200);
}

#[test]
fn with_no_service_account_an_approval_does_not_guess_at_hidden_attributes() {
    let slapd = Slapd::start();
    slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people"]);
    let ca = slapd.anonymous_instance();
    ca.add_profile("vetted", "renewable = true", "approval = true");
    let server = ca.serve();
    let id = server.login("joesmith").enroll("vetted", &ca.csr).expect(202).text("id");
    let profile = ca.read("ca/policy/profiles/vetted.toml").replace("C=US", "L=$attr.l, C=US");
    let admin = server.basic("admin", PASSWORD);
    admin.push(json!({ "profiles/vetted.toml": profile })).expect(200);
    let approval = admin.post(&format!("/v1/requests/{id}/approve"), json!({}));
    assert_has!(approval.refused(409, "conflict"), "only the requester can see");

    // Joe's address is hidden from anonymous searches too, and is certified as it was read when he asked.
    admin.post("/v1/policy/rollback", json!({})).expect(200);
    assert_eq!(admin.act(&id, "approve").expect(200).text("subject"), JOE);
}
