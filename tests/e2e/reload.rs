//! The policy changes while the server runs, through its folder or the API, and no edit is lost.

use std::collections::HashMap;

use crate::support::*;

const USER: &str = "ca/policy/profiles/user.toml";

#[test]
fn each_reply_matches_the_revision_that_it_names() {
    let ca = Instance::demo();
    ca.add_profile_with("swapped", "subject", &guest("employee-name"), "organization = 'Acme'");
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    let components =
        [(guest("unruly-subject"), "CN=call 1"), (guest("employee-name"), "CN=SMITH Joe (004217),OU=Staff,O=Acme")];
    let profile = ca.read("ca/policy/profiles/swapped.toml");
    let mut subjects = HashMap::from([(admin.revision(), components[1].1)]);
    let swap = || {
        for (path, subject) in components.iter().cycle().take(6) {
            let component = json!({ "base64": ca.run(&format!("base64 {}", path.display())) });
            let profile =
                if *subject == "CN=call 1" { profile.replace("organization = 'Acme'", "") } else { profile.clone() };
            let files = json!({ "components/swapped.wasm": component, "profiles/swapped.toml": profile });
            let revision = admin.push(files).expect(200).text("revision");
            subjects.insert(revision, subject);
            assert_eq!(joe.enroll("swapped", &ca.csr).text("subject"), *subject);
        }
    };
    let replies = under_load(4, || joe.enroll("swapped", &ca.csr).expect(201), swap);
    for reply in &replies {
        assert_eq!(reply.text("subject"), subjects[&reply.text("revision")]);
    }
    assert_eq!(replies.iter().map(|reply| reply.text("revision")).collect::<std::collections::HashSet<_>>().len(), 2);
}

#[test]
fn follows_edits_renames_and_swapped_links() {
    let ca = Instance::demo();
    ca.run("mv ca/policy ca/one && ln -s one ca/policy");
    let server = ca.serve();
    let joe = server.login("joesmith");
    let wait_for_subject =
        |part: &str| eventually(part, || joe.enroll("user", &ca.csr).expect(201).text("subject").contains(part));
    ca.replace(USER, "C=US", "C=DE");
    wait_for_subject("C=DE");
    ca.run(&format!("sed 's/CN=$attr.cn/CN=$attr.sn/' {USER} >new && mv {USER} {USER}~ && mv new {USER}"));
    wait_for_subject("CN=Smith");
    ca.run("cp -r ca/one ca/two && sed -i s/C=DE/C=FR/ ca/two/profiles/user.toml && ln -s two ca/next && mv -T ca/next ca/policy");
    wait_for_subject("C=FR");
}

#[test]
fn a_broken_folder_changes_nothing_even_over_a_restart() {
    let ca = Instance::demo();
    let server = ca.serve();
    let admin = server.login("admin");
    let first = admin.revision();
    let profile = ca.read(USER).replace("C=US", "C=DE");
    let second = admin.push(json!({ "profiles/user.toml": profile })).expect(200).text("revision");
    ca.replace(USER, "$attr.cn", "$atr.cn");
    eventually("the error shows", || !admin.get("/v1/policy").json["last_error"].is_null());
    let problem = admin.get("/v1/policy").json["last_error"]["problems"][0].clone();
    let line = ca.read(USER).lines().position(|line| line.contains("$atr")).unwrap() + 1;
    assert_eq!((&problem["file"], &problem["place"]["line"]), (&json!("profiles/user.toml"), &json!(line)));
    server.stop();

    let server = ca.serve();
    let admin = admin.at(&server);
    assert_eq!(admin.enroll("user", &ca.csr).expect(201).text("revision"), second);
    assert_has!(
        admin.post("/v1/policy/rollback", json!({ "revision": first })).expect(200).json["notes"],
        "data/displaced"
    );
    assert_has!(ca.read(USER), "$attr.cn", "C=US");
    ca.run("grep -r -F '$atr.cn' ca/data/displaced");
    drop(server);
    assert_eq!(admin.at(&ca.serve()).revision(), first);
}

#[test]
fn a_folder_that_cannot_be_listed_does_not_bring_back_a_deleted_profile() {
    let ca = Instance::demo();
    ca.add_profile("doomed", "C=US", "C=DE");
    let server = ca.serve();
    let admin = server.login("admin");
    ca.run("ln -s nowhere ca/policy/dangling");
    assert_has!(admin.push(json!({ "profiles/doomed.toml": null })).expect(200).json["notes"], "cannot be written");
    ca.run("rm ca/policy/dangling");
    eventually("the folder catches up", || !ca.path("ca/policy/profiles/doomed.toml").exists());
    admin.enroll("doomed", &ca.csr).expect(404);
}

