//! Kennel against OpenLDAP: TLS, logins, groups, searches, referrals, failover, and ACLs that are kept in LDAP.

use crate::support::*;

const GROUPS: &str = "groups = { base = \"ou=groups,o=Acme.com\" }";

fn try_login(server: &Server, user: &str) -> Reply {
    server.basic(user, PASSWORD).post("/v1/login", json!({}))
}

fn groups_of_joe(ca: &Instance) -> Vec<String> {
    let mut session = try_login(&ca.serve(), "joesmith").expect(200).json;
    let mut groups: Vec<String> = serde_json::from_value(session["groups"].take()).unwrap();
    groups.sort();
    groups
}

#[test]
fn verifies_tls_and_refuses_clear_text_to_other_hosts() {
    let slapd = Slapd::start();
    let ca = slapd.instance();
    let original = ca.read("ca/kennel.toml");
    let check = "kennel ldap check --dir ca --user joesmith";
    let with = |old: &str, new: &str| ca.write("ca/kennel.toml", original.replace(old, new));
    with(&format!("'{}']", slapd.tls_url()), &format!("'{}']\nstart_tls = true", slapd.url()));
    assert_has!(ca.run(check), "ok    bind", "ok    groups");
    assert_has!(ca.fail(1, &format!("KENNEL_PASSWORD=wrong {check}")), "ok    search", "FAIL  bind");
    assert_has!(ca.fail(1, "kennel ldap check --dir ca --user nobody"), "FAIL  search", "(uid=nobody)");
    with(&slapd.folder.path("root.pem").display().to_string(), "ca.pem");
    assert_has!(ca.fail(1, check), "FAIL  connect", "TLS failed");
    try_login(&ca.serve(), "joesmith").refused(503, "directory_unavailable");
    with("ldaps://localhost", "ldaps://127.0.0.1");
    assert_has!(ca.fail(1, check), "not valid for name");
    with("cn=kennel,o=Acme.com", "cn=typo,o=Acme.com");
    assert_has!(ca.fail(1, check), "the service account cn=typo,o=Acme.com cannot bind");
    with(&slapd.tls_url(), "ldap://ldap.invalid");
    assert_has!(ca.fail(2, "kennel serve --dir ca"), "in clear text");
}

#[test]
fn identity_is_the_directorys_and_must_be_unique() {
    let slapd = Slapd::start();
    slapd.change(&format!(
        "{}{}",
        Slapd::person("ann", "cn: Ann\nsn: A\nuid: twin\nuid: annie"),
        Slapd::person("bob", "cn: Bob\nsn: B\nuid: twin")
    ));
    let ca = slapd.instance();
    let server = ca.serve();
    for typed in ["ANN", " ann ", "annie"] {
        assert_eq!(try_login(&server, typed).expect(200).text("user"), "ann");
    }
    try_login(&server, "twin").refused(401, "invalid_credentials");
    for _ in 0..10 {
        server.basic("bob", "guess").post("/v1/login", json!({})).expect(401);
    }
    assert!(try_login(&server, "BOB").expect(429).headers.contains_key("retry-after"));
    try_login(&server, "ann").expect(200);
}

#[test]
fn the_audit_log_names_no_one_who_may_be_a_mistyped_password() {
    let slapd = Slapd::start();
    let ca = slapd.instance();
    ca.add_authenticator("direct", "kind = 'direct-bind'\nbase = 'ou=people,o=Acme.com'");
    let server = ca.serve();
    server.basic("my password", "joesmith").try_login().expect(401);
    server.enroll_as("direct", &ca.csr, json!({ "uid": "my password", "pwd": "joesmith" })).expect(401);
    server.basic("joesmith", "wrong").try_login().expect(401);
    server.basic(&"x".repeat(4097), "wrong").try_login().refused(400, "bad_request");
    let log = ca.run("kennel audit export --dir ca | grep denied");
    assert!(!log.contains("my password"), "{log}");
    assert_eq!((log.lines().count(), log.matches("\"actor\":\"joesmith\"").count()), (3, 1));
}

