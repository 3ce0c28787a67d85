use crate::support::*;

on_each_store!(a_request_is_closed_once_and_never_approved_by_its_maker);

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