#[test]
fn an_edit_after_a_write_back_was_cut_short_is_kept() {
    let ca = Instance::demo();
    ca.serve().stop();
    ca.write("ca/data/policy-folder", "writing\n");
    ca.replace(USER, "C=US", "C=DE");
    let _server = ca.serve();
    eventually("the folder is whole again", || ca.read(USER).contains("C=US"));
    ca.run("grep -r C=DE ca/data/displaced");
}

#[test]
fn a_read_only_folder_refuses_api_edits() {
    let ca = Instance::demo();
    ca.run("chmod -R a-w ca/policy");
    let server = ca.serve();
    server.login("admin").push(json!({ "README": "new" })).refused(409, "read_only");
    ca.run("chmod -R u+w ca/policy");
}

on_each_store!(pulls_pushes_and_rolls_back_without_losing_an_edit);

fn pulls_pushes_and_rolls_back_without_losing_an_edit(storage: Storage) {
    let ca = Instance::demo().on(storage);
    let server = ca.serve();
    let admin = server.login("admin");
    let policy = |command: &str| format!("kennel policy {command} --dir ca --user admin");
    let first = admin.revision();
    ca.run(&format!(
        "{} && {} && sed -i s/C=US/C=DE/ mine/profiles/user.toml && echo '# note' >>yours/acl.txt",
        policy("pull mine"),
        policy("pull yours")
    ));
    assert_has!(ca.run(&policy("diff mine")), "+++ b/profiles/user.toml", "C=DE");
    ca.run(&policy("push mine"));
    assert_has!(ca.fail(2, &policy("push yours")), "no longer the one");
    admin.put("/v1/policy", json!({})).refused(428, "revision_required");
    assert_has!(admin.enroll("user", &ca.csr).text("subject"), "C=DE");

    ca.write(
        "mine/tests/names.toml",
        "[[case]]\nname = 'country'\nuser = 'joe'\nprofile = 'user'\nexpect = { subject = 'C=US' }\n",
    );
    assert_has!(
        ca.fail(2, &policy("push mine")),
        "the test `country` fails: the subject is C=DE",
        "tests/names.toml:2"
    );
    ca.run(&policy("rollback"));
    assert_eq!(admin.revision(), first);
    assert_eq!(admin.get("/v1/policy/history").column("origin"), ["rollback", "api", "folder"]);
    assert_eq!(admin.get("/v1/audit?event=policy&actor=admin").column("outcome"), ["success", "denied", "success"]);
}

#[test]
fn with_trusted_keys_only_new_signed_bundles_get_in() {
    let ca = Instance::demo();
    ca.run("kennel policy keygen good.key && kennel policy keygen other.key");
    ca.append("ca/kennel.toml", "[policy]\ntrusted_keys = ['../good.key.pub']\n");
    assert_has!(ca.fail(2, "kennel serve --dir ca --listen 127.0.0.1:0"), "not signed");
    ca.run("kennel policy sign ca/policy --key good.key && cp -r ca/policy old && cp -r old new && sed -i s/C=US/C=DE/ new/profiles/user.toml");
    let server = ca.serve();
    let admin = server.login("admin");
    let push = |folder: &str| format!("kennel policy push {folder} --force --dir ca --user admin");
    let old = admin.revision();
    assert_has!(ca.fail(2, &push("new")), "changed after it was signed");
    assert_has!(
        ca.fail(2, &format!("kennel policy sign new --key other.key && {}", push("new"))),
        "not in `policy.trusted_keys`"
    );
    admin.send("PUT", "/v1/policy/components/extra", ca.bytes("old/components/acl.wasm")).expect(422);
    admin.send("DELETE", "/v1/acls/kennel.decisions", "").expect(422);
    ca.fail(2, "kennel policy recover new --dir ca");

    ca.run(&format!("kennel policy sign new --key good.key && {}", push("new")));
    let new = admin.revision();
    assert_has!(ca.fail(2, &push("old")), "signed later");
    ca.run("cp -r old/. ca/policy/");
    eventually("the folder is refused", || {
        admin.get("/v1/policy").json["last_error"].to_string().contains("signed later")
    });
    assert_eq!(admin.revision(), new);
    assert_eq!(admin.post("/v1/policy/rollback", json!({ "revision": old })).expect(200).text("revision"), old);
    ca.run("cp -r new newest && echo >newest/NOTES && kennel policy sign newest --key good.key");
    ca.run("kennel policy recover newest --dir ca");
    assert_has!(ca.fail(2, &push("new")), "signed later");
}