#[test]
fn a_token_gets_an_attribute_that_a_new_policy_reads_or_is_told_to_log_in() {
    let slapd = Slapd::start();
    slapd.set("uid=joesmith,ou=people", "title", &["Contractor"]);
    slapd.restrict("access to attrs=title by users read by * none");
    for (ca, status) in [(slapd.instance(), 403), (slapd.anonymous_instance(), 401)] {
        let server = ca.serve();
        let joe = server.login("joesmith");
        let deny = "certServer.ee.request.enrollment:submit:deny (submit) attribute=\"title=Contractor\":\n";
        let admin = server.basic("admin", PASSWORD);
        admin.push(json!({ "acl.txt": ca.read("ca/policy/acl.txt") + deny })).expect(200);
        joe.enroll("user", &ca.csr).expect(status);
    }
}

#[test]
fn a_users_connection_serves_no_one_elses_search() {
    let slapd = Slapd::start();
    let ca = slapd.instance();
    ca.replace(
        "ca/kennel.toml",
        "bind_dn = 'cn=kennel,o=Acme.com'\nbind_password_file = 'keys/ldap.password'",
        "max_connections = 1",
    );
    let server = ca.serve();
    let admin = server.login("admin");
    // Only Joe himself may read his address.
    assert_eq!(server.basic("joesmith", PASSWORD).enroll("user", &ca.csr).expect(201).text("subject"), JOE);
    let explained = admin.post("/v1/policy/explain", json!({ "user": "joesmith", "profile": "user" })).expect(200);
    assert_eq!(explained.json["certificate"]["subject"], "CN=Joe Smith,OU=IS,O=Acme.com,C=US");
}

#[test]
fn finds_groups_of_each_kind_nested_and_in_cycles() {
    let slapd = Slapd::start_with("overlay memberof");
    let joe = "uid=joesmith,ou=people,o=Acme.com";
    slapd.add_group("Inner", &["uid=joesmith,ou=people"]);
    slapd.add_group("Outer", &["cn=Inner,ou=groups"]);
    slapd.change(&format!(
        "dn: cn=Inner,ou=groups,o=Acme.com\nchangetype: modify\nadd: member\nmember: cn=Outer,ou=groups,o=Acme.com\n
dn: cn=Unique,ou=groups,o=Acme.com\nobjectClass: groupOfUniqueNames\nuniqueMember: {joe}\n
dn: cn=posix,ou=groups,o=Acme.com\nobjectClass: posixGroup\ngidNumber: 7\nmemberUid: joesmith\n
dn: cn=Administrators,ou=people,o=Acme.com\nobjectClass: groupOfNames\nmember: {joe}\n"
    ));
    let ca = slapd.instance();
    assert_eq!(groups_of_joe(&ca), ["Inner", "Unique", "posix"]);
    ca.replace("ca/kennel.toml", GROUPS, &GROUPS.replace(" }", ", nested = true }"));
    assert_eq!(groups_of_joe(&ca), ["Inner", "Outer", "Unique", "posix"]);
    ca.replace("ca/kennel.toml", "nested = true", "nested = true, method = 'memberOf'");
    assert_eq!(groups_of_joe(&ca), ["Inner", "Outer", "Unique", "cn=Administrators,ou=people,o=Acme.com", "posix"]);
    ca.append("ca/policy/acl.txt", "lab:use:allow (use) group=\"CN=Administrators, OU=people, O=Acme.com\":\n");
    let server = ca.serve();
    assert!(
        server.login("joesmith").may("lab", "use")
            && !server.login("joesmith").may("certServer.policy.configuration", "modify")
    );
}

#[test]
fn a_size_limit_does_not_make_a_shared_name_unique() {
    let slapd = Slapd::start_with("sizelimit 1");
    slapd.change(&Slapd::person("namesake", "cn: N\nsn: N\nuid: joesmith"));
    try_login(&slapd.instance().serve(), "joesmith").refused(503, "directory_unavailable");
}

#[test]
fn a_list_of_groups_that_is_cut_short_refuses() {
    let slapd = Slapd::start_with("sizelimit 3");
    let ca = slapd.instance();
    let server = ca.serve();
    for number in 0..4 {
        slapd.add_group(&format!("g{number}"), &["uid=joesmith,ou=people"]);
    }
    try_login(&server, "joesmith").refused(503, "incomplete_groups");
    try_login(&server, "admin").expect(200);
    slapd.change("dn: ou=far,ou=groups,o=Acme.com\nobjectClass: referral\nobjectClass: extensibleObject\nref: ldap://elsewhere.invalid/o=Far\n");
    try_login(&server, "admin").refused(503, "incomplete_groups");
}

