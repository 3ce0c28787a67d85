//! ACLs decide who may do what, and can be edited while the server runs.

use crate::support::*;

#[test]
fn decides_for_the_caller_and_by_right_for_others() {
    let ca = Instance::demo();
    let rules = "wiki:read,edit:allow (read) user=\"anybody\";deny (read) ipaddress=\"10.0.0.0/8\";allow (edit) attribute=\"ou=IS\":\n";
    ca.append("ca/policy/acl.txt", rules);
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    let reply = joe.post("/v1/authorize", json!({ "resource": "wiki.pages", "right": "edit" })).expect(200);
    assert_eq!(
        reply.json["rule"],
        json!({ "file": "acl.txt", "line": ca.read("ca/policy/acl.txt").lines().count(), "text": "allow (edit) attribute=\"ou=IS\"" })
    );
    assert!(!admin.may("wiki", "edit") && !joe.may("unknown", "read"));

    let batch = json!({ "user": "JOESMITH", "ip": "10.1.1.1", "questions": [{ "resource": "wiki", "right": "read" }, { "resource": "wiki", "right": "edit" }] });
    joe.post("/v1/authorize", batch.clone()).refused(403, "access_denied");
    let ruling = admin.post("/v1/authorize", batch).expect(200).json;
    assert_eq!(
        [&ruling["allowed"], &ruling["decisions"][0]["allowed"], &ruling["decisions"][1]["allowed"], &ruling["user"]],
        [&json!(false), &json!(false), &json!(true), &json!("joesmith")]
    );
    joe.post("/v1/authorize", json!({ "expression": "user=\"anybody\"" })).expect(403);
    assert_has!(
        admin
            .post("/v1/authorize", json!({ "expression": "attribute=\"userPassword=x\"" }))
            .refused(400, "bad_request"),
        "may not read"
    );
    assert_eq!(ca.run("kennel acl eval 'attribute=\"sn=Smith\"' --for joesmith --dir ca --user admin"), "allow");
    assert_has!(ca.fail(1, "kennel acl eval 'group=\"Nobody\"' --dir ca --user admin"), "deny");
    assert_has!(ca.fail(2, "kennel acl eval 'grop=\"x\"' --dir ca --user admin"), "no evaluator `grop`");

    let at = |time: &str| {
        let question = json!({ "expression": "time>\"08:00\" && time<\"18:00\"", "time": time });
        let reply = admin.post("/v1/policy/explain", question).expect(200);
        reply.json["allowed"] == true
    };
    assert!(at("2030-01-01T12:00:00Z") && !at("2030-01-01T19:00:00Z"));
}

#[test]
fn top_down_never_guards_kennels_own_routes() {
    let ca = Instance::demo();
    ca.replace("ca/policy/policy.toml", "format = 1", "format = 1\ndecision_mode = 'top-down'");
    ca.run("sed -i /signedAudit/d ca/policy/acl.txt");
    let server = ca.serve();
    let joe = server.login("joesmith");
    assert!(joe.may("certServer.log.content.signedAudit", "read"));
    joe.get("/v1/audit").refused(403, "access_denied");
}

#[test]
fn edits_acls_but_not_so_as_to_lock_the_author_out() {
    let ca = Instance::demo();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let acl = |command: &str| format!("kennel acl {command} --dir ca --user admin");
    ca.run(&acl("add wiki --rights read,edit --entry 'allow (read) user=\"joesmith\"' --description 'The wiki'"));
    assert!(joe.may("wiki", "read"));
    assert_has!(
        ca.read("ca/policy/acl.txt"),
        "# resource:rights",
        "wiki:read,edit:allow (read) user=\"joesmith\":The wiki\n"
    );
    assert_has!(ca.fail(2, &acl("add wiki --rights read")), "already");
    assert_has!(ca.fail(2, &acl("update wiki --entry 'deny (raed) user=\"joesmith\"'")), "raed");
    assert_has!(ca.fail(2, &acl("update wiki --entry 'deny (read) usr=\"joesmith\"'")), "did you mean `user`?");
    ca.fail(2, &acl("update wiki --description $'x\\nroot:all:allow (all) user=\"anybody\":'"));
    ca.run(&acl("update wiki --entry 'allow (edit) user=\"joesmith\"'"));
    assert!(joe.may("wiki", "edit") && !joe.may("wiki", "read"));
    assert_has!(ca.run(&acl("get wiki")), "The wiki");
    ca.run(&acl("delete wiki"));
    assert!(!ca.run(&acl("list")).contains("wiki"));
    assert_has!(ca.run(&acl("evaluators")), "user_origreq", "time-of-day");

    for resource in ["certServer.policy.configuration", "certServer.acl.configuration", "certServer.ca.account"] {
        assert_has!(ca.fail(2, &acl(&format!("delete {resource}"))), "would lock you out");
    }
    let admin = server.login("admin");
    ca.run("cp -r ca/policy good && sed -i /policy.configuration/d ca/policy/acl.txt");
    eventually("the folder locks everyone out", || admin.get("/v1/policy").status == 403);
    ca.run("kennel policy recover good --dir ca");
    eventually("the recovery lets them in", || admin.get("/v1/policy").status == 200);
}
