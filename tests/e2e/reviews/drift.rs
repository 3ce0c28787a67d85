use super::*;

#[test]
fn each_cause_is_found_and_a_report_changes_nothing() {
    let slapd = Slapd::start_with_password_policy("");
    let users = ["stays", "moves", "renamed", "gone", "replaced", "disabled", "locked", "left", "married", "bare"];
    let ca = staffed(&slapd, &users);
    ca.append("ca/kennel.toml", "\n[drift]\nwatch = false\n[drift.profiles.user]\ngone = 'revoke'\ngrace = '1s'\n");
    let server = ca.serve();
    let admin = server.login("admin");
    eventually("the first scheduled run is done", || admin.get("/v1/reviews/drift").status == 200);
    let serials = users.map(|user| enrol(&ca, &server, user));
    assert_eq!(review(&ca, 0, "cert drift")["summary"]["certificates"], 10);

    slapd.add_unit("sales");
    slapd.move_to(&place("moves"), "sales");
    slapd.change("dn: uid=renamed,ou=people,o=Acme.com\nchangetype: modrdn\nnewrdn: uid=anew\ndeleteoldrdn: 1\n");
    let members = "member: uid=moves,ou=sales,o=Acme.com\nmember: uid=anew,ou=people,o=Acme.com";
    slapd.change(&format!("dn: cn=Staff,ou=groups,o=Acme.com\nchangetype: modify\nadd: member\n{members}\n"));
    slapd.remove(&place("gone"));
    slapd.remove(&place("replaced"));
    slapd.change(&person("replaced"));
    slapd.set(&place("disabled"), "pwdAccountLockedTime", &["000001010000Z"]);
    slapd.set(&place("locked"), "pwdAccountLockedTime", &["20200101000000Z"]);
    leave_staff(&slapd, "left");
    slapd.set(&place("married"), "cn", &["Newly Wed"]);
    slapd.set(&place("bare"), "mail", &[]);

    let report = review(&ca, 1, "cert drift");
    let expected = [
        "bare differs",
        "disabled disabled",
        "gone gone",
        "left not-allowed",
        "locked locked-out",
        "married differs",
        "replaced replaced",
    ];
    assert_eq!(lines(&report, &["user", "cause"]), expected, "{}", report["summary"]);
    assert_has!(ca.fail(1, &format!("kennel cert drift {ADMIN} >&2")), "CN=married,OU=IS", "CN=Newly Wed", "7 drifted");
    assert!(serials.iter().all(|serial| admin.status_of(serial) == "valid"));
    assert_eq!(ca.count("audit WHERE event = 'drift'"), 0);

    // An auditor may see the certificates, but not what the directory says now.
    slapd.set("cn=Auditors,ou=groups", "member", &["uid=stays,ou=people,o=Acme.com"]);
    let for_auditor = ca.fail(1, "kennel cert drift --dir ca --user stays --csv - >&2");
    assert!(for_auditor.contains("CN=married") && !for_auditor.contains("Newly Wed"), "{for_auditor}");
    assert_has!(server.get("/metrics").body(), "kennel_drift_certificates{cause=\"gone\"}");
}