#[test]
fn searches_page_sort_and_report_limits() {
    let slapd = Slapd::start_with("sizelimit size.soft=10 size.hard=10 size.prtotal=unlimited");
    let person = |number: u32| {
        let attributes = format!("cn: Zoë\nsn: S{}\nroomNumber: {number}", number % 2);
        Slapd::person(&format!("u{number}"), &attributes)
    };
    slapd.change(&(0..30).map(person).collect::<String>());
    let search = |options: &str| format!("kennel ldap search --url {} --base o=Acme.com {options}", slapd.url());
    let all = slapd.folder.run(&search("--page-size 7 --controls '(uid=u*)'"));
    assert_eq!((all.matches("dn: ").count(), all.matches("cn:: Wm/Dqw==").count()), (30, 30));
    assert_has!(all, "# control: 1.2.840.113556.1.4.319");
    let sorted = slapd.folder.run(&search("--sort sn,-roomNumber '(uid=u*)' uid | grep ^uid | sed -n '1p;11p;16p'"));
    assert_eq!(sorted, "uid: u28\nuid: u8\nuid: u29");
    let (status, entries, error) = slapd.folder.attempt(&search("--page-size 0 '(uid=u*)'"));
    assert_eq!((status, entries.matches("dn: ").count()), (2, 10));
    assert_has!(error, "after 10 entries", "size limit");
    assert_has!(slapd.folder.fail(2, &search("'(uid=u*'")), "not an LDAP filter");

    let ca = slapd.instance();
    slapd.change(&Slapd::person("long", &format!("cn: {}\nsn: x", "x".repeat(65))));
    let preview = ca.fail(1, "kennel policy preview --dir ca");
    assert_has!(
        preview,
        "fails\tuid=long,",
        "the limit is 64",
        "shares\tuid=u1,",
        "with uid=u0,",
        "Of 33 entries, 1 would fail and 29 would share"
    );
}

#[test]
fn follows_referrals_only_to_listed_hosts_and_not_for_ever() {
    let near = Slapd::start();
    let far = Slapd::start();
    let referral = |at: &str, to: &Slapd, base: &str| {
        format!("dn: {at}\nobjectClass: referral\nobjectClass: extensibleObject\nref: {}/{base}\n", to.url())
    };
    far.change(&format!(
        "dn: ou=branch,o=Acme.com\nobjectClass: organizationalUnit\n\n{}",
        Slapd::person("remote", "cn: Remote\nsn: R").replace("ou=people", "ou=branch")
    ));
    near.change(&referral("ou=branch,o=Acme.com", &far, "ou=branch,o=Acme.com"));
    let search =
        |options: &str| format!("kennel ldap search --url {} --base o=Acme.com '(uid=remote)' {options}", near.url());
    assert_eq!(near.folder.run(&search("")), format!("# referral: {}/ou=branch,o=Acme.com??sub", far.url()));
    assert_has!(near.folder.run(&search(&format!("--follow {}", far.url()))), "dn: uid=remote,ou=branch");

    let ca = near.instance();
    try_login(&ca.serve(), "remote").expect(401);
    ca.replace("ca/kennel.toml", GROUPS, &format!("{GROUPS}\nfollow_referrals = ['{}']", far.url()));
    try_login(&ca.serve(), "remote").expect(200);
    far.change(&referral("ou=loop,ou=branch,o=Acme.com", &far, "ou=branch,o=Acme.com"));
    assert_has!(near.folder.fail(2, &search(&format!("--follow {}", far.url()))), "limit of 3 hops");
    ca.run("sed -i /^bind_/d ca/kennel.toml");
    assert_has!(ca.fail(2, "kennel serve --dir ca --listen 127.0.0.1:0"), "follows referrals, and therefore needs");
}

