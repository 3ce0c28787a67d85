use super::*;

#[test]
fn each_review_needs_its_own_right_and_an_older_bundle_is_told_how_to_grant_it() {
    let ca = Instance::demo();
    ca.run("sed -i '/^kennel.review:/d' ca/policy/acl.txt");
    let server = ca.serve();
    let hint = ca.fail(1, &format!("kennel cert drift {ADMIN}"));
    let command = hint.lines().find(|line| line.contains("kennel acl add")).unwrap();
    ca.run(&format!("{command} {ADMIN}"));

    let admin = server.login("admin");
    let joe = server.login("joesmith");
    let acls = ca.read("ca/policy/acl.txt");
    let questions = [("access", json!({ "profile": "user" })), ("impact", json!({})), ("drift", json!({}))];
    for (granted, _) in &questions {
        let grants = format!(
            "kennel.review:{granted}:allow ({granted}) user=\"joesmith\":\nkennel.policy:explain:allow (explain) user=\"joesmith\":\n"
        );
        admin.push(json!({ "acl.txt": format!("{acls}\n{grants}") })).expect(200);
        for (kind, question) in &questions {
            let path = format!("/v1/reviews/{kind}");
            let job = format!("/v1/reviews/{}", admin.post(&path, question.clone()).expect(202).text("id"));
            eventually("it is done", || admin.get(&job).text("status") == "done");
            let replies = [
                joe.get(&job),
                joe.get(&format!("{job}/items")),
                joe.get(&format!("{job}/csv")),
                joe.post(&format!("{job}/cancel"), json!({})),
                joe.post(&path, question.clone()),
            ];
            let expected = if kind == granted { [200, 200, 200, 200, 202] } else { [403; 5] };
            assert_eq!(replies.map(|reply| reply.status), expected, "{kind} with {granted}");
        }
    }
}

#[test]
fn a_job_can_be_canceled_and_only_so_many_run() {
    let slapd = Slapd::start();
    let ca = staffed(&slapd, &["ann"]);
    ca.replace("ca/kennel.toml", "bind_dn = ", "timeout = '5m'\nbind_dn = ");
    let server = ca.serve();
    let admin = server.login("admin");
    let token = server.basic("admin", PASSWORD).try_login().text("token");
    slapd.freeze();

    let start = || admin.post("/v1/reviews/access", json!({ "profile": "user" }));
    let jobs = [(); 3].map(|()| format!("/v1/reviews/{}", start().expect(202).text("id")));
    let command = Process::spawn(&ca, &format!("KENNEL_TOKEN={token} exec kennel acl who --profile user --dir ca"));
    eventually("the command has started its job", || ca.count("records WHERE kind = 'review'") == 4);
    start().refused(503, "overloaded");

    admin.get(&format!("{}/items", jobs[0])).refused(409, "conflict");
    assert_eq!(admin.post(&format!("{}/cancel", jobs[0]), json!({})).expect(200).text("status"), "canceled");
    eventually("its place is free", || start().status == 202);
    ca.run(&format!("kill -TERM {}", command.id()));
    eventually("the command has canceled its job", || ca.count("audit WHERE event = 'review-cancel'") == 2);
}
