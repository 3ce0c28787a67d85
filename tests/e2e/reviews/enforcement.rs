use super::*;

/// It has one certificate for each user, and `[drift]` with these lines.
fn enforcing<const N: usize>(slapd: &Slapd, users: [&str; N], settings: &str) -> (Instance, [String; N]) {
    let ca = staffed(slapd, &users);
    let server = ca.serve();
    let serials = users.map(|user| enrol(&ca, &server, user));
    server.stop();
    ca.append("ca/kennel.toml", &format!("\n[drift]\n{settings}\n"));
    (ca, serials)
}

fn reason(client: &Client, serial: &str) -> Value {
    client.get(&format!("/v1/certificates/{serial}")).expect(200).json["revocation"]["reason"].clone()
}

fn holds_are_released_only_if_they_are_drifts_own(storage: Storage) {
    let slapd = Slapd::start();
    let actions = "[drift.profiles.user]\nnot_allowed = 'hold'\ngone = 'revoke'";
    let settings = format!("interval = '1s'\ngrace = '2s'\nmax_percent = 100\n{actions}");
    let (ca, [ann, bob, cat, dan, eve]) = enforcing(&slapd, ["ann", "bob", "cat", "dan", "eve"], &settings);
    let ca = ca.on(storage);
    let server = ca.serve();
    let admin = server.login("admin");

    admin.revoke(&cat, "certificateHold").expect(200);
    slapd.set("cn=Staff,ou=groups", "member", &["uid=eve,ou=people,o=Acme.com"]);
    slapd.remove(&place("dan"));
    slapd.set(&place("eve"), "cn", &["Eve Newly"]);
    eventually("it has acted", || [&ann, &bob, &dan].iter().all(|serial| admin.status_of(serial) == "revoked"));
    let reasons = || [&ann, &bob, &cat, &dan, &eve].map(|serial| reason(&admin, serial));
    let hold = json!("certificateHold");
    assert_eq!(reasons(), [hold.clone(), hold.clone(), hold.clone(), json!("affiliationChanged"), Value::Null]);

    let history = admin.get(&format!("/v1/certificates/{dan}/story")).expect(200).json["history"].clone();
    assert_has!(history[2]["detail"], "for drift: gone: uid=dan,ou=people,o=Acme.com is no longer in the directory");
    let time = |index: usize| history[index]["at"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second();
    assert!(history[1]["event"] == "drift" && time(2) > time(1), "{history}");

    // An agent takes one of drift's holds over, and then all three come back.
    admin.revoke(&bob, "certificateHold").expect(200);
    let members = ["ann", "bob", "cat", "eve"].map(|user| format!("{},o=Acme.com", place(user)));
    slapd.set("cn=Staff,ou=groups", "member", &members.each_ref().map(String::as_str));
    eventually("it has released its own", || admin.status_of(&ann) == "valid");
    review(&ca, 1, "cert drift");
    assert_eq!(reasons()[..3], [Value::Null, hold.clone(), hold]);
    ca.run("kennel audit verify --dir ca");
}
on_each_store!(holds_are_released_only_if_they_are_drifts_own);

#[test]
fn past_a_limit_it_stops_and_asks_an_agent() {
    for limits in ["max_certificates = 1\nmax_percent = 100", "max_percent = 49"] {
        let slapd = Slapd::start();
        let settings = format!("interval = '1s'\ngrace = '1s'\n{limits}\n[drift.profiles.user]\ngone = 'revoke'");
        let (ca, serials) = enforcing(&slapd, ["ann", "bob", "cat", "dan"], &settings);
        slapd.remove(&place("ann"));
        slapd.remove(&place("bob"));
        let server = ca.serve();
        let admin = server.login("admin");
        eventually("it has stopped", || server.get("/v1/status").body().contains("--act-up-to 2"));
        assert_eq!((ca.count("audit WHERE event = 'drift-stop'"), server.gauge("kennel_drift_stopped ")), (1, 2));

        slapd.set("cn=Auditors,ou=groups", "member", &["uid=cat,ou=people,o=Acme.com"]);
        server.login("cat").post("/v1/reviews/drift", json!({ "act_up_to": 2 })).refused(403, "access_denied");
        let statuses = || serials.each_ref().map(|serial| admin.status_of(serial));
        assert_has!(ca.fail(1, &format!("kennel cert drift --act-up-to 1 {ADMIN} >&2")), "Stopped: 2 are due");
        assert_eq!(statuses(), ["valid"; 4]);
        assert_has!(ca.fail(1, &format!("kennel cert drift --act-up-to 2 {ADMIN} >&2")), "revoked 2");
        assert_eq!(statuses(), ["revoked", "revoked", "valid", "valid"]);
        assert_eq!(ca.count("audit WHERE event = 'revoke' AND actor = 'admin' AND detail LIKE '%drift%'"), 2);
    }
}

#[test]
fn a_change_starts_one_run_in_a_cluster() {
    let slapd = Slapd::start_with("overlay syncprov");
    let (ca, [ann, _]) = enforcing(&slapd, ["ann", "bob"], "interval = '1d'");
    let ca = ca.into_cluster();
    let nodes = [ca.serve(), Server::start(&ca, "second")];
    let runs = || ca.count("audit WHERE event = 'review'");
    let is_quiet = || {
        let before = runs();
        std::thread::sleep(std::time::Duration::from_secs(8));
        runs() == before
    };
    eventually("the runs of the start are over", is_quiet);

    let before = runs();
    slapd.remove(&place("ann"));
    let is_seen = |node: &Server| node.get("/metrics").body().contains("kennel_drift_certificates{cause=\"gone\"} 1");
    eventually("both nodes show it", || nodes.iter().all(is_seen));
    eventually("it is quiet again", is_quiet);
    assert_eq!((runs() - before, ca.count(&format!("audit WHERE event = 'drift' AND target = '{ann}'"))), (1, 1));
}

#[test]
fn an_entry_is_judged_by_where_it_was_last_seen_and_by_its_gravest_cause() {
    let slapd = Slapd::start_with_password_policy("");
    let settings = "watch = false\ngrace = '1d'\n[drift.profiles.user]\nnot_allowed = 'revoke'";
    let (ca, _) = enforcing(&slapd, ["ann", "bob", "cat"], settings);
    slapd.add_unit("sales");
    slapd.move_to(&place("ann"), "sales");
    slapd.set(&place("bob"), "pwdAccountLockedTime", &["000001010000Z"]);
    leave_staff(&slapd, "bob");
    let server = ca.serve();
    eventually("it has run", || server.get("/metrics").body().contains("kennel_drift_unknown 0"));

    slapd.restrict("access to dn.subtree=ou=sales,o=Acme.com by dn.exact=cn=kennel,o=Acme.com none by * break");
    let report = review(&ca, 1, "cert drift");
    assert_eq!(
        (lines(&report, &["user", "cause"]), &report["summary"]["unknown"]),
        (vec!["bob not-allowed".into()], &json!(1))
    );
}
