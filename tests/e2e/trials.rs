//! Trying a policy without issuing anything: explain, replay and shadow.

use crate::support::*;

const USER: &str = "ca/policy/profiles/user.toml";

#[test]
fn explains_each_stage_and_signs_nothing() {
    let ca = Instance::demo();
    let server = ca.serve();
    let admin = server.login("admin");
    let explain = |options: &str| format!("kennel policy explain --dir ca --user admin {options}");
    let before = admin.get("/v1/certificates").column("serial");
    assert_has!(
        ca.run(&explain("--for joesmith --profile user")),
        "acl.txt:",
        "ok  subject",
        JOE,
        "ok  guard",
        "emailProtection"
    );
    assert_has!(ca.fail(1, &explain("--for joesmith --profile server --csr any.csr")), "NO  authorize");
    assert_has!(ca.fail(1, &explain("--profile server --name bank.example")), "NO  guard", "dns_suffixes");
    assert_eq!(admin.get("/v1/certificates").column("serial"), before);
    assert_eq!(admin.get("/v1/audit?event=explain").column("target"), ["admin", "joesmith", "joesmith"]);
}

#[test]
fn replay_of_ten_thousand_decisions_shows_exactly_what_a_line_changes() {
    let ca = Instance::demo();
    let rules: String = (0..100).map(|number| format!("app{number}:read:allow (read) user=\"anybody\":\n")).collect();
    ca.append("ca/policy/acl.txt", &rules);
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    at_once(8, |thread| {
        for number in 0..625 {
            assert!([&joe, &admin][thread % 2].may(&format!("app{}", number % 25), "read"));
        }
    });
    let replay =
        |files: Value| admin.post("/v1/policy/replay", json!({ "candidate": { "files": files } })).expect(200).json;
    let same = replay(json!({}));
    assert!(same["decisions"].as_u64().unwrap() >= 10_000);
    assert_eq!([&same["different"], &same["unknown"], &same["not_reproduced"]], [0, 0, 0]);

    let denying = ca.read("ca/policy/acl.txt") + "app7:read:deny (read) user=\"joesmith\":\n";
    let changed = replay(json!({ "acl.txt": denying }));
    let only = &changed["differences"][0];
    assert_eq!(
        (changed["differences"].as_array().unwrap().len(), &changed["different"], &changed["unknown"]),
        (1, &json!(100), &json!(0))
    );
    assert_eq!([&only["effect"], &only["user"], &only["request"]], ["loses", "joesmith", "read on app7"]);
}

on_each_store!(
    replay_tells_how_certificates_change_and_what_it_cannot_know,
    a_shadow_counts_disagreements_and_changes_no_reply
);

fn replay_tells_how_certificates_change_and_what_it_cannot_know(storage: Storage) {
    let ca = Instance::demo().on(storage);
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    joe.enroll("server", &ca.csr).expect(403);
    let replay = |path: &str, old: &str, new: &str| {
        let files = json!({ path: ca.read(&format!("ca/policy/{path}")).replace(old, new) });
        let found = admin.post("/v1/policy/replay", json!({ "candidate": { "files": files } })).expect(200).json;
        format!("{} {}", found["differences"][0]["effect"], found["differences"][0]["detail"])
    };
    assert_has!(replay("profiles/user.toml", "C=US", "C=DE"), "changes", format!("subject: {JOE} -> "), "C=DE");
    assert_has!(
        replay("extensions/user.conf", ", emailProtection", ""),
        "extendedKeyUsage: clientAuth, emailProtection -> clientAuth"
    );
    assert_has!(replay("profiles/user.toml", "$attr.cn", "$attr.sn"), "unknown", "the record lacks sn");
    assert_has!(
        replay("profiles/server.toml", "group=\"Server Administrators\"", "user=\"joesmith\""),
        "gains",
        "CN=www.acme.com"
    );
}

fn a_shadow_counts_disagreements_and_changes_no_reply(storage: Storage) {
    let ca = Instance::demo().on(storage);
    let server = ca.serve();
    let admin = server.login("admin");
    let shadow = |command: &str| ca.run(&format!("kennel policy shadow {command} --dir ca --user admin"));
    ca.run("cp -r ca/policy next");
    ca.write("next/profiles/user.toml", ca.read(USER).replace("$attr.cn", "$attr.sn"));
    shadow("start next");
    let joe = server.login("joesmith");
    for _ in 0..3 {
        assert_eq!(joe.enroll("user", &ca.csr).text("subject"), JOE);
    }
    eventually("the shadow catches up", || admin.get("/v1/policy/shadow").json["different"] == 3);
    assert_has!(shadow("stop"), "changes", "joesmith", "CN=Smith");
    admin.get("/v1/policy/shadow").refused(404, "not_found");
}

#[test]
fn records_are_forgotten_after_their_time_but_the_audit_stays() {
    let ca = Instance::demo();
    ca.append("ca/kennel.toml", "[policy]\nkeep_decisions = '1s'\n");
    let _server = ca.serve();
    let database = rusqlite::Connection::open(ca.path("ca/data/kennel.db")).unwrap();
    eventually("the record is gone", || {
        database.query_one("SELECT count(*) FROM decisions", [], |row| row.get::<_, i64>(0)).unwrap() == 0
    });
    assert_has!(ca.run("kennel audit verify --dir ca >&2; kennel audit export --dir ca"), "CN=Joe Smith");
}
