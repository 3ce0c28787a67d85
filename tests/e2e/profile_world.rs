//! A component that drafts whole certificates, with all that the other worlds get.

use crate::support::*;

const PROFILE: &str = r#"
authenticator = "directory"
acl = 'user="anybody"'
renewable = true

[subject]
component = "dnpattern"
config = "UID=$attr.uid"

[profile]
component = "by-group"
config.days = { Staff = 90, Administrators = 1000 }
"#;

fn with_component(component: &std::path::Path) -> Instance {
    let ca = Instance::demo();
    ca.write("ca/policy/components/by-group.wasm", std::fs::read(component).unwrap());
    ca.write("ca/policy/profiles/by-group.toml", PROFILE);
    ca.add_user("ann", &["Staff"]);
    ca
}

fn instance() -> Instance {
    with_component(&guest("validity-by-group"))
}

/// In whole days.
fn lifetime(ca: &Instance, file: &str) -> i64 {
    let end = ca.run(&format!("date +%s -d \"$(openssl x509 -in {file} -noout -enddate | cut -d= -f2)\""));
    (end.parse::<i64>().unwrap() - ca.run("date +%s").parse::<i64>().unwrap() + 3600) / 86_400
}

#[test]
fn it_decides_the_validity_from_groups_and_inputs_and_the_guard_checks_it() {
    let ca = instance();
    let server = ca.serve();
    let listed = server.get("/v1/profiles").expect(200).json;
    assert_eq!(listed[0]["inputs"][0]["name"], "days", "{listed}");

    ca.run("kennel enroll --dir ca --user ann --profile by-group --input days=7");
    assert_eq!(lifetime(&ca, "ann.pem"), 7);
    let ann = server.login("ann");
    ca.save_issued("usual", ann.enroll("by-group", &ca.csr));
    assert_eq!(lifetime(&ca, "usual.pem"), 90);

    let with = |inputs| ann.post("/v1/enroll", json!({ "profile": "by-group", "csr": ca.csr, "inputs": inputs }));
    assert_has!(with(json!({ "days": "91" })).refused(403, "policy_refused"), "1 to 90 days");
    assert_has!(with(json!({ "dyas": "1" })).expect(400).body(), "did you mean `days`?");
    assert_has!(server.login("admin").enroll("by-group", &ca.csr).refused(403, "guard_refused"), "max_validity");
    assert_has!(ca.run("kennel renew --dir ca --cert ann.pem --key ann.key"), "UID=ann");
}

#[test]
fn explain_tests_replay_and_shadow_see_its_inputs() {
    let ca = instance();
    let server = ca.serve();
    let policy = |arguments: &str| format!("KENNEL_DIR=ca KENNEL_USER=admin kennel policy {arguments}");
    let explained = ca.fail(1, &policy("explain --for ann --profile by-group --input days=91"));
    assert_has!(explained, "UID=ann", "1 to 90 days");

    ca.run(&policy("pull next"));
    let case = "[[case]]\nname = 'a week'\nuser = 'bob'\nentry = { groups = ['Staff'], attributes.uid = 'bob' }\nprofile = 'by-group'\n\
                inputs = { days = '7' }\nexpect.validity = '7d'\n";
    ca.write("next/tests/days.toml", case.replace("'7d'", "'8d'"));
    assert_has!(ca.fail(1, &policy("test next")), "the validity is 7d");
    ca.write("next/tests/days.toml", case);
    ca.run(&policy("test next"));

    let enroll = |days: &str| {
        let body = json!({ "profile": "by-group", "csr": ca.csr, "inputs": { "days": days } });
        server.login("ann").post("/v1/enroll", body).expect(201);
    };
    enroll("7");
    enroll("");
    ca.replace("next/profiles/by-group.toml", "Staff = 90", "Staff = 30");
    let replayed = ca.fail(1, &policy("replay next"));
    assert_has!(replayed, "validity: 90d -> 30d");
    assert!(!replayed.contains("7d"), "{replayed}");

    ca.run(&policy("shadow start next"));
    enroll("60");
    eventually("the shadow has seen the request", || ca.attempt(&policy("shadow status")).1.contains("1 to 30 days"));
}

#[test]
fn preview_fills_in_its_inputs_for_everyone() {
    let ca = instance();
    let preview =
        |inputs: &str| format!("kennel policy preview --dir ca --profile by-group --filter '(uid=ann)' {inputs}");
    assert_has!(ca.run(&preview("--input days=90 --all")), "UID=ann");
    assert_has!(ca.fail(1, &preview("--input days=91")), "1 to 90 days");
    assert_has!(ca.fail(2, &preview("--input dyas=1")), "did you mean `days`?");
}

#[test]
fn an_input_given_twice_is_refused() {
    let ca = instance();
    let _server = ca.serve();
    for command in [
        "enroll --dir ca --user ann --profile by-group",
        "policy explain --dir ca --user admin --for ann --profile by-group",
        "policy preview --dir ca --profile by-group",
        "cert issue --csr any.csr --issuer-key any.key --dogtag-profile any.cfg",
    ] {
        assert_has!(ca.fail(2, &format!("kennel {command} --input days=7 --input days=8")), "`days` twice");
    }
}

#[test]
fn a_component_built_against_this_worlds_first_version_still_loads() {
    let ca = with_component(&repository().join("tests/fixtures/wit-1.1.0/validity-by-group.wasm"));
    assert_eq!(ca.serve().login("ann").enroll("by-group", &ca.csr).expect(201).text("subject"), "UID=ann");
}

#[test]
fn a_profile_that_mixes_the_two_ways_does_not_load() {
    let ca = instance();
    ca.write("ca/policy/profiles/by-group.toml", format!("validity = '1d'\nallow_anonymous = true{PROFILE}"));
    assert_has!(ca.fail(1, "kennel policy check ca"), "decides the validity", "anyone may use needs `approval`");
}
