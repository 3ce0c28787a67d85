//! A policy component that misbehaves harms neither the server nor other requests.

use crate::support::*;

fn unruly() -> Instance {
    let ca = Instance::demo();
    ca.add_profile_with("unruly", "subject", &guest("unruly-subject"), "sn");
    ca
}

#[test]
fn each_misbehaviour_is_contained() {
    let ca = unruly();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    let asking = |what: &str| joe.enroll("unruly", &ca.csr("x", &format!("-subj /CN={what}")));
    let faults = [
        ("spin", "ran out of time"),
        ("hog", "memory limit"),
        ("recurse", "overflowed its stack"),
        ("panic", "trapped"),
        ("huge", "result larger"),
    ];
    for (behaviour, cause) in faults {
        assert_has!(asking(behaviour).refused(500, "policy_fault"), cause);
        assert_eq!(asking("count").expect(201).text("subject"), "CN=call 1", "state was kept after {behaviour}");
    }
    assert_eq!(asking("attributes").text("subject"), "CN=sn");
    asking("slow").expect(201);
    assert_eq!(asking("refuse").expect(403).json["policy_code"], "not_today");

    let explain = |what: &str| {
        let question = json!({ "profile": "unruly", "wish": { "subject": format!("CN={what}") } });
        admin.post("/v1/policy/explain", question).expect(200).json
    };
    assert_has!(explain("panic")["steps"][2]["detail"], "the policy gives up", "lib.rs:");
    assert_eq!(explain("chatter")["messages"].as_array().unwrap().len(), 32);
    assert_eq!(admin.get("/v1/audit?outcome=fault").column("event").len(), faults.len());
    assert_has!(server.get("/metrics").body(), r#"kennel_component_faults_total{component="unruly",kind="timeout"} 1"#);
}

#[test]
fn a_spinning_policy_stalls_no_one_else() {
    let ca = unruly();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let spin = ca.csr("x", "-subj /CN=spin");
    const SPINNERS: usize = 16;
    let (sender, spun) = std::sync::mpsc::channel();
    std::thread::scope(|scope| {
        scope.spawn(|| at_once(SPINNERS, |_| sender.send(joe.enroll("unruly", &spin).status).unwrap()));
        // Once the first spinning request has timed out, the rest are running or queued. If they kept other requests
        // waiting, these enrolments would finish only after all of them.
        assert_eq!(spun.recv(), Ok(500));
        for _ in 0..5 {
            joe.enroll("user", &ca.csr).expect(201);
        }
        assert!(spun.try_iter().count() < SPINNERS - 1, "the enrolments waited for every spinning request");
    });
}

#[test]
fn waiting_for_the_processor_is_not_held_against_a_policy() {
    let ca = unruly();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let slow = ca.csr("x", "-subj /CN=slow");
    let pause = || {
        for _ in 0..3 {
            server.signal("STOP");
            std::thread::sleep(std::time::Duration::from_millis(700));
            server.signal("CONT");
            std::thread::sleep(std::time::Duration::from_millis(30));
        }
    };
    let statuses = under_load(2, || joe.enroll("unruly", &slow).status, pause);
    assert!(statuses.iter().all(|status| *status == 201), "{statuses:?}");
}

#[test]
fn the_guard_reads_raw_extensions() {
    let ca = Instance::demo();
    ca.add_profile_with("raw", "extensions", &guest("unruly-extensions"), "");
    ca.replace("ca/kennel.toml", "[guard]\n", "[guard]\nallow_any_purpose = true\n");
    let server = ca.serve();
    let joe = server.login("joesmith");
    let proposing = |extension: &str| joe.enroll("raw", &ca.csr("x", &format!("-subj '/CN={extension}'")));
    assert_has!(proposing("2.5.29.19 30030101ff").refused(403, "guard_refused"), "`guard.allow_ca` is false");
    assert_has!(proposing("2.5.29.19 3003010101").refused(403, "guard_refused"), "strict DER");
    assert_has!(proposing("2.5.29.15 03020204").refused(403, "guard_refused"), "keyCertSign");
    assert_has!(proposing("2.5.29.17 300a82086576696c2e6f7267").refused(403, "guard_refused"), "DNS:evil.org");
    proposing("2.999.7 0500").expect(201);
}

#[test]
fn each_unusable_component_gets_its_own_message() {
    let ca = unruly();
    let server = ca.serve();
    let admin = server.login("admin");
    let revision = admin.revision();
    let good = ca.bytes("ca/policy/components/dnpattern.wasm");
    let exporting = |name: &str, more: &str| {
        wat::parse_str(format!("(component {more} (instance $it) (export \"{name}\" (instance $it)))")).unwrap()
    };
    let cases = [
        (Vec::new(), "it is empty"),
        (b"#!/bin/sh".to_vec(), "not WebAssembly"),
        (wat::parse_str("(module)").unwrap(), "a core WebAssembly module"),
        (good[..good.len() / 2].to_vec(), "cut off"),
        (ca.bytes("ca/policy/components/acl.wasm"), "of the authorizer world"),
        (exporting("kennel:policy/subject-policy@2.0.0", ""), "built against kennel:policy@2.0.0"),
        (exporting("kennel:policy/subject-policy@1.0.0", ""), "lacks the function `subject`"),
        (
            exporting("kennel:policy/subject-policy@1.0.0", "(import \"wasi:sockets/tcp@0.2.0\" (instance))"),
            "imports `wasi:sockets/tcp@0.2.0`",
        ),
    ];
    for (bytes, cause) in cases {
        assert_has!(
            admin.send("PUT", "/v1/policy/components/dnpattern", bytes).refused(422, "invalid_policy"),
            "components/dnpattern.wasm",
            cause
        );
    }
    assert_has!(
        admin.send("PUT", "/v1/policy/components/dnpattern", vec![0; (64 << 20) + 1]).refused(413, "too_large"),
        "64 MiB"
    );
    for (config, cause) in
        [("panic", "at load"), ("userPassword", "may not read `userPassword`"), ("2.5.4.35", "may not read")]
    {
        let profile = ca.read("ca/policy/profiles/unruly.toml").replace("\"sn\"", &format!("{config:?}"));
        assert_has!(admin.push(json!({ "profiles/unruly.toml": profile })).refused(422, "invalid_policy"), cause);
    }
    assert_eq!(admin.enroll("user", &ca.csr).expect(201).text("revision"), revision);
}