#[test]
fn fails_over_and_recovers_from_a_restart_under_load() {
    let first = Slapd::start();
    let second = Slapd::start();
    let ca = first.instance();
    ca.replace("ca/kennel.toml", &format!("'{}'", first.tls_url()), &format!("'{}', '{}'", first.url(), second.url()));
    let server = ca.serve();
    let enroll = || server.basic("joesmith", PASSWORD).enroll("user", &ca.csr).status;
    let several = || {
        for _ in 0..5 {
            assert_eq!(enroll(), 201);
        }
    };

    let halt_first = || {
        several();
        first.halt();
        several();
    };
    let statuses = under_load(4, enroll, halt_first);
    assert!(statuses.iter().all(|status| *status == 201), "{statuses:?}");

    let restart = || {
        second.halt();
        assert_eq!(enroll(), 503);
        first.resume();
        several();
    };
    assert!(under_load(4, enroll, restart).iter().all(|status| [201, 503].contains(status)));
}

#[test]
fn a_hung_directory_holds_up_only_logins() {
    let slapd = Slapd::start();
    let ca = slapd.instance();
    ca.replace("ca/kennel.toml", GROUPS, &format!("{GROUPS}\ntimeout = '1m'\nmax_connections = 40"));
    let server = ca.serve();
    let joe = server.login("joesmith");
    let enroll = || {
        for _ in 0..5 {
            joe.enroll("user", &ca.csr).expect(201);
        }
    };
    assert_eq!(slapd.holding(40, |_| try_login(&server, "joesmith").status, enroll), [200; 40]);
    drop(server);

    ca.replace("ca/kennel.toml", "timeout = '1m'", "timeout = '1s'");
    let server = ca.serve();
    slapd.freeze();
    try_login(&server, "joesmith").refused(503, "directory_unavailable");
}

#[test]
fn acls_in_ldap_reload_and_take_api_edits() {
    for (overlay, method) in [("overlay syncprov", "by syncrepl"), ("", "by polling")] {
        let slapd = Slapd::start_with(overlay);
        let ca = slapd.instance();
        let dn = "cn=aclResources,o=Acme.com";
        let values = ca.run("grep -v -e '^#' -e '^$' ca/policy/acl.txt | sed 's/^/resourceACLS: /'");
        slapd.change(&format!("dn: {dn}\nobjectClass: device\nobjectClass: extensibleObject\n{values}\n"));
        ca.append("ca/kennel.toml", &format!("[policy]\nacls = {{ directory = 'main', dn = '{dn}' }}\n"));
        let server = ca.serve();
        let joe = server.login("joesmith");
        let admin = server.login("admin");
        let first = admin.revision();
        let add = |acl: &str| {
            slapd.change(&format!("dn: {dn}\nchangetype: modify\nadd: resourceACLS\nresourceACLS: {acl}\n"))
        };
        add("wiki:read:allow (read) user=\"joesmith\":");
        eventually("the new ACL applies", || joe.may("wiki", "read"));
        assert_has!(server.log(), method);

        let lab =
            json!({ "resource": "lab", "rights": ["use"], "entries": ["allow (use) user=\"zoë\""], "description": "" });
        admin.post("/v1/acls", lab).expect(200);
        assert_eq!(
            slapd.search("cn=aclResources resourceACLS").matches("resourceACLS:").count(),
            values.lines().count() + 2
        );
        admin.post("/v1/policy/rollback", json!({ "revision": first })).expect(200);
        assert!(!slapd.search("cn=aclResources resourceACLS").contains("wiki") && !joe.may("wiki", "read"));

        ca.sql("CREATE TRIGGER broken BEFORE INSERT ON activations BEGIN SELECT RAISE(ABORT, 'broken'); END");
        let acl = json!({ "resource": "shed", "rights": ["use"], "entries": [], "description": "" });
        assert!(admin.post("/v1/acls", acl).status >= 500);
        assert!(!slapd.search("cn=aclResources resourceACLS").contains("shed"));
        ca.sql("DROP TRIGGER broken");

        add("wiki:read:allow (read) usr=\"joesmith\":");
        eventually("the slip is reported", || admin.get("/v1/policy").json["last_error"].to_string().contains("usr"));
        assert_eq!(admin.revision(), first);
    }
}
