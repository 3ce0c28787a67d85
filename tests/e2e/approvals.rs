use crate::support::*;

on_each_store!(a_request_is_closed_once_and_never_approved_by_its_maker, a_revocation_ends_what_rests_on_it);

fn a_request_is_closed_once_and_never_approved_by_its_maker(storage: Storage) {
    let ca = Instance::demo();
    ca.add_profile("vetted", "renewable = true", "approval = true");
    ca.add_user("agent", &["Certificate Manager Agents"]);
    let ca = ca.on(storage);
    let server = ca.serve();
    let [joe, admin, agent] = ["joesmith", "admin", "agent"].map(|user| server.login(user));
    let submit = |who: &Client| who.enroll("vetted", &ca.csr).expect(202).text("id");
    let act = |who: &Client, id: &str, action: &str| who.post(&format!("/v1/requests/{id}/{action}"), json!({}));
    let own = submit(&admin);
    act(&admin, &own, "approve").refused(403, "access_denied");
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
    let mut statuses = at_once(6, |number| act([&admin, &agent][number % 2], &id, "approve").status);
    statuses.sort();
    assert_eq!(statuses, [200, 409, 409, 409, 409, 409]);
    assert_eq!(
        admin.get("/v1/certificates?profile=vetted").column("serial"),
        [joe.get(&format!("/v1/requests/{id}")).text("serial")]
    );

    let id = submit(&joe);
    admin
        .push(json!({ "profiles/vetted.toml": ca.read("ca/policy/profiles/vetted.toml").replace("C=US", "C=DE") }))
        .expect(200);
    assert_has!(act(&agent, &id, "approve").refused(409, "conflict"), "other names");
    assert_has!(
        ca.run(&format!("kennel request reject {id} --comment stale --dir ca --user agent")),
        "rejected",
        "stale"
    );
}

fn a_revocation_ends_what_rests_on_it(storage: Storage) {
    let ca = Instance::demo();
    ca.add_profile("vetted", "renewable = true", "renewable = true\napproval = true");
    let ca = ca.on(storage);
    let server = ca.serve();
    let (joe, admin) = (server.login("joesmith"), server.login("admin"));
    let approve =
        |pending: Reply| admin.post(&format!("/v1/requests/{}/approve", pending.expect(202).text("id")), json!({}));
    let serial = approve(joe.enroll("vetted", &ca.csr)).expect(200).text("serial");
    ca.write("held.pem", joe.get(&format!("/v1/certificates/{serial}")).text("certificate"));
    let thief = server.presenting(&ca.path("held.pem"), &ca.path("any.key"));
    let queued = [thief.post("/v1/renew", json!({})), thief.enroll("vetted", &ca.csr)];
    let racers =
        under_load(4, || thief.post("/v1/login", json!({})), || drop(joe.revoke(&serial, "keyCompromise").expect(200)));
    for pending in queued {
        assert_has!(approve(pending).refused(409, "conflict"), "has been revoked");
    }
    for login in racers.iter().filter(|login| login.status == 200) {
        server.with("authorization", &format!("Bearer {}", login.text("token"))).get("/v1/certificates").expect(401);
    }
}

#[test]
fn with_no_service_account_an_approval_does_not_guess_at_hidden_attributes() {
    let slapd = Slapd::start();
    slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people"]);
    let ca = Instance::demo();
    ca.replace("ca/kennel.toml", "file = \"directory.ldif\"", &format!("urls = ['{}']", slapd.url()));
    ca.add_profile("vetted", "renewable = true", "approval = true");
    let server = ca.serve();
    let id = server.login("joesmith").enroll("vetted", &ca.csr).expect(202).text("id");
    let profile = ca.read("ca/policy/profiles/vetted.toml").replace("C=US", "L=$attr.l, C=US");
    let admin = server.basic("admin", PASSWORD);
    admin.push(json!({ "profiles/vetted.toml": profile })).expect(200);
    let approval = admin.post(&format!("/v1/requests/{id}/approve"), json!({}));
    assert_has!(approval.refused(409, "conflict"), "only the requester can see");
}
