use super::*;

#[test]
fn it_groups_what_a_candidate_would_change_and_can_fail_a_pipeline() {
    let slapd = Slapd::start();
    let ca = staffed(&slapd, &["ann", "bob", "cat"]);
    slapd.add_group("Core", &["uid=ann,ou=people", "uid=cat,ou=people"]);
    ca.append("ca/policy/acl.txt", "wiki:edit:allow (edit) user=\"ann\":\n");
    let server = ca.serve();
    let serials = ["ann", "bob"].map(|user| enrol(&ca, &server, user));
    let active = server.login("admin").revision();

    ca.run("cp -r ca/policy next");
    assert_eq!(review(&ca, 0, "policy impact next --fail-on-change")["summary"]["found"], 0);

    ca.replace("next/acl.txt", "allow (edit) user=\"ann\"", "allow (edit) user=\"bob\" || user=\"cat\"");
    ca.replace("next/profiles/user.toml", "group=\"Staff\"", "group=\"Core\"");
    ca.replace("next/profiles/user.toml", "C=US", "C=DE");
    let report = review(&ca, 0, "policy impact next");
    let expected = [
        "changes enrol: user 2",
        "gains edit on wiki 2",
        "loses edit on wiki 1",
        "loses enrol: user 1",
        "renewal-refused enrol: user 1",
    ];
    assert_eq!(lines(&report, &["effect", "target", "count"]), expected);
    let shown = ca.fail(1, &format!("kennel policy impact next --max-changes 6 {ADMIN} >&2"));
    assert_has!(shown, "C=US -> ", "C=DE", serials[0], format!("bob {}", serials[1]), "7 changes");
    review(&ca, 0, "policy impact next --max-changes 7");

    ca.replace("next/profiles/user.toml", "$attr.cn", "$atr.cn");
    assert_has!(ca.fail(2, &format!("kennel policy impact next {ADMIN}")), "profiles/user.toml", "atr");
    assert_eq!(server.login("admin").revision(), active);
}

#[test]
fn a_change_for_some_addresses_only_is_seen() {
    let ca = Instance::demo();
    ca.append("ca/policy/acl.txt", "wiki:edit:allow (edit) user=\"joesmith\" && ipaddress=\"10.0.0.0/8\":\n");
    let _server = ca.serve();
    ca.run("cp -r ca/policy next");
    ca.replace("next/acl.txt", "10.0.0.0/8", "10.7.0.0/16");
    let report = review(&ca, 1, "policy impact next --fail-on-change");
    assert_eq!(lines(&report, &["effect", "count"]), ["loses 1"]);
    assert_has!(report["items"][0], "for some addresses or times", "joesmith");
}

#[test]
fn a_change_that_no_usual_request_shows_is_seen() {
    let ca = Instance::demo();
    let _server = ca.serve();
    let approvers = review(&ca, 0, "acl who --resource certServer.ca.request.profile --right approve");
    assert_eq!(lines(&approvers, &["user", "depends_on"]), [r#"admin ["requester"]"#]);
    for (file, old, new, shown) in [
        ("acl.txt", r#";deny (approve) user_origreq="auth_token.uid""#, "", "over their own requests"),
        ("profiles/user.toml", "login = true", "login = false", "login: true -> false"),
        ("profiles/user.toml", "login = true", "login = true\nallow_sha1_requests = true", "allow_sha1_requests"),
        ("extensions/user.conf", "keyEncipherment", "dataEncipherment", "rsa2048"),
    ] {
        ca.run("rm -rf next; cp -r ca/policy next");
        ca.replace(&format!("next/{file}"), old, new);
        assert_has!(review(&ca, 1, "policy impact next --fail-on-change")["items"], shown);
    }
}

#[test]
fn it_does_not_pass_if_a_hidden_attribute_keeps_people_out_of_the_list() {
    let slapd = Slapd::start();
    let ca = staffed(&slapd, &["ann"]);
    ca.replace(
        "ca/kennel.toml",
        "[authenticators.directory]\n",
        "[authenticators.directory]\nfilter = '(|(uid=admin)(sn=ann))'\n",
    );
    let _server = ca.serve();
    assert_eq!(review(&ca, 0, "policy impact ca/policy")["summary"]["people"], 2);
    slapd.restrict("access to attrs=sn by dn.exact=cn=kennel,o=Acme.com none by * break");
    for command in ["policy impact ca/policy", "acl who --profile user"] {
        assert_has!(ca.fail(2, &format!("kennel {command} {ADMIN}")), "may not search everyone for");
    }
}