#[test]
fn what_cannot_be_seen_is_unknown_and_never_gone() {
    let slapd = Slapd::start();
    let users = ["ann", "bob", "cat"];
    let ca = staffed(&slapd, &users);
    // That name makes the component at the end crash.
    for user in users {
        slapd.set(&place(user), "cn", &["panic"]);
    }
    let actions =
        ["gone", "replaced", "disabled", "not_allowed", "refused", "differs"].map(|it| format!("{it} = 'revoke'\n"));
    let server = ca.serve();
    let serials = users.map(|user| enrol(&ca, &server, user));
    server.stop();
    let settings = "[drift]\ninterval = '1s'\ngrace = '1s'\nmax_percent = 100\n[drift.profiles.user]";
    ca.append("ca/kennel.toml", &format!("\n{settings}\n{}", actions.concat()));

    // The metrics need no login, and so no directory.
    let settles_at = |server: &Server, unknown: i64, what: &str| {
        let is_there = || server.get("/metrics").body().contains(&format!("\nkennel_drift_unknown {unknown}\n"));
        eventually(&format!("{unknown} are unknown with {what}"), is_there);
        let first = server.gauge("kennel_drift_timestamp_seconds ");
        eventually("the grace period has passed", || server.gauge("kennel_drift_timestamp_seconds ") > first + 1);
        assert!(is_there() && ca.count("audit WHERE event = 'drift'") == 0, "{what}");
    };
    let server = ca.serve();
    let service = "by dn.exact=cn=kennel,o=Acme.com";
    for rule in [
        format!("access to dn.children=ou=people,o=Acme.com {service} none by * break"),
        format!("access to dn.subtree=ou=people,o=Acme.com {service} none by * break"),
        format!("access to dn.subtree=ou=groups,o=Acme.com {service} none by * break"),
        format!("access to attrs=member {service} none by * break"),
        format!("access to attrs=mail {service} none by * break"),
        format!("access to attrs=entryUUID {service} none by * break"),
        format!("access to attrs=uid {service} none by * break"),
    ] {
        slapd.restrict(&rule);
        settles_at(&server, 3, &rule);
        slapd.restrict("");
        eventually("all are known again", || server.gauge("kennel_drift_unknown ") == 0);
    }
    slapd.halt();
    settles_at(&server, 3, "no directory");
    server.stop();
    slapd.resume();

    ca.sql("DELETE FROM meta WHERE name = 'latest_drift'");
    slapd.add_unit("elsewhere");
    slapd.change(&person("dan").replace("ou=people,", "ou=elsewhere,"));
    let config = ca.read("ca/kennel.toml");
    ca.replace(
        "ca/kennel.toml",
        "[authenticators.directory]\n",
        "[authenticators.directory]\nbase = 'ou=elsewhere,o=Acme.com'\n",
    );
    settles_at(&ca.serve(), 3, "a wrong base");
    ca.write("ca/kennel.toml", &config);

    ca.sql("DELETE FROM meta WHERE name = 'latest_drift'");
    slapd.change("dn: cn=Other,ou=elsewhere,o=Acme.com\nobjectClass: groupOfNames\nmember: o=Acme.com\n");
    ca.replace("ca/kennel.toml", "ou=groups,o=Acme.com", "ou=elsewhere,o=Acme.com");
    settles_at(&ca.serve(), 3, "a wrong base for groups");
    ca.write("ca/kennel.toml", config);

    ca.sql("DELETE FROM meta WHERE name = 'latest_drift'");
    let acl = "acl = 'group=\"Staff\"'";
    ca.add_profile_with("crashing", "subject", &guest("unruly-subject"), "sn");
    ca.run("mv ca/policy/profiles/crashing.toml ca/policy/profiles/user.toml");
    assert_has!(ca.read("ca/policy/profiles/user.toml"), acl);
    let server = ca.serve();
    settles_at(&server, 3, "a policy that crashes");
    assert_has!(ca.fail(2, &format!("kennel cert drift {ADMIN}")), "3 unknown", "incomplete");
    assert!(serials.iter().all(|serial| server.login("admin").status_of(serial) == "valid"));
}

#[test]
fn a_server_certificate_holds_and_one_with_no_owner_is_counted_apart() {
    let ca = Instance::demo();
    let server = ca.serve();
    ca.run(&format!(
        "kennel enroll {ADMIN} --profile server --name www.acme.com --name api.acme.com --key-type rsa2048"
    ));
    let orphan = enrol(&ca, &server, "joesmith");
    ca.sql(&format!("UPDATE certificates SET owner = '', directory = '' WHERE serial = x'{orphan}'"));
    let summary = &review(&ca, 0, "cert drift")["summary"];
    assert_eq!([&summary["certificates"], &summary["ownerless"], &summary["unknown"]], [3, 1, 0]);

    ca.run("kennel user remove joesmith --dir ca");
    let narrowed =
        ca.read("ca/policy/profiles/server.toml").replace("dns_suffixes = [", "dns_suffixes = ['www.acme.com'] # ");
    server.login("admin").push(json!({ "profiles/server.toml": narrowed })).expect(200);
    assert_eq!(lines(&review(&ca, 1, "cert drift"), &["user", "cause"]), ["admin refused", "joesmith gone"]);
}
